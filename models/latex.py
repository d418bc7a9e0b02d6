"""A system's equations as LaTeX."""

from collections import Counter, defaultdict
from dataclasses import fields
from functools import cache

import sympy as sp
from sympy.printing.latex import LatexPrinter

from tbcalib.models.curves import Curve, Piecewise, Shifted
from tbcalib.models.notation import checked_symbol, width, words
from tbcalib.models.parts import POPULATION, TIME, Definition, Output, State, Structure

Equation = tuple[str, list[str]]
"""A left-hand side, and the pieces of its right-hand side, between which a line may break."""

_TAKEN = (TIME.name, "e")
"""The equations use these for the time and the exponential."""
_FRACTION_DIGITS = 4
"""A fraction with longer numbers is shown as a decimal."""
_WIDEST_PIECE = 62
"""In digits. A wider formula is cut into pieces."""
_OPEN, _CLOSE = r"\Bigl(", r"\Bigr)"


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


def symbol_key(system: Structure) -> dict[str, str]:
    """As `symbols_of`, but those that differ only in their superscript are one entry, under the name without levels."""
    symbols = symbols_of(system)
    key = {}
    for name, symbol in symbols.items():
        base = name.partition("[")[0]
        head = _wanted_symbol(system, base)
        is_regular = symbol == f"{{{head}}}^{{{words(name.rstrip(']').partition('[')[2])}}}"
        key |= {base: head} if is_regular and symbols.get(base, head) == head else {name: symbol}
    return key


class _Printer(LatexPrinter):  # type: ignore[misc]
    def __init__(self, symbols: dict[str, str]) -> None:
        super().__init__({"order": "none", "mul_symbol": r"\,"})
        self._symbols = symbols

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return self._symbols.get(expr.name) or (TIME.name if expr == TIME else words(expr.name))

    def _print_Rational(self, expr: sp.Rational) -> str:
        long = expr.q > 1 and max(abs(expr.p), expr.q) > 10**_FRACTION_DIGITS
        return str(self._print(sp.Float(expr)) if long else super()._print_Rational(expr))


def _unsigned(terms: list[str]) -> list[str]:
    return [terms[0].removeprefix("+ "), *terms[1:]]


def _between(opening: str, pieces: list[str], closing: str = "") -> list[str]:
    pieces = [opening + pieces[0], *pieces[1:]]
    return [*pieces[:-1], pieces[-1] + closing]


