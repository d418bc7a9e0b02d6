"""Private providers' notifications as evidence."""

import numpy as np
import pandas as pd
import pytest

from tbcalib import InputError
from tbcalib.catalogue.cascade.private_targets import NO_FIGURES
from tbcalib.catalogue.prepare import prepare
from tbcalib.evidence.request import Request
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import task_of
from tbcalib.solvers.cvodes import CvodesSolver

pytestmark = pytest.mark.any_pymc

STEADY = dict.fromkeys(range(2013, 2021), 0.2)


def problem_for(folder, shares, country="NAM", **options):
    notified = pd.read_csv(folder / "notifications.csv").set_index(["iso3", "year"]).c_newinc[country]
    rows = [{"iso3": country, "year": y, "priv_new_dx": round(x * notified[y])} for y, x in shares.items()]
    pd.DataFrame(rows).to_csv(folder / "ppm.csv", index=False)
    return prepare(Request(country, folder, **{"until": 2019} | options))


def shares_in(targets):
    return {target.year: target for target in targets if target.indicator == "private_share"}


def test_counts_become_shares_of_all_notifications_in_the_years_fitted(who_folder):
    found = shares_in(problem_for(who_folder, STEADY).targets)
    assert {year: x.value for year, x in found.items()} == pytest.approx(dict.fromkeys(range(2015, 2020), 0.2), 1e-3)


def test_a_share_that_cannot_be_is_left_out_with_a_note(who_folder):
    problem = problem_for(who_folder, STEADY | {2016: 0, 2017: 1.5})
    assert list(shares_in(problem.targets)) == [2015, 2018, 2019]
    assert "Private notifications of 2016-2017 left out" in " ".join(problem.notes)


def test_years_in_which_reporting_had_only_begun_are_left_out(who_folder):
    assert min(shares_in(problem_for(who_folder, STEADY | {2015: 0.01, 2016: 0.05}).targets)) == 2017


def test_later_years_change_nothing_that_is_fitted(who_folder):
    assert problem_for(who_folder, STEADY | {2020: 0.8}).targets == problem_for(who_folder, STEADY).targets


def test_a_bad_cell_is_refused_if_its_year_is_fitted(who_folder):
    with pytest.raises(InputError, match="`priv_new_dx` in 2017"):
        problem_for(who_folder, STEADY | {2017: -0.2})
    assert shares_in(problem_for(who_folder, STEADY | {2020: -0.2}).targets)


def test_a_private_sector_with_no_figures_is_noted(who_folder):
    assert NO_FIGURES in prepare(Request("NAM", who_folder, until=2019)).notes
    assert NO_FIGURES not in problem_for(who_folder, STEADY).notes


def test_a_jagged_series_has_wider_ranges(who_folder):
    steady, jagged = (shares_in(problem_for(who_folder, x).targets)[2019] for x in (STEADY, STEADY | {2017: 0.05}))
    assert jagged.value == steady.value
    assert jagged.lower < 0.8 * steady.lower


def test_it_can_be_withheld_and_brings_in_no_stratum(who_folder):
    withheld = problem_for(who_folder, STEADY, withhold="private_share")
    assert not shares_in(withheld.targets)
    assert "private_share" in [output.name for output in withheld.system.outputs]
    without = problem_for(who_folder, STEADY, "KOR")
    assert not shares_in(without.targets)
    assert "public_share" not in without.priors


def test_the_modelled_share_falls_as_more_visits_are_public(who_folder):
    problem = problem_for(who_folder, STEADY)
    task, place = task_of(problem), problem.targets.index(shares_in(problem.targets)[2019])
    z = np.zeros((3, len(task.free)))
    z[:, task.free.index("public_share")] = -2, 0, 2
    shares = CvodesSolver(task).values_at(standard_map(problem, task.free).natural(z))[:, place]
    assert 1 > shares[0] > 2 * shares[1] > 4 * shares[2] > 0
