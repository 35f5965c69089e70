"""How large each monitor would be if nothing cancelled in it. A monitor that is zero is judged against this."""

import numpy as np

from implicitflow.case import monitors as kinds
from implicitflow.case.boundaries import Places
from implicitflow.diagnostics.evidence import is_at_rest
from implicitflow.diagnostics.scalar_resolution import scalar_errors
from implicitflow.discretization.points import FacetPoints, Points, norm
from implicitflow.parallel import total
from implicitflow.results.flow import Flow
from implicitflow.results.monitors import Observable
from implicitflow.solvers.nonlinear import scales


def magnitudes(flow: Flow) -> dict[str, float]:
    """For each of the case's goals."""
    case, typical = flow.problem.case, _typical_values(flow)
    found = {name: _magnitude(case.monitors[name], flow, typical) for name in case.goals if name in case.monitors}
    return dict.fromkeys(case.goals, flow.state.time) | found


def _typical_values(flow: Flow) -> dict[str, float]:
    problem, spaces, state = flow.problem, flow.spaces, flow.state
    now, reference = scales.measured(problem, state), state.homotopy.reference
    speed = scales.mean_speed(problem, state)
    if problem.case.time or is_at_rest(flow):
        # The reference holds an unsteady flow's peak, and the flow that a load would drive if it were not held.
        now = now.at_least(reference)
        speed = max(speed, now.rate * spaces.length / 10)
    pressure = spaces.points.values(spaces.pressure, flow.pressure)[0]
    pressure = pressure - total(problem.comm, spaces.points.integral(pressure)) / spaces.volume
    spread = np.sqrt(total(problem.comm, spaces.points.integral(pressure**2)) / spaces.volume)
    return {
        **dict.fromkeys(["u", "ux", "uy", "uz"], speed),
        **dict.fromkeys(["D", "shear_rate", "div_u"], now.rate),
        **dict.fromkeys(["S", "shear_stress", "wall_shear_stress"], now.stress),
        "p": now.stress + spread,
        "stream_function": speed * spaces.volume / np.ptp(spaces.domain.bounds, axis=0).max(),
        "viscosity": now.stress / now.rate if now else 0.0,
        "yielded": 1.0,
        **{name: problem.scalars.norm(state.fields[name]) / np.sqrt(spaces.volume) for name in problem.scalars.names},
        "pressure_gradient": abs(flow.pressure_gradient),
    }


def _magnitude(monitor: kinds.Monitor, flow: Flow, typical: dict[str, float]) -> float:
    problem, spaces = flow.problem, flow.spaces

    def surface(places: Places) -> FacetPoints:
        return FacetPoints.of_degree(spaces.domain, problem.surfaces.select(places, monitor.key), 2)

    def integral(points: Points, values: np.ndarray | float) -> float:
        return total(problem.comm, points.integral(values))

    match monitor:
        case kinds.FlowRateMonitor():
            return integral(surface(monitor.flow_rate), typical["u"])
        case kinds.Flux():
            errors = scalar_errors(flow, monitor.of or problem.scalars.names[0])
            return errors.whole_energy / (errors.variation or np.inf)
        case kinds.Force():
            points = surface(monitor.force)
            return integral(points, norm(flow.at(points).traction) + typical["S"])
        case kinds.Torque():
            points = surface(monitor.torque)
            arms = norm(points.x - np.array([float(x) for x in monitor.about or [0]])[:, None, None])
            return integral(points, (norm(flow.at(points).traction) + typical["S"]) * arms)
    over = getattr(monitor, "over", None)
    where = surface(over) if over else Points.quadrature(spaces.domain, 1)
    expression = getattr(monitor, next(kind for kind, cls in kinds.MONITOR_KINDS.items() if type(monitor) is cls))
    whole = integral(where, _size_of(Observable(expression, problem), where, flow, typical))
    return whole if isinstance(monitor, kinds.Integral) else whole / (integral(where, 1.0) or 1)


def _size_of(observable: Observable, points: Points, flow: Flow, typical: dict[str, float]) -> np.ndarray:
    """The expression with typical values for the flow, each times a random factor so that no difference cancels."""
    names, random = sorted(observable.program.names), np.random.default_rng(0)
    values = points.variables(flow.state.values, names)
    values |= {
        name: random.uniform(0.5, 1.5) * typical.get(name.partition(".")[0], 0) for name in names if name not in values
    }
    with np.errstate(all="ignore"):
        parts = np.array([np.broadcast_to(part, points.shape) for part in observable.program(values)], dtype=float)
    return norm(np.nan_to_num(parts, posinf=0, neginf=0))
