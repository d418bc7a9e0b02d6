"""Properties that must hold for any input, tried on a fixed sequence of random ones."""

import datetime
import json
from contextlib import suppress

import numpy as np
import pytest
import toys
from hypothesis import given, settings
from hypothesis import strategies as st

from tbcalib import InputError, Scenario
from tbcalib.data.dates import describe, read_period
from tbcalib.data.monthly import read_monthly
from tbcalib.data.population import read_population
from tbcalib.data.target_file import read_targets
from tbcalib.data.who.collection import collect
from tbcalib.models import Model
from tbcalib.priors.reader import parse_priors
from tbcalib.scenarios.effect import Effect
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.grid import GridSolver

pytestmark = pytest.mark.any_pymc


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


CELLS = st.sampled_from(["", "2020", "3", "0", "-1", "1,5", "1e999", "nan", "incidence", "Q2", "IND", '"', "²", "\0"])
HEADERS = ["indicator,year,value,lower,upper", "year,month,total", "date,total", "year,population", "iso3,year,m_01"]


@seeded(300)
@given(st.sampled_from(HEADERS), st.lists(st.lists(CELLS | st.text(max_size=4), max_size=5), max_size=3))
def test_a_damaged_table_is_read_or_explained_and_never_crashes(path, header, rows):
    path.write_bytes("\n".join([header, *map(",".join, rows)]).encode(errors="replace"))
    for reader in (read_targets, read_monthly, read_population, lambda file: collect([file]).files):
        try:
            found = reader(path)
        except InputError as error:
            found = path.name in str(error)
        assert found


@seeded(200)
@given(
    st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%d %B %Y", "%b %d, %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"]),
)
def test_a_date_is_read_rightly_or_refused_as_ambiguous(date, form):
    if form[-4:] in ("m/%Y", "d/%Y", "m.%Y") and date.month != date.day <= 12:
        with pytest.raises(InputError, match="could be"):
            read_period(date.strftime(form))
    else:
        assert describe(read_period(date.strftime(form)).start) == f"{date.day} {date:%b %Y}"


WORDS = ["2021", "May 2021", "3 months", "0 days", "1 year", "dip", "step", "cure", "observed"]
PLAIN = st.sampled_from(WORDS) | st.integers(-1, 3) | st.floats() | st.booleans() | st.just(2021)
VALUES = PLAIN | st.lists(PLAIN, max_size=3) | st.dictionaries(st.sampled_from(WORDS), PLAIN, max_size=2)


@seeded(400)
@given(*(st.dictionaries(st.sampled_from(list(kind.model_fields)), VALUES, max_size=2) for kind in (Scenario, Effect)))
def test_any_scenario_is_refused_clearly_or_is_sound_and_can_be_saved(top, effect):
    keys = {"name": "s", "start": 2020, "hold": "1 year", "effects": [{"lever": "cure", "scale": 0.5} | effect]}
    with suppress(InputError):
        scenario = Scenario(**keys | top)
        assert Scenario(**json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario
        for change in (change for item in scenario.effects for change in scenario.changes_of(item)):
            force = change.force(np.linspace(2019, 2030, 200))
            assert 0 <= force.min() <= force.max() <= 1
            assert change.force(np.array([change.begins - 1e-6])) == 0


@seeded(200)
@given(
    st.sampled_from(["fixed", "uniform", "loguniform", "normal", "lognormal", "beta", "gamma"]),
    VALUES
    | st.dictionaries(st.sampled_from(["lower", "upper", "mean", "sd"]), st.floats(-2, 5), min_size=2, max_size=2),
)
def test_any_prior_is_refused_clearly_or_has_finite_numbers(family, arguments):
    with suppress(InputError):
        prior = parse_priors({"x": {family: arguments}}, "test")["x"]
        assert np.isfinite(list(prior.arguments.values())).all()


FLOWS = st.tuples(st.integers(0, 3), st.integers(1, 3), st.floats(0.05, 3), st.booleans())


@seeded(6)
@given(st.lists(FLOWS, min_size=3, max_size=7), st.booleans())
def test_a_random_model_conserves_people_and_its_solvers_agree(flows, stiff):
    m, names = Model("random", start=2000, stiff=stiff, steps_per_year=4), "abcd"
    for name in names:
        m.compartment(name)
    force, values = m.force_of_infection("force", rate=1, infectious={"d": 1}), {}
    for k, (source, ahead, rate, catching) in enumerate(flows):
        values[f"r{k}"], speed = rate, m.parameter(f"r{k}") * (force(None) if catching else 1)
        m.flow(f"f{k}", names[source], names[(source + ahead) % 4], rate=speed)
    m.output("people", m.total(), per=1)
    m.output("mixture", m.total(weight=lambda state: 1 + names.index(state.compartment)))
    m.start_from(dict(zip(names, (0.4, 0.3, 0.2, 0.1), strict=True)))
    task, theta = toys.task_for(m.build(), values, [("people", 2003), ("mixture", 2000), ("mixture", 2003)])
    (grid, grid_slopes), (exact, slopes) = (s.jacobian(theta) for s in (GridSolver(task, 16), CvodesSolver(task)))
    assert (grid[0], exact[0]) == pytest.approx((1, 1), abs=1e-7)
    assert grid == pytest.approx(exact, rel=1e-4)
    assert grid_slopes / grid[:, None] == pytest.approx(slopes / exact[:, None], abs=1e-3)
