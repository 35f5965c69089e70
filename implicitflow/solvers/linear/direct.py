"""A sparse factorisation, kept as a preconditioner for as long as it pays."""

import numpy as np
from petsc4py import PETSc

from implicitflow.parallel import Comm, total
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.saddle import Saddle
from implicitflow.solvers.progress import NotConverged, SolverBreakdown, SolverStatistics
from implicitflow.timing import timed

# The values of INFOG(1), from the MUMPS users' guide.
_SINGULAR = (0, -6, -10, -40)
_OUT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_INTEGER_OVERFLOW = -51

_FIRST_WORKSPACE, _MOST_WORKSPACE = 60, 1e5
"""The room for pivoting, in percent of MUMPS's own estimate. It is quadrupled whenever it proves too small."""
_REFINEMENTS = 3
"""The Krylov steps allowed with new factors, which have only rounding errors to mend."""
_USUAL_SOLVES = 2
"""New factors take one solve and about one refinement, so only further solves are a cost of keeping old ones."""
_LEAST_BUDGET = 7
"""However small the matrix, scaling and factorising it costs about as much as this many solves."""
_FLOPS_PER_ENTRY = 100
"""A solve is bound by memory. For each entry of the factors it takes as long as this much of the factorisation."""
_LONGEST_PAUSE = 8
"""When old factors fail again and again, they are not tried for 0, 1, 3, 7 and then this many systems."""


def mumps_failure(status: int) -> Exception:
    """Only a singular matrix is worth another try, with an easier problem."""
    if status in _SINGULAR:
        return NotConverged("the linear system is singular")
    smaller = "use `solver: {linear: iterative}` or a coarser mesh"
    if status in _OUT_OF_MEMORY or status in _OUT_OF_WORKSPACE:
        return SolverBreakdown(f"MUMPS ran out of memory (error {status}). Give the job more memory, or {smaller}")
    if status == _INTEGER_OVERFLOW:
        return SolverBreakdown(f"the matrix is too large for MUMPS's 32-bit integers (error {status}); {smaller}")
    return SolverBreakdown(
        f"MUMPS stopped with error INFOG(1) = {status}, which its users' guide explains. Check any solver.petsc options"
    )


def _cost_in_solves(factors: PETSc.Mat) -> int:
    """Of a factorisation. It is found from counts and not from times, so that a run can be repeated exactly."""
    flops, entries = factors.getMumpsRinfog(3), factors.getMumpsInfog(29)
    if entries < 0:  # MUMPS then counts in millions.
        entries *= -1e6
    return _LEAST_BUDGET + int(flops / max(entries, 1) / _FLOPS_PER_ENTRY)


