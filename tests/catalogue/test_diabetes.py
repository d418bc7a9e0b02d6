"""Awad's model. All but one test solve it through CasADi, because compiling its 400 states would take a minute."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from points import central

import tbcalib
from tbcalib import InputError
from tbcalib.catalogue.diabetes.entry import NONE
from tbcalib.catalogue.prepare import prepare
from tbcalib.catalogue.scenarios import read_scenario
from tbcalib.evidence.future import with_future
from tbcalib.evidence.request import Request
from tbcalib.models.diabetes.effects import EFFECTS, lever_of, smear_split
from tbcalib.projection.project import posterior_of, project
from tbcalib.projection.simulator import Simulator
from tbcalib.solvers.lowering import lower, parameter_map
from tbcalib.solvers.task import input_map
from tbcalib.studies.awad import sensitivity

pytestmark = pytest.mark.any_pymc

AT_ONE = dict.fromkeys([*map(lever_of, EFFECTS), "effect_smear_negativity"], 1)


@pytest.fixture(scope="module")
def india():
    return prepare(Request("India", "bundled", model="diabetes"))


def inputs_at(system, numbers, time):
    offset, matrix = input_map(system, np.array([time]))
    return offset[0] + matrix[0] @ numbers


@pytest.mark.parametrize(("usual", "expected"), [((50, 40), (63.1, 26.9)), ((10, 65), (16.8, 58.2))])
def test_equations_s1_to_s3_give_the_papers_smear_split(usual, expected):
    with_diabetes, without = 0.7181, 0.5754
    assert smear_split(*usual, with_diabetes / without, (1 - with_diabetes) / (1 - without)) == pytest.approx(
        expected, abs=0.1
    )


def rates(system, numbers, force):
    """Each flow's rate at a given force of infection, by its name, source and target."""
    known = dict(zip(system.coefficients, numbers, strict=True)) | {"force": force}
    known |= zip(["t", *(item.name for item in system.inputs)], inputs_at(system, numbers, 2015.0), strict=True)
    known = {sp.Symbol(name): sp.Float(value) for name, value in known.items()}
    for item in system.definitions:
        if item.expression.free_symbols <= set(known):
            known[sp.Symbol(item.name)] = item.expression.xreplace(known)
    adults = (flow for flow in system.flows if flow.source and flow.source["age"] == "40-44")
    return {
        (
            flow.name,
            flow.source.name.replace(",40-44", ""),
            flow.target and flow.target.name.replace(",40-44", ""),
        ): float(rate)
        for flow in adults
        if (rate := flow.rate.xreplace(known)).is_number
    }


def test_each_effect_acts_where_the_paper_puts_it(india):
    sizes = dict(zip(map(lever_of, EFFECTS), (1.5, 2.5, 1.2, 1.3, 1.25, 1.4, 2.11, 0.9, 0.8, 1.8), strict=True))
    found = rates(india.system, central(india, **sizes, effect_smear_negativity=0.67), 0.02)

    def ratio(name, source, target):
        return np.divide(*(found[name, source.format(x), target and target.format(x)] for x in ("yes", "no")))

    assert ratio("infection", "susceptible[{}]", "fast_latent[{}]") == pytest.approx(1.5 * 2.5)
    assert ratio("infection", "susceptible[{}]", "slow_latent[{}]") == pytest.approx(1.5 * (1 - 0.375) / 0.85)
    assert ratio("reinfection", "slow_latent[{}]", "fast_latent[{}]") == pytest.approx(1.3 * 2.5)
    assert ratio("reinfection", "recovered[{}]", "slow_latent[{}]") == pytest.approx(1.8 * (1 - 0.375) / 0.85)
    assert ratio("progression", "slow_latent[{}]", "ill[extra,{}]") == pytest.approx(1.2)
    assert ratio("progression", "fast_latent[{}]", "ill[positive,{}]") == pytest.approx(1.2 * 63.1 / 50, rel=2e-3)
    assert ratio("treatment", "ill[extra,{}]", "treated[extra,{}]") == pytest.approx(0.9)
    assert ratio("completion", "treated[extra,{}]", "recovered[{}]") == pytest.approx(0.8)
    for state in ("ill[positive,{}]", "treated[negative,{}]"):
        odds = []
        for source in (state.format("yes"), state.format("no")):
            out = [rate for (name, at, _), rate in found.items() if at == source and name in WAYS_OUT]
            odds.append(found["tb_death", source, None] / sum(out))
        assert odds[0] / odds[1] == pytest.approx(2.11)


