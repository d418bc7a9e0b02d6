"""`Rerun`: a fit that knows the run that it repeats."""

from collections.abc import Sequence

import pandas as pd

from tbcalib.fitted import Fit
from tbcalib.notes import Note
from tbcalib.reruns import differences, headlines
from tbcalib.reruns.headlines import Side
from tbcalib.runs.run import Run


class Rerun(Fit):
    """Made by `tbcalib.rerun`: the new `Fit`, with how it differs from the earlier one.

    Examples
    --------
    >>> new = tbcalib.rerun("runs/kenya", "runs/kenya-2026", data="fetched")
    >>> new.changes, new.differences
    """

    def __init__(self, run: Run, before: Side, after: Side, notes: Sequence[Note]) -> None:
        super().__init__(run)
        self._before = before
        self._after = after
        self._notes = tuple(notes)

    @property
    def same_draws(self) -> bool:
        """Whether the parameters' draws are the earlier run's, bit for bit."""
        return differences.same_draws(self._before.record, self._after.record)

    @property
    def changes(self) -> pd.DataFrame:
        """The headline figures before and after, with their intervals, and the change in their medians."""
        return headlines.changes(self._before, self._after)

    @property
    def changes_in_text(self) -> str:
        """The same, as the command prints it."""
        return headlines.in_text(self.changes, self._before.record, self._after.record)

    @property
    def differences(self) -> list[Note]:
        """What else differs, such as the strata, the years or the evidence. Each is a string with a `code`."""
        return list(self._notes)
