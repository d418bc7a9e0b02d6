"""An approximate posterior in seconds: short chains on the first shear and the coarsest usable grid.

It skips the pilot and the finer grid. What that costs is measured, not assumed.
"""

import math
from typing import Any

import numpy as np

from tbcalib.inference.check import SolverCheck
from tbcalib.inference.density import Density
from tbcalib.inference.nuts import Round
from tbcalib.inference.uncompiled_check import UncompiledCheck
from tbcalib.inference.verdict import Mixing

TUNE, LEAST_DRAWS, MOST_DRAWS = 30, 40, 125
TARGET_ACCEPT = 0.8
EFFORT = 2e7
"""Draws a chain times a gradient's effort times the dimension's root: about the same work for any model."""
CHECK_DRAWS = 16
REASON = "it is an approximate fit, made with --quick"
GRADES = (("good", 0.15, 1.05, 0.02), ("rough", 0.5, 1.25, 0.1))
"""Each with the most that it allows of the error, R-hat and the share of divergent draws. Below them is "poor"."""


def plan_for(density: Density, target_accept: float) -> Round:
    draws = EFFORT / (density.solver.effort * math.sqrt(density.size))
    return Round(TUNE, int(np.clip(draws, LEAST_DRAWS, MOST_DRAWS)), target_accept, max_depth=4)


def reliability(mixing: Mixing, check: SolverCheck | None, uncompiled: UncompiledCheck) -> dict[str, Any]:
    """`error` is how far the worst parameter's posterior mean may be off, in posterior standard deviations:
    one Monte Carlo standard error, and the bound on the grid's bias. Wrong values make a fit poor whatever that is."""
    error = math.hypot(mixing.ess_bulk_min**-0.5, check.log_ratio_sd if check else 0.0)
    figures = (error, mixing.rhat_max, mixing.divergences / mixing.draws)
    passed = (name for name, *limits in GRADES if all(x <= limit for x, limit in zip(figures, limits, strict=True)))
    return {"grade": "poor" if uncompiled.reasons else next(passed, "poor"), "error": error}
