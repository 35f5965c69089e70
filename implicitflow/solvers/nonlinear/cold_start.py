"""The first flow from rest, and with it the scales of the problem."""

import math
from dataclasses import replace

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import HomotopyState, Scales, State
from implicitflow.rheology.flow_curve import UNSCALED
from implicitflow.solvers.nonlinear import scales
from implicitflow.solvers.nonlinear.convergence import Newton
from implicitflow.solvers.nonlinear.newton import mismatch
from implicitflow.solvers.progress import NotConverged

_MOST_SOLVES = 8
"""One is enough unless the load misleads, as if the pressure bears most of it. There, further solves save steps."""
_NEAR_ENOUGH = 3.0
"""The stages that follow make up for scales that are wrong by this factor. Half or twice it does as well."""
_RIGID = 1e-9
"""A stress under this share of that of the speed is rounding error."""
_BALANCED = 1e-12
"""If the flow resists by less than this share of the load, the pressure alone bears it, and the fluid is at rest."""
_LINEAR_TOLERANCE = 1e-6
"""For a Newtonian fluid the first solve is then nearly the answer."""
_FITS_THE_LAW = 1e-9
"""A linear solve that leaves less of a stress mismatch than this has met a linear law, and needs no better scales."""
_LIKE_VISCOSITIES = 0.01
"""Two viscosities that differ by less than this share cannot show what drives the flow."""
_STRESS_DRIVEN = 0.9
"""-d log(rate) / d log(viscosity) is 1 if forces alone drive a flow, and 0 if velocities do."""


def cold_start(newton: Newton, posed: State) -> State:
    """Solve linear, creeping problems until the scales that set their viscosity agree with the flow that results.

    Where velocities drive the flow its rate is known after one solve; where forces do, its stress. Two
    solves with different viscosities tell which is the case. The result has no scales if the fluid stays at rest.
    """
    problem = newton.problem
    inputs = {problem.inputs.field_name(name) for name in problem.inputs.spaces}
    rest = posed.with_fields(
        {name: field for name, field in problem.rest(posed.values).fields.items() if name not in inputs}
    )
    rest = replace(rest, regularization=UNSCALED, homotopy=HomotopyState(), inertia=1.0)
    values, (rate, stress) = problem.inputs.of(rest), scales.driving(problem, rest)
    if not rate and not stress:
        return rest
    guess = scales.of_rate(problem, values, rate) if rate else scales.of_stress(problem, values, stress)
    if not guess:
        fault = problem.law_fault(problem.evaluate(rest))
        raise NotConverged(fault or "the law has no point at the shear rate or the stress that drives the flow")

    is_stress_driven, previous = not rate, None
    for _ in range(_MOST_SOLVES):
        # At rest, a law that is regularised at the scale of the flow is linear.
        linearized = replace(rest, regularization=guess.regularization(1), inertia=0.0)
        state, _ = newton.step(linearized, _LINEAR_TOLERANCE, search=False)
        flow = scales.measured(problem, state)
        # A rigid motion has no stress of its own, so it counts by the stress that its speed would make.
        stress_of_speed = flow.rate * guess.stress / guess.rate
        if flow.stress < _RIGID * stress_of_speed:
            flow = Scales(flow.rate, stress_of_speed)
        if not flow or (not rate and _resistance(problem, state, flow) < _BALANCED * stress):
            return rest.with_fields({name: state.fields[name] for name in problem.continuity.fields})
        if previous is not None:
            is_stress_driven = _is_stress_driven(previous, flow, otherwise=is_stress_driven)
        if is_stress_driven:
            better = scales.of_stress(problem, values, flow.stress) or guess
        else:
            better = scales.of_rate(problem, values, flow.rate) or guess
        state = replace(state, regularization=better.regularization(1), homotopy=HomotopyState(better))
        agrees = 1 / _NEAR_ENOUGH < better.rate / guess.rate < _NEAR_ENOUGH
        if not stress or agrees or mismatch(problem, problem.evaluate(state)) < _FITS_THE_LAW:
            break
        guess, previous = better, flow
    return state if problem.case.convection else replace(state, inertia=1.0)


def _resistance(problem: Problem, state: State, flow: Scales) -> float:
    """The stress with which a flow resists its load, by its viscosity and by its acceleration."""
    acceleration = state.time_weight * scales.mean_speed(problem, state)
    return flow.stress + problem.mass.mean_density(state.values) * acceleration * problem.spaces.length


def _is_stress_driven(first: Scales, second: Scales, *, otherwise: bool) -> bool:
    """Whether the rate fell in proportion as the viscosity rose, or `otherwise` if the two cannot tell."""
    viscosity_change = math.log((second.stress / second.rate) / (first.stress / first.rate))
    if abs(viscosity_change) <= _LIKE_VISCOSITIES:
        return otherwise
    return math.log(first.rate / second.rate) / viscosity_change > _STRESS_DRIVEN