class _Writer:
    def __init__(self, system: Structure) -> None:
        self._system = system
        self.show = cache(_Printer(symbols_of(system)).doprint)
        self._counts = {sp.Symbol(item.name): item.expression for item in system.definitions if item.flows}

    def _spelled_out(self, expression: sp.Expr) -> sp.Expr:
        """A count of flows has no name that a reader knows."""
        while not expression.free_symbols.isdisjoint(self._counts):
            expression = expression.xreplace(self._counts)
        return expression

    def terms(self, expression: sp.Expr) -> list[str]:
        terms = (self._term(term) for term in sp.Add.make_args(self._spelled_out(expression)))
        return _unsigned([piece for term in terms for piece in term])

    def _term(self, term: sp.Expr) -> list[str]:
        """With its sign. A fraction that is too wide is written with a slash."""
        shown = self.show(term).strip()
        if width(shown) <= _WIDEST_PIECE:
            return [shown if shown.startswith("-") else f"+ {shown}"]
        sign, size = ("- ", -term) if term.as_coeff_Mul()[0].is_negative else ("+ ", term)
        factors = sp.Mul.make_args(size)
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative]
        above = [_between(r"\, ", self._factor(factor)) for factor in factors if factor not in below] or [["1"]]
        divisors = [_between(r"\, / \, ", self._factor(factor.base**-factor.exp)) for factor in below]
        first, *rest = (piece for factor in (*above, *divisors) for piece in factor)
        return [sign + first.removeprefix(r"\, "), *rest]

    def _factor(self, factor: sp.Expr) -> list[str]:
        """Such that it can be multiplied as it stands."""
        factor = self._spelled_out(factor)
        shown: str = self.show(factor)
        needs_brackets = factor.is_Add or shown.startswith("-")
        if width(shown) <= _WIDEST_PIECE or factor.is_Atom:
            return [rf"\left({shown}\right)" if needs_brackets else shown]
        if factor.is_Pow:
            return _between(f"{_OPEN} ", self.terms(factor.base), f" {_CLOSE}^{{{self.show(factor.exp)}}}")
        if factor.is_Add or factor.is_Mul:
            pieces = self.terms(factor)
            return _between(f"{_OPEN} ", pieces, f" {_CLOSE}") if needs_brackets else pieces
        *first, last = map(self.terms, factor.args)
        arguments = [piece for argument in first for piece in _between("", argument, ",")]
        name = type(factor).__name__.lower()
        return _between(rf"\mathrm{{{name}}} {_OPEN} ", [*arguments, *last], f" {_CLOSE}")

    def states(self) -> list[Equation]:
        gains: dict[State, list[str]] = defaultdict(list)
        losses: dict[State, list[sp.Expr]] = defaultdict(list)
        for flow in self._system.flows:
            if flow.source is not None:
                losses[flow.source].append(flow.rate)
            if flow.target is not None:
                people = "" if flow.source is None else rf" \, {self.show(flow.source.symbol)}"
                gains[flow.target] += _between("+ ", self._factor(flow.rate), people)
        rows = []
        for state in self._system.states:
            name = self.show(state.symbol)
            loss = _between("- ", self._factor(sp.Add(*losses[state])), rf" \, {name}") if losses[state] else []
            rows.append((rf"\frac{{d {name}}}{{dt}}", _unsigned(gains[state] + loss or ["0"])))
        return rows

    def definition(self, item: Definition) -> Equation:
        lever = [rf"\quad {words(f'(lever {item.lever})')}"] if item.lever else []
        return self.show(sp.Symbol(item.name)), [*self.terms(item.expression), *lever]

    def _number(self, value: float | str) -> str:
        return str(self.show(sp.Symbol(value))) if isinstance(value, str) else f"{value:.10g}"

    def curve(self, curve: Curve) -> list[str]:
        if isinstance(curve, Piecewise | Shifted):
            heights = [self._number(value) for value in curve.values]
            if isinstance(curve, Shifted):
                moved = zip(heights, curve.shifts, strict=True)
                heights = [rf"{height} {shift:+.10g} \, {self._number(curve.name)}" for height, shift in moved]
            points = (rf"\; ({self._number(t)}, {height})" for t, height in zip(curve.times, heights, strict=True))
            return [words("straight lines through"), *points]
        pieces = [words(f"a random {type(curve).__name__} of {curve.name}")]
        for field in fields(curve)[1:]:
            value = getattr(curve, field.name)
            if value and not isinstance(value, bool):  # A flag is for the solver, and does not change the curve.
                first, *rest = value if isinstance(value, tuple) else [value]
                pieces[-1] += ";"
                pieces.append(rf"\; {words(field.name)} \; {first:.10g}")
                for number in rest:
                    pieces[-1] += ","
                    pieces.append(rf"\; {number:.10g}")
        return pieces

    def initial(self) -> list[Equation]:
        system = self._system
        start = f"{self._system.start:g}"
        pairs = list(zip(system.states, system.initial, strict=True))
        rows = [(rf"{self.show(state.symbol)} ({start})", self.terms(x)) for state, x in pairs if x != state.symbol]
        if system.guess is None:
            return rows
        settled = words(f"their equilibrium under the inputs of just before {start}")
        then = [words(", which is then displaced as follows")] if rows else []
        return [(words("states"), [settled, *then]), *rows]

    def _integral(self, expression: sp.Expr) -> list[str]:
        opening, closing = ("(", ")") if self._spelled_out(expression).is_Add else ("", "")
        return _between(rf"\int {opening}", self.terms(expression), rf"{closing} \, dt")

    def output(self, item: Output) -> list[Equation]:
        above = self._integral(item.numerator)
        below = self._integral(item.denominator)
        above[0] = (rf"{item.scale:g} \, " if item.scale != 1 else "") + above[0]
        below[0] = rf"\; / {below[0]}"
        rows = [(words(item.name), [*above, *below])]
        if item.count:
            scale = rf"\frac{{{words('real population')}}}{{{words('mean baseline ')} {self.show(POPULATION)}}}"
            rows.append((words(item.count), [scale, words(f" times the first integral of {item.name}")]))
        return rows


def equations(system: Structure) -> dict[str, list[Equation]]:
    """All that is solved, under headings."""
    writer = _Writer(system)
    sections = {
        "States": writer.states(),
        "Definitions": [writer.definition(item) for item in system.definitions if not item.flows],
        "Inputs": [(writer.show(sp.Symbol(item.name)), writer.curve(item.curve)) for item in system.inputs],
        "Initial state": writer.initial(),
        "Outputs, over a period": [row for output in system.outputs for row in writer.output(output)],
    }
    return {title: rows for title, rows in sections.items() if rows}


def in_lines(equation: Equation, widest: float = 84) -> list[str]:
    """Lines of about so many digits' width. Those after the first are to be indented."""
    left, pieces = equation
    lines = [f"{left} ="]
    used = width(lines[0])
    for piece in pieces:
        if used + width(piece) > widest:
            lines.append("{}" if piece[0] in "+-" else "")  # So that the sign is spaced as between two terms.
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
