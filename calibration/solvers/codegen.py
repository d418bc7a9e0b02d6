"""C source for one model: its kernels, and the constants that the driver needs."""

import re
from collections.abc import Iterable
from typing import Any

import casadi as ca

from tbcalib.solvers.kernels import build_kernels
from tbcalib.solvers.lowering import Lowered
from tbcalib.solvers.scheme import RK4, ROS34PW2

LONGEST, PART = 6000, 500
"""The compiler's time grows faster than a function's length, so one with more instructions is cut into parts.
That slows the right-hand side, which may therefore be four times as long."""

_ARITHMETIC = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2.0 * {0}",
}
_LANE_BY_LANE = {
    ca.OP_POW: "pow({0}, {1})",
    ca.OP_CONSTPOW: "pow({0}, {1})",
    ca.OP_FMIN: "fmin({0}, {1})",
    ca.OP_FMAX: "fmax({0}, {1})",
    ca.OP_SIGN: "({0} > 0) - ({0} < 0)",
    ca.OP_LT: "{0} < {1}",
    ca.OP_LE: "{0} <= {1}",
    ca.OP_EQ: "{0} == {1}",
    ca.OP_NE: "{0} != {1}",
    ca.OP_NOT: "!{0}",
    ca.OP_AND: "{0} && {1}",
    ca.OP_OR: "{0} || {1}",
    ca.OP_IF_ELSE_ZERO: "{0} ? {1} : 0",
    **{
        getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}})"
        for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "erf", "fabs")
    },
}


def _arguments(function: Any) -> list[str]:
    arguments = [f"const real *restrict in{k}" for k in range(function.n_in())]
    return arguments + [f"real *restrict out{k}" for k in range(function.n_out())]


def _signature(function: Any) -> str:
    return f"void tb_{function.name()}({', '.join(_arguments(function))})"


def _in_parts(function: Any, lines: list[str]) -> str:
    """A value that a later part needs is passed on in the array `kept`."""
    home = {match[1]: k // PART for k, line in enumerate(lines) if (match := re.match(r"real (a\d+)", line))}
    used = (name for k, line in enumerate(lines) for name in re.findall(r"\ba\d+", line) if home[name] != k // PART)
    kept = {name: f"kept[{place}]" for place, name in enumerate(dict.fromkeys(used))}

    def rewritten(k: int) -> str:
        line = re.sub(r"\ba\d+", lambda match: match[0] if home[match[0]] == k // PART else kept[match[0]], lines[k])
        name = line.split()[1].rstrip(";")
        return f"{line} {kept[name]} = {name};" if name in kept else line

    parts = ["\n".join(map(rewritten, range(len(lines))[first : first + PART])) for first in range(0, len(lines), PART)]
    arguments = [*_arguments(function), "real *restrict kept"]
    head, given = "static __attribute__((noinline)) void", ", ".join(text.split()[-1] for text in arguments)
    bodies = [f"{head} part{k}({', '.join(arguments)}) {{\n{part}\n}}" for k, part in enumerate(parts)]
    calls = [f"part{k}({given});" for k in range(len(parts))]
    return "\n".join([*bodies, _signature(function) + " {", f"real kept[{len(kept) + 1}];", *calls, "}\n"])


def _assignment(name: str, op: int, operands: list[str]) -> str:
    if op in _ARITHMETIC:
        return f"real {name} = {_ARITHMETIC[op].format(*operands)};"
    return f"real {name}; EACH LANE({name}) = {_LANE_BY_LANE[op].format(*(f'LANE({x})' for x in operands))};"


def _definition(function: Any) -> str:
    """Straight-line C. CasADi's own generator tests each pointer for null, which makes slower code."""
    adds = function.name().endswith("_vjp")
    held: dict[int, str] = {}
    lines = []
    for k in range(function.n_instructions()):
        op, source, result = (function.instruction_id(k), function.instruction_input(k), function.instruction_output(k))
        if op == ca.OP_INPUT:
            held[result[0]] = f"in{source[0]}[{source[1]}]"
        elif op == ca.OP_CONST:
            number = repr(function.instruction_constant(k)).replace("inf", "HUGE_VAL").replace("nan", "(double)NAN")
            held[result[0]] = f"ALL({number})"
        elif op != ca.OP_OUTPUT:
            lines.append(_assignment(f"a{k}", op, [held[j] for j in source]))
            held[result[0]] = f"a{k}"
        elif not (adds and held[source[0]] == "ALL(0.0)"):
            lines.append(f"out{result[0]}[{result[1]}] {'+=' if adds else '='} {held[source[0]]};")
    if function.n_instructions() > LONGEST * (4 if function.name().startswith("rhs") else 1):
        return _in_parts(function, lines)
    return "\n".join([_signature(function) + " {", *lines, "}\n"])


def _array(kind: str, name: str, items: Iterable[float]) -> str:
    # C has no empty arrays, hence the spare zero.
    return f"static const {kind} {name}[] = {{{', '.join(map(repr, [*items, 0]))}}};"


def generate(low: Lowered) -> tuple[str, dict[str, str]]:
    """A header for the drivers, and each kernel's source by its name."""
    kernels = build_kernels(low)
    scheme = ROS34PW2 if low.system.stiff else RK4
    constants = {
        "NX": low.n,
        "NQ": low.frozen.numel() - low.n,
        "NZ": low.z.numel(),
        "NP": low.p.numel(),
        "NSHIFT": len(low.system.sites),
        "NU": low.u.numel(),
        "NLU": kernels.lu_size,
        "NPUSH": len(kernels.push[0]),
        "NPULL": len(kernels.pull[0]),
        "STIFF": int(low.system.stiff),
        "SETTLES": int(low.system.guess is not None),
        "GAMMA": scheme.gamma,
    }
    header = [f"#define {name} {value!r}" for name, value in constants.items()]
    header += [_array("double", name.upper(), getattr(scheme, name).ravel().tolist()) for name in "acm"]
    for name, (rows, columns) in (("PUSH", kernels.push), ("PULL", kernels.pull)):
        header += [_array("int", f"{name}_ROW", rows), _array("int", f"{name}_COLUMN", columns)]
    header += [_signature(function) + ";" for function in kernels.functions.values()]
    return "\n".join(header) + "\n", {name: _definition(function) for name, function in kernels.functions.items()}
