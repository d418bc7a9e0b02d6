"""Measure tbcalib beside its rivals, and print the tables of docs/performance.md. Run it on a quiet machine.

Each finished measurement is kept in --out, so an interrupted run goes on where it stopped.
"""

import argparse
import json
import os
import platform
import shutil
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import ours
import scaling
from cases import add_data
from keeping import kept, table
from run_rival import BUDGET, RIVALS

from tbcalib.report.summary import rounded
from tbcalib.runs.manifest import installed_versions

PARTS = ("ours", "rivals", "scaling")


def measure_ours(case: str, options: argparse.Namespace) -> dict[str, Any]:
    folder = options.out / case
    shutil.rmtree(folder, ignore_errors=True)
    run = partial(ours.command, country=case, data=options.data, caches=folder / "caches")
    cold, warm = run(["run"], out=folder / "run"), run(["run"], out=folder / "run")
    quick = run(["fit", "--quick"], out=folder / "quick")
    quick["off"] = ours.differences(folder / "run", folder / "quick")["deviations"]
    return {"cold": cold, "warm": warm, "quick": quick, "scenario": ours.scenario_seconds(folder / "run")}


def measure_rival(name: str, case: str, options: argparse.Namespace) -> dict[str, Any]:
    words = [str(Path(__file__).with_name("run_rival.py")), name, case, "--budget", str(options.budget)]
    _, megabytes, output = ours.timed([*words, "--data", *options.data])
    return json.loads(output.splitlines()[-1]) | {"megabytes": megabytes}


def own_row(case: str, options: argparse.Namespace) -> list[Any]:
    x = kept(options.out / f"{case}.json", partial(measure_ours, case, options))
    quick = [x["quick"]["wall"], *x["quick"]["approximate"].values(), x["quick"]["off"]]
    return [case, x["cold"]["wall"], x["warm"]["wall"], x["scenario"], *quick]


def sampler_rows(case: str, options: argparse.Namespace) -> Iterable[list[Any]]:
    """All on one core. Our time has the compilation, the starts and the checks too."""
    folder = options.out / case
    alone = partial(ours.command, ["fit", "--cores=1"], case, options.data, folder / "caches", folder / "alone")
    d = kept(options.out / f"{case}-alone.json", alone)
    ess = min(d["ess_bulk_min"], d["ess_tail_min"])
    yield ["**tbcalib**", d["gradient_evaluations"], rounded(d["rhat_max"], 4), ess, d["seconds"], ""]
    for name in options.rivals:
        r = kept(options.out / f"{case}-{name}.json", partial(measure_rival, name, case, options))
        figures = [r["evaluations"], rounded(r["rhat"], 4), r["ess"], r["seconds"]]
        yield [r["label"], *figures, "over " * (not r["converged"]) + rounded(r["seconds"] / d["seconds"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data(parser)
    parser.add_argument("--countries", nargs="+", default=["Ethiopia", "Kenya", "India"], help="rivals fit the first")
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=["haario", "numpyro"])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--budget", type=float, default=BUDGET, help="the most seconds of one core for each rival")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print(f"{platform.platform()}, {os.cpu_count()} cores; {installed_versions()}")
    if "ours" in options.parts:
        header = "Country | Cold (s) | Warm (s) | A scenario (s) | Quick (s) | Grade | Stated error | Worst error"
        table(header, (own_row(case, options) for case in options.countries))
    if "rivals" in options.parts:
        case = options.countries[0]
        table(f"Sampler, on {case} | Calls | R-hat | ESS | Seconds | Our lead", sampler_rows(case, options))
    if "scaling" in options.parts:
        sizes = kept(options.out / "scaling.json", scaling.measure_all)
        table("States | Years | ms a gradient | kB a gradient | Build (s)", (list(size.values()) for size in sizes))


if __name__ == "__main__":
    main()
