"""What an earlier release stored, brought to today's format one version at a time."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from tbcalib.catalogue import built_in
from tbcalib.models import Roles, serial
from tbcalib.models.recounting import with_all_counts
from tbcalib.notes import caution, remark

Json = dict[str, Any]
UNKNOWN = ""
"""The hash of a file that a run wrote, where nobody can tell whether it was changed since."""


@dataclass(frozen=True)
class Stored:
    """A run's manifest and equations as they were parsed. The functions hash what its folder holds now: the draws, and
    a file by its name."""

    manifest: Json
    model: Json
    hash_draws: Callable[[], Mapping[str, str]]
    hash_file: Callable[[str], str]


def _from_1(stored: Stored) -> Stored:
    """Its trends went on as fitted, CVODES projected it, and it knew a model by its name alone."""
    from_file = any(name.endswith(".py") for name in stored.manifest["hashes"]["inputs"])
    name = "" if from_file else stored.manifest["model"]
    spec = built_in(name)
    added: Json = {
        "disruption": [],
        "model_scenarios": [],
        "standard_scenarios": [],
        "counterfactuals": {},
        "end_tb": True,
        "unfitted": [],
        "future": {"name": "drift", "since": 0, "rules": {}, "blends": {}, "tails": 30},
        "built_in": name,
        "phase_table": "",
        "context": {},
        "brief": None,
        "projected_by": "cvodes",
    }
    model = stored.model | {"roles": asdict(spec.roles if spec else Roles())}
    return replace(stored, manifest=added | stored.manifest, model=model)


def _model_of_2(model: Json) -> Json:
    """It had roles only if there were any. Any flow into or out of the population may be a net one. A count of flows
    was a plain sum, and a series of groups was known by the start of its descriptions."""
    restated = {
        "flows": [[*flow, None in flow[1:3]] for flow in model["flows"]],
        "definitions": [[*definition, []] for definition in model["definitions"]],
        "outputs": [
            output | {"series": output["description"].rpartition(",")[0] if output.get("group") else ""}
            for output in model["outputs"]
        ],
    }
    model = {"roles": {}} | model | restated
    return serial.to_dict(with_all_counts(serial.from_dict(model))) if any(model["roles"].values()) else model


def _note_of_2(sentence: str, subject: str) -> dict[str, str]:
    text = sentence.removeprefix("Caution: ")
    code = "sampled_by_user" if text.startswith("these draws were sampled by the user") else "format_2"
    return (remark if text == sentence else caution)(code, subject, text).to_dict()


def _scenario_of_2(scenario: Json, context: Json) -> Json:
    """No coverage fell below today's. The bundled interventions' tables were not meant to, nor were copies of them."""

    def restated(table: Json) -> Json:
        kind = table["kind"]
        bundled = {"kind": kind, "coverage": 0.8, "scale_up": "3 years"}
        is_copy = {key: value for key, value in table.items() if key != "start"} == bundled
        is_reported = kind in ("contacts", "molecular_testing", "short_regimen")
        matters = kind in scenario["name"].split("+") or (kind in context and context[kind]["values"][0] > 0.8)
        return table | {"at_least": True} if is_copy and is_reported and matters else table

    tables = scenario.get("intervention")
    return scenario | {"intervention": list(map(restated, tables))} if tables else scenario


def _context_of_2(context: Json) -> Json:
    """It had each funder's share of the mean `funds` of the years that their source names. Each year gets that mean."""
    funders = ("usaid", "global_fund", "domestic", "other")
    found = {name: fact | {"years": []} for name, fact in context.items() if name not in (*funders, "funds")}
    if funds := context.get("funds"):
        source, span, *lacking = funds["source"].split(", ")
        source += " without the domestic ones" if lacking else ""
        years = list(range(int(span[:4]), int(span[-4:]) + 1))
        for funder in funders:
            amount = context[funder]["values"][0] * funds["values"][0]
            found[f"{funder}_by_year"] = {"values": [amount] * len(years), "source": source, "ages": [], "years": years}
    return found


def _future_of_2(future: Json) -> Json:
    """Shocks to transmission had no bound. Its expected change was -0.023, which gives the unit of its rule."""
    rules = dict(future["rules"])
    if rule := rules.get("transmission_drift"):
        rules["transmission_drift"] = rule | {"bound": rule["change"] / -0.023}
    return future | {"rules": rules}


def _from_2(stored: Stored) -> Stored:
    """It kept neither the likelihood's constants nor a built-in model's phases, and its notes were sentences. It had no
    hash of its draws or its pages. Its tables had no keys, and may have outlived their inputs: none is taken over.
    It did not keep its options, which `reruns/recovery.py` finds again when they are needed."""
    manifest = stored.manifest
    spec = built_in(manifest["built_in"])
    pages = ["report.html", *(["brief.html", "brief.xlsx"] if manifest["brief"] else [])]
    files = {name: stored.hash_file(name) for name in ("posterior.nc", "model.json", "diagnostics.json")}
    # These may rest on prices that are no longer borrowed, and then cannot be made again. They are kept.
    pages += sorted(manifest["hashes"]["tables"].keys() & {"options_budget.csv", "options_information.csv"})
    files |= manifest["hashes"]["tables"] | dict.fromkeys(pages, UNKNOWN)
    restated = {
        "errors": {"shared": 0.8, "persistence": 0.8, "discrepancy": 0.02, "modelled": 0.5},
        "phase_table": spec.phase_rules() if spec else manifest["phase_table"],
        "notes": [_note_of_2(sentence, manifest["place"]["name"]) for sentence in manifest["notes"]],
        "hashes": manifest["hashes"] | {"draws": stored.hash_draws(), "files": files},
        "choices": None,
        "results": {"calculation": "", "parts": []},
        "future": _future_of_2(manifest["future"]),
        "context": _context_of_2(manifest["context"]),
        "scenarios": [_scenario_of_2(scenario, manifest["context"]) for scenario in manifest["scenarios"]],
    }
    return replace(stored, manifest=manifest | restated, model=_model_of_2(stored.model))


_STEPS = (_from_1, _from_2)
FORMAT_VERSION = len(_STEPS) + 1


def migrated(stored: Stored) -> Stored:
    for step in _STEPS[stored.manifest["format_version"] - 1 :]:
        stored = step(stored)
    return stored
