"""`Fit`: a sampled posterior, and the names of all that can be done with it. It only delegates."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tbcalib.catalogue.scenarios import usual_options
from tbcalib.compat import inference_data
from tbcalib.inference import schema
from tbcalib.inference.verdict import Diagnostics
from tbcalib.notes import Note
from tbcalib.options.sampling import Settings
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.questions.asking import Questions
from tbcalib.questions.decision.comparison import Comparison
from tbcalib.questions.preview import Preview
from tbcalib.questions.projected import Projection
from tbcalib.report import files, screen
from tbcalib.resources import choose_cores, user_path
from tbcalib.runs import asking, sampling, saving
from tbcalib.runs.run import Run
from tbcalib.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """Made by `tbcalib.fit` and `tbcalib.load`. It remembers its scenarios, for `save` and `report`.

    Examples
    --------
    >>> fit = tbcalib.fit("India")
    >>> fit.converged, fit.table, fit.reality
    >>> fit.project("severe").impact
    >>> fit.save("runs/india")
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @classmethod
    def sample(cls, problem: Problem, settings: Settings, cores: int | None, progress: Progress) -> "Fit":
        return cls(sampling.sampled(problem, settings, choose_cores(cores), progress))

    def __repr__(self) -> str:
        return screen.in_a_line(self._run.record)

    def _repr_html_(self) -> str:
        return screen.in_html(self._run)

    def plot(self) -> "Figure":
        """Each fitted indicator by year, with its 95% interval, beside its targets."""
        from tbcalib.report.fit_plot import plot_fit

        return plot_fit(self._run)

    @property
    def idata(self) -> Any:
        """The draws, for ArviZ: an `InferenceData` under ArviZ 0, a `DataTree` under ArviZ 1."""
        return self._run.record.idata

    @property
    def idata_joint(self) -> Any:
        """`idata` with the joint likelihood as its `log_likelihood`, for ArviZ's prior sensitivity."""
        return schema.with_joint_likelihood(self.idata)

    @property
    def idata_left_out(self) -> Any:
        """`idata` with each target predicted given all the others, for ArviZ's LOO-PIT and other left-out checks."""
        return schema.with_left_out(self.problem, self.idata, self.settings.seed)

    @property
    def problem(self) -> Problem:
        """The place, the equations (`problem.system`), the priors and the targets."""
        return self._run.record.problem

    @property
    def settings(self) -> Settings:
        """How it was sampled."""
        return self._run.record.settings

    @property
    def diagnostics(self) -> Diagnostics:
        """The checks and their verdict: the contents of diagnostics.json."""
        return self._run.record.diagnostics

    @property
    def converged(self) -> bool:
        """Whether it passed all its checks. If not, quote nothing from it."""
        return self.diagnostics.converged

    @property
    def warnings(self) -> list[Note]:
        """All that should be known before a figure is quoted: failed checks, missed targets and evidence, cautions.
        Each is a string, and also has a `level`, a `code` and a `subject`."""
        return screen.warnings_of(self._run)

    @property
    def horizon(self) -> int:
        """The last year of its tables. A scenario whose window ends later goes on to there."""
        return self._run.record.horizon

    @property
    def interventions(self) -> list[Scenario]:
        """The bundled interventions that its model can take."""
        return usual_options(self.problem)[0]

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenarios projected so far."""
        return self._run.record.scenarios

    @cached_property
    def model(self) -> Any:
        """Its priors and targets as a `pm.Model`, to inspect or to extend. It is as `tbcalib.model` gives it."""
        return self._new_model()

    def _new_model(self) -> Any:
        from tbcalib.inference.bridge.model import natural_model

        return natural_model(sampling.origin_of(self._run.record))

    def with_posterior(self, idata: Any) -> "Fit":
        """Another run, from draws of `model` that you sampled yourself, as after adding evidence to it.

        Parameters
        ----------
        idata
            As in `tbcalib.from_draws`.

        Returns
        -------
        Fit
            With a verdict on these draws, and no scenarios yet. It projects, answers, reports and saves as any other.

        Examples
        --------
        >>> with fit.model as model:
        ...     pm.Normal("study", mu=model["care_seeking_rate"], sigma=0.5, observed=2)
        ...     extended = fit.with_posterior(pm.sample())
        """
        return Fit(sampling.adopted(self.model, idata, self._run.cores, self._run.progress, self._new_model))

    @property
    def table(self) -> pd.DataFrame:
        """Each yearly target beside its fitted value: the contents of fit.csv."""
        return self._run.table("fit")

    @property
    def parameters(self) -> pd.DataFrame:
        """Every parameter by name: its prior and source beside its posterior, with R-hat and effective sample sizes."""
        from tbcalib.report.parameters import parameter_table

        return parameter_table(self._run.record)

    @property
    def monthly_table(self) -> pd.DataFrame | None:
        """The same for months and quarters, if any were fitted: the contents of fit_monthly.csv."""
        return self._run.table("fit_monthly")

    @property
    def reality(self) -> pd.DataFrame:
        """The fit beside the figures that it was not fitted to: the contents of reality.csv."""
        return self._run.table("reality")

    @property
    def today(self) -> pd.DataFrame:
        """Who is missed, the trend since 2015, and the disruptions' depth: the contents of today.csv."""
        return self._run.table("today")

    @property
    def estimates(self) -> pd.DataFrame:
        """Every indicator by year, for the baseline and the scenarios so far: the contents of estimates.csv."""
        return self._run.table("estimates")

    @property
    def predictions(self) -> Any:
        """The draws behind `estimates`, as ArviZ's group `predictions`: the contents of predictions.nc."""
        return inference_data({"predictions": self._run.predictions})

    @property
    def impact(self) -> pd.DataFrame:
        """The excess under each scenario so far: the contents of impact.csv."""
        return self._run.table("impact")

    @property
    def attributable(self) -> pd.DataFrame | None:
        """The fraction due to each cause projected so far, if the model has such: the contents of attributable.csv."""
        return self._run.table("attributable")

    @property
    def forecast(self) -> pd.DataFrame | None:
        """What will be published in the coming years, if series were fitted: the contents of forecast.csv."""
        return self._run.table("forecast")

    def with_future(self, future: str) -> "Fit":
        """Another run with the same posterior and scenarios, under "forecast", "held" or "drift". Nothing is fitted."""
        return Fit(self._run.with_future(future))

    def with_data(self, data: str | Path | Sequence[str | Path]) -> "Fit":
        """The same run, with today's coverage, funding, prices and ages from more files, or from those "fetched".

        Nothing is fitted. Its results are computed again when they are next needed.
        """
        return Fit(self._run.with_data([data] if isinstance(data, str | Path) else data))

    def project(self, *scenarios: Any, horizon: int | None = None) -> Projection:
        """Push the posterior through scenarios: this run's or bundled ones by name, TOML files or `Scenario` objects.

        With none, the model's own, or the lockdowns if it has their levers. `horizon` is the last year (2035).
        """
        self._run, projection = asking.projected(self._run, scenarios, horizon)
        return projection

    def ask(self, scenario: Any = None, *, horizon: int | None = None) -> Questions:
        """Questions about a scenario: anything that `project` takes, or `baseline`.

        By default `observed` if the run has it, else `baseline`. The run does not remember the answers.
        """
        return asking.questions(self._run, scenario, horizon)

    def preview(self, scenario: Any, *, quick: bool = False) -> Preview:
        """A scenario's incidence, deaths, DALYs and cost, by year and in all. The run does not remember it.

        Parameters
        ----------
        scenario
            Anything that `project` takes. The figures are those of `project` and of `compare`.
        quick
            Use 64 draws and an unchecked solver. After the first call that takes hundredths of a second.

        Returns
        -------
        Preview

        Examples
        --------
        >>> fit.preview("vaccine", quick=True).totals
        """
        return asking.previewed(self._run, scenario, quick=quick)

    @property
    def costs(self) -> pd.DataFrame:
        """The unit costs that `compare` uses, as a table to edit and give back."""
        return asking.unit_costs(self._run)

    def compare(
        self,
        *scenarios: Any,
        costs: str | Path | None = None,
        threshold: float | None = None,
        discount: float | None = None,
        after_tb: bool | None = None,
        horizon: int | None = None,
        gains_until: int | None = None,
        discount_year: int | None = None,
        exchange_rate: float | None = None,
        income: float | None = None,
    ) -> Comparison:
        """Set scenarios side by side as options: their value, the best use of a budget, and what is worth finding out.

        Parameters
        ----------
        scenarios
            Anything that `project` takes. Default: the run's interventions, or else the bundled ones.
        costs
            A table of unit costs, such as an edited `costs`. Default: the place's own, as far as they are known.
        threshold
            What a DALY averted is worth, in the costs' currency. Default: an estimate for the place, if there is one.
        discount
            Percent a year, of money and of health. Default: 3.
        after_tb
            Whether DALYs include the ill health and early deaths of survivors. Default: no.
        horizon
            The last year that is paid for. Default: the run's. A run with a brief has its terms as the defaults.
        gains_until
            The last year in which gains count. Default: 50 years after the horizon, by when they have faded.
        discount_year
            To which money and health are discounted. Default: the first that is not fitted whole.
        exchange_rate
            What one US$ is in the costs' currency. With it, all that is known in US$ is converted.
        income
            The place's GDP a person in US$, from which prices and a threshold are estimated.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> fit.compare("screening", "vaccine", horizon=2050).value()
        """
        return asking.compared(
            self._run,
            scenarios,
            horizon,
            costs,
            threshold=threshold,
            discount=discount,
            after_tb=after_tb,
            gains_until=gains_until,
            discount_year=discount_year,
            exchange_rate=exchange_rate,
            income=income,
        )

    def brief(self, comparison: Comparison, budgets: float | Sequence[float] | None = None, aim: str = "dalys") -> None:
        """Add one of this run's comparisons to it, with its scenarios and its terms. `save` then writes two pages for a
        decision maker and a workbook, and the report has it too. `budgets` and `aim` are as in `Comparison.budget`.

        Examples
        --------
        >>> fit.brief(fit.compare("screening", "vaccine", threshold=500))
        >>> fit.save("runs/india")
        """
        self._run = self._run.with_brief(comparison, budgets, aim)

    def report(self, path: str | Path) -> Path:
        """Write the report, one self-contained HTML page, to a file, or to report.html in a folder.

        If that is the run's own report, the run is saved with it, so that the page and the tables agree.
        """
        self._run, page = files.write_report(self._run, user_path(path))
        return page

    def appendix(self, path: str | Path, *, force: bool = False) -> Path:
        """Write a methods appendix in a folder, as LaTeX and Markdown. Only `force` replaces a file of yours."""
        from tbcalib.report.appendix import write_appendix

        return write_appendix(self._run, user_path(path), force=force)

    def save(self, path: str | Path, *, force: bool = False, report: bool = True) -> Path:
        """Write the run's folder. Another run in it is replaced only with `force`; other files are left alone.

        What another command has added to this run meanwhile is kept, and so is a file that you edited. If the folder
        cannot be written it stays as it was, and the error says where the fit is kept instead.
        """
        folder = user_path(path)
        self._run = saving.save(self._run, folder, partial(files.pages, report=report), force=force)
        return folder
