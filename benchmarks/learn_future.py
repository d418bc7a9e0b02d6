"""Learn priors/future.toml: python benchmarks/learn_future.py --data WHO_FOLDER --data SURVEYS_FOLDER.

Countries that have much TB, but are not among the 30 on which hindcasts judge the result, are fitted up to 2009 and
2014. The design is then the one whose forecasts of their next ten years have the best weighted interval score.
To make that search cheap, each forecast's logarithm is taken as linear in the design's numbers.
It can be stopped and resumed, and prints the file's contents.
"""

import argparse
import zlib
from collections.abc import Callable, Container, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import tbcalib
from tbcalib.data.who.files import Collection
from tbcalib.data.who.groups import HIGH_BURDEN
from tbcalib.inference.results import coefficient_draws
from tbcalib.models import System
from tbcalib.models.future import FORECAST, Gap
from tbcalib.problem import Problem
from tbcalib.scenarios.forecast import expected_gap, forecast_series, usual_surprise
from tbcalib.setup.evidence import who_files
from tbcalib.setup.future import learned, with_future
from tbcalib.solvers.course import Course, make_engine
from tbcalib.solvers.lowering import tally_index
from tbcalib.solvers.task import Array
from tbcalib.validation import scoring
from tbcalib.validation.hindcast import AHEAD, ORIGINS, later_figures, with_rivals
from tbcalib.validation.rivals import COLUMNS, LEVELS, Pool, pools, with_much_tb

TRENDS = ("transmission", "care_seeking", "reporting", "fatality", "hiv_fatality", "hiv_hazard")
TRIED = {"carry": 0.5, "change": -0.02, "step": 0.05, "slope": 0.02}
"""The size at which the response to each number of a rule is measured."""
TERMS = [(trend, name) for trend in TRENDS for name in TRIED]
GAP = {"keep": 1.0, "carry": 1.0, "noise": 0.02, "scatter": 1.0}
NUMBERS = [*TERMS, *((indicator, name) for indicator in COLUMNS for name in GAP)]
LIMITS = {"carry": (0, 1), "keep": (0, 1), "change": (-np.inf, np.inf)}
DRAWS, REUSED, FOLDS = 80, 5, 3
DESIGNS = {
    "shocks alone": [key for key in NUMBERS if key[1] not in ("carry", "change")],
    "with trends carried on": [key for key in NUMBERS if key[1] != "change"],
    "with an expected change too": NUMBERS,
}
"""The numbers that each candidate may use."""
TAILS = (4.0, 10.0)


