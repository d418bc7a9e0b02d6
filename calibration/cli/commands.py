"""The commands. Each imports what it needs when it runs, so that --help is instant."""

import sys
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Annotated, Any

import typer

import tbcalib
from tbcalib import catalogue
from tbcalib.cli import (
    appendix_command,
    ask_commands,
    data_commands,
    decision_commands,
    pandemic_commands,
    validate_commands,
)
from tbcalib.cli import options as o
from tbcalib.cli.output import print_table, print_text
from tbcalib.errors import InputError
from tbcalib.notes import cautions_among
from tbcalib.options import verbs
from tbcalib.resources import user_path

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 2 bad input, 3 done but the fit failed its checks.",
)
app.add_typer(ask_commands.app, name="ask")
app.add_typer(data_commands.app, name="data")
app.add_typer(validate_commands.app, name="validate")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tbcalib {tbcalib.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Bayesian calibration of tuberculosis models. Try: tbcalib run India"""


def _finish(result: Any, reminders: Sequence[str] = ()) -> None:
    from tbcalib.report.screen import closing_lines

    for line in (*reminders, *closing_lines(result._run)):
        print(line, file=sys.stderr)
    raise typer.Exit(o.exit_status(result.diagnostics.usable))


@o.command(app, verbs.RunOptions)
def run(given: dict[str, Any]) -> None:
    """Fit a country, project the scenarios and write the report."""
    _finish(tbcalib.run(**given))


@o.command(app, verbs.RunOptions, without=["scenarios"])
def fit(given: dict[str, Any]) -> None:
    """Fit a country and save the posterior with its baseline, without scenarios or a report."""
    _finish(tbcalib.run(**given, scenarios=[], report=False))


@o.command(app, verbs.SimulateOptions, required=["out"])
def simulate(given: dict[str, Any]) -> None:
    """Run a model forward from its priors, or from fixed values, without fitting it."""
    tbcalib.simulate(**given)


@o.command(app, verbs.BatchOptions, without=["population"], required=["out"])
def batch(given: dict[str, Any]) -> None:
    """Run many countries, and write an overview. The same command again does only what is missing."""
    raise typer.Exit(o.exit_status(tbcalib.batch(**given).complete))


@o.command(app, verbs.ProjectOptions)
def project(given: dict[str, Any]) -> None:
    """Add scenarios to a saved run. Its earlier scenarios stay, and its report is brought up to date."""
    from tbcalib.evidence.future import future_named
    from tbcalib.runs.folder import check_destination
    from tbcalib.runs.holdings import Holdings

    options = verbs.ProjectOptions(**given)
    folder = user_path(options.folder)
    out = user_path(options.out or folder)
    scenarios = options.scenarios
    result = tbcalib.load(folder, cores=options.cores)
    if options.data:
        result = result.with_data(options.data)
    if options.future is not None and future_named(options.future) != result.problem.future.name:
        result = result.with_future(options.future)
        check_destination(out, force=options.force)
        scenarios = scenarios or result.scenarios
    result.project(*scenarios or [], horizon=options.horizon)
    result.save(out, force=options.force, report=Holdings.of(folder).has_report)
    print(f"Wrote {out / 'impact.csv'}", file=sys.stderr)
    _finish(result)


@o.command(app, verbs.RerunOptions)
def rerun(given: dict[str, Any]) -> None:
    """Fit a saved run again: from its folder alone, or with the same choices to another edition of the data."""
    result = tbcalib.rerun(**given)
    if given.get("data") or not result.same_draws:
        print_text(result.changes_in_text)
    _finish(result, cautions_among(result.differences))


@app.command()
def report(folder: o.Folder) -> None:
    """Write the report of a saved run."""
    result = tbcalib.load(folder)
    print(f"Wrote {result.report(folder / 'report.html')}", file=sys.stderr)
    _finish(result)


@app.command()
def explore(
    folder: o.Folder,
    port: Annotated[int, typer.Option(help="Default: any free one.", metavar="N", show_default=False)] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Try disruptions and interventions on a saved run, with sliders, in your browser."""
    if find_spec("dash") is None:
        raise InputError(
            'The explorer needs the `explore` extra. In the project\'s folder, run: pip install ".[explore]"'
        )
    from tbcalib.explore.server import serve

    serve(folder, port, lambda line: print(line, file=sys.stderr, flush=True), browser=not no_browser)


@o.command(app, verbs.ReproduceOptions)
def reproduce(given: dict[str, Any]) -> None:
    """Set a study's figures beside ours: Cilloni, Tovar, Kim, Awad, Hogan, Clark, Marks or Horton."""
    fits = tbcalib.reproduce(**given).fits.values()
    raise typer.Exit(o.exit_status(all(result.diagnostics.usable for result in fits)))


@o.command(app, verbs.TargetsOptions)
def targets(given: dict[str, Any]) -> None:
    """Print what would be fitted, as CSV: the yearly targets, the months or the priors."""
    print_table(tbcalib.targets(**given, progress=True), digits=15)


@app.command()
def models() -> None:
    """List the models that --model can name. The first is the default."""
    for name in catalogue.model_names():
        spec = catalogue.model_named(name)
        print_text(f"{name:10} {spec.description if spec else ''}\n")


o.command(app, verbs.BriefOptions)(decision_commands.brief)
app.command()(appendix_command.appendix)
app.command()(pandemic_commands.pandemic)
app.command()(pandemic_commands.phase_table)
