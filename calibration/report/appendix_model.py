"""The appendix's sections on the model: its diagram, its symbols and its equations."""

from collections.abc import Iterator

import pandas as pd

from tbcalib.models import System
from tbcalib.models.curves import Curve, Episode, Piecewise, Shifted, Trend, Walk
from tbcalib.models.latex import equations, index_of, symbol_for, symbol_key
from tbcalib.models.notation import words
from tbcalib.models.parts import POPULATION, Input
from tbcalib.problem import Problem
from tbcalib.report import document as d
from tbcalib.runs.csv_files import to_csv

DIAGRAM = d.Picture(
    "The compartments and their flows, with strata folded together. Arrows on the right go down the list, and those on "
    "the left go back up. Beside each compartment are the flows that leave it, and any that enter it from outside.",
    "appendix-diagram.svg",
    "appendix-diagram.tex",
)
POINTS = "appendix-inputs.csv"
_MOST_POINTS = 300
"""If the inputs have more between them, the long ones are listed in that file."""
_LONG_INPUT = 10
_INTRODUCTIONS = {
    "States": "Each state gains the flows into it, and loses its people at the sum of the rates out of it.",
    "Definitions": "A lever marks a quantity that scenarios may change. No scenario acts in the fit.",
    "Outputs, over a period": "An output is a ratio of two integrals over the period, such as a target's year.",
}
_SERIES = r"$x_1 = z_1$ and $x_k = a_k x_{k-1} + \sqrt{1 - a_k^2} \, z_k$"
_CURVES: dict[type[Curve], str] = {
    Piecewise: "Straight lines are level before the first point and after the last. A repeated time is a step.",
    Trend: "A Trend is zero until its first knot. Its slope is zero there, $x_k$ at each further knot, straight "
    "between knots and level after the last.",
    Episode: "An Episode is zero up to its first knot and from its last, and straight between knots. At each inner "
    "knot it is its size times $x_k$. If it is centred, the mean of $x$ up to the time given is subtracted first.",
    Walk: "A Walk is zero until its first knot, straight between knots and level after the last. From one knot to the "
    "next it moves by that gap's size times $z_k$.",
}


def _plain(name: str) -> str:
    return name.replace("_", " ")


def _strata(system: System) -> Iterator[d.Block]:
    levels: dict[str, dict[str, None]] = {}
    for stratum, level in (pair for state in system.states for pair in state.strata):
        levels.setdefault(stratum, {})[level] = None
    size = (
        f"The model has {len(system.states):,} states and {len(system.flows):,} flows, and starts in {system.start:g}."
    )
    yield d.Paragraph(size + " A state's superscript names its level in each of these strata:" * bool(levels))
    if levels:
        yield d.Bullets([(d.Name(stratum), f": {', '.join(names)}.") for stratum, names in levels.items()])
    if (index := index_of(system)).places:
        letters = f"In a superscript, ${index.letter}$ and ${index.summed_letter}$ stand for a level of "
        neighbours = f", in that order: ${index.letter}-1$ is the one before ${index.letter}$."
        yield d.Paragraph((*d.with_math(letters), d.Name(index.stratum), *d.with_math(neighbours)))


def _meanings(problem: Problem) -> Iterator[tuple[str, str, str]]:
    """Of each name: its kind, and what it means."""
    system = problem.system
    for state in system.states:
        strata = ", ".join(stratum.replace("_", " ") for stratum, _ in state.strata)
        yield state.name, "State", "The compartment's size" + f", by {strata}" * bool(strata)
    for name in system.scalars:
        yield name, "Parameter", problem.priors[name].description
    for item in system.inputs:
        yield item.name, "Input", item.description
    levers = {lever.name: f"Moved by the lever: {lever.description or lever.name}" for lever in system.levers}
    for definition in (definition for definition in system.definitions if not definition.flows):
        is_population = definition.name.partition("[")[0] == POPULATION.name
        meaning = "Everyone, or all at the levels shown" if is_population else "See its equation"
        yield definition.name, "Definition", levers.get(definition.lever or "", meaning)


