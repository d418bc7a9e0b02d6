"""The error that a faulty model definition raises."""

import difflib
from collections.abc import Iterable


class ModelError(ValueError):
    """A model is written in a way that cannot be solved. The message says how to mend it."""


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""


def unknown(kind: str, name: str, known: Iterable[str]) -> ModelError:
    """The error for a name that the model has not declared."""
    names = sorted(set(known))
    hint = suggestion(name, names)
    return ModelError(f'The model has no {kind} "{name}".{hint} Declared: {", ".join(names) or "none"}.')
