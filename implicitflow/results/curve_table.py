"""The flow curve over the shear rates that a run visited."""

import numpy as np
from mpi4py import MPI

from implicitflow.discretization.material import norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import largest, total
from implicitflow.rheology.flow_curve import FlowCurve


def widened_range(problem: Problem, so_far: list[float]) -> list[float]:
    """The least and the greatest shear rate, of the current state and of `so_far`."""
    rates = norm(problem.fluid.rate)
    return [min([-largest(problem.comm, -rates), *so_far]), max([largest(problem.comm, rates), *so_far])]


def curve_columns(problem: Problem, visited: list[float]) -> dict[str, np.ndarray]:
    """At the current time. Coefficients that vary in space give a band."""
    high = visited[1] or 1.0
    rate = np.geomspace(max(visited[0], 1e-5 * high) / 10, 10 * high, 141)
    curves = [FlowCurve(problem.fluid.relation, values).stress(rate) for values in problem.fluid.extreme_coefficients()]
    stress = np.nan_to_num(np.reshape(curves, (-1, len(rate))), nan=np.inf)
    least, greatest = (
        total(problem.comm, stress.min(axis=0, initial=np.inf), MPI.MIN),
        total(problem.comm, stress.max(axis=0, initial=0), MPI.MAX),
    )
    return {"shear_rate": rate} | {
        name: np.where(np.isinf(s), np.nan, s) for name, s in (("least_stress", least), ("greatest_stress", greatest))
    }
