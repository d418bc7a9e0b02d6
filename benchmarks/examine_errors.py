"""Do the likelihood's errors fit WHO's figures? It prints the tables of docs/errors.md.

    python benchmarks/examine_errors.py scatter --data FOLDER
    python benchmarks/examine_errors.py revisions --data FOLDER --earlier FILE
    python benchmarks/examine_errors.py fits --data FOLDER --out FOLDER Kenya Japan

Only `fits` is slow. It saves each fit in --out, and does not repeat those that it finds there.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import tbcalib
from tbcalib.arrays import Array
from tbcalib.catalogue.cascade.counts import as_counts
from tbcalib.compat import group, smoothed_weights
from tbcalib.data.error_model import USUAL_ERRORS, ErrorModel
from tbcalib.data.places import Place
from tbcalib.data.targets import MonthlyTarget, Target
from tbcalib.data.who.collection import collect
from tbcalib.data.who.country import CountryData
from tbcalib.data.who.groups import HIGH_BURDEN
from tbcalib.errors import InputError
from tbcalib.evidence.request import DEFAULT_UNTIL
from tbcalib.evidence.who_targets import who_targets
from tbcalib.inference.criticism import leave_one_out
from tbcalib.inference.likelihood import covariance, own_errors
from tbcalib.inference.misfit import describe_misfit, misfit, poisson_chance
from tbcalib.problem import LAST_YEAR
from tbcalib.runs.folder import MANIFEST

NARROW = 0.05
"""A country's ranges are narrow if the stated error of its deaths without HIV is typically below this: about ±10%."""
FEWEST_CASES = 100
"""A year. The smallest places are many, and their figures are mostly rounding."""
FEWEST_YEARS = 5
QUARTILE, END = special.ndtri([0.75, 0.975])


@dataclass(frozen=True)
class Country:
    kind: str
    people: dict[int, float]
    series: dict[str, list[Target]]


def kind_of(who: CountryData) -> str:
    deaths = who.figures("burden", "e_mort_exc_tbhiv_100k").values()
    errors = [np.log(figure.upper / figure.lower) / (2 * END) for figure in deaths if figure.lower and figure.upper]
    return "narrow" if errors and np.median(errors) < NARROW else "wide"


def series_of(who: CountryData) -> dict[str, list[Target]]:
    """As the default model is given them, with mortality both whole and in its parts."""
    place = Place(who.iso3, who.iso3, tuple(who.values("burden", "e_pop_num").items()))
    found = {}
    for strata in (["resistance"], ["hiv"]):
        targets = as_counts(who_targets(who, who.iso3, strata, LAST_YEAR, modelled=True, measured=True)[0], place)
        for name in {target.indicator for target in targets}:
            found[name] = [target for target in targets if target.indicator == name and not target.is_limit]
    return found


def read_countries(paths: Sequence[Path]) -> dict[str, Country]:
    collection = collect(paths)
    countries = {}
    for iso3 in collection.names:
        who = CountryData(collection, iso3)
        cases = list(who.values("burden", "e_inc_num").values())
        if cases and np.median(cases) >= FEWEST_CASES:
            try:
                countries[iso3] = Country(kind_of(who), who.values("burden", "e_pop_num"), series_of(who))
            except InputError as error:
                print(f"{iso3} is left out: {error}")
    return countries


def logs(series: Sequence[Target]) -> Array:
    return np.asarray(np.log([target.value for target in series]))


def bends(years: Array) -> Array:
    """A row for each year with two neighbours, up to 2019: the weights that give its distance from their line."""
    rows = np.diff(np.eye(len(years)), 2, axis=0)
    return np.asarray(rows[(years[2:] - years[:-2] == 2) & (years[2:] <= DEFAULT_UNTIL)] / 2)


def contrasts(years: Array) -> dict[str, Array]:
    """The ways in which a series can be wrong, each as rows of weights on its logarithms."""
    each = np.eye(len(years))
    centred = years - years.mean()
    return {
        "level": each.mean(axis=0, keepdims=True),
        "trend": 10 * centred[None] / (centred @ centred),
        "last three years": each[[-1]] - each[[-4]],
        "year to year": bends(years),
    }


