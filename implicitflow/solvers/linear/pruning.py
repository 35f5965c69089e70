"""The saddle system without the unknowns that boundary conditions hold."""

import numpy as np
from petsc4py import PETSc

from implicitflow.solvers.linear.saddle import Saddle


class PrunedSaddle:
    """A copy, for MUMPS. That takes the zeros in the rows of held unknowns for entries, which widen every separator.

    In a cube of 12 divisions they are two fifths of the work.
    """

    def __init__(self, saddle: Saddle, fixed: np.ndarray) -> None:
        self._saddle, comm = saddle, saddle.block.comm
        start, stop = saddle.constraint.getOwnershipRange()
        rows = saddle.block.getOwnershipRange()[0] + np.flatnonzero(~fixed)
        free = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=comm)
        multipliers = PETSc.IS().createGeneral(np.arange(start, stop, dtype=PETSc.IntType), comm=comm)
        self._is_kept = np.concatenate([~fixed, np.ones(stop - start, dtype=bool)])
        self._sources = [
            (saddle.block, free, free),
            (saddle.transposed, free, multipliers),
            (saddle.constraint, multipliers, free),
        ]
        self._blocks = [whole.createSubMatrix(rows, columns) for whole, rows, columns in self._sources]
        self.matrix = PETSc.Mat().createNest([self._blocks[:2], [self._blocks[2], saddle.corner]], comm=comm)
        self.matrix.setVecType("standard")
        self.right_side = PETSc.Vec().createMPI((self.matrix.getLocalSize()[0], PETSc.DECIDE), comm=comm)
        self.solution = self.right_side.duplicate()

    def take_matrix(self) -> None:
        for (whole, rows, columns), block in zip(self._sources, self._blocks, strict=True):
            whole.createSubMatrix(rows, columns, block)
        self.matrix.assemble()

    def take_right_side(self) -> None:
        self.right_side.array_w[:] = self._saddle.right_side.array_r[self._is_kept]

    def give_solution(self) -> None:
        """The row of a held unknown is that of the identity."""
        self._saddle.right_side.copy(self._saddle.solution)
        self._saddle.solution.array[self._is_kept] = self.solution.array_r
