"""manifest.json: a record as data, and back. Its draws, equations and verdict have files of their own."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from tbcalib.compat import Samples
from tbcalib.data import facts
from tbcalib.data.error_model import ErrorModel
from tbcalib.data.places import Place
from tbcalib.data.targets import target_from
from tbcalib.hashes import hash_of_data
from tbcalib.inference.verdict import Diagnostics
from tbcalib.models import serial
from tbcalib.models.future import Future
from tbcalib.notes import Note
from tbcalib.options.choices import Choices
from tbcalib.options.sampling import Settings
from tbcalib.priors import parse_priors
from tbcalib.problem import Problem
from tbcalib.runs.migrations import FORMAT_VERSION, Json
from tbcalib.runs.record import Asked, Brief, Record
from tbcalib.scenarios.scenario import Scenario

_PACKAGES = ("tbcalib", "pymc", "pytensor", "nutpie", "arviz", "casadi", "sympy", "numpy", "scipy", "numba")


def installed_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def _of_problem(problem: Problem) -> Json:
    return {
        "place": asdict(problem.place),
        "model": problem.system.name,
        "data": problem.source,
        "notes": [note.to_dict() for note in problem.notes],
        "disruption": problem.disruption,
        "model_scenarios": problem.scenarios,
        "standard_scenarios": problem.standard,
        "counterfactuals": dict(problem.counterfactuals),
        "end_tb": problem.end_tb,
        "future": asdict(problem.future),
        "built_in": problem.built_in,
        "phase_table": problem.phase_table,
        "errors": asdict(problem.errors),
        "context": facts.to_json(problem.context),
        "targets": [target.to_dict() for target in problem.targets],
        "unfitted": [target.to_dict() for target in problem.unfitted],
        "priors": {name: prior.to_table() for name, prior in problem.priors.items()},
    }


def basis_of(record: Record) -> str:
    """The hash of all that a run's posterior is made from."""
    problem = record.problem
    projecting = record.settings.seed, record.settings.projection_draws, record.exact
    return hash_of_data([record.draws, serial.to_dict(problem.system), _of_problem(problem), projecting])


def to_manifest(record: Record, hashes: Json, results: Json) -> Json:
    """`hashes` are those of its other files, and `results` says which rows of its tables have which key."""
    return {
        "format_version": FORMAT_VERSION,
        "id": record.identity,
        "created": record.created,
        "converged": record.diagnostics.converged,
        "seed": record.settings.seed,
        "settings": asdict(record.settings),
        "versions": dict(record.versions),
        "projected_by": "cvodes" if record.exact else "grid",
        "horizon": record.horizon,
        "scenarios": [scenario.to_dict() for scenario in record.scenarios],
        "brief": asdict(record.brief) if record.brief else None,
        **_of_problem(record.problem),
        "choices": asdict(record.problem.choices) if record.problem.choices else None,
        "hashes": hashes | {"inputs": dict(record.problem.inputs), "draws": dict(record.draws)},
        "results": results,
    }


def asked_in(manifest: Json) -> Asked:
    return Asked(
        scenarios=tuple(Scenario(**scenario) for scenario in manifest["scenarios"]),
        horizon=int(manifest["horizon"]),
        brief=TypeAdapter(Brief).validate_python(manifest["brief"]) if manifest["brief"] else None,
        context=facts.from_json(manifest["context"]),
    )


def record_of(manifest: Json, model: Json, diagnostics: Json, idata: Any, place: str) -> Record:
    """`place` is the manifest's, for messages."""
    asked = asked_in(manifest)
    problem = Problem(
        place=TypeAdapter(Place).validate_python(manifest["place"]),
        system=serial.from_dict(model),
        priors=parse_priors(manifest["priors"], place),
        targets=tuple(map(target_from, manifest["targets"])),
        source=manifest["data"],
        notes=tuple(Note(**note) for note in manifest["notes"]),
        inputs=manifest["hashes"]["inputs"],
        disruption=tuple(manifest["disruption"]),
        scenarios=tuple(dict(table) for table in manifest["model_scenarios"]),
        standard=tuple(manifest["standard_scenarios"]),
        counterfactuals=dict(manifest["counterfactuals"]),
        end_tb=bool(manifest["end_tb"]),
        unfitted=tuple(map(target_from, manifest["unfitted"])),
        future=Future.from_dict(manifest["future"]),
        built_in=str(manifest["built_in"]),
        phase_table=str(manifest["phase_table"]),
        context=asked.context,
        errors=TypeAdapter(ErrorModel).validate_python(manifest["errors"]),
        choices=TypeAdapter(Choices | None).validate_python(manifest.get("choices")),
    )
    return Record(
        problem=problem,
        settings=Settings(**manifest["settings"]),
        samples=Samples(idata),
        draws=dict(manifest["hashes"]["draws"]),
        diagnostics=Diagnostics.from_dict(diagnostics),
        identity=manifest["id"],
        created=manifest["created"],
        versions=manifest["versions"],
        exact=manifest["projected_by"] != "grid",
        scenarios=asked.scenarios,
        horizon=asked.horizon,
        brief=asked.brief,
    )
