"""A task's readings on the grid, and their gradient by reverse accumulation. plan.py's `Plan` has the layout."""

import math
from typing import Any, NamedTuple

from tbcalib.solvers.drivers.model import MODEL, kernel
from tbcalib.solvers.drivers.start import begin, begin_backward
from tbcalib.solvers.drivers.steps import step, step_backward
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
    any_lane,
    cell,
    choose,
    clear,
    copy,
    emit,
    loop,
    of_type,
    record,
    routine,
    when,
)
from tbcalib.solvers.jit.maths import is_finite, least
from tbcalib.solvers.jit.processor import LANES
from tbcalib.solvers.scheme import STAGES

NO_EQUILIBRIUM, NOT_FINITE, NOT_POSITIVE = 1, 2, 3
ANCHORS, START, FIRST_STEP = 0, 1, 2
CONTEXT = record(
    model=MODEL,
    **dict.fromkeys(("n_free", "n_anchors", "n_steps", "n_readings"), INT),
    **dict.fromkeys(("times", "offset", "term_weight", "scales", "failed_theta"), REALS),
    **dict.fromkeys(("term_row", "term_column", "first_row", "first_term", "readings", "optional"), INTS),
    **dict.fromkeys(("gradients", "failures", "busy", "reason"), INT),
    time=REAL,
)
"""The numbers come in blocks: the anchors, those of the start, and then each step's. A block is worked out when it
is needed. Only the last five, and what `failed_theta` points to, change after it is made."""


class Tape(NamedTuple):
    """What the forward pass leaves for the backward one, and scratch space for both. Each lane has the `reason` for
    which it failed, or 0, and the `time` at which it did."""

    reason: Value
    time: Value
    numbers: Value
    c: Value
    start: Value
    steps: Value
    given: Value
    v: Value
    v_bar: Value
    given_bar: Value
    x: Value
    numbers_bar: Value
    c_bar: Value
    tallies_bar: Value
    spare: Value

    @staticmethod
    def sizes(g: Any, m: Any) -> list[Any]:
        given, block = g.n_free + g.n_anchors, (STAGES + 1) * m.nv
        kept = [1, 1, m.np + m.nv, m.nc, m.start_size, g.n_steps * m.step_size, given]
        return [*kept, block, block, given, m.nx + m.nq, m.np + m.nv, m.nc, g.n_steps * m.nq, 0]

    @classmethod
    def at(cls, g: Value, memory: Value) -> "Tape":
        """The memory's first word says how many more come before the vectors."""
        return cls(*Space((memory + memory[0]).seen_as(VECTORS)).take(*cls.sizes(g, g.model)))

    def fail(self, mask: Value, reason: Any, time: Value) -> None:
        first = mask & self.reason[0].equals(0)
        self.reason[0], self.time[0] = choose(first, reason, self.reason[0]), choose(first, time, self.time[0])

    def integral(self, m: Value, reading: Value, tally: Value) -> Value:
        total = cell(VECTOR, 0)
        for s in loop(reading[1], reading[0]):
            total[0] += self.steps[s * m.step_size + tally]
        return total[0]


def _atomic(operation: str, place: Value, value: Any) -> Value:
    return emit(INT, f"atomicrmw {operation} {place}, {of_type(value, INT)} acq_rel")


@routine(REALS, INT, INT, VECTORS)
def gather(first: Value, count: Value, stride: Value, target: Value) -> None:
    """A number from each of `count` rows, a row to a lane. Spare lanes repeat the last row."""
    for lane in loop(LANES):
        target.lanes()[lane] = first[least(lane, count - 1) * stride]


@routine(CONTEXT, INT, VECTORS, VECTORS)
def fill(g: Value, block: Value, given: Value, numbers: Value) -> None:
    first, offset, rows, columns, weights = g.first_row[block], g.offset, g.term_row, g.term_column, g.term_weight
    for i in loop(g.first_row[block + 1] - first):
        numbers[i] = offset[first + i]
    for e in loop(g.first_term[block + 1], g.first_term[block]):
        numbers[rows[e]] += weights[e] * given[columns[e]]


@routine(CONTEXT, INT, VECTORS, VECTORS)
def fill_backward(g: Value, block: Value, numbers_bar: Value, given_bar: Value) -> None:
    rows, columns, weights = g.term_row, g.term_column, g.term_weight
    for e in loop(g.first_term[block + 1], g.first_term[block]):
        given_bar[columns[e]] += weights[e] * numbers_bar[rows[e]]


def _record_failure(g: Value, tape: Tape, lane: Value, theta: Value) -> None:
    _atomic("add", g.place_of("failures"), 1)
    with when(_atomic("xchg", g.place_of("busy"), 1).equals(0)):
        g.put(reason=tape.reason.lanes()[lane].cast("fptosi", INT), time=tape.time.lanes()[lane])
        for i in loop(g.n_free):
            g.failed_theta[i] = theta[i]
        _atomic("xchg", g.place_of("busy"), 0)


