"""tbcalib's own figures, each from a whole command in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import tbcalib
from tbcalib.compat import arviz, group
from tbcalib.inference.results import SAMPLE, draws_of
from tbcalib.inference.task import task_of

# A child's peak memory counts its parent's, so a small process stands between.
_WITH_PEAK = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def timed(command: list[str], environment: dict[str, str] | None = None) -> tuple[float, float, str]:
    """Seconds, peak megabytes and standard output."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        words = [sys.executable, "-S", "-c", _WITH_PEAK, sys.executable, *command]
        process = subprocess.run(words, env=environment, stdout=output, stderr=log, check=False)
        seconds = time.perf_counter() - began
        output.seek(0)
        log.seek(0)
        if process.returncode not in (0, 3):
            sys.exit(f"{' '.join(command)} failed:\n{log.read()}")
        *lines, peak = output.read().splitlines()
        return seconds, int(peak) / (1e6 if sys.platform == "darwin" else 1e3), "\n".join(lines)


def caches_under(caches: Path) -> dict[str, str]:
    """An environment that moves tbcalib's caches, and those of its libraries."""
    places = {"TBCALIB_CACHE": "tbcalib", "NUMBA_CACHE_DIR": "numba", "MPLCONFIGDIR": "matplotlib"}
    moved = {name: str(caches / folder) for name, folder in places.items()}
    return os.environ | moved | {"PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}"}


def command(
    words: list[str], country: str, data: Sequence[str], caches: Path, out: Path, package: Path | None = None
) -> dict[str, Any]:
    """Its diagnostics, with what it took. `package` is a folder that holds another tbcalib."""
    arguments = ["-m", "tbcalib", *words, country, *(f"--data={path}" for path in data), "--out", str(out), "--force"]
    environment, before = caches_under(caches), os.times()
    if package:
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(package), environment.get("PYTHONPATH")]))
    wall, megabytes, _ = timed(arguments, environment)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return json.loads((out / "diagnostics.json").read_text()) | {"wall": wall, "cpu": cpu, "megabytes": megabytes}


def scenario_seconds(run: Path) -> float:
    """The posterior's 1,000 draws through the severe lockdown to 2035, with its tables, once the baseline is solved."""
    fit = tbcalib.load(run, progress=False)
    fit.project("moderate")
    began = time.perf_counter()
    fit.project("severe")
    return time.perf_counter() - began


def differences(first: Path, second: Path) -> dict[str, float]:
    """Between two runs' means and ends of 95% intervals, over the sampled parameters: the number of figures, the worst
    gap and the gaps' root mean square in Monte Carlo errors, and the worst mean's in posterior standard deviations."""
    runs = [tbcalib.load(path, progress=False) for path in (first, second)]
    problem, az = runs[0].problem, arviz()

    def draws(run: tbcalib.Fit) -> xr.Dataset:
        posterior = group(run.idata, "posterior")
        columns = np.column_stack([draws_of(problem, posterior, name) for name in task_of(problem).free])
        return xr.Dataset({"x": ((*SAMPLE, "name"), columns.reshape(*(posterior.sizes[k] for k in SAMPLE), -1))})

    a, b = map(draws, runs)
    gap = a.mean(SAMPLE) - b.mean(SAMPLE)
    errors = [gap / np.hypot(az.mcse(a), az.mcse(b))]
    for end in (0.025, 0.975):
        # As a share of the draws. A quantile's own error is estimated from a dozen of them, and so has long tails.
        effective = [az.ess(x, method="quantile", prob=end) for x in (a, b)]
        error = np.sqrt(end * (1 - end) * sum(1 / size for size in effective))
        errors.append(((a <= b.quantile(end, SAMPLE)).mean(SAMPLE) - end) / error)
    found = np.abs([x["x"].values for x in errors])
    return {
        "figures": found.size,
        "worst": float(found.max()),
        "typical": float(np.sqrt(np.mean(found**2))),
        "deviations": float(abs(gap / b.std(SAMPLE))["x"].max()),
    }
