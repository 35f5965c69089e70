"""The march in time: try a step, judge it, and accept it or try again."""

from dataclasses import asdict, replace
from typing import Any

from implicitflow.discretization.state import STEP_ERROR, State, combine, history_of, weighted_sum
from implicitflow.errors import InputError
from implicitflow.solvers.nonlinear.continuation import Continuation
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import NotConverged
from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.accumulation import AccumulatedError
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.control import StepControl
from implicitflow.solvers.time.growth import Findings, GrowthWatch
from implicitflow.solvers.time.initial import initial_state
from implicitflow.solvers.time.outlook import Outlook
from implicitflow.solvers.time.stopping import StoppingCondition
from implicitflow.timing import timed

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
        self.outlook = outlook = Outlook(self.problem, self.end)
        self.control = StepControl(case, outlook)
        self.accumulated = (
            AccumulatedError(self.problem, self.order, data_vary=outlook.data_vary) if self.control.fixed else None
        )
        self.stopping = StoppingCondition(case.time, outlook)
        self.growth = GrowthWatch(solver, self.control, self.order, data_vary=outlook.data_vary)
        self.clock = Clock()
        self.states: list[State] = []
        """At the clock's times. Only the last has more than the fields that are extrapolated."""
        self._evolving = {name: unknown for name, unknown in self.problem.solved.items() if unknown.has_history}
        inlet_velocities = [inlet.names.velocity for inlet in self.problem.inlets]
        self._extrapolated = [*self.problem.solved, *inlet_velocities]
        self._with_history = [*self._evolving, *inlet_velocities]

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

    def step_warnings(self) -> list[str]:
        """Whether fixed steps were too long. A run that stops when it is steady uses them only to get there."""
        if not (self.accumulated and self.control.fixed):
            return []
        until = self.settings.until
        has_settled = bool(until and not until.rest and self.clock.stop_time is not None)
        step = min(self.control.fixed, self.control.interval or self.end, self.end)
        return self.accumulated.warnings(self.clock, step, only_the_end_counts=has_settled)

    def start(self) -> None:
        state, acceleration = initial_state(self.solver)
        norm = self.problem.mass.norm(state.fields["velocity"])
        self.states = [state]
        self.clock = Clock(norms=[norm], peak=norm, proposal=self.control.first_step(norm, acceleration))
        self.growth.look(self.clock, state)

    def record(self) -> dict[str, Any]:
        """What `resume` needs besides the states."""
        return asdict(self.clock) | {"growth": asdict(self.growth.findings)}

    def saved_states(self) -> list[State]:
        """The oldest carries the estimated error too."""
        if not (self.accumulated and len(self.states) > 1):
            return list(self.states)
        return [self.states[0].with_fields({STEP_ERROR: self.accumulated.velocity}), *self.states[1:]]

    def resume(self, record: dict[str, Any], states: list[State]) -> None:
        record = dict(record)
        self.growth.findings = Findings(**record.pop("growth", {}))
        self.clock, self.states = Clock(**record), states
        if self.accumulated and states:
            self.accumulated.velocity = states[0].fields.get(STEP_ERROR, self.accumulated.velocity)
        if self.end < self.time * (1 - 1e-12):
            raise InputError(f"the checkpoint is already at t = {self.time:.6g}, past this end", ("time", "end"))

    def advance(self) -> None:
        """Take one step. An attempt that fails, or is not accurate enough, is retried shorter."""
        clock, control, failures = self.clock, self.control, 0
        while True:
            time = control.next_time(clock, self.growth.longest_step)
            step = time - self.time
            predicted = self._posed(time)
            try:
                state = self._solve(predicted)
            except NotConverged as failure:
                failures += 1
                if failures > _MOST_FAILURES or step < control.shortest(self.time):
                    raise NotConverged(
                        f"in the step from t = {self.time:.6g}, cut down to {step:.3g}, {failure}"
                    ) from None
                self.solver.listener.say(f"t = {time:.6g}: {failure}; retrying with a shorter step")
                clock.proposal = step / 4
                continue
            norms = self._norms(state)
            if control.overshoots_rest(clock, time, norms["velocity"]):
                continue
            # This may take solves, in which the run can be stopped, so it comes before the clock changes.
            is_final = self._is_final_rest(state, norms["velocity"])
            if self._is_accurate(state, predicted, norms):
                if self.accumulated:
                    with timed("checking the result"):
                        noise = self.solver.newton.noise(state)
                        self.accumulated.add_step(clock, self.states[-1], predicted, state, noise)
                self._accept(state, norms, is_final=is_final)
                return

    def _posed(self, time: float) -> State:
        """The equation of the step to `time`, with the extrapolation of the earlier steps as its first guess."""
        times, known = self.clock.times, slice(-self.order - 1, None)
        predicted = combine(schemes.interpolation_weights(times[known], time), self.states[known], self._extrapolated)
        used = schemes.stencil(self.order, times, time)
        stencil = [*(times[i] for i in used), time]
        state = self._with_time_derivative(predicted.at_time(time), stencil, [self.states[i] for i in used])
        force_quadrature = schemes.force_quadrature(stencil) if self.settings.force == "average" else ()
        # Each step judges its outlets anew.
        return replace(state, force_quadrature=force_quadrature, backflow={})

    def _with_time_derivative(self, state: State, stencil: list[float], earlier: list[State]) -> State:
        """By the backward difference over the times of `stencil`, of which all but the last have the states given."""
        *weights, own_weight = schemes.derivative_weights(stencil)
        histories = {history_of(name): -weighted_sum(weights, earlier, name) for name in self._with_history}
        return replace(state.with_fields(histories), time_weight=own_weight)

    def _solve(self, posed: State) -> State:
        is_continued = self.problem.case.continuation and self.time == 0
        if not (self.clock.peak or is_continued) and self.outlook.is_yet_to_start(posed):
            self.problem.check_data(posed.values)
            self._count_attempt()
            return posed
        try:
            state = self.continuation.solve(posed) if is_continued else self.solver.solve(posed)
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

    def _is_accurate(self, state: State, predicted: State, norms: dict[str, float]) -> bool:
        """Judge the step just solved by its distance to the extrapolation of earlier steps."""
        clock, control, time = self.clock, self.control, state.time
        times = clock.times[-self.order - 1 :]
        ratio = velocity_error = 0.0
        if len(times) > 1 and not control.fixed:
            share = schemes.error_share(times, time, state.time_weight)
            for name, distance in self._norms(state, predicted).items():
                if name == "velocity":
                    velocity_error = share * distance
                    allowed = control.allowed_error(clock, norms[name], self.solver.newton.noise(state))
                else:
                    allowed = control.allowed_in_other_field(norms[name], clock.other_peaks.get(name, 0.0))
                ratio = max(ratio, share * distance / allowed if allowed else 0.0)
        if control.judge(clock, time - self.time, ratio, velocity_error, order=len(times) - 1):
            return True
        self.solver.listener.detail(f"t = {time:.6g}: the error is {ratio:.2g} times the tolerance; retrying")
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

    def _accept(self, state: State, norms: dict[str, float], *, is_final: bool) -> None:
        clock = self.clock
        clock.tick(state.time, norms["velocity"], max(self._norms(state, self.states[-1]).values()))
        for name in norms.keys() - {"velocity"}:
            clock.other_peaks[name] = max(clock.other_peaks.get(name, 0.0), norms[name])
        self.states = [*(earlier.only(self._extrapolated) for earlier in self.states[-2:]), state]
        self.control.approach_rest(clock)
        self.growth.note_step(clock)
        if is_final or (self.stopping.is_steady(clock) and not self.growth.will_grow(clock, state)):
            clock.stop_time = state.time
        if self.finished:
            self.growth.look_back(clock, state)
        else:
            self.growth.look(clock, state)
