"""The functions that equations may use, and expressions as JSON. Decoding evaluates no text."""

from collections.abc import Iterable
from typing import Any

import sympy as sp

from tbcalib.models.errors import ModelError

FUNCTIONS: dict[str, Any] = {
    name: getattr(sp, name)
    for name in ("Add", "Mul", "Pow", "exp", "log", "tanh", "sin", "cos", "erf", "Abs", "Min", "Max")
}


def check(expressions: Iterable[sp.Expr], place: str, known: set[sp.Symbol]) -> None:
    """Refuse undeclared symbols, and functions that the solvers cannot differentiate."""
    for expression in expressions:
        for node in sp.preorder_traversal(expression):
            if node.is_Symbol:
                if node not in known:
                    raise ModelError(
                        f'{place} uses "{node}", which is not declared before it. '
                        "Use the symbols that `parameter`, `input`, `define` and `total` return."
                    )
            elif node.is_Atom:
                if not (node.is_number and node.is_real):
                    raise ModelError(f"{place} contains {node}. Look for a division by zero.")
            elif FUNCTIONS.get(type(node).__name__) is not type(node):
                raise ModelError(
                    f"{place} uses {type(node).__name__}, which the solvers do not support. Use arithmetic or "
                    f"{', '.join(list(FUNCTIONS)[3:])}; write a change at a known time as an `input`."
                )


def encode(expression: sp.Expr) -> Any:
    """A symbol as its name, a number as itself, anything else as `[function, *arguments]`."""
    if expression.is_Symbol:
        return expression.name
    if expression.is_Integer:
        return int(expression)
    if expression.is_Rational:
        return ["Rational", expression.p, expression.q]
    if expression.is_Atom:
        return float(expression)
    return [type(expression).__name__, *(encode(argument) for argument in expression.args)]


def decode(item: Any) -> sp.Expr:
    """The inverse of `encode`."""
    if isinstance(item, str):
        return sp.Symbol(item)
    if isinstance(item, int):
        return sp.Integer(item)
    if isinstance(item, float):
        return sp.Float(item)
    head, *arguments = item
    if head == "Rational":
        return sp.Rational(*(int(argument) for argument in arguments))
    if head not in FUNCTIONS:
        raise ModelError(f'"{head}" is not a function that equations may use.')
    # Unevaluated, so that the stored arithmetic is neither reordered nor carried out in exact numbers.
    return FUNCTIONS[head](*(decode(argument) for argument in arguments), evaluate=False)
