"""The user's continuation: move named parameters, together, to their values in the case."""

from collections.abc import Callable
from dataclasses import replace

from implicitflow.discretization.problem import State
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers.effort import NotConverged
from implicitflow.solvers.nonlinear import NonlinearSolver, Position
from implicitflow.solvers.path import Path


class Continuation:
    """Every stage but the last is converged loosely, and starts from the secant through the two before."""

    def __init__(self, solver: NonlinearSolver) -> None:
        self.solver = solver
        self.case = case = solver.problem.case
        self._stages = {
            name: abs((case.scope.values[name] - float(ramp.start)) / float(ramp.step))
            for name, ramp in case.continuation.items()
            if ramp.step is not None and case.scope.values[name] != float(ramp.start)
        }
        self._most = max(self._stages.values(), default=None)
        self.restart()

    def restart(self, position: float = 0.0, iterate: State | None = None) -> None:
        """Forget the stages so far. A checkpoint gives a position, and an iterate from just beyond it."""
        fixed = None if self._most is None else min(1.0, 1 / self._most)
        self.path = Path(stride=fixed or 0.25, position=position, fixed=fixed)
        self.is_under_way = False
        self._iterate = iterate
        self._solved: list[tuple[float, State]] = []
        self._good: tuple[Position, Smoothing] | None = None

    def rewind(self) -> bool:
        """Put the problem back in the last stage that converged, if there is one."""
        if self._good is not None:
            position, state = self._solved[-1]
            self.solver.resume(self._good[0])
            self.solver.problem.set_data(self.case.scope.with_values(self.values(position)))
            self.solver.problem.restore(state, self._good[1])
        return self._good is not None

    def values(self, position: float) -> dict[str, float]:
        """A parameter with a step moves by that step in each stage until it arrives.

        The others arrive at the end: geometrically if they keep their sign, else evenly.
        """
        values = {}
        for name, ramp in self.case.continuation.items():
            start, end = float(ramp.start), self.case.scope.values[name]
            share = (
                min(1.0, position * self._most / self._stages[name])
                if self._most and name in self._stages
                else position
            )
            geometric = name not in self._stages and start * end > 0
            value = start * (end / start) ** share if geometric else start + share * (end - start)
            values[name] = end if share > 1 - 1e-12 else value
        return values

    def solve(self, guess: State, prepare: Callable[[], None] = lambda: None) -> None:
        """`prepare` is called after each change of the parameters."""
        solved, guess, self.is_under_way = self._solved, self._iterate or guess, True

        def stage(position: float) -> int:
            values = self.values(position)
            where = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            self.solver.problem.set_data(self.case.scope.with_values(values))
            prepare()
            before = self.solver.effort.newton_iterations
            try:
                self.solver.solve(_predict(solved, position) if solved else guess, loose=position < 1)
            except NotConverged as failure:
                self.solver.listener.say(f"continuation {where}: {failure}")
                self.rewind()
                raise NotConverged(f"at {where} of the continuation, {failure}") from None
            solved[:] = [*solved[-1:], (position, self.solver.problem.state)]
            self._good = replace(self.solver.position), self.solver.problem.smoothing
            steps = self.solver.effort.newton_iterations - before
            self.solver.listener.say(f"continuation {where}: {steps} Newton step{'s' * (steps != 1)}")
            self.solver.listener.pulse()
            return steps

        stage(self.path.position)
        self.path.follow(stage)


def _predict(solved: list[tuple[float, State]], position: float) -> State:
    if len(solved) < 2:
        return solved[0][1]
    (a, older), (b, newer) = solved
    reach = min((position - b) / (b - a), 1.0)
    return State.combine([-reach, 1 + reach], [older, newer])
