"""Check that `pip install` needs no compiler on each system and Python that docs/install.md names: `make wheels`.

pip takes the newest version that is allowed, even if it has only source. So it is not enough that some set of wheels
would do. The versions are first chosen as pip chooses them, and then each must have a wheel. Nothing is installed.
"""

import os
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parent.parent / "pyproject.toml"
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
OLDEST_MACOS = "12.0"
SYSTEMS = {
    "Windows on x86-64": ("x86_64-pc-windows-msvc", PYTHONS),
    "macOS on Apple Silicon": ("aarch64-apple-darwin", PYTHONS),
    "macOS on Intel": ("x86_64-apple-darwin", PYTHONS[:3]),
    "Linux on x86-64": ("x86_64-manylinux_2_28", PYTHONS),
    "Linux on ARM": ("aarch64-manylinux_2_28", PYTHONS),
}


def resolve(platform: str, python: str, *arguments: str, given: str = "") -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header", "--no-annotate"]
    target = ["--python", sys.executable, "--python-platform", platform, "--python-version", python]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    return subprocess.run(
        [*command, *target, *arguments], input=given, env=environment, capture_output=True, text=True, check=True
    ).stdout


def fault(platform: str, python: str) -> str:
    try:
        chosen = resolve(platform, python, str(PROJECT), "--extra", "explore", "--extra", "cluster")
        resolve(platform, python, "-", "--no-deps", "--only-binary", ":all:", given=chosen)
    except subprocess.CalledProcessError as error:
        return " ".join(error.stderr.split()) or str(error)
    return ""


def main() -> int:
    faults = []
    for system, (platform, pythons) in SYSTEMS.items():
        for python in pythons:
            faults.append(fault(platform, python))
            print(f"{system}, Python {python}: {faults[-1] or 'all are wheels'}", flush=True)
    return int(any(faults))


if __name__ == "__main__":
    sys.exit(main())
