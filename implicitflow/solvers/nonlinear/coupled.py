"""Newton steps that move the scalars with the flow, and that know how the law depends on them and on the pressure."""

from __future__ import annotations

import copy
import math

import numpy as np
from petsc4py import PETSc

from implicitflow.discretization.dofs import scatter_reverse, with_ghosts
from implicitflow.discretization.equations.projection import Projection
from implicitflow.discretization.materials.iterates import Iterate
from implicitflow.discretization.points import dot
from implicitflow.discretization.problem import Evaluation
from implicitflow.discretization.state import State
from implicitflow.discretization.transport.symbols import STRESS
from implicitflow.discretization.transport.variables import FlowFields, uses
from implicitflow.parallel import total
from implicitflow.solvers.linear.coupled import CoupledCorrection, CoupledJacobian, CoupledSystem
from implicitflow.solvers.linear.system import Correction, LinearSystem
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.line_search import Line
from implicitflow.solvers.nonlinear.newton import FieldChange, Step, finite_residual, mismatch, newton_step
from implicitflow.solvers.progress import Listener, NotConverged
from implicitflow.timing import timed

_MOST_LAW_CHANGE = 1.0
"""A step may change log(viscosity) by this much through the scalars and the pressure, as a root mean square over the
stressed fluid. Beyond that an exponential, such as Arrhenius's, is nothing like its tangent."""
_MOST_HALVINGS = 12
_ROUGHLY = 0.1
"""The tolerance of a solve that only sets the length of the next step."""
_ROUNDING = 1e-10
"""A scalar is known no better than to this share of its whole size, however little it varies."""
_NONLINEARITY = 1e3
"""See `StoppingTest`. The terms of a scalar are the user's, so their curvature is taken to be large."""


