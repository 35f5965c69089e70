"""The flow's own typical shear rate and stress, which make the solver independent of units."""

from dataclasses import dataclass

import numpy as np

from implicitflow.discretization.material import dot
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total
from implicitflow.rheology.flow_curve import FlowCurve, Smoothing


@dataclass(frozen=True)
class Scales:
    rate: float = 0.0
    stress: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.rate > 0 and self.stress > 0)

    def smoothing(self, level: float) -> Smoothing:
        return Smoothing(level * self.rate, level * self.stress)

    def at_least(self, other: "Scales", share: float = 1.0) -> "Scales":
        return Scales(max(self.rate, share * other.rate), max(self.stress, share * other.stress))


def measured(problem: Problem) -> Scales:
    """Root mean squares of the current flow. A rigid motion counts by its speed, a state of rest by its pressure."""
    fluid, spaces = problem.fluid, problem.spaces
    squares = [fluid.integral(dot(field, field)) for field in (fluid.rate, fluid.stress)]
    rate, stress, speed = np.sqrt(
        total(problem.comm, [*squares, problem.mass.squares(problem.velocity())[0]]) / spaces.volume
    )
    return Scales(max(rate, speed / spaces.length), stress)


def of_rate(problem: Problem, rate: float) -> Scales:
    """A rate with its stress; the rate counts from the end of any range without stress."""
    curve = _sharp_curve(problem)
    return Scales(rate, typical(problem, curve.stress(rate + curve.activation_rate)))


def of_stress(problem: Problem, stress: float) -> Scales:
    """A stress with its rate; the stress counts from any yield stress."""
    curve = _sharp_curve(problem)
    whole = stress + curve.yield_stress
    return Scales(typical(problem, whole / curve.at_stress(whole, Smoothing()).viscosity), typical(problem, whole))


def driving(problem: Problem) -> tuple[float, float]:
    """The shear rate that the prescribed velocities suggest, and the stress that the loads do."""
    spaces, constraints = problem.spaces, problem.constraints
    speed = max([constraints.speed, *np.abs(constraints.flow_rates) / problem.continuity.opening_areas])
    load = np.reshape(np.abs(problem.body_load + problem.surface_load), -1)
    return 2 * speed / spaces.length, total(problem.comm, load.sum()) * spaces.length / (4 * spaces.volume)


def _sharp_curve(problem: Problem) -> FlowCurve:
    return FlowCurve(problem.case.fluid.sharp_equation, problem.fluid.curve.values)


def typical(problem: Problem, values: np.ndarray) -> float:
    """The geometric mean over the mesh, where the values are defined."""
    with np.errstate(all="ignore"):
        logs = np.log(values)
    defined = np.isfinite(logs)
    fluid = problem.fluid
    sum_of_logs, volume = total(problem.comm, [fluid.integral(np.where(defined, logs, 0)), fluid.integral(defined)])
    return float(np.exp(sum_of_logs / volume)) if volume else 0.0
