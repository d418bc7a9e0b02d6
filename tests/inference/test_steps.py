"""The choice of the grid's steps, period by period."""

from dataclasses import replace

import numpy as np
import pytest
import toys

from tbcalib.inference.check import compare
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.steps import choose_steps
from tbcalib.inference.task import task_of
from tbcalib.models import ramp
from tbcalib.progress import Progress
from tbcalib.solvers.grid import GridSolver
from tbcalib.solvers.scheme import even_parts, step_times

pytestmark = pytest.mark.any_pymc

IDENTITY = Shear(np.zeros(3), np.eye(3), np.zeros(3))


def chosen(spread):
    """It rests at its equilibrium until treatment arrives, within the year 2011."""
    problem = toys.sis_problem(spread=spread, system=toys.sis(curve=ramp(2011, 2012)))
    choice, rng = SolverChoice(problem, "grid", Progress()), np.random.default_rng(0)
    choose_steps(choice, IDENTITY, rng.normal(0, 0.5, (400, 3)), rng, 1)
    return choice, compare(choice.fast, choice.reference, IDENTITY, rng.normal(0, 0.5, (100, 3)), 1)


def test_only_the_years_that_err_are_refined_and_the_grid_then_passes_on_other_draws():
    choice, check = chosen(1.05)
    assert not check.objections()
    starts = step_times(choice.fast.solver.task, [1] * len(choice.parts))[:-1]
    assert choice.parts[starts < 2010].max() < choice.parts[starts >= 2011].max()


def test_wide_ranges_need_fewer_steps_than_narrow_ones():
    assert chosen(3)[0].parts.sum() < chosen(1.02)[0].parts.sum()


def test_a_saved_refinement_gives_the_same_grid_as_its_parts():
    task = task_of(toys.sis_problem(system=replace(toys.sis(), steps_per_year=0.5)))
    theta = np.array([toys.SIS_VALUES[name] for name in task.free])
    assert np.array_equal(GridSolver(task, 4).values(theta), GridSolver(task, even_parts(task, 4)).values(theta))
    assert not np.array_equal(GridSolver(task, 4).values(theta), GridSolver(task, 1).values(theta))
