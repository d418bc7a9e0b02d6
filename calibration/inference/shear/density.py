"""The log posterior in the sampler's coordinates, behind one entry point that any thread may call."""

import ctypes
import weakref
from types import SimpleNamespace
from typing import Any

import numpy as np

from tbcalib.arrays import Array
from tbcalib.inference.density import Density
from tbcalib.inference.extended import ExtendedLikelihood
from tbcalib.inference.shear import posterior, requests
from tbcalib.inference.shear.transform import Bend, Shear
from tbcalib.solvers.jit.compiler import Library, Packed, address_of, library_of, vectors
from tbcalib.solvers.jit.processor import LANES


def library() -> Library:
    return library_of(requests.ask, requests.keep, posterior.unshear)


def _counts(bend: Bend) -> dict[str, int]:
    sizes = len(bend.origin), len(bend.projections), bend.factors.shape[1], len(bend.weights)
    return dict(zip(("n_drivers", "n_projections", "n_products", "n_pinned"), sizes, strict=True))


class ShearedDensity:
    """The points of the threads that call it are solved in batches, on so many `cores`."""

    def __init__(self, density: Density, shear: Shear, cores: int = 1) -> None:
        self.density, self.shear = density, shear
        solver, likelihood, apart = density.solver, density.likelihood, density.likelihood.independent
        self._bends = [Packed(posterior.BEND, **_counts(bend), **vars(bend)) for bend in shear.bends]
        largest = max((sum(posterior.bend_sizes(SimpleNamespace(**_counts(bend)))) for bend in shear.bends), default=0)
        sizes = {
            "n": density.size,
            "n_targets": len(likelihood.observed),
            "n_values": solver.size,
            "n_bends": len(shear.bends),
            "bend_size": largest,
        }
        given = vars(shear) | vars(density.standard) | {"bends": [bend.address for bend in self._bends]}
        given |= {
            name: getattr(likelihood, name) for name in ("observed", "whitener", "is_limit", "is_logged", "constant")
        }
        given |= {"n_independent": len(apart.places), "places": apart.places, "independent": apart.table}
        given |= zip(("forward", "backward", "solver"), solver.addresses, strict=True)
        given |= {"added": likelihood.address} if isinstance(likelihood, ExtendedLikelihood) else {}
        work = sum(posterior.Work.sizes(SimpleNamespace(**sizes)))
        self._memories = [vectors(work + solver.tape_size // LANES + 1) for _ in range(cores)]
        locks = {name: address_of(getattr(ctypes.pythonapi, symbol)) for name, symbol in requests.LOCKS.items()}
        if not (lock := ctypes.CFUNCTYPE(ctypes.c_void_p)(locks["allocate"])()):
            raise MemoryError
        weakref.finalize(self, ctypes.CFUNCTYPE(None, ctypes.c_void_p)(locks["free"]), lock).atexit = False
        self._context = Packed(posterior.CONTEXT, **sizes, **given)
        self._queue = Packed(
            requests.QUEUE,
            context=self._context,
            memories=list(map(address_of, self._memories)),
            **locks | {"lock": lock, "batch": solver.batch_size, "idle": cores, "work_size": work},
        )

    def chain(self) -> Packed:
        """What `requests.ask` takes. It is valid while this object lives."""
        return Packed(requests.CHAIN, queue=self._queue)

    def __reduce__(self) -> tuple[Any, ...]:
        return ShearedDensity, (self.density, self.shear)

    def unshear(self, e: Array, weights: Array) -> list[Array]:
        """As `posterior.unshear`, for one thread at a time."""
        found = np.empty(2 * len(e) + 1)
        given = (np.ascontiguousarray(x, dtype=float) for x in (e, weights))
        library().run(posterior.unshear, self._context, self._memories[0], *given, found)
        return np.split(found, [len(e), len(e) + 1])

    def in_numpy(self, e: Array) -> tuple[float, Array]:
        z = self.shear.to_standard(e)
        value, gradient = self.density.log_and_gradient(z)
        return value + float(self.shear.log_jacobian(e)), self.shear.pull_back(z, gradient)[1]

    def __call__(self, e: Array) -> tuple[float, Array]:
        point, result = np.ascontiguousarray(e, dtype=float).reshape(self.density.size), np.empty(1 + len(e))
        library().run(requests.ask, len(point), point, result[1:], result, self.chain())
        return float(result[0]), result[1:]
