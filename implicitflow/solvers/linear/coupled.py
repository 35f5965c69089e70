"""The linear system of a Newton step in which the flow and what its law uses move together.

Write z for the velocity and the pressure, and c for the scalars. With F the flow's own matrix, the step solves

    F dz + P dz + K dc = -r,    J dz + C dc = -s,

where P and K are the derivatives of the law and the force in the pressure and in the scalars. C is small, and is
factorised. That leaves (F + P - K C^-1 J) dz, for which FGMRES takes the flow's own solver as its preconditioner.
So the step is Newton's, yet F stays symmetric if it was, and keeps its factors or its multigrid.
"""

import weakref
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.feedback import Feedback
from implicitflow.discretization.materials.iterates import MixedIterate
from implicitflow.discretization.problem import Evaluation
from implicitflow.discretization.transport.jacobian import Linearization
from implicitflow.discretization.transport.symbols import STRESS
from implicitflow.discretization.transport.variables import FlowFields, uses
from implicitflow.parallel import total
from implicitflow.solvers.linear.scalars import ScalarSystem
from implicitflow.solvers.linear.system import Correction, LinearSystem
from implicitflow.solvers.progress import NotConverged
from implicitflow.timing import timed

PREFIX = "coupled_"
PRESET = {"ksp_type": "fgmres", "ksp_gmres_restart": 200, "ksp_max_it": 200}
"""Strong buoyancy takes a few dozen steps, which a restart would multiply."""
_NEGLIGIBLE = 1e-2
"""A coupling force under this share of what the flow's own solve may leave is not worth a step."""
_OF_ITSELF = 10.0
"""Any other is reduced to this multiple of the tolerance at least. It is smooth, so moves more than its norm says."""


class CoupledCorrection(NamedTuple):
    flow: Correction
    scalars: np.ndarray


