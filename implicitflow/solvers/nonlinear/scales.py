"""The flow's own typical shear rate and stress, which make the solver independent of units."""

import math

import numpy as np

from implicitflow.discretization.data import Values
from implicitflow.discretization.points import dot
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import Scales, State
from implicitflow.parallel import anywhere, total
from implicitflow.rheology.flow_curve import FlowCurve, Regularization

CREEP = 100.0
"""A fluid at rest shears at under this many times the regularisation, unless it is within 0.005% of its limit load."""
_SLOWEST_MODE = 50.0
"""Viscosity damps a duct's slowest mode at about this times diffusivity/length^2: 39 in a slit, 23 in a pipe."""
_NEGLIGIBLE = 1e-6
"""A velocity under this share of the tolerance, relative to the flow's peak, counts as rest."""
_ROUNDING = 1e-14
"""The relative error of a computed pressure: some tens of units in the last place."""


def measured(problem: Problem, state: State) -> Scales:
    """Root mean squares of a flow. A rigid motion counts by its speed."""
    fluid, spaces = problem.evaluate(state).fluid, problem.spaces
    squares = [spaces.points.integral(dot(field, field)) for field in (fluid.rate, fluid.stress)]
    rate, stress = np.sqrt(total(problem.comm, squares) / spaces.volume).tolist()
    return Scales(max(rate, mean_speed(problem, state) / spaces.length), stress)


def of_rate(problem: Problem, values: Values, rate: float) -> Scales:
    """A rate with its stress; the rate counts from the end of any range without stress."""
    curve = _sharp_curve(problem, values)
    return Scales(rate, typical(problem, curve.stress(rate + curve.activation_rate)))


def of_stress(problem: Problem, values: Values, stress: float) -> Scales:
    """A stress with its rate; the stress counts from any yield stress."""
    curve = _sharp_curve(problem, values)
    whole = stress + curve.yield_stress
    with np.errstate(all="ignore"):
        rate = typical(problem, whole / curve.at_stress(whole, Regularization()).viscosity)
    if not rate and anywhere(problem.comm, whole >= curve.greatest_stress):
        # No rate gives that stress, so the law has no scale of time. The fluid's inertia still has one.
        density = problem.mass.mean_density(values) if problem.case.fluid.has_inertia else 1.0
        return of_rate(problem, values, math.sqrt(stress / density) / problem.spaces.length)
    return Scales(rate, typical(problem, whole))


def driving(problem: Problem, state: State) -> tuple[float, float]:
    """The shear rate that the prescribed velocities suggest, and the wall stress that would balance the loads."""
    spaces, prescribed = problem.spaces, problem.dirichlet.at(state.values)
    along_duct = abs(problem.duct.flow_rate(state.values)) / spaces.volume
    through_sections = np.abs(problem.continuity.flow_rates(state.values)) / problem.continuity.section_areas
    speed = max([prescribed.speed, along_duct, *through_sections])
    force = total(problem.comm, np.abs(problem.loads.total(state)).sum())
    wall_area = 4 * spaces.volume / spaces.length  # The length is the hydraulic diameter, twice the gap of a slit.
    return 2 * speed / spaces.length, force / wall_area


def buoyant_rate(problem: Problem, state: State) -> float:
    """About the fastest that the scalars' buoyancy could overturn the fluid, against its viscosity or its inertia."""
    if (buoyancy := problem.loads.buoyancy) is None:
        return 0.0
    at, points, spaces = problem.evaluate(state), buoyancy.points, problem.spaces
    stratification = 0.0
    for name, slope in buoyancy.slopes(at.values).items():
        gradient = points.gradient(problem.scalars.space, at.values[name].ghosted)[0]
        stratification += math.sqrt(total(problem.comm, points.integral(dot(slope, slope) * dot(gradient, gradient))))
    stratification /= math.sqrt(spaces.volume)
    viscous = stratification * spaces.length**2 / (_SLOWEST_MODE * (typical(problem, at.fluid.viscosity) or math.inf))
    return min(viscous, math.sqrt(stratification / problem.mass.mean_density(state.values)))


def conduction_rate(problem: Problem, state: State) -> float:
    """About that at which conduction damps the longest wave of the scalar that it damps fastest."""
    if problem.transport is None:
        return 0.0
    current = problem.transport.at(problem.evaluate(state))
    diffusivities = [typical(problem, current.diffusivity(name)) for name in problem.scalars.names]
    return _SLOWEST_MODE * max(diffusivities) / problem.spaces.length**2


def reaction_rate(problem: Problem, state: State) -> float:
    """The typical rate at which a scalar's source changes it, of the scalar for which that is fastest."""
    if problem.transport is None:
        return 0.0
    current = problem.transport.at(problem.evaluate(state))
    return max(typical(problem, current.reaction_rate(name)) for name in problem.scalars.names)


def is_creeping(problem: Problem, state: State) -> bool:
    """Whether the fluid does no more than creep at the rate of the solver's own regularisation."""
    return mean_speed(problem, state) <= CREEP * state.regularization.rate * problem.spaces.length


def mean_speed(problem: Problem, state: State) -> float:
    return problem.mass.norm(state.fields["velocity"]) / math.sqrt(problem.spaces.volume)


def velocity_norm(problem: Problem, rate: float) -> float:
    """The norm of a velocity that shears at this rate across the domain."""
    return rate * problem.spaces.length * math.sqrt(problem.spaces.volume)


def reynolds(problem: Problem, state: State) -> float:
    """Convection against the viscous and the unsteady term, by the hydraulic diameter."""
    reference, length = state.homotopy.reference, problem.spaces.length
    if not reference:
        return 0.0
    diffusivity = reference.stress / reference.rate / problem.mass.mean_density(state.values)
    # A time step damps every mode at its weight, as this much more diffusivity would damp the slowest.
    unsteady = state.time_weight * length**2 / _SLOWEST_MODE
    return mean_speed(problem, state) * length / (diffusivity + unsteady)


def noise(problem: Problem, state: State, tolerance: float) -> float:
    """The norm of a velocity that is negligible, or that the pressure's rounding errors drive."""
    reference = state.homotopy.reference
    if not reference:
        return 0.0
    multipliers = problem.continuity.multipliers(state)
    squares, count = total(problem.comm, [multipliers @ multipliers, len(multipliers)])
    rounding = _ROUNDING * math.sqrt(squares / max(count, 1))
    viscosity = typical(problem, problem.evaluate(state).fluid.viscosity) or reference.stress / reference.rate
    return velocity_norm(problem, max(_NEGLIGIBLE * tolerance * reference.rate, rounding / viscosity))


def typical(problem: Problem, values: np.ndarray) -> float:
    """The geometric mean over the mesh, where the values are defined."""
    with np.errstate(all="ignore"):
        logs = np.log(values)
    points, defined = problem.spaces.points, np.isfinite(logs)
    sum_of_logs, volume = total(problem.comm, [points.integral(np.where(defined, logs, 0)), points.integral(defined)])
    return float(np.exp(sum_of_logs / volume)) if volume else 0.0


def _sharp_curve(problem: Problem, values: Values) -> FlowCurve:
    """The flow curve without any regularisation that the case gives it."""
    return FlowCurve(problem.case.fluid.sharp_equation, problem.fluid.coefficients.curve(values).values)
