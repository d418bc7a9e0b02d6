"""The log posterior and its gradient in the sampler's coordinates, as machine code, for a point in each lane.

It is transform.py, standard.py and likelihood.py in one pass around a solver. density.py has the same in NumPy, and
the tests hold both to the pm.Model. Matrices are by rows.
"""

import math
from typing import Any, NamedTuple

from tbcalib.inference.standard import CELLS, REACH
from tbcalib.solvers.jit.language import (
    ADDRESS,
    INT,
    INTS,
    REAL,
    REALS,
    VECTOR,
    VECTORS,
    Space,
    Value,
    call,
    cell,
    choose,
    clear,
    loop,
    record,
    routine,
    when,
)
from tbcalib.solvers.jit.maths import absolute, erf, erfc, exp, least, log, log1p, sqrt
from tbcalib.solvers.jit.processor import LANES

BEND = record(
    **dict.fromkeys(("n_drivers", "n_projections", "n_products", "n_pinned"), INT),
    **dict.fromkeys(("squash", "origin", "projections", "weights", "pinned"), REALS),
    factors=INTS,
)
CONTEXT = record(
    **dict.fromkeys(("n", "n_bends", "n_targets", "n_values", "n_independent", "bend_size"), INT),
    **dict.fromkeys(("forward", "backward", "solver", "added"), ADDRESS),
    **dict.fromkeys(("centre", "scale", "skew", "a", "b", "c", "table", "observed", "whitener", "independent"), REALS),
    **dict.fromkeys(("bends", "logarithmic", "first_cell", "is_limit", "is_logged", "places"), INTS),
    constant=REAL,
)
"""`bends` has the address of each, and `bend_size` is the work space of the largest. The solver of an extended
model gives more values than there are targets: `added` weighs those, as `extended.WEIGH` says."""
_ROOT_HALF, _SLOPE_OF_ERF = math.sqrt(0.5), 2 / math.sqrt(math.pi)


class Work(NamedTuple):
    """The caller fills in `e`. It gets `total`, the log density, and `gradient`. The three kinds of rows are the
    solver's arguments, a row for each lane."""

    e: Value
    total: Value
    gradient: Value
    root: Value
    warped: Value
    z: Value
    slope: Value
    z_bar: Value
    fitted: Value
    gap: Value
    r: Value
    weights: Value
    theta_rows: Value
    rows: Value
    more_rows: Value
    bends: Value

    @staticmethod
    def sizes(c: Any) -> list[Any]:
        n, m = c.n, c.n_targets
        return [n, 1, n, n, n, n, n, n, m, m, m, m, n, c.n_values, n, c.n_bends * c.bend_size]

    @classmethod
    def at(cls, c: Value, memory: Value) -> "Work":
        return cls(*Space(memory).take(*cls.sizes(c)))


@routine(REALS, INT, INT, INT, INT, VECTORS, VECTORS)
def product(matrix: Value, rows: Value, columns: Value, down: Value, across: Value, x: Value, y: Value) -> None:
    """y += matrix x, where an entry is at down * row + across * column. Four rows are summed side by side."""
    for width, first, count in ((4, 0, rows >> 2), (1, rows & -4, rows & 3)):
        for block in loop(count):
            top = first + width * block
            sums = [cell(VECTOR, y[top + k]) for k in range(width)]
            for j in loop(columns):
                for k, total in enumerate(sums):
                    total[0] += matrix[down * (top + k) + across * j] * x[j]
            for k, total in enumerate(sums):
                y[top + k] = total[0]


def _times(matrix: Value, rows: Value, columns: Value, x: Value, y: Value) -> None:
    product(matrix, rows, columns, columns, 1, x, y)


def _transposed_times(matrix: Value, rows: Value, columns: Value, x: Value, y: Value) -> None:
    product(matrix, columns, rows, 1, columns, x, y)


def bend_sizes(b: Any) -> list[Any]:
    """Its features and their weights, then its heights and theirs."""
    features = 3 * b.n_drivers + b.n_projections + b.n_products
    return [features, features, b.n_pinned, b.n_pinned]


