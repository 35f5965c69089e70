"""The first flow from rest, and with it the scales of the problem."""

import math
from dataclasses import replace

from implicitflow.discretization.problem import State
from implicitflow.rheology.flow_curve import UNSCALED
from implicitflow.solvers import scales
from implicitflow.solvers.convergence import Convergence
from implicitflow.solvers.effort import NotConverged
from implicitflow.solvers.scales import Scales


def cold_start(convergence: Convergence) -> Scales:
    """Solve linear problems until the scales that set their viscosity agree with the flow that results.

    Where velocities drive the flow its rate is known after one solve; where forces do, its stress. Two
    solves with different viscosities tell which is the case. The scales are empty if the fluid stays at rest.
    """
    problem = convergence.problem
    rate, stress = scales.driving(problem)
    rest = State(
        0 * problem.primal, 0 * problem.multipliers, tuple(0 * material.kept for material in problem.materials)
    )
    if not rate and not stress:
        problem.restore(rest, UNSCALED)
        return Scales()
    found = scales.of_rate(problem, rate) if rate else scales.of_stress(problem, stress)
    if not found:
        raise NotConverged("the law has no point at the shear rate or the stress that drives the flow")
    stress_driven, previous = not rate, None
    for _ in range(8):
        problem.restore(rest, found.smoothing(1))
        convergence.step(1e-6, search=False)
        flow, used = scales.measured(problem), found
        if not flow or (not rate and flow.stress < 1e-12 * stress):  # The pressure alone bears the load.
            problem.restore(replace(rest, multipliers=problem.multipliers), UNSCALED)
            return Scales()
        if previous and abs(shift := math.log(flow.stress / flow.rate * previous.rate / previous.stress)) > 0.01:
            stress_driven = math.log(previous.rate / flow.rate) / shift > 0.9
        found = (
            scales.of_stress(problem, flow.stress) if stress_driven else scales.of_rate(problem, flow.rate)
        ) or used
        problem.smooth(found.smoothing(1))
        if not stress or 1 / 3 < found.rate / used.rate < 3 or convergence.newton.mismatch() < 1e-9:
            break
        previous = flow
    return found
