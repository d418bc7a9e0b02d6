"""A run's pages as files."""

from functools import partial
from pathlib import Path

from tbcalib.errors import InputError
from tbcalib.runs.contents import Contents
from tbcalib.runs.folder import REPORT, InTheWay, Occupied, write_file
from tbcalib.runs.holdings import Holdings
from tbcalib.runs.run import Run
from tbcalib.runs.saving import save


def _report(run: Run) -> bytes:
    from tbcalib.report.page import render

    run.tables  # noqa: B018  They have stages of their own.
    with run.progress.stage("Drawing the report"):
        return render(run).encode()


def pages(run: Run, *, report: bool) -> Contents:
    """The brief's, if it has one, and the `report`."""
    contents = {REPORT: _report(run)} if report else {}
    if run.record.brief and run.decisions:
        from tbcalib.report.decision import brief_files

        contents |= brief_files(run)
    return contents


def write_report(run: Run, path: Path) -> tuple[Run, Path]:
    """To a file or a folder. Gives the run as it then is, and the file."""
    path = path if path.suffix.lower() in (".html", ".htm") else path / REPORT
    holder = Holdings.of(path.parent).identity if path.name == REPORT else None
    if holder == run.record.identity:
        try:
            return save(run, path.parent, partial(pages, report=True), force=False), path
        except InTheWay as error:
            remedy = "Move any file of yours away" if isinstance(error, Occupied) else "Give the report another file"
            raise InputError(f"{error.cause} {remedy}, or save the run with `force`.") from None
    if holder:
        raise InputError(f"{path} is the report of another run. Give another file or folder.")
    write_file(path, _report(run))
    return run, path
