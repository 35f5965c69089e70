"""The linear system of one Newton step, with its boundary conditions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.errors import InputError
from implicitflow.parallel import anywhere, largest, total
from implicitflow.solvers.linear.direct import DirectSolver
from implicitflow.solvers.linear.iterative import IterativeSolver
from implicitflow.solvers.linear.mumps import method_for
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.reduction import Reduction
from implicitflow.solvers.linear.saddle import Saddle
from implicitflow.solvers.progress import NotConverged, SolverStatistics
from implicitflow.timing import timed

_STALLED = 0.05
"""An iterative solve that leaves more of the residual than this is no use to Newton's method."""
ERROR_PER_RESIDUAL = 30
"""Without exact factors, the error in the softest modes may be this many times the residual."""
_MOST_FLUX_CORRECTIONS = 6
"""Each leaves a few percent of the error in a periodic flow rate on a very coarse mesh, and as a rule far less."""
_FLUX_SOLVE_TOLERANCE = 1e-2
"""So there is no gain in solving for it more exactly than this."""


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
        self.error_left = 0.0
        """Of the velocity, for want of solves with the true law's plugs. In an unsteady run, the greatest so far."""
        self.problem = problem
        self.options = options
        self.statistics = statistics
        self._is_condensed = condensed = len(problem.unknowns) == 1
        """Whether the velocity is the only unknown, as the multigrid and the macro cells need."""
        assert condensed or not iterative
        has_macro_cells = problem.spaces.divergence_free and not problem.spaces.kinematics.is_unidirectional
        self._reduction = Reduction(
            problem,
            with_macro_cells=has_macro_cells and not problem.case.solves_with_pressure and condensed and not iterative,
        )
        self._macro, self._basis, fixed = self._reduction.macro, self._reduction.basis, self._reduction.fixed
        if iterative and self._basis:  # So that the multigrid knows the nodes of the reduced matrix.
            self._basis.setBlockSizes(*[problem.spaces.kinematics.components] * 2)
        constraint = self._reduction.constraint(problem.continuity.matrix)
        free = constraint.createVecRight()
        free.array_w[:] = ~fixed
        constraint.diagonalScale(R=free)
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
        continuity, reduction = self.problem.continuity, self._reduction
        with timed("linear system"):
            x = prescribed
            g = continuity.levels.make_solvable(g - apply(continuity.matrix, x))
            if self._macro:
                x = x + apply(self._macro.lift, g)
            f = f - apply(matrix, x)
            self._block = matrix.ptap(self._basis, self._block) if self._basis else matrix
            self._block.zeroRowsColumns(self._fixed_rows)
            try:
                solution, residual = self._solve_reduced(
                    self._block, reduction.forces(f), reduction.sources(g), tolerance, at
                )
            except PETSc.Error as error:
                if not self.options.given:
                    raise
                raise InputError(
                    f"PETSc cannot work with these options: {_reason(error)}", ("solver", "petsc")
                ) from None
            self.options.refuse_unused()
            change, y = reduction.expanded(solution)
            y = self.with_inner_pressures(matrix, change, y, lambda: f)
            if reduction.row_sums is not reduction.multipliers:
                change, y, residual = self._with_true_flow_rates(Correction(change, y, residual), g, tolerance)
            return Correction(x + change, y, residual)

    def with_inner_pressures(
        self, matrix: PETSc.Mat, x: np.ndarray, y: np.ndarray, f: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """The multipliers with the pressures inside any macro cells, which balance what x leaves of the force."""
        return y + apply(self._macro.lift, f() - apply(matrix, x), transpose=True) if self._macro else y

    def load(self, f: np.ndarray) -> None:
        """Make a force alone the right side of the last solve's saddle."""
        self.last_solver()[0].load(self._reduction.forces(f), np.zeros(self._constraint.getLocalSize()[0]))

    def unloaded(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y for which that saddle's solution stands."""
        return self._reduction.expanded(self.last_solver()[0].unscaled_solution())

    def _with_true_flow_rates(self, found: Correction, g: np.ndarray, tolerance: float) -> Correction:
        """Make the flux through each periodic side the one asked for.

        To keep the matrix symmetric, the row of a periodic flow rate includes the divergence against the pressure's
        jump. It then holds the mean flux along the period. A continuous pressure conserves mass only on the whole,
        so that differs from the flux through the side by the error of the mesh, which is solved for again here.
        """
        continuity, comm = self.problem.continuity, self.problem.comm
        saddle, solver = self.last_solver()
        x, y, rows = found.primal, found.multipliers, continuity.drop_rows
        areas = continuity.section_areas[rows - continuity.pressure_size]
        for remaining in range(_MOST_FLUX_CORRECTIONS, -1, -1):
            missing = np.zeros(len(g))
            missing[rows] = (g - apply(continuity.matrix, x))[rows]
            speed = largest(comm, np.abs(x[self.problem.slices["velocity"]]))
            error = largest(comm, np.abs(missing[rows]) / areas) / (speed or 1)
            if error <= tolerance or not remaining:
                break
            saddle.load(np.zeros(len(self._reduction.fixed)), self._reduction.sources(missing))
            solver.solve_again(max(tolerance / error, _FLUX_SOLVE_TOLERANCE))
            more_x, more_y = self._reduction.expanded(saddle.unscaled_solution())
            x, y = x + more_x, y + more_y
        return Correction(x, y, max(found.residual, error))

    def last_solver(self) -> tuple[Saddle, DirectSolver | IterativeSolver]:
        saddle, solver = self._saddle, self._krylov if self.iterative else self._direct
        assert saddle is not None and solver is not None
        return saddle, solver

    def inverse(self, matrix: PETSc.Mat, at: Evaluation, tolerance: float) -> Callable[[np.ndarray], np.ndarray]:
        """For a matrix as in `solve`, the map from f to x where g and the prescribed values are zero.

        It holds until the next solve.
        """
        zero = np.zeros(self.problem.primal_size)
        # This matrix has no use for older factors, nor the next one for its factors.
        self._factored = None
        if self._direct:  # Each of the many solves to come would take several with factors in single precision.
            self._direct.change_to_double()
        self.solve(matrix, zero, np.zeros(self.problem.continuity.size), zero, tolerance, at)
        self._factored = None
        solver = self.last_solver()[1]

        def solve(f: np.ndarray) -> np.ndarray:
            self.load(f)
            if solver.solve_again(tolerance) > 100 * tolerance:
                raise NotConverged("the linear solver stalled")
            return self.unloaded()[0]

        return solve

    def change_to_direct(self) -> None:
        """For the rest of the run."""
        self.iterative, self._krylov = False, None

    def _solve_reduced(
        self, block: PETSc.Mat, f: np.ndarray, g: np.ndarray, tolerance: float, at: Evaluation | None
    ) -> tuple[np.ndarray, float]:
        problem = self.problem
        saddle = self._saddle = self._saddle or Saddle(problem.comm, block, self._constraint)
        saddle.scale_block()
        if self.iterative:
            if self._krylov is None:
                self._krylov = IterativeSolver(problem, saddle, self._reduction, self.options, self.statistics)
            residual = self._krylov.solve(f, g, tolerance, at)
            if residual <= (1e-9 if at is None else _STALLED):  # No later step mends a projection.
                return saddle.unscaled_solution(), ERROR_PER_RESIDUAL * residual
            if not self.may_factorize:
                raise NotConverged("the iterative linear solver stalled, which `solver: {linear: direct}` avoids")
            self.change_to_direct()
        residual = self._solve_directly(saddle, f, g, tolerance, at)
        return saddle.unscaled_solution(), residual

    def _solve_directly(
        self, saddle: Saddle, f: np.ndarray, g: np.ndarray, tolerance: float, at: Evaluation | None
    ) -> float:
        problem = self.problem
        if self._direct is None:
            # In place of a pressure that was reduced away, pin its macro cell's mean or its periodic original.
            pinned = self._reduction.sources(problem.continuity.levels.pins()) > 0
            if anywhere(problem.comm, pinned):
                saddle.pin(pinned)
            method = method_for(
                saddle.matrix.getSize()[0],
                problem.spaces.domain.dim,
                symmetric=problem.equations.is_symmetric,
                condensed=self._is_condensed,
                has_macro_cells=self._macro is not None,
                steady=not problem.case.time,
            )
            self._direct = DirectSolver(saddle, self._reduction.fixed, method, self.options, self.statistics)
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
