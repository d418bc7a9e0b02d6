"""A document as LaTeX for plain pdflatex, and a flow diagram as TikZ."""

import re
from collections.abc import Mapping

from tbcalib.models import diagram
from tbcalib.models.latex import in_lines
from tbcalib.report import document as d
from tbcalib.report.templating import latex_template

_SIGNS = {sign: f"\\{sign}" for sign in "_%&#${}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # After \item or \\ it would open an argument.
    "]": "{]}",
}
_LONG_WORD = 13
"""A longer one may be broken anywhere, if it cannot be broken at a better place."""
_LONG_CELL = 700
"""A row cannot go over a page's end, so longer text is moved to below its table."""
_CODED_FROM = 0x590
"""From here on a letter may be printed as its code, which is as wide as eight."""
_PAGE = 470, 615
"""The points that a picture may take."""
_PIXEL = 0.7
"""In points, where there is room."""


def _word(word: str) -> str:
    parts = []
    for k, (letter, following) in enumerate(zip(word, f"{word[1:]} ", strict=True), start=1):
        parts.append(_SIGNS.get(letter, letter))
        if letter == following and letter in "-,'":
            parts.append("{}")  # Or the two are joined into another sign.
        if len(word) > _LONG_WORD and letter in "_/[":
            parts.append(r"\allowbreak{}")
        elif len(word) > _LONG_WORD and k % 5 == 0 and k < len(word) - 2:
            parts.append(r"\mightbreak{}")
    return "".join(parts)


def escaped(text: str) -> str:
    return re.sub(r"\S+", lambda found: _word(found[0]), d.visible(text))


def _span(span: d.Span) -> str:
    match span:
        case d.Math():
            return rf"\fit{{${span.latex}$}}"
        case d.Name():
            return rf"\texttt{{{escaped(span.text)}}}"
        case d.Break():
            return r"\newline{}"
    return escaped(span)


def _text(text: d.Text) -> str:
    return "".join(map(_span, d.spans(text)))


def _equations(block: d.Equations) -> str:
    lines = []
    for first, *rest in map(in_lines, block.rows):
        lines += [rf"\eqfirst{{{first}}}", *(rf"\eqmore{{{line}}}" for line in rest)]
    return "\n".join([*lines, r"\medskip"])


def _table(table: d.Table) -> str:
    moved: dict[str, int] = {}

    def shortened(span: d.Span) -> d.Span:
        text = span.text if isinstance(span, d.Name) else span
        if isinstance(text, str) and sum(1 if ord(c) < _CODED_FROM else 8 for c in text) > _LONG_CELL:
            return f" See note {moved.setdefault(text, len(moved) + 1)} below the table."
        return span

    whole = sum(column.width for column in table.columns)
    columns = "".join(f"P{{{column.width / whole - 0.0005:.3f}}}" for column in table.columns)
    titles = " & ".join(rf"\textbf{{{_text(column.title)}}}" for column in table.columns)
    head = rf"\toprule {titles} \\ \midrule"
    end = r" \\ \addlinespace[3pt]" if table.is_spaced else r" \\"
    caption = _text(tuple(map(shortened, d.spans(table.caption))))
    rows = [" & ".join(_text(tuple(map(shortened, d.spans(cell)))) for cell in row) for row in table.rows]
    return "\n".join(
        [
            rf"\begingroup\footnotesize\begin{{longtable}}{{{columns}}}",
            rf"\caption[]{{{caption}}} \\",
            rf"{head} \endfirsthead",
            rf"{head} \endhead",
            r"\bottomrule \endfoot",
            *(f"{{}}{row}{end}" for row in rows),
            r"\end{longtable}",
            *(rf"Note {number}. {escaped(text)}\par" for text, number in moved.items()),
            r"\endgroup",
        ]
    )


def _picture(picture: d.Picture) -> str:
    name = picture.for_latex
    content = rf"\input{{{name}}}" if name.endswith(".tex") else rf"\includegraphics{{{name}}}"
    caption = rf"\caption[]{{{escaped(picture.caption)}}}"
    return rf"\begin{{figure}}[!htbp]\centering\fit{{{content}}}{caption}\end{{figure}}"


def _block(block: d.Block) -> str:
    match block:
        case d.Heading():
            return rf"\{'sub' * (block.level - 1)}section{{{escaped(block.text)}}}"
        case d.Paragraph():
            return _text(block.text)
        case d.Alert():
            return "\n".join([r"\begin{alert}", "\n\n".join(map(escaped, block.lines)), r"\end{alert}"])
        case d.Bullets():
            return "\n".join([r"\begin{itemize}", *(rf"\item {_text(x)}" for x in block.items), r"\end{itemize}"])
        case d.Equations():
            return _equations(block)
        case d.Table():
            return _table(block)
        case d.Picture():
            return _picture(block)


def latex_body(document: d.Document) -> str:
    return "\n\n".join([rf"\heading{{{escaped(document.title)}}}", *map(_block, document.blocks)])


def with_preamble(body: str, mark: str, letters: Mapping[str, str | None]) -> str:
    """`letters` are those that it and its pictures have beyond LaTeX's own."""
    by_code = {f"{ord(letter):04X}": latex for letter, latex in letters.items()}
    return latex_template("appendix.tex").render(body=body, mark=escaped(mark), letters=by_code)


def as_tikz(plan: diagram.Drawing, symbols: Mapping[str, str]) -> str:
    """Within a page. Each box has its compartment's symbol too. It needs the package tikz alone."""
    scale = min(_PIXEL, _PAGE[0] / plan.width, _PAGE[1] / plan.height)

    def at(x: float, y: float) -> str:
        return f"({x * scale:.2f},{-y * scale:.2f})"

    def font(size: float) -> str:
        return rf"font=\fontsize{{{size * scale:.2f}}}{{{size * scale:.2f}}}\selectfont"

    colours = {down: "flowdown" if down else "flowup" for down in diagram.COLOURS}
    lines = [r"\begin{tikzpicture}[x=1pt, y=1pt, >=stealth, inner sep=0pt]"]
    lines += [rf"\definecolor{{{colours[down]}}}{{HTML}}{{{code[1:]}}}" for down, code in diagram.COLOURS.items()]
    lines += [
        rf"\draw[->, {colours[a.down]}, line width={1.3 * scale:.2f}pt] {at(a.edge, a.begins)} .. controls "
        f"{at(a.bulge, a.begins)} and {at(a.bulge, a.ends)} .. {at(a.edge, a.ends)};"
        for a in plan.arrows
    ]
    small = font(diagram.CAPTION_SIZE)
    half = diagram.BOX_HEIGHT / 2
    for box in plan.boxes:
        symbol = symbols[box.name]
        label = escaped(box.label) + ("" if symbol.startswith(r"\text{") else f", ${symbol}$")
        corners = f"{at(plan.left, box.middle - half)} rectangle {at(plan.right, box.middle + half)}"
        lines.append(rf"\draw[fill=flowdown!7, rounded corners={5 * scale:.2f}pt] {corners};")
        lines.append(
            rf"\node[{font(diagram.NAME_SIZE)}] at {at((plan.left + plan.right) / 2, box.middle)} {{{label}}};"
        )
        lines += [
            rf"\node[anchor=base west, {small}] at {at(plan.captions_left, y)} {{{escaped(line)}}};"
            for y, line in box.caption
        ]
    return "\n".join([*lines, r"\end{tikzpicture}%", ""])
