"""A model that the user wrote. Its file is run once, to fit; a saved run holds only its equations."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from tbcalib.errors import InputError
from tbcalib.models import Model, ModelError, System
from tbcalib.priors import Prior, read_priors
from tbcalib.setup.request import MODELS


def _built(model: Any, place: str) -> System:
    if not isinstance(model, Model | System):
        raise InputError(
            f"{place} is {type(model).__name__}, not a model. Give the `tbcalib.models.Model` that you made."
        )
    return model.build() if isinstance(model, Model) else model


def _run(path: Path) -> System:
    sys.path.insert(0, str(path.parent))
    try:
        build = runpy.run_path(str(path), run_name="tbcalib_user_model").get("build")
        if not callable(build):
            raise InputError(f"{path} has no function `build`. Define `def build():` and return the Model from it.")
        return _built(build(), f"What `build` in {path} returns")
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = error.lineno if isinstance(error, SyntaxError) else next(reversed(lines), None)
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}. Mend that line."
        raise InputError(f"{path}{f', line {line}' if line else ''}: {cause}") from None
    finally:
        sys.path.remove(str(path.parent))


def load_model(model: Any) -> tuple[System, dict[str, Prior], list[Path]]:
    """The system, the priors in the TOML file of the same name if there is one, and the files read."""
    if not isinstance(model, str | Path):
        return _built(model, "`model`"), {}, []
    path = Path(model)
    if path.suffix != ".py":
        raise InputError(f'There is no model "{model}". Give {", ".join(MODELS)}, or a Python file that ends in .py.')
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path given to --model.")
    beside = path.with_suffix(".toml")
    return (_run(path), read_priors(beside), [path, beside]) if beside.is_file() else (_run(path), {}, [path])
