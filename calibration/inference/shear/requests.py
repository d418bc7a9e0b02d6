"""The queue in which chains wait to share a solve.

Chains ask for one gradient at a time, each on its own thread, while the solver gives several for the price of one. So
the thread that completes a batch answers it for all. An answer does not depend on what else is in its batch: the
timing here decides the speed alone. The locks are Python's own, which every platform has and any thread may use.
"""

import math
from typing import Any

from tbcalib.inference.shear.posterior import CONTEXT, Work, evaluate
from tbcalib.solvers.jit.language import (
    ADDRESS,
    INT,
    INT32,
    INTS,
    REAL,
    REALS,
    VECTORS,
    Value,
    call,
    cell,
    choose,
    leave,
    loop,
    of_type,
    record,
    routine,
    when,
)
from tbcalib.solvers.jit.maths import is_finite, least
from tbcalib.solvers.jit.processor import LANES

LOCKS = {
    "allocate": "PyThread_allocate_lock",
    "free": "PyThread_free_lock",
    "acquire": "PyThread_acquire_lock_timed",
    "release": "PyThread_release_lock",
}
PATIENCE = 2000
"""Microseconds to wait for chains that were just answered. If they do not ask again by then, they have ended."""
FOREVER, QUEUED, TAKEN, ANSWERED = -1, 0, 1, 2

TICKET = record(point=REALS, gradient=REALS, value=REALS, state=INT, rung=INT, bell=ADDRESS, next=ADDRESS)
"""Its thread sleeps on the lock `bell`, which another releases to wake it."""
QUEUE = record(
    context=CONTEXT,
    **dict.fromkeys((*LOCKS, "lock", "first", "last"), ADDRESS),
    **dict.fromkeys(("batch", "idle", "queued", "away", "work_size"), INT),
    memories=INTS,
)
"""`idle` counts cores, each with the address of its work space and tape in `memories`. `away` counts the chains that
were answered and have not asked again."""
CHAIN = record(queue=QUEUE, draws=INT, failures=INT)
"""It counts the draws that it has made, tuning included, and the solves that failed since the last one."""


def _acquire(q: Value, lock: Value, microseconds: Any = FOREVER) -> Any:
    return call(q.acquire, lock, of_type(microseconds, INT), of_type(0, INT32), gives=INT32).equals(1)


@routine(QUEUE, TICKET)
def wake(q: Value, ticket: Value) -> None:
    with when(ticket.rung.equals(0)):
        ticket.put(rung=1)
        call(q.release, ticket.bell)


@routine(QUEUE)
def serve(q: Value) -> None:
    """It holds the lock except while it solves."""
    count, first, c = least(q.queued, q.batch), q.first, q.context
    memory = q.memories[q.idle - 1]
    w, ticket = Work.at(c, memory.cast("inttoptr", VECTORS)), cell(TICKET, first)
    for _ in loop(count):
        ticket[0].put(state=TAKEN)
        ticket[0] = ticket[0].next
    q.put(idle=q.idle - 1, queued=q.queued - count, first=ticket[0])
    call(q.release, q.lock)
    ticket[0] = first
    for lane in loop(LANES):  # Spare lanes repeat the last point.
        for i in loop(c.n):
            (w.e + i).lanes()[lane] = ticket[0].point[i]
        ticket[0] = choose(lane + 1 < count, ticket[0].next, ticket[0])
    evaluate(c, count, w.e, w.e + q.work_size)
    _acquire(q, q.lock)
    q.memories[q.idle], ticket[0] = memory, first
    q.put(idle=q.idle + 1, away=q.away + count)
    for lane in loop(count):
        request = ticket[0]
        total = cell(REAL, w.total.lanes()[lane])
        for i in loop(c.n):
            request.gradient[i] = (w.gradient + i).lanes()[lane]
            total[0] += request.gradient[i]
        request.value[0] = choose(is_finite(total[0]), w.total.lanes()[lane], -math.inf)
        ticket[0] = request.next
        request.put(state=ANSWERED)
        wake(q, request)
    with when(q.queued > 0):
        wake(q, q.first)


@routine(INT, REALS, REALS, REALS, CHAIN, gives=INT)
def ask(_: Value, point: Value, gradient: Value, value: Value, chain: Value) -> Any:
    """As nutpie calls a log density. It is minus infinity where the solve fails, and 4 then marks a divergence."""
    q, ticket = chain.queue, cell(TICKET)
    ticket.put(point=point, gradient=gradient, value=value, state=QUEUED, rung=0, next=None)
    ticket.put(bell=call(q.allocate, gives=ADDRESS))
    _acquire(q, ticket.bell)
    _acquire(q, q.lock)
    choose(q.queued > 0, q.last.seen_as(TICKET).place_of("next"), q.place_of("first"))[0] = ticket
    q.put(last=ticket, queued=q.queued + 1, away=choose(q.away > 0, q.away - 1, 0))
    for _ in loop(2**62):
        leave(ticket.state.equals(ANSWERED))
        could = ticket.state.equals(QUEUED) & (q.idle > 0)
        with when(ready := could & ((q.queued >= q.batch) | q.away.equals(0))):
            serve(q)
        with when(~ready):
            call(q.release, q.lock)
            woken = _acquire(q, ticket.bell, choose(could, PATIENCE, FOREVER))
            _acquire(q, q.lock)
            with when(~woken & (ticket.rung > 0)):  # It was rung just too late.
                _acquire(q, ticket.bell)
            q.put(away=choose(~woken & ticket.state.equals(QUEUED), 0, q.away))
            ticket.put(rung=0)
    call(q.release, q.lock)
    wake(q, ticket)  # A lock is freed unlocked.
    call(q.free, ticket.bell)
    chain.put(failures=chain.failures + choose(value[0] > -math.inf, 0, 1))
    return choose(value[0] > -math.inf, 0, 4)


@routine(INT, INT, REALS, REALS, CHAIN, gives=INT)
def keep(size: Value, _: Value, point: Value, kept: Value, chain: Value) -> int:
    """As nutpie asks what to store of a draw: the point itself, and then its failed solves."""
    for i in loop(size):
        kept[i] = point[i]
    kept[size] = chain.failures.cast("sitofp", REAL)
    chain.put(draws=chain.draws + 1, failures=0)
    return 0
