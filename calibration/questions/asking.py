"""`Questions`: what can be asked of one scenario."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tbcalib.arrays import Array, ratio, summary
from tbcalib.data.dates import describe, read_period, to_time, to_years
from tbcalib.errors import InputError
from tbcalib.limits import ANSWERS
from tbcalib.outcome import Contrast
from tbcalib.posterior import Posterior
from tbcalib.problem import LAST_YEAR
from tbcalib.progress import Progress
from tbcalib.projection.project import project
from tbcalib.questions import milestones, sweep
from tbcalib.questions.catch_up import FACTORS, check_is_rate, factor_needed
from tbcalib.questions.drivers import variance_shares
from tbcalib.questions.peak import peak
from tbcalib.questions.plots import plot_answer, plot_excess
from tbcalib.questions.tables import excess_summary
from tbcalib.questions.uncertain import uncertain_inputs
from tbcalib.scenarios.change import Change
from tbcalib.scenarios.checks import MONTHLY_FROM, check_scenarios, horizon_for, past_horizon
from tbcalib.scenarios.effect import Effect
from tbcalib.scenarios.scenario import Scenario
from tbcalib.text import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LIGHT_DRAWS = 250
"""For questions that take many projections."""
CATCH_UP_LEVER = "case_finding"
DURATIONS = ("6 months", "1 year", "2 years", "4 years")


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | int | float) else list(given)


class Questions:
    """Made by `Fit.ask`. Each answer is a table of medians with equal-tailed 95% intervals.

    An infinite figure means "not by the horizon" or "not at any size tried". Questions that take many projections
    use 250 of the draws.
    """

    def __init__(self, scenario: Scenario | None, horizon: int, posterior: Posterior, progress: Progress) -> None:
        scenarios = [scenario] if scenario else []
        check_scenarios(posterior.problem, scenarios, horizon)
        progress.say_once(*past_horizon(scenarios, horizon))
        self._chosen = scenario
        self._end = horizon_for(scenarios, horizon) + 1
        self._full = posterior
        self._light = posterior.take(LIGHT_DRAWS)
        self._problem = posterior.problem
        self._progress = progress

    def _in_full(self, scenario: Scenario | None, end: int, since: float = MONTHLY_FROM) -> Contrast:
        return project(self._full, scenario, end, since=min(since, MONTHLY_FROM), progress=self._progress)

    def _lightly(self, scenario: Scenario, end: int, changes: Sequence[Change] | None = None) -> Contrast:
        return project(self._light, scenario, end, since=min(self._window[0], MONTHLY_FROM), changes=changes)

    @cached_property
    def _changes(self) -> list[Change]:
        return list(self._light.actions(self.scenario).changes)

    @property
    def scenario(self) -> Scenario:
        if self._chosen is None:
            raise InputError("The baseline has no excess. Name a scenario, as in --scenario severe.")
        return self._chosen

    @cached_property
    def contrast(self) -> Contrast:
        """The draws behind the answers, with the scenario and without it."""
        return self._in_full(self.scenario, self._end, self.scenario.years[0])

    @property
    def _window(self) -> tuple[int, int]:
        return self.scenario.years[0], self.scenario.years[1] + 1

    @property
    def _window_end(self) -> int:
        return max(self._window[1], MONTHLY_FROM + 1)

    def _table(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame([{"scenario": self.scenario.name} | row for row in rows]).assign(
            future=self._problem.future.name
        )

    def _known(self, name: str, *, count: bool) -> str:
        names = [key for output in self._problem.system.outputs if (key := output.count if count else output.name)]
        if name not in names:
            raise InputError(
                f'There is no indicator "{name}" here.{suggestion(name, names)} Give one of {", ".join(names)}.'
            )
        return name

    def plot(self, answer: pd.DataFrame | None = None) -> "Figure":
        """The excess as it adds up month by month; or an `answer`, such as that of `levers` or `drivers`."""
        return plot_excess(self.contrast, self.scenario.years[0]) if answer is None else plot_answer(answer)

    def excess(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Each count's excess from one date to another, both included: by default over the scenario's window."""
        first = self._window[0] if start is None else to_time(start)
        last = self._window[1] if end is None else read_period(end).end
        if not self._full.first_year <= first < last <= LAST_YEAR + 1:
            raise InputError(
                f"The window runs from {describe(first)} up to {describe(last)}. "
                f"Give a start before the end, both from {self._full.first_year} to {LAST_YEAR}."
            )
        contrast = self._in_full(self.scenario, max(self._end, math.ceil(last)), first)
        labels = {"start": describe(first), "end": describe(last - 1 / 400), "compared_with": contrast.reference}
        totals = {c: [x.total(c, first, last) for x in (contrast.changed, contrast.usual)] for c in contrast.counts}
        return self._table([{"indicator": count} | labels | excess_summary(*pair) for count, pair in totals.items()])

    def recovery(self, threshold: float = milestones.THRESHOLD) -> pd.DataFrame:
        """The year from which each count stays within `threshold` percent of its usual course, and the months in
        which it is more than that above."""
        if not 0 < threshold < math.inf:
            raise InputError(f"The threshold is {threshold}. Give a percentage above 0, such as 1.")
        return self._table(milestones.recovery(self.contrast, self.scenario.first_year, threshold))

    def milestones(self) -> pd.DataFrame:
        """The falls in incidence and deaths since 2015, and the probability that they meet End TB's milestones."""
        if not self._problem.end_tb:
            raise InputError("End TB's milestones do not apply to this model. Look at estimates.csv for its course.")
        contrast = self._in_full(self._chosen, self._end)
        rows = milestones.milestones(contrast.name, contrast.changed.yearly)
        return pd.DataFrame(rows, columns=milestones.MILESTONE_COLUMNS).assign(future=self._problem.future.name)

    def peak(self, indicator: str = "undetected") -> pd.DataFrame:
        """An indicator's greatest excess in any month, and when it comes. If it never rises, that says "No excess"."""
        return self._table([peak(self.contrast, self._known(indicator, count=False))])

    def _with(self, campaign: Change | None = None) -> Contrast:
        return self._lightly(self.scenario, self._end, [*self._changes, *([campaign] if campaign else [])])

    def _campaign(self, lever: str, start: Any, duration: Any) -> Change:
        """Of size 1. By default it begins when the scenario's changes are over."""
        if start is None:
            begins = max((change.restored for change in self._changes), default=self._problem.fitted_until)
            if math.isinf(begins):
                raise InputError(f'Scenario "{self.scenario.name}" never ends. Say when the catch-up begins: --start.')
            start = describe(begins)
        campaign = Scenario(name="catch-up", start=start, hold=duration, effects=[Effect(lever=lever, scale=1)])
        check_scenarios(self._problem, [campaign], self._end - 1)
        (change,) = self._light.actions(campaign).changes
        if next(item.domain for item in self._problem.system.levers if item.name == lever) == "probability":
            raise InputError(
                f'"{lever}" is a probability, which cannot be scaled far. Use a rate, as {CATCH_UP_LEVER}.'
            )
        if change.ends > self._end:
            raise InputError(f"The catch-up would run past {self._end - 1}. Shorten it, or give a later --horizon.")
        return change

    def catch_up(
        self, count: str = "deaths", *, start: Any = None, durations: Any = DURATIONS, lever: str = CATCH_UP_LEVER
    ) -> pd.DataFrame:
        """For each duration, the factor by which `lever` must rise to cancel the excess by the horizon."""
        self._known(count, count=True)
        durations = _listed(durations)
        ANSWERS.check(len(durations), "--duration")
        campaigns = {duration: self._campaign(lever, start, duration) for duration in durations}

        def excess(campaign: Change | None, factor: float = 1) -> Array:
            return self._with(campaign and campaign.sized(factor)).excess(count, self._full.first_year, self._end)

        unaided = excess(None)
        rows = []
        for duration, campaign in campaigns.items():
            with self._progress.stage(f"Trying catch-ups of {duration}"):
                factors = factor_needed(partial(excess, campaign), unaided)
            labels = {"indicator": count, "cancelled_by": self._end - 1, "lever": lever}
            labels |= {"start": describe(campaign.begins), "months": 12 * to_years(duration)}
            rows.append(labels | summary(factors, "factor_") | milestones.probability(np.isfinite(factors)))
        return self._table(rows)

    def reach(
        self,
        target: float,
        *,
        indicator: str = "notifications",
        start: Any = None,
        duration: Any = "2 months",
        lever: str = CATCH_UP_LEVER,
    ) -> pd.DataFrame:
        """The factor on `lever` that brings an indicator up to `target`, at its yearly rate, for `duration`; and
        the excess that is then left in the scenario's window. A draw that cannot reach it takes the largest factor.

        For a count, such as "notified", the target is in people a year."""
        if not 0 < target < math.inf:
            raise InputError(f"The target is {target}. Give a yearly rate per 100,000: 17 a month is 204.")
        campaign = self._campaign(lever, start, duration)
        unaided = self._with()
        is_count = indicator in unaided.counts
        if not is_count:
            check_is_rate(target, self._known(indicator, count=False), unaided.changed, campaign)

        def shortfall(contrast: Contrast) -> Array:
            span = campaign.begins, campaign.ends
            if is_count:
                return target - contrast.changed.total(indicator, *span) / (campaign.ends - campaign.begins)
            return target - contrast.changed.over(indicator, *span)

        with self._progress.stage("Trying catch-ups"):
            factors = factor_needed(lambda factor: shortfall(self._with(campaign.sized(factor))), shortfall(unaided))
        aided = self._with(campaign.sized(np.minimum(factors, FACTORS[-1])))
        size = summary(factors, "factor_") | milestones.probability(np.isfinite(factors))
        rows = []
        for count in aided.counts:
            left = aided.excess(count, *self._window)
            before = unaided.excess(count, *self._window)
            labels = {"indicator": count, "start": describe(campaign.begins), "months": 12 * to_years(duration)}
            rows.append(labels | size | summary(left) | summary(100 * ratio(before - left, before), "percent_averted_"))
        return self._table(rows)

    def levers(self, count: str = "deaths") -> pd.DataFrame:
        """Each lever's harm in the scenario's window: what would be averted were it spared, and what it does alone.

        `probability` is that sparing it averts most. Levers reinforce each other, so neither column adds up.
        """
        self._known(count, count=True)
        names = list(dict.fromkeys(change.lever for change in self._changes))
        if not names:
            raise InputError(f'Scenario "{self.scenario.name}" moves no levers. Name one that does, as severe.')

        def excess(levers: Sequence[str]) -> Array:
            changes = [change for change in self._changes if change.lever in levers]
            return self._lightly(self.scenario, self._window_end, changes).excess(count, *self._window)

        with self._progress.stage("Trying each lever"):
            averted = excess(names) - np.array([excess([other for other in names if other != name]) for name in names])
            alone = [excess([name]) for name in names]
        rows = [
            {"indicator": count, "lever": name}
            | summary(averted[k], "averted_")
            | summary(alone[k], "alone_")
            | milestones.probability(averted.argmax(axis=0) == k)
            for k, name in enumerate(names)
        ]
        return self._table(sorted(rows, key=lambda row: -row["averted_median"]))

    def drivers(self, count: str = "deaths") -> pd.DataFrame:
        """The share of the excess's variance that goes with each parameter, and with each size that is a range."""
        excess = self.contrast.excess(self._known(count, count=True), *self._window)
        if not np.ptp(excess):
            raise InputError(f'"{self.scenario.name}" has the same excess in every draw: nothing drives its spread.')
        inputs = {name: draws for name, (draws, _) in uncertain_inputs(self._full, self.scenario).items()}
        found = variance_shares(inputs, excess, self._full.seed)
        ranked = sorted(found, key=lambda name: -found[name]["share"])
        return self._table([{"indicator": count, "parameter": name} | found[name] for name in ranked])

    def draws_of(self, other: Scenario) -> Contrast:
        """Another scenario on the draws that sweeps use, up to the end of this one's window."""
        return self._lightly(other, self._window_end)

    def sweep_draws(self, holds: Any, restores: Any) -> dict[sweep.Months, Contrast]:
        """The scenario for each number of months of `hold` and of `restore`."""
        grid = sweep.variants(self.scenario, _listed(holds), _listed(restores))
        with self._progress.stage(f"Sweeping {self.scenario.name}"):
            return {months: self.draws_of(variant) for months, variant in grid.items()}

    def sweep(self, holds: Any = (2, 3, 4, 6), restores: Any = (2, 6, 10)) -> pd.DataFrame:
        """The excess in the scenario's window for each pair of durations, in months; then the excess a month."""
        contrasts = self.sweep_draws(holds, restores)
        rows = []
        for count in next(iter(contrasts.values())).counts:
            found = {months: contrast.excess(count, *self._window) for months, contrast in contrasts.items()}
            rows += [{"indicator": count} | row for row in sweep.sweep_rows(found)]
        return self._table(rows)