@routine(BEND, INT, VECTORS, VECTORS)
def bend(b: Value, n: Value, memory: Value, y: Value) -> None:
    (inner, _, height, _), d, p = Space(memory).take(*bend_sizes(b)), b.n_drivers, b.n_products
    s, monomials = inner + d, inner + 3 * d
    _times(b.squash, d, n, y, inner)
    for i in loop(d):
        inner[i] += b.origin[i]
        s[i] = squashed = erf(inner[i])
        s[d + i] = squashed * squashed
    _times(b.projections, b.n_projections, d, s, monomials)
    for k in loop(p):
        monomials[b.n_projections + k] = monomials[b.factors[k]] * monomials[b.factors[p + k]]
    _times(b.weights, b.n_pinned, bend_sizes(b)[0], inner, height)
    _times(b.pinned, n, b.n_pinned, height, y)


@routine(BEND, INT, VECTORS, VECTORS)
def bend_backward(b: Value, n: Value, memory: Value, y_bar: Value) -> None:
    (inner, bar, _, height_bar), d, p = Space(memory).take(*bend_sizes(b)), b.n_drivers, b.n_products
    s, monomials, s_bar, bars = inner + d, inner + 3 * d, bar + d, bar + 3 * d
    _transposed_times(b.pinned, n, b.n_pinned, y_bar, height_bar)
    _transposed_times(b.weights, b.n_pinned, bend_sizes(b)[0], height_bar, bar)
    for k in loop(p, backwards=True):
        i, j, adjoint = b.factors[k], b.factors[p + k], bars[b.n_projections + k]
        bars[i] += adjoint * monomials[j]
        bars[j] += adjoint * monomials[i]
    _transposed_times(b.projections, b.n_projections, d, bars, s_bar)
    for i in loop(d):
        bar[i] += (s_bar[i] + 2 * s[i] * s_bar[d + i]) * _SLOPE_OF_ERF * exp(-inner[i] * inner[i])
    _transposed_times(b.squash, d, n, bar, y_bar)


@routine(CONTEXT, INT, VECTOR, VECTORS, gives=VECTOR)
def natural(c: Value, i: Value, z: Value, slope: Value) -> Value:
    value, slope[0] = cell(VECTOR, c.a[i] + c.b[i] * z), c.b[i]
    with when(c.c[i].differs(0)):
        value[0] += c.c[i] * erf(z * _ROOT_HALF)
        slope[0] += c.c[i] * _SLOPE_OF_ERF * _ROOT_HALF * exp(-z * z / 2)
    with when(c.first_cell[i] > 0):
        width, inside = 2 * REACH / CELLS, choose(z > -REACH, least(z, REACH - 1e-9), -REACH) + REACH
        for lane in loop(LANES):
            piece = (inside[lane] / width).cast("fptosi", INT)
            t, k = inside[lane] - piece.cast("sitofp", REAL) * width, c.table + 4 * (c.first_cell[i] + piece)
            value.lanes()[lane] += k[3] + t * (k[2] + t * (k[1] + t * k[0]))
            slope.lanes()[lane] += choose(absolute(z[lane]) < REACH, k[2] + t * (2 * k[1] + 3 * t * k[0]), 0)
    with when(c.logarithmic[i] > 0):
        value[0] = exp(value[0])
        slope[0] *= value[0]
    return value[0]


def _to_parameters(c: Value, w: Work) -> None:
    """Leaves them in `z_bar`, and adds the log prior with the Jacobian."""
    for i in loop(c.n):
        w.root[i] = sqrt(1 + (e := w.e[i]) * e)
        w.warped[i], w.z[i] = e + c.skew[i] * (w.root[i] - 1), c.centre[i]
        with when(c.skew[i].differs(0)):
            w.total[0] += log(1 + c.skew[i] * e / w.root[i])
    _times(c.scale, c.n, c.n, w.warped, w.z)
    for k in loop(c.n_bends):
        bend(c.bends[k].cast("inttoptr", BEND), c.n, w.bends + k * c.bend_size, w.z)
    for i in loop(c.n):
        w.z_bar[i] = natural(c, i, w.z[i], w.slope + i)
        w.total[0] -= w.z[i] * w.z[i] / 2


def _weigh_independent(t: Value, value: Value, weight: Value, total: Value) -> None:
    """As in independent.py: the log density but for a constant, and its derivative by the model's value."""
    seen, exposure, excess, sd = (t[k] for k in range(4))
    r = (seen - (mean := value * exposure)) / sd
    rest = choose(excess.differs(0), (seen + 1 / excess) * log1p(excess * mean), mean)
    counted = choose(mean < 0, -math.inf, choose(seen > 0, seen * log(mean), 0) - rest)
    slope = choose(seen > 0, seen / mean, 0) - (1 + excess * seen) / (1 + excess * mean)
    weight[0] = exposure * choose(sd > 0, r / sd, slope)
    total[0] += choose(sd > 0, -r * r / 2, counted)