class DirectSolver:
    """Solves with MUMPS, whose symbolic analysis is done once.

    A mixed form is the reference that the condensed one is tested against, so it is factorised every
    time, and left to MUMPS's own scaling.
    """

    def __init__(
        self,
        comm: Comm,
        saddle: Saddle,
        options: PetscOptions,
        statistics: SolverStatistics,
        *,
        symmetric: bool,
        condensed: bool,
    ) -> None:
        self.comm = comm
        self.saddle = saddle
        self.statistics = statistics
        self.condensed = condensed
        self._budget = 0
        """The number of solves with old factors that cost as much as new factors."""
        self._spent = 0
        """How much of that the present factors have used up."""
        self._misses = 0
        """How many times in a row old factors have failed."""
        self._pause = 0
        """The number of systems still to be factorised without a try of the old factors."""

        # Only MUMPS reads the blocks where they lie.
        self._custom = not {"pc_type", "pc_factor_mat_solver_type"}.isdisjoint(options.given)
        self._matrix = saddle.matrix.convert("aij", PETSc.Mat()) if self._custom else saddle.matrix
        if symmetric:
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._options, self._workspace = options, _FIRST_WORKSPACE
        options.set_defaults(
            {
                "ksp_type": "fgmres",
                "pc_type": "cholesky" if symmetric and not self._custom else "lu",
                "pc_factor_mat_solver_type": "mumps",
                # Matching and scaling in the analysis would tie it to the first matrix's values.
                "mat_mumps_icntl_6": 0,
                "mat_mumps_icntl_8": 0 if condensed else 8,
            }
        )
        self._ksp = self._new_ksp()
        self._can_iterate = self._ksp.getType() != "preonly"
        *_, users_most_steps = self._ksp.getTolerances()
        self._most = users_most_steps if self._custom else _REFINEMENTS

    def _new_ksp(self) -> PETSc.KSP:
        self._options.set_defaults({"mat_mumps_icntl_14": self._workspace})
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self._matrix)
        ksp.setFromOptions()
        ksp.setInitialGuessNonzero(ksp.getType() != "preonly")
        return ksp

    def solve(self, f: np.ndarray, g: np.ndarray, tolerance: float, *, stale: bool) -> float:
        """Solve into the saddle's vector, and return the relative residual. `stale` rules out the old factors."""
        self._pause -= 1
        if not stale and self._pause < 0 and self._spent < self._budget:
            self._refresh(f, g)
            before = self.statistics.linear_iterations
            left = self._iterate(tolerance, self._budget - _USUAL_SOLVES)
            if left <= tolerance:
                solves = self.statistics.linear_iterations - before
                self._spent += max(0, solves - _USUAL_SOLVES)
                self._misses = 0
                return left
            self._pause = min(2**self._misses - 1, _LONGEST_PAUSE)
            self._misses += 1
        if self.condensed:
            self.saddle.rescale()
        self._refresh(f, g)
        self._factorize()
        if not np.isfinite(left := self._iterate(tolerance, self._most)):
            raise NotConverged("the linear system is singular")
        return left

    def solve_again(self, tolerance: float) -> float:
        """Solve for the saddle's new right side with the matrix just factorised, and return the relative residual."""
        if self._custom:  # The user's factors may be incomplete.
            return self._iterate(tolerance, self._most)
        self.precondition()
        return 0.0

    def precondition(self) -> None:
        """From the saddle's right side to a rough solution, for a Krylov method on a larger system to build on."""
        with timed("linear solves"):
            self.statistics.linear_iterations += 1
            self._ksp.getPC().apply(self.saddle.right_side, self.saddle.solution)

    def _refresh(self, f: np.ndarray, g: np.ndarray) -> None:
        self.saddle.load(f, g)
        self.saddle.matrix.assemble()
        if self._custom:
            self.saddle.matrix.convert("aij", self._matrix)

    def _factorize(self) -> None:
        self._budget = self._spent = 0
        while True:
            pc = self._ksp.getPC()
            self.statistics.factorizations += 1
            with timed("factorisation"):
                pc.setReusePreconditioner(False)
                pc.setUp()
                pc.setReusePreconditioner(True)
            factors = pc.getFactorMatrix() if pc.getFactorSolverType() == "mumps" else None
            if not total(self.comm, abs(pc.getFailedReason())):
                if factors and self.condensed and self._can_iterate:
                    self._budget = _cost_in_solves(factors)
                return
            status = factors.getMumpsInfog(1) if factors else 0
            is_cramped = status in _OUT_OF_WORKSPACE and self._workspace < _MOST_WORKSPACE
            self._workspace *= 4 if is_cramped else 1
            # PETSc's factors stay marked as failed, so they are replaced whole.
            self._ksp.destroy()
            self._ksp = self._new_ksp()
            if not is_cramped:
                raise mumps_failure(status)

    def _iterate(self, tolerance: float, most: int) -> float:
        """Apply the factors, take at most `most` Krylov steps, and return the relative residual.

        Old factors meet the constraint rows exactly, so only a force is left over to iterate on.
        It is measured against the force of the velocity correction, not against the right side, most of
        which a change of pressure may balance.
        """
        ksp, saddle = self._ksp, self.saddle
        with timed("linear solves"):
            self.statistics.linear_iterations += 1
            ksp.getPC().apply(saddle.right_side, saddle.solution)
            scale = self._force_scale()
            if not (np.isfinite(scale) and scale and self._can_iterate):
                return 0.0 if np.isfinite(scale) else np.nan
            ksp.setTolerances(rtol=1e-50, atol=tolerance * scale, divtol=1e50, max_it=most)
            ksp.solve(saddle.right_side, saddle.solution)
            self.statistics.linear_iterations += ksp.getIterationNumber()
            # Factors that are far out of date overrate the correction, and so the residual that may be left.
            return ksp.getResidualNorm() / min(scale, 2 * self._force_scale())

    def _force_scale(self) -> float:
        """The norm of the correction's force, with a floor for a right side that the pressure balances entirely."""
        force = self.saddle.correction_force()
        return np.sqrt(total(self.comm, force @ force)) + 1e-9 * self.saddle.right_side.norm()
