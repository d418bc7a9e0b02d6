"""A scenario from a TOML file: the user's, or a bundled one."""

from functools import cache
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from tbcalib.catalogue import DEFAULT
from tbcalib.catalogue.timeline import Timeline
from tbcalib.errors import InputError
from tbcalib.priors.toml_file import read_toml
from tbcalib.problem import Problem
from tbcalib.scenarios.scenario import Scenario
from tbcalib.text import suggestion


def bundled_names() -> list[str]:
    return sorted(item.name.removesuffix(".toml") for item in files("tbcalib.scenarios").joinpath("bundled").iterdir())


@cache
def bundled_scenario(name: str) -> Scenario:
    with as_file(files("tbcalib.scenarios").joinpath(f"bundled/{name}.toml")) as path:
        return read_scenario_file(path)


def _like(usual: dict[str, Any], table: dict[str, Any]) -> dict[str, Any]:
    """A coverage that is given is meant as it stands, and one by year has its own dates."""
    dropped = ["at_least"] if "coverage" in table else []
    dropped += ["scale_up"] if isinstance(table.get("coverage"), dict) else []
    return {key: value for key, value in usual.items() if key not in dropped} | table


def _with_inherited(contents: dict[str, Any]) -> dict[str, Any]:
    """`like` names a bundled scenario. The file's keys replace its keys, its effects on the same levers, and
    the keys of its interventions of the same kinds."""
    given = dict(contents)
    names = bundled_names()
    if (like := given.pop("like")) not in names:
        raise InputError(f'`like` is "{like}".{suggestion(str(like), names)} Give one of {", ".join(names)}.')
    parent = bundled_scenario(like).to_dict()
    effects = given.get("effect", [])
    if isinstance(effects, list):
        moved = [effect.get("lever") for effect in effects if isinstance(effect, dict)]
        given["effect"] = [*effects, *(effect for effect in parent.get("effect", ()) if effect["lever"] not in moved)]
    added = given.get("intervention", [])
    if isinstance(added, list) and all(isinstance(table, dict) for table in added):
        usual = {table["kind"]: table for table in parent.get("intervention", ())}
        changed = [_like(usual.pop(str(table.get("kind")), {}), table) for table in added]
        given["intervention"] = [*changed, *usual.values()]
    dropped = ("name", "description", *(("window", "base") if "start" in given else ()))
    return {key: value for key, value in parent.items() if key not in dropped} | given


def read_scenario_file(path: Path, problem: Problem | None = None) -> Scenario:
    """The file's name is the scenario's unless it gives one. It may hold a timeline of phases."""
    contents = read_toml(path)
    if not contents:
        raise InputError(f"{path} is empty. Write a `start`, and an [[effect]] with a `lever` and a `scale`.")
    for key in (key for key in ("effect", "funding", "intervention") if isinstance(contents.get(key), dict)):
        contents[key] = [contents[key]]
    try:
        if "phase" in contents:
            table = {"table": path.parent / contents["table"]} if isinstance(contents.get("table"), str) else {}
            return Timeline(**{"name": path.stem, **contents, **table}).scenario(problem or DEFAULT)
        return Scenario(**{"name": path.stem, **(_with_inherited(contents) if "like" in contents else contents)})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
