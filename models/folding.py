"""Equations with an index in place of the levels of a long stratum, such as age. Nothing is approximated."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

import sympy as sp

from tbcalib.models.notation import words
from tbcalib.models.parts import Structure

LEAST_LEVELS = 5
"""A stratum with fewer is written out."""
_SHORTEST_SUM = 3
_SLOT = "\0"
"""Where the level stood, in a name or in its symbol."""


class Summed(sp.Function):  # type: ignore[misc]
    """The sum of an expression over the levels from one number to another."""

    nargs = 3


def runs_in(numbers: Iterable[int]) -> Iterator[list[int]]:
    """Of consecutive ones."""
    for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]):
        yield [number for _, number in run]


def _longest_stratum(system: Structure) -> tuple[str, list[str]]:
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for stratum, level in (pair for state in system.states for pair in state.strata):
        found[stratum][level] = None
    stratum = max(found, key=lambda name: len(found[name]), default="")
    return (stratum, list(found[stratum])) if len(found[stratum]) >= LEAST_LEVELS else ("", [])


def _slotted(symbol: str, level: str) -> str:
    """The symbol with a slot for the level, which it has in words."""
    shown = re.escape(words(level).removeprefix(r"\text{").removesuffix("}"))
    opened = re.sub(rf"(\\text\{{(?:[^{{}}]*,)?){shown}(?=[,}}])", rf"\1}}{_SLOT}\\text{{", symbol, count=1)
    return opened.replace(r"\text{}", "")


class Index:
    """A family is the names that differ only in that stratum's level, and whose symbols do so too.

    `letter` stands for the level of an equation, and `summed_letter` for that of a term in a sum.
    """

    def __init__(self, system: Structure, symbols: Mapping[str, str]) -> None:
        self.stratum, self.levels = _longest_stratum(system)
        free = [letter for letter in "ijklmnabcuvw" if letter not in symbols.values()]
        self.letter, self.summed_letter, *_ = *free, r"\imath", r"\jmath"
        self.places: dict[str, tuple[str, int]] = {}
        """For a name: its family, and the number of its level."""
        forms = defaultdict(set)
        for name, symbol in symbols.items():
            base, _, inside = name.removesuffix("]").partition("[")
            parts = inside.split(",")
            if len(levels := [part for part in parts if part in self.levels]) == 1:
                family = f"{base}[{','.join(_SLOT if part in levels else part for part in parts)}]"
                forms[family].add(_slotted(symbol, levels[0]))
                self.places[name] = family, self.levels.index(levels[0])
        self._forms = {family: x for family, (x, *others) in forms.items() if not others and _SLOT in x}
        self.places = {name: place for name, place in self.places.items() if place[0] in self._forms}
        self._near = {-1: f"{self.letter}-1", 0: self.letter, 1: f"{self.letter}+1"}

    @property
    def symbols(self) -> dict[str, str]:
        """Of the names that have an index."""
        indices = (*self._near.values(), self.summed_letter)
        return {f"{family}{i}": form.replace(_SLOT, f" {i} ") for family, form in self._forms.items() for i in indices}

    def symbol_of_family(self, name: str) -> str:
        return self._forms[self.places[name][0]].replace(_SLOT, f" {self.letter} ")

    def _places_in(self, expression: sp.Expr) -> dict[sp.Symbol, tuple[str, int]]:
        return {x: self.places[x.name] for x in expression.free_symbols if x.name in self.places}

    def relative(self, expression: sp.Expr, level: int) -> sp.Expr:
        """With the index for that level, and for its two neighbours."""
        places = self._places_in(expression).items()
        near = {x: sp.Symbol(family + self._near[k - level]) for x, (family, k) in places if k - level in self._near}
        return expression.xreplace(near)

    def _with_sums(self, total: sp.Add) -> sp.Expr:
        kept = []
        alike: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(dict)
        for term in total.args:
            places = self._places_in(term)
            levels = {level for _, level in places.values()}
            if len(levels) == 1 and not term.has(Summed):
                form = term.xreplace({x: sp.Symbol(family + self.summed_letter) for x, (family, _) in places.items()})
                alike[form][levels.pop()] = term
            else:
                kept.append(term)
        by_range = defaultdict(list)
        for form, terms in alike.items():
            for run in runs_in(terms):
                if len(run) >= _SHORTEST_SUM:
                    by_range[run[0], run[-1]].append(form)
                else:
                    kept += [terms[level] for level in run]
        sums = [Summed(sp.Add(*forms), *ends) for ends, forms in by_range.items()]
        return sp.Add(*kept, *sums) if sums else total

    def with_sums(self, expression: sp.Expr) -> sp.Expr:
        """Terms that differ only in their level become one sum."""
        return expression.replace(lambda node: node.is_Add, self._with_sums) if self.places else expression
