"""A document as Markdown that GitHub and pandoc read alike."""

import re
from itertools import count

from tbcalib.models.latex import Equation, in_lines
from tbcalib.report import document as d

_SPECIAL = re.compile(r"[\\`*_{}\[\]<>#|~^&@]|:(?=\S)|(?<=www)\.|(?<=-)-|-(?=-)|!$", re.IGNORECASE)
_OPENING = re.compile(r"^(\(?\w+(?=[.)](?: |$))|(?=[-+=:%]))")
"""What may be read as the start of a list, or of another block, ends with the next character."""
_IN_MATH = {
    r"\,": " ",
    r"\;": r"\text{ }",
    r"\operatorname": r"\mathrm",
    r"\Bigl": r"\Big",  # pandoc reads these two only so.
    r"\Bigr": r"\Big",
    "_": " _ ",
    "*": r"{\ast}",
    "<": "{ < }",
    ">": "{ > }",
    "|": r"\vert ",
    "[": r"\lbrack ",
    "]": r"\rbrack ",
}
"""GitHub reads a formula as Markdown before it draws it, so none may hold anything that Markdown would change."""
_DASHES = 120
"""Under a table's titles. From their shares pandoc takes the columns' widths."""


def _escaped(text: str) -> str:
    """GitHub finds formulas after it has removed backslashes, so a dollar also needs an element of its own."""
    return _SPECIAL.sub(r"\\\g<0>", d.visible(text)).replace("$", r"<span>\$</span>")


def _math(latex: str) -> str:
    for old, new in _IN_MATH.items():
        latex = latex.replace(old, new)
    return " ".join(latex.split())


def _span(span: d.Span) -> str:
    match span:
        case d.Math():
            return f"${_math(span.latex)}$"
        case d.Name():
            return f"`{span.text}`" if re.fullmatch(r"[\w\[\],.+-]+", span.text) else _escaped(span.text)
        case d.Break():
            return " <br> "
    return _escaped(span)


def _text(text: d.Text) -> str:
    return re.sub(" +", " ", "".join(map(_span, d.spans(text)))).strip()


def _line(text: d.Text) -> str:
    """Text that begins a line."""
    return _OPENING.sub(r"\1\\", _text(text))


def _equation(equation: Equation) -> str:
    """Each line stands alone: GitHub and pandoc have no break within a formula in common."""
    return "\n\n".join(f"$${_math(line)}$$" for line in in_lines(equation))


def _table(table: d.Table, number: int) -> str:
    whole = sum(column.width for column in table.columns)
    rule = [":" + "-" * max(2, round(_DASHES * column.width / whole)) for column in table.columns]
    rows = [[_text(column.title) for column in table.columns], rule, *([*map(_text, row)] for row in table.rows)]
    return f"**Table {number}.** {_text(table.caption)}\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_markdown(document: d.Document) -> str:
    tables, pictures = count(1), count(1)

    def written(block: d.Block) -> str:
        match block:
            case d.Heading():
                return f"{'#' * (block.level + 1)} {_text(block.text)}"
            case d.Paragraph():
                return _line(block.text)
            case d.Alert():
                return "\n>\n".join(f"> **{_text(line)}**" for line in block.lines)
            case d.Bullets():
                return "\n".join(f"- {_line(item)}" for item in block.items)
            case d.Equations():
                return "\n\n".join(map(_equation, block.rows))
            case d.Table():
                return _table(block, next(tables))
            case d.Picture():
                # With anything else on its line, pandoc leaves a picture where it is, and adds no second caption.
                name = f"Figure {next(pictures)}"
                return f"![{name}]({block.for_markdown})&nbsp;\n\n**{name}.** {_text(block.caption)}"

    return "\n\n".join([f"# {_text(document.title)}", *map(written, document.blocks)]) + "\n"
