"""A system's equations as LaTeX."""

import re
from collections import defaultdict
from functools import cache

import sympy as sp
from sympy.printing.latex import LatexPrinter

from tbcalib.models.system import State, System

Equation = tuple[str, list[str]]
"""A left-hand side, and the signed terms of its right-hand side, between which a line may break."""


def _words(name: str) -> str:
    return r"\text{" + re.sub(r"[^\w ,.+-]|_", " ", name) + "}"


def symbol_for(system: System, name: str) -> str:
    """The LaTeX of a declared name. The levels in `ill[dr,public]` become a superscript."""
    if name in system.symbols:
        return system.symbols[name]
    base, _, levels = name.rstrip("]").partition("[")
    head = system.symbols.get(base) or (base if len(base) == 1 and base.isalpha() else _words(base))
    return f"{{{head}}}^{{{_words(levels)}}}" if levels else head


def equations(system: System) -> dict[str, list[Equation]]:
    """The states' equations, the definitions that they use, and the outputs."""

    class Printer(LatexPrinter):  # type: ignore[misc]
        def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
            return symbol_for(system, expr.name)

    printer = Printer({"order": "none", "mul_symbol": r"\,"})
    show = cache(printer.doprint)

    def signed(expression: sp.Expr) -> list[str]:
        parts = (show(term).strip() for term in sp.Add.make_args(expression))
        return [part if part.startswith("-") else f"+ {part}" for part in parts]

    def factor(rate: sp.Expr) -> str:
        return rf"\left({show(rate)}\right)" if rate.is_Add or rate.could_extract_minus_sign() else show(rate)

    gains: dict[State, list[str]] = defaultdict(list)
    losses: dict[State, list[sp.Expr]] = defaultdict(list)
    for flow in system.flows:
        if flow.source is not None:
            losses[flow.source].append(flow.rate)
        if flow.target is not None:
            people = "" if flow.source is None else rf" \, {show(flow.source.symbol)}"
            gains[flow.target].append(f"+ {factor(flow.rate)}{people}")
    states = []
    for state in system.states:
        name = show(state.symbol)
        loss = [rf"- {factor(sp.Add(*losses[state]))} \, {name}"] if losses[state] else []
        states.append((rf"\frac{{d {name}}}{{dt}}", gains[state] + loss or ["0"]))
    sections = {
        "States": states,
        "Definitions": [(symbol_for(system, d.name), signed(d.expression)) for d in system.definitions],
        "Outputs, before division by the population or by their total": [
            (_words(output.name), signed(output.numerator)) for output in system.outputs
        ],
    }
    return {
        title: [(left, [terms[0].removeprefix("+ "), *terms[1:]]) for left, terms in rows]
        for title, rows in sections.items()
    }


def document(system: System, terms_per_line: int = 4) -> str:
    lines = []
    for rows in equations(system).values():
        for left, terms in rows:
            for first in range(0, len(terms), terms_per_line):
                lead = r"&\quad " if first else f"{left} &= "
                lines.append(lead + " ".join(terms[first : first + terms_per_line]))
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"
