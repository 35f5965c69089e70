"""How much each cell adds to the error: in the flow as a whole, and in each monitor that looks at a part of it.

All come from the distance of the strain rate and the stress from their continuous averages.
"""

from collections.abc import Mapping

import numpy as np

from implicitflow.adaptivity.focus import Focus, focus_of
from implicitflow.diagnostics import interfaces, resolution
from implicitflow.diagnostics.evidence import by_cell, is_at_rest
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.results.flow import Flow
from implicitflow.timing import timed

ENERGY, VELOCITY, SMOOTH_ENERGY = "energy", "velocity", "energy away from corners"
_STEPS_APART = 5
"""Yield surfaces move little in so many steps, and the indicators cost about one Newton step."""


def of_monitor(name: str) -> str:
    return f"of {name}"


class Indicators:
    """Their integrals over time, by name. A checkpoint keeps `sums`, and `time` up to which they reach."""

    def __init__(self, problem: Problem, sums: Mapping[str, np.ndarray], time: float) -> None:
        self.problem = problem
        self.sums = dict(sums)
        self.time = time
        case = problem.case
        foci = {name: focus_of(case.monitors[name], problem) for name in case.goals if name in case.monitors}
        self._foci: dict[str, Focus] = {of_monitor(name): focus for name, focus in foci.items() if focus is not None}

    def after_step(self, number: int, state: State) -> None:
        if number % _STEPS_APART == 0:
            present = self._whole_flow(Flow(self.problem, state))[0]
            self.sums, self.time = self._plus(present, state.time - self.time), state.time

    def final(self, flow: Flow) -> dict[str, np.ndarray]:
        """The flow's error at any time spoils the end, but a monitor looks only at the final state."""
        present, errors = self._whole_flow(flow)
        found = self._plus(present, flow.state.time - self.time if self.problem.case.time else 1.0)
        if errors is not None:
            with timed("error estimates"):
                found |= {name: focus(flow, errors) for name, focus in self._foci.items()}
        return found

    def _plus(self, present: Mapping[str, np.ndarray], duration: float) -> dict[str, np.ndarray]:
        return {name: self.sums.get(name, 0.0) + duration * values for name, values in present.items()}

    def _whole_flow(self, flow: Flow) -> tuple[dict[str, np.ndarray], resolution.LocalErrors | None]:
        points = flow.spaces.points
        with timed("error estimates"):
            # A film that a cell does not resolve may be all that would let the fluid move.
            in_cut_cells = np.abs(interfaces.missed_power(flow))
            if is_at_rest(flow):
                return {ENERGY: in_cut_cells, SMOOTH_ENERGY: in_cut_cells, VELOCITY: 0 * in_cut_cells}, None
            errors = resolution.local_errors(flow)
            energy = by_cell(points, errors.rate * errors.stress) + in_cut_cells
            return {
                ENERGY: energy,
                SMOOTH_ENERGY: energy * ~errors.is_beside_corner,
                VELOCITY: by_cell(points, errors.rate**2) * points.thickness**2,
            }, errors
