"""A model's compartments and flows as a picture. Strata are folded together."""

import textwrap
from collections import defaultdict
from dataclasses import dataclass
from html import escape

from tbcalib.models.parts import Structure

_ROW, _BOX, _LETTER, _LINE = 58, 190, 6.6, 13
_CAPTION_LETTERS = 46
BOX_HEIGHT, NAME_SIZE, CAPTION_SIZE = 30, 13, 11
COLOURS = {True: "#0072B2", False: "#D55E00"}
"""Of an arrow, by whether it goes down."""


@dataclass(frozen=True)
class Box:
    """A compartment. Each line of its caption has the height of its baseline."""

    name: str
    middle: int
    caption: tuple[tuple[int, str], ...]

    @property
    def label(self) -> str:
        return self.name.replace("_", " ")


@dataclass(frozen=True)
class Arrow:
    """A curve from and to the boxes' `edge`, which is drawn out towards `bulge`."""

    edge: int
    bulge: int
    begins: int
    ends: int
    down: bool


@dataclass(frozen=True)
class Drawing:
    """Where everything goes, in pixels from the top left. The boxes reach from `left` to `right`."""

    width: int
    height: int
    left: int
    right: int
    captions_left: int
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]


class Diagram(str):
    """The text of an SVG file, which a notebook shows as a picture."""

    def _repr_svg_(self) -> str:
        return str(self)


def _flows(system: Structure) -> dict[tuple[str, str], dict[str, None]]:
    """The names of the flows between each two compartments. The outside has an empty name."""
    found: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for flow in system.flows:
        source, target = (state.compartment if state else "" for state in (flow.source, flow.target))
        found[source, target][flow.name] = None
    return found


def _caption(source: str, target: str, names: dict[str, None]) -> list[str]:
    where = "in" if not source else "out" if not target else "between strata" if source == target else f"to {target}"
    return textwrap.wrap(f"{where}: {', '.join(names)}".replace("_", " "), _CAPTION_LETTERS)


def _bulge(steps: int) -> int:
    return 14 + 18 * steps


def _room_for(steps: int) -> int:
    """A curve gets three quarters of the way to its bulge."""
    return 3 * _bulge(steps) // 4 + 14


def drawing(system: Structure) -> Drawing:
    """Flows down the list are blue, on the right, and flows back up are red, on the left."""
    names = list(dict.fromkeys(state.compartment for state in system.states))
    flows = _flows(system)
    boxes = {}
    top = 6
    for name in names:
        pairs = [pair for pair in flows if (pair[0] or pair[1]) == name]
        lines = [line for pair in pairs for line in _caption(*pair, flows[pair])]
        height = max(_ROW, _LINE * len(lines) + 14)
        middle = top + height // 2
        first = middle + 4 - _LINE * (len(lines) - 1) // 2
        boxes[name] = Box(name, middle, tuple((first + _LINE * k, line) for k, line in enumerate(lines)))
        top += height
    steps = {pair: names.index(pair[1]) - names.index(pair[0]) for pair in flows if all(pair) and pair[0] != pair[1]}
    left = _room_for(-min([0, *steps.values()]))
    right = left + _BOX
    captions_left = right + _room_for(max([0, *steps.values()]))
    arrows = []
    for (source, target), step in steps.items():
        edge, side = (right, 1) if step > 0 else (left, -1)
        ends = boxes[source].middle + 6 * side, boxes[target].middle - 6 * side
        arrows.append(Arrow(edge, edge + side * _bulge(abs(step)), *ends, step > 0))
    longest = max((len(line) for box in boxes.values() for _, line in box.caption), default=0)
    width = captions_left + round(_LETTER * longest)
    return Drawing(width, top, left, right, captions_left, tuple(boxes.values()), tuple(arrows))


def diagram(system: Structure) -> Diagram:
    """The `drawing` as SVG."""
    plan = drawing(system)
    parts = [
        f'<marker id="head{down:d}" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
        f'<path d="M0,0L8,4L0,8z" fill="{colour}"/></marker>'
        for down, colour in COLOURS.items()
    ]
    parts += [
        f'<path d="M{a.edge},{a.begins}C{a.bulge},{a.begins} {a.bulge},{a.ends} {a.edge},{a.ends}" fill="none" '
        f'stroke="{COLOURS[a.down]}" stroke-width="1.3" marker-end="url(#head{a.down:d})"/>'
        for a in plan.arrows
    ]
    for box in plan.boxes:
        parts.append(
            f'<rect x="{plan.left}" y="{box.middle - BOX_HEIGHT // 2}" width="{_BOX}" height="{BOX_HEIGHT}" rx="5" '
            f'fill="#eef4f9" stroke="#333"/><text x="{plan.left + _BOX // 2}" y="{box.middle + 4}" '
            f'text-anchor="middle" font-size="{NAME_SIZE}">{escape(box.label)}</text>'
        )
        parts += [
            f'<text x="{plan.captions_left}" y="{y}" font-size="{CAPTION_SIZE}" fill="#444">{escape(line)}</text>'
            for y, line in box.caption
        ]
    return Diagram(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {plan.width} {plan.height}" width="{plan.width}" '
        f'height="{plan.height}" role="img" aria-label="Compartments and flows" font-family="sans-serif">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>'
    )
