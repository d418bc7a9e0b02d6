"""Time and peak memory of `tbcalib run`, from cold caches and from warm ones. Run it on a quiet machine."""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def measure(arguments: list[str], caches: Path, out: Path) -> dict[str, float]:
    environment = os.environ | {
        "TBCALIB_CACHE": str(caches / "tbcalib"),
        "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}",
        "NUMBA_CACHE_DIR": str(caches / "numba"),
        "MPLCONFIGDIR": str(caches / "matplotlib"),
    }
    command = [sys.executable, "-m", "tbcalib", *arguments, "--out", str(out), "--force"]
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, env=environment, stderr=log).pid, 0)
        seconds = time.perf_counter() - began
        if status:
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read()}")
    diagnostics = json.loads((out / "diagnostics.json").read_text())
    return {
        "seconds": seconds,
        "megabytes": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        "ess": min(diagnostics["ess_bulk_min"], diagnostics["ess_tail_min"]),
        "gradients": diagnostics["gradient_evaluations"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="warm runs, each with its own seed")
    options, rest = parser.parse_known_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Caches | Seconds | Peak MB | Smallest ESS | Gradients |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        for label, seeds in (("cold", [1]), ("warm", range(1, options.repeats + 1))):
            arguments = [["run", *(rest or ["India"]), "--seed", str(seed)] for seed in seeds]
            runs = [measure(words, Path(name), Path(name) / "run") for words in arguments]
            figures = (f"{statistics.median(run[key] for run in runs):,.0f}" for key in runs[0])
            print(f"| {label} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
