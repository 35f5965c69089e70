"""A sparse factorisation, kept as a preconditioner for as long as it pays."""

import numpy as np
from petsc4py import PETSc

from implicitflow.parallel import largest, total
from implicitflow.solvers.linear.mumps import OUT_OF_WORKSPACE, SINGULAR, Method, mumps_failure
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.pruning import PrunedSaddle
from implicitflow.solvers.linear.saddle import Saddle
from implicitflow.solvers.progress import NotConverged, SolverStatistics
from implicitflow.timing import timed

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
_SINGLE_CONTRAST = 3e6
"""Past this ratio of stiffnesses, single precision may lose a plug's motion, which hardly shows in the residual."""
_SINGLE_TOLERANCE = 1e-6
"""So the residual is then brought down to this. Only on large fronts does that cost less than double precision."""


def _cost_in_solves(factors: PETSc.Mat) -> int:
    """Of a factorisation. It is found from counts and not from times, so that a run can be repeated exactly."""
    flops, entries = factors.getMumpsRinfog(3), factors.getMumpsInfog(29)
    if entries < 0:  # MUMPS then counts in millions.
        entries *= -1e6
    return _LEAST_BUDGET + int(flops / max(entries, 1) / _FLOPS_PER_ENTRY)


class DirectSolver:
    """Solves with MUMPS, whose symbolic analysis is done once for each precision.

    Factors in single precision serve until they need more Krylov steps than they have saved. A mixed form is factorised
    every time, and left to MUMPS's own scaling.
    """

    def __init__(
        self, saddle: Saddle, fixed: np.ndarray, method: Method, options: PetscOptions, statistics: SolverStatistics
    ) -> None:
        self.comm = saddle.block.comm.tompi4py()
        self.saddle = saddle
        self.statistics = statistics
        self._is_free = ~fixed
        self._budget = 0
        """The number of solves with old factors that cost as much as new factors."""
        self._spent = 0
        """How much of that the present factors have used up."""
        self._misses = 0
        """How many times in a row old factors have failed."""
        self._pause = 0
        """The number of systems still to be factorised without a try of the old factors."""
        self._loosest = np.inf
        """The greatest residual at which the present factors can be trusted."""
        self._has_outgrown_single = False

        # Only MUMPS reads the blocks where they lie.
        self._custom = not {"pc_type", "pc_factor_mat_solver_type"}.isdisjoint(options.given)
        if self._custom:
            method = method._replace(prunes=False, has_large_fronts=False, tries_single=False)
        self._pruned = PrunedSaddle(saddle, fixed) if method.prunes else None
        self._system = self._pruned or saddle
        self._matrix = saddle.matrix.convert("aij", PETSc.Mat()) if self._custom else self._system.matrix
        if method.is_symmetric:
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        method = method._replace(is_symmetric=False) if self._custom else method
        self.method, self._options, self._workspace = method, options, _FIRST_WORKSPACE
        self.is_single = method.tries_single and {"pc_precision", "ksp_type"}.isdisjoint(options.given)
        self._ksp = self._new_ksp()
        self._can_iterate = self._ksp.getType() != "preonly"
        *_, users_most_steps = self._ksp.getTolerances()
        self._most = users_most_steps if self._custom else _REFINEMENTS

    def _new_ksp(self) -> PETSc.KSP:
        self._state_options()
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self._matrix)
        ksp.setFromOptions()
        ksp.setInitialGuessNonzero(ksp.getType() != "preonly")
        return ksp

    def _state_options(self) -> None:
        """MUMPS reads them in its analysis, by when another solver of the run may have stated its own."""
        own = {"ksp_type": "fgmres", "mat_mumps_icntl_14": self._workspace}
        self._options.set_defaults(own | self.method.options(single=self.is_single))
        self._is_analysed = False

    def change_to_double(self) -> None:
        """For good. Any factors in single precision are gone."""
        if self.is_single:
            self.is_single, self._budget = False, 0
            self._ksp.destroy()
            self._ksp = self._new_ksp()

    def solve(self, f: np.ndarray, g: np.ndarray, tolerance: float, *, stale: bool) -> float:
        """Solve into the saddle's vector, and return the relative residual. `stale` rules out the old factors."""
        self._pause -= 1
        if not stale and self._pause < 0 and self._spent < self._budget:
            self._refresh(f, g)
            before, wanted = self.statistics.linear_iterations, min(tolerance, self._loosest)
            left = self._iterate(wanted, self._budget - _USUAL_SOLVES)
            if left <= wanted:
                solves = self.statistics.linear_iterations - before
                self._spent += max(0, solves - _USUAL_SOLVES)
                self._misses = 0
                return left
            self._pause = min(2**self._misses - 1, _LONGEST_PAUSE)
            self._misses += 1
        if self.method.is_condensed:
            self.saddle.rescale()
        is_stiff = self.is_single and self._contrast() > _SINGLE_CONTRAST
        if self._has_outgrown_single or (is_stiff and not self.method.has_large_fronts):
            self.change_to_double()
        self._refresh(f, g)
        self._factorize()
        if self.is_single:
            self._loosest = _SINGLE_TOLERANCE if is_stiff else np.inf
            wanted = min(tolerance, self._loosest)
            if (left := self._iterate(wanted, self._budget)) <= wanted:
                # What single precision saves is mostly in the arithmetic, which the least budget leaves out.
                self._has_outgrown_single = self._ksp.getIterationNumber() > self._budget - _LEAST_BUDGET + 1
                return left
            self.change_to_double()
            self._factorize()
        self._loosest = np.inf
        if not np.isfinite(left := self._iterate(tolerance, self._most)):
            raise NotConverged("the linear system is singular")
        return left

    def solve_again(self, tolerance: float) -> float:
        """Solve for the saddle's new right side with the matrix just factorised, and return the relative residual."""
        if self._custom or self.is_single:  # The user's factors may be incomplete.
            return self._iterate(tolerance, max(self._most, self._budget))
        self.precondition()
        return 0.0

    def precondition(self) -> None:
        """From the saddle's right side to a rough solution, for a Krylov method on a larger system to build on."""
        system = self._system
        with timed("linear solves"):
            self.statistics.linear_iterations += 1
            if self._pruned:
                self._pruned.take_right_side()
            if self.is_single and 0 < (size := system.right_side.norm()) < np.inf:  # Its range is small.
                unit = system.right_side / size
                self._ksp.getPC().apply(unit, system.solution)
                system.solution.scale(size)
                unit.destroy()
            else:
                self._ksp.getPC().apply(system.right_side, system.solution)
            if self._pruned:
                self._pruned.give_solution()

    def _refresh(self, f: np.ndarray, g: np.ndarray) -> None:
        self.saddle.load(f, g)
        self.saddle.matrix.assemble()
        if self._custom:
            self.saddle.matrix.convert("aij", self._matrix)
        if self._pruned:
            self._pruned.take_matrix()

    def _contrast(self) -> float:
        """The greatest entry on the diagonal of the unscaled block, over the least."""
        scales = self.saddle.primal_scale.array_r[self._is_free]
        return (largest(self.comm, scales) * largest(self.comm, 1 / scales)) ** 2

    def _factorize(self) -> None:
        self._budget = self._spent = 0
        while True:
            if not self._is_analysed:
                self._state_options()
            pc, self._is_analysed = self._ksp.getPC(), True
            self.statistics.factorizations += 1
            with timed("factorisation"):
                pc.setReusePreconditioner(False)
                pc.setUp()
                pc.setReusePreconditioner(True)
            factors = pc.getFactorMatrix() if pc.getFactorSolverType() == "mumps" else None
            if not total(self.comm, abs(pc.getFailedReason())):
                if factors and self.method.is_condensed and self._can_iterate:
                    self._budget = _cost_in_solves(factors)
                return
            status = factors.getMumpsInfog(1) if factors else 0
            is_cramped = status in OUT_OF_WORKSPACE and self._workspace < _MOST_WORKSPACE
            self._workspace *= 4 if is_cramped else 1
            lacks_digits = self.is_single and status in SINGULAR
            self.is_single &= not lacks_digits
            # PETSc's factors stay marked as failed, so they are replaced whole.
            self._ksp.destroy()
            self._ksp = self._new_ksp()
            if not (is_cramped or lacks_digits):
                raise mumps_failure(status)

    def _iterate(self, tolerance: float, most: int) -> float:
        """Apply the factors, take at most `most` Krylov steps, and return the relative residual.

        Old factors meet the constraint rows exactly, so only a force is left over to iterate on.
        It is measured against the force of the velocity correction, not against the right side, most of
        which a change of pressure may balance.
        """
        ksp, system = self._ksp, self._system
        self.precondition()
        with timed("linear solves"):
            scale = self._force_scale()
            if not (np.isfinite(scale) and scale and self._can_iterate):
                return 0.0 if np.isfinite(scale) else np.nan
            ksp.setTolerances(rtol=1e-50, atol=tolerance * scale, divtol=1e50, max_it=most)
            ksp.solve(system.right_side, system.solution)
            if self._pruned:
                self._pruned.give_solution()
            self.statistics.linear_iterations += ksp.getIterationNumber()
            # Factors that are far out of date overrate the correction, and so the residual that may be left.
            return ksp.getResidualNorm() / min(scale, 2 * self._force_scale())

    def _force_scale(self) -> float:
        """The norm of the correction's force, with a floor for a right side that the pressure balances entirely."""
        force = self.saddle.correction_force()
        return np.sqrt(total(self.comm, force @ force)) + 1e-9 * self.saddle.right_side.norm()
