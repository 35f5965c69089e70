"""FGMRES with a block-triangular preconditioner, for problems too large to factorise."""

from collections import deque

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.boundaries.rigid_motions import RigidMotions
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.solvers.linear.coarsening import linear_velocities
from implicitflow.solvers.linear.deflation import Deflation
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.reduction import Reduction
from implicitflow.solvers.linear.saddle import Saddle
from implicitflow.solvers.linear.schur import damping_rate, schur_approximation
from implicitflow.solvers.progress import SolverStatistics
from implicitflow.timing import timed

PRESET = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 80,
    "ksp_max_it": 400,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "a11",
    "fieldsplit_u_ksp_type": "preonly",
    "fieldsplit_u_mg_levels_ksp_type": "chebyshev",
    "fieldsplit_u_mg_levels_ksp_max_it": 2,
    "fieldsplit_u_mg_levels_pc_type": "pbjacobi",
    "fieldsplit_u_mg_coarse_ksp_type": "richardson",
    "fieldsplit_u_mg_coarse_ksp_max_it": 1,
    "fieldsplit_u_mg_coarse_ksp_norm_type": "none",
    "fieldsplit_u_mg_coarse_pc_type": "gamg",
    "fieldsplit_u_mg_coarse_pc_gamg_coarse_eq_limit": 2000,
    "fieldsplit_u_mg_coarse_pc_gamg_threshold": 0.01,  # No aggregate reaches from a plug into the fluid.
    "fieldsplit_u_mg_coarse_pc_gamg_reuse_interpolation": False,
    "fieldsplit_u_mg_coarse_mg_levels_pc_type": "sor",
    "fieldsplit_p_ksp_type": "preonly",
    "pressure_mass_ksp_type": "preonly",
    "pressure_mass_pc_type": "bjacobi",
    "pressure_mass_sub_pc_factor_zeropivot": 1e-290,  # A plug's entries may be as small as the units make them.
    "pressure_laplacian_ksp_type": "preonly",
    "pressure_laplacian_pc_type": "gamg",
    "pressure_laplacian_pc_gamg_reuse_interpolation": False,
}
"""The user's PETSc options replace any of these."""

WITH_CONVECTION = {
    "fieldsplit_u_mg_levels_ksp_type": "gmres",
    "fieldsplit_u_mg_coarse_mg_levels_ksp_type": "gmres",
}
"""Chebyshev smoothing diverges once the eigenvalues leave the real axis."""

_KEPT_CORRECTIONS = 3
"""Newton's last corrections that deflate the multigrid. More save no Krylov steps."""
_DRAG_ON_RIGID_MOTIONS = 0.3
"""As a share of the damping of the longest wave."""