WAYS_OUT = ("treatment", "self_cure", "completion", "reinfection")


def test_people_are_conserved(india):
    """Whatever their TB and diabetes, each age group changes exactly as its population does."""
    system, numbers, rng = india.system, central(india, pyramid_tilt=1), np.random.default_rng(0)
    low, ages = lower(system), np.array([state["age"] for state in system.states])
    u = inputs_at(system, numbers, 2012.0)
    given, state = dict(zip((item.name for item in system.inputs), u[1:], strict=True)), np.zeros(400)
    for age in set(ages):
        state[ages == age] = rng.dirichlet(np.ones(20)) * given[f"pyramid[{age}]"]
    change = ca.Function("rhs", [low.x, low.p, low.u], [low.rhs])(state, parameter_map(system) @ numbers, u)
    found = pd.Series(change.full().ravel()[:400]).groupby(ages).sum()
    assert found.to_dict() == pytest.approx({age: given[f"pyramid_change[{age}]"] for age in set(ages)}, abs=1e-13)
    assert len(found) == 20


def test_with_all_effects_at_1_nothing_is_attributable(india):
    draws = np.array([central(india, **AT_ONE), central(india)])
    held = with_future(india, "held")  # The two draws are compared, so neither may have shocks of its own.
    contrast = project(posterior_of(held, draws), read_scenario("no_effects", india), 2020)
    actual, without = contrast.usual.yearly, contrast.changed.yearly
    for count in ("cases", "deaths"):
        null, usual = (1 - without[count] / actual[count]).values
        assert np.abs(null).max() < 1e-4 < 0.01 < usual.min()
        assert np.abs(actual[f"levin_{count}"][0]).max() < 0.01
        assert without[count][1].values == pytest.approx(actual[count][0].values, rel=1e-3)
    share, risk = (actual[name][1].values for name in ("diabetes_prevalence", "diabetes_association"))
    assert actual.levin_cases[1].values == pytest.approx(share * (risk - 1) / (1 + share * (risk - 1)), rel=1e-3)


def test_the_comparison_runs_offline(tmp_path, monkeypatch):
    """With two of its 27 refits."""
    for name, kept in (("variants", sensitivity.MAIN), ("explanations", sensitivity.AS_PRINTED)):
        every = getattr(sensitivity, name)
        monkeypatch.setattr(sensitivity, name, lambda problem, every=every, kept=kept: {kept: every(problem)[kept]})
    result = tbcalib.reproduce("awad", tmp_path, quick=True, projection_draws=50, progress=False)
    table = pd.read_csv(tmp_path / "comparison.csv").set_index("quantity")
    fractions = result.fits["IND"].attributable.set_index(["scenario", "indicator", "year"]).percent_median
    ours = table.ours["TB cases attributable to diabetes in 2017 (%)"]
    assert ours == pytest.approx(fractions[NONE, "cases", 2017], rel=1e-4)
    on_path = table.ours["TB cases attributable to diabetes in 2017, on the paper's path (%)"]
    assert table.ours[f"With {sensitivity.MAIN}: cases in 2017 (%)"] == pytest.approx(on_path, rel=0.25)
    draws = result.fits["IND"].ask("without_infectiousness").contrast
    left_out = 100 * (1 - draws.changed.yearly.cases / draws.usual.yearly.cases).sel(year=2020).median()
    assert fractions["without_infectiousness", "cases", 2020] == pytest.approx(left_out.item())
    assert table.index.is_unique
    assert table.ours.notna().all()


def test_the_fractions_are_never_targets_and_each_variant_differs(india):
    assert {target.indicator for target in india.targets} == {
        "incidence",
        "mortality",
        "diabetes_prevalence",
        "diabetes_association",
    }
    variants = sensitivity.variants(india)
    assert set(sensitivity.published_facts("awad")["sensitivity"]) < set(variants)
    assert len({repr((variant.fixed, variant.targets)) for variant in variants.values()}) == len(variants) == 25
    assert all(replace(variant, priors=india.priors, targets=india.targets) == india for variant in variants.values())