class CoupledNewton(Newton):
    """Its variants, which hold the flow or the scalars or relax them, share its linear systems."""

    def __init__(self, linear: LinearSystem, listener: Listener) -> None:
        super().__init__(linear, listener)
        self.system = CoupledSystem(linear)
        self.moves_flow = True
        self.moves_scalars = bool(self.problem.scalars)
        self.relaxation = 0.0
        """With this, a step is one of Euler's in the scalars, of the inverse length, and not Newton's."""
        self.remainder = 0.0
        """After such a step, what its linearisation left out, as a share of the step."""
        self.obstacle: str | None = None
        """Why the law was undefined at the end of the last full step, if it was."""
        self._mass: list[PETSc.Mat] = []
        """The velocity's mass matrix, once any variant has needed it."""

    def variant(self, *, flow: bool = True, scalars: bool = True, relaxation: float = 0.0) -> CoupledNewton:
        other = copy.copy(self)
        other.moves_flow, other.moves_scalars = flow and self.moves_flow, scalars and self.moves_scalars
        other.relaxation = relaxation
        return other

    @property
    def is_coupled(self) -> bool:
        return self.moves_scalars or "p" in self.problem.flow_inputs

    @property
    def _relaxes_flow(self) -> bool:
        """A flow that the scalars drive has had no stages of inertia, so it must gather speed with them."""
        problem = self.problem
        return bool(self.relaxation and self.moves_flow and problem.case.convection and problem.loads.buoyancy)

    def nonlinearity(self, state: State) -> float:
        return super().nonlinearity(state) + _NONLINEARITY * self.is_coupled

    def take_step(self, state: State, tolerance: float, *, search: bool) -> tuple[State, Step]:
        problem = self.problem
        if not (search and self.is_coupled):
            return newton_step(self.linear, state, tolerance, search=search)
        self.linear.statistics.newton_iterations += 1
        if self._relaxes_flow and not self._mass:
            self._mass.append(Projection(problem).velocity_mass())
        at, self.obstacle = problem.evaluate(state), None
        residual = finite_residual(problem, at) if self.moves_flow else None
        jacobian = self.system.jacobian(at, state.time_weight + self.relaxation, moves_scalars=self.moves_scalars)
        scalars = self._scalars_alone(jacobian)
        if residual is None:
            still = Correction(np.zeros(problem.primal_size), np.zeros(problem.continuity.size), 0.0)
            correction = CoupledCorrection(still, scalars)
        else:
            divergence, matrix = problem.continuity.residual(problem.primal(state), state.values), problem.jacobian(at)
            if self._relaxes_flow:
                matrix.axpy(self.relaxation, self._mass[0], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            force = -residual - jacobian.force(scalars, None)
            first = self.linear.solve(matrix, force, -divergence, problem.violation(state), tolerance, at)
            correction = self.system.completed(jacobian, matrix, first, scalars, tolerance)
        with timed("line search"):
            return self._damped(jacobian, correction)

    def _scalars_alone(self, jacobian: CoupledJacobian) -> np.ndarray:
        """Their correction if the flow had none. They use the dual stress, which the step first takes to the law's."""
        if (linearization := jacobian.linearization) is None:
            return np.zeros(0)
        residual, fluid = linearization.residual, jacobian.at.fluid
        if (
            self.moves_flow
            and uses(linearization.transport.names, STRESS)
            and not self.problem.spaces.continuous_stress
        ):
            residual = residual + linearization.of_flow(FlowFields(stress=fluid.linear_value() - fluid.stress))
        return jacobian.scalars_for(-residual)

    def _damped(self, jacobian: CoupledJacobian, correction: CoupledCorrection) -> tuple[State, Step]:
        """The flow's line search holds the law's coefficients; the step is then cut until they change moderately."""
        problem, at, flow = self.problem, jacobian.at, correction.flow
        changes = jacobian.linearization.transport.split(correction.scalars) if jacobian.linearization else {}
        line = Line(problem, at, problem.split(flow.primal)) if self.moves_flow else None
        damping, iterates = line.search() if line else (1.0, list(at.iterates))
        law_changes = jacobian.feedback.law_changes(jacobian.inputs(correction.scalars, flow.multipliers))
        for _ in range(_MOST_HALVINGS):
            fields = {
                name: problem.scalars.moved(name, at.state.fields[name], damping * change, at.state.values)
                for name, change in changes.items()
            }
            for material, iterate, change in zip(problem.materials, iterates, law_changes, strict=True):
                if change is not None and line:
                    fields[material.name] = iterate.stored + damping * change
            pressures = flow.multipliers * (damping if "p" in problem.flow_inputs else 1)
            state = problem.moved(at, damping * flow.primal, pressures, iterates, fields)
            moved = problem.evaluate(state)
            if not problem.flow_inputs or self._law_change(iterates, moved) <= _MOST_LAW_CHANGE:
                break
            self.obstacle = self.obstacle or problem.law_fault(moved)
            damping /= 2
            iterates = line.at(damping) if line else iterates
        else:
            raise NotConverged(self.obstacle or "the law changes too steeply with what it depends on")

        sizes = {"velocity": FieldChange(line.length if line else 0.0, problem.mass.norm(state.fields["velocity"]))}
        for name, change in changes.items():
            unknown, field = problem.scalars.unknowns[name], state.fields[name]
            size = unknown.size_of(field) + _ROUNDING / self.tolerance * problem.scalars.norm(field)
            sizes[name] = FieldChange(
                problem.scalars.norm(problem.scalars.felt(name, field, change, state.values)), size
            )
        if self.relaxation:
            self.remainder = self._remainder(jacobian, correction.scalars, damping, moved)
        if self._relaxes_flow:
            self.remainder = max(self.remainder, self._convective_remainder(damping * flow.primal, state))
        return state, Step(sizes, damping, mismatch(problem, moved) if line else 0.0, flow.residual)

    def _law_change(self, before: list[Iterate], after: Evaluation) -> float:
        """See `_MOST_LAW_CHANGE`. It is not a number if the law has become undefined anywhere."""
        changes = []
        for material, old, new in zip(self.problem.materials, before, after.iterates, strict=True):
            weight = dot(old.law.stress, old.law.stress) + dot(new.law.stress, new.law.stress)
            with np.errstate(all="ignore"):
                squares = np.where(weight == 0, 0, weight * np.log(new.viscosity / old.viscosity) ** 2)
                sums = total(self.problem.comm, [material.points.integral(part) for part in (squares, weight)])
                changes.append(np.sqrt(sums[0] / sums[1]) if sums[1] else 0.0)
        return float(np.max(changes))

    def _remainder(self, jacobian: CoupledJacobian, step: np.ndarray, damping: float, moved: Evaluation) -> float:
        """The simplified Newton correction of the scalars, over the step (Deuflhard, 2004)."""
        linearization, norm = jacobian.linearization, self.problem.scalars.norm
        assert linearization is not None
        transport = linearization.transport
        expected = (1 - damping) * linearization.residual - damping * self.relaxation * linearization.storage(step)
        missed = transport.split(
            jacobian.scalars_for(np.nan_to_num(transport.at(moved).residual() - expected, nan=1e100))
        )
        steps = transport.split(damping * step)
        floors = {name: 1e-3 * self.problem.scalars.unknowns[name].size_of(moved.state.fields[name]) for name in steps}
        return max(norm(missed[name]) / (norm(steps[name]) + floors[name] or math.inf) for name in steps)

    def _convective_remainder(self, step: np.ndarray, state: State) -> float:
        """The same of the velocity, for the term density du.grad du that the step left out."""
        problem, spaces, velocity = self.problem, self.problem.spaces, self.problem.slices["velocity"]
        ghosted, force = with_ghosts(spaces.velocity, step[velocity]), np.zeros(problem.primal_size)
        u, gradient = spaces.points.values(spaces.velocity, ghosted), spaces.gradient(spaces.points, ghosted)
        left_out = problem.mass.density(state.values) * np.einsum("ij...,j...->i...", gradient[: len(u), : len(u)], u)
        force[velocity] = scatter_reverse(spaces.velocity, spaces.points.assemble_vector(spaces.velocity, left_out))
        self.linear.load(force)
        self.linear.last_solver()[1].solve_again(_ROUGHLY)
        return problem.mass.norm(self.linear.unloaded()[0][velocity]) / (problem.mass.norm(step[velocity]) or math.inf)
