"""Fill the report's template."""

from typing import Any

from tbcalib.arrays import SUMMARY
from tbcalib.data.studies import published_facts
from tbcalib.data.targets import PARTS, SERIES_LENGTH
from tbcalib.drawing import Style
from tbcalib.inference import criticism
from tbcalib.inference.misfit import describe_misfit
from tbcalib.models.latex import index_of, symbol_for
from tbcalib.models.parts import Output
from tbcalib.notes import cautions_among
from tbcalib.problem import BASELINE, OBSERVED, OBSERVED_PANDEMIC, Problem
from tbcalib.questions import milestones
from tbcalib.reality.table import SERIOUS_RATIO
from tbcalib.report import charts
from tbcalib.report.check_rows import check_rows
from tbcalib.report.coming_years import coming_years
from tbcalib.report.decision import decision
from tbcalib.report.fit_plot import fit_panels
from tbcalib.report.mathml import rendered_equations, to_mathml
from tbcalib.report.parameters import sampled_rows, sampler_plots
from tbcalib.report.scenario_words import described_effects, described_interventions, rebound
from tbcalib.report.summary import disruption_findings, funding_lines, serious_misses
from tbcalib.report.templating import templates
from tbcalib.runs.run import Run
from tbcalib.scenarios.checks import horizon_for
from tbcalib.scenarios.scenario import ESTIMATED

YEARS_AFTER = 2
"""So many years past a scenario's window are drawn."""


def _scenarios(run: Run) -> list[dict[str, Any]]:
    problem = run.record.problem
    whole = [output.count for output in problem.system.outputs if not output.group]
    impact, recovery = (table[table.indicator.isin(whole)] for table in (run.tables["impact"], run.tables["recovery"]))
    return [
        {
            "scenario": scenario,
            "last": horizon_for([scenario], run.record.horizon),
            "impact": list(impact[impact.scenario == scenario.name].itertuples()),
            "effects": described_effects(scenario, problem),
            "interventions": described_interventions(scenario, problem),
            "funding": funding_lines(scenario, problem, run.tables["today"]),
            "rebound": rebound(scenario, problem, run.tables["estimates"]) if scenario.has_parts else "",
            "reference": scenario.reference(problem),
            # A supposed pandemic comes after the real one, further down the page.
            "first": scenario.name in ESTIMATED or not problem.disruption or scenario.reference(problem) != BASELINE,
            "recovery": list(recovery[recovery.scenario == scenario.name].itertuples()),
        }
        for scenario in run.record.scenarios
        if scenario.name not in (*list(problem.counterfactuals)[1:], OBSERVED_PANDEMIC)
    ]


def _attributable(run: Run) -> list[dict[str, Any]]:
    """For each count: a chart of the first cause, and every cause in each tenth year."""
    table = run.tables.get("attributable")
    found = []
    for count, rows in () if table is None else table.groupby("indicator", sort=False):
        first = rows[rows.cause == rows.cause.iloc[0]]
        styles = charts.scenario_styles(["Levin's formula"]).values()
        lines = [
            (first.year, {name: first[f"{prefix}_{name}"] for name in SUMMARY}, style)
            for prefix, style in zip(("percent", "levin"), styles, strict=True)
        ]
        shown = rows[rows.year % 10 == 0].groupby("cause", sort=False)
        found.append(
            {
                "count": count,
                "cause": rows.cause.iloc[0],
                "chart": charts.lines_chart(lines, bands=True),
                "rows": list(shown),
            }
        )
    return found


def _fits(run: Run) -> list[dict[str, Any]]:
    return [
        {
            "output": run.record.problem.system.output(indicator),
            "rows": list(tables[0].itertuples()),
            "chart": charts.target_chart(*tables),
            "sources": sorted({t.source for t in run.record.problem.targets if t.indicator == indicator}),
        }
        for indicator, tables in fit_panels(run).items()
    ]


def _burden(run: Run) -> tuple[int, list[Any]]:
    """The fit in the last year that has yearly targets."""
    estimates = run.tables["estimates"]
    system = run.record.problem.system
    year = min(run.record.problem.last_whole_year, run.record.horizon)
    rows = estimates[(estimates.scenario == run.record.problem.fitted_scenario) & (estimates.year == year)].set_index(
        "indicator"
    )
    shown = [system.output(name) for name in run.tables["monthly"].indicator.unique()]
    shown = [output for output in shown if output.unit != "ratio"]
    return year, [(output, rows.loc[output.name], output.count and rows.loc[output.count]) for output in shown]


def _published(problem: Problem, year: int) -> dict[str, tuple[float, ...]]:
    """The figures of one year, fitted or not, each with its range, unless that is ours. A sum of parts has none."""
    given = {t.indicator: t for t in (*problem.unfitted, *problem.targets) if t.period == (year, year + 1)}
    sums = {name: (sum(given[p].value for p in parts),) for name, parts in PARTS.items() if {*parts} <= given.keys()}
    ours = {"notifications", *(name for name, target in given.items() if target.has_default_range)}
    return sums | {name: (t.value,) if name in ours else (t.value, t.lower, t.upper) for name, t in given.items()}


