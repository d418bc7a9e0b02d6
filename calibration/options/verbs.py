"""The options of each verb: a public function, and the command that calls it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, Protocol, runtime_checkable

from tbcalib.options.data import DataOptions, Files, OneCountry, PathLike, Sources
from tbcalib.options.declare import HOW, OUTPUT, WHAT, Option
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress

TIMEOUT, AHEAD = 60, 10
_PROGRESS = Option("Whether messages and bars are shown.", typed=None)
_RESULTS = Option("The same command again does only what this folder lacks.", OUTPUT, "DIR", Path)
_COUNTRIES = Option("Names or ISO codes.", metavar="[COUNTRY]...", typed=list[str])
VALUING = "How options are valued"
_CONTEXT = Option(
    "Files on coverage, funding, prices and ages, if the fit lacked them; or `fetched`. Repeatable.",
    "More data",
    "PATH",
    list[str],
)
_GROUP = Option("WHO's 30 high-burden countries, or every one.", WHAT, "high-burden|all")


@dataclass(frozen=True, kw_only=True)
class _Computing:
    cores: Annotated[int | None, Option("Default: all. The result does not depend on it.", HOW, "N", int)] = None
    progress: Annotated[bool | Progress, _PROGRESS] = True


@dataclass(frozen=True, kw_only=True)
class _Writing:
    force: Annotated[bool, Option("Replace what the folder already holds.", OUTPUT, typed=bool)] = False


@dataclass(frozen=True, kw_only=True)
class _Projecting(_Writing):
    scenarios: Annotated[
        Sequence[Any] | None,
        Option(
            "A bundled scenario, or a TOML file of effects, interventions, funding or phases; repeat it for more. "
            "Default: moderate and severe, or the model's own.",
            OUTPUT,
            "NAME|FILE",
            list[str],
            "--scenario",
        ),
    ] = None
    horizon: Annotated[int | None, Option("The last year to project. Default: 2035.", OUTPUT, "YEAR", int)] = None


@dataclass(frozen=True, kw_only=True)
class TargetsOptions(DataOptions, OneCountry):
    show: Annotated[str, Option("What is listed.", OUTPUT, "targets|months|priors")] = "targets"
    progress: Annotated[bool | Progress, _PROGRESS] = False


@dataclass(frozen=True)
class FitOptions(_Computing, Settings, DataOptions, OneCountry):
    pass


@dataclass(frozen=True)
class RunOptions(_Projecting, FitOptions):
    out: Annotated[PathLike | None, Option("The run's folder. Default: runs/ISO3.", OUTPUT, "DIR", Path)] = None
    _: KW_ONLY
    report: Annotated[bool, Option("Whether report.html is written.", typed=None)] = True


@dataclass(frozen=True)
class SimulateOptions(_Projecting, _Computing, DataOptions, OneCountry):
    out: Annotated[PathLike | None, Option("The folder for the tables and the report.", OUTPUT, "DIR", Path)] = None
    _: KW_ONLY
    seed: Annotated[int, Option("The same seed gives the same result.", HOW, "N", int)] = 1
    projection_draws: Annotated[int, Option("Draws from the priors.", HOW, "N", int)] = 200


@dataclass(frozen=True)
class ProjectOptions(_Projecting, _Computing):
    folder: Annotated[Path, Option("The folder of a saved run.", metavar="DIR", typed=Path)]
    _: KW_ONLY
    future: Annotated[
        str | None, Option("Project all scenarios anew under another future.", OUTPUT, "forecast|held|drift")
    ] = None
    out: Annotated[Path | None, Option("Write the run here, and leave DIR as it is.", OUTPUT, "DIR", Path)] = None
    data: Annotated[Sources, _CONTEXT] = None


def _again(help: str, metavar: str = "FILE", typed: Any = Path) -> Option:
    return Option(help, "With --data: in place of the run's own, or if it has not kept that", metavar, typed)


@dataclass(frozen=True, kw_only=True)
class GivenAgain:
    model: Annotated[
        Any, _again("A run of your own model needs it. In Python, also a Model or a ModelSpec.", "NAME|FILE.py", str)
    ] = None
    strata: Annotated[str | Sequence[str] | None, _again("As for `run`.", "LIST", str)] = None
    until: Annotated[int | str | None, _again("The last year to fit.", "YEAR|latest", str)] = None
    targets: Annotated[PathLike | None, _again("Your own targets.")] = None
    priors: Annotated[PathLike | None, _again("Your own priors.")] = None
    monthly: Annotated[PathLike | None, _again("Your own notifications by month or quarter.")] = None
    contacts: Annotated[PathLike | None, _again("Your own contact matrix.")] = None
    population: Annotated[float | PathLike | None, _again("Your own population.", "N|FILE", str)] = None


@dataclass(frozen=True)
class _Repeating:
    folder: Annotated[PathLike, Option("The folder of a saved run. It is left as it is.", metavar="DIR", typed=Path)]
    out: Annotated[PathLike, Option("The new run's folder.", OUTPUT, "DIR", Path)]
    _: KW_ONLY
    data: Annotated[
        Sources,
        Option(
            "Another edition: a file or folder, as for `run`; repeat it for more. Default: the targets that the run "
            "has stored.",
            WHAT,
            "PATH|bundled|fetched",
            list[str],
        ),
    ] = None


@dataclass(frozen=True)
class RerunOptions(_Writing, _Computing, GivenAgain, _Repeating):
    pass


@dataclass(frozen=True)
class CostsOptions:
    folder: Annotated[Path, Option("The folder of a saved run.", metavar="DIR", typed=Path)]
    _: KW_ONLY
    data: Annotated[Sources, _CONTEXT] = None


@dataclass(frozen=True)
class CompareOptions:
    folder: Annotated[Path, Option("The folder of a saved run.", metavar="DIR", typed=Path)]
    _: KW_ONLY
    scenarios: Annotated[
        Sequence[Any] | None,
        Option(
            "An option: one of the run's, a bundled one or a file; repeat it for more, and join two with +. Default: "
            "the run's interventions, or else the bundled ones.",
            VALUING,
            "NAME|FILE",
            list[str],
            "--scenario",
        ),
    ] = None
    costs: Annotated[Path | None, Option("Unit costs, as `ask costs` prints them.", VALUING, "FILE", Path)] = None
    threshold: Annotated[
        float | None, Option("What a DALY averted is worth. Default: an estimate.", VALUING, "N", float)
    ] = None
    discount: Annotated[float | None, Option("A year, of money and health. Default: 3.", VALUING, "PERCENT", float)] = (
        None
    )
    after_tb: Annotated[
        bool | None,
        Option("Count survivors' ill health and early deaths.", VALUING, None, bool | None, "--after-tb/--no-after-tb"),
    ] = None
    horizon: Annotated[int | None, Option("The last that is paid for. Default: the run's.", VALUING, "YEAR", int)] = (
        None
    )
    gains_until: Annotated[
        int | None, Option("The last in which gains count. Default: 50 after the horizon.", VALUING, "YEAR", int)
    ] = None
    discount_year: Annotated[
        int | None, Option("To which all is discounted. Default: the first after the data.", VALUING, "YEAR", int)
    ] = None
    exchange_rate: Annotated[float | None, Option("One US$, in the currency of --costs.", VALUING, "N", float)] = None
    income: Annotated[
        float | None, Option("GDP a person in US$, for prices. Default: the World Bank's.", VALUING, "N", float)
    ] = None
    data: Annotated[Sources, _CONTEXT] = None


@dataclass(frozen=True, kw_only=True)
class BudgetOptions(CompareOptions):
    budgets: Annotated[
        Sequence[float] | None,
        Option(
            "For the net cost up to the horizon; repeat it for more. Default: six.",
            VALUING,
            "N",
            list[float],
            "--budget",
        ),
    ] = None
    aim: Annotated[str, Option("What is to be averted.", VALUING, "dalys|deaths")] = "dalys"


@dataclass(frozen=True, kw_only=True)
class ValueOptions(CompareOptions):
    plot: Annotated[Path | None, Option("Draw the plane and the acceptability curves.", OUTPUT, "FILE.png", Path)] = (
        None
    )


@dataclass(frozen=True, kw_only=True)
class BriefOptions(_Writing, BudgetOptions):
    pass


@dataclass(frozen=True)
class ReproduceOptions(_Writing, _Computing, Settings, Files):
    study: Annotated[str, Option("The first author's name, in lower case.", metavar="STUDY")]
    out: Annotated[PathLike | None, Option("Default: runs/STUDY.", OUTPUT, "DIR", Path)] = None


@runtime_checkable
class DaskCluster(Protocol):
    """One of Dask's cluster objects, such as a `SLURMCluster`. It brings its own keys."""

    @property
    def scheduler_address(self) -> str: ...


