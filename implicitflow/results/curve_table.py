"""The flow curve over the shear rates that a run visited."""

import numpy as np
from mpi4py import MPI

from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import largest, total


def widened_range(problem: Problem, state: State, so_far: list[float], points: Points | None = None) -> list[float]:
    """The least and the greatest shear rate, of `so_far` and of a state: at `points`, or where its law is evaluated."""
    evaluation = problem.evaluate(state)
    rates = norm(problem.spaces.strain(points, evaluation.ghosted["velocity"]) if points else evaluation.fluid.rate)
    return [min([-largest(problem.comm, -rates), *so_far]), max([largest(problem.comm, rates), *so_far])]


def curve_columns(problem: Problem, state: State, visited: list[float]) -> dict[str, np.ndarray]:
    """At the state's time. Coefficients that vary in space give a band."""
    high = visited[1] or 1.0
    rate = np.geomspace(max(visited[0], 1e-5 * high) / 10, 10 * high, 141)
    curves = [curve.stress(rate) for curve in problem.fluid.coefficients.extreme_curves(problem.inputs.of(state))]
    stress = np.nan_to_num(np.reshape(curves, (-1, len(rate))), nan=np.inf)
    least, greatest = (
        total(problem.comm, stress.min(axis=0, initial=np.inf), MPI.MIN),
        total(problem.comm, stress.max(axis=0, initial=0), MPI.MAX),
    )
    return {"shear_rate": rate} | {
        name: np.where(np.isinf(s), np.nan, s) for name, s in (("least_stress", least), ("greatest_stress", greatest))
    }
