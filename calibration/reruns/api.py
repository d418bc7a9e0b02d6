"""The verb `rerun`."""

from typing import TYPE_CHECKING

from tbcalib.options.declare import takes
from tbcalib.options.verbs import RerunOptions

if TYPE_CHECKING:
    from tbcalib.fitted import Fit


@takes(RerunOptions)
def rerun(options: RerunOptions) -> "Fit":
    """Fit a saved run again.

    Returns
    -------
    Fit
    """
    raise NotImplementedError
