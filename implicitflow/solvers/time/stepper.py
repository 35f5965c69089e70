"""The march in time: try a step, judge it, and accept it or try again."""

import itertools
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from implicitflow.discretization.problem import State
from implicitflow.errors import InputError
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers.continuation import Continuation
from implicitflow.solvers.effort import NotConverged
from implicitflow.solvers.nonlinear import NonlinearSolver
from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.control import StepControl
from implicitflow.solvers.time.growth import Findings, GrowthWatch
from implicitflow.solvers.time.initial import project_initial_state
from implicitflow.solvers.time.outlook import Outlook
from implicitflow.solvers.time.stopping import StoppingCondition

_MOST_FAILURES = 8
"""Each failure quarters the step, so by then its length is not what stops Newton's method."""


class Stepper:
    def __init__(self, solver: NonlinearSolver, continuation: Continuation) -> None:
        self.solver = solver
        self.continuation = continuation
        self.problem = solver.problem
        case = self.problem.case
        assert case.time is not None
        self.settings = case.time
        self.end = float(case.time.end)
        self.order = schemes.ORDERS[case.time.scheme]
        outlook = Outlook(self.problem, self.end)
        self.control = StepControl(case, data_vary=outlook.data_vary)
        self.stopping = StoppingCondition(case.time, outlook)
        self.growth = GrowthWatch(solver, self.control, self.order, data_vary=outlook.data_vary)
        self.clock = Clock()
        self.states: list[State] = []

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def finished(self) -> bool:
        return self.clock.stop_time is not None or self.time >= self.end * (1 - 1e-12)

    @property
    def warnings(self) -> list[str]:
        """What is doubtful in the steps so far, those before a checkpoint included."""
        return self.control.warnings(self.clock) + self.growth.warnings()

    def start(self) -> None:
        acceleration = project_initial_state(self.solver)
        norm = self._norm(self.problem.primal)
        self.states = [self.problem.state]
        self.clock = Clock(norms=[norm], peak=norm, proposal=self.control.first_step(norm, acceleration))
        self.growth.look(self.clock)

    def record(self) -> dict[str, Any]:
        """What `resume` needs besides the states."""
        return asdict(self.clock) | {"growth": asdict(self.growth.findings)}

    def resume(self, record: dict[str, Any], states: list[State]) -> None:
        record = dict(record)
        self.growth.findings = Findings(**record.pop("growth", {}))
        self.clock, self.states = Clock(**record), states
        if self.end < self.time * (1 - 1e-12):
            raise InputError(f"the checkpoint is already at t = {self.time:.6g}, past this end", ("time", "end"))

    def rewind(self, smoothing: Smoothing) -> None:
        """Put the problem back in the last accepted state."""
        self.problem.set_data({**self.problem.case.scope.values, "t": self.time})
        self.problem.restore(self.states[-1], smoothing)

    def advance(self) -> None:
        """Take one step. An attempt that fails, or is not accurate enough, is retried shorter."""
        clock, control, failures = self.clock, self.control, 0
        while True:
            time = control.next_time(clock, self.growth.longest_step)
            step = time - self.time
            try:
                predicted = self._solve_at(time)
            except NotConverged as failure:
                failures += 1
                self._count_attempt()
                if failures > _MOST_FAILURES or step < control.shortest(self.time):
                    raise NotConverged(
                        f"in the step from t = {self.time:.6g}, cut down to {step:.3g}, {failure}"
                    ) from None
                self.solver.listener.say(f"t = {time:.6g}: {failure}; retrying with a shorter step")
                clock.proposal = step / 4
                continue
            self._count_attempt()
            norm = self._norm(self.problem.primal)
            if control.overshoots_rest(clock, time, norm):
                continue
            # This may take solves, in which the run can be stopped, so it comes before the clock changes.
            is_final = self._is_final_rest(time, norm)
            if self._is_accurate(time, predicted, norm):
                self._accept(time, norm, is_final=is_final)
                return

    def _count_attempt(self) -> None:
        self.solver.effort.steps += 1
        self.continuation.restart()

    def _norm(self, primal: np.ndarray) -> float:
        return self.problem.mass.norm(self.problem.velocity(primal))

    def _solve_at(self, time: float) -> State:
        """Solve the step to `time`. Returns the extrapolation that was its first guess."""
        problem = self.problem
        stencil, weights = self._pose_step(time)

        def prepare() -> None:
            if self.settings.force == "average":
                self._average_force(stencil, weights)

        known = slice(-self.order - 1, None)
        predicted = State.combine(schemes.interpolation_weights(self.clock.times[known], time), self.states[known])
        if problem.case.continuation and self.time == 0:
            self.continuation.solve(predicted, prepare)
        else:
            prepare()
            self.solver.solve(predicted)
        return predicted

    def _pose_step(self, time: float) -> tuple[list[float], list[float]]:
        """Set the data and the time derivative of the step to `time`. Returns the latter's times and weights."""
        used = schemes.stencil(self.order, self.clock.times, time)
        stencil = [*(self.clock.times[i] for i in used), time]
        weights = schemes.derivative_weights(stencil)
        self.problem.set_time_derivative(weights, [self.states[i] for i in used])
        self.problem.set_data({"t": time})
        return stencil, weights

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

    def _is_accurate(self, time: float, predicted: State, norm: float) -> bool:
        """Judge the step just solved by its distance to the extrapolation of earlier steps."""
        clock, problem = self.clock, self.problem
        times = clock.times[-self.order - 1 :]
        error = allowed = 0.0
        if len(times) > 1 and not self.control.fixed:
            share = schemes.error_share(times, time, float(problem.equations.rate.value))
            error = share * self._norm(problem.primal - predicted.primal)
            noise = self.solver.convergence.noise(self.solver.position.reference)
            allowed = self.control.allowed_error(clock, norm, noise)
        if self.control.judge(clock, time - self.time, error, allowed, order=len(times) - 1):
            return True
        self.solver.listener.detail(f"t = {time:.6g}: the error is {error / allowed:.2g} times the tolerance; retrying")
        return False

    def _is_final_rest(self, time: float, norm: float) -> bool:
        """Whether the step just solved meets `until: rest`. The problem is left as that step left it."""
        until, problem, solver = self.settings.until, self.problem, self.solver
        if not (until and until.rest and self.clock.is_rest(norm)):
            return False
        state, smoothing, position = problem.state, problem.smoothing, replace(solver.position)

        def moves_at(later: float) -> bool:
            """One Euler step as long as the rest of the run, with the data of that time."""
            problem.set_time_derivative(schemes.derivative_weights([time, self.end]), [state])
            try:
                problem.set_data({"t": later})
                solver.solve(state)
                return not self.clock.is_rest(self._norm(problem.primal) / 2)
            except (NotConverged, InputError):
                return True  # The steps that get there will say what is wrong.
            finally:
                stencil, weights = self._pose_step(time)
                if self.settings.force == "average":
                    self._average_force(stencil, weights)
                solver.resume(position)
                problem.restore(state, smoothing)

        return self.stopping.stays_at_rest(self.clock, time, moves_at)

    def _accept(self, time: float, norm: float, *, is_final: bool) -> None:
        clock, problem = self.clock, self.problem
        change = self._norm(problem.primal - self.states[-1].primal)
        clock.tick(time, norm, change)
        self.states = [*self.states[-2:], problem.state]
        self.control.approach_rest(clock)
        self.growth.note_step(clock)
        if is_final or (self.stopping.is_steady(clock) and not self.growth.will_grow(clock)):
            clock.stop_time = time
        if not self.finished:
            self.growth.look(clock)
