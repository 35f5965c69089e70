"""How much each cell adds to the error: in the flow as a whole, and in each monitor that looks at a part of it.

All come from the distance of the strain rate and the stress from their continuous averages.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from implicitflow.adaptivity import facets, scalar_indicators
from implicitflow.adaptivity.estimates import Sample
from implicitflow.adaptivity.monitor_errors import MonitorEstimate, estimator_for
from implicitflow.adaptivity.scalar_indicators import ScalarEstimate
from implicitflow.diagnostics import interfaces, patches, resolution
from implicitflow.diagnostics.evidence import by_cell, is_at_rest
from implicitflow.discretization.points import norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import total
from implicitflow.results.flow import Flow
from implicitflow.solvers.nonlinear.scales import mean_speed
from implicitflow.timing import timed

_ENERGY, _VELOCITY = "energy", "velocity"
_SMOOTH_ENERGY, _OF_DATA, _DISSIPATION = "energy away from corners", "of the data", "dissipation"
_RELATIVE_ENERGY = "energy over dissipation"
_STEPS_APART = 5
"""Yield surfaces move little in so many steps, and the indicators cost about one Newton step."""
_ENERGY_SHARE, _DATA_SHARE = 0.3, 0.5
"""Nine forces and flow rates in ten are off by more than the first share of the energy's relative error.
What cells miss of the data is known better, so it counts for more."""


class MeshEstimate(NamedTuple):
    """What one mesh tells of its own error."""

    of_flow: list[np.ndarray]
    """Indicators by cell."""
    of_monitors: dict[str, MonitorEstimate]
    energy: float
    """The squared error in the energy norm, less that of singular corners, which stays local."""
    of_data: float
    """The part that comes from data that jump inside cells, or from facets that miss a true circle."""
    dissipation: float
    of_conditions: patches.LeftOut
    of_places: dict[str, patches.LeftOut]
    """What the mesh leaves out of the boundaries that have conditions, and of each monitor's."""
    of_scalars: dict[str, list[ScalarEstimate]]
    """For each monitor, those of the scalars that it depends on."""

    def sample(self, name: str, value: np.ndarray, magnitude: float, fineness: float) -> Sample:
        size, local = (
            float(np.linalg.norm(np.nan_to_num(value))),
            self.of_monitors.get(name, MonitorEstimate(np.zeros(0))),
        )
        of_flow = (_ENERGY_SHARE * self.energy + _DATA_SHARE * self.of_data) / (self.dissipation or np.inf)
        energy, dissipation = self.energy, self.dissipation
        if scalars := self.of_scalars[name]:
            of_flow += _ENERGY_SHARE * sum(scalar.relative for scalar in scalars)
            energy = energy / (dissipation or np.inf) + sum(scalar.relative for scalar in scalars)
            dissipation = math.prod([dissipation or 1.0, *(scalar.whole or 1.0 for scalar in scalars)])
        least = max(min(of_flow, 1) * size, local.share * magnitude)
        bias = local.bias + (self.of_conditions.share + self.of_places[name].share) * size
        return Sample(fineness, energy, value, dissipation, least, local.rate, bias)

    def by_cell(self, names: list[str]) -> list[np.ndarray]:
        """The indicators by which to refine for some monitors."""
        local = [self.of_monitors[name].by_cell for name in names if name in self.of_monitors]
        scalars = {scalar.name: scalar for name in names or self.of_scalars for scalar in self.of_scalars[name]}
        return [
            *self.of_flow,
            *(indicator for scalar in scalars.values() for indicator in scalar.by_cell),
            *local,
            sum((self.of_places[name].by_cell for name in names), self.of_conditions.by_cell),
        ]


