"""A document as plain data, from which LaTeX and Markdown are written. A string in it is always text."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from tbcalib.models.latex import Equation


@dataclass(frozen=True)
class Math:
    """Our own LaTeX, or a symbol that has been checked."""

    latex: str


@dataclass(frozen=True)
class Name:
    """As it is typed in a file or in code."""

    text: str


@dataclass(frozen=True)
class Break:
    """A new line in a table's cell."""


Span = str | Math | Name | Break
Text = Span | tuple[Span, ...]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Alert:
    """What must be known before anything else is read."""

    lines: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[Text]


@dataclass(frozen=True)
class Equations:
    rows: Sequence[Equation]


@dataclass(frozen=True)
class Column:
    """Its `width` is relative to those of the others."""

    title: Text
    width: float


@dataclass(frozen=True)
class Table:
    """One whose rows take several lines `is_spaced`."""

    caption: Text
    columns: Sequence[Column]
    rows: Sequence[Sequence[Text]]
    is_spaced: bool = False


@dataclass(frozen=True)
class Picture:
    """The names of its files: one for Markdown, and one for LaTeX, which may be a .tex file."""

    caption: str
    for_markdown: str
    for_latex: str


Block = Heading | Paragraph | Alert | Bullets | Equations | Table | Picture


@dataclass(frozen=True)
class Document:
    """Its `mark`, if it has one, belongs on every page."""

    title: str
    mark: str
    blocks: Sequence[Block]


def spans(text: Text) -> tuple[Span, ...]:
    return text if isinstance(text, tuple) else (text,)


def with_math(ours: str) -> tuple[Span, ...]:
    """A sentence with formulas between dollars. It is never for users' text."""
    return tuple(Math(part) if k % 2 else part for k, part in enumerate(ours.split("$")))


def visible(text: str) -> str:
    """On one line, with accents joined to their letters, and without control characters."""
    joiners = "\u200c\u200d"  # Some scripts are spelled with them.
    spaced = (" " if c.isspace() else c for c in unicodedata.normalize("NFC", text))
    return "".join(c for c in spaced if unicodedata.category(c)[0] != "C" or c in joiners)
