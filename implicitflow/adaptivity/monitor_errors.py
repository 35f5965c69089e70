"""The error in a monitor that looks at one part of the flow, and the cells that it comes from.

Each cell's error is weighted by a model of the monitor's adjoint solution, whose own error is greatest where its data
are: at a probe, on a boundary, or along the yield surface. A true adjoint would be that of the linearised law, in which
no plug can yield. The factors below are measured on the cases of `scripts/exact_cases.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import basix
import numpy as np

from implicitflow.adaptivity.estimates import FAST_RATE, SLOW_RATE, USUAL_RATE
from implicitflow.case import monitors as kinds
from implicitflow.case.parameters import varies_in_space
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.diagnostics.resolution import LocalErrors
from implicitflow.discretization.points import FacetPoints, Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.meshing.domain import simplex
from implicitflow.parallel import largest, total
from implicitflow.results.flow import Flow
from implicitflow.results.monitors import Observable, positions, search_points


class MonitorEstimate(NamedTuple):
    by_cell: np.ndarray
    """Only the order of the cells counts."""
    share: float = 0.0
    """The least error to expect on this mesh, over the monitor's magnitude."""
    rate: float | None = USUAL_RATE
    """See `estimates.Sample`."""
    bias: float = 0.0
    """The same."""


type MonitorEstimator = Callable[[Flow, LocalErrors], MonitorEstimate]

_SMOOTH = {"u", "ux", "uy", "uz", "stream_function"}
"""Flow variables that hold no derivative of the velocity."""
_NEAR_EXTREME = 0.02
"""A value within this share of the extreme may take its place on the next mesh."""
_DIVISIONS = {1: 41, 2: 13, 3: 7}
"""By dimension, of a lattice of about a hundred points that shares few with the one on which extremes are sought."""
_OF_BAND = 0.008
"""The yielded volume is uncertain by this share of the cells near the yield surface."""
_OF_DERIVATIVE = 0.5
"""A stress, a rate or a pressure at one place is uncertain by this share of the roughness there."""
_OF_JUMP = 0.1
"""Of a jump in the integrand inside a cell, quadrature misses about this much."""


def estimator_for(monitor: kinds.Monitor, problem: Problem) -> MonitorEstimator | None:
    """None for a flow rate or a plain integral, whose adjoint is much like the flow itself."""
    if isinstance(monitor, kinds.Force | kinds.Torque):
        body = problem.surfaces.select(
            monitor.force if isinstance(monitor, kinds.Force) else monitor.torque, monitor.key
        )
        return lambda flow, errors: _at_rim(body, flow, errors)
    if isinstance(monitor, kinds.Flux):
        wall = FacetPoints.of_degree(problem.spaces.domain, problem.surfaces.select(monitor.flux, monitor.key), 2)
        return lambda flow, errors: _on_boundary(wall, flow, errors, is_smooth=True)
    solved = {*kinds.FLOW_VARIABLES, *problem.scalars.names}
    expression = next((item for item in find(monitor, Expression) if item.tree.names & solved), None)
    if expression is None:
        return None
    names = expression.tree.names
    if "yielded" in names:
        return _yield_surface
    is_smooth = names & set(kinds.FLOW_VARIABLES) <= _SMOOTH
    if isinstance(monitor, kinds.Probe):
        place = positions(monitor)[0]
        return lambda flow, errors: _around(place, flow, errors, is_smooth=is_smooth)
    observable = Observable(expression, problem)
    if isinstance(monitor, kinds.Minimum | kinds.Maximum):
        return lambda flow, errors: _at_extreme(monitor, observable, flow, errors, is_smooth=is_smooth)
    if isinstance(monitor, kinds.Reduction) and monitor.over:
        facets = problem.surfaces.select(monitor.over, monitor.key)
        surface = FacetPoints.of_degree(problem.spaces.domain, facets, 2)
        return lambda flow, errors: _on_boundary(surface, flow, errors, is_smooth=is_smooth)
    if varies_in_space(names):
        return lambda flow, errors: _weighted(observable, flow, errors)
    return None


