"""The appendix's section on what the user did in PyMC, for a run that had such work."""

from collections.abc import Iterator

import numpy as np

from tbcalib.compat import group
from tbcalib.inference.verdict import measure_mixing
from tbcalib.notes import Note
from tbcalib.problem import Problem
from tbcalib.report import document as d
from tbcalib.report.summary import rounded
from tbcalib.runs.record import Record
from tbcalib.runs.sampling import SAMPLED_BY_USER


def note_on_pymc(problem: Problem) -> Note | None:
    """There is one if the model was extended, or if the draws are the user's."""
    return next((note for note in problem.notes if note.code == SAMPLED_BY_USER), None)


def _added_variables(record: Record) -> Iterator[list[d.Text]]:
    """The free ones, which are those that have a prior."""
    posterior = group(record.idata, "posterior")
    for name in (str(x) for x in group(record.idata, "log_prior").data_vars if x not in record.problem.priors):
        variable = posterior[name]
        for place in np.ndindex(variable.shape[2:]):
            labels = ",".join(str(variable[dim].values[k]) for dim, k in zip(variable.dims[2:], place, strict=True))
            draws = variable.values[:, :, *place].astype(float)
            median, lower, upper = map(rounded, np.quantile(draws, (0.5, 0.025, 0.975)))
            mixing = measure_mixing(draws[..., None], [name], np.zeros(draws.shape))
            yield [
                d.Name(name + f"[{labels}]" * bool(place)),
                f"{median} ({lower} to {upper})",
                rounded(mixing.rhat_max, 4),
                rounded(min(mixing.ess_bulk_min, mixing.ess_tail_min), 2),
            ]


def pymc_section(record: Record) -> Iterator[d.Block]:
    if not (note := note_on_pymc(record.problem)):
        return
    yield d.Heading("Work in PyMC")
    yield d.Paragraph(note.statement)
    yield d.Paragraph(
        "The other sections have only tbcalib's own priors, likelihood and targets, but their posteriors and fitted "
        "values rest on any added terms too. The run does not keep the code, so those terms cannot be given in full."
    )
    if rows := list(_added_variables(record)):
        columns = [d.Column("Variable", 36), d.Column("Posterior", 28), d.Column(d.Math(r"\hat{R}"), 7)]
        yield d.Table("The variables that were added.", [*columns, d.Column("ESS", 7.5)], rows)
