"""Solve an adaptive time step only until Newton's error is under the step's own.

Beside a plug the velocity settles in two or three Newton steps, and the stress takes ten. What the stress then lacks is
in equilibrium by itself, so it moves nothing and adds nothing to a force. It need only be right where it is looked at.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from implicitflow.case.monitors import FLOW_VARIABLES, Line
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.discretization.materials.iterates import Iterate, RateIterate
from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import largest, total
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.newton import Step, newton_step
from implicitflow.solvers.nonlinear.stopping import StoppingTest
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.time.prediction import linearisation

_SHARE = 0.3
"""Of the time steps' tolerance: the solver's own, where the stress counts."""
_LAST_CORRECTION = 5.0
"""In tolerances, where it does not. Beside a plug, about a fifth of the last correction is left."""
_OF_THE_CHANGE = 0.1
"""Neither may pass this share of the step's change, by which `until` judges a flow that has nearly settled."""
_LEAST_DAMPING = 0.5
"""The correction of a step that is cut down further says little of the error."""
_MOST_MISMATCH = 0.5
"""Plugs alone stay under this. A flow that has been carried through rest, and so runs backwards, has 2."""
_EXCESS = 5.0
"""How far the stress may pass the law's, in L2, over the root of the tolerance. The power of that excess goes as
its square. Most of it is in equilibrium by itself, and is gone in the next step."""
_LASTING_EXCESS = 0.6
"""The same for what was there in the step before too. In a rigid plug that is a part that should have yielded."""
_HIDDEN_FLOW = 0.3
"""The same against the stress that would double the flow. With 1, a slowly weakening gel lags by ten tolerances."""
_LEAST_INDEX = 1e-3
"""A perfectly plastic law has a flow index of 0, and would allow no excess at all."""
_FORCING = 1e-6
"""For the direct solver. No later Newton step may come to mend a linear solve, and a resumed run, which has newer
factors, must still take the steps of an unbroken one."""
_OF_THE_VELOCITY = {"u", "ux", "uy", "uz", "div_u", "stream_function"}


class SolveAccuracy(IntEnum):
    """How well a step is solved."""

    VELOCITY = 0
    """The velocity is as good as the step."""
    STRESS = 1
    """So are the stress and the pressure."""
    FULL = 2
    """To the solver's own tolerance."""


def least_accuracy(problem: Problem) -> SolveAccuracy:
    """The stress counts in every step that a result or a scalar reads it from. Lines wait for a snapshot."""
    case = problem.case
    if not case.solves_steps_loosely:
        return SolveAccuracy.FULL
    is_read = case.exact or case.accuracy or problem.is_coupled or problem.flow_inputs or _monitors_the_stress(case)
    return SolveAccuracy.STRESS if is_read else SolveAccuracy.VELOCITY


def _monitors_the_stress(case: Case) -> bool:
    monitors = [monitor for monitor in case.monitors.values() if not isinstance(monitor, Line)]
    names = {name for expression in find(monitors, Expression) for name in expression.tree.names}
    return bool(names & (FLOW_VARIABLES.keys() - _OF_THE_VELOCITY))


