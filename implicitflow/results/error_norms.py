"""Errors against a manufactured solution, in the norms of Farrell, Gazca-Orozco and Süli."""

import math

import numpy as np

from implicitflow.discretization.points import norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import largest, total
from implicitflow.results.flow import Flow


def error_norms(problem: Problem, state: State) -> dict[str, float]:
    """Pressures are compared up to their means, in each part of the mesh that has a level of its own."""
    assert problem.exact is not None and problem.case.exact is not None
    spaces, points, exact = problem.spaces, problem.exact.points, problem.exact.fields(state.values)
    r, epsilon = float(problem.case.exact.norms.r), float(problem.case.exact.norms.epsilon)
    flow, directions, dim = Flow(problem, state), spaces.kinematics.directions, spaces.domain.dim
    sample = flow.at(points)

    def lebesgue(size: np.ndarray, power: float) -> float:
        peak = largest(problem.comm, size) or 1.0  # For r near 1 the power is too high to take as it is.
        return peak * total(problem.comm, ((size / peak) ** power * points.weights).sum()) ** (1 / power)

    def natural(strain: np.ndarray) -> np.ndarray:
        D = strain / math.sqrt(2)
        return (epsilon + np.maximum(norm(D), 1e-150)) ** ((r - 2) / 2) * D

    strain = spaces.components(sample.gradient)
    velocity = norm(sample.u[directions] - exact.velocity)
    gradient = np.sqrt(((sample.gradient[directions, :dim] - exact.gradient[directions, :dim]) ** 2).sum(axis=(0, 1)))
    pressure = sample.p - exact.pressure
    parts = problem.continuity.levels.parts
    sums, volumes = (parts.sums(parts.of_cell, (value * points.weights).sum(axis=1)) for value in (pressure, 1.0))
    pressure = pressure - (sums / volumes)[parts.of_cell, None]
    of_scalars: dict[str, float] = {}
    for name, program in problem.exact.scalars.items():
        value, _, *slopes = program(points.variables(state.values, program.names))
        space, ghosted = problem.scalars.space, flow.evaluation.values[name].ghosted
        distance = np.abs(points.values(space, ghosted)[0] - value)
        squares = sum(
            (found - slope) ** 2 for found, slope in zip(points.gradient(space, ghosted)[0], slopes, strict=True)
        )
        of_scalars |= {f"{name}_l2": lebesgue(distance, 2), f"{name}_h1": lebesgue(np.sqrt(distance**2 + squares), 2)}
    flows = {
        "natural": lebesgue(norm(natural(strain) - natural(exact.strain)), 2),
        "velocity_w1r": (lebesgue(velocity, r) ** r + lebesgue(gradient, r) ** r) ** (1 / r),
        "velocity_l2": lebesgue(velocity, 2),
        "pressure": lebesgue(np.abs(pressure), r / (r - 1)),
        "stress": lebesgue(math.sqrt(2) * norm(flow.stress(points) - exact.stress), r / (r - 1)),
    }
    return flows | of_scalars


def accumulate(so_far: dict[str, float], now: dict[str, float], step: float, r: float) -> dict[str, float]:
    """Extend space-time norms by one step: the largest of each `_l2`, and each other with its own exponent."""
    powers = {"natural": 2, "velocity_w1r": r, "pressure": r / (r - 1), "stress": r / (r - 1)}
    powers |= {name: 2 for name in now if name.endswith("_h1")}

    def extended(before: float, error: float, power: float) -> float:
        peak = max(before, error) or 1.0
        return peak * ((before / peak) ** power + step * (error / peak) ** power) ** (1 / power)

    return {
        name: extended(so_far.get(name, 0), error, powers[name]) if name in powers else max(so_far.get(name, 0), error)
        for name, error in now.items()
    }
