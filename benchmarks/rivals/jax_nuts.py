"""NumPyro's NUTS on diffrax, with the Laplace covariance as a dense mass matrix.

The flows are vectorised, and the priors, the equilibrium and the likelihood are borrowed from our code. The solver is
Tsit5: the implicit Kvaerno5 took four times as long for India's gradient.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from cases import density_for
from numpyro.infer.hmc import hmc

from rivals import Chain, Rival
from tbcalib.arrays import Array
from tbcalib.inference.modes import Mode
from tbcalib.inference.task import task_of
from tbcalib.models import TIME, System
from tbcalib.problem import Problem
from tbcalib.solvers.base import FailedSolve
from tbcalib.solvers.engine import ABSOLUTE_SHARE, RELATIVE_TOLERANCE
from tbcalib.solvers.grid import GridSolver
from tbcalib.solvers.integration import TO_POWERS, Integration, make_engine, start_map

jax.config.update("jax_enable_x64", True)
WARM_UP = 30


def _right_hand_side(system: System, parts: list[sp.Expr]) -> Callable[..., Any]:
    n, rates = len(system.states), list(dict.fromkeys(flow.rate for flow in system.flows))
    known: dict[sp.Expr, sp.Expr] = {}
    for definition in system.definitions:
        known[sp.Symbol(definition.name)] = definition.expression.xreplace(known)
    arguments = [[s.symbol for s in system.states], list(map(sp.Symbol, system.scalars))]
    arguments.append([TIME, *(sp.Symbol(item.name) for item in system.inputs)])
    scalars = sp.lambdify(arguments, [e.xreplace(known) for e in (*rates, *parts)], "jax", cse=True, dummify=True)
    place = {state: k for k, state in enumerate(system.states)} | {None: n}
    rate, source, target = np.array([(rates.index(f.rate), place[f.source], place[f.target]) for f in system.flows]).T

    def rhs(x: Any, p: Any, u: Any) -> Any:
        values = jnp.stack([jnp.asarray(value, float) for value in scalars(x[:n], p, u)])
        flux = values[rate] * jnp.append(x[:n], 1.0)[source]
        return jnp.concatenate([jnp.zeros(n + 1).at[target].add(flux).at[source].add(-flux)[:n], values[len(rates) :]])

    return rhs


def _on_host(function: Callable[..., Array], shape: tuple[int, ...], *arguments: Any) -> Any:
    return jax.pure_callback(lambda *a: function(*map(np.array, a)), jax.ShapeDtypeStruct(shape, float), *arguments)


def _borrowed(function: Callable[[Array], Any], pull: Callable[[Array, Array], Array], *shape: int) -> Any:
    """One of our functions of a vector, given how a gradient by its result is pulled back."""
    borrowed = jax.custom_vjp(lambda x: _on_host(function, shape, x))
    borrowed.defvjp(lambda x: (borrowed(x), x), lambda x, bar: (_on_host(pull, x.shape, x, bar),))
    return borrowed


def _initial_state(system: System) -> Callable[[Any], Any]:
    engine = make_engine(system, free=system.coefficients)
    (to_p, offset, to_u), n = start_map(system), len(system.states)

    def solve(coefficients: Array) -> Array:
        try:
            return engine.initial(to_p @ coefficients, offset + to_u @ coefficients)[0]
        except FailedSolve:
            return np.full(n, np.nan)

    def pull(coefficients: Array, bar: Array) -> Array:
        p, u = to_p @ coefficients, offset + to_u @ coefficients
        try:
            p_bar, u_bar = engine.initial_backward(p, u, engine.initial(p, u)[1], bar)
        except FailedSolve:
            return np.full(len(coefficients), np.nan)
        return p_bar @ to_p + u_bar @ to_u

    return _borrowed(solve, pull, n)


def _potential(problem: Problem) -> Callable[[Any], Any]:
    task, system, times = task_of(problem), problem.system, np.array(task_of(problem).edges)
    density, integration = density_for(problem, GridSolver(task)), Integration(system, make_engine(system), times)
    pairs = np.array([system.tallies_of[reading.output] for reading in task.readings])
    used, places = np.unique(pairs, return_inverse=True)
    above, below = len(system.states) + places.reshape(pairs.shape).T
    first, last = np.searchsorted(times, [(r.start, r.end) for r in task.readings]).T
    scales = np.array([system.output(reading.output).scale for reading in task.readings])
    rhs, initial = _right_hand_side(system, [system.tallies[k] for k in used]), _initial_state(system)
    starts, lengths = (jnp.array([getattr(s, name) for s in integration.segments]) for name in ("start", "length"))
    controller = diffrax.PIDController(RELATIVE_TOLERANCE, RELATIVE_TOLERANCE * ABSOLUTE_SHARE * 100)
    standard, likelihood = density.standard, density.likelihood
    natural = _borrowed(standard.natural, lambda z, bar: bar * standard.slope(z), density.size)
    log_likelihood = _borrowed(likelihood.log_density, lambda values, bar: -bar * likelihood.pull(values))

    def field(t: Any, x: Any, arguments: Any) -> Any:
        k = jnp.clip(jnp.searchsorted(starts, t, side="right", method="compare_all") - 1, 0)
        s, c = (t - starts[k]) / lengths[k], arguments[1][k]
        return rhs(x, arguments[0], c[0] + s * (c[1] + s * (c[2] + s * c[3])))

    def potential(z: Any) -> Any:
        full = jnp.asarray(task.base).at[task.free_index].set(natural(z))
        powers = TO_POWERS @ (integration.inputs[0] + integration.inputs[1] @ full).reshape(len(starts), 4, -1)
        path = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            times[0],
            times[-1],
            None,
            jnp.append(initial(full), jnp.zeros(len(used))),
            (full[: len(system.scalars)], powers),
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=controller,
            adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=2048),
            max_steps=4096,
            throw=False,
        ).ys
        fitted = scales * (path[last, above] - path[first, above]) / (path[last, below] - path[first, below])
        return z @ z / 2 - log_likelihood(fitted)

    return potential


def prepare(problem: Problem, mode: Mode) -> Rival:
    potential = _potential(problem)
    gradient = jax.jit(jax.value_and_grad(potential))
    ours = density_for(problem, GridSolver(task_of(problem), 8)).log(mode.z)
    np.testing.assert_allclose(gradient(mode.z)[0], -ours, atol=0.1)
    begin, kernel = hmc(potential, algo="NUTS")
    options = {"inverse_mass_matrix": np.linalg.inv(mode.precision), "adapt_mass_matrix": False, "dense_mass": True}
    first = begin(jnp.asarray(mode.z), WARM_UP, step_size=0.1, max_tree_depth=8, rng_key=jax.random.key(0), **options)
    advance = jax.jit(kernel).lower(first).compile()

    def chain(seed: int, z: Array) -> Chain:
        energy, slope = gradient(z)
        state = first._replace(z=jnp.asarray(z), z_grad=slope, potential_energy=energy, rng_key=jax.random.key(seed))
        while True:
            state = advance(state)
            yield np.asarray(state.z), int(state.num_steps)

    return Rival("NumPyro with diffrax", lambda z: jax.block_until_ready(gradient(z)), chain)
