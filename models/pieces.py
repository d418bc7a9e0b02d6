"""An expression as pieces of LaTeX, between which a line may break."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

import sympy as sp
from sympy.printing.latex import LatexPrinter

from tbcalib.models.folding import Index, Summed
from tbcalib.models.notation import width, words
from tbcalib.models.parts import TIME

_FRACTION_DIGITS = 4
"""A fraction with longer numbers is shown as a decimal."""
_WIDEST = 62
"""In digits. A wider formula is cut into pieces."""
_OPEN, _CLOSE = r"\Bigl(", r"\Bigr)"
_IN_WORDS = "\1"
"""Until a formula is `finished`, this marks both ends of a symbol that is made of words."""
_BESIDE_WORDS = re.compile(rf"\s*\\,\s*(?={_IN_WORDS})|(?<={_IN_WORDS})\s*\\,(?!\s*(?:dt|/))\s*")


class _Printer(LatexPrinter):  # type: ignore[misc]
    def __init__(self, symbols: Mapping[str, str], index: Index) -> None:
        super().__init__({"order": "none", "mul_symbol": r"\,"})
        self._symbols = {TIME.name: TIME.name, **symbols, **index.symbols}
        self._index = index

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        symbol = self._symbols.get(expr.name) or words(expr.name)
        return f"{_IN_WORDS}{symbol}{_IN_WORDS}" if symbol.lstrip("{").startswith(r"\text{") else symbol

    def _print_Rational(self, expr: sp.Rational) -> str:
        long = expr.q > 1 and max(abs(expr.p), expr.q) > 10**_FRACTION_DIGITS
        return str(self._print(sp.Float(expr)) if long else super()._print_Rational(expr))

    def parenthesize_super(self, base: str) -> str:
        """A prime is a superscript too."""
        return _bracketed(base) if "^" in base or "'" in base else base

    def sum_sign(self, expr: Summed) -> str:
        first, last = (words(self._index.levels[number]) for number in expr.args[1:])
        return rf"\sum_{{{self._index.summed_letter}={first}}}^{{{last}}}"

    def _print_Summed(self, expr: Summed, exp: str | None = None) -> str:
        term = self._print(expr.args[0])
        whole = f"{self.sum_sign(expr)} " + (_bracketed(term) if expr.args[0].is_Add or term[0] == "-" else term)
        return f"{_bracketed(whole)}^{{{exp}}}" if exp else whole

    def _needs_mul_brackets(self, expr: sp.Expr, first: bool = False, last: bool = False) -> bool:
        return isinstance(expr, Summed) or super()._needs_mul_brackets(expr, first, last)


def _bracketed(latex: str) -> str:
    return rf"\left({latex}\right)"


def unsigned(terms: Sequence[str]) -> list[str]:
    return [terms[0].removeprefix("+ "), *terms[1:]]


def between(opening: str, pieces: Sequence[str], closing: str = "") -> list[str]:
    opened = [opening + pieces[0], *pieces[1:]]
    return [*opened[:-1], opened[-1] + closing]


def finished(piece: str) -> str:
    """A product with a name in words gets a dot, or nobody could tell where the name ends."""
    return _BESIDE_WORDS.sub(r" \\cdot ", piece).replace(_IN_WORDS, "")


class Cutter:
    """What it gives must still be `finished`."""

    def __init__(self, symbols: Mapping[str, str], index: Index) -> None:
        self._printer = _Printer(symbols, index)
        self.whole = cache(self._printer.doprint)

    def terms(self, expression: sp.Expr) -> list[str]:
        return unsigned([piece for term in sp.Add.make_args(expression) for piece in self._term(term)])

    def _term(self, term: sp.Expr) -> list[str]:
        """With its sign. A fraction that is too wide is written with a slash."""
        shown = self.whole(term).strip()
        if width(shown) <= _WIDEST:
            return [shown if shown.startswith("-") else f"+ {shown}"]
        if isinstance(term, Summed):
            return between(f"+ {self._printer.sum_sign(term)} {_OPEN} ", self.terms(term.args[0]), f" {_CLOSE}")
        coefficient, rest = term.as_coeff_Mul()
        factors = [abs(coefficient)] * (abs(coefficient) != 1) + list(sp.Mul.make_args(rest))
        below = [factor for factor in factors if factor.is_Pow and factor.exp.is_negative]
        above = [between(r"\cdot ", self.factor(factor)) for factor in factors if factor not in below] or [["1"]]
        divisors = [between(r"\, / \; ", self.factor(factor.base**-factor.exp)) for factor in below]
        first, *others = (piece for factor in (*above, *divisors) for piece in factor)
        return [("- " if coefficient < 0 else "+ ") + first.removeprefix(r"\cdot "), *others]

    def factor(self, factor: sp.Expr) -> list[str]:
        """Such that it can be multiplied as it stands."""
        shown: str = self.whole(factor)
        needs_brackets = factor.is_Add or isinstance(factor, Summed) or shown.startswith("-")
        if width(shown) <= _WIDEST or factor.is_Atom:
            return [_bracketed(shown) if needs_brackets else shown]
        if factor.is_Pow:
            return between(f"{_OPEN} ", self.terms(factor.base), f" {_CLOSE}^{{{self.whole(factor.exp)}}}")
        if needs_brackets or factor.is_Mul:
            pieces = self.terms(factor)
            has_slash = any(piece.startswith(r"\, /") for piece in pieces)
            return between(f"{_OPEN} ", pieces, f" {_CLOSE}") if needs_brackets or has_slash else pieces
        *first, last = map(self.terms, factor.args)
        arguments = [piece for argument in first for piece in between("", argument, ",")]
        name = type(factor).__name__.lower()
        return between(rf"\mathrm{{{name}}} {_OPEN} ", [*arguments, *last], f" {_CLOSE}")
