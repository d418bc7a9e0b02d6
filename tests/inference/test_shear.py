from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import toys
from scipy import special, stats
from toys import density_of, finite_differences

from tbcalib.inference import nuts
from tbcalib.inference.shear.density import ShearedDensity
from tbcalib.inference.shear.transform import Bend, Shear
from tbcalib.inference.standard import standard_map

pytestmark = pytest.mark.each_pymc

FAMILIES = [
    ({"uniform": [0.3, 0.6]}, stats.uniform(0.3, 0.3)),
    ({"loguniform": [0.2, 0.8]}, stats.loguniform(0.2, 0.8)),
    ({"lognormal": {"median": 0.4, "sigma": 0.2}}, stats.lognorm(0.2, scale=0.4)),
    ({"normal": {"mean": 0.3, "sd": 0.2}}, stats.truncnorm(-1.5, np.inf, 0.3, 0.2)),
    ({"beta": {"alpha": 8, "beta": 10}}, stats.beta(8, 10)),
    ({"gamma": {"shape": 9, "rate": 20}}, stats.gamma(9, scale=1 / 20)),
]


def arbitrary_shear(rng, centre=(0, 0, 0), size=1.0):
    """Two bends and a skew that were fitted to nothing."""
    axes = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    bends = tuple(
        Bend(
            axes[:, :k].T * 0.7,
            rng.normal(0, 0.3, k),
            rng.standard_normal((2, k)),
            np.array([[0, 0, 2], [0, 1, 1]]),
            rng.normal(0, 0.1 * size, (1, 3 * k + 5)),
            axes[:, k : k + 1],
        )
        for k in (1, 2)
    )
    return Shear(
        np.array(centre, float), size * (np.eye(3) + rng.normal(0, 0.1, (3, 3))), np.array([0.5, -0.4, 0]), bends
    )


@pytest.mark.parametrize(("prior", "distribution"), FAMILIES)
def test_standard_coordinates_give_each_prior_exactly(prior, distribution):
    problem = toys.sis_problem(priors=toys.SIS_PRIORS | {"recovery": prior})
    z = np.linspace(-4, 4, 41)
    values = standard_map(problem, ["recovery"]).natural(z[:, None]).ravel()
    assert values == pytest.approx(distribution.ppf(special.ndtr(z)), rel=1e-7)


def test_only_priors_that_are_flat_up_to_their_bounds_count_as_bounded():
    flat = [{"uniform": [0.3, 0.6]}, {"beta": {"alpha": 1, "beta": 1}}]
    for prior in (*flat, toys.SIS_PRIORS["beta"], {"beta": {"alpha": 6, "beta": 6}}, FAMILIES[-1][0]):
        problem = toys.sis_problem(priors=toys.SIS_PRIORS | {"recovery": prior})
        assert standard_map(problem, ["recovery"]).bounded.item() == (prior in flat)


def test_the_shear_has_its_stated_inverse_and_jacobian():
    rng = np.random.default_rng(0)
    shear = arbitrary_shear(rng)
    for e in rng.normal(0, 2, (5, 3)):
        assert shear.from_standard(shear.to_standard(e)) == pytest.approx(e)
        volume = np.linalg.slogdet(finite_differences(shear.to_standard, e))[1]
        assert volume == pytest.approx(shear.log_jacobian(e) + np.linalg.slogdet(shear.scale)[1], abs=1e-6)


@pytest.mark.parametrize(("cores", "threads"), [(1, 3), (2, 8), (2, 13)])
def test_threads_that_share_batches_get_their_own_answers(cores, threads):
    rng = np.random.default_rng(3)
    sheared = ShearedDensity(density_of(toys.sis_problem()), arbitrary_shear(rng), cores)
    points = rng.normal(0, 3, (2000, 3))
    alone = np.array([np.append(*sheared(point)) for point in points])
    assert 0 < np.isinf(alone[:, 0]).mean() < 0.5
    with ThreadPoolExecutor(threads) as pool:
        assert np.array_equal([np.append(*answer) for answer in pool.map(sheared, points)], alone, equal_nan=True)


def test_sampling_through_an_arbitrary_shear_leaves_a_known_posterior_unchanged():
    density = density_of(toys.sis_problem(spread=1.5))
    line = np.linspace(-4.5, 4.5, 25)
    grid = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
    weights = special.softmax([density.log(z) for z in grid])
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    shear = arbitrary_shear(np.random.default_rng(2), mean, 0.6)
    starts = np.tile(mean, (4, 1))
    z = nuts.sample(density, shear, starts, nuts.Round(300, 3000, 0.95), [1, 2, 3, 4], 2, lambda *_: None).pooled
    assert (z.mean(axis=0) - mean) / sd == pytest.approx([0, 0, 0], abs=0.07)
    assert z.std(axis=0) == pytest.approx(sd, rel=0.05)
