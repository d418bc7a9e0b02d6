"""Text from a file's bytes, and parts of messages."""

import difflib
from collections.abc import Iterable
from pathlib import Path

from tbcalib.errors import InputError

ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""Those in which editors and spreadsheets save. Column names, codes and numbers are ASCII in every code page, so
another one can only garble a name."""


def decoded(raw: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    if (best := from_bytes(raw, cp_isolation=ENCODINGS, preemptive_behaviour=False).best()) is None:
        raise InputError(f"{path} is not text, or is damaged. Check that it is the right file, or save it as UTF-8.")
    return str(best)


def suggestion(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=cutoff)
    return f' Did you mean "{close[0]}"?' if close else ""


def listed(texts: Iterable[str], quote: str = '"', most: int = 6) -> str:
    """Each of the first few once."""
    distinct = list(dict.fromkeys(texts))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(f"{quote}{text[:90]}{quote}" for text in distinct[:most]) + more
