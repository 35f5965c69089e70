"""The linear system of one Newton step, with its boundary conditions."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply
from implicitflow.discretization.problem import Problem
from implicitflow.errors import InputError
from implicitflow.parallel import total
from implicitflow.solvers.direct import DirectSolver
from implicitflow.solvers.effort import Effort
from implicitflow.solvers.options import PetscOptions
from implicitflow.solvers.reduction import macro_cells, rotation
from implicitflow.solvers.saddle import Saddle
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
        self.effort = effort
        condensed = problem.case.method == "condensed"
        fixed = np.zeros(len(problem.primal), dtype=bool)
        fixed[problem.slices["velocity"]] = problem.constraints.fixed

        constraint, kept, size = problem.continuity.matrix, np.arange(len(fixed)), len(fixed)
        self._macro = macro_cells(problem) if condensed and problem.spaces.divergence_free else None
        if self._macro:
            kept, size = self._macro.kept, self._macro.velocity.getLocalSize()[1]
            fixed = np.pad(fixed[kept], (0, size - len(kept)))
            constraint = self._macro.pressure.transposeMatMult(constraint)
        self._basis = rotation(problem, kept, size)
        if self._macro:
            self._basis = self._macro.velocity.matMult(self._basis) if self._basis else self._macro.velocity
        constraint = constraint.matMult(self._basis) if self._basis else constraint.copy()
        free = constraint.createVecRight()
        free.array_w[:] = ~fixed
        constraint.diagonalScale(R=free)
        self._fixed = fixed
        self._fixed_rows = (free.getOwnershipRange()[0] + np.flatnonzero(fixed)).astype(PETSc.IntType)
        self._block: PETSc.Mat | None = None
        self._constraint = constraint
        self._backend: DirectSolver | None = None
        self._stiffness: np.ndarray | None = None

    def solve(
        self,
        matrix: PETSc.Mat,
        f: np.ndarray,
        g: np.ndarray,
        prescribed: np.ndarray,
        tolerance: float,
    ) -> Correction:
        """`matrix` is the problem's own, and is spoilt."""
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
                solution, residual = self._solve_reduced(self._block, reduced, g, tolerance)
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

    def _solve_reduced(
        self, block: PETSc.Mat, f: np.ndarray, g: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, float]:
        problem, case = self.problem, self.problem.case
        if self._backend is None:
            saddle = Saddle(problem.comm, block, self._constraint, pin=problem.constraints.enclosed)
            condensed = case.method == "condensed"
            symmetric = condensed and not case.convection and case.fluid.equation.collinear
            self._backend = DirectSolver(
                problem.comm, saddle, self.options, self.effort, symmetric=symmetric, condensed=condensed
            )
        stiffness, factorizations = problem.fluid.stiffness, self.effort.factorizations
        residual = self._backend.solve(f, g, tolerance, stale=self._has_drifted(stiffness))
        if self.effort.factorizations > factorizations:
            self._stiffness = stiffness
        return self._backend.saddle.unscaled_solution(), residual

    def _has_drifted(self, stiffness: np.ndarray) -> bool:
        """Whether the tangent has changed severalfold at more points than a few Krylov steps can make up for."""
        if self._stiffness is None:
            return True
        with np.errstate(all="ignore"):
            change = np.abs(np.log(stiffness / self._stiffness)).max(axis=0)
        return total(self.problem.comm, np.count_nonzero(change > 1)) > 3


def _reason(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
