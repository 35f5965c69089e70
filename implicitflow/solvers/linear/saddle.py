"""The matrix [A B'; B C] as PETSc sees it, scaled so that units and viscosity contrasts drop out."""

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.parallel import Comm, offsets


class Saddle:
    """A is the `block` and B the `constraint`. C is zero, except for -1 where a multiplier is pinned.

    The matrices are held scaled, as P A P and M B P with the diagonal `primal_scale` P and `multiplier_scale` M.
    After `rescale`, A has a unit diagonal, and so has the approximate Schur complement B diag(A)^-1 B'.
    """

    def __init__(self, comm: Comm, block: PETSc.Mat, constraint: PETSc.Mat) -> None:
        self.block = block
        self.constraint = constraint
        self.primal_scale, self.multiplier_scale = constraint.createVecs()
        size = constraint.getLocalSize()[0]
        rows = offsets(comm, size)[comm.rank] + np.arange(size)
        self._pinned = np.zeros(size, dtype=bool)
        self.primal_scale.set(1)
        self.multiplier_scale.set(1)
        self.transposed = constraint.transpose(PETSc.Mat())
        self.corner = from_triplets(comm, (size, size), (rows, rows, 0.0))
        self.matrix = self.with_block(block)
        self.right_side = PETSc.Vec().createMPI((self.matrix.getLocalSize()[0], PETSc.DECIDE), comm=comm)
        self.solution = self.right_side.duplicate()
        self._split = block.getLocalSize()[0]

    def with_block(self, block: PETSc.Mat) -> PETSc.Mat:
        """The whole matrix round some copy of A. It shares the other blocks."""
        matrix = PETSc.Mat().createNest([[block, self.transposed], [self.constraint, self.corner]], comm=block.comm)
        matrix.setVecType("standard")
        return matrix

    def pin(self, pinned: np.ndarray) -> None:
        """Hold the marked multipliers at zero, which removes the constant pressure of each closed part."""
        self._pinned, mask = pinned, self.multiplier_scale.duplicate()
        mask.array_w[:] = ~self._pinned
        self.constraint.diagonalScale(L=mask)
        self.transposed.diagonalScale(R=mask)
        mask.shift(-1)
        self.corner.setDiagonal(mask)

    def scale_block(self) -> None:
        """Give a newly assembled A the present scaling."""
        self.block.diagonalScale(self.primal_scale, self.primal_scale)

    def rescale(self) -> None:
        """Fit the scaling to the present A."""
        primal = self.block.getDiagonal()
        primal.array_w[:] = _inverse_root(np.abs(primal.array_r))
        self.block.diagonalScale(primal, primal)
        self.constraint.diagonalScale(R=primal)
        # The diagonal of B B' is the sum of the squares in each row of B.
        pointers, _, values = self.constraint.getValuesCSR()
        multiplier = self.multiplier_scale.duplicate()
        rows = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers))
        multiplier.array_w[:] = _inverse_root(np.bincount(rows, values**2, len(pointers) - 1))
        self.constraint.diagonalScale(L=multiplier)
        self.transposed.diagonalScale(primal, multiplier)
        for scale, change in ((self.primal_scale, primal), (self.multiplier_scale, multiplier)):
            scale.pointwiseMult(scale, change)
            change.destroy()

    def load(self, f: np.ndarray, g: np.ndarray) -> None:
        """Set the right side, from that of the unscaled system."""
        self.right_side.array_w[:] = np.concatenate([f, np.where(self._pinned, 0, g)]) * self._scales

    def unscaled_solution(self) -> np.ndarray:
        return self.solution.array_r * self._scales

    def correction_force(self) -> np.ndarray:
        """A times the primal part of the solution."""
        return apply(self.block, self.solution.array_r[: self._split])

    @property
    def _scales(self) -> np.ndarray:
        return np.concatenate([self.primal_scale.array_r, self.multiplier_scale.array_r])


def _inverse_root(squares: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where((squares > 0) & np.isfinite(squares), squares, 1.0))
