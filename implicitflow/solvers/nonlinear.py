"""Solve the nonlinear problem with nothing to tune.

From rest the solver first finds the flow's scales, with a law so smoothed that it is nearly linear. It
then brings in the inertia, and lowers the smoothing in loosely converged stages until its effect is under
the tolerance. From a nearby solution it tries Newton's method outright, and falls back on those stages.
"""

import math
from dataclasses import dataclass, replace

from implicitflow.discretization.problem import Problem, State
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers import scales
from implicitflow.solvers.cold_start import cold_start
from implicitflow.solvers.convergence import LOOSE, Convergence
from implicitflow.solvers.effort import Effort, Listener, NotConverged
from implicitflow.solvers.linear import LinearSystem
from implicitflow.solvers.newton import Newton
from implicitflow.solvers.path import Path
from implicitflow.solvers.scales import Scales

_SHARPENING = 20.0
"""The factor by which each stage lowers the smoothing."""
_EASY_REYNOLDS = 50.0
"""Newton's method reaches this from creeping flow in one stage."""


@dataclass
class Position:
    """How far the solver has come; a checkpoint keeps it."""

    reference: Scales = Scales()
    """The largest scales so far; empty until something moves."""
    level: float = 1.0
    """The smoothing as a share of the reference, or 0 once it is final."""
    inertia: float = 1.0
    outlets: list[int] | None = None
    """The boundary entries whose backflow is damped; None until a flow has shown which they are."""


