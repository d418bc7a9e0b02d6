"""Many draws through an `Integration`'s segments in fixed steps, a draw to a lane."""

import math
from bisect import bisect_left
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from tbcalib.arrays import Array
from tbcalib.solvers.compiled import spread
from tbcalib.solvers.drivers.march import march
from tbcalib.solvers.integration import Integration
from tbcalib.solvers.jit.compiler import vectors
from tbcalib.solvers.jit.processor import LANES
from tbcalib.solvers.scheme import RK4, ROS34PW2

FIRST_STEP, GROWTH = 0.02, 0.5
"""After a sudden change a stiff model's fast states are on the move. Before any refinement, a step is then at most the
first of these in years, plus the second times the time since."""
ROUGH_STEP = 1 / 18
"""The same, where an input turns each month. On equal steps, errors there are fifty times those elsewhere."""


def _grouped(rows: Array) -> Array:
    """`spread` for each group of LANES rows."""
    groups, size = -(-len(rows) // LANES), rows[0].size
    filled = rows.reshape(len(rows), size)[np.minimum(np.arange(groups * LANES), len(rows) - 1)]
    (found := vectors(groups * size).reshape(groups, size, LANES))[:] = filled.reshape(groups, LANES, size).swapaxes(
        1, 2
    )
    return found


class Marching:
    """Its steps are `refinement` times shorter than the model's own. At the times `sudden` a scenario acts,
    and in the `rough` spans an input turns often."""

    def __init__(
        self,
        integration: Integration,
        steps_per_year: float,
        refinement: float,
        sudden: Collection[float],
        rough: Collection[tuple[float, float]] = (),
    ) -> None:
        self._integration, self._model = integration, integration.engine.model
        stiff, steps = self._model.sizes.stiff, []
        shocks = [-math.inf, *sorted(sudden if stiff else ())]
        for k, (segment, intervals) in enumerate(zip(integration.segments, integration.intervals, strict=True)):
            since = segment.start - shocks[bisect_left(shocks, segment.start + 1e-6) - 1]
            for (clock, last), interval in zip(pairwise([0, *segment.outputs.tolist()]), intervals, strict=True):
                now = segment.start + clock * segment.length + 1e-6
                is_rough = stiff and any(start <= now < end for start, end in rough)
                usual = min(1 / steps_per_year, ROUGH_STEP if is_rough else math.inf)
                while (left := (last - clock) * segment.length) > 1e-10:
                    longest = min(usual, FIRST_STEP + GROWTH * (since + clock * segment.length))
                    years = left / max(1, math.ceil(left * refinement / longest - 1e-7))
                    steps.append((clock, years / segment.length, years, k, interval))
                    clock += years / segment.length
        table, nodes = np.array(steps), np.append((ROS34PW2 if stiff else RK4).nodes, 0.5)
        self.steps, self.moments = len(table), integration.moments
        self._plan = table[:, 2].copy(), table[:, :1] + table[:, 1:2] * nodes, table[:, 3:].astype(np.int64)

    def solve(self, draws: Array, states: Array | None, shifts: Array) -> tuple[Array, Array]:
        """For each draw, what each interval adds to each tally, and the last state. Failures are not numbers."""
        model, integration = self._model, self._integration
        n, (p, first), powers = model.sizes, integration.start(draws), integration.powers(draws, shifts)
        p, shape = _grouped(p[:, : n.np]), (len(integration.times) - 1, n.nq)
        if states is None:
            x = _grouped(np.empty((len(draws), n.nx)))
            for g, lanes in enumerate(x):
                lanes[:], kept = model.begin(model.constants(p[g]), spread(first[g * LANES : (g + 1) * LANES], n.nv))
                lanes[:, kept[0] == 0] = np.nan
        else:
            x = _grouped(states)
        (sums := vectors(len(x) * math.prod(shape)))[:] = 0
        counts = len(x), len(integration.segments), shape[0], self.steps
        model.run(march, *counts, *self._plan, p, _grouped(powers), x, sums)
        added, last = (
            grouped.reshape(len(x), -1, LANES).transpose(0, 2, 1).reshape(len(x) * LANES, -1) for grouped in (sums, x)
        )
        return added[: len(draws)].reshape(-1, *shape), last[: len(draws)]