def _mean(flow: Flow, field: np.ndarray) -> float:
    return total(flow.problem.comm, flow.spaces.points.integral(norm(field))) / flow.spaces.volume or np.inf


def _relative_error(flow: Flow, errors: LocalErrors, *, is_smooth: bool) -> np.ndarray:
    """By cell, the error of the velocity, or else of the rate and the stress, over the mean size of that field."""
    points, rate_error = flow.spaces.points, errors.rate.mean(axis=1)
    if is_smooth:
        own = rate_error * points.thickness / _mean(flow, points.values(flow.spaces.velocity, flow.velocity))
    else:
        own = rate_error / _mean(flow, flow.fluid.rate) + errors.stress.mean(axis=1) / _mean(flow, flow.point_stress)
    return own + errors.of_scalars


def _yield_surface(flow: Flow, errors: LocalErrors) -> MonitorEstimate:
    """The surface is uncertain by a share of each cell that it may cross."""
    band = flow.spaces.points.weights.sum(axis=1) * flow.is_near_yield_surface()
    return MonitorEstimate(band, _OF_BAND * total(flow.problem.comm, band.sum()) / flow.spaces.volume, rate=None)


def _around(place: np.ndarray, flow: Flow, errors: LocalErrors, *, is_smooth: bool) -> MonitorEstimate:
    """The stress of a point force falls as r^(1 - dim), and a cell of size h misses (h/r)^2 of it.

    A stress or a pressure at a point answers to a pair of such forces, which gives one more power of r.
    """
    points = flow.spaces.points
    size, dim = points.thickness, points.domain.dim
    nearness = size / (norm(points.x - place[:, None, None]).min(axis=1) + size)
    by_cell = _relative_error(flow, errors, is_smooth=is_smooth) * nearness ** (dim + (1 if is_smooth else 2))
    if is_smooth:
        return MonitorEstimate(by_cell, rate=FAST_RATE)
    return MonitorEstimate(by_cell, _OF_DERIVATIVE * float(np.sqrt(total(flow.problem.comm, np.sum(by_cell**2)))))


def _at_extreme(
    monitor: kinds.Minimum | kinds.Maximum, observable: Observable, flow: Flow, errors: LocalErrors, *, is_smooth: bool
) -> MonitorEstimate:
    """Round the place where the expression is extreme, and wherever else it comes near that value.

    An extreme may be taken along a whole wall or in a whole plug, and then it moves to the worst cell there.
    """
    comm, cells = flow.problem.comm, flow.spaces.points
    points, sign = search_points(monitor, flow.problem), 1 if isinstance(monitor, kinds.Maximum) else -1
    highest, lowest = np.full(len(cells.cells), -np.inf), np.full(len(cells.cells), np.inf)
    best: tuple[float, list[float]] = (-np.inf, [])
    for chunk in points.chunks():
        if (values := sign * observable(flow, chunk)).size:
            np.maximum.at(highest, chunk.cells, values.max(axis=1))
            np.minimum.at(lowest, chunk.cells, values.min(axis=1))
            cell, point = np.unravel_index(np.argmax(values), values.shape)
            best = max(best, (float(values[cell, point]), chunk.x[:, cell, point].tolist()))
    peak, place = max(comm.allgather(best))
    is_candidate = peak - highest <= np.maximum(0.2 * (highest - lowest), _NEAR_EXTREME * abs(peak))
    candidates = is_candidate * _relative_error(flow, errors, is_smooth=is_smooth)
    around, share, rate, _ = _around(np.array(place), flow, errors, is_smooth=is_smooth)
    # The square puts an error at a point on the scale of the other indicators, which hold the cell's volume.
    by_cell = np.maximum(around / (largest(comm, around) or 1), (candidates / (largest(comm, candidates) or 1)) ** 2)
    missed = _missed_between_points(lambda at: sign * observable(flow, at), points, is_candidate, peak)
    bias = largest(comm, missed)
    by_cell = np.maximum(by_cell, missed / (bias or 1))
    # The greatest speed is that of a plug's worst node, where the stream function averages over many.
    is_speed = is_smooth and "stream_function" not in observable.program.names
    return MonitorEstimate(by_cell, share, SLOW_RATE if is_speed else rate, bias)


