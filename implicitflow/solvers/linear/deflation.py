"""A few known motions as a further coarse space, after the multigrid cycle.

A plug may slide or turn on a yielded layer that is only a cell thick. Linear elements cannot follow that motion without
straining the plug, so multigrid misses it, and it hardly shows in the residual. The flow itself and Newton's last
corrections are made of such motions.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply
from implicitflow.parallel import Comm, total

_INDEPENDENT = 1e-10
"""A combination of the motions with less than this share of their energy is rounding error."""


class Deflation:
    """A PETSc Python preconditioner: the `cycle`, and then the Galerkin correction in the span of some motions."""

    def __init__(self, comm: Comm, cycle: PETSc.PC) -> None:
        self.comm = comm
        self.cycle = cycle
        self._motions = self._forces = self._inverse = np.zeros((0, 0))

    def update(self, matrix: PETSc.Mat, motions: Sequence[np.ndarray]) -> None:
        self._motions = self._forces = np.array(motions)
        if not motions:
            return
        self._forces = np.array([apply(matrix, motion, transpose=True) for motion in motions])
        energies = total(self.comm, self._forces @ self._motions.T)
        sizes = np.sqrt(np.abs(np.diag(energies)))
        scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        weights = np.outer(scales, scales)
        self._inverse = weights * np.linalg.pinv(np.nan_to_num(weights * energies), _INDEPENDENT)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.cycle.apply(x, y)
        if len(self._motions):
            work = total(self.comm, self._motions @ x.array_r - self._forces @ y.array_r)
            y.array[:] += (self._inverse @ work) @ self._motions
