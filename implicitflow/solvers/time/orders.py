"""The order of each step, under `time.scheme: auto`.

The formulas above BDF2 are not A-stable: they can keep a weakly damped oscillation alive for ever, at a size that the
error test allows. So they are used only while viscosity damps every mode faster than it swings.
"""

from collections.abc import Callable

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.control import StepControl, step_factor
from implicitflow.solvers.time.spectrum import shear_scales

_HIGHEST = 5
"""BDF6 is stable only within 18 degrees of the real axis."""
_MOST_REYNOLDS = 10.0
"""In a slit, the modes' frequency over their damping is up to an eighth of the Reynolds number, by the mean speed and
the hydraulic diameter. BDF5 is stable up to 1.27."""
_LOOSEST = 1e-3
"""At a looser tolerance a transient is over in as few steps as a high order would build on."""
_WORTH = 2.0
"""The accuracy of a high order is worth so many times the steps."""
_ROUGH = 10.0
"""A step that errs by so many tolerances has met a kink or a jump, across which a high order is of no use."""


class OrderControl:
    """The order itself is kept in the clock."""

    def __init__(self, problem: Problem, control: StepControl) -> None:
        case = problem.case
        assert case.time is not None
        self._problem, self._control = problem, control
        self.lowest = schemes.ORDERS[case.time.scheme]
        # Error bars extrapolate at a known order. A transported field swings at any Reynolds number.
        is_coupled = problem.is_coupled or problem.flow_inputs
        may_vary = case.time.scheme == "auto" and not (control.fixed or case.accuracy or is_coupled)
        self.highest = _HIGHEST if may_vary and control.tolerance <= _LOOSEST else self.lowest

    def of(self, clock: Clock) -> int:
        """That of the next step, once there are states enough for it."""
        return min(max(clock.order, self.lowest), self.highest)

    def states_needed(self, clock: Clock) -> int:
        """Enough to extrapolate at the next higher order."""
        return max(3, min(self.of(clock) + 1, self.highest) + 1)

    def lower(self, clock: Clock) -> None:
        clock.order, clock.steps_at_order = self.lowest, 0

    def choose(self, clock: Clock, state: State, ratio_at: Callable[[int], float]) -> int:
        """Set the order of the step after the one just solved: the neighbouring one that allows the longest.

        `ratio_at` gives the error that this step would have had at an order, over what is allowed.
        """
        order, step = self.of(clock), state.time - clock.time
        if self.highest == self.lowest or len(clock.times) <= order:
            return min(order, len(clock.times) - 1)
        is_accepted = ratio_at(order) <= 1
        clock.steps_at_order += 1
        candidates = [order - 1, order] if order > self.lowest else [order]
        # The states that a higher order builds on must come from the present one, or their errors are not smooth.
        if is_accepted and order < min(self.highest, clock.steps_at_order, len(clock.times) - 1):
            candidates.append(order + 1)

        def reach(candidate: int) -> float:
            return min(step * step_factor(ratio_at(candidate), candidate), self._control.longest(candidate))

        # Among equals the most accurate wins, even where BDF2 would allow a somewhat longer step.
        limit = self._control.longest(self.highest)
        best = max(candidates, key=lambda candidate: (min(reach(candidate), limit), -ratio_at(candidate)))
        if best > self.lowest:
            has_settled = reach(self.lowest) >= _WORTH * limit * (1 - 1e-6)
            if has_settled or ratio_at(order) > _ROUGH or self._may_swing(state):
                best = self.lowest
        if best != order:
            clock.order, clock.steps_at_order = best, 0
        return best

    def _may_swing(self, state: State) -> bool:
        return shear_scales(self._problem, state)[0] > _MOST_REYNOLDS