def _missed_between_points(
    values: Callable[[Points], np.ndarray], points: Points, cells: np.ndarray, peak: float
) -> np.ndarray:
    """By how much the values in some cells pass the peak that was found at `points`, on a lattice far finer."""
    domain, missed = points.domain, np.zeros(len(cells))
    dim = domain.dim - isinstance(points, FacetPoints)
    lattice = basix.create_lattice(simplex(dim), _DIVISIONS[dim], basix.LatticeType.equispaced, exterior=True)
    if isinstance(points, FacetPoints):
        facets = np.zeros(domain.facet_labels.shape, dtype=bool)
        facets[points.cells, points.facets] = cells[points.cells]
        fine: Points = FacetPoints.on(domain, facets, lattice)
    else:
        fine = Points.in_cells(domain, lattice).in_part(np.flatnonzero(cells))
    for chunk in fine.chunks():
        np.fmax.at(missed, chunk.cells, values(chunk).max(axis=1) - peak)
    return missed


def _at_rim(body: np.ndarray, flow: Flow, errors: LocalErrors) -> MonitorEstimate:
    """A force is as exact as the flow, but for where its surface meets another wall and shares nodes with it."""
    problem, walls = flow.problem, np.zeros_like(body)
    for entry, facets in problem.surfaces.entries:
        if entry.holds == "all":
            walls |= facets & ~body
    touches = problem.averaging(flow.state.values).patch_sum(body.any(axis=1)).max(axis=1) > 0
    rim, whole = (_areas(FacetPoints.of_degree(flow.spaces.domain, f, 2)) for f in (walls & touches[:, None], body))
    by_cell = _relative_error(flow, errors, is_smooth=False) * rim
    error, area = total(problem.comm, [by_cell.sum(), whole.sum()])
    return MonitorEstimate(by_cell, _OF_DERIVATIVE * error / (area or np.inf))


def _areas(surface: FacetPoints) -> np.ndarray:
    """By cell."""
    return np.bincount(surface.cells, surface.weights.sum(axis=1), len(surface.domain.cell_ids))


def _on_boundary(surface: FacetPoints, flow: Flow, errors: LocalErrors, *, is_smooth: bool) -> MonitorEstimate:
    comm, areas = flow.problem.comm, _areas(surface)
    by_cell = _relative_error(flow, errors, is_smooth=is_smooth) * areas
    # The velocity's errors cancel along a boundary, and where it is prescribed there are none.
    share = 0.0 if is_smooth else _OF_DERIVATIVE * total(comm, by_cell.sum()) / (total(comm, areas.sum()) or 1)
    return MonitorEstimate(by_cell, share)


def _weighted(observable: Observable, flow: Flow, errors: LocalErrors) -> MonitorEstimate:
    """An integrand that uses the position may pick out a small part of the domain, and may jump at its edge."""
    points = flow.spaces.points
    values = np.abs(observable(flow, points)).reshape(-1, *points.shape).sum(axis=0)
    greatest = values.max(axis=1)
    # The square makes a jump count in full, and a smooth slope hardly at all.
    jump = (np.ptp(values, axis=1) / np.maximum(greatest, 1e-300)) ** 2
    relative = _relative_error(flow, errors, is_smooth=False) + _OF_JUMP * jump
    return MonitorEstimate(points.weights.sum(axis=1) * greatest * relative)
