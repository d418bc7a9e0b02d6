"""Read printed equations as a person would, and work them out. It holds the print to the model itself."""

import math
import re

import numpy as np
import sympy as sp

from tbcalib.models.latex import equations, in_lines, index_of, symbols_of

FUNCTIONS = {"min": min, "max": max} | {name: getattr(math, name) for name in ("log", "exp", "sin", "cos", "tanh")}
RANGE = r"\\text\{([^}]*)\}"


class Reader:
    def __init__(self, system, values):
        self.index = index_of(system)
        self.values = {symbol: values[name] for name, symbol in symbols_of(system).items()} | {"t": values["t"]}
        known = sorted({*self.values, *self.index.symbols.values()}, key=len, reverse=True)
        symbols = "|".join(re.escape(x) + r"(?![A-Za-z])" * x[-1].isalpha() for x in known)
        self.pattern = re.compile(
            rf"\\sum_\{{\w={RANGE}\}}\^\{{{RANGE}\}}|{symbols}|dt|\\mathrm\{{\w+\}}|\\\w+|[\d.]+|\S"
        )
        self.at = {}

    def concrete(self, symbol):
        """With the level in place of an index."""
        for letter, level in self.at.items():
            for text, k in ((f" {letter} ", level), (f" {letter}-1 ", level - 1), (f" {letter}+1 ", level + 1)):
                if text in symbol:
                    symbol = symbol.replace(text, rf"\text{{{self.index.levels[k]}}}").replace(r"}\text{", "")
        return symbol

    def levels(self, first, last):
        return range(self.index.levels.index(first), self.index.levels.index(last) + 1)

    def value(self, latex):
        latex = re.sub(r"\\[,;]|\\left|\\right|\\Big[lr]|\{\}|\\quad \\text\{\(lever.*", " ", latex)
        self.tokens = ["end", *reversed([found[0] for found in self.pattern.finditer(latex)])]
        total = self.sum()
        assert self.tokens == ["end"], latex
        return total

    def sum(self):
        total = 0 if self.tokens[-1] in "+-" else self.product()
        while self.tokens[-1] in "+-":
            total += (1 if self.tokens.pop() == "+" else -1) * self.product()
        return total

    def product(self):
        total = self.power()
        while self.tokens[-1] not in ("+", "-", ")", "}", ",", "dt", "end"):
            sign = self.tokens.pop() if self.tokens[-1] in ("/", r"\cdot", r"\times") else ""
            total = total / self.power() if sign == "/" else total * self.power()
        return total

    def power(self):
        base = self.atom()
        return base ** (self.tokens.pop() and self.atom()) if self.tokens[-1] == "^" else base

    def atom(self):
        token = self.tokens.pop()
        if token in ("(", "{", r"\int"):
            inside = [self.sum()]
            while (end := self.tokens.pop()) == ",":
                inside.append(self.sum())
            assert end == {"(": ")", "{": "}", r"\int": "dt"}[token]
            return inside if len(inside) > 1 else inside[0]
        if token.startswith(r"\sum"):
            terms, rest = [], list(self.tokens)
            for level in self.levels(*re.findall(RANGE, token)):
                self.at[self.index.summed_letter], self.tokens = level, list(rest)
                terms.append(self.product())
            del self.at[self.index.summed_letter]
            return sum(terms)
        if token == r"\frac":
            return self.atom() / self.atom()
        if token == r"\sqrt":
            return math.sqrt(self.atom())
        if function := FUNCTIONS.get(token.removeprefix(r"\mathrm{").strip("\\}")):
            return function(self.atom())
        return math.e if token == "e" else float(token) if token[0].isdigit() else self.values[self.concrete(token)]

    def rows(self, rows):
        """The value of each equation, by its left side."""
        found = {}
        for left, pieces in rows:
            right = " ".join(in_lines((left, pieces))).removeprefix(f"{left} =")
            right, _, ends = right.partition(r"\quad \text{for }")
            for level in self.levels(*re.findall(RANGE, ends)[1::2]) if ends else [None]:
                self.at = {self.index.letter: level} if ends else {}
                assert self.concrete(left) not in found
                found[self.concrete(left)] = self.value(right)
        return found


def printed_and_true(system):
    """The values of the states' derivatives, the definitions and the outputs, with any numbers for the symbols."""
    symbols, rng = symbols_of(system), np.random.default_rng(1)
    values = {name: rng.uniform(0.3, 0.9) for name in (*symbols, "t")}
    numbers = {sp.Symbol(name): sp.Float(value) for name, value in values.items()}
    for item in (item for item in system.definitions if item.flows):
        numbers[sp.Symbol(item.name)] = item.expression.xreplace(numbers)
    true = {rf"\frac{{d {symbols[state.name]}}}{{dt}}": x for state, x in system.derivatives().items()}
    true |= {symbols[item.name]: item.expression for item in system.definitions if not item.flows}
    true |= {rf"\text{{{x.name.replace('_', ' ')}}}": x.scale * x.numerator / x.denominator for x in system.outputs}
    sections = equations(system)
    ratios = [row for row in sections["Outputs, over a period"] if "real population" not in row[1][0]]
    printed = Reader(system, values).rows([*sections["States"], *sections["Definitions"], *ratios])
    return printed, {left: float(x.xreplace(numbers)) for left, x in true.items()}
