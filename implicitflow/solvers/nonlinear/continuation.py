"""The user's continuation: move named parameters, together, to their values in the case."""

from dataclasses import replace

from implicitflow.discretization.state import State, combine, history_of
from implicitflow.solvers.nonlinear.path import Path
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import NotConverged

_FIRST_STRIDE = 0.25
"""Of the whole way, if the case gives no steps. Later strides follow from how the stages went."""


class Continuation:
    """Every stage but the last is converged loosely, and starts from the secant through the two before."""

    def __init__(self, solver: NonlinearSolver) -> None:
        self.solver = solver
        self.case = case = solver.problem.case
        self._stage_counts = {
            name: abs((case.scope.values[name] - float(ramp.start)) / float(ramp.step))
            for name, ramp in case.continuation.items()
            if ramp.step is not None and case.scope.values[name] != float(ramp.start)
        }
        self._most_stages = max(self._stage_counts.values(), default=None)
        self.restart()

    def restart(self, position: float = 0.0, iterate: State | None = None) -> None:
        """Forget the stages so far. A checkpoint gives a position, and an iterate from just beyond it."""
        fixed = None if self._most_stages is None else min(1.0, 1 / self._most_stages)
        self.path = Path(stride=fixed or _FIRST_STRIDE, position=position, fixed=fixed)
        self.is_under_way = iterate is not None
        self._iterate = iterate
        self._solved: list[tuple[float, State]] = []

    @property
    def last_stage(self) -> State | None:
        return self._solved[-1][1] if self._solved else None

    def parameters(self, position: float) -> dict[str, float]:
        """A parameter with a step moves by that step in each stage until it arrives.

        The others arrive at the end: geometrically if they keep their sign, else evenly.
        """
        values = {}
        for name, ramp in self.case.continuation.items():
            start, end = float(ramp.start), self.case.scope.values[name]
            has_step = name in self._stage_counts
            share = position
            if has_step and self._most_stages:
                share = min(1.0, position * self._most_stages / self._stage_counts[name])
            if share > 1 - 1e-12:
                values[name] = end
            elif not has_step and start * end > 0:
                values[name] = start * (end / start) ** share
            else:
                values[name] = start + share * (end - start)
        return values

    def solve(self, posed: State) -> State:
        """Solve the equation that `posed` poses, by way of easier parameters."""
        self.is_under_way = True
        first_guess = posed
        if self._iterate is not None:
            # A resumed time step may have another length, so only the iterate's fields and homotopy count.
            first_guess = replace(
                self._iterate,
                values=posed.values,
                time_weight=posed.time_weight,
                force_quadrature=posed.force_quadrature,
            )
            histories = {name: posed.fields[name] for name in map(history_of, posed.fields) if name in posed.fields}
            first_guess = first_guess.with_fields(histories)
        self._stage(self.path.position, first_guess)
        self.path.follow(lambda position: self._stage(position, self._predicted(position)))
        return self._solved[-1][1]

    def _stage(self, position: float, guess: State) -> int:
        solver, parameters = self.solver, self.parameters(position)
        where = ", ".join(f"{name} = {value:.6g}" for name, value in parameters.items())
        values = {**self.case.scope.with_values(parameters), "t": guess.time}
        before = solver.statistics.newton_iterations
        try:
            state = solver.solve(replace(guess, values=values), loose=position < 1)
        except NotConverged as failure:
            solver.listener.say(f"continuation {where}: {failure}")
            raise NotConverged(f"at {where} of the continuation, {failure}") from None
        self._solved = [*self._solved[-1:], (position, state)]
        steps = solver.statistics.newton_iterations - before
        solver.listener.say(f"continuation {where}: {steps} Newton step{'s' * (steps != 1)}")
        solver.listener.poll(state)
        return steps

    def _predicted(self, position: float) -> State:
        """The secant reaches no further than the last stride was long. Each stage judges its outlets anew."""
        guess = self._solved[-1][1]
        if len(self._solved) == 2:
            (a, older), (b, newer) = self._solved
            reach = min((position - b) / (b - a), 1.0)
            guess = combine([-reach, 1 + reach], [older, newer], self.solver.problem.solved)
        return replace(guess, backflow={})
