"""The models of HIV and malaria, their files, and the comparison with Hogan et al. (2020)."""

import fake_diseases
import numpy as np
import pandas as pd
import pytest
from points import central

import tbcalib
from tbcalib import Effect, Phase, Scenario, Timeline
from tbcalib.catalogue.prepare import prepare
from tbcalib.evidence.request import Request
from tbcalib.projection.project import posterior_of, project
from tbcalib.projection.simulator import Simulator
from tbcalib.studies.hogan import checks, settings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fake_diseases.write(tmp_path_factory.mktemp("diseases"))


@pytest.fixture(scope="module")
def problems(folder):
    return {name: prepare(Request(iso3, folder, model=name)) for name, iso3 in (("hiv", "MWI"), ("malaria", "UGA"))}


def test_every_row_that_is_left_out_is_counted(tmp_path):
    folder, hiv, malaria, nets = (
        fake_diseases.write(tmp_path),
        fake_diseases.unaids(),
        fake_diseases.malaria(),
        fake_diseases.nets(),
    )
    hiv.loc[0, "indicator"], hiv.loc[1, "value"], malaria.loc[0, "deaths"], nets.loc[1, "itn_use"] = (
        "orphans",
        None,
        None,
        None,
    )
    for name, table in (("unaids", hiv), ("malaria", malaria), ("nets", nets)):
        table.to_csv(folder / f"{name}.csv", index=False)
    notes = {
        *prepare(Request("MWI", folder, model="hiv")).notes,
        *prepare(Request("UGA", folder, model="malaria")).notes,
    }
    assert notes >= {
        'unaids.csv: 1 row left out: no use is known for "orphans".',
        *(f"{name}.csv: 1 cell left out: empty, or only a lower limit." for name in ("unaids", "malaria", "nets")),
    }


def contrast(problem, scenario, **given):
    if isinstance(scenario, Timeline):
        scenario = scenario.scenario(problem.system.name)
    return project(posterior_of(problem, central(problem, **given)[None]), scenario, 2026, since=2017)


def during(phase, start="April 2020", end="December 2020"):
    return Timeline(name=phase, phases=[Phase(name=phase, start=start, end=end)])


def test_people_are_conserved_through_a_disruption(problems):
    """Malaria's population is level, and HIV's grows as the real one does."""
    last = {name: contrast(problem, during("extreme_demand")).changed.future.last for name, problem in problems.items()}
    first, now = problems["hiv"].place.people(np.array([1980.0, 2026.0]))
    assert last["malaria"].sum() == pytest.approx(1, abs=1e-6)
    assert last["hiv"].sum() == pytest.approx(now / first, rel=0.01)
    assert min(state.min() for state in last.values()) > -1e-9


@pytest.mark.parametrize("name", ["hiv", "malaria"])
def test_no_disruption_gives_no_excess_and_a_worse_one_gives_more(problems, name):
    calm, high, extreme = (
        contrast(problems[name], during(phase)).excess("deaths", 2020, 2025).item()
        for phase in ("recovery", "high_demand", "extreme_demand")
    )
    assert 0 == calm < high < extreme


def test_an_interruption_kills_as_the_supplement_says(problems):
    system = problems["hiv"].system
    numbers = central(problems["hiv"], background_death_rate=0, refill_rate=0, transmission_rate=0)[None]
    names = [state.name for state in system.states]
    begin = np.equal(names, "interrupted[access]")[None] * 1.0
    times = 2020 + np.array([0, 1, 14])
    alive = [
        Simulator(system, 1).run("", numbers, times[: k + 1], begin).last[0, names.index("interrupted[access]") :].sum()
        for k in (1, 2)
    ]
    assert 1 - alive[0] == pytest.approx(0.0291, abs=1e-4)
    assert alive[1] == pytest.approx(np.exp(-1), abs=0.002)


def test_art_protects_only_after_its_delay(problems):
    """Of those who start with AIDS, the share who die first is that of two competing rates."""
    system = problems["hiv"].system
    still = dict.fromkeys(("background_death_rate", "transmission_rate", "art_dropout_rate", "art_death_rate"), 0)
    numbers, names = central(problems["hiv"], survival_years=10, **still)[None], [x.name for x in system.states]
    begin = np.equal(names, "aids[starting]")[None] * 1.0
    last = Simulator(system, 1).run("", numbers, np.array([2020.0, 2026.0]), begin).last[0]
    assert last[names.index("on_art")] == pytest.approx(2 / (2 + 1 / 1.5), abs=1e-4)


def test_new_patients_are_refused_only_under_high_demand_and_drugs_return_with_the_recovery():
    def starts(phase):
        return [x.size() for x in during(phase).scenario("hiv").effects if x.lever == "art_initiation"]

    assert (starts("intervention"), starts("unmanaged_intervention"), starts("high_demand")) == ([], [(0.8, 1)], [0])
    phases = [
        Phase(name=x, start="April 2020", end=end)
        for x, end in (("extreme_demand", "April 2020"), ("high_demand", "June 2020"))
    ]
    holds = {x.lever: x.hold for x in Timeline(name="x", phases=phases).scenario("hiv").effects}
    assert (holds["art_supply"], holds["condom_use"]) == ("3 months", "1 months")


def test_half_the_supply_halves_the_coverage_until_it_returns(problems):
    """Without ART's delay, since those who have just started are spared."""
    effect = Effect(lever="art_supply", set=0.5, start=2020, hold="3 months")
    found = contrast(problems["hiv"], Scenario(name="short", effects=[effect]), art_delay_years=0.001)
    ratio = (found.changed.monthly("art_coverage") / found.usual.monthly("art_coverage"))[0, 36:]
    assert ratio[[2, 6]] == pytest.approx([0.5, 0.99], abs=0.015)


