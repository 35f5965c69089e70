"""Evaluate the case's monitors. Each kind is a function that prepares, and returns one that measures."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from mpi4py import MPI

from implicitflow.case import monitors as kinds
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.discretization.boundaries.frames import nodes_on
from implicitflow.discretization.data import names_in
from implicitflow.discretization.dofs import node_means, scatter_reverse
from implicitflow.discretization.kinematics import OUT_OF_PLANE, RADIUS
from implicitflow.discretization.locating import locate
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.discretization.transport.fluxes import BoundaryFlux
from implicitflow.errors import InputError
from implicitflow.expressions import Program, components
from implicitflow.meshing.domain import lattice_element
from implicitflow.parallel import anywhere, total
from implicitflow.results.flow import Flow
from implicitflow.results.stream_function import StreamFunction
from implicitflow.results.tables import component_name, finite_or_none

type Measure = Callable[[Flow], Any]


class Monitors:
    """All of a case's monitors on one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        given = problem.case.monitors
        measures = {name: prepare(monitor, problem) for name, monitor in given.items()}
        self._lines = {name: measures.pop(name) for name, monitor in given.items() if isinstance(monitor, kinds.Line)}
        self._measures = measures
        self._needs = {
            lines: names_in(find([given[name] for name in names], Expression))
            for lines, names in ((False, self._measures), (True, self._lines))
        }
        is_needed = any("stream_function" in names for names in self._needs.values())
        self._stream_function = StreamFunction(problem) if is_needed else None

    def values(self, state: State) -> dict[str, Any]:
        """Each monitor's number or list of numbers, apart from the lines. What is not finite is None."""
        flow = self.flow(state)
        return {name: finite_or_none(measure(flow)) for name, measure in self._measures.items()}

    def lines(self, state: State) -> dict[str, dict[str, np.ndarray]]:
        """Each line's columns, by heading."""
        flow = self.flow(state, lines=True)
        return {name: measure(flow) for name, measure in self._lines.items()}

    def flow(self, state: State, *, lines: bool = False) -> Flow:
        """With all that the lines need, or else the other monitors."""
        needs = self._needs[lines]
        psi = self._stream_function.solve(state) if self._stream_function and "stream_function" in needs else None
        return Flow(self.problem, state, psi, with_yield_surface="yielded" in needs)


class Observable:
    """A monitor's expression. A vector or a tensor has only the components that the geometry allows."""

    def __init__(self, expression: Expression, problem: Problem) -> None:
        kinematics = problem.spaces.kinematics
        trees = components(expression.tree, kinds.flow_tensors())
        size = kinematics.tensor_size if trees.ndim == 2 else kinematics.vector_size
        trees = trees[(slice(size),) * trees.ndim + (...,)]
        self.shape = trees.shape
        self.program = Program(*trees.ravel())

    def __call__(self, flow: Flow, points: Points) -> np.ndarray:
        values = self.program(flow.at(points).variables(self.program.names))
        return np.array([np.broadcast_to(value, points.shape) for value in values]).reshape(self.shape + points.shape)


@singledispatch
def prepare(monitor: kinds.Monitor, problem: Problem) -> Measure:
    raise NotImplementedError(type(monitor).__name__)


def _surface(problem: Problem, places: Any, key: tuple[Any, ...]) -> FacetPoints:
    facets = problem.surfaces.select(places, key)
    return FacetPoints.of_degree(problem.spaces.domain, facets, problem.spaces.load_degree)


@prepare.register
def _flow_rate(monitor: kinds.FlowRateMonitor, problem: Problem) -> Measure:
    points = _surface(problem, monitor.flow_rate, monitor.key)
    flux = points.assemble_vector(problem.spaces.velocity, problem.spaces.normals(points))
    return lambda flow: total(problem.comm, flux @ flow.velocity)


@prepare.register
def _flux(monitor: kinds.Flux, problem: Problem) -> Measure:
    assert problem.transport is not None
    facets = problem.surfaces.select(monitor.flux, monitor.key)
    flux = BoundaryFlux(problem.transport, monitor.of or problem.scalars.names[0], facets)
    return lambda flow: flux(flow.scalars)


