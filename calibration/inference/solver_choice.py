"""The solver with which a fit samples: the coarsest grid that agrees with CVODES, or CVODES itself."""

from dataclasses import replace

from tbcalib.inference.density import Density
from tbcalib.inference.likelihood import Likelihood
from tbcalib.inference.standard import standard_map
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.solvers.base import Solver
from tbcalib.solvers.compiler import CannotCompile
from tbcalib.solvers.cvodes import CvodesSolver
from tbcalib.solvers.grid import GridSolver
from tbcalib.solvers.interpreted import InterpretedGridSolver

MOST_HALVINGS = 5


class SolverChoice:
    """`fast` is the density on the present grid, and `reference` the one on CVODES."""

    def __init__(self, problem: Problem, likelihood: Likelihood, progress: Progress) -> None:
        self._progress, self.halvings = progress, 0
        task = problem.task
        self._grid: type[GridSolver] | type[InterpretedGridSolver] = GridSolver
        try:
            solver: Solver = GridSolver(task)
        except CannotCompile as error:
            progress.say(
                f"Notice: the model runs in CasADi's interpreter, about 30 times slower, because {error}. "
                "Install gcc or clang for full speed."
            )
            self._grid = InterpretedGridSolver
            solver = InterpretedGridSolver(task)
        self.fast = Density(standard_map(problem, task.free), likelihood, solver)
        self.reference = replace(self.fast, solver=CvodesSolver(task))
        self._used = [self.reference.solver, solver]

    @property
    def exact(self) -> bool:
        return self.fast is self.reference

    def give_up_grid(self, why: str) -> None:
        self._progress.say(f"Notice: sampling with CVODES, which is slower, because {why}.")
        self.fast = self.reference

    def halve(self, objections: list[str]) -> None:
        if self.halvings == MOST_HALVINGS:
            self.give_up_grid(f"even the finest grid fails its check: {'; '.join(objections)}")
            return
        self.halvings += 1
        self.fast = replace(self.fast, solver=self._grid(self.fast.solver.task, self.halvings))
        self._used.append(self.fast.solver)

    @property
    def gradients(self) -> int:
        return sum(solver.gradients for solver in self._used)

    @property
    def failures(self) -> int:
        return sum(solver.failures for solver in self._used)

    @property
    def last_failure(self) -> str | None:
        return next((str(solver.last_failure) for solver in reversed(self._used) if solver.last_failure), None)
