"""The strata of a problem that is set up already, as a saved run has it."""

from tbcalib.catalogue import built_in
from tbcalib.models import System
from tbcalib.models.cascade import STRATA
from tbcalib.problem import Problem

_STRATUM_OF = {"strain": "resistance", "sector": "private"}
"""Where the equations have another name for one."""


def strata_of(problem: Problem) -> str:
    """As --strata takes them; empty for a model that has no such choice."""
    spec = built_in(problem.built_in)
    if spec is None or "strata" not in spec.options:
        return ""
    found = _strata_in(problem.system)
    return ",".join(name for name in STRATA if name in found) or "none"


def _strata_in(system: System) -> set[str]:
    names = {name for state in system.states for name in (state.compartment, *dict(state.strata))}
    return {_STRATUM_OF.get(name, name) for name in names}
