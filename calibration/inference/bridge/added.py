"""An extension's terms as functions of the sampler's values."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tbcalib.arrays import Array
from tbcalib.errors import InputError
from tbcalib.inference.bridge.extension import Extension, in_batches
from tbcalib.inference.bridge.model import output_name
from tbcalib.inference.extended import Added
from tbcalib.inference.series import series_of
from tbcalib.inference.standard import StandardMap, standard_map
from tbcalib.inference.task import outputs_task, task_of
from tbcalib.text import listed


class Terms:
    """Only the outputs that the terms' graph reads are solved for. The rest keep some filling, to no effect."""

    def __init__(self, extension: Extension) -> None:
        self.extension = extension
        problem = extension.origin.problem
        model = extension.model
        if whole := [name for name in extension.own if not model[name].dtype.startswith("float")]:
            raise InputError(
                f"{listed(whole)} takes whole numbers, which NUTS cannot sample. Sum it out, or use `pm.sample` and "
                "give its draws to `tbcalib.from_draws`."
            )
        free = task_of(problem).free
        read = extension.reads(extension.terms)
        idle = [name for name in problem.uncertain if name not in free and problem.parameter_of[name].name in read]
        self._coefficients = (*free, *idle)
        self._standard = standard_map(problem, self._coefficients)
        self._start = np.concatenate([np.zeros(0), *map(np.ravel, extension.start.values())])
        targets, outputs, _ = extension.sizes
        self._filling = np.ones(sum(extension.sizes))
        self._filling[targets + outputs :] = standard_map(problem, problem.uncertain).natural(
            np.zeros(len(problem.uncertain))
        )
        self._is_read = [output_name(x.output) in read for x in outputs_task(problem).readings]
        self._places = np.concatenate(
            [
                np.arange(targets),
                targets + np.flatnonzero(self._is_read),
                [targets + outputs + problem.uncertain.index(name) for name in self._coefficients],
            ]
        ).astype(np.int64)

    def _all_values(self, values: Any) -> Any:
        return pt.as_tensor(self._filling)[self._places].set(values[: len(self._places)])

    def log_posterior(self, values: Any) -> Any:
        """All of the model's log density but for the priors of our parameters, as a tensor."""
        extension = self.extension
        names = [*(series.name for series in series_of(extension.origin.problem)), *extension.terms]
        return extension.log_density(names, self._all_values(values), values[len(self._places) :])

    def _own_scales(self) -> Array:
        """About those of their priors, from the curvature where they start."""
        count, size = len(self._start), len(self._filling)
        row = pt.vector("row", shape=(size + count,))
        weigh = in_batches([row], [self.extension.log_density(self.extension.own, row[:size], row[size:])], slope=True)
        rows = np.tile(np.append(self._filling, self._start), (1 + count, 1))
        rows[1:, size:] += 1e-3 * np.eye(count)
        with np.errstate(all="ignore"):
            gradients = weigh(rows)[1][:, size:]
            scales = ((gradients[0] - np.diag(gradients[1:])) / 1e-3) ** -0.5
        return np.asarray(np.where(np.isfinite(scales) & (scales > 0), scales, 1))

    def _with_own(self) -> StandardMap:
        standard, count = self._standard, len(self._start)
        if not count:
            return standard
        return replace(
            standard,
            a=np.append(standard.a, self._start),
            b=np.append(standard.b, self._own_scales()),
            c=np.append(standard.c, np.zeros(count)),
            logarithmic=np.append(standard.logarithmic, np.zeros(count, dtype=bool)),
            first_cell=np.append(standard.first_cell, np.zeros(count, dtype=np.int64)),
        )

    def added(self) -> Added | None:
        extension = self.extension
        if not extension.terms:
            return None
        row = pt.vector("row", shape=(len(self._places) + len(self._start),))
        height = extension.log_density(extension.terms, self._all_values(row), row[len(self._places) :])
        own = [name for name, start in zip(extension.own, extension.start.values(), strict=True) for _ in start.flat]
        return Added(
            readings=tuple(compress(outputs_task(extension.origin.problem).readings, self._is_read)),
            names=(*self._coefficients, *own),
            standard=self._with_own(),
            own=len(own),
            weigh=in_batches([row], [height], slope=True),
        )