@dataclass(frozen=True, kw_only=True)
class ClusterOptions(_Writing, _Computing, Settings, DataOptions):
    scheduler: Annotated[
        str | DaskCluster | None, Option("Of a Dask cluster with keys. Default: this machine.", HOW, "ADDRESS")
    ] = None
    insecure: Annotated[
        bool,
        Option("Use a cluster without keys: whoever can reach it can read the data and run code.", HOW, typed=bool),
    ] = False
    timeout: Annotated[float, Option("Minutes for each job.", HOW, "MINUTES", float)] = TIMEOUT


@dataclass(frozen=True)
class BatchOptions(_Projecting, ClusterOptions):
    countries: Annotated[str | Sequence[str], _COUNTRIES] = ()
    out: Annotated[PathLike, _RESULTS] = "runs/batch"
    _: KW_ONLY
    group: Annotated[str | None, _GROUP] = None


@dataclass(frozen=True)
class CalibrationOptions(ClusterOptions):
    country: Annotated[str, Option("Whose targets give the simulations their shape.", metavar="[COUNTRY]")] = "India"
    out: Annotated[PathLike, _RESULTS] = "runs/calibration"
    _: KW_ONLY
    replications: Annotated[int, Option("Truths that are drawn and fitted.", WHAT, "N", int)] = 100
    noise: Annotated[
        float, Option("Simulate errors this many times too large, to see it fail.", WHAT, "FACTOR", float)
    ] = 1.0
    scenario: Annotated[Any, Option("For the excess. Default: severe.", WHAT, "NAME|FILE")] = None


@dataclass(frozen=True)
class HindcastOptions(ClusterOptions):
    countries: Annotated[str | Sequence[str], _COUNTRIES] = ()
    out: Annotated[PathLike, _RESULTS] = "runs/hindcast"
    _: KW_ONLY
    group: Annotated[str | None, _GROUP] = None
    until: Annotated[
        Any, Option("The last year to fit. Repeatable. Default: 2009 and 2014.", WHAT, "YEAR", list[int])
    ] = None
    ahead: Annotated[int, Option("How far to forecast.", WHAT, "YEARS", int)] = AHEAD
    against: Annotated[
        Sources, Option("A later edition than --data. Only its notifications are forecast.", WHAT, "PATH", list[str])
    ] = None


@dataclass(frozen=True)
class SurveysOptions(ClusterOptions):
    countries: Annotated[str | Sequence[str], _COUNTRIES] = ()
    out: Annotated[PathLike, _RESULTS] = "runs/surveys"
