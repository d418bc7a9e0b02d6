"""LU factorisation of a sparse matrix of expressions, done once, when code is generated.

There is no pivoting. The matrices here are a positive diagonal minus a flow matrix, so each column is
diagonally dominant, and any order of elimination is stable.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Entry = tuple[int, int]


@dataclass(frozen=True)
class Factors:
    """`entries` holds L below the diagonal, the reciprocals of U's diagonal, and U above, in `order`."""

    order: list[int]
    entries: dict[Entry, Any]

    def solve(self, right: Sequence[Any], stored: Sequence[Any], *, transposed: bool = False) -> list[Any]:
        """Solve with the factors' values in `stored`, which lists them as `entries` does."""
        rank = {k: place for place, k in enumerate(self.order)}
        earlier: dict[int, list[tuple[int, Any]]] = {k: [] for k in self.order}
        later: dict[int, list[tuple[int, Any]]] = {k: [] for k in self.order}
        pivot = {}
        for entry, value in zip(self.entries, stored, strict=True):
            i, j = entry[::-1] if transposed else entry
            if i == j:
                pivot[i] = value
            else:
                (earlier if rank[j] < rank[i] else later)[i].append((j, value))
        y = list(right)
        for order, terms, divide in ((self.order, earlier, transposed), (self.order[::-1], later, not transposed)):
            for i in order:
                for j, value in terms[i]:
                    y[i] = y[i] - value * y[j]
                if divide:
                    y[i] = y[i] * pivot[i]
        return y


def factorise(matrix: Mapping[Entry, Any], size: int) -> Factors:
    """Eliminate in Markowitz's order: next comes the pivot that can cause the least fill."""
    entries = dict(matrix)
    in_row: list[set[int]] = [set() for _ in range(size)]
    in_column: list[set[int]] = [set() for _ in range(size)]
    for i, j in entries:
        if i != j:
            in_row[i].add(j)
            in_column[j].add(i)
    remaining, order = set(range(size)), []
    while remaining:
        k = min(remaining, key=lambda i: (len(in_row[i]) * len(in_column[i]), i))
        remaining.remove(k)
        order.append(k)
        entries[k, k] = 1 / entries[k, k]
        for j in in_row[k]:
            in_column[j].remove(k)
        for i in sorted(in_column[k]):
            in_row[i].remove(k)
            entries[i, k] = entries[i, k] * entries[k, k]
            for j in sorted(in_row[k]):
                entries[i, j] = entries.get((i, j), 0) - entries[i, k] * entries[k, j]
                if i != j:
                    in_row[i].add(j)
                    in_column[j].add(i)
    return Factors(order, entries)
