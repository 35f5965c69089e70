"""The linear system of one Newton step, with its boundary conditions."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply
from implicitflow.discretization.problem import Problem
from implicitflow.errors import InputError
from implicitflow.solvers.direct import DirectSolver
from implicitflow.solvers.effort import Effort
from implicitflow.solvers.options import PetscOptions
from implicitflow.solvers.reduction import macro_cells, rotation
from implicitflow.timing import timed


class Correction(NamedTuple):
    primal: np.ndarray
    multipliers: np.ndarray
    residual: float
    """The relative residual that the solve left."""


class LinearSystem:
    """Solves A x + B' y = f, B x = g, where the prescribed part of x is given."""

    def __init__(self, problem: Problem, options: PetscOptions, effort: Effort) -> None:
        self.problem = problem
        self.options = options
        case, condensed = problem.case, problem.case.method == "condensed"
        fixed = np.zeros(len(problem.primal), dtype=bool)
        fixed[problem.slices["velocity"]] = problem.constraints.fixed

        self._basis, constraint = rotation(problem), problem.continuity.matrix
        self._macro = macro_cells(problem) if condensed and problem.spaces.divergence_free else None
        if self._macro:
            self._basis = self._basis.matMult(self._macro.velocity) if self._basis else self._macro.velocity
            fixed = np.pad(fixed[self._macro.kept], (0, self._basis.getLocalSize()[1] - len(self._macro.kept)))
            constraint = self._macro.pressure.transposeMatMult(constraint)
        constraint = constraint.matMult(self._basis) if self._basis else constraint.copy()
        free = constraint.createVecRight()
        free.array_w[:] = ~fixed
        constraint.diagonalScale(R=free)
        self._fixed = fixed
        self._fixed_rows = (free.getOwnershipRange()[0] + np.flatnonzero(fixed)).astype(PETSc.IntType)
        self._block: PETSc.Mat | None = None
        self.backend = DirectSolver(
            problem.comm,
            constraint,
            options,
            effort,
            singular=problem.constraints.enclosed,
            symmetric=condensed and not case.convection and case.fluid.equation.collinear,
            reuse=condensed,
        )

    def solve(
        self,
        matrix: PETSc.Mat,
        f: np.ndarray,
        g: np.ndarray,
        prescribed: np.ndarray,
        tolerance: float,
        drift: float = 0,
    ) -> Correction:
        """`matrix` is the problem's own, and is spoilt. `drift` over 1 says that old factors are of no use."""
        continuity = self.problem.continuity
        with timed("linear system"):
            x = np.pad(prescribed, (0, len(f) - len(prescribed)))
            g = continuity.make_solvable(g - apply(continuity.matrix, x))
            if self._macro:
                x = x + apply(self._macro.lift, g)
                g = apply(self._macro.pressure, g, transpose=True)
            f = f - apply(matrix, x)
            self._block = matrix.ptap(self._basis, self._block) if self._basis else matrix
            self._block.zeroRowsColumns(self._fixed_rows)
            reduced = np.where(self._fixed, 0, apply(self._basis, f, transpose=True) if self._basis else f)
            try:
                solution, residual = self.backend.solve(self._block, reduced, g, tolerance, drift)
            except PETSc.Error as error:
                if not self.options.given:
                    raise
                raise InputError(
                    f"PETSc cannot work with these options: {_reason(error)}", ("solver", "petsc")
                ) from None
            self.options.refuse_unused()
            change, y = np.split(solution, [len(reduced)])
            change = apply(self._basis, change) if self._basis else change
            if self._macro:
                y = apply(self._macro.pressure, y) + apply(self._macro.lift, f - apply(matrix, change), transpose=True)
            return Correction(x + change, y, residual)


def _reason(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
