"""Sampling stops when its checks pass, and keeps what draws it soundly can."""

from dataclasses import replace

import numpy as np
import pytest
import toys

from tbcalib.inference import nuts, rounds
from tbcalib.inference.rounds import Sampler
from tbcalib.inference.shear.transform import Shear
from tbcalib.inference.solver_choice import SolverChoice
from tbcalib.inference.verdict import Mixing
from tbcalib.options.sampling import Settings
from tbcalib.progress import Progress

pytestmark = pytest.mark.each_pymc


def draw(plan, cores=2):
    shear = Shear(np.zeros(3), 0.3 * np.eye(3), np.zeros(3))
    density = toys.density_of(toys.sis_problem(spread=1.5))
    return nuts.sample(density, shear, np.zeros((4, 3)), plan, [1, 2, 3, 4], cores, lambda *_: None)


@pytest.mark.parametrize(("most", "lengths"), [(1000, [50, 80, 110]), (100, [50, 80, 100])])
def test_looking_at_the_chains_changes_no_draw(most, lengths):
    seen = []

    def more(chains):
        seen.append(chains.z.shape[1])
        return 30 * (len(seen) < 3)

    looked, plain = draw(nuts.Round(30, 50, 0.85, more=more, most=most)), draw(nuts.Round(30, 200, 0.85), cores=1)
    assert list(dict.fromkeys([*seen, looked.z.shape[1]])) == lengths
    assert looked.z == pytest.approx(plain.z[:, : lengths[-1]], abs=1e-12)
    assert np.array_equal(looked.statistics["energy"], plain.statistics["energy"][:, : lengths[-1]])


def test_failed_solves_are_counted_in_just_the_draws_that_are_looked_at():
    """Long steps reach rates for which there is no equilibrium to start from."""
    density, shear = toys.density_of(toys.sis_problem(spread=30)), Shear(np.zeros(3), np.eye(3), np.zeros(3))
    plans = [nuts.Round(30, 300, 0.4, most=most) for most in (0, 5000)]
    first, second = (nuts.sample(density, shear, np.zeros((4, 3)), x, [1, 2, 3, 4], 2, lambda *_: None) for x in plans)
    assert 0 < first.failures == second.failures <= first.statistics["diverging"].sum()


def test_an_error_in_a_look_ends_the_round():
    with pytest.raises(ZeroDivisionError):
        draw(nuts.Round(30, 50, 0.85, more=lambda chains: 1 // 0, most=10**5))


def sampled(monkeypatch, diverging, **settings):
    """The first round is told that this share of its draws diverged. Gives each round's draws too."""
    made = []

    def spy(*given):
        chains = nuts.sample(*given[:3], replace(given[3], most=0), *given[4:])
        marks = np.zeros(chains.z.shape[:2], dtype=bool)
        marks[0, : round(diverging * marks.size) * (not made)] = True
        made.append(replace(chains, statistics=chains.statistics | {"diverging": marks}))
        return made[-1]

    monkeypatch.setattr(Sampler, "_rehearse", lambda self: None)
    sampler = Sampler(SolverChoice(toys.sis_problem(), "grid", Progress()), Settings(**settings), 1, Progress(), spy)
    sampler.find_starts()
    return *sampler.sample()[:2], made


def test_an_easy_fit_stops_at_the_least_length(toy_fit):
    assert (toy_fit.converged, toy_fit.diagnostics.draws) == (True, 8 * Settings().draws)


def test_a_few_divergences_are_kept_and_counted_among_more_draws(monkeypatch):
    chains, mixing, (first, _) = sampled(monkeypatch, 0.0075)
    assert np.array_equal(chains.z[:, :300], first.z)
    assert (mixing.divergences, mixing.objections()) == (18, [])


def test_a_round_with_many_divergences_counts_as_warm_up(monkeypatch):
    chains, mixing, (_, second) = sampled(monkeypatch, 0.02)
    assert np.array_equal(chains.z, second.z)
    assert not mixing.divergences


@pytest.mark.parametrize(("rhat", "ess", "more"), [(1.0101, 3000, 75), (1.02, 3000, 400), (1.005, 250, 300)])
def test_the_next_look_comes_when_the_slowest_figure_should_pass(rhat, ess, more):
    assert rounds._more_draws(Mixing(rhat, ess, ess, 0, 4000, 8, "slow")) == pytest.approx(more, abs=1)