def spread(weights: Array, series: Sequence[Target], errors: ErrorModel = USUAL_ERRORS) -> Array:
    """The standard deviation that the likelihood gives to each row of weights."""
    return np.sqrt(np.diag(weights @ covariance(series, errors) @ weights.T))


def root_mean_square(values: Array | pd.Series) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def scatter_rows(countries: dict[str, Country]) -> Iterator[dict[str, object]]:
    for country in countries.values():
        for name, series in country.series.items():
            weights = bends(np.array([target.year for target in series]))
            if len(weights) >= FEWEST_YEARS - 2:
                seen = weights @ logs(series)
                allowed = spread(weights, series)
                counts = np.array([target.value * country.people[target.year] / 1e5 for target in series])
                yield {
                    "indicator": name,
                    "kind": country.kind,
                    "stated": np.median([target.sigma for target in series]),
                    "seen": root_mean_square(seen),
                    "poisson": np.nan if name == "hiv_share" else np.sqrt(np.mean(weights**2 @ (1 / counts))),
                    "allowed": root_mean_square(allowed),
                    "ratio": root_mean_square(seen / allowed),
                    "unshared": np.mean(weights**2 @ np.square(own_errors(series)) / allowed**2),
                }


def scatter(data: Sequence[Path]) -> pd.DataFrame:
    """With no model: each year's distance from its neighbours' line, against what the likelihood allows.

    The figures are the median country's. `poisson` is the distance that chance alone gives to counts of that size, and
    `unshared` the part of the allowed variance that is each year's own.
    """
    groups = pd.DataFrame(scatter_rows(read_countries(data))).groupby(["indicator", "kind"])
    return groups.median().assign(countries=groups.size())


def revision_rows(
    earlier: dict[str, Country], later: dict[str, Country], errors: ErrorModel
) -> Iterator[dict[str, object]]:
    for iso3 in sorted(earlier.keys() & later.keys()):
        for name, published in earlier[iso3].series.items():
            revised = {target.year: target for target in later[iso3].series.get(name, [])}
            series = [t for t in published if t.year in revised and t.source != revised[t.year].source]
            if len(series) < FEWEST_YEARS:
                continue
            change = logs([revised[target.year] for target in series]) - logs(series)
            for way, weights in contrasts(np.array([target.year for target in series])).items():
                labels = {"country": iso3, "indicator": name, "kind": earlier[iso3].kind, "way": way}
                for moved, allowed in zip(weights @ change, spread(weights, series, errors), strict=True):
                    yield labels | {"moved": abs(moved), "allowed": allowed, "z": abs(moved) / allowed}


def revisions(data: Sequence[Path], earlier: Path, errors: ErrorModel) -> pd.DataFrame:
    """How far an earlier edition's series have moved since, against the errors that a fit to it would have had.

    `beyond` is the share outside the 95% interval, and `if_halved` the same were the errors half as wide. The
    high-burden countries are among the two kinds, and are also given apart.
    """
    rows = pd.DataFrame(revision_rows(read_countries([*data, earlier]), read_countries(data), errors))
    if rows.empty:
        raise InputError(f"{earlier.name} is of the same edition as --data. Give an earlier one.")
    rows = pd.concat([rows, rows[rows.country.isin(HIGH_BURDEN)].assign(kind="high burden")])
    return rows.groupby(["indicator", "kind", "way"]).agg(
        countries=("country", "nunique"),
        moved=("moved", "median"),
        allowed=("allowed", "median"),
        beyond=("z", lambda z: (z > END).mean()),
        if_halved=("z", lambda z: (z > END / 2).mean()),
    )


def fitted(country: str, data: Sequence[Path], out: Path, *, quick: bool) -> tbcalib.Fit:
    folder = out / country
    if not (folder / MANIFEST).exists():
        tbcalib.fit(country, data=data, quick=quick, cores=1, progress=False).save(folder, report=False)
    return tbcalib.load(folder, cores=1, progress=False)


def joint_scores(fit: tbcalib.Fit) -> Array:
    """What `az.loo_pit` makes of `fit.idata`, as normal scores. Its replicates each have a new error of level."""
    pointwise, replicates = (
        group(fit.idata, name).targets.values.reshape(-1, len(fit.problem.targets))
        for name in ("log_likelihood", "posterior_predictive")
    )
    below = replicates <= group(fit.idata, "observed_data").targets.values
    shares = [np.exp(smoothed_weights(-terms)[0]) @ lower for terms, lower in zip(pointwise.T, below.T, strict=True)]
    return np.asarray(special.ndtri(np.clip(shares, 1e-12, 1 - 1e-12)))


