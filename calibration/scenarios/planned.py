"""What one slot of a model is given, in numbers."""

from dataclasses import dataclass, replace

import numpy as np

from tbcalib.arrays import Rows
from tbcalib.models.interventions.slot import Slot
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.interventions.kind import Numbers


@dataclass(frozen=True)
class Planned:
    """`numbers` and the levers of `changes` are inputs of the model with the `slot`."""

    slot: Slot
    numbers: Numbers
    changes: list[Change]

    def for_draws(self, rows: Rows) -> "Planned":
        return replace(
            self,
            numbers={name: x[rows] if isinstance(x, np.ndarray) else x for name, x in self.numbers.items()},
            changes=[change.for_draws(rows) for change in self.changes],
        )
