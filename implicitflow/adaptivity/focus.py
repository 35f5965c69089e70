"""The cells that matter to one monitor beyond their share in the whole flow's error.

These weights stand in for the monitor's adjoint solution, whose own error is greatest where its data are: at a
probe, on a boundary, or along the yield surface. A true adjoint would be that of the linearised law, in which no plug
can yield. Only the order of the cells counts, so the weights need no scale.
"""

from collections.abc import Callable

import numpy as np

from implicitflow.case import monitors as kinds
from implicitflow.case.parameters import is_field
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.diagnostics.resolution import LocalErrors
from implicitflow.discretization.points import FacetPoints, Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import largest, total
from implicitflow.results.flow import Flow
from implicitflow.results.monitors import Observable, search_points

type Focus = Callable[[Flow, LocalErrors], np.ndarray]

_SMOOTH = {"u", "ux", "uy", "uz", "stream_function"}
"""Flow variables that hold no derivative of the velocity."""
_RIVAL = 0.02
"""A value within this share of the extreme may take its place on the next mesh."""


def focus_of(monitor: kinds.Monitor, problem: Problem) -> Focus | None:
    """None for a force, a torque, a flow rate or a plain integral, whose adjoint is much like the flow itself."""
    expression = next((item for item in find(monitor, Expression) if item.tree.names & set(kinds.FLOW_VARIABLES)), None)
    if expression is None:
        return None
    names = expression.tree.names
    if "yielded" in names:
        return _yield_surface
    is_smooth = names & set(kinds.FLOW_VARIABLES) <= _SMOOTH
    if isinstance(monitor, kinds.Probe):
        place = np.array([float(x) for x in monitor.at])
        return lambda flow, errors: _around(place, flow, errors, is_smooth=is_smooth)
    observable = Observable(expression, problem)
    if isinstance(monitor, kinds.Minimum | kinds.Maximum):
        points, sign = search_points(monitor, problem), 1 if isinstance(monitor, kinds.Maximum) else -1
        return lambda flow, errors: _at_extreme(sign, observable, points, flow, errors, is_smooth=is_smooth)
    if isinstance(monitor, kinds.Reduction) and monitor.over:
        facets = problem.surfaces.select(monitor.over, monitor.key)
        surface = FacetPoints.of_degree(problem.spaces.domain, facets, 2)
        return lambda flow, errors: _on_boundary(surface, flow, errors)
    if any(is_field(name) and name != "t" for name in names):
        return lambda flow, errors: _weighted(observable, flow, errors)
    return None


def _relative_error(flow: Flow, errors: LocalErrors) -> np.ndarray:
    """By cell, the errors of the rate and of the stress, each over the mean size of its field."""
    points, found = flow.spaces.points, np.zeros(len(flow.spaces.points.cells))
    for error, field in ((errors.rate, flow.fluid.rate), (errors.stress, flow.point_stress)):
        found += error.mean(axis=1) / (total(flow.problem.comm, points.integral(norm(field))) or np.inf)
    return found


def _yield_surface(flow: Flow, errors: LocalErrors) -> np.ndarray:
    """The surface is uncertain by a share of each cell that it may cross."""
    return flow.spaces.points.weights.sum(axis=1) * flow.is_near_yield_surface()


def _around(place: np.ndarray, flow: Flow, errors: LocalErrors, *, is_smooth: bool) -> np.ndarray:
    """The stress of a point force falls as r^(1 - dim), and a cell of size h misses (h/r)^2 of it.

    A stress or a pressure at a point answers to a pair of such forces, which gives one more power of r.
    """
    points = flow.spaces.points
    size, dim = points.thickness, points.domain.dim
    distance = norm(points.x - place[:, None, None]).min(axis=1) + size
    return _relative_error(flow, errors) * size ** (dim + 2) / distance ** (dim + (1 if is_smooth else 2))


def _at_extreme(
    sign: int, observable: Observable, points: Points, flow: Flow, errors: LocalErrors, *, is_smooth: bool
) -> np.ndarray:
    """Round the place where sign times the expression is greatest, and wherever else it comes near that value.

    An extreme may be taken along a whole wall or in a whole plug, and then it moves to the worst cell there.
    """
    comm, cells = flow.problem.comm, flow.spaces.points
    highest, lowest = np.full(len(cells.cells), -np.inf), np.full(len(cells.cells), np.inf)
    best: tuple[float, list[float]] = (-np.inf, [])
    for chunk in points.chunks():
        if (values := sign * observable(flow, chunk)).size:
            np.maximum.at(highest, chunk.cells, values.max(axis=1))
            np.minimum.at(lowest, chunk.cells, values.min(axis=1))
            cell, point = np.unravel_index(np.argmax(values), values.shape)
            best = max(best, (float(values[cell, point]), chunk.x[:, cell, point].tolist()))
    peak, place = max(comm.allgather(best))
    is_rival = peak - highest <= np.maximum(0.2 * (highest - lowest), _RIVAL * abs(peak))
    rivals = is_rival * _relative_error(flow, errors) * (cells.thickness if is_smooth else 1)
    around = _around(np.array(place), flow, errors, is_smooth=is_smooth)
    # The square puts an error at a point on the scale of the other indicators, which hold the cell's volume.
    return np.maximum(around / (largest(comm, around) or 1), (rivals / (largest(comm, rivals) or 1)) ** 2)


def _on_boundary(surface: FacetPoints, flow: Flow, errors: LocalErrors) -> np.ndarray:
    areas = np.bincount(surface.cells, surface.weights.sum(axis=1), len(flow.spaces.points.cells))
    return _relative_error(flow, errors) * areas


def _weighted(observable: Observable, flow: Flow, errors: LocalErrors) -> np.ndarray:
    """An integrand that uses the position may pick out a small part of the domain, and may jump at its edge."""
    points = flow.spaces.points
    values = np.abs(observable(flow, points)).reshape(-1, *points.shape).sum(axis=0)
    greatest = values.max(axis=1)
    # The square makes a jump count in full, and a smooth slope hardly at all. Quadrature misses about a tenth of it.
    jump = (np.ptp(values, axis=1) / np.maximum(greatest, 1e-300)) ** 2
    return points.weights.sum(axis=1) * greatest * (_relative_error(flow, errors) * flow.spaces.volume + 0.1 * jump)
