"""One country's fit, from its problem to the bytes of its files."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tbcalib.data.targets import Target
from tbcalib.hashes import hash_of_data
from tbcalib.models import serial
from tbcalib.options.sampling import Settings
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.report.summary import serious_misses
from tbcalib.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from tbcalib.fitted import Fit
    from tbcalib.questions.projected import Projection

DIGEST = "batch.json"
"""Beside a run's own files: what it was made from, and what the summary needs of it."""
VERSION = "version"
_PROVENANCE = ("source", "notes", "inputs", "reports", "choices")
"""The fields of a problem that only say what was read."""
BURDEN_YEAR = 2019
COUNTS, RATES = ("cases", "deaths"), ("incidence", "mortality")


def _headline(fit: "Fit", year: int) -> dict[str, Any]:
    d = fit.diagnostics
    estimates = fit.estimates
    latest = fit.problem.last_whole_year
    status = "converged" if d.converged else "approximate" if d.usable else "failed_checks"
    reasons = [f"reliability {d.approximate['grade']}"] if d.approximate else [*d.reasons]
    reasons += ["fit it without --quick"] if d.approximate and not d.usable else []
    row: dict[str, Any] = {"status": status, "reason": "; ".join(reasons)}
    row |= {key: d.to_dict()[key] for key in ("rhat_max", "ess_bulk_min", "ess_tail_min", "divergences", "seconds")}
    burden = [
        entry for entry in d.misfit if entry["indicator"].startswith(RATES) and entry["indicator"] != "incidence_dr"
    ]
    row |= {key: sum(entry[key] for entry in burden) for key in ("targets", "inside")} | {"year": year}
    row |= {"latest_year": latest, "serious_misses": "; ".join(serious_misses(fit.reality))}
    row["future"] = fit.problem.future.name
    rates = estimates[(estimates.scenario == fit.problem.fitted_scenario) & estimates.indicator.isin(RATES)]
    figures = {x.indicator: x for x in rates[rates.year == year].itertuples()}
    figures |= {f"latest_{x.indicator}": x for x in rates[rates.year == latest].itertuples()}
    if fit.scenarios:
        row["scenario"] = name = fit.scenarios[0 if fit.problem.disruption or fit.problem.counterfactuals else -1].name
        impact = fit.impact[fit.impact.scenario == name]
        figures |= {f"excess_{x.indicator}": x for x in impact.itertuples() if x.indicator in COUNTS}
    for key, x in figures.items():
        row |= {key: x.median, f"{key}_lower": x.lower, f"{key}_upper": x.upper}
    return row


def _draws(fit: "Fit", projection: "Projection", year: int) -> list[dict[str, Any]]:
    """What adds up over countries: the burden in one year and in the latest, and each scenario's excess."""
    found = []
    yearly = projection.draws
    fitted = fit.problem.fitted_scenario
    years = sorted({year, min(max(year, fit.problem.last_whole_year), fit.horizon)})
    for count in (name for name in COUNTS if name in yearly):
        parts = [(fitted, count, when, when, yearly[count].sel(scenario=fitted)) for when in years]
        for scenario in fit.scenarios:
            changed, usual = (yearly[count].sel(scenario=s) for s in (scenario.name, scenario.reference(fit.problem)))
            parts.append((scenario.name, f"excess_{count}", *scenario.years, changed - usual))
        for name, indicator, start, end, values in parts:
            draws = values.sel(year=slice(start, end)).sum("year").values.round(2).tolist()
            found.append({"scenario": name, "indicator": indicator, "start": start, "end": end, "draws": draws})
    return found


def _curves(fit: "Fit") -> dict[str, Any]:
    fitted = fit.estimates[fit.estimates.scenario == fit.problem.fitted_scenario]
    table = fit.table
    shown = fitted[fitted.year.between(table.year.min(), table.year.max())]
    return {
        name: {
            "fitted": shown[shown.indicator == name][["year", "median", "lower", "upper"]].values.tolist(),
            "targets": table[table.indicator == name][["year", "value"]].values.tolist(),
        }
        for name in RATES
        if name in set(shown.indicator)
    }


def _figures(targets: Iterable[Target]) -> list[dict[str, Any]]:
    return [target.to_dict() | {"origin": "", "source": ""} for target in targets]


def fingerprint(problem: Problem, settings: Settings, **more: Any) -> dict[str, str]:
    """Of all that a result depends on, part by part.

    Where a figure came from is not among it: a change in another country's rows moves its line, and its file's hash.
    """
    parts = {field.name: getattr(problem, field.name) for field in fields(problem) if field.name not in _PROVENANCE}
    parts["model"] = serial.to_dict(parts.pop("system"))
    parts["model's scenarios"] = parts.pop("scenarios")
    parts["place"] = replace(problem.place, population_source="")
    parts["priors"] = {name: [prior.family, prior.arguments] for name, prior in problem.priors.items()}
    parts["targets"] = _figures(problem.targets)
    parts["unfitted"] = _figures(problem.unfitted)
    parts["context"] = {name: replace(fact, source="") for name, fact in problem.context.items()}
    parts["settings"] = settings
    parts[VERSION] = version("tbcalib")
    return {name: hash_of_data(part) for name, part in (parts | more).items()}


def is_of_this_version(stored: Mapping[str, str]) -> bool:
    """Whether this version of tbcalib made a fingerprint. Another may give other results from the same problem."""
    return stored.get(VERSION) == hash_of_data(version("tbcalib"))


@dataclass(frozen=True)
class Job:
    problem: Problem
    settings: Settings
    scenarios: tuple[Scenario, ...]
    horizon: int

    def fingerprint(self) -> dict[str, str]:
        projected = [scenario.to_dict() for scenario in self.scenarios]
        return fingerprint(self.problem, self.settings, scenarios=projected, horizon=self.horizon)

    def __call__(self) -> dict[str, bytes]:
        from tbcalib.fitted import Fit

        fit = Fit.sample(self.problem, self.settings, 1, Progress())
        projection = fit.project(list(self.scenarios), horizon=self.horizon)
        with tempfile.TemporaryDirectory() as name:
            files = {path.name: path.read_bytes() for path in fit.save(Path(name, "run")).iterdir()}
        year = max(BURDEN_YEAR, int(projection.draws.year[0]))
        digest = {
            "id": json.loads(files["manifest.json"])["id"],
            "fingerprint": self.fingerprint(),
            "row": _headline(fit, year),
            "totals": _draws(fit, projection, year),
            "curves": _curves(fit),
        }
        return files | {DIGEST: json.dumps(digest).encode()}
