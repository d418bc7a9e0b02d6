"""The whole comparison: the abstract, Table 2 and the sensitivity analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tbcalib.arrays import SUMMARY, Array
from tbcalib.catalogue.diabetes.entry import ALL, NONE, TITLES, WINDOW, without
from tbcalib.catalogue.prepare import prepare, with_model
from tbcalib.data.ages.diabetes import BY_AGE, KINDS
from tbcalib.data.ages.tables import kind_of
from tbcalib.data.studies import published_facts
from tbcalib.evidence.gather import split_sources
from tbcalib.evidence.request import Request
from tbcalib.fitted import Fit
from tbcalib.models.future import DRIFT
from tbcalib.options.sampling import Settings
from tbcalib.priors import bundled_priors
from tbcalib.problem import BASELINE, LEFT_OUT
from tbcalib.resources import available_cores
from tbcalib.studies import refits
from tbcalib.studies.awad import sensitivity
from tbcalib.studies.comparison import Reproduction, Section, fitted_rows, row

TITLE, COUNTRY = "Awad et al. (2019): TB attributable to diabetes in India", "IND"
COUNTS, YEARS = ("cases", "deaths"), (1990, 2017, 2050)
PATH, ON_PATH, IN_VIEW = f"{COUNTRY}_path", ", on the paper's path", (1990, 2020, 2050)


def _attributable(fit: Fit) -> pd.DataFrame:
    assert fit.attributable is not None
    return fit.attributable.set_index(["scenario", "indicator", "year"])


def _ours(table: pd.DataFrame, *key: Any, prefix: str = "percent_") -> list[float]:
    return [table.loc[key, prefix + name] for name in SUMMARY]


class Study:
    """It is fitted to the paper's own figures. Of the sources, tables of demography and of diabetes by age are used."""

    def __init__(self, sources: Sequence[str | Path], settings: Settings) -> None:
        _, tables = split_sources(with_model(Request(COUNTRY, sources, model="diabetes"))[0])
        paths = dict.fromkeys(table.path for table in tables if kind_of(table) not in KINDS.keys() - {BY_AGE})
        problem = prepare(Request(COUNTRY, ["bundled", *paths], model="diabetes", future=DRIFT))
        problem = replace(problem, priors={**problem.priors, **bundled_priors("diabetes_awad")})
        self.problems, self._published = {COUNTRY: problem, PATH: sensitivity.on_path(problem)}, published_facts("awad")
        self.scenarios = tuple(name for name in problem.standard if name == NONE or name.startswith(LEFT_OUT))

    def compare(self, fits: Mapping[str, Fit]) -> Reproduction:
        ours, path = (_attributable(fits[name]) for name in (COUNTRY, PATH))
        abstracts, (findings, held) = [self._abstract(ours, ""), self._abstract(path, ON_PATH)], self._findings(path)
        inside = [sum(x["published_lower"] <= x["ours"] <= x["published_upper"] for x in a.rows) for a in abstracts]
        targets = [*fitted_rows(fits[COUNTRY]), *fitted_rows(fits[PATH], f"India{ON_PATH}")]
        sections = [*abstracts, findings, self._burden(fits[COUNTRY])]
        sections += [self._table_2(x, count, label) for x, label in ((path, ON_PATH), (ours, "")) for count in COUNTS]
        sections += self._sensitivity(fits[PATH])
        sections.append(Section("The calibrations", "The paper's figures, and the association.", targets))
        headline = (
            f"Of our 6 attributable fractions, {inside[1]} lie inside the paper's intervals on its path of burden and "
            f"diabetes, and {inside[0]} on our own forecast. Its findings on the single effects hold in {held} of "
            f"Table 2's {len(findings.rows)} years."
        )
        return Reproduction(TITLE, headline, sections, fits, {})

    def _abstract(self, table: pd.DataFrame, label: str) -> Section:
        rows = [
            row(
                f"TB {count} attributable to diabetes in {year}{label} (%)",
                published,
                _ours(table, NONE, count, year),
                f"Levin's formula gives {table.levin_median[NONE, count, year]:.1f}.",
                in_view=True,
            )
            for count in COUNTS
            for year, published in zip(YEARS, self._published["abstract"][count], strict=True)
        ]
        text = "Against a past in which diabetes never had any effect on TB. "
        text += (
            "Table 2's burden and diabetes up to 2050 are targets." if label else "Only the years to 2017 are fitted."
        )
        return Section(f"The abstract{label or ', on our own forecast'}", text, rows)

    def _findings(self, table: pd.DataFrame) -> tuple[Section, int]:
        rows, held = [], 0
        for k, year in enumerate(self._published["burden"]["years"]):
            single = table.percent_median.xs(("cases", year), level=(1, 2)).drop(NONE).sort_values(ascending=False)
            largest = list(single.index[:2]) == [without("fast_progression"), without("infectiousness")]
            held += bool(largest and single[without("mortality")] < 0)
            published = {name: figure[k] for name, figure in self._published["cases"].items()}
            added = sum(published.values()) / published[NONE] - 1
            note = "Our largest are {}; then {}.".format(*(TITLES[x.removeprefix(LEFT_OUT)] for x in single.index[:2]))
            ours = single.sum() / table.percent_median[NONE, "cases", year]
            label = f"Cases in {year}: the single effects' sum over all effects together"
            rows.append(row(label, [added], [ours], note, in_view=year in IN_VIEW))
        text = (
            "The paper finds that fast progression and then infectiousness add most cases, and that the effect on "
            "mortality lowers them. Its single effects sum to more than all together, as effects that multiply do when "
            "each is left out in turn. So we infer that reading. These rows are on its path."
        )
        return Section("The single effects", text, rows), held

    def _burden(self, fit: Fit) -> Section:
        table, burden = fit.estimates.set_index(["scenario", "indicator", "year"]), dict(self._published["burden"])
        years = burden.pop("years")
        rows = [
            row(
                f"{name.replace('_', ' ').capitalize()} in {year}",
                [value],
                _ours(table, BASELINE, name, year, prefix=""),
                in_view=True,
            )
            for name, values in burden.items()
            for year, value in zip(years, values, strict=True)
            if year >= WINDOW[0]
        ]
        for year in YEARS[::2]:
            ours = _ours(table, BASELINE, "diabetes_association", year, prefix="")
            rows.append(row(f"Association of TB with diabetes in {year}", [], ours, "It is fitted to 2.00 in 2017."))
        return Section("Table 2: the projection", "The paper's forecast beside ours, which is not fitted to it.", rows)

    def _table_2(self, table: pd.DataFrame, count: str, label: str) -> Section:
        rows = [
            row(
                f"Table 2, {count} in {year}{label}: {TITLES.get(name.removeprefix(LEFT_OUT), ALL)} (%)",
                [value],
                _ours(table, name, count, year),
                in_view=year in IN_VIEW and (count == "cases" or name == NONE),
            )
            for name, values in self._published[count].items()
            for year, value in zip(self._published["burden"]["years"], values, strict=True)
        ]
        return Section(f"Table 2: {count}{label}", "Each effect is left out while the others act.", rows)

    def _at_modes(
        self, fractions: xr.Dataset, names: Sequence[str], published: Mapping[str, Any], *, in_view: bool = False
    ) -> list[dict[str, Any]]:
        rows = []
        for (k, name), (c, count) in product(enumerate(names), enumerate(COUNTS)):
            values = published[name][c] if name in published else [None]
            for year, value in zip(YEARS[-len(values) :], values, strict=True):
                ours = fractions[count].sel(year=year).values[k]
                note = "No mode was found that fits the targets." if np.isnan(ours) else ""
                rows.append(
                    row(
                        f"With {name}: {count} in {year} (%)",
                        [value],
                        [ours],
                        note,
                        in_view=in_view or name == sensitivity.MAIN,
                    )
                )
        return rows

    def _sensitivity(self, fit: Fit) -> list[Section]:
        problem, cores = fit.problem, available_cores()
        papers, explained = sensitivity.variants(problem), sensitivity.explanations(problem)
        points, fitting = refits.modes([*papers.values(), *explained.values()], fit.settings.seed, cores)
        fractions = sensitivity.fractions(problem, points, cores)[0].where(fitting)
        central = [[figures[0] for figures in self._published["abstract"][count]] for count in COUNTS]
        rows = self._at_modes(fractions, list(papers), self._published["sensitivity"] | {sensitivity.MAIN: central})
        paths = sensitivity.trajectories(problem, points[0], cores).sel(year=WINDOW[1])
        for count in COUNTS:
            for change, ours in zip(sensitivity.TRAJECTORIES, paths[count].values, strict=True):
                rows.append(row(f"With incidence in 2050 {change:+}%: {count} in 2050 (%)", [], [ours]))
            for end, value in zip(("min", "max"), self._published["trajectories"][count], strict=True):
                rows.append(
                    row(
                        f"The {end}imum of those ten: {count} in 2050 (%)",
                        [value],
                        [getattr(paths[count], end)().item()],
                    )
                )
        text = (
            "Each is fitted anew on the paper's path, and given at the posterior's mode, as the main analysis is here."
        )
        causes = self._at_modes(
            fractions.isel(draw=slice(len(papers), None)),
            list(explained),
            dict.fromkeys(explained, central),
            in_view=True,
        )
        why = "On the paper's path, at the mode."
        companion = self._companion(fit, dict(zip([*papers, *explained], points, strict=True)), cores)
        return [Section("Sensitivity", text, rows), Section("The readings that were not taken", why, causes), companion]

    def _companion(self, fit: Fit, modes: Mapping[str, Array], cores: int) -> Section:
        published, rows = self._published["companion"], []
        for name in (sensitivity.MAIN, sensitivity.AS_PRINTED):
            points = sensitivity.tripled(fit.problem, modes[name], list(published))
            ours = sensitivity.fractions(fit.problem, points, cores)[1].diabetes_association.sel(year=YEARS[1]).values
            rows += [
                row(
                    f"With {name}: the association when {TITLES[effect]}, is alone and 3",
                    [value],
                    [found],
                    in_view=True,
                )
                for (effect, value), found in zip(published.items(), ours, strict=True)
            ]
        text = (
            "The authors' companion paper sets each effect alone to 3, and gives the hazard ratio that results. No "
            "fraction enters this, so it shows which reading of effect 2 is nearer to the model that they ran."
        )
        return Section("The companion paper", text, rows)
