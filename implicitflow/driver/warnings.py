"""What is suspect about a problem, though it can be solved."""

from collections.abc import Iterator

import numpy as np

from implicitflow.case.boundaries import REST
from implicitflow.discretization.boundaries.rigid_motions import RigidMotions
from implicitflow.discretization.points import FacetPoints, dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.driver.mesh_warnings import mesh_warnings
from implicitflow.expressions.tree import ordered
from implicitflow.meshing.bounds import span
from implicitflow.meshing.domain import find_group
from implicitflow.parallel import anywhere, largest
from implicitflow.rheology.inspection import curve_warnings
from implicitflow.text import fold

_KELVINS = 150.0
"""A scalar whose boundaries are above this is likely to be an absolute temperature."""


def problem_warnings(problem: Problem) -> list[str]:
    steady = [] if problem.case.time else _steady(problem)
    return [
        *_law(problem),
        *mesh_warnings(problem),
        *_inner_facets(problem),
        *_wrong_centre(problem),
        *_scalars(problem),
        *steady,
    ]


def _law(problem: Problem) -> list[str]:
    """Inspect the flow curve at t = 0, wherever one of its coefficients is least or greatest."""
    curves = problem.fluid.coefficients.extreme_curves(problem.inputs.guessed(problem.data.initial))
    is_named = problem.case.fluid.definition.threshold is not None
    found = (curve_warnings(curve.relation, curve.values, check_origin=not is_named) for curve in curves)
    return next(filter(None, problem.comm.allgather(next(filter(None, found), []))), [])


def _inner_facets(problem: Problem) -> Iterator[str]:
    for place in (place for entry in problem.case.boundaries for side in entry.places.values() for place in side):
        if isinstance(place, str) and fold(place) != REST:
            group = find_group(problem.spaces.domain.boundaries, place, "boundary")
            if group.inside:
                yield f"{group.inside} facets of '{group}' lie inside the mesh, where no condition holds"


def _wrong_centre(problem: Problem) -> Iterator[str]:
    """The usual way to write a turning wall is about the origin, but an offset pipe's own centre is not there."""
    case, domain = problem.case, problem.spaces.domain
    if not (case.mesh.annulus and float(case.mesh.annulus.offset)):
        return
    for entry, facets in problem.surfaces.entries:
        if entry.holds == "all" and not entry.is_exact and entry.velocity:
            points = FacetPoints.of_degree(domain, facets & domain.boundary("inner"), 2)
            # A ramp or a wave may be at rest at any round time.
            values = {**problem.data.initial, "t": float(case.time.end) / np.e if case.time else 0.0}
            velocity = problem.data.vector_at(points, entry.velocity, values)[:2]
            outward, speed = (largest(problem.comm, np.abs(v)) for v in (dot(velocity, points.x), norm(velocity)))
            if outward < 1e-6 * speed * domain.bounds.max():
                yield (
                    "the inner wall turns about the origin and not about its own centre, so it moves into the fluid, "
                    "as a pipe that orbits does. For one that turns in place, write [-omega*y, omega*(x - offset)]"
                )


def _scalars(problem: Problem) -> Iterator[str]:
    """Slips that leave a valid case."""
    case = problem.case
    for name, scalar in case.scalars.items():
        has_start = scalar.initial is not None or (case.exact and name in case.exact.scalars)
        level = problem.scalars.boundary_level(name, problem.data.initial) if case.time and not has_start else 0
        if level > _KELVINS:
            yield f"{name} has no `initial` value, so it starts at 0, far from the {level:.4g} of its boundaries"
        if scalar.diffusivity is not None and scalar.capacity.constant != 1:
            yield (
                f"the `diffusivity` of {name} is taken as its conductivity, and is not multiplied by its capacity. "
                "If that is what you mean, call it `conductivity`"
            )
        capacity = scalar.capacity.tree
        has_peaks = any(node.op in ("exp", "where", "lookup", "tanh", "<", ">") for node in ordered([capacity]))
        if name in capacity.names and has_peaks and not problem.scalars.enthalpy(name, problem.data.initial):
            yield (
                f"the capacity of {name} depends on {name} and on other fields, so a cell or a time step may pass over "
                f"a narrow peak in it, such as a latent heat. That cannot happen if it depends on {name} alone"
            )


def _rigid_motions(problem: Problem) -> Iterator[str]:
    motions = RigidMotions(problem.dirichlet, problem.continuity.held_fluxes)
    pieces, is_loose = motions.pieces, motions.is_loose_despite_friction()
    if not is_loose.any():
        return
    fault = "from sliding or turning as a whole, so a steady flow is not unique"
    if problem.continuity.drift.is_settled[is_loose.argmax()]:
        mean = "the exact solution's mean velocity" if problem.exact else "no mean velocity"
        fault += f". This is the one with {mean}; a flow_rate on the periodic sides chooses another"
    if pieces.count == 1:
        yield f"no boundary stops the fluid {fault}"
    else:
        where = span(pieces.bounds[is_loose.argmax()])
        yield f"the piece of the mesh {where} is not connected to the rest, and no boundary stops its fluid {fault}"


def _steady(problem: Problem) -> Iterator[str]:
    if not problem.case.penalty:
        yield from _rigid_motions(problem)
    curve = problem.fluid.coefficients.curve(problem.inputs.guessed(problem.data.initial))
    if problem.case.convection and anywhere(problem.comm, curve.activation_rate > 0):
        yield (
            "this fluid has no viscosity below its activation rate. If that holds over a whole zone, the steady "
            "equations do not fix the flow there, so the one found depends on the mesh; a regularisation settles it"
        )