def _gap_chart(run: Run, year: int) -> str | None:
    """Incidence and notifications since 2015, where both are fitted as series."""
    problem = run.record.problem
    names = ("incidence", "notifications")
    if not all(sum(target.indicator == name for target in problem.targets) >= SERIES_LENGTH for name in names):
        return None
    rows = run.tables["estimates"].query("scenario == @problem.fitted_scenario")
    rows = rows[
        rows.year.between(max(min(t.year for t in problem.targets), min(milestones.REFERENCE_YEAR, year - 5)), year)
    ]
    lines = zip((rows[rows.indicator == name] for name in names), charts.scenario_styles([""]).values(), strict=True)
    return charts.lines_chart([(series.year, series, style) for series, style in lines], bands=True)


def _groups(run: Run, year: int) -> dict[str, Any] | None:
    """The counts that are about a part of the population: their rates in `year`, and their excess."""
    problem = run.record.problem
    estimates = run.tables["estimates"]
    impact = run.tables["impact"]
    rates = estimates[(estimates.scenario == problem.fitted_scenario) & (estimates.year == year)].set_index("indicator")
    series: dict[str, list[Output]] = {}
    for output in (output for output in problem.system.outputs if output.group and output.count):
        series.setdefault(output.series or output.description, []).append(output)
    found = [
        {
            "title": title,
            "outputs": outputs,
            "chart": charts.group_chart([x.group for x in outputs], rates.loc[[x.name for x in outputs]]),
        }
        for title, outputs in series.items()
    ]
    return {"series": found, "excess": {(x.scenario, x.indicator): x for x in impact.itertuples()}} if found else None


def _months(run: Run) -> str | None:
    if "fit_monthly" not in run.tables:
        return None
    reported = run.tables["fit_monthly"]
    monthly = run.tables["monthly"]
    return charts.months_chart(reported, monthly[monthly.indicator == reported.indicator[0]])


def _references(run: Run) -> dict[str, Any]:
    """The course with no scenario: the baseline's, and the one with the estimated disruptions if there are any."""
    problem = run.record.problem
    styles = charts.scenario_styles([OBSERVED] if problem.disruption else [])
    courses = [
        (problem.system.output(indicator), charts.scenario_chart(rows, styles, run.record.horizon))
        for indicator, rows in run.tables["monthly"].groupby("indicator", sort=False)
    ]
    return {"reference_styles": styles, "courses": courses}


def _differences(run: Run, scenarios: list[dict[str, Any]], styles: dict[str, Style]) -> list[dict[str, Any]]:
    """A panel for each scenario, over its own years. One that is over before the monthly tables begin has none."""
    excess = run.tables["monthly_excess"]
    panels = []
    for item in scenarios:
        scenario = item["scenario"]
        rows = excess[(excess.scenario == scenario.name) & (excess.year <= scenario.years[1] + YEARS_AFTER)]
        if len(rows):
            chart = charts.differences_chart(rows, styles[scenario.name][0])
            panels.append({"name": scenario.name, "reference": item["reference"], "chart": chart})
    return panels


def render(run: Run) -> str:
    problem = run.record.problem
    system = problem.system
    environment = templates()
    environment.filters["math"] = lambda name: to_mathml(symbol_for(system, name))
    scenarios = _scenarios(run)
    styles = charts.scenario_styles([item["scenario"].name for item in scenarios])
    parameters = sampled_rows(run.record)
    burden = _burden(run)
    return environment.get_template("report.html").render(
        record=run.record,
        problem=problem,
        system=system,
        d=run.record.diagnostics,
        misses=describe_misfit(run.record.diagnostics.misfit),
        counts={output.count: output for output in system.outputs if output.count},
        scenarios=scenarios,
        decision=decision(run),
        attributable=_attributable(run),
        burden=burden,
        published=_published(problem, burden[0]),
        gap_chart=_gap_chart(run, burden[0]),
        today={row.quantity: row for row in run.tables["today"].itertuples()},
        findings=disruption_findings(problem, run.tables["today"]),
        reality=run.tables["reality"],
        serious=serious_misses(run.tables["reality"]),
        serious_ratio=SERIOUS_RATIO,
        ranges=published_facts("natural_history"),
        groups=_groups(run, burden[0]),
        fits=_fits(run),
        months=_months(run),
        milestones=run.tables["milestones"],
        goals=milestones,
        styles=styles,
        cautions=cautions_among(problem.notes),
        **_references(run),
        differences=_differences(run, scenarios, styles),
        parameters=parameters,
        plots=sampler_plots(run.record, [row["name"] for row in parameters]),
        compartments=dict.fromkeys(state.compartment for state in system.states),
        inputs={item.description or item.name: item for item in system.inputs}.values(),
        index=index_of(system),
        equations=rendered_equations(system),
        predictive=criticism.predictive_checks(problem, run.record.idata),
        left_out=criticism.leave_one_out(problem, run.record.idata),
        criticism=criticism,
        checks=check_rows(run.record.diagnostics),
        **coming_years(run),
    )
