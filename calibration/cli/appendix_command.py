"""`tbcalib appendix`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import tbcalib
from tbcalib.cli import options as o
from tbcalib.resources import user_path


def appendix(
    folder: o.Folder,
    out: Annotated[
        Path | None, typer.Option(help="The folder to write in. Default: DIR/appendix.", metavar="DIR2")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that you edited, or another run's appendix.")
    ] = False,
) -> None:
    """Write a saved run's methods appendix, as LaTeX and Markdown."""
    from tbcalib.report.appendix import LATEX, MARKDOWN, write_appendix
    from tbcalib.report.summary import verdict_lines

    result = tbcalib.load(folder)
    written = write_appendix(result._run, user_path(out or folder / "appendix"), force=force)
    print(f"Wrote {written / LATEX} and {written / MARKDOWN}, with their figures.", file=sys.stderr)
    if not result.diagnostics.converged:
        print(verdict_lines(result.diagnostics)[0], file=sys.stderr)
    raise typer.Exit(o.exit_status(result.diagnostics.usable))