def _integral(monitor: kinds.Reduction, expression: Expression, problem: Problem, *, mean: bool) -> Measure:
    spaces, observable = problem.spaces, Observable(expression, problem)
    if monitor.over:
        points: Points = _surface(problem, monitor.over, (*monitor.key, "over"))
    elif "viscosity" in expression.tree.names:
        points = spaces.points
    else:
        points = Points.quadrature(spaces.domain, spaces.load_degree)
    chunks = list(points.chunks())
    size = total(problem.comm, sum(chunk.weights.sum() for chunk in chunks)) if mean else 1.0
    if not size:
        raise InputError("the axis has no area to take a mean over; use a line", (*monitor.key, "over"))
    jumps = "yielded" in expression.tree.names and not monitor.over

    def measure(flow: Flow) -> Any:
        parts = flow.split_at_yield_surface(points) if jumps else chunks
        return total(problem.comm, sum(np.tensordot(observable(flow, part), part.weights) for part in parts)) / size

    return measure


@prepare.register
def _(monitor: kinds.Integral, problem: Problem) -> Measure:
    return _integral(monitor, monitor.integral, problem, mean=False)


@prepare.register
def _(monitor: kinds.Mean, problem: Problem) -> Measure:
    return _integral(monitor, monitor.mean, problem, mean=True)


def search_points(monitor: kinds.Reduction, problem: Problem) -> Points:
    """An extreme is sought on a lattice twice as fine as the velocity's nodes in 2D, and as fine in 3D."""
    domain = problem.spaces.domain
    degree = problem.spaces.degree * (2 if domain.dim == 2 else 1)
    if monitor.over:
        facets = problem.surfaces.select(monitor.over, (*monitor.key, "over"))
        return FacetPoints.on(domain, facets, lattice_element(domain.dim - 1, degree).basix_element.points)
    return Points.in_cells(domain, lattice_element(domain.dim, degree).basix_element.points)


def _extreme(monitor: kinds.Reduction, expression: Expression, problem: Problem, sign: int) -> Measure:
    observable, chunks = Observable(expression, problem), list(search_points(monitor, problem).chunks())

    def measure(flow: Flow) -> float:
        best = np.max([np.max(sign * observable(flow, chunk), initial=-np.inf) for chunk in chunks])
        return sign * total(problem.comm, np.inf if np.isnan(best) else best, MPI.MAX)

    return measure


@prepare.register
def _(monitor: kinds.Minimum, problem: Problem) -> Measure:
    return _extreme(monitor, monitor.min, problem, -1)


@prepare.register
def _(monitor: kinds.Maximum, problem: Problem) -> Measure:
    return _extreme(monitor, monitor.max, problem, 1)


def positions(monitor: kinds.Probe | kinds.Line) -> np.ndarray:
    """The monitor's points, one to a row."""
    if isinstance(monitor, kinds.Probe):
        return np.array([[float(x) for x in monitor.at]])
    return np.linspace([float(x) for x in monitor.start], [float(x) for x in monitor.to], int(monitor.points))


def _at_points(problem: Problem, x: np.ndarray, expressions: list[Expression]) -> tuple[Measure, np.ndarray]:
    """Measures each expression at the rows of `x`, giving NaN outside the mesh; and which rows are inside."""
    if wall := [item for item in expressions if "wall_shear_stress" in item.tree.names]:
        points, rows, inside = locate(problem.spaces.domain, x, on_boundary=True)
        if not inside.any():
            raise InputError("wall_shear_stress exists only at points on the boundary", wall[0].key)
    else:
        points, rows, inside = locate(problem.spaces.domain, x)
    observables = [Observable(expression, problem) for expression in expressions]

    def measure(flow: Flow) -> list[np.ndarray]:
        results = [np.zeros((*observable.shape, len(x))) for observable in observables]
        for result, observable in zip(results, observables, strict=True):
            result[..., rows] = observable(flow, points)[..., 0]
        return [np.where(inside, total(problem.comm, result), np.nan) for result in results]

    return measure, inside