class Indicators:
    """Their integrals over time, by name. A checkpoint keeps `sums`, and `time` up to which they reach."""

    def __init__(self, problem: Problem, sums: Mapping[str, np.ndarray], time: float) -> None:
        self.problem = problem
        self.sums = dict(sums)
        self.time = time
        case = problem.case
        estimators = {name: estimator_for(case.monitors[name], problem) for name in case.goals if name in case.monitors}
        self._estimators = {name: estimator for name, estimator in estimators.items() if estimator is not None}

    def after_step(self, number: int, state: State) -> None:
        if number % _STEPS_APART == 0:
            flow = Flow(self.problem, state)
            present = self._whole_flow(flow)[0] | scalar_indicators.measured(flow)[0]
            self.sums, self.time = self._plus(present, state.time - self.time), state.time

    def final(self, flow: Flow) -> MeshEstimate:
        """The flow's error at any time spoils the end, but a monitor looks only at the final state."""
        present, errors = self._whole_flow(flow)
        of_scalars, scalar_errors = scalar_indicators.measured(flow)
        sums = self._plus(present | of_scalars, flow.state.time - self.time if self.problem.case.time else 1.0)
        with timed("error estimates"):
            local = {}
            for name, estimator in self._estimators.items():
                named = scalar_indicators.named_by(self.problem.case, name)
                if errors is not None or named:
                    still = np.zeros(flow.spaces.points.shape)
                    seen = errors or resolution.LocalErrors(still, still, still[:, 0] > 0)
                    local[name] = estimator(flow, seen._replace(of_scalars=sum(scalar_errors[one] for one in named)))
        if "stop_time" in self.problem.case.goals:
            # The dissipation slows the flow, so its relative error adds up to an error in time, however slow the flow.
            delay = sums[_RELATIVE_ENERGY]
            local["stop_time"] = MonitorEstimate(
                delay, _ENERGY_SHARE * total(self.problem.comm, delay.sum()) / (flow.state.time or 1)
            )
        totals = total(self.problem.comm, [sums[name].sum() for name in (_SMOOTH_ENERGY, _OF_DATA, _DISSIPATION)])
        energy, of_data, dissipation = map(float, totals)
        case = self.problem.case
        of_conditions = patches.left_out(self.problem, [case.boundaries, case.scalars])
        of_places = {name: patches.left_out(self.problem, case.monitors.get(name)) for name in case.goals}
        scalars = {name: scalar_indicators.of_goal(self.problem, name, sums) for name in case.goals}
        return MeshEstimate(
            [sums[_ENERGY], sums[_VELOCITY]], local, energy, of_data, dissipation, of_conditions, of_places, scalars
        )

    def _plus(self, present: Mapping[str, np.ndarray], duration: float) -> dict[str, np.ndarray]:
        return {name: self.sums.get(name, 0.0) + duration * values for name, values in present.items()}

    def _whole_flow(self, flow: Flow) -> tuple[dict[str, np.ndarray], resolution.LocalErrors | None]:
        points = flow.spaces.points
        with timed("error estimates"):
            # A film that a cell does not resolve may be all that would let the fluid move.
            of_data = np.abs(interfaces.missed_power(flow)) + facets.missed_power(flow)
            of_data += interfaces.missed_load(flow) * mean_speed(self.problem, flow.state)
            found = dict.fromkeys([_ENERGY, _SMOOTH_ENERGY, _OF_DATA], of_data)
            found[_DISSIPATION] = by_cell(points, norm(flow.point_stress) * norm(flow.fluid.rate))
            if is_at_rest(flow):
                return found | dict.fromkeys([_VELOCITY, _RELATIVE_ENERGY], 0 * of_data), None
            errors = resolution.local_errors(flow)
            energy = by_cell(points, errors.rate * errors.stress) + of_data
            smooth = energy * ~errors.is_beside_corner
            return found | {
                _ENERGY: energy,
                _SMOOTH_ENERGY: smooth,
                _RELATIVE_ENERGY: smooth / (total(self.problem.comm, found[_DISSIPATION].sum()) or np.inf),
                _VELOCITY: by_cell(points, errors.rate**2) * points.thickness**2,
            }, errors