def fit_rows(fit: tbcalib.Fit, kind: str) -> pd.DataFrame:
    targets = fit.problem.targets
    medians = np.median(group(fit.idata, "posterior").fitted.values, axis=(0, 1))
    left_out = pd.DataFrame(leave_one_out(fit.problem, fit.idata))
    rows = pd.DataFrame(
        {
            "country": fit.problem.place.iso3,
            "kind": kind,
            "indicator": ["months" if isinstance(t, MonthlyTarget) else t.indicator for t in targets],
            "joint": joint_scores(fit),
            "z": left_out.z,
            "unreliable": left_out.influential,
            "outside": [not t.lower <= median <= t.upper for t, median in zip(targets, medians, strict=True)],
        }
    )
    return rows[[not target.is_limit for target in targets]]


def print_misfits(fit: tbcalib.Fit) -> None:
    """Each series with a fitted median outside its range, and whether its scatter explains that."""
    for entry in misfit({"fit": fit.table}, fit.problem.targets, poisson_chance(fit.problem)):
        scatter = entry.pop("within_scatter_percent", None)
        for sentence in describe_misfit([entry]):
            verdict = "MISFIT" if scatter is None else f"within its scatter of {scatter:.0f}%"
            print(f"{fit.problem.place.iso3}: {sentence}: {verdict}")


def calibration_of(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return rows.groupby(by).agg(
        countries=("country", "nunique"),
        figures=("z", "size"),
        middle_joint=("joint", lambda z: (z.abs() < QUARTILE).mean()),
        middle=("z", lambda z: (z.abs() < QUARTILE).mean()),
        beyond=("z", lambda z: (z.abs() > END).mean()),
        size_of_z=("z", root_mean_square),
        unreliable=("unreliable", "mean"),
        outside=("outside", "mean"),
    )


def fits(countries: Sequence[str], data: Sequence[Path], out: Path, *, quick: bool) -> Iterator[pd.DataFrame]:
    """Each figure against its prediction from all the others: by country, by kind, and by indicator.

    Were the errors right, half would be in the `middle`, 5% `beyond` the 95% interval, and `size_of_z` would be 1.
    `unreliable` is the share with a Pareto k above 0.7, and `outside` that of fitted medians outside their range.
    """
    collection = collect(data)
    found = []
    for country in countries:
        fit = fitted(country, data, out, quick=quick)
        if fit.converged or (quick and not fit.diagnostics.unconfirmed):
            print_misfits(fit)
            found.append(fit_rows(fit, kind_of(CountryData(collection, fit.problem.place.iso3))))
        else:
            print(f"{country} is left out: {fit.diagnostics.label}.")
    if not found:
        raise InputError("No fit passed its checks. Name other countries.")
    for by in (["kind", "country"], ["kind"], ["indicator", "kind"]):
        yield calibration_of(pd.concat(found), by)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    part = {name: parts.add_parser(name) for name in ("scatter", "revisions", "fits")}
    for each in part.values():
        each.add_argument("--data", type=Path, action="append", required=True, help="A folder of WHO's files.")
    part["revisions"].add_argument("--earlier", type=Path, required=True, help="A file of an earlier edition.")
    for name in ("shared", "persistence"):
        part["revisions"].add_argument(
            f"--{name}", type=float, default=getattr(USUAL_ERRORS, name), help="To try another."
        )
    part["fits"].add_argument("countries", nargs="+")
    part["fits"].add_argument("--out", type=Path, required=True, help="The folder for the fits.")
    part["fits"].add_argument("--quick", action="store_true", help="Approximate fits, of any grade.")
    given = parser.parse_args()
    try:
        if given.part == "scatter":
            tables = [scatter(given.data)]
        elif given.part == "revisions":
            tables = [revisions(given.data, given.earlier, ErrorModel(given.shared, given.persistence))]
        else:
            tables = list(fits(given.countries, given.data, given.out, quick=given.quick))
    except InputError as error:
        parser.error(str(error))
    print(*(table.round(3).to_string() for table in tables), sep="\n\n")


if __name__ == "__main__":
    main()
