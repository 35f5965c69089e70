"""Run every check on a steady result, or on a sample of an unsteady run's states."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

from implicitflow.diagnostics import (
    friction,
    inlets,
    interfaces,
    patches,
    resolution,
    scalar_conditions,
    scalar_resolution,
    stability,
    yielded,
)
from implicitflow.diagnostics.evidence import Check, Evidence
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.results.flow import Flow
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.timing import timed

_OF_THE_MESH = {
    **interfaces.CHECKS,
    "resolution": resolution.CHECK,
    "yield surface": yielded.CHECK,
    "scalar resolution": scalar_resolution.CHECK,
}
CHECKS: dict[str, Check] = {**inlets.CHECKS, **scalar_conditions.CHECKS, "friction": friction.CHECK, **_OF_THE_MESH}
"""Causes come before their symptoms."""
_STEPS_APART = 20
"""The checks cost about one Newton step, so even at one Newton step to a time step they add only a twentieth."""


class Audit:
    """Evidence is integrated over time, so the thin layers of a sudden start count only for as long as they last.

    `saved` is an earlier `record()`. `linear_system` gives a solver for the problem, if a check turns out to need one.
    """

    def __init__(self, problem: Problem, saved: dict[str, Any], linear_system: Callable[[], LinearSystem]) -> None:
        self.problem = problem
        self._linear_system = linear_system
        self._evidence = {name: Evidence(**saved.get("evidence", {}).get(name, {})) for name in CHECKS}
        self._time: float = saved.get("time", 0.0)

    def after_step(self, number: int, state: State) -> None:
        if number % _STEPS_APART == 0:
            self._evidence, self._time = self._with(state, state.time - self._time), state.time

    def warnings(self, final: State) -> list[str]:
        found = [*patches.warnings(self.problem), *self._judged(final, CHECKS)]
        with timed("stability"):
            if stability.may_be_unstable(self.problem, final):
                found += stability.warnings(self._linear_system(), final)
        return found

    def _judged(self, final: State, names: Iterable[str]) -> list[str]:
        evidence = self._with(final, final.time - self._time if self.problem.case.time else 1.0)
        with timed("checking the result"):
            judged = [name for name in names if evidence[name].totals]
            return [warning for name in judged for warning in CHECKS[name].judge(evidence[name], self.problem)]

    def finds_mesh_too_coarse(self, final: State) -> bool:
        return bool(self._judged(final, _OF_THE_MESH))

    def record(self) -> dict[str, Any]:
        return {"evidence": {name: asdict(evidence) for name, evidence in self._evidence.items()}, "time": self._time}

    def _with(self, state: State, duration: float) -> dict[str, Evidence]:
        if not duration:
            return self._evidence
        with timed("checking the result"):
            flow = Flow(self.problem, state)
            return {name: self._evidence[name].plus(check.measure(flow), duration) for name, check in CHECKS.items()}
