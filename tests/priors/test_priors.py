import pytest

from tbcalib import InputError
from tbcalib.catalogue.prepare import prepare
from tbcalib.evidence.request import Request
from tbcalib.inference.task import task_of
from tbcalib.priors import parse_priors, read_priors

pytestmark = pytest.mark.any_pymc


def india_with(tmp_path, text):
    (tmp_path / "p.toml").write_text(text)
    return prepare(Request("India", model="cilloni", priors=tmp_path / "p.toml"))


def test_a_file_overrides_only_the_priors_that_it_names(india, tmp_path):
    problem = india_with(tmp_path, "self_cure_rate = 0.2\n[visit_rate]\nuniform = [30, 60]")
    assert {name for name, prior in problem.priors.items() if prior != india.priors[name]} == {
        "self_cure_rate",
        "visit_rate",
    }
    assert set(task_of(problem).free) ^ set(task_of(india).free) == {"self_cure_rate", "visit_rate"}
    assert problem.priors["visit_rate"].unit == "1/year"
    assert problem.priors["visit_rate"].source == "Given by the user"


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_a_range_is_the_central_95_percent(family):
    prior = parse_priors({"x": {family: {"lower": 2, "upper": 5}}}, "")["x"]
    assert prior.distribution().interval(0.95) == pytest.approx((2, 5))


@pytest.mark.parametrize("family", ["beta", "gamma"])
def test_a_mean_and_a_deviation_are_kept(family):
    distribution = parse_priors({"x": {family: {"mean": 0.3, "sd": 0.1}}}, "")["x"].distribution()
    assert (distribution.mean(), distribution.std()) == pytest.approx((0.3, 0.1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_a_windows_editor_is_read(tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes('[x]\r\nfixed = 2\r\nsource = "Côte"\r\n'.encode(encoding))
    assert read_priors(tmp_path / "p.toml")["x"].source == "Côte"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[selfcure_rate]\nfixed = 1", 'Did you mean "self_cure_rate"'),
        ("[self_cure_rate]\nuniform = [0.3, 0.1]", "Swap them"),
        ("[self_cure_rate]\nuniform = [0,1, 0,3]", r"\[lower, upper\]"),
        ("[self_cure_rate]\nlognormal = [0.1, 0.3]", "median = "),
        ("[self_cure_rate]\nuniform = [-1, 1]", "0 or more"),
        ("[self_cure_rate]\nfixed = nan", "not a finite number"),
        ("[self_cure_rate]\nfixed = 1\nuniform = [1, 2]", "exactly one"),
        ('[self_cure_rate]\nfixed = 0.01\nunit = "1/month"', 'works in "1/year"'),
        ("[diagnosis_public]\nuniform = [70, 90]", "between 0 and 1"),
        ("[programme_start]\nuniform = [1990, 2000]", "cannot be sampled"),
        ("programme_start = 2010", "programme_start and programme_full"),
        ("", "holds no priors"),
    ],
)
def test_a_faulty_prior_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        india_with(tmp_path, text)
