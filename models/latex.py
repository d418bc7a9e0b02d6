"""A system's equations as LaTeX."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import fields
from functools import partial

import sympy as sp

from tbcalib.models.curves import Curve, Piecewise, Shifted
from tbcalib.models.folding import Index, runs_in
from tbcalib.models.notation import checked_symbol, number, width, words
from tbcalib.models.parts import POPULATION, TIME, Definition, Flow, Input, Output, State, Structure
from tbcalib.models.pieces import Cutter, between, finished, unsigned

Equation = tuple[str, list[str]]
"""A left-hand side, and the pieces of its right-hand side, between which a line may break."""

_TAKEN = (TIME.name, "e")
"""The equations use these for the time and the exponential."""
_Indexed = Callable[[sp.Expr], sp.Expr]
"""It puts an index in the place of one level, or changes nothing."""
_Row = tuple[str, Callable[[_Indexed], Equation]]
"""The name that an equation is for, and what writes it."""


def _own_symbol(system: Structure, name: str) -> str | None:
    return checked_symbol(system.symbols.get(name, ""))


def _wanted_symbol(system: Structure, name: str) -> str:
    if symbol := _own_symbol(system, name):
        return symbol
    base, _, levels = name.rstrip("]").partition("[")
    letter = checked_symbol(base) if len(base) == 1 and base.isalpha() else None
    head = _own_symbol(system, base) or letter or words(base)
    return f"{{{head}}}^{{{words(levels)}}}" if levels else head


def symbols_of(system: Structure) -> dict[str, str]:
    """Of all that the equations name. Two quantities that would look the same are told apart by their names."""
    names = [*system.scalars, *(state.name for state in system.states), *(item.name for item in system.inputs)]
    names += [item.name for item in system.definitions if not item.flows]
    wanted = {name: _wanted_symbol(system, name) for name in names}
    uses = Counter([*wanted.values(), *_TAKEN])
    return {name: x if uses[x] == 1 else f"{{{x}}}_{{{words(name)}}}" for name, x in wanted.items()}


def symbol_for(system: Structure, name: str) -> str:
    """The LaTeX of a declared name. The levels in `ill[dr,public]` become a superscript."""
    return symbols_of(system).get(name) or _wanted_symbol(system, name)


def index_of(system: Structure) -> Index:
    return Index(system, symbols_of(system))


def symbol_key(system: Structure) -> dict[str, str]:
    """As `symbols_of`, but those that differ only in their superscript are one entry, under the name without levels."""
    symbols = symbols_of(system)
    index = Index(system, symbols)
    key: dict[str, str] = {}
    for name, symbol in symbols.items():
        base, _, levels = name.rstrip("]").partition("[")
        head = _wanted_symbol(system, base)
        if symbol != f"{{{head}}}^{{{words(levels)}}}":
            head = index.symbol_of_family(name) if name in index.places else ""
        is_shared = head and symbols.get(base, head) == head and key.get(base, head) == head
        key |= {base: head} if is_shared else {name: symbol}
    return key


def _as_it_is(expression: sp.Expr) -> sp.Expr:
    return expression


class _Writer:
    def __init__(self, system: Structure) -> None:
        self._system = system
        self._index = index_of(system)
        self._cutter = Cutter(symbols_of(system), self._index)
        self._counts = {sp.Symbol(item.name): item.expression for item in system.definitions if item.flows}

    def _prepared(self, expression: sp.Expr) -> sp.Expr:
        """A count of flows is spelled out, since it has no name that a reader knows."""
        while not expression.free_symbols.isdisjoint(self._counts):
            expression = expression.xreplace(self._counts)
        return self._index.with_sums(expression)

    def _symbol(self, name: str, indexed: _Indexed = _as_it_is) -> str:
        return str(self._cutter.whole(indexed(sp.Symbol(name))))

    def folded(self, rows: Sequence[_Row]) -> list[Equation]:
        """Equations that read alike for consecutive levels are written once, with an index."""
        index = self._index
        alike: dict[tuple[str, ...], dict[int, str]] = defaultdict(dict)
        for name, write in rows:
            if name in index.places:
                level = index.places[name][1]
                left, pieces = write(partial(index.relative, level=level))
                alike[left, *pieces][level] = name
        shared: dict[str, list[Equation]] = {}
        for (left, *pieces), names in alike.items():
            for run in (run for run in runs_in(names) if len(run) > 1):
                first, last = (words(index.levels[level]) for level in (run[0], run[-1]))
                levels = rf"\quad {words('for ')} {index.letter} {words(' from ')} {first} {words(' to ')} {last}"
                shared |= {names[level]: [] for level in run} | {names[run[0]]: [(left, [*pieces, levels])]}
        return [row for name, write in rows for row in (shared[name] if name in shared else [write(_as_it_is)])]

    def _state(self, state: State, gains: Iterable[Flow], losses: Sequence[sp.Expr], indexed: _Indexed) -> Equation:
        def flow(sign: str, rate: sp.Expr, source: State | None) -> list[str]:
            people = rf" \, {self._symbol(source.name, indexed)}" if source else ""
            return between(f"{sign} ", self._cutter.factor(indexed(self._prepared(rate))), people)

        pieces = [piece for gain in gains for piece in flow("+", gain.rate, gain.source)]
        pieces += flow("-", sp.Add(*losses), state) if losses else []
        return rf"\frac{{d {self._symbol(state.name, indexed)}}}{{dt}}", unsigned(pieces or ["0"])

    def states(self) -> list[Equation]:
        gains = defaultdict(list)
        losses = defaultdict(list)
        for flow in self._system.flows:
            gains[flow.target].append(flow)
            losses[flow.source].append(flow.rate)
        return self.folded([(x.name, partial(self._state, x, gains[x], losses[x])) for x in self._system.states])

    def definition(self, item: Definition, indexed: _Indexed) -> Equation:
        lever = [rf"\quad {words(f'(lever {item.lever})')}"] if item.lever else []
        return self._symbol(item.name, indexed), [*self._cutter.terms(indexed(self._prepared(item.expression))), *lever]

    def _lines(self, times: Sequence[float | str], values: Sequence[float | str]) -> list[str]:
        shown = ([self._symbol(x) if isinstance(x, str) else number(x) for x in xs] for xs in (times, values))
        return [words("straight lines through"), *(rf"\; ({t}, {x})" for t, x in zip(*shown, strict=True))]

    def _curve(self, curve: Curve) -> list[str]:
        if isinstance(curve, Piecewise):
            return self._lines(curve.times, curve.values)
        if isinstance(curve, Shifted):
            shifts = between(rf"+ {self._symbol(curve.name)} \cdot ", self._lines(curve.times, curve.shifts))
            return [*self._lines(curve.times, curve.values), *shifts]
        pieces = [words(f"a random {type(curve).__name__} of {curve.name}")]
        for field in fields(curve)[1:]:
            value = getattr(curve, field.name)
            if value and not isinstance(value, bool):  # A flag is for the solver, and does not change the curve.
                *first, last = (rf"\; {number(x)}" for x in (value if isinstance(value, tuple) else [value]))
                pieces[-1] += ";"
                pieces += between(rf"\; {words(field.name)} ", [*(f"{x}," for x in first), last])
        return pieces

    def input(self, item: Input, is_apart: bool, indexed: _Indexed) -> Equation:
        if not is_apart:
            return self._symbol(item.name, indexed), self._curve(item.curve)
        pieces = [words("straight lines through its listed values")]
        if isinstance(item.curve, Shifted):
            pieces.append(rf"+ {self._symbol(item.curve.name)} \cdot {words('those through its listed shifts')}")
        return self._symbol(item.name, indexed), pieces

    def _start(self, state: State, value: sp.Expr, indexed: _Indexed) -> Equation:
        left = f"{self._symbol(state.name, indexed)} ({self._system.start:g})"
        return left, self._cutter.terms(indexed(self._prepared(value)))

    def initial(self) -> list[Equation]:
        system = self._system
        pairs = zip(system.states, system.initial, strict=True)
        rows = self.folded([(state.name, partial(self._start, state, x)) for state, x in pairs if x != state.symbol])
        if system.guess is None:
            return rows
        settled = words(f"their equilibrium under the inputs of just before {system.start:g}")
        then = [words(", which is then displaced as follows")] if rows else []
        return [(words("states"), [settled, *then]), *rows]

    def _integral(self, expression: sp.Expr) -> list[str]:
        expression = self._prepared(expression)
        opening, closing = ("(", ")") if expression.is_Add else ("", "")
        return between(rf"\int {opening}", self._cutter.terms(expression), rf"{closing} \, dt")

    def output(self, item: Output) -> list[Equation]:
        above = between(rf"{number(item.scale)} \, " if item.scale != 1 else "", self._integral(item.numerator))
        below = between(r"\; / ", self._integral(item.denominator))
        rows = [(words(item.name), [*above, *below])]
        if item.count:
            scale = rf"\frac{{{words('real population')}}}{{{words('mean baseline ')} {self._symbol(POPULATION.name)}}}"
            rows.append((words(item.count), [scale, words(f" times the first integral of {item.name}")]))
        return rows


def equations(system: Structure, apart: Container[str] = ()) -> dict[str, list[Equation]]:
    """All that is solved, under headings. The points of the inputs that are named `apart` are left for a list."""
    writer = _Writer(system)
    definitions = [(item.name, partial(writer.definition, item)) for item in system.definitions if not item.flows]
    inputs = [(item.name, partial(writer.input, item, item.name in apart)) for item in system.inputs]
    sections = {
        "States": writer.states(),
        "Definitions": writer.folded(definitions),
        "Inputs": writer.folded(inputs),
        "Initial state": writer.initial(),
        "Outputs, over a period": [row for output in system.outputs for row in writer.output(output)],
    }
    return {
        title: [(finished(left), [*map(finished, pieces)]) for left, pieces in rows]
        for title, rows in sections.items()
        if rows
    }


def in_lines(equation: Equation, widest: float = 84) -> list[str]:
    """Lines of about so many digits' width. Those after the first are to be indented."""
    left, pieces = equation
    lines = [f"{left} ="]
    used = width(lines[0])
    for piece in pieces:
        if used + width(piece) > widest:
            lines.append(
                "{}" if piece.startswith(("+", "-", r"\cdot")) else ""
            )  # So that the sign is spaced as between two terms.
            used = 4
        lines[-1] = f"{lines[-1]} {piece}".lstrip()
        used += width(piece)
    return lines


def document(system: Structure) -> str:
    lines = []
    for title, rows in equations(system).items():
        lines.append(f"&{words(title)}")
        for left, pieces in rows:
            first, *rest = in_lines((left, pieces))
            lines += [f"{left} &{first.removeprefix(f'{left} ')}", *(rf"&\quad {line}" for line in rest)]
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"
