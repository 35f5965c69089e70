"""A sparse factorisation, kept as a preconditioner for as long as it pays."""

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.matrices import apply, from_triplets
from implicitflow.parallel import Comm, offsets, total
from implicitflow.solvers.effort import Effort, NotConverged
from implicitflow.solvers.options import PetscOptions
from implicitflow.timing import timed

_REUSE_BUDGET = 8
"""A factorisation costs about this many solves with old factors."""
_OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)


class DirectSolver:
    """Solves [A B'; B 0] with MUMPS. The symbolic analysis is done once."""

    def __init__(
        self,
        comm: Comm,
        constraint: PETSc.Mat,
        options: PetscOptions,
        effort: Effort,
        *,
        singular: bool,
        symmetric: bool,
        reuse: bool,
    ) -> None:
        self.comm = comm
        self.effort = effort
        self.options = options
        self.symmetric = symmetric
        self.reuse = reuse
        self._constraint = constraint
        self._ksp: PETSc.KSP | None = None
        self._misses = self._wait = 0

        # The constant pressure of a closed domain goes by holding the first multiplier at zero.
        size = constraint.getLocalSize()[0]
        rows = offsets(comm, size)[comm.rank] + np.arange(size)
        self._pinned = singular & (rows == 0)
        scale = constraint.createVecLeft()
        scale.array_w[:] = ~self._pinned
        constraint.diagonalScale(L=scale)
        self._corner = from_triplets(comm, (size, size), (rows, rows, -1.0 * self._pinned))

    def solve(
        self, block: PETSc.Mat, f: np.ndarray, g: np.ndarray, tolerance: float, drift: float
    ) -> tuple[np.ndarray, float]:
        """The solution, and the relative residual that it leaves. `drift` says how far the matrix has moved."""
        first = self._ksp is None
        ksp = self._ksp = self._ksp or self._create(block)
        self._system.assemble()
        if self._flat is not self._system:
            self._system.convert("aij", self._flat)
        self._b.array_w[:] = np.concatenate([f, np.where(self._pinned, 0, g)])

        self._wait -= 1
        if self.reuse and not first and self._wait < 0 and drift < 1:
            if (left := self._iterate(ksp, block, tolerance, _REUSE_BUDGET)) <= tolerance:
                self._misses = 0
                return self._x.array_r.copy(), left
            self._misses += 1
            self._wait = min(self._misses - 1, 3)
        self._factorize(ksp)
        left = self._iterate(ksp, block, tolerance, 3 if not self.options.given else 200)
        if not np.isfinite(left):
            raise NotConverged("the linear system is singular")
        return self._x.array_r.copy(), left

    def _create(self, block: PETSc.Mat) -> PETSc.KSP:
        transposed = self._constraint.transpose(PETSc.Mat())
        self._system = PETSc.Mat().createNest([[block, transposed], [self._constraint, self._corner]], comm=self.comm)
        self._system.setVecType("standard")
        # Only MUMPS reads the blocks where they lie.
        other = {"pc_type", "pc_factor_mat_solver_type"} & set(self.options.given)
        self._flat = self._system.convert("aij", PETSc.Mat()) if other else self._system
        if self.symmetric:
            self._flat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._flat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._b = PETSc.Vec().createMPI((self._system.getLocalSize()[0], PETSc.DECIDE), comm=self.comm)
        self._x = self._b.duplicate()
        self.options.set_defaults(
            {
                "ksp_type": "fgmres",
                "pc_type": "cholesky" if self.symmetric and not other else "lu",
                "pc_factor_mat_solver_type": "mumps",
                "mat_mumps_icntl_14": 60,
            }
        )
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self._flat)
        ksp.setFromOptions()
        ksp.setInitialGuessNonzero(ksp.getType() != "preonly")
        self.reuse &= ksp.getType() != "preonly"
        return ksp

    def _factorize(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        for _ in range(6):
            self.effort.factorizations += 1
            with timed("factorisation"):
                pc.setReusePreconditioner(False)
                pc.setUp()
                pc.setReusePreconditioner(True)
            if not total(self.comm, abs(pc.getFailedReason())):
                return
            factors = pc.getFactorMatrix()
            status = factors.getMumpsInfog(1) if pc.getFactorSolverType() == "mumps" else 0
            pc.setFailedReason(0)
            if status not in _OUT_OF_WORKSPACE:
                break
            factors.setMumpsIcntl(14, 2 * factors.getMumpsIcntl(14) + 50)
            self._flat.assemble()
        self._wait = 1
        raise NotConverged("the factorisation ran out of memory" if status == -13 else "the linear system is singular")

    def _iterate(self, ksp: PETSc.KSP, block: PETSc.Mat, tolerance: float, budget: int) -> float:
        """Old factors meet the constraint rows exactly, so only a force is left over to iterate on.

        It is measured against the force of the velocity correction, not against the right side, most of
        which a change of pressure may balance.
        """
        with timed("linear solves"):
            self.effort.linear_iterations += 1
            ksp.getPC().apply(self._b, self._x)
            force = apply(block, self._x.array_r[: block.getLocalSize()[0]])
            scale = np.sqrt(total(self.comm, force @ force)) + 1e-9 * self._b.norm()
            if not (np.isfinite(scale) and scale):
                return scale
            ksp.setTolerances(rtol=1e-50, atol=tolerance * scale, divtol=1e50, max_it=budget)
            ksp.solve(self._b, self._x)
            self.effort.linear_iterations += ksp.getIterationNumber()
            return ksp.getResidualNorm() / scale
