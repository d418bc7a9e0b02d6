"""What makes a batch fit a country again."""

from dataclasses import replace

import pytest
import toy_tb

from tbcalib.batches import job
from tbcalib.data.facts import Fact
from tbcalib.data.targets import with_default_range
from tbcalib.models import Roles
from tbcalib.options.sampling import Settings

pytestmark = pytest.mark.any_pymc

TARGET = with_default_range("incidence", 2018, 200)


@pytest.fixture(scope="module")
def problem():
    return replace(toy_tb.problem(), targets=(TARGET,))


def differences(problem, **changes):
    before = job.fingerprint(problem, Settings())
    after = job.fingerprint(replace(problem, **changes), Settings())
    return [name for name in after if after[name] != before[name]]


def test_every_part_of_a_problem_counts(problem):
    assert differences(problem, system=replace(problem.system, roles=Roles())) == ["model"]
    assert differences(problem, future=replace(problem.future, since=2024)) == ["future"]
    assert differences(problem, context={"contacts": Fact((0.3,), "")}) == ["context"]
    assert differences(problem, unfitted=(replace(TARGET, year=2019),)) == ["unfitted"]
    assert differences(problem, scenarios=({"name": "dip"},)) == ["model's scenarios"]
    assert differences(problem, end_tb=not problem.end_tb) == ["end_tb"]


def test_where_a_figure_stood_does_not_count(problem):
    moved = replace(TARGET, origin="other.csv, line 9")
    assert differences(problem, targets=(moved,), inputs={"other.csv": "0"}, notes=("A note.",)) == []


def test_the_version_counts(problem, monkeypatch):
    stored = job.fingerprint(problem, Settings())
    assert job.is_of_this_version(stored)
    monkeypatch.setattr(job, "version", lambda _: "99.0")
    assert not job.is_of_this_version(stored)
