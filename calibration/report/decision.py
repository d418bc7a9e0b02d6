"""A run's options for a decision: their part of the report, and the brief."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tbcalib.arrays import Array
from tbcalib.notes import Level
from tbcalib.questions.decision import plots
from tbcalib.questions.decision.budget import END_TB
from tbcalib.questions.decision.information import EVERYTHING, NEGLIGIBLE
from tbcalib.questions.decision.value import net_benefits
from tbcalib.report import charts
from tbcalib.report.summary import serious_misses
from tbcalib.report.templating import templates
from tbcalib.runs.options import kept_options
from tbcalib.runs.run import Run
from tbcalib.scenarios.scenario import Scenario


def _by(table: pd.DataFrame, column: str) -> dict[str, Any]:
    return {getattr(row, column): row for row in table.itertuples()}


def _budgets(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None

    def package(rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "coverage": _by(rows[rows.quantity == "coverage"], "intervention"),
            **_by(rows[rows.intervention == ""], "quantity"),
        }

    bought = table[table.aim != END_TB]
    target = table[table.aim == END_TB]
    return {
        "aim": bought.aim.iloc[0],
        "packages": {budget: package(rows) for budget, rows in bought.groupby("budget")},
        "interventions": _by(bought[bought.quantity == "coverage"], "intervention"),
        "target": package(target) if len(target) else None,
    }


def _rank(option: dict[str, Any]) -> tuple[int, float]:
    """Those that are worth their cost, by net benefit; then those that gain health, by its price; then the rest."""
    price = option["cost_per_daly"].median
    priced = option["expected"] <= 0 and option["dalys_averted"].median > 0 and math.isfinite(price)
    return (1, price) if priced else (0 if option["expected"] > 0 else 2, -option["expected"])


def _option(scenario: Scenario, rows: pd.DataFrame, totals: Mapping[str, Array], benefits: Array) -> dict[str, Any]:
    dominant = totals["dalys_averted"].mean() > 0 > totals["cost"].mean()
    standing = {"expected": benefits.mean(), "worth_it": (benefits > 0).mean(), "dominant": dominant}
    standing["harms"] = totals["dalys_averted"].mean() < 0
    return {"scenario": scenario} | standing | _by(rows, "quantity")


def decision(run: Run) -> dict[str, Any] | None:
    """What the templates need."""
    if not run.decisions:
        return None
    kept = kept_options(run.record)
    threshold = kept.terms.worth(run.record.problem.place.iso3).cost
    value = run.tables["options_value"]
    basis = run.tables["options_basis"]
    information = run.tables["options_information"]
    first = value.iloc[0]
    totals = {
        name: {key: rows[key].to_numpy(float) for key in ("dalys_averted", "cost")}
        for name, rows in run.tables["options_draws"].groupby("scenario", sort=False)
    }
    options = [
        _option(scenario, value[value.scenario == scenario.name], totals[scenario.name], benefits)
        for scenario, benefits in zip(kept.options, net_benefits(totals, threshold).T[1:], strict=True)
    ]
    drawn = totals, first.compared_with, threshold, kept.terms.currency
    return {
        "options": sorted(options, key=_rank),
        "nothing": value.iloc[-1],
        "first": first,
        "currency": kept.terms.currency,
        "threshold": threshold,
        "terms": _by(basis[basis.kind == "term"], "name"),
        "styles": plots.option_styles(first.compared_with, totals),
        "plane": charts.labelled_chart(lambda axis: plots.draw_plane(axis, *drawn)),
        "acceptability": charts.labelled_chart(lambda axis: plots.draw_acceptability(axis, *drawn)),
        "budgets": _budgets(run.tables.get("options_budget")),
        "negligible": NEGLIGIBLE * information["median"].iloc[0],
        "everything": information.iloc[0],
        "information": list(information[information.parameter != EVERYTHING].itertuples()),
        "resources": list(run.tables["options_resources"].itertuples()),
        "basis": list(basis[basis.kind != "note"].itertuples()),
        "cautions": list(basis[(basis.kind == "note") & (basis.basis == Level.CAUTION)].itertuples()),
    }


def brief_files(run: Run) -> dict[str, bytes]:
    from tbcalib.report.workbook import workbook

    given = {
        "record": run.record,
        "problem": run.record.problem,
        "d": run.record.diagnostics,
        "decision": decision(run),
    }
    page = templates().get_template("brief.html").render(**given, serious=serious_misses(run.tables["reality"]))
    return {"brief.html": page.encode(), "brief.xlsx": workbook(run.tables, run.record.diagnostics.warning)}
