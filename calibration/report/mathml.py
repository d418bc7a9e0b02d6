"""LaTeX as MathML, which browsers draw without scripts or downloads."""

import html
from functools import cache
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element
from markupsafe import Markup, escape

from tbcalib.models import System
from tbcalib.models.latex import equations

_TAGS = {
    "math",
    "mrow",
    "mi",
    "mn",
    "mo",
    "mtext",
    "mspace",
    "msub",
    "msup",
    "msubsup",
    "mfrac",
    "msqrt",
    "mroot",
    "mover",
    "munderover",
}
_ATTRIBUTES = {"width", "stretchy", "fence", "form", "mathvariant", "accent"}


def _safe(element: Element) -> str:
    """A model's symbols are users' text, so only plain mathematical elements get through."""
    tag = element.tag if element.tag in _TAGS else "mrow"
    attributes = "".join(f' {key}="{escape(value)}"' for key, value in element.attrib.items() if key in _ATTRIBUTES)
    inside = str(escape(html.unescape(element.text or ""))) + "".join(map(_safe, element))
    return f"<{tag}{attributes}>{inside}</{tag}>"


@cache
def to_mathml(latex: str) -> Markup:
    try:
        return Markup(_safe(convert_to_element(latex)))
    except Exception:  # The converter has an exception class for each kind of faulty LaTeX.
        return Markup("<code>{}</code>").format(latex)


def rendered_equations(system: System) -> dict[str, list[list[Markup]]]:
    """Each equation as separate pieces, so that it can wrap on a narrow screen."""
    return {
        title: [[to_mathml(f"{left} ="), *map(to_mathml, terms)] for left, terms in rows]
        for title, rows in equations(system).items()
    }
