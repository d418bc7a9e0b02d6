"""The check of a fit against equations that were not compiled."""

import json
from dataclasses import replace

import casadi as ca
import pytest
import sympy as sp
import toys
from fits import but
from formulas import leaving, problem_of

import tbcalib
from tbcalib.fitted import Fit
from tbcalib.inference.verdict import Diagnostics
from tbcalib.models import Model
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress
from tbcalib.solvers import codegen, lowering
from tbcalib.solvers.jit import maths
from tbcalib.solvers.uncompiled import UncompiledSolver

pytestmark = pytest.mark.any_pymc

PRIORS = {"k": {"uniform": [0.01, 0.3]}}
DISAGREES = "disagree with SciPy's from the uncompiled equations"


def test_the_equilibrium_has_its_closed_form():
    task, theta = toys.task_for(toys.sis(size=1e7), toys.SIS_VALUES, [("prevalence", 2000), ("incidence", 2004)])
    ill = 1 - (0.5 + toys.DEATH) / 1.2
    assert UncompiledSolver(task).values(theta) == pytest.approx([1e5 * ill, 1e5 * 1.2 * ill * (1 - ill)], rel=1e-6)


def test_a_fitter_strain_that_is_absent_stays_absent():
    m = Model("strains", start=2000)
    for name in ("well", "usual", "fitter"):
        m.compartment(name)
    for strain, contacts in (("usual", m.parameter("beta")), ("fitter", 9)):
        m.flow(
            "infection",
            "well",
            strain,
            rate=m.force_of_infection(f"to_{strain}", rate=contacts, infectious={strain: 1}),
        )
        m.flow("death", strain, None, rate=1.0)
    m.replace_deaths("well")
    m.output("prevalence", m.total("usual"))
    m.start_at_equilibrium({"well": 0.1, "usual": 0.9})
    task, theta = toys.task_for(m.build(), {"beta": 4}, [("prevalence", 2030)])
    assert UncompiledSolver(task).values(theta) == pytest.approx(75_000, rel=1e-6)


def test_a_sound_fit_passes(toy_fit):
    check = toy_fit.diagnostics.uncompiled_check
    assert toy_fit.converged
    assert check["unexplained_error"] < 1e-4
    assert check["value_error"] > 0


@pytest.fixture
def cold_cache(monkeypatch, tmp_path):
    """Faulty code must be compiled, and must reach no other test."""
    monkeypatch.setenv("TBCALIB_CACHE", str(tmp_path / "cache"))


@pytest.mark.usefixtures("cold_cache")
def test_a_faulty_compiled_function_fails_every_kind_of_fit(monkeypatch, tmp_path, cli):
    monkeypatch.setitem(codegen._BY_NUMBER, ca.OP_ERF, maths.tanh)
    problem, settings = problem_of(leaving(lambda m: sp.erf(m.parameter("k"))), PRIORS), Settings(projection_draws=50)
    fit = Fit.sample(problem, settings, 1, Progress())
    (reason,) = fit.diagnostics.reasons
    assert DISAGREES in reason
    assert fit.with_posterior(fit.idata).diagnostics.reasons == [reason]
    for changed in ({"quick": True}, {"solver": "cvodes", "draws": 30, "tune": 30, "rounds": 1}):
        other = Fit.sample(problem, replace(settings, **changed), 1, Progress())
        assert not other.diagnostics.usable
        assert DISAGREES in other.warnings[0]
    fit.save(tmp_path / "run", report=False)
    assert cli("report", tmp_path / "run")[0] == 3
    stored = json.loads((tmp_path / "run" / "diagnostics.json").read_text())["uncompiled_check"]
    assert stored["unexplained_error"] == pytest.approx(0.09, abs=0.02)
    assert "SciPy on the uncompiled equations, in 3 draws" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert tbcalib.load(tmp_path / "run", progress=False).diagnostics == fit.diagnostics


@pytest.mark.usefixtures("cold_cache")
def test_a_faulty_lowering_of_the_initial_state_is_found(monkeypatch):
    monkeypatch.setitem(lowering._FUNCTIONS, "sin", lambda x: 1.01 * ca.sin(x))
    system = leaving(lambda m: m.parameter("k"), first=lambda m: sp.sin(1 + m.parameter("k")))
    fit = Fit.sample(problem_of(system, PRIORS), Settings(quick=True), 1, Progress())
    assert fit.diagnostics.uncompiled_check["unexplained_error"] == pytest.approx(0.01, rel=0.05)


def test_a_formula_that_loses_its_digits_as_written_is_found():
    system = leaving(lambda m: m.parameter("k") + m.define("more", 1e16 * (1 - sp.cos(1e-9 * m.parameter("two")))))
    fit = Fit.sample(problem_of(system, PRIORS | {"two": 2}), Settings(quick=True), 1, Progress())
    assert DISAGREES in fit.warnings[0]


def test_a_run_from_before_the_check_keeps_its_verdict_and_claims_none(toy_fit, tmp_path):
    stored = toy_fit.diagnostics.to_dict()
    del stored["uncompiled_check"]
    old = but(toy_fit, diagnostics=Diagnostics.from_dict(stored))
    page = old.report(tmp_path).read_text("utf-8")
    assert old.converged
    assert "Not checked" in page
    assert "SciPy on the uncompiled" not in page