def _outside(problem: Problem, what: str, key: tuple[Any, ...]) -> InputError:
    low, high = (", ".join(f"{x:g}" for x in corner) for corner in problem.spaces.domain.bounds)
    return InputError(f"the {what} lies outside the mesh, which spans ({low}) to ({high})", key)


@prepare.register
def _probe(monitor: kinds.Probe, problem: Problem) -> Measure:
    measure, inside = _at_points(problem, positions(monitor), [monitor.probe])
    if not inside.all():
        raise _outside(problem, "point", monitor.at.key)
    return lambda flow: measure(flow)[0][..., 0]


@prepare.register
def _line(monitor: kinds.Line, problem: Problem) -> Measure:
    x = positions(monitor)
    measure, inside = _at_points(problem, x, monitor.line)
    if not inside.any():
        raise _outside(problem, "line", monitor.key)

    def columns(flow: Flow) -> dict[str, np.ndarray]:
        table = {"distance": np.linalg.norm(x - x[0], axis=1), **dict(zip("xyz", x.T, strict=False))}
        for expression, values in zip(monitor.line, measure(flow), strict=True):
            for index in np.ndindex(values.shape[:-1]):
                table[component_name(expression.text, index)] = values[index]
        return table

    return columns


def _reaction(problem: Problem, places: Any, key: tuple[Any, ...]) -> Callable[[Flow], np.ndarray]:
    """The force of the fluid on each owned node of a boundary, from the momentum residual.

    A node at the boundary's edge also feels the facets beyond it, so their traction is taken off.
    """
    spaces, facets = problem.spaces, problem.surfaces.select(places, key)
    on_boundary = nodes_on(spaces, facets)[:, None]
    periodic = spaces.periodicity.facets
    if anywhere(problem.comm, facets & periodic):
        periodic = np.zeros_like(periodic)  # A periodic side whose own force is asked for counts as any other.
    beyond, on_periodic = (
        FacetPoints.of_degree(spaces.domain, part, spaces.load_degree)
        for part in (problem.surfaces.exterior & ~facets & ~periodic, periodic)
    )
    crosses_periodic = anywhere(problem.comm, periodic)

    def nodal_traction(flow: Flow, points: FacetPoints) -> np.ndarray:
        return scatter_reverse(spaces.velocity, points.assemble_vector(spaces.velocity, flow.at(points).traction))

    def reaction(flow: Flow) -> np.ndarray:
        others = nodal_traction(flow, beyond)
        if crosses_periodic:
            # Over a node's images the traction adds up to that of the drop, so the estimate is made to do the same.
            estimate, continuity = nodal_traction(flow, on_periodic), problem.continuity
            excess = estimate - continuity.drops.load(continuity.pressure_drops(flow.state))
            others += estimate - problem.dirichlet.images.means(excess)
        forces = others - problem.boundary_traction(flow.evaluation)
        return on_boundary * forces.reshape(-1, spaces.kinematics.components)

    return reaction


@prepare.register
def _force(monitor: kinds.Force, problem: Problem) -> Measure:
    reaction = _reaction(problem, monitor.force, monitor.key)
    kinematics = problem.spaces.kinematics

    def measure(flow: Flow) -> np.ndarray:
        force = kinematics.in_space(total(problem.comm, reaction(flow).sum(axis=0)))
        if kinematics.domain.axisymmetric:  # All but the axial force cancels round the axis.
            force[1:] = 0
        return force[: kinematics.vector_size] + 0.0

    return measure


@prepare.register
def _torque(monitor: kinds.Torque, problem: Problem) -> Measure:
    spaces, reaction = problem.spaces, _reaction(problem, monitor.torque, monitor.key)
    arms = node_means(spaces.velocity, spaces.velocity_nodes.x) - [float(x) for x in monitor.about or [0]]

    def measure(flow: Flow) -> np.ndarray:
        moments = total(problem.comm, spaces.kinematics.in_space(reaction(flow).T) @ arms).T
        if spaces.kinematics.has_swirl:
            return moments[RADIUS, OUT_OF_PLANE]
        moments = moments[:, : spaces.domain.dim]
        skew = moments - moments.T
        return skew[0, 1] if len(skew) == 2 else np.array([skew[1, 2], skew[2, 0], skew[0, 1]])

    return measure