class IterativeSolver:
    """One multigrid cycle on the velocity: down to linear elements, and from there by smoothed aggregation."""

    def __init__(
        self,
        problem: Problem,
        saddle: Saddle,
        reduction: Reduction,
        options: PetscOptions,
        statistics: SolverStatistics,
    ) -> None:
        self.problem = problem
        self.saddle = saddle
        is_steady_and_periodic = bool(problem.spaces.periodicity) and not problem.case.time
        self._is_singular = is_steady_and_periodic and RigidMotions(problem.dirichlet, []).is_loose.any()
        """Whether the velocity block leaves a rigid motion for a flow rate or another constraint to hold."""
        self.statistics = statistics
        self._coarse = coarse = linear_velocities(problem.spaces, reduction)
        self._prolongation = coarse.prolongation.copy()
        self._coarse_matrix: PETSc.Mat | None = None
        options.set_defaults(PRESET | (WITH_CONVECTION if problem.case.convection else {}))
        self._schur = schur_approximation(problem, saddle, reduction)
        self._reduction = reduction
        self._deflation = Deflation(problem.comm, PETSc.PC().create(problem.comm))
        self._corrections: deque[np.ndarray] = deque(maxlen=_KEPT_CORRECTIONS)
        # Stored by nodes, the block is multiplied twice as fast. Not every preconditioner can read it so.
        by_nodes = saddle.block.getBlockSize() > 1 and not any("pc_type" in name for name in options.given)
        spare = problem.equations.by_nodes if reduction.basis is None else None
        self._block = saddle.block.convert("baij", spare or PETSc.Mat()) if by_nodes else saddle.block
        self._matrix = saddle.with_block(self._block)
        self._ksp = PETSc.KSP().create(problem.comm)
        self._ksp.setOperators(self._matrix)
        pc = self._ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip("up", self._matrix.getNestISs()[0], strict=True))
        self._ksp.setFromOptions()

    def solve(self, f: np.ndarray, g: np.ndarray, tolerance: float, at: Evaluation | None) -> float:
        """Solve into the saddle's vector, and return the relative residual."""
        saddle = self.saddle
        with timed("preconditioner"):
            saddle.rescale()
            saddle.load(f, g)
            if self._block is not saddle.block:
                saddle.block.convert("baij", self._block)
            saddle.matrix.assemble()
            self._matrix.assemble()
            self._update_multigrid(at)
            self._schur.update(at, self._deflation.cycle)
            self._deflation.update(self._block, self._slow_motions(at))
        residual = self.solve_again(tolerance)
        self._corrections.append(saddle.unscaled_solution()[: len(self._reduction.fixed)])
        return residual

    def solve_again(self, tolerance: float) -> float:
        """Solve for the saddle's right side with the last matrix, and return the relative residual."""
        saddle, ksp = self.saddle, self._ksp
        with timed("linear solves"):
            ksp.setTolerances(rtol=tolerance, atol=1e-200)
            ksp.solve(saddle.right_side, saddle.solution)
        self.statistics.linear_iterations += ksp.getIterationNumber()
        size = saddle.right_side.norm()
        return ksp.getResidualNorm() / size if size else 0.0

    def precondition(self) -> None:
        """From the saddle's right side to a rough solution, for a Krylov method on a larger system to build on."""
        with timed("linear solves"):
            self.statistics.linear_iterations += 1
            self._ksp.getPC().apply(self.saddle.right_side, self.saddle.solution)

    def _drag(self, at: Evaluation, nodes: float) -> float:
        """A drag on each of so many nodes, which lets the coarsest level invert a singular velocity block."""
        problem = self.problem
        mass = problem.mass.mean_density(at.state.values) * problem.spaces.volume
        return _DRAG_ON_RIGID_MOTIONS * damping_rate(problem, at, convects=False) * mass / nodes

    def _update_multigrid(self, at: Evaluation | None) -> None:
        is_first, inverse_scale = self._coarse_matrix is None, self.saddle.primal_scale.copy()
        inverse_scale.reciprocal()
        self._coarse.prolongation.copy(self._prolongation, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._prolongation.diagonalScale(L=inverse_scale)
        matrix = self._coarse_matrix = self.saddle.block.ptap(self._prolongation, self._coarse_matrix)
        if self._is_singular and at:
            matrix.shift(self._drag(at, matrix.getSize()[0] / self.problem.spaces.kinematics.components))
        matrix.zeroRowsColumns(self._coarse.fixed_rows, matrix.getDiagonal().norm() / np.sqrt(matrix.getSize()[0]) or 1)
        self._ksp.setUp()
        velocity, pressure = self._ksp.getPC().getFieldSplitSchurGetSubKSP()
        cycle = self._deflation.cycle
        if is_first:
            matrix.setNearNullSpace(self._coarse.rigid_motions)
            for block, context in ((velocity, self._deflation), (pressure, self._schur)):
                block.getPC().setType("python")
                block.getPC().setPythonContext(context)
            cycle.setOptionsPrefix("fieldsplit_u_")
            cycle.setOperators(self._block)
            cycle.setType("mg")
            cycle.setMGLevels(2)
            cycle.setMGInterpolation(1, self._prolongation)
            cycle.getMGCoarseSolve().setOperators(matrix)
            cycle.setFromOptions()
        cycle.setUp()

    def _slow_motions(self, at: Evaluation | None) -> list[np.ndarray]:
        """In the saddle's scaling."""
        if at is None:
            return []
        motions = [self._reduction.motion(at.state.fields["velocity"]), *self._corrections]
        return [motion / self.saddle.primal_scale.array_r for motion in motions]
