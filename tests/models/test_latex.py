from itertools import pairwise

import pytest
import read_latex
import sympy as sp

from tbcalib.models import TIME, Model, ramp
from tbcalib.models.latex import equations, in_lines
from tbcalib.models.notation import checked_symbol, width
from tbcalib.report.mathml import rendered_equations

pytestmark = pytest.mark.any_pymc


def model():
    m = Model("shown", start=2000)
    m.stratum("age", ["<5", ">5"])
    m.compartment("well", by="age", symbol="S")
    m.compartment("ill", symbol="I")
    pace = m.define("pace", m.parameter("N") * m.input("r", ramp(2001, 2005)), lever=m.lever("pace", "Pace"))
    m.flow("onset", "well", "ill", rate=pace / (1 + sp.exp(-5.0 * (TIME - 2003.3))), counts="onset")
    m.output("incidence", m.total("ill"), count="cases")
    m.output("young", m.total("well", {"age": "<5"}), per=m.total("well"))
    m.start_from({"well": 0.4, "ill": 0.2})
    return m.build()


def test_outputs_have_their_scales_and_denominators():
    latex = model().latex()
    young, old = r"{S}^{\text{ under 5}}", r"{S}^{\text{ over 5}}"
    assert r"\text{incidence} &= 100000 \, \int I \, dt \; / \int {N}_{\text{population}} \, dt" in latex
    assert rf"\text{{young}} &= \int {young} \, dt \; / \int ({young} + {old}) \, dt" in latex
    assert r"\text{cases} &= \frac{\text{real population}}" in latex


def test_all_else_that_is_solved_is_shown_and_no_two_quantities_look_alike():
    latex = model().latex()
    assert r"r &= \text{straight lines through} \; (2001, 0) \; (2005, 1)" in latex
    assert r"I (2000) &= 0.2" in latex
    assert r"\text{pace} &= {N}_{\text{N}}\,r \quad \text{(lever pace)}" in latex
    assert "e^{10016.5 - 5.0\\,t}" in latex


def test_the_report_can_draw_every_piece():
    pieces = [piece for rows in rendered_equations(model()).values() for row in rows for piece in row]
    assert all(piece.startswith("<math") for piece in pieces)


def with_ages():
    """Its sums are too wide for a line, and all but its first and last ages are alike."""
    ages = ["0-9", "10-19", "20-29", "30-39", "40-49", "50-59", "60+"]
    m = Model("aged", start=2000)
    m.stratum("age", ages)
    m.compartment("well", by="age", symbol="S")
    m.compartment("ill", by="age")
    long = [m.parameter(f"a_parameter_with_a_long_name_{k}") for k in range(4)]
    force = m.force_of_infection("force", rate=m.parameter("beta"), infectious={"ill": long[0]})
    m.flow("onset", "well", "ill", rate=force, counts="onset")
    m.flow("cure", "ill", "well", rate=sp.exp(-sum(long)) / (1 + sum(long)) ** 2 - 0.5 * sp.prod(long[1:]) / long[0])
    m.flow("death", "ill", None, rate=lambda state: sp.Min(1, sum(long)) if state["age"] == "60+" else long[1])
    for younger, older in pairwise(ages):
        m.flow("ageing", "well", "well", rate=0.1, where={"age": younger}, to={"age": older})
    m.output("incidence", m.counted("onset"))
    m.output("squared", m.total("ill") ** 2, per=m.total("well", {"age": ages[2:]}))
    m.start_from({"well": 0.1, "ill": 0.01})
    return m.build()


@pytest.mark.parametrize("name", ["ages", "india"])
def test_the_printed_equations_work_out_to_the_models_own_values(name, india):
    printed, true = read_latex.printed_and_true(with_ages() if name == "ages" else india.system)
    assert printed == pytest.approx(true, rel=1e-9)


def test_ages_that_are_alike_share_an_equation_and_no_line_is_too_wide():
    sections = equations(with_ages())
    assert len(sections["States"]) == 5
    assert sections["States"][1][1][-1] == r"\quad \text{for } i \text{ from } \text{10-19} \text{ to } \text{50-59}"
    assert r"\sum_{j=\text{20-29}}^{\text{60+}}" in "".join(sections["Outputs, over a period"][1][1])
    assert max(width(line) for rows in sections.values() for row in rows for line in in_lines(row)) < 90


@pytest.mark.parametrize("symbol", [r"\hat{\beta}_{1,a}(t)", r"P'^{\text{0-4}}", r"\mathcal{R}_0^*", r"k_{\max}"])
def test_a_usual_symbol_is_kept(symbol):
    assert checked_symbol(symbol) == symbol


@pytest.mark.parametrize(
    "symbol", [r"\input{x}", "x}", "x_", "a_b_c", "x$y", "a&b", "50%", "^^5cdef", r"\text{\def}", r"\hat", "a\nb", "ж"]
)
def test_a_symbol_that_could_do_more_than_be_drawn_is_refused(symbol):
    assert checked_symbol(symbol) is None