def _logs(problem: Problem, draws: Array) -> Callable[[dict[str, Any]], Array]:
    """For a design's trends: the logarithm of each indicator in each year from 2000, for each draw."""
    engine, system, since = make_engine(problem.system), problem.system, problem.future.since
    past = Course(system, engine, np.array([system.start, *range(2000, int(since) + 1)], dtype=float))
    solved, rng = [past.solve(draw) for draw in draws], np.random.default_rng(0)
    above, below = np.array([tally_index(system, name) for name in COLUMNS]).T

    def logs(trends: dict[str, Any]) -> Array:
        design = learned() | {"trend": {name: {} for name in TRENDS} | trends}
        later: System = with_future(problem, FORECAST, design).future.applied(system)
        shocks = rng.standard_normal((len(draws) // 2, len(later.coefficients) - draws.shape[1]))
        course, both = Course(later, engine, since + np.arange(AHEAD + 1.0)), np.hstack([draws, [*shocks, *-shocks]])
        added = [
            [*own.added[1:], *course.solve(draw, own.states[-1]).added] for own, draw in zip(solved, both, strict=True)
        ]
        return np.asarray(np.log(1e5 * np.take(added, above, -1) / np.take(added, below, -1)))

    return logs


@cache
def _published(data: tuple[Path, ...]) -> tuple[Collection, dict[str, Pool]]:
    if (who := who_files(data)[0]) is None:
        raise SystemExit("--data has none of WHO's files.")
    return who, pools(who)


def respond(data: tuple[Path, ...], out: Path, iso3: str, origin: int) -> None:
    """Fit one country, and keep its held forecast with the response to each of `TERMS`, a row for each later figure."""
    path, (who, rivals) = out / f"{iso3}-{origin}.npz", _published(data)
    if path.exists():
        return
    try:
        fit = tbcalib.fit(iso3, data=data, until=origin, quick=True, projection_draws=DRAWS, cores=1, progress=False)
        table = pd.DataFrame(with_rivals(fit.problem, later_figures(fit.problem, who, AHEAD), rivals))
        logs = _logs(fit.problem, coefficient_draws(fit.problem, fit.idata, DRAWS))
        held, present = logs({}), {p.name.removesuffix("_trend") for p in fit.problem.system.parameters}
        moved = np.array([(logs({t: {n: TRIED[n]}}) - held) / TRIED[n] if t in present else 0 * held for t, n in TERMS])
    except (tbcalib.InputError, tbcalib.SolverError) as error:
        print(f"# {iso3}, {origin}, is left out: {error}", flush=True)
        return
    series, memory, parts = forecast_series(fit.problem), learned()["memory"], []
    for row in table.itertuples():
        known, k, year = series[row.indicator], list(COLUMNS).index(row.indicator), row.year - 2000
        model, ahead = np.exp(held[:, np.array(list(known)) - 2000, k]), np.array([row.years_ahead])
        line, kept, carried = (expected_gap(known, model, ahead, Gap(*x), memory)[:, 0] for x in np.eye(3)[:, 1:])
        parts.append([held[:, year, k] + line, kept - line, carried - line, *moved[:, :, year, k]])
    table["surprise"] = [usual_surprise(series[name]) for name in table.indicator]
    table.to_csv(path.with_suffix(".csv"), index=False)
    np.savez(path, parts=parts)


class Cases:
    """Forecasts as linear functions of `NUMBERS`, with shocks of `tails` degrees of freedom."""

    def __init__(self, paths: Sequence[Path], tails: float) -> None:
        self.table = table = pd.concat([pd.read_csv(path.with_suffix(".csv")) for path in paths], ignore_index=True)
        parts, self.values = np.concatenate([np.load(path)["parts"] for path in paths]), np.log(table.value.to_numpy())
        rng, count = np.random.default_rng(0), REUSED * DRAWS
        even, parts = (np.arange(count) + 0.5) / count, np.tile(parts.astype(np.float32), REUSED)
        shock, error = (np.sqrt(tails / rng.permutation(stats.chi2.ppf(even, tails))) for _ in range(2))
        for k in (3 + k for k, (_, name) in enumerate(TERMS) if name in ("step", "slope")):
            parts[:, k] = shock * parts[:, k, rng.permutation(count)]  # Each draw meets other draws' shocks.
        sizes = np.ones(len(table)), table.surprise.to_numpy()
        errors = np.stack([np.outer(own, error * rng.permutation(stats.norm.ppf(even))) for own in sizes], axis=1)
        self._held = parts[:, 0]
        self._parts = np.concatenate([parts[:, 3:], parts[:, 1:3], errors], axis=1, dtype=np.float32)
        gaps = (
            len(TERMS) + len(GAP) * table.indicator.map(list(COLUMNS).index).to_numpy()[:, None] + np.arange(len(GAP))
        )
        self._places = np.hstack([np.tile(np.arange(len(TERMS)), (len(table), 1)), gaps])
        self._ranks = np.round(LEVELS * count - 0.5).astype(int)

    def quantiles(self, numbers: Array) -> tuple[Array, Array]:
        """And the draw at which each is found."""
        drawn = self._held + (numbers[self._places][:, None].astype(np.float32) @ self._parts)[:, 0]
        order = np.argsort(drawn, axis=1)[:, self._ranks]
        return np.take_along_axis(drawn, order, 1), order

    def score(self, numbers: Array) -> tuple[float, Array]:
        """And its gradient."""
        quantiles, order = self.quantiles(numbers)
        pull = 2 * ((quantiles > self.values[:, None]) - LEVELS) / quantiles.size
        each = (np.take_along_axis(self._parts, order[:, None], 2) * pull[:, None]).sum(axis=2)
        mean = float(scoring.interval_score(self.values, quantiles).mean())
        return mean, np.bincount(self._places.ravel(), each.ravel(), len(numbers))

    def best(self, free: Container[tuple[str, str]] = NUMBERS) -> Array:
        """The numbers that are not `free` are zero."""
        scale = np.array([abs((TRIED | GAP)[name]) for _, name in NUMBERS])
        limits = (
            np.array([LIMITS.get(key[1], (0, np.inf)) if key in free else (0, 0) for key in NUMBERS]) / scale[:, None]
        )

        def scaled(x: Array) -> tuple[float, Array]:
            score, gradient = self.score(x * scale)
            return 100 * score, 100 * gradient * scale

        start = np.clip([0 if name == "change" else 0.5 for _, name in NUMBERS], *limits.T)
        return np.asarray(optimize.minimize(scaled, start, jac=True, bounds=limits, options={"maxfun": 80}).x * scale)

    def forecast(self, numbers: Array) -> pd.DataFrame:
        """As a hindcast's predictions."""
        return self.table.assign(**dict(zip(scoring.columns_of(), np.exp(self.quantiles(numbers)[0]).T, strict=True)))


def cross_validated(paths: Sequence[Path], free: Container[tuple[str, str]], tails: float) -> pd.DataFrame:
    """The scores of each country's forecasts, by the numbers that are best for the countries of the other folds."""
    fold, found = {path: zlib.crc32(path.name[:3].encode()) % FOLDS for path in paths}, []
    for k in {*fold.values()}:
        numbers = Cases([path for path in paths if fold[path] != k], tails).best(free)
        found.append(Cases([path for path in paths if fold[path] == k], tails).forecast(numbers))
    return scoring.scores(pd.concat(found))


def as_toml(numbers: Array, tails: float) -> str:
    lines = [f"memory = {learned()['memory']}", f"tails = {tails}"]
    for kind, subjects in (("trend", TRENDS), ("gap", COLUMNS)):
        for subject in subjects:
            lines += ["", f"[{kind}.{subject}]"]
            lines += [f"{n} = {round(x, 3) + 0.0}" for (s, n), x in zip(NUMBERS, numbers, strict=True) if s == subject]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, action="append", required=True)
    parser.add_argument("--out", type=Path, default=Path("runs/future"))
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    data, out = tuple(given.data), given.out
    out.mkdir(parents=True, exist_ok=True)
    jobs = [(iso3, year) for iso3 in with_much_tb(_published(data)[0]) if iso3 not in HIGH_BURDEN for year in ORIGINS]
    with ProcessPoolExecutor(given.cores) as pool:
        list(pool.map(partial(respond, data, out), *zip(*jobs, strict=True)))
    paths, scored = sorted(out.glob("*.npz")), {}
    for name, tails in ((name, tails) for name in DESIGNS for tails in TAILS):
        table = cross_validated(paths, DESIGNS[name], tails)
        scored[name, tails] = table.score.iloc[-1]
        print(f"{name}, tails {tails}\n{scoring.in_short(table).round(4).to_string(index=False)}\n", flush=True)
    name, tails = min(scored, key=scored.__getitem__)
    print(f"# {name}\n{as_toml(Cases(paths, tails).best(DESIGNS[name]), tails)}")


if __name__ == "__main__":
    main()