class NonlinearSolver:
    def __init__(self, problem: Problem, linear: LinearSystem, effort: Effort, listener: Listener) -> None:
        self.problem = problem
        self.linear = linear
        self.effort = effort
        self.listener = listener
        self.convergence = Convergence(Newton(problem, linear, effort), listener)
        self.position = Position()

    def solve(self, guess: State, *, loose: bool = False) -> None:
        """Solve with the problem's current data, or raise `NotConverged`."""
        problem = self.problem
        if not self.position.reference:
            self._set_inertia(0)
            found = cold_start(self.convergence)
            self.resume(Position(found, inertia=0.0 if found and problem.case.convection else 1.0))
            if not found:
                return
            self._mark_outlets()
        elif self.position.level or self.position.inertia < 1:
            problem.restore(guess, self._smoothing() if self.position.level else problem.smoothing)
            if self.position.outlets is None:
                self._mark_outlets()
            if not self.position.level:  # A checkpoint from when the law was sharp, but the inertia not yet whole.
                self._add_inertia()
                self._finish(loose=loose)
                return
        else:
            try:
                problem.restore(guess, problem.smoothing)
                self._mark_outlets()
                self._finish(loose=loose, limit=30)
                return
            except NotConverged as failure:
                self.listener.detail(f"{failure}; starting again from a smoother law")
                self.position.level = 0.1
                problem.restore(guess, self._smoothing())
                self._converge(loose=True)
        if self.position.inertia < 1:
            self._leave_creeping_flow(loose=loose)
        else:
            self._sharpen(loose=loose)

    def resume(self, position: Position) -> None:
        self.position = replace(position)
        self._set_inertia(position.inertia)
        self.problem.damp_backflow(position.outlets or [])

    def _mark_outlets(self) -> None:
        self.position.outlets = self.problem.find_outlets()
        self.problem.damp_backflow(self.position.outlets)

    def final_smoothing(self, current: Scales) -> Smoothing:
        """So little that it moves the answer by less than the tolerance, yet leaves digits to solve with.

        An unsteady flow must also be able to come to rest, which is judged against its peak.
        """
        steady = self.problem.case.time is None
        share = min(max(self.convergence.tolerance, 1e-10), 1e-6 if steady else 1e-8)
        return current.at_least(self.position.reference, 1e-3 if steady else 3e-2).smoothing(share)

    def _smoothing(self) -> Smoothing:
        return self.position.reference.smoothing(self.position.level)

    def _set_inertia(self, share: float) -> None:
        self.position.inertia = self.problem.equations.inertia.value = share

    def _converge(self, *, loose: bool, limit: float = math.inf, patience: int = 5) -> int:
        return self.convergence.reach(self.position.reference, loose=loose, limit=limit, patience=patience)

    def _leave_creeping_flow(self, *, loose: bool) -> None:
        """Inertia first suits most flows. The law first suits those that convection barely changes."""
        state, position = self.problem.state, replace(self.position)

        def start_again(failure: NotConverged, order: str) -> None:
            self.listener.detail(f"{failure}; starting again, with {order}")
            self.resume(position)
            self.problem.restore(state, self._smoothing())

        self._add_inertia()
        try:
            self._sharpen(loose=loose, retry=False)
            return
        except NotConverged as failure:
            start_again(failure, "the law before the inertia")
        try:
            self._sharpen(loose=loose)
            self._add_inertia()
            self._finish(loose=loose)
            return
        except NotConverged as failure:
            start_again(failure, "the inertia first and smaller stages")
        self._add_inertia()
        self._sharpen(loose=loose)

    def _add_inertia(self) -> None:
        """Raise the Reynolds number geometrically."""
        problem, reynolds = self.problem, self.convergence.reynolds(self.position.reference)
        if reynolds < _EASY_REYNOLDS / 5:
            self._set_inertia(1)
            return
        span = math.log(10 * reynolds / _EASY_REYNOLDS)
        reached = max(0.0, 1 + math.log(max(self.position.inertia, 1e-300)) / span)

        def stage(position: float) -> int:
            before, inertia = problem.state, self.position.inertia
            problem.equations.inertia.value = share = math.exp(span * (position - 1))
            self.listener.detail(f"inertia {share:.3g}")
            try:
                steps = self._converge(loose=True, limit=12, patience=1)
            except NotConverged as failure:
                self._set_inertia(inertia)
                problem.restore(before, problem.smoothing)
                raise NotConverged(f"{failure}, beyond {100 * inertia:.3g}% of the inertia") from None
            self._set_inertia(share)
            path.stride = min(path.stride, math.log(2.2 if steps > 1 else 10) / span)
            return steps

        path = Path(stride=math.log(2 if reached else 10) / span, position=reached, shortest=0.01 / span)
        path.follow(stage)

    def _sharpen(self, *, loose: bool, retry: bool = True) -> None:
        """Lower the smoothing. Levels at which the current flow already fits the law are skipped."""
        problem, factor = self.problem, _SHARPENING
        while True:
            position, before, level = self.position, problem.state, self.position.level
            last = 1.5 * self.final_smoothing(scales.measured(problem)).rate / position.reference.rate
            while position.level > last:
                position.level /= factor
                problem.smooth(self._smoothing())
                if self.convergence.newton.mismatch() > LOOSE:
                    break
            try:
                if position.level <= last:
                    self._finish(loose=loose, limit=math.inf if retry else 30)
                    return
                self.listener.detail(f"smoothing {position.level:.2g}")
                self._converge(loose=True, limit=math.inf if retry else 15)
            except NotConverged:
                factor = math.sqrt(factor)
                if not retry or factor < 1.3 or level <= last:
                    raise
                position.level = level
                problem.restore(before, self._smoothing())
                self._converge(loose=True)

    def _finish(self, *, loose: bool, limit: float = math.inf) -> None:
        """Converge at the final smoothing, and again if the flow's scale turns out much smaller."""
        problem, position = self.problem, self.position
        current = scales.measured(problem)
        while True:
            smoothing = self.final_smoothing(current)
            if position.level or not 0.5 < smoothing.rate / problem.smoothing.rate < 2:
                problem.smooth(smoothing)
            self._converge(loose=loose, limit=limit)
            current = scales.measured(problem)
            position.level = 0
            if self.final_smoothing(current).rate > problem.smoothing.rate / 5:
                position.reference = position.reference.at_least(current)
                return
