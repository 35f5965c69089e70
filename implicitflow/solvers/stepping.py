"""Implicit time stepping: Euler or variable-step BDF2, with fixed or error-controlled steps."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from implicitflow.case.section import find
from implicitflow.case.settings import TIME_TOLERANCE
from implicitflow.case.values import Expression
from implicitflow.discretization.problem import State
from implicitflow.errors import InputError
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers.continuation import Continuation
from implicitflow.solvers.effort import NotConverged
from implicitflow.solvers.initial import project_initial_state
from implicitflow.solvers.nonlinear import NonlinearSolver

REST = 1e-6
"""A flow is at rest when its norm is under this share of its peak."""
_STOP_PRECISION = 1e-4
_GROWTH = 2.0
"""Variable-step BDF2 is stable for ratios up to 1 + sqrt(2)."""


@dataclass
class Clock:
    """What the stepper remembers besides the states; a checkpoint keeps it."""

    times: list[float] = field(default_factory=lambda: [0.0])
    """Of the last three states, the newest last."""
    norms: list[float] = field(default_factory=list)
    proposal: float = math.inf
    peak: float = 0.0
    stop_time: float | None = None


def interpolation_weights(times: list[float], time: float) -> list[float]:
    return [math.prod((time - b) / (a - b) for b in times if b != a) for a in times]


def derivative_weights(times: list[float]) -> list[float]:
    """The slope, at the last time, of the polynomial through values at all of them."""
    *earlier, now = times
    weights = [w / (a - now) for a, w in zip(earlier, interpolation_weights(earlier, now), strict=True)]
    return [*weights, -sum(weights)]


class Stepper:
    def __init__(self, solver: NonlinearSolver, continuation: Continuation) -> None:
        self.solver = solver
        self.continuation = continuation
        self.problem = solver.problem
        case = self.problem.case
        assert case.time is not None
        self.settings = case.time
        self.end = float(case.time.end)
        self.order = 2 if case.time.scheme == "bdf2" else 1
        self.fixed = float(case.time.step) if case.time.step else None
        self.tolerance = float(case.time.tolerance or TIME_TOLERANCE)
        self.interval = float(case.output.interval) if case.output.interval else None
        self.until_rest = bool(case.time.until and case.time.until.rest)
        # No error estimate sees data that come and go between two steps.
        self.varying = any(
            "t" in item.tree.names for item in find([case.fluid, case.force, case.boundaries, case.exact], Expression)
        )
        self.longest = self.end / 100 if self.varying and not self.fixed else math.inf
        self.clock = Clock()
        self.states: list[State] = []

    @property
    def time(self) -> float:
        return self.clock.times[-1]

    @property
    def finished(self) -> bool:
        return self.clock.stop_time is not None or self.time >= self.end * (1 - 1e-12)

    @property
    def _shortest(self) -> float:
        return 1e-8 * max(self.time, 1e-6 * self.end)

    def start(self) -> None:
        acceleration = project_initial_state(self.solver)
        norm = self.problem.mass.norm(self.problem.velocity())
        self.states = [self.problem.state]
        self.clock = Clock(norms=[norm], peak=norm, proposal=self.fixed or 1e-5 * self.end)
        if not self.fixed and norm and acceleration:
            self.clock.proposal = min(1e-3 * self.end, 0.3 * math.sqrt(self.tolerance) * norm / acceleration)

    def resume(self, clock: Clock, states: list[State]) -> None:
        self.clock, self.states = clock, states
        if self.end < self.time * (1 - 1e-12):
            raise InputError(f"the checkpoint is already at t = {self.time:.6g}, past this end", ("time", "end"))

    def rewind(self, smoothing: Smoothing) -> None:
        """Put the problem back in the last accepted state."""
        self.problem.set_data({**self.problem.case.scope.values, "t": self.time})
        self.problem.restore(self.states[-1], smoothing)

    def advance(self) -> None:
        """Take one step. An attempt that fails, or is not accurate enough, is retried shorter."""
        clock, failures = self.clock, 0
        while True:
            time = self._next_time()
            step = time - self.time
            try:
                predicted = self._solve_at(time)
            except NotConverged as failure:
                failures += 1
                self._count_attempt()
                if failures > 8 or step < self._shortest:
                    raise NotConverged(
                        f"in the step from t = {self.time:.6g}, cut down to {step:.3g}, {failure}"
                    ) from None
                self.solver.listener.say(f"t = {time:.6g}: {failure}; retrying with a shorter step")
                clock.proposal = step / 4
                continue
            self._count_attempt()
            norm = self.problem.mass.norm(self.problem.velocity())
            if self._overshoots_rest(time, norm):
                continue
            error = self._error(time, predicted, norm)
            factor = min(_GROWTH, max(0.2, 0.85 * error ** (-1 / len(self.states)))) if error else _GROWTH
            clock.proposal = min(self.fixed, _GROWTH * clock.proposal) if self.fixed else factor * step
            if error <= 1 or step < self._shortest:
                self._accept(time, norm)
                return
            self.solver.listener.detail(f"t = {time:.6g}: the error is {error:.2g} times the tolerance; retrying")

    def _count_attempt(self) -> None:
        self.solver.effort.steps += 1
        self.continuation.restart()

    def _next_time(self) -> float:
        """Land on the end, on output times and on multiples of a fixed step, and leave no sliver before them."""
        marks = [(self.time / gap + 1 + 1e-7) // 1 * gap for gap in (self.fixed, self.interval) if gap]
        goal = min([self.end, *marks])
        goal = self.end if goal > self.end * (1 - 1e-10) else goal
        step = min(self.clock.proposal, self.longest)
        if self.fixed and step >= 0.99 * (goal - self.time):
            return goal
        count = math.ceil((goal - self.time) / step - 1e-3)
        return goal if count <= 1 else self.time + ((goal - self.time) / count if count <= 3 else step)

    def _solve_at(self, time: float) -> State:
        problem, times = self.problem, self.clock.times
        # After a sliver of a step BDF2 would be unstable, so that state is passed over.
        used = list(range(len(times)))[-self.order :]
        if len(used) == 2 and len(times) == 3 and time - times[2] > 3 * (times[2] - times[1]):
            used = [0, 2]
        stencil = [*(times[i] for i in used), time]
        weights = derivative_weights(stencil)
        problem.set_time_derivative(weights, [self.states[i] for i in used])

        def prepare() -> None:
            if self.settings.force == "average":
                self._average_force(stencil, weights)

        problem.set_data({"t": time})
        predicted = State.combine(interpolation_weights(times[-self.order - 1 :], time), self.states[-self.order - 1 :])
        if problem.case.continuation and self.time == 0:
            self.continuation.solve(predicted, prepare)
        else:
            prepare()
            self.solver.solve(predicted)
        return predicted

    def _average_force(self, stencil: list[float], weights: list[float]) -> None:
        """Apply the scheme's own difference formula to the time integral of the force.

        For Euler that is the force's mean over the step; for BDF2 it keeps the second order.
        """
        problem, load = self.problem, 0.0
        nodes, rule = np.polynomial.legendre.leggauss(3)
        for index, (a, b) in enumerate(itertools.pairwise(stencil)):
            for node, weight in zip(nodes, rule, strict=True):
                problem.set_data({"t": (a + b + node * (b - a)) / 2})
                load = load + problem.loads.body() * (sum(weights[index + 1 :]) * weight * (b - a) / 2)
        problem.set_data({"t": stencil[-1]})
        problem.body_load = load

    def _error(self, time: float, predicted: State, norm: float) -> float:
        """The step's error over the tolerance, from its distance to the extrapolation of earlier steps."""
        times = self.clock.times[-self.order - 1 :]
        noise = self.solver.convergence.noise(self.solver.position.reference)
        scale = max(
            norm,
            (REST if self.until_rest else 0.1 if self.varying else 0.01) * self.clock.peak,
            100 * noise / self.tolerance,
        )
        if self.fixed or len(times) < 2 or not scale:
            return 0.0
        distance = self.problem.mass.norm(self.problem.velocity(self.problem.primal - predicted.primal))
        reach = 1 / float(self.problem.equations.rate.value)
        return distance * reach / (reach + time - times[0]) / (self.tolerance * scale)

    def _overshoots_rest(self, time: float, norm: float) -> bool:
        """If the flow came to rest inside a step too long to say when, aim just short of that moment."""
        clock, step = self.clock, time - self.time
        if not (self.until_rest and norm < REST * clock.peak) or step <= _STOP_PRECISION * time:
            return False
        clock.proposal = max(min(0.5 * step, 0.9 * self._time_to_rest()), 0.5 * _STOP_PRECISION * time)
        return True

    def _time_to_rest(self) -> float:
        times, norms = self.clock.times, self.clock.norms
        if len(times) < 2 or norms[-1] >= norms[-2]:
            return math.inf
        return (norms[-1] - REST * self.clock.peak) * (times[-1] - times[-2]) / (norms[-2] - norms[-1])

    def _accept(self, time: float, norm: float) -> None:
        clock, problem, until = self.clock, self.problem, self.settings.until
        step = time - self.time
        if self.until_rest and norm < REST * clock.peak:
            clock.stop_time = time
        elif until and not until.rest and (norm or clock.peak or not self.varying):
            change = problem.mass.norm(problem.velocity(problem.primal - self.states[-1].primal))
            if change < (float(until.rate) * step if until.rate else float(until.change or 0)):
                clock.stop_time = time
        clock.times, clock.norms = [*clock.times[-2:], time], [*clock.norms[-2:], norm]
        clock.peak = max(clock.peak, norm)
        self.states = [*self.states[-2:], problem.state]
        if self.until_rest and not self.fixed and self._time_to_rest() < clock.proposal:
            clock.proposal = max(0.9 * self._time_to_rest(), 0.5 * _STOP_PRECISION * time)
