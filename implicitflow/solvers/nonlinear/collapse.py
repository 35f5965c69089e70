"""Loads that no steady flow can carry, since the law's stress is bounded.

By the upper bound theorem of plasticity, there is no creeping flow if the loads do more work on some admissible motion
than the greatest stress can dissipate in it. Newton's corrections are such motions, and soon find one.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from implicitflow.discretization.points import norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import anywhere, total
from implicitflow.solvers.progress import NotConverged, SolverBreakdown

_MARGIN = 1e-6
"""The work must pass the dissipation by more than the linear solve's error."""
_SETTLED = 0.02
"""Two steps in a row whose bounds differ by less than this had about the same law."""
_OVERLOADED_STEPS = 20
"""Inertia may hold such a load back, or the scalars and the pressure strengthen the fluid. So many steps that find it
over the limit are spent in search of that."""


class Collapse(SolverBreakdown):
    """No other strategy would do better, so this ends the solve."""


class LimitLoadWatch:
    """Follows the steps of Newton's method, and raises `Collapse` when they show that the load is too great."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._overloaded_steps = 0
        """Over all the stages of one solve."""
        self._factor = self._latest = math.inf
        self._is_bounded = self._is_admissible = self._is_coupled = False

    @contextmanager
    def watching(self, state: State, *, is_coupled: bool) -> Iterator[None]:
        """One run of Newton's method. In time, the excess of the load simply accelerates the fluid."""
        problem, self._factor, self._is_coupled = self.problem, math.inf, is_coupled
        case = problem.case
        self._is_bounded = not (case.time or case.penalty) and not anywhere(
            problem.comm, np.isinf(problem.evaluate(state).fluid.posed.curve.greatest_stress)
        )
        # A continuation may move the constraints, and only a full step meets them again.
        self._is_admissible = not case.continuation
        try:
            yield
        except NotConverged:
            if self._factor < 1:
                raise self._collapse() from None
            raise

    def note(self, before: State, after: State, *, is_full_step: bool) -> None:
        if self._is_bounded and self._is_admissible:
            factor = limit_factor(self.problem, before, after)
            # A bound holds only for the law and the load that gave it, so those must have come to rest.
            if not self._is_coupled or abs(factor - self._latest) < _SETTLED:
                self._factor = min(self._factor, factor)
            self._latest = factor
        self._is_admissible |= is_full_step
        self._overloaded_steps += self._factor < 1
        if self._factor < 1 and not (self.problem.case.convection or self.problem.flow_inputs):
            raise self._collapse()

    def note_solution(self, *, is_final: bool) -> None:
        self._overloaded_steps *= not is_final

    def give_up_if_hopeless(self) -> None:
        if self._factor < 1 and self._overloaded_steps >= _OVERLOADED_STEPS:
            raise self._collapse()

    def _collapse(self) -> Collapse:
        ending = "see the fluid accelerate"
        if self.problem.case.convection:
            outcome = "only inertia could hold it back, as it does in a hopper, and no such steady flow was found"
            ending = "see whether the fluid settles to one"
        elif self.problem.flow_inputs:
            outcome = f"no steady flow was found, however {' and '.join(sorted(self.problem.flow_inputs))} changed"
        else:
            outcome = "no steady flow exists"
        return Collapse(
            "the load is over the limit of this fluid, whose stress is bounded. It can carry at most "
            f"{self._factor:.3g} of the load, so {outcome}. Lower the load, prescribe a velocity or a flow rate in its "
            f"place, give the law a viscosity, or add a `time` section to {ending}"
        )


def limit_factor(problem: Problem, before: State, after: State) -> float:
    """At most this multiple of the load can be carried. Both states must meet the constraints."""
    change = problem.primal(after) - problem.primal(before)
    motion = problem.ghosted(problem.split(change))["velocity"]
    rates = [problem.spaces.strain(problem.spaces.points, motion), *(wall.slip(motion) for wall in problem.walls)]
    dissipation = 0.0
    for material, rate in zip(problem.materials, map(norm, rates), strict=True):
        greatest = material.coefficients.curve(problem.inputs.of(after)).greatest_stress
        dissipation += material.points.integral(np.where(rate > 0, greatest, 0) * rate)
    work = np.sum(problem.loads.total(after) * change[problem.slices["velocity"]])
    dissipation, work = total(problem.comm, [dissipation, work])
    return dissipation / work if work > (1 + _MARGIN) * dissipation else math.inf
