"""Time `tbcalib run` for each of some countries, one after the other. Run it on a quiet machine.

With --against, an earlier commit runs each country too, in turn with the working tree. Each finished measurement is
kept in --out, so an interrupted run goes on where it stopped.
"""

import argparse
import io
import shutil
import statistics
import subprocess
import tarfile
from functools import partial
from pathlib import Path
from typing import Any

from cases import add_data
from keeping import kept, table
from ours import command

from tbcalib.data.who.groups import HIGH_BURDEN

ROOT = Path(__file__).parents[1]
COUNTRIES = (*(code for code in HIGH_BURDEN if code != "PRK"), "GHA")
"""North Korea has no estimates. Ghana is the slowest that is known."""
COLUMNS = {
    "wall": "Seconds",
    "cpu": "CPU seconds",
    "megabytes": "Peak MB",
    "gradient_evaluations": "Gradients",
    "draws": "Draws",
    "ess_bulk_min": "Least ESS",
}


def packaged(commit: str | None, folder: Path) -> Path:
    """A folder from which Python imports that commit, or a copy of the working tree."""
    source = folder / "source" if commit else ROOT
    if commit:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
    for part, place in {"calibration": "", "models": "models", "priors": "priors", "data": "data"}.items():
        shutil.copytree(source / part, folder / "path" / "tbcalib" / place, dirs_exist_ok=True)
    return folder / "path"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data(parser)
    parser.add_argument("--countries", nargs="+", default=COUNTRIES, help="default: the high-burden ones, and Ghana")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark/countries"))
    options = parser.parse_args()
    folders = {commit: options.out.absolute() / (commit or "today") for commit in (options.against, None)}
    paths = {commit: packaged(commit, folder) for commit, folder in folders.items()}

    def measure(country: str, commit: str | None) -> dict[str, Any]:
        folder = folders[commit]
        run = partial(command, ["run"], country, options.data, folder / "caches", folder / country, paths[commit])
        return dict(kept(folder / f"{country}.json", run))

    found = {country: {commit: measure(country, commit) for commit in folders} for country in options.countries}
    for commit in folders:
        runs = [by_commit[commit] for by_commit in found.values()]
        rows = [[name, *map(x.get, COLUMNS), str(x["converged"])] for name, x in zip(found, runs, strict=True)]
        for name, summary in {"Median": statistics.median, "Most": max, "Sum": sum}.items():
            rows.append([name, *(summary([x[key] for x in runs]) for key in COLUMNS), ""])
        table(" | ".join([commit or "Country", *COLUMNS.values(), "Converged"]), rows)


if __name__ == "__main__":
    main()