def _weigh(c: Value, w: Work) -> None:
    """Adds the log likelihood, and leaves its gradient by the fitted values in `weights`."""
    m = c.n_targets
    for i in loop(m):
        w.gap[i] = choose(c.is_logged[i] > 0, log(c.observed[i] / w.fitted[i]), 0)
    _times(c.whitener, m, m, w.gap, w.r)
    for i in loop(m):
        term, w.r[i] = cell(VECTOR, -(r := w.r[i]) * r / 2), -r
        with when(c.is_limit[i] > 0):  # The logarithm of the normal distribution function, and its derivative.
            density = term[0] - math.log(2 * math.pi) / 2
            term[0] = choose(r > -30, log(erfc(-r * _ROOT_HALF) / 2), density + log((1 - 1 / (r * r)) / -r))
            w.r[i] = exp(density - term[0])
        w.total[0] += term[0]
    _transposed_times(c.whitener, m, m, w.r, w.weights)
    for i in loop(m):
        w.weights[i] /= -w.fitted[i]
    for k in loop(c.n_independent):
        _weigh_independent(c.independent + 4 * k, w.fitted[c.places[k]], w.weights + c.places[k], w.total)


def _pull_back(c: Value, w: Work) -> None:
    """The gradient by `e`, given in `z_bar` that of the likelihood by the parameters."""
    for i in loop(c.n):
        w.z_bar[i] = w.z_bar[i] * w.slope[i] - w.z[i]
    for k in loop(c.n_bends, backwards=True):
        bend_backward(c.bends[k].cast("inttoptr", BEND), c.n, w.bends + k * c.bend_size, w.z_bar)
    _transposed_times(c.scale, c.n, c.n, w.z_bar, w.gradient)
    for i in loop(c.n):
        stretch = 1 + c.skew[i] * w.e[i] / (root := w.root[i])
        w.gradient[i] = w.gradient[i] * stretch + c.skew[i] / (root * root * root * stretch)


@routine(REALS, INT, INT, REALS, INT, INT, INT, INT)
def transpose(source: Value, a: Value, b: Value, target: Value, c: Value, d: Value, count: Value, n: Value) -> None:
    for lane in loop(count):
        for i in loop(n):
            target[c * lane + d * i] = source[a * lane + b * i]


@routine(CONTEXT, INT, VECTORS, ADDRESS)
def evaluate(c: Value, count: Value, memory: Value, tape: Value) -> None:
    """For the first `count` lanes. Where a solve fails, the results are not numbers."""
    w, n, m = Work.at(c, memory), c.n, c.n_targets
    clear(sum(Work.sizes(c)[1:]), w.total)
    w.total[0] = c.constant
    _to_parameters(c, w)
    transpose(w.z_bar, 1, LANES, w.theta_rows, n, 1, count, n)
    call(c.forward, c.solver, count, w.theta_rows, w.rows, tape)
    transpose(w.rows, c.n_values, 1, w.fitted, 1, LANES, count, m)
    _weigh(c, w)
    with when(c.n_values > m):
        call(c.added, count, w.rows, w.total, w.weights)
    transpose(w.weights, 1, LANES, w.rows, c.n_values, 1, count, m)
    call(c.backward, c.solver, count, w.theta_rows, tape, w.rows, w.more_rows)
    transpose(w.more_rows, n, 1, w.z_bar, 1, LANES, count, n)
    _pull_back(c, w)


@routine(CONTEXT, VECTORS, REALS, REALS, REALS)
def unshear(c: Value, memory: Value, e: Value, weights: Value, found: Value) -> None:
    """For a likelihood that is computed elsewhere. It gives the parameters at one point; the log prior with the
    Jacobian; and the gradient of that plus `weights` times the parameters."""
    w = Work.at(c, memory)
    clear(sum(Work.sizes(c)), w.e)
    for i in loop(c.n):
        w.e[i] = e[i]
    _to_parameters(c, w)
    for i in loop(c.n):
        found[i], w.z_bar[i] = (w.z_bar + i).lanes()[0], weights[i]
    found[c.n] = w.total.lanes()[0]
    _pull_back(c, w)
    for i in loop(c.n):
        found[c.n + 1 + i] = (w.gradient + i).lanes()[0]
