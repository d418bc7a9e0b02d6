"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

FAILED_CHECKS = 3


def _option(help: str, panel: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, metavar=metavar, show_default=False)


_WHAT, _HOW, _OUT = "What to fit", "How to sample", "Output"

Country = Annotated[str, typer.Argument(help="A country's name or ISO code.", metavar="COUNTRY", show_default=False)]
Folder = Annotated[Path, typer.Argument(help="The folder of a saved run.", metavar="DIR", show_default=False)]

Data = Annotated[
    list[str] | None,
    _option(
        "A file or folder of WHO's exports or of a model's other tables; repeat it for more. Default: the fetched "
        "files, else the bundled tables.",
        _WHAT,
        "PATH|bundled",
    ),
]
Model = Annotated[
    str | None,
    _option("cascade (the default), tovar, kim, diabetes, hiv, malaria, or a Python file.", _WHAT, "NAME|FILE.py"),
]
Contacts = Annotated[Path | None, _option("For tovar and kim: your own contact matrix.", _WHAT, "FILE")]
ByAge = Annotated[bool, _option("For a model with ages: fit WHO's incidence by age too.", _WHAT, None, "--by-age")]
Strata = Annotated[
    str | None,
    _option(
        "Some of resistance,private,hiv,history,asymptomatic; or none. Default: chosen from the data. Write "
        "no-NAME to take one out of that choice.",
        _WHAT,
        "LIST",
    ),
]
Population = Annotated[
    str | None, _option("For a place of your own: its people, or a table of year and population.", _WHAT, "N|FILE")
]
Targets = Annotated[
    Path | None,
    _option(
        "Your own targets, with the columns indicator, year, value, lower, upper. Each indicator in the file "
        "replaces that indicator's other targets.",
        _WHAT,
        "FILE",
    ),
]
Priors = Annotated[Path | None, _option("A TOML file that overrides some priors.", _WHAT, "FILE")]
Until = Annotated[
    str | None,
    _option(
        "The last year to fit. Default: latest for the cascade on WHO's files, else 2019. From 2020 disruptions "
        "are estimated.",
        _WHAT,
        "YEAR|latest",
    ),
]
Monthly = Annotated[
    Path | None,
    _option(
        "Your own notifications, with the columns year, month, notifications. Implies --until latest.", _WHAT, "FILE"
    ),
]
Withhold = Annotated[
    list[str] | None,
    _option(
        "Leave an indicator out of the fit, wholly or from a year on, and set it beside the result. Repeatable.",
        _WHAT,
        "INDICATOR[:FROM_YEAR]",
    ),
]
Disruption = Annotated[
    str | None,
    _option("Whether to estimate the pandemic's, and any since 2025. Default: estimate.", _WHAT, "estimate|none"),
]
Future = Annotated[
    str | None,
    _option(
        "After the data end, trends move as countries' have (forecast), stay as last seen (held), or wander as in "
        "the fit (drift). Default: forecast for the built-in models of TB, else drift.",
        _OUT,
        "forecast|held|drift",
    ),
]

Solver = Annotated[str | None, _option("grid (the default, checked against CVODES), cvodes or sunode.", _HOW, "NAME")]
Quick = Annotated[bool, _option("An approximate posterior in seconds, to try things out.", _HOW, None, "--quick")]
Seed = Annotated[int | None, _option("The same seed gives the same result. Default: 1.", _HOW, "N")]
Chains = Annotated[int | None, _option("Default: 8. Fewer than 4 cannot pass the checks.", _HOW, "N")]
Draws = Annotated[int | None, _option("Draws a chain in the first round. Default: 500.", _HOW, "N")]
Tune = Annotated[int | None, _option("Tuning steps a chain in each round. Default: 100.", _HOW, "N")]
Rounds = Annotated[int | None, _option("The most rounds of sampling before giving up. Default: 5.", _HOW, "N")]
ProjectionDraws = Annotated[int | None, _option("Draws that go through CVODES. Default: 1000.", _HOW, "N")]
Cores = Annotated[int | None, _option("Default: all. The result does not depend on it.", _HOW, "N")]

Countries = Annotated[list[str] | None, typer.Argument(help="Names or ISO codes.", metavar="[COUNTRY]...")]
Group = Annotated[str | None, _option("WHO's 30 high-burden countries, or every one.", _WHAT, "high-burden|all")]
Scheduler = Annotated[str | None, _option("Of a running Dask cluster. Default: this machine.", _HOW, "ADDRESS")]
Timeout = Annotated[float | None, _option("For each job. Default: 60.", _HOW, "MINUTES")]
Results = Annotated[Path, _option("The same command again does only what this folder lacks.", _OUT, "DIR")]

Scenarios = Annotated[
    list[str] | None,
    _option(
        "A bundled scenario, or a TOML file of effects or of phases; repeat it for more. Default: moderate and "
        "severe, or the model's own.",
        _OUT,
        "NAME|FILE",
        "--scenario",
    ),
]
Horizon = Annotated[int | None, _option("The last year to project. Default: 2035.", _OUT, "YEAR")]
Out = Annotated[Path | None, _option("The run's folder. Default: runs/ISO3.", _OUT, "DIR")]
Force = Annotated[bool, _option("Replace what the folder already holds.", _OUT, None, "--force")]


def exit_status(usable: bool) -> int:
    return 0 if usable else FAILED_CHECKS


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments, less those left out: their defaults are the Python interface's."""
    return {name: value for name, value in arguments.items() if value is not None}