def _key(problem: Problem) -> d.Table:
    key = symbol_key(problem.system)
    rows: dict[str, list[d.Text]] = {"": [d.Math("t"), "", "Time", "Calendar years: 2020.0 is the start of 2020"]}
    for whole, kind, meaning in _meanings(problem):
        name = whole if whole in key else whole.partition("[")[0]
        rows.setdefault(name, [d.Math(key[name]), d.Name(name), kind, meaning])
    columns = [d.Column("Symbol", 23), d.Column("Name", 35), d.Column("Kind", 12), d.Column("Meaning", 44)]
    return d.Table("The symbols. A superscript in words names levels of strata.", columns, list(rows.values()))


def _outputs(system: System) -> d.Table:
    rows = [(d.Name(x.name), x.description, x.unit, d.Name(x.count) if x.count else "") for x in system.outputs]
    columns = [d.Column("Output", 26), d.Column("Meaning", 44), d.Column("Unit", 14), d.Column("As a count", 18)]
    return d.Table("The outputs.", columns, rows)


def _listed_apart(system: System) -> list[Input]:
    """Such as the population by age, which would fill many pages."""
    straight = [item for item in system.inputs if isinstance(item.curve, Piecewise | Shifted)]
    if sum(len(item.curve.breaks) for item in straight) <= _MOST_POINTS:
        return []
    numeric = (item for item in straight if isinstance(item.curve, Shifted) or not item.curve.coefficients)
    return [item for item in numeric if len(item.curve.breaks) > _LONG_INPUT]


def points_file(system: System) -> dict[str, bytes]:
    """By its name, if one is needed."""
    tables = [
        pd.DataFrame({"input": item.name, "time": x.times, "value": x.values, "shift": getattr(x, "shifts", 0.0)})
        for item in _listed_apart(system)
        if isinstance(x := item.curve, Piecewise | Shifted)
    ]
    return {POINTS: to_csv(pd.concat(tables), digits=12)} if tables else {}


def _curves(system: System) -> Iterator[d.Block]:
    kinds = {Piecewise if isinstance(item.curve, Shifted) else type(item.curve) for item in system.inputs}
    items = [text for kind, text in _CURVES.items() if kind in kinds]
    if _listed_apart(system):
        items.append(f"Listed values and shifts are in the file {POINTS}, by the input's name and the time.")
    if kinds - {Piecewise}:
        items.append("The $z_k$ are the elements of the vector parameter that is named, each labelled by its knot.")
    if kinds & {Trend, Episode}:
        items.append(
            f"The series $x$ is autoregressive: {_SERIES}. Here $a_k$ is "
            rf"$\exp(-{words('gap')} / {words('memory')})$, for the years since the knot before."
        )
    yield d.Bullets([d.with_math(item) for item in items])


def compartment_symbols(system: System) -> dict[str, str]:
    return {name: symbol_for(system, name) for name in dict.fromkeys(state.compartment for state in system.states)}


def model_sections(problem: Problem) -> Iterator[d.Block]:
    system = problem.system
    yield d.Heading("The model")
    yield from _strata(system)
    yield DIAGRAM
    if system.assumptions:
        yield d.Heading("Assumptions", 2)
        yield d.Bullets(system.assumptions)
    yield d.Heading("Symbols", 2)
    yield d.Paragraph(
        "The first table has every symbol of the equations, with its name in the model. The second has the outputs."
    )
    yield _key(problem)
    yield _outputs(system)
    yield d.Heading("Equations")
    for title, rows in equations(system, {item.name for item in _listed_apart(system)}).items():
        yield d.Heading(title, 2)
        if title in _INTRODUCTIONS:
            yield d.Paragraph(_INTRODUCTIONS[title])
        if title == "Inputs":
            yield from _curves(system)
        yield d.Equations(rows)
