"""The solvers of one run, and how far they have come, in a form that a checkpoint can keep."""

from dataclasses import replace
from typing import Any

from implicitflow.discretization.state import State
from implicitflow.solvers.nonlinear.continuation import Continuation
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import NotConverged
from implicitflow.solvers.time.stepper import Stepper


class SolveController:
    """A steady solve or a march in time.

    A time step is saved only when accepted. A steady solve and a continuation may be long, so of those
    the latest iterate is saved.
    """

    def __init__(self, solver: NonlinearSolver) -> None:
        self.solver = solver
        self.problem = solver.problem
        self.continuation = Continuation(solver)
        self.stepper = Stepper(solver, self.continuation) if self.problem.case.time else None
        self.iterate: State | None = None
        """The latest: from a checkpoint, from the listener's poll, or the answer of a steady solve."""

    def start_from(self, guess: State) -> None:
        """Let a steady solve start from a state that is near its answer, and so needs no continuation."""
        self.iterate = guess
        self.continuation.restart(1.0, guess)

    def solve_steady(self) -> State:
        solve = self.continuation.solve if self.problem.case.continuation else self.solver.solve
        if self.iterate is not None:
            try:
                self.iterate = solve(self.iterate)
                return self.iterate
            except NotConverged as failure:
                # A saved iterate may be from an attempt that was about to be given up.
                self.solver.listener.say(f"From the earlier state, {failure}; starting the solve again from rest.")
                self.continuation.restart()
        self.iterate = solve(self.problem.rest(self.problem.data.initial))
        return self.iterate

    def rewind(self) -> State | None:
        """After a failure, go back to the last time step or stage that was accepted, if there is one."""
        if self.stepper is None:
            self.iterate = self.continuation.last_stage
            return self.iterate
        self.continuation.restart()
        return self.stepper.states[-1] if self.stepper.states else None

    def save(self) -> tuple[list[State], dict[str, Any]]:
        """The accepted time steps and then any iterate, with a record of the rest."""
        states = self.stepper.saved_states() if self.stepper else []
        has_iterate = self.stepper is None or self.continuation.is_under_way
        if has_iterate:
            assert self.iterate is not None
            states.append(self.iterate)
        clock = self.stepper.record() if self.stepper else None
        return states, {"has_iterate": has_iterate, "continuation": self.continuation.path.position, "clock": clock}

    def load(self, states: list[State], record: dict[str, Any]) -> None:
        # Parameters that the equations do not use may have been changed, added or removed.
        states = [replace(state, values={**self.problem.data.initial, "t": state.time}) for state in states]
        if record["has_iterate"]:
            self.iterate = states.pop()
            self.continuation.restart(record["continuation"], self.iterate)
        if self.stepper:
            self.stepper.resume(record["clock"], states)
