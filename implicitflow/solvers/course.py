"""The solvers of one run, and how far they have come, in a form that a checkpoint can keep."""

from dataclasses import asdict
from typing import Any

from implicitflow.discretization.problem import State
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers.continuation import Continuation
from implicitflow.solvers.effort import NotConverged
from implicitflow.solvers.nonlinear import NonlinearSolver, Position
from implicitflow.solvers.scales import Scales
from implicitflow.solvers.time.stepper import Stepper


class Course:
    """A steady solve or a march in time.

    A time step is saved only when accepted. A steady solve and a continuation may be long, so of those
    the current iterate is saved.
    """

    def __init__(self, solver: NonlinearSolver) -> None:
        self.solver = solver
        self.problem = solver.problem
        self.continuation = Continuation(solver)
        self.stepper = Stepper(solver, self.continuation) if self.problem.case.time else None
        self._is_resumed = False
        self.settle()

    def settle(self) -> None:
        """Note that the problem is in an accepted state."""
        self._settled = self._standing()

    def solve_steady(self) -> None:
        try:
            (self.continuation if self.problem.case.continuation else self.solver).solve(self.problem.state)
        except NotConverged as failure:
            if not self._is_resumed:
                raise
            # The saved iterate may be from a trial that was about to be undone.
            self.solver.listener.say(f"From the checkpoint, {failure}; starting the solve again.")
            self._is_resumed = False
            self.solver.resume(Position())
            self.continuation.restart()
            self.solve_steady()

    def rewind(self) -> bool:
        """Put the problem back in the last state that was accepted, if there is one."""
        if self.stepper is None:
            return self.continuation.rewind()
        if self.stepper.states:
            self.continuation.restart()
            self._stand(self._settled)
            self.stepper.rewind(Smoothing(*self._settled["smoothing"]))
        return bool(self.stepper.states)

    def save(self) -> tuple[list[State], dict[str, Any]]:
        accepted = self.stepper.states if self.stepper else []
        is_midway = self.stepper is None or self.continuation.is_under_way
        return [*accepted, *[self.problem.state] * is_midway], {
            "accepted": self._settled,
            "iterate": self._standing() if is_midway else None,
            "continuation": self.continuation.path.position,
            "clock": self.stepper.record() if self.stepper else None,
        }

    def load(self, states: list[State], record: dict[str, Any]) -> None:
        self._is_resumed, self._settled = True, record["accepted"]
        if self.stepper:
            self.stepper.resume(record["clock"], states[:-1] if record["iterate"] else states)
            self.rewind()
        if record["iterate"]:
            self._stand(record["iterate"])
            self.problem.restore(states[-1], Smoothing(*record["iterate"]["smoothing"]))
            self.continuation.restart(record["continuation"], states[-1])

    def _standing(self) -> dict[str, Any]:
        return {"position": asdict(self.solver.position), "smoothing": self.problem.smoothing}

    def _stand(self, standing: dict[str, Any]) -> None:
        position = standing["position"]
        self.solver.resume(Position(**position | {"reference": Scales(**position["reference"])}))
