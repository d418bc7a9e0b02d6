"""The checks of the sampler and the solver, each beside its limit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tbcalib.inference import check, verdict
from tbcalib.inference.verdict import Diagnostics
from tbcalib.report.summary import rounded


class Check(NamedTuple):
    """One that was not made has no limit, and `found` says why."""

    what: str
    found: str
    needed: str = ""
    passed: bool = True


def _at_most(what: str, found: float | None, limit: float, digits: int = 2) -> Check:
    return Check(what, rounded(found, digits), f"{limit} or less", found is not None and found <= limit)


def _of_sampler(d: Diagnostics) -> list[Check]:
    chains, size, share = verdict.LEAST_CHAINS, verdict.LEAST_ESS, verdict.MOST_DIVERGENT
    sizes = {"bulk": d.ess_bulk_min, "tail": d.ess_tail_min}
    diverged = f"{d.divergences} of {d.draws:,}"
    starts, known = ("", ", as far as they record it") if d.of_users_draws else (", from dispersed starts", "")
    return [
        Check(f"Chains{starts}", str(d.chains), f"{chains} or more", d.chains >= chains),
        _at_most("Largest R-hat", d.rhat_max, verdict.HIGHEST_RHAT, 5),
        *(
            Check(f"Smallest effective sample size, {kind}", rounded(found), f"{size} or more", found >= size)
            for kind, found in sizes.items()
        ),
        Check(f"Divergent draws{known}", diverged, f"{share:.1%} or fewer", d.divergences <= share * d.draws),
    ]


def _of_grid(found: Mapping[str, Any]) -> list[Check]:
    shape, largest = found["pareto_k"], found["log_ratio_max"]
    failed = found["failed_solves"]
    return [
        _at_most("Grid solver against CVODES: relative error of values", found["value_error"], check.VALUE_TOLERANCE),
        _at_most("Relative error of gradients", found["gradient_error"], check.GRADIENT_TOLERANCE),
        _at_most("Spread of the log importance ratios", found["log_ratio_sd"], check.RATIO_TOLERANCE),
        Check(
            "Pareto k (largest log ratio)",
            f"{rounded(shape, 2)} ({rounded(largest, 2)})",
            f"{check.PARETO_LIMIT} or less, if the largest is over {check.NEGLIGIBLE_RATIO}",
            largest is not None and (largest <= check.NEGLIGIBLE_RATIO or shape is None or shape <= check.PARETO_LIMIT),
        ),
        Check("Failed solves in that comparison", f"{failed} of {found['draws']}", "None", not failed),
    ]


def _of_compiler(d: Diagnostics) -> Check:
    found = d.uncompiled_check
    if not found:
        why = "Not checked: the release that made this fit had no such check"
        return Check("Fitted values against uncompiled equations", why)
    beyond = ", beyond the grid's own" if d.solver_check else ""
    return Check(
        f"Fitted values against SciPy on the uncompiled equations, in {found['draws']} draws: relative error{beyond}",
        found["failure"] or rounded(found["unexplained_error"], 2),
        f"{check.UNCOMPILED_TOLERANCE} or less",
        not d.unconfirmed,
    )


def check_rows(d: Diagnostics) -> list[Check]:
    solver = _of_grid(d.solver_check) if d.solver_check else [Check("Solver", "Sampled on CVODES itself")]
    return [*_of_sampler(d), *solver, _of_compiler(d)]