class CoupledJacobian:
    """The blocks P, K, J and C at one state. With no `linearization`, the scalars are held as they are."""

    def __init__(
        self, at: Evaluation, feedback: Feedback, linearization: Linearization | None, scalars: ScalarSystem | None
    ) -> None:
        self.at = at
        self.problem = feedback.problem
        self.feedback = feedback
        self.linearization = linearization
        self._scalars = scalars
        self._uses_stress = linearization is not None and uses(linearization.transport.names, STRESS)
        is_mixed = isinstance(at.fluid, MixedIterate)
        self._tangent = at.fluid.linear_derivative() if self._uses_stress and not is_mixed else None

    def scalars_for(self, load: np.ndarray) -> np.ndarray:
        """C^-1."""
        return self._scalars.solve(load) if self._scalars and self.linearization else load

    def scalars_after(self, primal: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """-C^-1 J dz: how the scalars follow a change of the flow."""
        if self.linearization is None:
            return np.zeros(0)
        problem, stress, used = self.problem, None, self.linearization.transport.names
        with timed("coupling"):
            ghosted = problem.ghosted(problem.split(primal))
            pressure = self._pressure(multipliers) if "p" in used or "p" in problem.flow_inputs else None
            if self._uses_stress:
                stress = problem.law_arguments(ghosted)[0]
                if self._tangent is not None:
                    stress = np.einsum("ab...,b...->a...", self._tangent, stress)
                    if pressure is not None and (of_law := self.feedback.law_changes({"p": pressure})[0]) is not None:
                        stress += of_law
            gradient = problem.continuity.gradient_change(multipliers) if "pressure_gradient" in used else None
            load = self.linearization.of_flow(FlowFields(ghosted["velocity"], pressure, stress, gradient))
        return -self.scalars_for(load)

    def inputs(self, scalars: np.ndarray, multipliers: np.ndarray | None) -> dict[str, np.ndarray]:
        """A change, as `Feedback` takes it."""
        change = self.linearization.transport.ghosted(scalars) if self.linearization else {}
        if multipliers is not None and "p" in self.problem.flow_inputs:
            change["p"] = self._pressure(multipliers)
        return change

    def force(self, scalars: np.ndarray, multipliers: np.ndarray | None) -> np.ndarray:
        """K dc + P dz."""
        with timed("coupling"):
            return self.feedback.residual_change(self.inputs(scalars, multipliers))

    def _pressure(self, multipliers: np.ndarray) -> np.ndarray:
        continuity = self.problem.continuity
        return with_ghosts(
            self.problem.spaces.pressure, continuity.levels.normalized(multipliers)[: continuity.pressure_size]
        )


class CoupledSystem:
    """Completes a solve of the flow's own system, with the same matrix, by what the coupling adds to it."""

    def __init__(self, flow: LinearSystem) -> None:
        self.flow = flow
        self.problem = problem = flow.problem
        self.scalars = ScalarSystem(problem.transport, flow) if problem.transport else None
        self._ksp: PETSc.KSP | None = None
        self._operator = _Operator(flow)
        self.latest: CoupledJacobian | None = None
        """The last one that moved the scalars, and so fits their factors."""

    def jacobian(self, at: Evaluation, time_weight: float, *, moves_scalars: bool) -> CoupledJacobian:
        problem, linearization = self.problem, None
        self.latest = None if moves_scalars else self.latest
        with timed("local laws"):
            feedback = Feedback(problem, at)
        if moves_scalars and problem.transport and self.scalars:
            with timed("assembly"):
                stress_slopes = {} if isinstance(at.fluid, MixedIterate) else feedback.slopes[0]
                linearization = Linearization(problem.transport.at(at), stress_slopes)
            for name, part in problem.transport.split(linearization.residual).items():
                if not np.isfinite(total(problem.comm, np.abs(part).sum())):
                    raise NotConverged(
                        f"the equation of {name} is undefined or infinite in part of the mesh; guard its expressions "
                        "with max(...), or give it other `initial` values or `bounds`"
                    )
            self.scalars.update(linearization, time_weight)
        jacobian = CoupledJacobian(at, feedback, linearization, self.scalars)
        self.latest = jacobian if linearization else self.latest
        return jacobian

    def completed(
        self, jacobian: CoupledJacobian, matrix: PETSc.Mat, first: Correction, scalars: np.ndarray, tolerance: float
    ) -> CoupledCorrection:
        """`first` is the flow's last solve, whose right side held the force of the change `scalars`."""
        flow = self.flow
        following = jacobian.scalars_after(first.primal, first.multipliers)
        scalars = scalars + following
        if not self.problem.flow_inputs:
            return CoupledCorrection(first, scalars)
        saddle = flow.last_solver()[0]
        own = saddle.correction_force()
        force = -jacobian.force(following, first.multipliers)
        flow.load(force)
        coupling, scale = saddle.right_side.norm(), np.sqrt(total(self.problem.comm, own @ own))
        if not coupling > _NEGLIGIBLE * tolerance * scale:
            return CoupledCorrection(first, scalars)

        ksp, self._operator.jacobian = self._solver(), jacobian
        right_side, solution = saddle.right_side.copy(), saddle.solution.duplicate()
        solution.set(0)
        size = min(_OF_ITSELF * coupling, scale + coupling)
        for _ in range(2):
            ksp.setTolerances(rtol=1e-50, atol=tolerance * size, divtol=1e50)
            ksp.solve(right_side, solution)
            solution.copy(saddle.solution)
            # Where the coupling undoes most of the first solve, the residual is judged against what is left of that.
            whole = own + saddle.correction_force()
            size = min(size, max(2 * np.sqrt(total(self.problem.comm, whole @ whole)), tolerance * size))
            if ksp.getConvergedReason() < 0 or ksp.getResidualNorm() <= tolerance * size:
                break
        primal, multipliers = flow.unloaded()
        following = jacobian.scalars_after(primal, multipliers)
        multipliers = flow.with_inner_pressures(
            matrix, primal, multipliers, lambda: force - jacobian.force(following, None)
        )
        residual = max(first.residual, ksp.getResidualNorm() / size)
        self._operator.jacobian = None
        right_side.destroy()
        solution.destroy()
        return CoupledCorrection(
            Correction(first.primal + primal, first.multipliers + multipliers, residual), scalars + following
        )

    def _solver(self) -> PETSc.KSP:
        if self._ksp is None:
            comm, sizes = self.problem.comm, self.flow.last_solver()[0].matrix.getSizes()
            self.flow.options.set_defaults({PREFIX + name: value for name, value in PRESET.items()})
            matrix = PETSc.Mat().createPython(sizes, self._operator, comm=comm)
            matrix.setUp()
            self._ksp = PETSc.KSP().create(comm)
            self._ksp.setOptionsPrefix(PREFIX)
            self._ksp.setOperators(matrix)
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(self._operator)
            self._ksp.setFromOptions()
            self._ksp.setInitialGuessNonzero(True)
        return self._ksp


class _Operator:
    """F + P - K C^-1 J and its preconditioner, in the scaled unknowns of the flow's saddle matrix, for PETSc."""

    def __init__(self, flow: LinearSystem) -> None:
        # PETSc's hold on this object is hidden from Python's garbage collector, so it must not keep the run alive.
        self._flow = weakref.proxy(flow)
        self.jacobian: CoupledJacobian | None = None

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self.jacobian is not None
        saddle = self._flow.last_solver()[0]
        saddle.matrix.mult(x, y)
        if x.norm():
            x.copy(saddle.solution)
            primal, multipliers = self._flow.unloaded()
            self._flow.load(self.jacobian.force(self.jacobian.scalars_after(primal, multipliers), multipliers))
            y.axpy(1, saddle.right_side)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        saddle, solver = self._flow.last_solver()
        x.copy(saddle.right_side)
        solver.precondition()
        saddle.solution.copy(y)
