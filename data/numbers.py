"""Numbers as people write them: with a decimal point or a decimal comma, and with or without grouping."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "no data", ".", "..", "...", "-", "\u2013", "\u2014"}
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    # Groups of three, or India's lakhs and crores.
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d{{1,3}})?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"})
_LOOKALIKES |= {0xFEE0 + ord(plain): plain for plain in "0123456789.,-"}  # East Asia's wide forms.


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that can explain it. "1,234" has two meanings."""
    text = text.translate(_LOOKALIKES).removeprefix("'")
    return {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def with_range(text: str) -> tuple[str, str, str] | None:
    """The three numbers in "267 [163 - 396]" or "267 (163, 396)"."""
    match = re.fullmatch(r"(.*?) ?[(\[] ?(.+?) ?(?:(?<![eE])[-\u2013\u2014\u2212;]|to|, ) ?(.+?) ?[)\]]", text)
    return (match[1].strip(), match[2].strip(), match[3].strip()) if match else None


def is_figure(text: str) -> bool:
    """A number, which may be a limit or a percentage, or have a range."""
    return any(readings(part.strip("<>% ")) for part in (with_range(text) or [text])[:1])


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of the texts prove to be in use."""
    parts = (part for text in texts if "." in text or "," in text for part in with_range(text) or [text])
    found = (readings(part.removesuffix("%").strip()) for part in parts)
    return {mark for meanings in found if len(meanings) == 1 for mark in meanings}