def test_nets_decay_between_campaigns_and_a_halted_one_comes_a_year_late(problems):
    found = contrast(problems["malaria"], during("high_demand", "January 2020"), routine_net_rate=0, net_loss_rate=0.3)
    kept = np.exp(-0.3 - 0.038)  # The newborn have none.
    usual, changed = (x.monthly("net_use")[0].reshape(-1, 12)[:, -1] for x in (found.usual, found.changed))
    assert (np.diff(usual) > 0).tolist() == [False, False, True] * 2 + [False, False]
    assert usual[2] / usual[1] == pytest.approx(kept, abs=0.003)
    assert changed[3] / changed[2] == pytest.approx(kept, abs=0.003)
    assert changed[4] == pytest.approx(usual[3], rel=0.1)
    assert found.usual.monthly("net_use")[0, 42:78].mean() == pytest.approx(0.6, abs=0.06)


def test_malaria_has_its_season_and_chemoprevention_spares_children(problems):
    season = {"season_peak": 0.7, "season_yearly": 1, "season_half_yearly": 0, "chemoprevention_area": 1}
    stopped = Scenario(name="x", effects=[Effect(lever="chemoprevention", set=0, start=2020, hold="1 year")])
    found = contrast(problems["malaria"], stopped, **season)
    assert found.usual.monthly("incidence")[0, 24:36].argmax() == 8
    children, adults = (found.excess(f"deaths_{ages}", 2020, 2021) for ages in ("0_4", "15_plus"))
    assert children > 20 * abs(adults)


def test_counts_become_rates_and_flags_become_limits(tmp_path):
    table = fake_diseases.unaids().assign(value_flag="", lo_flag="")
    table.loc[0, "value_flag"], table.loc[1, "lo_flag"] = "<", "<"
    table.to_csv(tmp_path / "hiv.csv", index=False)
    found = tbcalib.targets("Malawi", data=tmp_path, model="hiv", population=10**7).set_index(["indicator", "year"])
    figures = found[["value", "lower", "upper"]]
    assert figures.loc["incidence", 2006].tolist() == [0, 0, 840]
    assert figures.loc["mortality", 2006].tolist() == [550, 0, 660]
    assert figures.loc["art_coverage", 2018].tolist() == [0.68, 0.54, 0.82]


@pytest.mark.parametrize(
    ("model", "tables", "message"),
    [
        ("hiv", [fake_diseases.nets()], "Give --data a table of UNAIDS"),
        ("hiv", [fake_diseases.unaids("ZAF")], "no rows for the place"),
        ("hiv", [fake_diseases.unaids("UGA")] * 2, "both hold HIV's incidence"),
        ("hiv", [fake_diseases.unaids("UGA").assign(value=0.5, lo=0.4, hi=0.6)], "Write 62% as 62"),
        ("malaria", [fake_diseases.malaria()], "needs the use of nets"),
        ("malaria", [fake_diseases.malaria().drop(columns="deaths")], "no figure for mortality.*cases and deaths"),
        ("malaria", [fake_diseases.malaria(), fake_diseases.nets().assign(itn_use=55)], "write 55% as 0.55"),
    ],
)
def test_bad_files_are_explained(tmp_path, model, tables, message):
    for k, table in enumerate(tables):
        table.to_csv(tmp_path / f"{k}.csv", index=False)
    with pytest.raises(tbcalib.InputError, match=message):
        tbcalib.targets("Uganda", data=tmp_path, model=model)


def test_the_comparison(folder, tmp_path, cli, monkeypatch):
    """With one invented setting for each of the two diseases, and none for TB; and 3 of the 11 rows on malaria."""
    facts = checks.published_facts("hogan_checks")
    some = facts["malaria"] | {"deaths": {row: facts["malaria"]["deaths"][row] for row in ("IIN", "NNI", "NRR")}}
    monkeypatch.setattr(checks, "published_facts", lambda _: facts | {"malaria": some})
    monkeypatch.setattr(settings, "DISEASES", {"HIV": ("MWI",), "TB": ("KEN",), "malaria": ("UGA",)})
    assert "holds nothing that this study uses" in cli("reproduce", "hogan", "--data", tmp_path)[2]
    result = tbcalib.reproduce("hogan", tmp_path, data=folder, quick=True, projection_draws=50, progress=False)
    assert "TB is left out" in result.headline
    table = pd.read_csv(tmp_path / "comparison.csv").set_index("quantity")
    assert table.index.is_unique
    assert table.in_view[table.index.str.startswith("Malaria, ")].value_counts().to_dict() == {False: 8, True: 4}
    assert table.published["COVID-19, mitigation: deaths a million in 2020-2024"] == 4393
    for key, label in (("hiv_MWI", "HIV in Malawi"), ("malaria_UGA", "malaria in Uganda")):
        fit = tbcalib.load(tmp_path / key, progress=False)
        deaths = fit.impact.set_index(["scenario", "indicator"])["median"]["no_action", "deaths"]
        entry = table.loc[f"{label}, no action: extra deaths a million in 2020-2024"]
        assert entry.ours == pytest.approx(1e6 * deaths / fit.problem.place.people(np.array(2020.5)), rel=1e-4)
        assert (entry.role, entry.in_view) == ("predicted", True)
        assert not table.in_view[f"{label}, no action: extra life-years lost a million in 2020-2024"]
        assert fit.table.fitted_median.between(fit.table.lower, fit.table.upper).mean() > 0.8
        assert "End TB" not in (tmp_path / key / "report.html").read_text()
        assert not fit.problem.end_tb
