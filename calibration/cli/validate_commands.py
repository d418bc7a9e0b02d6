"""`tbcalib validate`."""

from typing import Annotated

import typer

import tbcalib
from tbcalib.cli import options as o

app = typer.Typer(
    no_args_is_help=True, help="Check that intervals cover as they claim. The checks are long, and resume."
)


@app.command()
def calibration(
    out: o.Results,
    country: Annotated[str | None, typer.Argument(help="Default: India.", metavar="[COUNTRY]")] = None,
    replications: Annotated[int | None, typer.Option(help="Default: 100.", metavar="N")] = None,
    noise: Annotated[
        float | None, typer.Option(help="Simulate errors this many times too large, to see it fail.", metavar="FACTOR")
    ] = None,
    scenario: Annotated[str | None, typer.Option(help="For the excess. Default: severe.", metavar="NAME|FILE")] = None,
    data: o.Data = None,
    targets: o.Targets = None,
    priors: o.Priors = None,
    model: o.Model = None,
    strata: o.Strata = None,
    until: o.Until = None,
    population: o.Population = None,
    quick: o.Quick = False,
    seed: o.Seed = None,
    projection_draws: o.ProjectionDraws = None,
    scheduler: o.Scheduler = None,
    timeout: o.Timeout = None,
    cores: o.Cores = None,
    force: o.Force = False,
) -> None:
    """Simulate from the priors, fit, and rank the truth. By default on the bundled targets."""
    raise typer.Exit(o.exit_status(tbcalib.check_calibration(**o.given(locals())).passed))


@app.command()
def hindcast(
    out: o.Results,
    countries: o.Countries = None,
    group: o.Group = None,
    until: Annotated[
        list[int] | None, typer.Option(help="The last year to fit. Repeatable. Default: 2009 and 2014.", metavar="YEAR")
    ] = None,
    ahead: Annotated[int | None, typer.Option(help="How far to forecast. Default: 10.", metavar="YEARS")] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(help="A later edition than --data. Only its notifications are forecast.", metavar="PATH"),
    ] = None,
    future: o.Future = None,
    data: o.Data = None,
    priors: o.Priors = None,
    model: o.Model = None,
    strata: o.Strata = None,
    quick: o.Quick = False,
    seed: o.Seed = None,
    projection_draws: o.ProjectionDraws = None,
    scheduler: o.Scheduler = None,
    timeout: o.Timeout = None,
    cores: o.Cores = None,
    force: o.Force = False,
) -> None:
    """Fit earlier years and score the forecast of later ones, beside rivals. By default, high-burden countries."""
    raise typer.Exit(o.exit_status(tbcalib.hindcast(**o.given(locals())).passed))


@app.command()
def surveys(
    out: o.Results,
    countries: o.Countries = None,
    data: o.Data = None,
    priors: o.Priors = None,
    strata: o.Strata = None,
    quick: o.Quick = False,
    seed: o.Seed = None,
    projection_draws: o.ProjectionDraws = None,
    scheduler: o.Scheduler = None,
    timeout: o.Timeout = None,
    cores: o.Cores = None,
    force: o.Force = False,
) -> None:
    """Fit without a country's prevalence surveys, and predict them. By default every country that has one."""
    raise typer.Exit(o.exit_status(tbcalib.check_surveys(**o.given(locals())).passed))
