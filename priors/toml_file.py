"""TOML files as editors save them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from tbcalib.errors import InputError
from tbcalib.limits import SETTINGS_BYTES, SETTINGS_DEPTH
from tbcalib.text import decoded

_STRING_OR_COMMENT = re.compile(r'''"""[\s\S]*?"""|\'{3}[\s\S]*?\'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*''')


def toml_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(SETTINGS_BYTES.most + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > SETTINGS_BYTES.most:
        raise InputError(f"{path} is over the limit of 1 MB for a settings file. Check that it is the right file.")
    return decoded(raw, path).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _depth(text: str) -> int:
    """Of its longest dotted key, at most. Python's parser needs memory in the square of that."""
    bare = _STRING_OR_COMMENT.sub("_", text)
    return 1 + max(piece.count(".") for piece in re.split(r"[\n=,]", bare))


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(toml_text(path), str(path))


def parse_toml(text: str, place: str) -> dict[str, Any]:
    SETTINGS_DEPTH.check(_depth(text), place, "Check that it is the right file.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{place} is not valid TOML: {error}. Write each name once, text in straight double quotes, "
            "and numbers with a decimal point."
        ) from None
