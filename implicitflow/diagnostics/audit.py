"""Run every check on a steady result, or on a sample of an unsteady run's states."""

from dataclasses import asdict
from typing import Any

from implicitflow.diagnostics import inlets, interfaces, limit_load, resolution
from implicitflow.diagnostics.evidence import Check, Evidence
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.results.flow import Flow
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.timing import timed

CHECKS: dict[str, Check] = {**inlets.CHECKS, **interfaces.CHECKS, "resolution": resolution.CHECK}
"""Causes come before their symptoms."""
_STEPS_APART = 20
"""The checks cost about one Newton step, so even at one Newton step to a time step they add only a twentieth."""


class Audit:
    """Evidence is integrated over time, so the thin layers of a sudden start count only for as long as they last.

    `saved` is an earlier `record()`.
    """

    def __init__(self, problem: Problem, saved: dict[str, Any]) -> None:
        self.problem = problem
        self._evidence = {name: Evidence(**saved.get("evidence", {}).get(name, {})) for name in CHECKS}
        self._time: float = saved.get("time", 0.0)

    def after_step(self, number: int, state: State) -> None:
        if number % _STEPS_APART == 0:
            self._evidence, self._time = self._with(state, state.time - self._time), state.time

    def warnings(self, final: State, linear: LinearSystem) -> list[str]:
        evidence = self._with(final, final.time - self._time if self.problem.case.time else 1.0)
        with timed("checking the result"):
            found = [
                warning
                for name, check in CHECKS.items()
                if evidence[name].totals
                for warning in check.judge(evidence[name], self.problem)
            ]
            return [*found, *limit_load.warnings(Flow(self.problem, final), linear)]

    def record(self) -> dict[str, Any]:
        return {"evidence": {name: asdict(evidence) for name, evidence in self._evidence.items()}, "time": self._time}

    def _with(self, state: State, duration: float) -> dict[str, Evidence]:
        if not duration:
            return self._evidence
        with timed("checking the result"):
            flow = Flow(self.problem, state)
            return {name: self._evidence[name].plus(check.measure(flow), duration) for name, check in CHECKS.items()}
