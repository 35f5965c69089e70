"""The march in time: try a step, judge it, and accept it or try again."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from implicitflow.discretization.state import STEP_ERROR, State, combine, history_of
from implicitflow.errors import InputError
from implicitflow.solvers.nonlinear.continuation import Continuation
from implicitflow.solvers.nonlinear.coupled import CoupledNewton
from implicitflow.solvers.nonlinear.scales import velocity_norm
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import NotConverged
from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.accumulation import AccumulatedError
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.control import StepControl, cautious, step_factor
from implicitflow.solvers.time.growth import GrowthWatch
from implicitflow.solvers.time.initial import initial_state
from implicitflow.solvers.time.local_error import LocalError
from implicitflow.solvers.time.lookahead import DataLookahead
from implicitflow.solvers.time.orders import OrderControl
from implicitflow.solvers.time.scalar_errors import ScalarErrors
from implicitflow.solvers.time.step_solver import SolveAccuracy, StepSolver, least_accuracy
from implicitflow.solvers.time.stopping import StoppingCondition
from implicitflow.timing import timed

_FIRST_MOTION = 1e-3
"""With no inertia, the error is relative to no less than this share of the flow that the loads could drive."""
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
        self.lookahead = lookahead = DataLookahead(self.problem, self.end)
        self.control = StepControl(case, lookahead)
        self.orders = OrderControl(self.problem, self.control)
        order = self.orders.lowest
        self.accumulated = (
            AccumulatedError(self.problem, order, data_vary=lookahead.data_vary) if self.control.fixed else None
        )
        newton, is_fixed = solver.newton, self.control.fixed and self.problem.scalars
        self.scalar_errors = ScalarErrors(newton, order) if is_fixed and isinstance(newton, CoupledNewton) else None
        self.stopping = StoppingCondition(case.time, lookahead)
        self.growth = GrowthWatch(solver, self.control, order, data_vary=lookahead.data_vary)
        self.clock = Clock()
        self.states: list[State] = []
        """At the clock's times. Only the last has more than the fields that are extrapolated."""
        self._evolving = {name: unknown for name, unknown in self.problem.solved.items() if unknown.has_history}
        inlet_velocities = [inlet.names.velocity for inlet in self.problem.inlets]
        self._extrapolated = [*self.problem.solved, *inlet_velocities]
        self._least_accuracy = least_accuracy(self.problem)
        self._with_history = [*self._evolving, *inlet_velocities]

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def finished(self) -> bool:
        return self.clock.stop_time is not None or self._is_the_end(self.time)

    @property
    def warnings(self) -> list[str]:
        """What is doubtful in the steps so far, those before a checkpoint included."""
        return self.control.warnings(self.clock) + self.growth.warnings()

    def step_warnings(self) -> list[str]:
        """Whether fixed steps were too long. A run that stops when it is steady uses them only to get there."""
        if not (self.accumulated and self.control.fixed):
            return []
        until = self.settings.until
        has_settled = bool(until and not until.rest and self.clock.stop_time is not None)
        step = min(self.control.fixed, self.control.interval or self.end, self.end)
        estimates: list[AccumulatedError | ScalarErrors] = [self.accumulated, *filter(None, [self.scalar_errors])]
        return [text for one in estimates for text in one.warnings(self.clock, step, only_the_end_counts=has_settled)]

    def start(self) -> None:
        state, acceleration = initial_state(self.solver)
        norm = self.problem.mass.norm(state.fields["velocity"])
        self.states = [state]
        self.clock = Clock(norms=[norm], peak=norm, proposal=self.control.first_step(norm, acceleration))
        self.growth.look(self.clock, state)

    def record(self) -> dict[str, Any]:
        """What `resume` needs besides the states."""
        return asdict(self.clock) | {"growth": self.growth.record()}

    def saved_states(self) -> list[State]:
        """The oldest carries the estimated error too."""
        if not (self.accumulated and len(self.states) > 1):
            return list(self.states)
        errors = {STEP_ERROR: self.accumulated.velocity} | (self.scalar_errors.fields if self.scalar_errors else {})
        return [self.states[0].with_fields(errors), *self.states[1:]]

    def resume(self, record: dict[str, Any], states: list[State]) -> None:
        record = dict(record)
        self.growth.resume(record.pop("growth", {}))
        self.clock, self.states = Clock(**record), states
        if self.accumulated and states:
            self.accumulated.velocity = states[0].fields.get(STEP_ERROR, self.accumulated.velocity)
        if self.scalar_errors and states:
            self.scalar_errors.resume(states[0])
        if self.end < self.time * (1 - 1e-12):
            raise InputError(f"the checkpoint is already at t = {self.time:.6g}, past this end", ("time", "end"))

    def advance(self, is_shown: Callable[[Clock], bool] = lambda clock: False) -> None:
        """Take one step. An attempt that fails, or is not accurate enough, is retried shorter.

        `is_shown` says whether the fields are to be written, from the clock as it will stand after the step.
        """
        failures = 0
        while True:
            time = self.control.next_time(self.clock, self.growth.longest_step)
            try:
                if self._attempt(time, is_shown):
                    break
            except NotConverged as failure:
                failures, step = failures + 1, time - self.time
                if failures > _MOST_FAILURES or step < self.control.shortest(self.time):
                    raise NotConverged(
                        f"in the step from t = {self.time:.6g}, cut down to {step:.3g}, {failure}"
                    ) from None
                self.solver.listener.say(f"t = {time:.6g}: {failure}; retrying with a shorter step")
                self.clock.proposal = step / 4
                self.orders.lower(self.clock)
        self.control.refuse_a_standstill(self.clock)

    def _attempt(self, time: float, is_shown: Callable[[Clock], bool]) -> bool:
        """The run can be stopped in any solve, so the clock stays as it is until the last of them."""
        predicted, solver = self._posed(time), StepSolver(self.solver, self.states, self.control.tolerance)
        state = self._solve(predicted, solver)
        norms = self._norms(state)
        if self.control.overshoots_rest(self.clock, time, norms["velocity"]):
            return False
        is_final = self._is_final_rest(state, norms["velocity"])
        clock = replace(self.clock)
        if not self._is_accurate(clock, state, norms, is_erratic=solver.has_rigid_plugs):
            self.clock = clock
            return False
        after = self._ticked(clock, state, norms)
        accuracy = SolveAccuracy.STRESS if is_shown(after) else SolveAccuracy.VELOCITY
        if is_final or self._is_the_end(time) or self.stopping.is_steady(after):
            accuracy = SolveAccuracy.FULL
        if (better := solver.improve(state, accuracy)) is not state:
            state, after = better, self._ticked(clock, better, self._norms(better))
        if self.accumulated:
            with timed("checking the result"):
                self.accumulated.add_step(clock, self.states[-1], predicted, state, self.solver.newton.noise(state))
            after = replace(after, error=clock.error, error_squares=clock.error_squares)
        if self.scalar_errors:
            with timed("checking the result"):
                after = replace(after, scalar_errors=self.scalar_errors.add_step(clock, predicted, state))
        self._accept(after, state, is_final=is_final)
        return True

    def _is_the_end(self, time: float) -> bool:
        return time >= self.end * (1 - 1e-12)

    def _posed(self, time: float) -> State:
        """The equation of the step to `time`, with the extrapolation of the earlier steps as its first guess."""
        times, order = self.clock.times, self.orders.of(self.clock)
        predicted = self._extrapolation(time, order)
        used = schemes.stencil(order, times, time)
        stencil = [*(times[i] for i in used), time]
        state = self._with_time_derivative(predicted.at_time(time), stencil, [self.states[i] for i in used])
        force_quadrature = schemes.force_quadrature(stencil) if self.settings.force == "average" else ()
        # Each step judges its outlets anew.
        return replace(state, force_quadrature=force_quadrature, backflow={})

    def _extrapolation(self, time: float, degree: int) -> State:
        known = slice(-degree - 1, None)
        weights = schemes.interpolation_weights(self.clock.times[known], time)
        return combine(weights, self.states[known], self._extrapolated)

    def _with_time_derivative(self, state: State, stencil: list[float], earlier: list[State]) -> State:
        """By the backward difference over the times of `stencil`, of which all but the last have the states given."""
        *weights, own_weight = schemes.derivative_weights(stencil)
        stored, histories = self.problem.scalars.stored, {}
        for name in self._with_history:
            parts = (
                weight * stored(name, one.fields[name], state.values)
                for weight, one in zip(weights, earlier, strict=True)
            )
            histories[history_of(name)] = -np.asarray(sum(parts))
        return replace(state.with_fields(histories), time_weight=own_weight)

    def _solve(self, posed: State, solver: StepSolver) -> State:
        is_continued = self.problem.case.continuation and self.time == 0
        if not (self.clock.peak or is_continued) and self.lookahead.is_yet_to_start(posed):
            self.problem.check_data(posed.values)
            self._count_attempt()
            return posed
        try:
            if is_continued:
                state = self.continuation.solve(posed)
            else:  # No error test judges the first step.
                state = solver.solve(posed, self._least_accuracy if self.time else SolveAccuracy.FULL)
        except NotConverged:
            self._count_attempt()
            raise
        self._count_attempt()
        return state

    def _count_attempt(self) -> None:
        self.solver.statistics.steps += 1
        self.continuation.restart()

    def _norms(self, state: State, origin: State | None = None) -> dict[str, float]:
        """The size of each field that evolves, or its distance from that in `origin`."""
        if origin is None:
            return {name: unknown.size_of(state.fields[name]) for name, unknown in self._evolving.items()}
        measured = {name: unknown.norm for name, unknown in self._evolving.items() if unknown.norm is not None}
        return {name: norm(state.fields[name] - origin.fields[name]) for name, norm in measured.items()}

    def _is_accurate(self, clock: Clock, state: State, norms: dict[str, float], *, is_erratic: bool) -> bool:
        """Judge the step just solved, and set the clock's order and proposal for the next."""
        control, step = self.control, state.time - clock.time
        if len(clock.times) == 1 or control.fixed:
            return control.judge(clock, step, 0.0, 0.0, step_factor(0.0, 1))
        others = {name: norm for name, norm in norms.items() if name != "velocity"}
        allowed = {
            name: control.allowed_in_other_field(n, clock.other_peaks.get(name, 0.0)) for name, n in others.items()
        }
        allowed["velocity"] = control.allowed_error(clock, norms["velocity"], self.solver.newton.noise(state))
        if not self.problem.case.fluid.has_inertia:
            # Such a velocity inherits no error, so its first creep need not be followed to the same share of itself.
            typical = _FIRST_MOTION * velocity_norm(self.problem, state.homotopy.reference.rate)
            allowed["velocity"] = max(allowed["velocity"], control.tolerance * typical)

        def distances(degree: int) -> dict[str, float]:
            return self._norms(state, self._extrapolation(state.time, degree))

        error = LocalError(clock.times, state, self.orders.of(clock), distances, allowed)
        ratio, following = error.ratio(error.order), self.orders.choose(clock, state, error.ratio)
        if following != error.order:
            self.solver.listener.detail(f"t = {state.time:.6g}: the order changes to {following}")
        factor = step_factor(error.ratio(following), following)
        factor = cautious(factor) if is_erratic else factor
        factor = min(factor, control.longest(following) / step) if following > 2 else factor
        if control.judge(clock, step, ratio, error.by_field(error.order)["velocity"], factor):
            return True
        self.solver.listener.detail(f"t = {state.time:.6g}: the error is {ratio:.2g} times the tolerance; retrying")
        return False

    def _is_final_rest(self, state: State, norm: float) -> bool:
        """Whether the step just solved meets `until: rest`."""
        until = self.settings.until
        if not (until and until.rest and self.clock.is_rest(norm)):
            return False

        def moves_at(later: float) -> bool:
            """One Euler step as long as the rest of the run, with the data of that time."""
            trial = self._with_time_derivative(state.at_time(later), [state.time, self.end], [state])
            try:
                trial = self.solver.solve(replace(trial, force_quadrature=(), backflow={}))
            except (NotConverged, InputError):
                return True  # The steps that get there will say what is wrong.
            return not self.clock.is_rest(self.problem.mass.norm(trial.fields["velocity"]) / 2)

        return self.stopping.stays_at_rest(self.clock, state.time, moves_at)

    def _ticked(self, clock: Clock, state: State, norms: dict[str, float]) -> Clock:
        """A copy of the clock, as it stands once the step to `state` is accepted."""
        peaks = {name: max(clock.other_peaks.get(name, 0.0), norms[name]) for name in norms.keys() - {"velocity"}}
        after, change = replace(clock, other_peaks=peaks), max(self._norms(state, self.states[-1]).values())
        after.tick(state.time, norms["velocity"], change, self.orders.states_needed(clock))
        return after

    def _accept(self, clock: Clock, state: State, *, is_final: bool) -> None:
        earlier = self.states[1 - len(clock.times) :]
        self.clock, self.states = clock, [*(one.only(self._extrapolated) for one in earlier), state]
        self.control.approach_rest(clock)
        self.growth.note_step(clock)
        if is_final or (self.stopping.is_steady(clock) and not self.growth.will_grow(clock, state)):
            clock.stop_time = state.time
        if self.finished:
            self.growth.look_back(clock, state)
        else:
            self.growth.look(clock, state)
