"""Measure the 285-state model: python benchmarks/ages.py --data WHO_FOLDER [COUNTRY]. Run it on a quiet machine."""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import density_for, milliseconds
from ours import timed

from tbcalib.inference.modes import find_modes
from tbcalib.setup.prepare import prepare
from tbcalib.setup.request import Request
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.grid import GridSolver


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("country", nargs="?", default="Philippines")
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmark/tovar"))
    options = parser.parse_args()
    problem = prepare(Request(options.country, options.data, model="tovar"))
    with tempfile.TemporaryDirectory() as cache:
        os.environ["TBCALIB_CACHE"] = cache
        began = time.perf_counter()
        GridSolver(problem.task), CvodesSolver(problem.task)
        print(f"First compilation, of both solvers: {time.perf_counter() - began:.0f} s", flush=True)
        words = ["run", options.country, "--model", "tovar", "--data", str(options.data), "--out", str(options.out)]
        wall, megabytes, _ = timed(["-m", "tbcalib", *words, "--force"])
        d = json.loads((options.out / "diagnostics.json").read_text())
        print(f"tbcalib run: {wall:.0f} s, {megabytes:.0f} MB, {d['rounds']} rounds, converged: {d['converged']}")
        density = density_for(problem, GridSolver(problem.task, d["solver_check"]["refinement"]))
        mode = find_modes(density, 1, np.random.default_rng(0), 1)[0]
        each = milliseconds(lambda: density.log_and_gradient(mode.z))
        print(f"A gradient of {len(problem.system.states)} states by {density.size} parameters: {each:.1f} ms")


if __name__ == "__main__":
    main()