class StepSolver:
    """For one attempt at the step after the `earlier` states. `tolerance` is that of the time steps."""

    def __init__(self, solver: NonlinearSolver, earlier: Sequence[State], tolerance: float) -> None:
        self._solver, self._problem = solver, solver.problem
        self._earlier, self._tolerance = earlier, tolerance
        self._wanted = self._reached = SolveAccuracy.FULL
        self._excesses: list[np.ndarray] = []
        """Those that the step before has left."""
        self.has_rigid_plugs = False
        """Whether any move in this step."""

    def solve(self, posed: State, accuracy: SolveAccuracy) -> State:
        if self._solver.linear.iterative:  # Its plugs creep until their stress has settled.
            accuracy = max(accuracy, SolveAccuracy.STRESS)
        if accuracy == SolveAccuracy.VELOCITY:
            self._excesses = [_excess(one) for one in self._problem.evaluate(self._earlier[-1]).iterates]
        at = self._linearisation(posed) if accuracy < SolveAccuracy.FULL else None
        if at is None:
            return self._converge(posed, accuracy)
        self._solver.listener.poll(posed)
        posed = self._problem.outlets.marked(posed)
        state, step = newton_step(self._solver.linear, posed, _FORCING, search=False, at=replace(at, state=posed))
        self._solver.newton.log(step)
        if not math.isfinite(step.mismatch):
            return self._converge(posed, accuracy)
        self.has_rigid_plugs = self._is_rigid(state)
        if accuracy == SolveAccuracy.VELOCITY and self._is_one_enough(state, step):
            self._reached = SolveAccuracy.VELOCITY
            return state
        return self._converge(state, accuracy)

    def improve(self, state: State, accuracy: SolveAccuracy) -> State:
        """Go on from the answer of `solve`, if that was less accurate."""
        return self._converge(state, accuracy) if self._reached < accuracy else state

    def _linearisation(self, posed: State) -> Evaluation | None:
        problem, last = self._problem, self._earlier[-1]
        is_plain = not (problem.is_coupled or problem.flow_inputs or self._solver.linear.iterative)
        is_under_way = last.homotopy.reference and len(self._earlier) > 1
        return linearisation(problem, posed, self._earlier) if is_plain and is_under_way else None

    def _is_rigid(self, state: State) -> bool:
        """Whether the fluid at rest is so stiff that it creeps by less than the tolerance."""
        problem, typical = self._problem, scales.measured(self._problem, state)
        posed = problem.evaluate(state).fluid.posed
        with np.errstate(all="ignore"):
            at_rest = posed.curve.at_rate(np.zeros((1, 1)), posed.regularization).viscosity
        stiffest = largest(problem.comm, np.nan_to_num(at_rest, nan=math.inf))
        return stiffest * typical.rate * self._tolerance >= typical.stress

    def _is_one_enough(self, state: State, step: Step) -> bool:
        """The first step, from a predicted rate. It leaves the ducts of developed inlets unsolved.

        It can also leave a plug rigid, or a wall stuck, where it should yield. It takes a second step to show that.
        """
        if self.has_rigid_plugs or self._problem.walls or self._problem.inlets:
            return False
        test = StoppingTest(self._tolerance)
        return self._is_roughly_solved(state, step, test, _OF_THE_CHANGE * self._change(state, step))

    def _converge(self, state: State, accuracy: SolveAccuracy) -> State:
        newton, self._wanted = self._solver.newton, accuracy
        self._reached = SolveAccuracy.FULL
        if accuracy == SolveAccuracy.FULL:
            return self._solver.solve(state)
        usual, takes_krylov_steps = newton.forcing, self._solver.linear.iterative or self._problem.flow_inputs
        newton.is_enough, newton.forcing = self._is_enough, usual if takes_krylov_steps else _FORCING
        try:
            return self._solver.solve(state)
        finally:
            newton.is_enough, newton.forcing = None, usual

    def _is_enough(self, state: State, step: Step, test: StoppingTest) -> bool:
        if test.loose or not (most := _OF_THE_CHANGE * self._change(state, step)):
            return False
        close, level = (test.at_tolerance(min(share * self._tolerance, most), step) for share in (_SHARE, 1))
        # Once the corrections themselves are that small, the stress need be no better than the step.
        if close.accepts(step) or (close.size <= close.tolerance and level.accepts(step)):
            reached = SolveAccuracy.STRESS
        elif self._wanted == SolveAccuracy.VELOCITY and self._is_roughly_solved(state, step, test, most):
            reached = SolveAccuracy.VELOCITY
        else:
            return False
        if self._may_hide_a_flow(state):
            return False
        self._reached = min(self._reached, reached)
        return True

    def _is_roughly_solved(self, state: State, step: Step, test: StoppingTest, most: float) -> bool:
        if not most or step.damping < _LEAST_DAMPING or step.mismatch > _MOST_MISMATCH:
            return False
        rough = test.at_tolerance(min(_LAST_CORRECTION * self._tolerance, most), step)
        is_small = rough.size <= rough.tolerance and rough.is_solved(step)
        return is_small and self._bears_its_stress(state)

    def _bears_its_stress(self, state: State) -> bool:
        problem, at, sums = self._problem, self._problem.evaluate(state), np.zeros(3)
        for material, iterate, now, before in zip(
            problem.materials, at.iterates, map(_excess, at.iterates), self._excesses, strict=True
        ):
            of_law = iterate.mismatch()[1]
            squares = now**2, np.minimum(now, before) ** 2, dot(of_law, of_law)
            sums += [(material.length or 1.0) * material.points.integral(square) for square in squares]
        passing, lasting, size = total(problem.comm, sums)
        allowed = self._tolerance * size
        if not passing <= _EXCESS**2 * allowed:
            return False
        return lasting <= _LASTING_EXCESS**2 * allowed or not (problem.walls or self._is_rigid(state))

    def _may_hide_a_flow(self, state: State) -> bool:
        """Whether the stress passes the law's by enough to change the flow, once the plug that bears it gives way.

        Just over the yield stress, and in steps too long for inertia to count, that is a tiny share of the stress.
        """
        problem, fluid = self._problem, self._problem.evaluate(state).fluid
        if self._solver.linear.iterative or not isinstance(fluid, RateIterate):
            return False
        slope = np.maximum(fluid.law.flow_index, _LEAST_INDEX) * dot(fluid.law.stress, fluid.rate)
        parts = _excess(fluid) ** 2, dot(fluid.rate, fluid.rate), slope
        excess, rate, viscous = total(problem.comm, [problem.spaces.points.integral(part) for part in parts])
        energy = problem.mass.norm_and_energy(state.fields["velocity"], state.values)[1]
        # The stress that would double the flow is this power over the rate, in L2.
        power = viscous + energy * state.time_weight
        return bool(excess * rate > _HIDDEN_FLOW**2 * self._tolerance * power**2) and self._is_rigid(state)

    def _change(self, state: State, step: Step) -> float:
        """The greatest relative change of a field in this time step."""
        changes = [0.0]
        for name, (_, size) in step.changes.items():
            if size and (measure := self._problem.solved[name].norm):
                changes.append(measure(state.fields[name] - self._earlier[-1].fields[name]) / size)
        return max(changes)


def _excess(iterate: Iterate) -> np.ndarray:
    """By how much the stress in equilibrium is larger than the law's, at each point; or the same in the rate.

    A plug that is about to yield barely moves at first, and shows only in this.
    """
    dual, of_law, _ = iterate.mismatch()
    return np.maximum(norm(dual) - norm(of_law), 0)
