"""Solve the nonlinear problem with nothing to tune.

From rest the solver first finds the flow's scales, with a law so smoothed that it is nearly linear. It
then brings in the inertia, and lowers the smoothing in loosely converged stages until its effect is under
the tolerance. From a nearby solution it tries Newton's method outright, and falls back on those stages.
"""

import math
from dataclasses import dataclass

import numpy as np

from implicitflow.discretization.problem import Problem, State
from implicitflow.parallel import total
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers import scales
from implicitflow.solvers.effort import Effort, Listener, NotConverged
from implicitflow.solvers.linear import LinearSystem
from implicitflow.solvers.newton import Newton, Step
from implicitflow.solvers.options import PetscOptions
from implicitflow.solvers.path import Path
from implicitflow.solvers.scales import Scales

LOOSE = 0.08
"""The relative error at which an intermediate stage is good enough."""
SHARPENING = 20.0
"""The factor by which each stage lowers the smoothing."""
EASY_REYNOLDS = 50.0


@dataclass
class Position:
    """How far the solver has come; a checkpoint keeps it."""

    reference: Scales = Scales()
    """The largest scales so far; empty until something moves."""
    level: float = 1.0
    """The smoothing as a share of the reference, or 0 once it is final."""
    inertia: float = 1.0


class NonlinearSolver:
    def __init__(
        self, problem: Problem, options: PetscOptions, effort: Effort, listener: Listener, linear: str = "direct"
    ) -> None:
        self.problem = problem
        self.effort = effort
        self.listener = listener
        self.linear = LinearSystem(problem, options, effort)
        self.newton = Newton(problem, self.linear, effort)
        self.position = Position()
        self.tolerance = float(problem.case.solver.tolerance)
        self.limit = int(problem.case.solver.max_iterations)
        self.steady = problem.case.time is None

    def solve(self, guess: State, *, loose: bool = False) -> None:
        """Solve with the problem's current data, or raise `NotConverged`."""
        problem, position = self.problem, self.position
        if not position.reference:
            if not self._start(guess):
                return
        elif position.level == 0:
            try:
                problem.restore(guess, problem.smoothing)
                problem.mark_outlets()
                self._finish(loose=loose, limit=min(self.limit, 25))
                return
            except NotConverged as failure:
                self.listener.detail(f"{failure}; starting again from a smoother law")
                position.level = 0.1
                problem.restore(guess, self._smoothing())
                self._converge(loose=True)
        else:
            problem.restore(guess, self._smoothing())
        if position.inertia < 1:
            self._add_inertia()
        self._sharpen(loose=loose)

    def resume(self, position: Position) -> None:
        self.position = position
        self._set_inertia(position.inertia)

    def adopt(self, found: Scales) -> None:
        """Take the scales of a flow that is already under way."""
        self.position = Position(found, level=0)

    def final_smoothing(self, current: Scales) -> Smoothing:
        """So little that it moves the answer by less than the tolerance, yet leaves digits to solve with."""
        share = min(max(self.tolerance, 1e-10), 1e-6 if self.steady else 1e-8)
        return current.at_least(self.position.reference, 1e-3 if self.steady else 3e-2).smoothing(share)

    def _smoothing(self) -> Smoothing:
        return self.position.reference.smoothing(self.position.level)

    def _set_inertia(self, share: float) -> None:
        self.position.inertia = self.problem.equations.inertia.value = share

    def _start(self, guess: State) -> bool:
        """Solve creeping flows until the scales that set their viscosity agree with the flow that results."""
        problem = self.problem
        rate, stress = scales.driving(problem)
        rest = State(0 * guess.primal, 0 * guess.multipliers, tuple(0 * carried for carried in guess.carried))
        if not rate and not stress:
            problem.restore(rest, Smoothing(1.0, 1.0))
            return False
        found = scales.of_rate(problem, rate) if rate else scales.of_stress(problem, stress)
        stress_driven, previous = not rate, None
        self._set_inertia(0)
        for _ in range(8):
            if not found:
                raise NotConverged("the law has no point at the flow's own scale")
            problem.restore(rest, found.smoothing(1))
            self._step(1e-6, search=False)
            flow, used = scales.measured(problem), found
            if flow.stress < 1e-9 * stress and flow.rate < 1e-9 * used.rate:
                break  # The pressure alone bears the load.
            if previous and abs(shift := math.log(flow.stress / flow.rate * previous.rate / previous.stress)) > 0.01:
                stress_driven = math.log(previous.rate / flow.rate) / shift > 0.9
            found = scales.of_stress(problem, flow.stress) if stress_driven else scales.of_rate(problem, flow.rate)
            if not stress or not found or 1 / 3 < found.rate / used.rate < 3 or self.newton.mismatch() < 1e-9:
                break
            previous = flow
        self.position = Position(found or used, level=1.0, inertia=0.0 if problem.case.convection else 1.0)
        problem.smooth(self._smoothing())
        problem.mark_outlets()
        return True

    def _reynolds(self) -> float:
        """Convection against the viscous and the unsteady term."""
        problem, reference, length = self.problem, self.position.reference, self.problem.spaces.length
        speed = problem.mass.norm(problem.velocity()) / math.sqrt(problem.spaces.volume)
        diffusivity = reference.stress / reference.rate / problem.mass.mean_density
        return speed * length / (diffusivity + 0.02 * float(problem.equations.rate.value) * length**2)

    def _add_inertia(self) -> None:
        """Raise the Reynolds number geometrically."""
        problem, reynolds = self.problem, self._reynolds()
        if reynolds < EASY_REYNOLDS / 5:
            self._set_inertia(1)
            return
        span = math.log(reynolds / (EASY_REYNOLDS / 10))
        reached = max(0.0, 1 + math.log(max(self.position.inertia, 1e-300)) / span)

        def stage(position: float) -> int:
            before, inertia = problem.state, self.position.inertia
            problem.equations.inertia.value = share = math.exp(span * (position - 1))
            self.listener.detail(f"inertia {share:.3g}")
            try:
                steps = self._converge(loose=True, limit=min(self.limit, 12), impatient=True)
            except NotConverged as failure:
                self._set_inertia(inertia)
                problem.restore(before, problem.smoothing)
                raise NotConverged(f"{failure}, beyond {100 * inertia:.3g}% of the inertia") from None
            self._set_inertia(share)
            path.stride = min(path.stride, math.log(2.2 if steps > 1 else 10) / span)
            return steps

        path = Path(stride=math.log(10 if not reached else 2) / span, position=reached, shortest=0.01 / span)
        path.follow(stage)

    def _sharpen(self, *, loose: bool) -> None:
        """Lower the smoothing. Levels at which the current flow already fits the law are skipped."""
        problem, position, factor = self.problem, self.position, SHARPENING
        while True:
            before, level = problem.state, position.level
            last = 1.5 * self.final_smoothing(scales.measured(problem)).rate / position.reference.rate
            while position.level > last:
                position.level /= factor
                problem.smooth(self._smoothing())
                if self.newton.mismatch() > LOOSE:
                    break
            try:
                if position.level <= last:
                    self._finish(loose=loose, limit=self.limit)
                    return
                self.listener.detail(f"smoothing {position.level:.2g}")
                self._converge(loose=True)
            except NotConverged:
                factor = math.sqrt(factor)
                if factor < 1.3 or level <= last:
                    raise
                position.level = level
                problem.restore(before, self._smoothing())
                self._converge(loose=True)

    def _finish(self, *, loose: bool, limit: int) -> None:
        """Converge at the final smoothing, and again if the flow's scale turns out much smaller."""
        problem, position = self.problem, self.position
        current = scales.measured(problem)
        while True:
            smoothing = self.final_smoothing(current)
            if position.level or not 0.5 < smoothing.rate / problem.smoothing.rate < 2:
                problem.smooth(smoothing)
            self._converge(loose=loose, limit=limit)
            current = scales.measured(problem)
            position.reference, position.level = position.reference.at_least(current), 0
            if self.final_smoothing(current).rate > problem.smoothing.rate / 5:
                return

    def _step(self, tolerance: float, *, search: bool = True) -> Step:
        problem, reach = self.problem, math.inf
        if problem.case.convection:  # The line search does not see the convection, so a step may not go far.
            typical = self.position.reference.rate * problem.spaces.length * math.sqrt(problem.spaces.volume)
            reach = 3 * max(typical, problem.mass.norm(problem.velocity()))
        step = self.newton.step(tolerance, search=search, reach=reach)
        relative = step.size / step.norm if step.norm else 0.0
        self.effort.corrections[:] = [*self.effort.corrections[-499:], relative]
        self.listener.detail(
            f"Newton {self.effort.newton_iterations}: correction {relative:.2e}, "
            f"stress mismatch {step.mismatch:.2e}, damping {step.damping:.2g}, "
            f"factorisations {self.effort.factorizations}, linear iterations {self.effort.linear_iterations}"
        )
        return step

    def _converge(self, *, loose: bool, limit: int | None = None, impatient: bool = False) -> int:
        """Take Newton steps until the estimated error is small enough, and return their number."""
        problem = self.problem
        tolerance, stress_tolerance = (LOOSE, LOOSE) if loose else (self.tolerance, 10 * self.tolerance**0.75)
        quadratic = 1 + self._reynolds() if problem.case.convection or problem.case.penalty else 0
        floor, last, growing = self.noise(), math.inf, 0
        for count in range(1, (limit or self.limit) + 1):
            step = self._step(1e-3)
            size = step.size / (step.norm + floor / tolerance)
            if not math.isfinite(size + step.mismatch):
                raise NotConverged("Newton's method gave a value that is not finite")
            # The error left is about the next step: judged by the contraction so far, or by what is nonlinear.
            error = min(size, size * size / (last - size)) if size < last < math.inf else size
            error = min(error, 100 * step.mismatch + size * (quadratic * size + 10 * step.linear_residual))
            if loose and not quadratic:
                error = 0
            if step.damping > (0.5 if loose else 0.99) and error <= tolerance and step.mismatch <= stress_tolerance:
                return count
            growing = growing + 1 if step.size * step.damping > 0.3 * step.norm and size > 0.9 * last else 0
            if quadratic and growing >= (1 if impatient else 5):
                raise NotConverged("Newton's method diverged")
            last = size
            self.listener.pulse()
        raise NotConverged(f"Newton's method did not converge in {count} steps (last correction {size:.1e})")

    def noise(self) -> float:
        """The velocity norm below which a flow is rest for all purposes."""
        problem, reference = self.problem, self.position.reference
        if not reference:
            return 0.0
        pressure = np.sqrt(
            total(problem.comm, problem.multipliers @ problem.multipliers)
            / total(problem.comm, len(problem.multipliers))
        )
        rate = reference.rate * max(1e-6 * self.tolerance, 1e-14 * pressure / reference.stress)
        return rate * problem.spaces.length * math.sqrt(problem.spaces.volume)
