"""Simulation-based calibration (Talts et al. 2018): simulate from the prior, fit, and rank the truth."""

from dataclasses import dataclass, replace

import numpy as np

from tbcalib.compat import group
from tbcalib.errors import InputError
from tbcalib.fitted import Fit
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import standard_map
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.scenarios.projection import Projector
from tbcalib.scenarios.scenario import Scenario
from tbcalib.settings import Settings
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.task import Array
from tbcalib.validation.parts import Rows

PLAUSIBLE = 10
"""Simulated targets are kept if each is within this factor of the real one. A choice that looks only at the data
leaves the ranks uniform (Modrak et al. 2023), and spends the fits on epidemics that could be a country's."""
TRIES = 20_000


def simulate(problem: Problem, noise: float, rng: np.random.Generator) -> tuple[Array, Array, Problem]:
    """True coefficients, the true value of each target, and the problem of their published figures.

    The figures' errors are `noise` times those that their ranges state.
    """
    system, likelihood, solver = problem.system, Likelihood(problem.targets), CvodesSolver(problem.task)
    prior, places = standard_map(problem, problem.uncertain), [system.coefficients.index(n) for n in problem.uncertain]
    truth = np.array([problem.fixed.get(name, 0.0) for name in system.coefficients])
    for _ in range(TRIES):
        truth[places] = prior.natural(rng.standard_normal(len(places)))
        values = solver.values(truth[problem.task.free_index])
        factors = values * (likelihood.draw(values, rng) / values) ** noise / likelihood.observed
        if not (np.abs(np.log(factors)) < np.log(PLAUSIBLE)).all():
            continue
        scaled = zip(problem.targets, factors.tolist(), strict=True)
        targets = tuple(replace(t, value=k * t.value, lower=k * t.lower, upper=k * t.upper) for t, k in scaled)
        try:
            return truth, values, replace(problem, targets=targets)
        except InputError:
            continue  # A share above 1, which nobody would publish.
    raise InputError(
        f"None of {TRIES:,} draws from the priors comes near the targets. Fewer targets, or narrower priors, would."
    )


@dataclass(frozen=True)
class Replication:
    """Gives, for every quantity, the share of the posterior that lies below the truth."""

    problem: Problem
    settings: Settings
    scenario: Scenario | None
    noise: float
    number: int

    def __call__(self) -> Rows:
        number = self.number
        truth, values, problem = simulate(self.problem, self.noise, np.random.default_rng([self.settings.seed, number]))
        fit = Fit.sample(problem, replace(self.settings, seed=self.settings.seed + number), 1, Progress())
        posterior, likelihood = group(fit.idata, "posterior"), Likelihood(problem.targets)
        fitted, scalars = posterior.fitted.values.reshape(-1, len(values)), set(problem.uncertain) & set(posterior)
        pairs = [
            ("parameter", n, posterior[n].values, x)
            for n, x in zip(problem.system.coefficients, truth, strict=True)
            if n in scalars
        ]
        pairs += [("target", label, fitted[:, k], values[k]) for k, label in enumerate(likelihood.labels)]
        pairs.append(("likelihood", "log likelihood", likelihood.log_density(fitted), likelihood.log_density(values)))
        if self.scenario:
            first, last = self.scenario.years
            found = fit.ask(self.scenario, horizon=last).contrast
            true = Projector(problem, truth[None], 1, Progress()).contrast(self.scenario, last + 1, since=first)
            for count in (count for count in found.counts if count in ("cases", "deaths")):
                draws, value = (contrast.excess(count, first, last + 1) for contrast in (found, true))
                pairs.append((f"excess {count}", f"excess {count}", draws, value[0]))
        shared = {"replication": number, "converged": fit.converged}
        return [
            shared | {"kind": kind, "quantity": name, "rank": float(np.mean(draws < x))}
            for kind, name, draws, x in pairs
        ]
