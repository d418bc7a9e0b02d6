"""The problems on which everything is measured: countries in the default model."""

import argparse
import time
from collections.abc import Callable, Sequence

from tbcalib.catalogue.prepare import prepare
from tbcalib.evidence.request import Request
from tbcalib.inference.density import Density
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import standard_map
from tbcalib.inference.task import task_of
from tbcalib.problem import Problem
from tbcalib.resources import who_folder
from tbcalib.solvers.base import Solver


def add_data(parser: argparse.ArgumentParser) -> None:
    """The fetched files are named, because the commands that are timed have caches of their own."""
    text = "as tbcalib's --data (default: the fetched files)"
    parser.add_argument("--data", nargs="+", default=[str(who_folder())], help=text)


def problem_for(country: str, data: Sequence[str]) -> Problem:
    return prepare(Request(country, data=list(data)))


def density_for(problem: Problem, solver: Solver) -> Density:
    return Density(standard_map(problem, task_of(problem).free), Likelihood(problem.targets, problem.errors), solver)


def milliseconds(work: Callable[[], object], seconds: float = 1.5) -> float:
    """The quickest of many calls: what the work costs when nothing else disturbs the machine."""
    times: list[float] = []
    while sum(times) < seconds or len(times) < 3:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return 1e3 * min(times)
