"""Loads that no steady flow can carry, since the law's stress is bounded.

By the upper bound theorem of plasticity, there is no creeping flow if the loads do more work on some admissible motion
than the greatest stress can dissipate in it. Newton's corrections are such motions, and soon find one.
"""

import math

import numpy as np

from implicitflow.discretization.points import norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import anywhere, total
from implicitflow.solvers.progress import SolverBreakdown

_MARGIN = 1e-6
"""The work must pass the dissipation by more than the linear solve's error."""


class Collapse(SolverBreakdown):
    """No other strategy would do better, so this ends the solve."""


def may_collapse(problem: Problem, state: State) -> bool:
    """In time, the excess of the load simply accelerates the fluid."""
    if problem.case.time or problem.case.penalty:
        return False
    return not anywhere(problem.comm, np.isinf(problem.fluid.coefficients.curve(state.values).greatest_stress))


def limit_factor(problem: Problem, before: State, after: State) -> float:
    """At most this multiple of the load can be carried. Both states must meet the constraints."""
    change = problem.primal(after) - problem.primal(before)
    motion = problem.ghosted(problem.split(change))["velocity"]
    rates = [problem.spaces.strain(problem.spaces.points, motion), *(wall.slip(motion) for wall in problem.walls)]
    dissipation = 0.0
    for material, rate in zip(problem.materials, map(norm, rates), strict=True):
        greatest = material.coefficients.curve(after.values).greatest_stress
        dissipation += material.points.integral(np.where(rate > 0, greatest, 0) * rate)
    work = np.sum(problem.loads.total(after) * change[problem.slices["velocity"]])
    dissipation, work = total(problem.comm, [dissipation, work])
    return dissipation / work if work > (1 + _MARGIN) * dissipation else math.inf


def collapse(factor: float, *, convects: bool) -> Collapse:
    outcome = (
        "only inertia could hold it back, and no such steady flow was found" if convects else "no steady flow exists"
    )
    return Collapse(
        f"the load is over the limit of this fluid, whose stress is bounded. It can carry at most {factor:.3g} of the "
        f"load, so {outcome}. Lower the load, prescribe a velocity or a flow rate in its place, give the law a "
        "viscosity, or add a `time` section to see the fluid accelerate"
    )
