"""How far to go along a Newton step.

Without convection the flow minimises an energy. The dual stress of the full step balances every other force, so
the energy's slope along the step is the work of the law's stress less that of the dual one, and for a time step a
term in the kinetic energy. That takes local solves only, and no assembly.
"""

import math
from collections.abc import Mapping

import numpy as np

from implicitflow.discretization.materials.iterates import Iterate
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.parallel import total
from implicitflow.solvers.progress import NotConverged
from implicitflow.timing import timed

_FLAT = 0.5
"""A step will do if the slope there is within this share of its size at the start: the strong Wolfe condition.
Half this saves 3% of the Newton steps, but needs more trials; twice this costs 87%."""
_SAFEGUARD = 0.2
"""Each trial keeps this share of the bracket from either end, so that the bracket shrinks even at a kink.
Half or twice this changes the Newton steps by under 1%."""
_MOST_TRIALS = 25
"""By then the bracket has shrunk at least 250 times, and as a rule far more."""


class Line:
    """The energy along a change of the unknowns."""

    def __init__(self, problem: Problem, start: Evaluation, change: Mapping[str, np.ndarray]) -> None:
        self._comm = problem.comm
        self._points = [material.points for material in problem.materials]
        arguments = problem.law_arguments(problem.ghosted(change))
        self._steps = [iterate.step(part) for iterate, part in zip(start.iterates, arguments, strict=True)]
        self.length, kinetic = problem.mass.norm_and_energy(change["velocity"], start.state.values)
        """The norm of the velocity's change."""
        self._inertia = start.state.time_weight * kinetic
        """The second derivative of the time step's part of the energy."""
        self._curvature = self._integral([step.curvature for step in self._steps]) + self._inertia

    def at(self, damping: float) -> list[Iterate]:
        with timed("local laws"):
            return [step.at(damping) for step in self._steps]

    def slope(self, damping: float, iterates: list[Iterate]) -> float:
        """Scaled to be -1 at the start."""
        work = self._integral([step.slope(iterate) for step, iterate in zip(self._steps, iterates, strict=True)])
        work += (damping - 1) * self._inertia  # The dual stress balances the acceleration of the full step.
        if self._curvature > 0:
            return work / self._curvature
        return 0.0 if math.isfinite(work) else math.nan

    def search(self) -> tuple[float, list[Iterate]]:
        """The full step, unless it overshoots; then one near where the slope vanishes, by regula falsi."""
        low, low_slope = 0.0, -1.0
        high, high_slope = 1.0, math.inf
        damping = 1.0
        for _ in range(_MOST_TRIALS):
            iterates = self.at(damping)
            slope = self.slope(damping, iterates)
            if slope <= _FLAT and (damping == 1 or slope > -_FLAT):
                return damping, iterates
            if slope < 0:
                low, low_slope = damping, slope
            else:  # A slope that is not a number lies beyond the end of the law.
                high, high_slope = damping, slope
            share = low_slope / (low_slope - high_slope) if math.isfinite(high_slope) else 0
            damping = low + (high - low) * min(max(share, _SAFEGUARD), 1 - _SAFEGUARD)
        iterates = self.at(low)
        if not math.isfinite(self.slope(low, iterates)):
            raise NotConverged("the law gives no finite stress along Newton's direction")
        return low, iterates

    def _integral(self, by_material: list[np.ndarray]) -> float:
        parts = (points.integral(values) for points, values in zip(self._points, by_material, strict=True))
        return total(self._comm, sum(parts))
