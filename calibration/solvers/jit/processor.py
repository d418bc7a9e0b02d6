"""The processor at hand."""

import os

from llvmlite import binding as llvm

from tbcalib.errors import InputError
from tbcalib.resources import cores_in_use

NAME: str = llvm.get_host_cpu_name()
try:
    FEATURES: str = llvm.get_host_cpu_features().flatten()
except RuntimeError:  # Some systems do not say. The name then implies them.
    FEATURES = ""


WIDEST = 8 if "+avx512f" in FEATURES and NAME.startswith("znver") else 4 if "+avx" in FEATURES else 2
"""The numbers in one register: of AVX-512, of AVX2, or of NEON. On an Intel Xeon eight took twice as long as four, so
only AMD's processors get eight."""


def _lanes() -> int:
    """Eight chains in one register leave a second core idle, so the widest is for a command that uses but one.
    A process keeps the width with which it first solved."""
    if (given := os.environ.get("TBCALIB_LANES", "")) not in ("", "2", "4", "8"):
        raise InputError(f'TBCALIB_LANES is "{given}". Set it to 2, 4 or 8, or unset it.')
    return int(given or (WIDEST if cores_in_use() == 1 else min(WIDEST, 4)))


LANES = _lanes()
"""How many solves advance side by side, each in its own SIMD lane. No result depends on it."""