@pytest.mark.parametrize(
    ("text", "indicator", "value"),
    [
        ("year,diabetes_prevalence\n2015,6%", "diabetes_prevalence", 0.06),
        ("iso3,year,prevalence_20_79_pct\nNAM,2015,6\nTUR,2015,9", "diabetes_prevalence_standardised", 0.06),
        (
            "year,sex,prevalence,lo,hi\n2015,male,.05,.04,.06\n2015,female,.07,.06,.08",
            "diabetes_prevalence_standardised",
            0.06,
        ),
    ],
)
def test_any_country_takes_a_table_of_diabetes(who_folder, tmp_path, text, indicator, value):
    (tmp_path / "d.csv").write_text(text)
    found = tbcalib.targets("NAM", data=[who_folder, tmp_path / "d.csv"], model="diabetes").set_index("indicator")
    assert found.value[indicator] == pytest.approx(value)
    assert "notifications" not in found.index


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("iso3,year,diabetes_prevalence\nTUR,2015,0.06", "needs the prevalence of diabetes in Namibia"),
        ("year,diabetes_prevalence\n2015,6", "Write 8.5% as 0.085"),
        ("year,diabetes_prevalence\n2015,.06\n2015,.07", "line 2 has another figure"),
        ("year,sex,prevalence\n2015,male,.06", '`sex` is "male", and no row'),
    ],
)
def test_a_faulty_table_of_diabetes_is_explained(who_folder, tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        tbcalib.targets("NAM", data=[who_folder, tmp_path / "d.csv"], model="diabetes")


BY_AGE = """survey,residence,age_group,prevalence_pct,n
Steps 2014-16,Rural,18-39,1,300
Steps 2014-16,Urban,18-39,5,100
Steps 2014-16,Rural,40-64,8,100
Steps 2014-16,Urban,40-64,12,100
Steps 2014-16,Total,65\xa0plus,15%,
"""


def test_diabetes_by_age_is_fitted_by_its_pattern_and_the_association_may_be_crude(tmp_path):
    (tmp_path / "d.csv").write_text(BY_AGE)
    problem = prepare(Request("India", ["bundled", tmp_path / "d.csv"], model="diabetes"))
    found = {t.label: t.value for t in problem.targets if "ratio" in t.indicator}
    assert found == {"diabetes_ratio_18_39 2015": 0.2, "diabetes_ratio_65_plus 2015": 1.5}
    system = problem.system
    paths = Simulator(system, 1).run("", central(problem, crude_association=1)[None], np.array([1960, 2015, 2015.001]))
    people = (
        pd.Series(paths.last[0]).groupby([[x[k] for x in system.states] for k in ("diabetes", "age")]).sum().unstack()
    )

    def output(name):
        return np.divide(*paths.added[0, 1, [*system.tallies_of[name]]])

    def share(**weights):
        counted = people[list(weights)] @ pd.Series(weights)
        return counted["yes"] / counted.sum()

    young = share(**{"15-19": 0.4} | dict.fromkeys(["20-24", "25-29", "30-34", "35-39"], 1))
    middle = share(**{f"{age}-{age + 4}": 1 for age in range(40, 65, 5)})
    assert output("diabetes_ratio_18_39") == pytest.approx(young / middle, rel=1e-3)
    odds = output("diabetes_share") / (1 - output("diabetes_share"))
    assert output("diabetes_association") == pytest.approx(
        odds * people.loc["no"].sum() / people.loc["yes"].sum(), 1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5,100", "5,", "Give each its people in `n`"),
        ("Total", "Urban", "one kind of residence"),
        ("40-64", "35-64", "do not overlap"),
        (" 2014-16", "", "Add a column `year`"),
    ],
)
def test_a_faulty_table_by_age_is_explained(tmp_path, old, new, message):
    (tmp_path / "d.csv").write_text(BY_AGE.replace(old, new))
    with pytest.raises(InputError, match=message):
        tbcalib.targets("India", data=["bundled", tmp_path / "d.csv"], model="diabetes")
