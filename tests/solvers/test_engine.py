"""The machine code itself: its functions, its memory and its registers."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import toys
from scipy import special

from tbcalib.resources import choose_cores
from tbcalib.solvers.base import BACKWARD, FORWARD
from tbcalib.solvers.grid import GridSolver
from tbcalib.solvers.jit import compiler, maths, processor
from tbcalib.solvers.jit.language import INT, VECTOR, VECTORS, Module, loop, of_type, routine
from tbcalib.solvers.jit.processor import LANES

pytestmark = pytest.mark.each_pymc

RANDOM = np.random.default_rng(0)
ODD = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324]
EVERY_SIZE = RANDOM.choice([-1, 1], 4000) * 10 ** RANDOM.uniform(-323, 308, 4000)


def applied(function, numbers):
    @routine(INT, VECTORS)
    def each(n, x):
        for k in loop(n):
            x[k] = function(x[k])

    x = compiler.vectors(len(numbers) // LANES)
    x.flat = numbers
    compiler.Library([compiler._compile(str(Module(each)), compiler.LOOPS)], None).run(each, len(x), x)
    return x.ravel()


@pytest.mark.parametrize(
    ("ours", "theirs", "numbers", "absolute"),
    [
        (maths.exp, np.exp, [*RANDOM.uniform(-700, 700, 4000), *RANDOM.normal(0, 1, 3998), -800, 800], 0),
        (maths.log, np.log, [*np.exp(RANDOM.uniform(-740, 700, 4000)), *RANDOM.normal(1, 0.01, 4000)], 0),
        (maths.exp, np.exp, [*RANDOM.uniform(-750, -700, 400), *RANDOM.uniform(700, 712, 400), *EVERY_SIZE], 5e-324),
        (maths.expm1, np.expm1, [*RANDOM.uniform(-50, 50, 400), *RANDOM.uniform(700, 712, 400), *EVERY_SIZE], 0),
        (maths.log1p, np.log1p, EVERY_SIZE, 0),
        (maths.tanh, np.tanh, [*RANDOM.normal(0, 5, 4000), *EVERY_SIZE], 0),
        (maths.erf, special.erf, EVERY_SIZE, 5e-324),
        (maths.sqrt, np.sqrt, EVERY_SIZE, 0),
        (lambda x: maths.least(x, 0.5), lambda x: np.minimum(x, 0.5), EVERY_SIZE, 0),
        (lambda x: maths.least(of_type(0.5, VECTOR), x), lambda x: np.minimum(0.5, x), EVERY_SIZE, 0),
        (lambda x: maths.most(of_type(0.5, VECTOR), x), lambda x: np.maximum(0.5, x), EVERY_SIZE, 0),
        (maths.erfc, special.erfc, RANDOM.normal(0, 1, 400), 1e-15),
    ],
    ids=["exp", "log", "exp at its ends", "expm1", "log1p", "tanh", "erf", "sqrt", "min", "min of", "max of", "erfc"],
)
def test_functions_of_vectors_are_right_to_the_last_digits(ours, theirs, numbers, absolute):
    numbers = np.array([*numbers, *ODD])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(applied(ours, numbers), theirs(numbers), rtol=1e-15, atol=absolute)


@pytest.mark.parametrize("stiff", [True, False])
def test_a_solve_and_its_gradient_stay_inside_the_tape(stiff):
    task, theta = toys.task_for(toys.sis(stiff=stiff), toys.SIS_VALUES, [("incidence", 2007)])
    solver, value, gradient = GridSolver(task), np.zeros(1), np.zeros(len(theta))
    (forward, backward, context), tape = solver.addresses, np.full(2 * solver.tape_size, 12345.0)
    FORWARD(forward)(context, 1, theta.ctypes.data, value.ctypes.data, tape.ctypes.data)
    BACKWARD(backward)(context, 1, None, tape.ctypes.data, value.ctypes.data, gradient.ctypes.data)
    assert gradient == pytest.approx(value * solver.jacobian(theta)[1][0])
    assert (tape[solver.tape_size :] == 12345).all()


SCRIPT = """
import sys, numpy as np, toys
from tbcalib.fitted import Fit
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress
fit = Fit.sample(toys.sis_problem(), Settings(projection_draws=100), None, Progress())
np.savez(sys.argv[1], draws=fit.idata.posterior.fitted, projected=fit.project().draws.incidence)
if len(sys.argv) > 2:
    import pymc as pm
    with fit.model as model:
        for k in range(70):
            pm.Normal(f"extra_{k}")
    assert np.isfinite(model.compile_logp()(model.initial_point()))
"""


def test_a_fit_needs_no_compiler_and_is_the_same_in_any_register(tmp_path):
    bare = os.environ | {"PATH": str(tmp_path), "PYTHONPATH": str(Path(toys.__file__).parent)}
    for lanes, more in (("2", ["with PyMC"]), ("8", [])):
        command = [sys.executable, "-c", SCRIPT, tmp_path / lanes, *more]
        done = subprocess.run(command, env=bare | {"TBCALIB_LANES": lanes}, capture_output=True, text=True, check=False)
        assert (done.returncode, done.stderr) == (0, "")
    with np.load(tmp_path / "2.npz") as narrow, np.load(tmp_path / "8.npz") as wide:
        assert all(np.array_equal(narrow[name], wide[name]) for name in narrow)


@pytest.mark.parametrize(("cores", "lanes"), [(1, 8), (2, 4)])
def test_one_core_gets_the_widest_register(monkeypatch, cores, lanes):
    monkeypatch.delenv("TBCALIB_LANES", raising=False)
    monkeypatch.setattr(processor, "WIDEST", 8)
    choose_cores(cores)
    assert processor._lanes() == lanes
