"""Letters for which plain pdflatex has no font. The text keeps them, and the preamble says how to print each."""

import unicodedata
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.ft2font import FT2Font
from matplotlib.path import Path as Outline

_KNOWN = "ŁłŒœĐđıŊŋĄąĘę‘’“”„–—…†‡•€"  # noqa: RUF001
"""Beside those of Latin-1."""
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_OPERATORS = {Outline.MOVETO: "m", Outline.LINETO: "l", Outline.CURVE3: "c", Outline.CURVE4: "c"}


@cache
def _fonts() -> list[FT2Font]:
    """They come with matplotlib, and have Greek, Cyrillic and more."""
    folder = Path(mpl.get_data_path(), "fonts", "ttf")
    return [FT2Font(str(folder / name)) for name in ("DejaVuSerif.ttf", "DejaVuSans.ttf")]


def _accented(letter: str) -> str | None:
    """A Latin letter with one accent, or with one above and a dot below."""
    base, *marks = list(unicodedata.normalize("NFD", letter))
    above = [mark for mark in marks if mark != "\u0323"]
    if not (base.isascii() and base.isalpha() and marks and len(above) <= 1 and set(marks) <= _ACCENTS.keys()):
        return None
    for mark in reversed(marks):
        base = rf"\{_ACCENTS[mark]}{{{base}}}"
    return base


def _drawn(letter: str) -> str | None:
    """Its outline, as PDF's operators. Marks, and scripts that run from the right, cannot be set so."""
    font = next((font for font in _fonts() if font.get_char_index(ord(letter))), None)
    if font is None or unicodedata.bidirectional(letter) in ("R", "AL", "AN", "NSM", "BN"):
        return None
    font.set_size(1000, 72)
    advance = font.load_char(ord(letter)).linearHoriAdvance / 65536
    vertices, codes = font.get_path()
    if not (len(vertices) and advance):
        return None
    steps = []
    curves: Any = Outline(vertices, codes).iter_bezier()  # Its declared type lacks the codes.
    for curve, code in curves:
        points = curve.control_points
        if code == Outline.CURVE3:
            points = [points[0], (points[0] + 2 * points[1]) / 3, (points[2] + 2 * points[1]) / 3, points[2]]
        if code in _OPERATORS:
            shown = points if code == Outline.MOVETO else points[1:]
            steps.append(" ".join([*(f"{x:.0f} {y:.0f}" for x, y in shown), _OPERATORS[code]]))
    return rf"\drawnletter{{{advance:.0f}}}{{{' '.join(steps)}}}"


def letters_in(text: str) -> dict[str, str | None]:
    """Each that LaTeX does not know, with the LaTeX that prints it; or None if only its code can be shown."""
    unknown = sorted(letter for letter in set(text) if ord(letter) > 0xFF and letter not in _KNOWN)
    return {letter: _accented(letter) or _drawn(letter) for letter in unknown}