@routine(CONTEXT, INT, REALS, REALS, INTS)
def forward(g: Value, count: Value, theta: Value, values: Value, memory: Value) -> None:
    """`theta` and `values` have `count` rows, from 1 to LANES."""
    memory[0] = 8 - ((memory.cast("ptrtoint", INT) >> 3) & 7)
    m, tape, times = g.model, Tape.at(g, memory), g.times
    for i in loop(g.n_free):
        gather(theta + i, count, g.n_free, tape.given + i)
    fill(g, ANCHORS, tape.given, tape.given + g.n_free)
    fill(g, START, tape.given, tape.numbers)
    kernel(m, "hoist", tape.numbers, tape.c, tape.spare)
    begin(m, tape.c, tape.numbers + m.np, tape.start, tape.x, tape.spare)
    clear(2, tape.reason)
    tape.fail(tape.start[0].equals(0), NO_EQUILIBRIUM, times[0])
    for s in loop(g.n_steps):
        fill(g, FIRST_STEP + s, tape.given, tape.v)
        step(m, times[s + 1] - times[s], tape.c, tape.v, tape.x, tape.steps + s * m.step_size, tape.spare)
        tape.fail(~is_finite(tape.x[0]), NOT_FINITE, times[s])
    for r in loop(g.n_readings):
        reading = g.readings + 4 * r
        tape.spare[0] = value = (
            g.scales[r] * tape.integral(m, reading, reading[2]) / tape.integral(m, reading, reading[3])
        )
        with when(g.optional[r].equals(0)):
            reason = choose(value <= 0, NOT_POSITIVE, NOT_FINITE)
            tape.fail(~((value > 0) & is_finite(value)), reason, times[reading[0]])
        for lane in loop(count):
            values[lane * g.n_readings + r] = tape.spare.lanes()[lane]
    for lane in loop(count):
        with when(tape.reason.lanes()[lane] > 0):
            for r in loop(g.n_readings):
                values[lane * g.n_readings + r] = math.nan
            _record_failure(g, tape, lane, theta + lane * g.n_free)


@routine(CONTEXT, INT, ADDRESS, INTS, REALS, REALS)
def backward(g: Value, count: Value, _: Value, memory: Value, weights: Value, gradient: Value) -> None:
    """A row of `weights` and of `gradient` for each lane. The tape of a single solve takes up to LANES rows."""
    m, tape, times, last = g.model, Tape.at(g, memory), g.times, cell(INT, 0)
    _atomic("add", g.place_of("gradients"), count)
    clear(g.n_free + g.n_anchors + m.nx + m.nq + m.np + m.nv + m.nc + g.n_steps * m.nq, tape.given_bar)
    for r in loop(g.n_readings):
        reading = g.readings + 4 * r
        above, below = tape.integral(m, reading, reading[2]), tape.integral(m, reading, reading[3])
        gather(weights + r, count, g.n_readings, tape.spare)
        below = choose(tape.spare[0].equals(0), 1, below)  # A share of nobody does no harm while it has no weight.
        weight = tape.spare[0] * g.scales[r] / below
        for s in loop(reading[1], reading[0]):
            tape.tallies_bar[s * m.nq + reading[2]] += weight
            tape.tallies_bar[s * m.nq + reading[3]] -= weight * above / below
        last[0] = choose(any_lane(weight.differs(0)) & (reading[1] > last[0]), reading[1], last[0])
    bar, found = tape.x, tape.given_bar
    for s in loop(last[0], backwards=True):
        fill(g, FIRST_STEP + s, tape.given, tape.v)
        clear((STAGES + 1) * m.nv, tape.v_bar)
        copy(m.nq, tape.tallies_bar + s * m.nq, bar + m.nx)
        kept = tape.steps + s * m.step_size
        step_backward(m, times[s + 1] - times[s], tape.c, tape.v, kept, bar, tape.c_bar, tape.v_bar, tape.spare)
        fill_backward(g, FIRST_STEP + s, tape.v_bar, found)
    begin_backward(m, tape.c, tape.numbers + m.np, tape.start, bar, tape.c_bar, tape.numbers_bar + m.np, tape.spare)
    kernel(m, "hoist_vjp", tape.numbers, tape.c_bar, tape.numbers_bar, tape.spare)
    fill_backward(g, START, tape.numbers_bar, found)
    fill_backward(g, ANCHORS, found + g.n_free, found)
    for i in loop(g.n_free):
        found[i] = choose(tape.reason[0] > 0, math.nan, found[i])
        for lane in loop(count):
            gradient[lane * g.n_free + i] = (found + i).lanes()[lane]
