"""The linear system of one Newton step, with its boundary conditions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.errors import InputError
from implicitflow.parallel import anywhere, total
from implicitflow.solvers.linear.coarsening import linear_velocities
from implicitflow.solvers.linear.direct import DirectSolver
from implicitflow.solvers.linear.iterative import IterativeSolver
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.reduction import macro_cells, rotation
from implicitflow.solvers.linear.saddle import Saddle
from implicitflow.solvers.progress import NotConverged, SolverStatistics
from implicitflow.timing import timed

_STALLED = 0.05
"""An iterative solve that leaves more of the residual than this is no use to Newton's method."""
_ERROR_PER_RESIDUAL = 30
"""Without exact factors, the error in the softest modes may be this many times the residual."""


class Correction(NamedTuple):
    primal: np.ndarray
    multipliers: np.ndarray
    residual: float
    """The relative residual that the solve left."""


class LinearSystem:
    """Solves A x + B' y = f, B x = g, where the prescribed part of x is given."""

    def __init__(
        self,
        problem: Problem,
        options: PetscOptions,
        statistics: SolverStatistics,
        *,
        iterative: bool = False,
        may_factorize: bool = True,
    ) -> None:
        self.iterative = iterative
        self.may_factorize = may_factorize
        self.problem = problem
        self.options = options
        self.statistics = statistics
        self._is_condensed = condensed = len(problem.unknowns) == 1
        """Whether the velocity is the only unknown, as the multigrid and the macro cells need."""
        assert condensed or not iterative
        fixed = np.zeros(problem.primal_size, dtype=bool)
        for name, unknown in problem.unknowns.items():
            if unknown.conditions is not None:
                fixed[problem.slices[name]] = unknown.conditions.fixed

        constraint, kept, size = problem.continuity.matrix, np.arange(len(fixed)), len(fixed)
        has_macro_cells = problem.spaces.divergence_free and not problem.spaces.kinematics.is_unidirectional
        self._macro = macro_cells(problem) if condensed and has_macro_cells and not iterative else None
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
        self._saddle: Saddle | None = None
        self._direct: DirectSolver | None = None
        self._krylov: IterativeSolver | None = None
        self._factored: np.ndarray | None = None
        """The principal values of the tangent whose matrix was factorised last; empty for the mass matrix."""

    def solve(
        self,
        matrix: PETSc.Mat,
        f: np.ndarray,
        g: np.ndarray,
        prescribed: np.ndarray,
        tolerance: float,
        at: Evaluation | None,
    ) -> Correction:
        """`matrix` is the Jacobian `at` a state, or else the mass matrix. It is the problem's own, and is spoilt."""
        continuity = self.problem.continuity
        with timed("linear system"):
            x = prescribed
            g = continuity.levels.make_solvable(g - apply(continuity.matrix, x))
            if self._macro:
                x = x + apply(self._macro.lift, g)
                g = apply(self._macro.pressure, g, transpose=True)
            f = f - apply(matrix, x)
            self._block = matrix.ptap(self._basis, self._block) if self._basis else matrix
            self._block.zeroRowsColumns(self._fixed_rows)
            reduced = np.where(self._fixed, 0, apply(self._basis, f, transpose=True) if self._basis else f)
            try:
                solution, residual = self._solve_reduced(self._block, reduced, g, tolerance, at)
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

    def inverse(self, at: Evaluation, tolerance: float) -> Callable[[np.ndarray], np.ndarray]:
        """For the Jacobian at a state, the map from f to x where g and the prescribed values are zero.

        It holds until the next solve.
        """
        zero = np.zeros(self.problem.primal_size)
        # This matrix has no use for older factors, nor the next one for its factors.
        self._factored = None
        self.solve(self.problem.jacobian(at), zero, np.zeros(self.problem.continuity.size), zero, tolerance, at)
        self._factored = None
        saddle, solver = self._saddle, self._krylov if self.iterative else self._direct
        assert saddle is not None and solver is not None
        no_sources = np.zeros(self._constraint.getLocalSize()[0])

        def solve(f: np.ndarray) -> np.ndarray:
            reduced = np.where(self._fixed, 0, apply(self._basis, f, transpose=True) if self._basis else f)
            saddle.load(reduced, no_sources)
            if solver.solve_again(tolerance) > 100 * tolerance:
                raise NotConverged("the linear solver stalled")
            x = saddle.unscaled_solution()[: len(reduced)]
            return apply(self._basis, x) if self._basis else x

        return solve

    def _solve_reduced(
        self, block: PETSc.Mat, f: np.ndarray, g: np.ndarray, tolerance: float, at: Evaluation | None
    ) -> tuple[np.ndarray, float]:
        problem = self.problem
        saddle = self._saddle = self._saddle or Saddle(problem.comm, block, self._constraint)
        saddle.scale_block()
        if self.iterative:
            if self._krylov is None:
                coarse = linear_velocities(problem.spaces, self._fixed, self._basis)
                self._krylov = IterativeSolver(problem, saddle, coarse, self.options, self.statistics)
            residual = self._krylov.solve(f, g, tolerance, at)
            if residual <= (1e-9 if at is None else _STALLED):  # No later step mends a projection.
                return saddle.unscaled_solution(), _ERROR_PER_RESIDUAL * residual
            if not self.may_factorize:
                raise NotConverged("the iterative linear solver stalled, which `solver: {linear: direct}` avoids")
            self.iterative, self._krylov = False, None
        residual = self._solve_directly(saddle, f, g, tolerance, at)
        return saddle.unscaled_solution(), residual

    def _solve_directly(
        self, saddle: Saddle, f: np.ndarray, g: np.ndarray, tolerance: float, at: Evaluation | None
    ) -> float:
        problem = self.problem
        if self._direct is None:
            pinned = problem.continuity.levels.pins()
            if self._macro:  # Pin the mean pressure of the macro cell instead.
                pinned = apply(self._macro.pressure, pinned, transpose=True) > 0
            if anywhere(problem.comm, pinned):
                saddle.pin(pinned)
            if self._macro and problem.spaces.domain.dim == 2:  # Here minimum fill orders as well as METIS, and sooner.
                self.options.set_defaults({"mat_mumps_icntl_7": 2})
            self._direct = DirectSolver(
                problem.comm,
                saddle,
                self.options,
                self.statistics,
                symmetric=problem.equations.is_symmetric,
                condensed=self._is_condensed,
            )
        iterates = at.iterates if at else ()
        parts = [iterate.tangent.principal_values().reshape(2, -1) for iterate in iterates]
        stiffness = np.hstack(parts) if at else np.zeros(0)
        factorizations = self.statistics.factorizations
        residual = self._direct.solve(f, g, tolerance, stale=self._has_drifted(stiffness))
        if self.statistics.factorizations > factorizations:
            self._factored = stiffness
        return residual

    def _has_drifted(self, stiffness: np.ndarray) -> bool:
        """Whether the tangent has changed severalfold at more points than a few Krylov steps can make up for.

        One point that has changed hundredfold is enough: it would swamp the norm that the residual is judged in.
        """
        if self._factored is None or self._factored.ndim != stiffness.ndim:
            return True
        with np.errstate(all="ignore"):
            change = np.abs(np.log(stiffness / self._factored)).max(axis=0, initial=0)
        severalfold, hundredfold = total(self.problem.comm, [np.sum(change > 1), np.sum(change > np.log(100))])
        return bool(severalfold > 3 or hundredfold > 0)


def _reason(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
