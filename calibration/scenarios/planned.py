"""One intervention in numbers."""

from dataclasses import dataclass, replace

import numpy as np

from tbcalib.arrays import Array, Rows
from tbcalib.models.interventions.slot import Slot
from tbcalib.notes import Note
from tbcalib.priors import Prior
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.interventions.intervention import Intervention
from tbcalib.scenarios.interventions.kind import Numbers


@dataclass(frozen=True)
class Planned:
    """One intervention. `numbers` and the levers of `changes` are inputs of the model with its `slot`.

    `priors` are those of its sizes, and `drawn` has the draws of all that is uncertain, with a description.
    """

    table: Intervention
    start: float
    slot: Slot
    numbers: Numbers
    changes: list[Change]
    today: float
    priors: dict[str, Prior]
    drawn: dict[str, tuple[Array, str]]
    notes: list[Note]

    @property
    def acts(self) -> bool:
        return any(np.any(change.size) for change in self.changes)

    def moves(self, lever: str) -> bool:
        return any(np.any(change.size) for change in self.changes if change.lever == self.slot.input(lever))

    def for_draws(self, rows: Rows) -> "Planned":
        return replace(
            self,
            numbers={name: x[rows] if isinstance(x, np.ndarray) else x for name, x in self.numbers.items()},
            changes=[change.for_draws(rows) for change in self.changes],
            drawn={name: (draws[rows], words) for name, (draws, words) in self.drawn.items()},
        )
