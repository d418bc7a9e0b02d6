"""Hold the usual fit, which stops as soon as its checks pass, to a long one with another seed.

The mean and both ends of the 95% interval of every sampled parameter are compared, in Monte Carlo errors. The limit
gives a 1% chance of a false alarm in all, and the exit status is 3 if it is passed.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from cases import add_data
from keeping import kept, table
from ours import command, differences
from scipy import special

FALSE_ALARM = 0.01
COUNTRIES = ("KEN", "IND", "NGA", "ZAF", "BRA", "PNG")
"""South Africa and Papua New Guinea are apt to keep a round that had too many divergences."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data(parser)
    parser.add_argument("--countries", nargs="+", default=COUNTRIES)
    parser.add_argument("--draws", type=int, default=2000, help="for each chain of the long fit")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark/agreement"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    fits = {"usual": [], "long": ["--seed=2", f"--draws={options.draws}", "--tune=200", "--target-accept=0.95"]}

    def compared(country: str) -> dict[str, float]:
        folders = [options.out / country / name for name in fits]
        for words, folder in zip(fits.values(), folders, strict=True):
            if not command(["fit", *words], country, options.data, options.out / "caches", folder)["converged"]:
                sys.exit(f"{folder} did not converge.")
        return differences(*folders)

    found = {name: kept(options.out / f"{name}.json", partial(compared, name)) for name in options.countries}
    header = "Country | Figures | Worst, in errors | Root mean square | Worst mean, in standard deviations"
    table(header, ([name, *figures.values()] for name, figures in found.items()))
    limit = -special.ndtri(FALSE_ALARM / 2 / sum(x["figures"] for x in found.values()))
    passed = all(x["worst"] <= limit for x in found.values())
    print(f"\nThe limit is {limit:.2f} errors: {'passed' if passed else 'FAILED'}.")
    sys.exit(0 if passed else 3)


if __name__ == "__main__":
    main()
