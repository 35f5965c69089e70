"""Whether the cells are fine enough for the flow.

The exact strain rate and stress are continuous, so their distance from their own continuous averages
estimates the error (Zienkiewicz and Zhu, 1987). The limits below are where errors of about 5% set in, on the
cases of `scripts/doubtful_cases.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from implicitflow.case.boundaries import Developed
from implicitflow.diagnostics.evidence import (
    Check,
    Evidence,
    by_cell,
    dissipation,
    gathered,
    is_at_rest,
    to_refine,
    with_neighbours,
)
from implicitflow.diagnostics.interfaces import cut_cells
from implicitflow.discretization.averaging import Averaging
from implicitflow.discretization.points import FacetPoints, Points, dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import anywhere, total
from implicitflow.results.flow import Flow

_ROUGH_SHEAR = 0.17
"""Of the shear rate's integral, the share that may be roughness. A thin layer counts by the jump in speed across it."""
_OF_DISSIPATION = 0.04
"""The squared error in the energy norm, over the dissipation. This sees a small body in a large domain."""
_OF_STIFFNESS = 0.1
"""The same over the work of the tangent. Near a yield stress, a small error in stress is a large one in rate."""
_MISFIT = 0.25
"""How far the law may be missed between the points where it is imposed. This sees a gap that has only a cell or two."""
_DAMPED = 0.03
"""The power that the stabilised convection takes, over the dissipation. It smooths the wiggles that the others see."""
_RIGID = 1e-4
"""Shear under this share of speed/length is that of a rigid motion, whose roughness is noise."""
_HYDROSTATIC = 0.12
"""The dissipation, over the power that the buoyancy would have if it lay along the flow. Convection has about 0.3."""
_WIGGLES = 4.0
"""The cell Reynolds number above which quadratic elements oscillate: 2 for each interval between nodes."""


class LocalErrors(NamedTuple):
    rate: np.ndarray
    stress: np.ndarray
    """The distance of each from its continuous average, at the law's points."""
    is_beside_corner: np.ndarray
    """For each cell, whether a jump in the prescribed velocity is what makes it rough."""
    of_scalars: np.ndarray | float = 0.0
    """By cell, the relative error of the scalars that some monitor uses."""


def local_errors(flow: Flow) -> LocalErrors:
    averaging = flow.problem.averaging(flow.state.values)
    rate, stress = (norm(averaging.at_points(averaging.project(f)) - f) for f in (flow.fluid.rate, flow.point_stress))
    return LocalErrors(rate, stress, _beside_singular_corners(flow, averaging))


def measure(flow: Flow) -> Evidence:
    problem, points = flow.problem, flow.spaces.points
    if is_at_rest(flow):
        return Evidence()
    stress, rate = flow.point_stress, flow.fluid.rate
    rate_error, stress_error, is_beside_corner, _ = local_errors(flow)
    # Cells that hold two fluids have a check of their own.
    counted = ~is_beside_corner & ~cut_cells(flow)
    if not anywhere(problem.comm, counted):
        counted[:] = True
    velocity = points.values(flow.spaces.velocity, flow.velocity)
    walls = zip(problem.walls, flow.evaluation.iterates[1:], strict=True)
    slip = sum(wall.points.integral(norm(iterate.rate)) for wall, iterate in walls)
    work = by_cell(points, norm(stress) * norm(rate))
    wall_work = dissipation(flow) - work.sum()
    roughness = by_cell(points, rate_error) * counted
    energy_error = by_cell(points, rate_error * stress_error) * counted
    shares = {
        "roughness": roughness.sum(),
        "shear": by_cell(points, norm(rate) + _RIGID * norm(velocity) / flow.spaces.length) @ counted + slip,
        "energy error": energy_error.sum(),
        "dissipation": work @ counted + wall_work,
        "stiffness": by_cell(points, norm(stress) * norm(rate) * np.abs(flow.fluid.law.flow_index)) @ counted
        + wall_work,
        "misfit": _misfit(flow) @ counted,
        "roughness times Reynolds number": roughness @ _cell_reynolds(flow, velocity),
        "stabilization": sum(terms.dissipation().sum() for terms in problem.stabilization(flow.evaluation)),
        "whole dissipation": work.sum() + wall_work,
        "deformation": by_cell(points, norm(rate)).sum() + slip,
        "rigid motion": _RIGID * by_cell(points, norm(velocity)).sum() / flow.spaces.length,
    }
    if problem.loads.buoyancy:
        force = problem.data.vector_at(points, problem.case.force or (), flow.evaluation.values)
        mean = total(problem.comm, [points.integral(part) for part in force]) / flow.spaces.volume
        shares["buoyant power"] = points.integral(norm(force - mean[:, None, None]) * norm(velocity))
    return gathered(problem, shares, points, energy_error)


def judge(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals = evidence.totals
    is_rough = totals["roughness"] > _ROUGH_SHEAR * totals["shear"]
    allowed = min(_OF_DISSIPATION * totals["dissipation"], _OF_STIFFNESS * totals["stiffness"])
    is_inexact = totals["energy error"] > allowed or totals["misfit"] > _MISFIT * totals["stiffness"]
    # The checkpoints of earlier releases have neither of these.
    is_damped = totals.get("stabilization", 0) > _DAMPED * totals.get("whole dissipation", 0)
    if totals["deformation"] <= totals["rigid motion"] or not (is_rough or is_inexact or is_damped):
        return
    if totals["dissipation"] < _HYDROSTATIC * totals.get("buoyant power", 0):
        yield (
            "the pressure bears nearly all of the buoyancy, and what motion there is may be an artefact of the mesh. "
            "If that motion matters, refine the mesh, or use `elements: scott-vogelius`, which keeps layers still"
        )
        return
    reynolds = totals["roughness times Reynolds number"] / (totals["roughness"] or 1)
    cause = (
        f"for the Reynolds number, which is about {reynolds:.2g} on the scale of one cell"
        if reynolds > _WIGGLES
        else "for the layers in which the fluid shears"
    )
    yield (
        f"the mesh is too coarse {cause}, most of all near {evidence.place}, so the results may be off by 5% or far "
        f"more. Make the cells smaller there, or {to_refine(problem)}"
    )


def _beside_singular_corners(flow: Flow, averaging: Averaging) -> np.ndarray:
    """The two layers of cells round each place where the prescribed velocity jumps, as at the ends of a lid.

    No mesh makes the flow smooth there, yet the error stays local.
    """
    problem, cells = flow.problem, np.zeros(len(flow.spaces.points.cells), dtype=bool)
    speed = problem.dirichlet.at(flow.state.values).speed
    if not speed:
        return cells
    for entry, facets in problem.surfaces.entries:
        if entry.holds == "all" and not entry.is_exact and not isinstance(entry, Developed):
            points = FacetPoints.of_degree(flow.spaces.domain, facets, 6)
            given = problem.data.vector_at(points, entry.velocity, flow.state.values) if entry.velocity else 0
            missed = norm(points.values(flow.spaces.velocity, flow.velocity) - given).max(axis=1)
            # The nodes of a facet that holds a jump miss the data by a good part of it; others by far less.
            cells[points.cells[missed > 0.1 * speed]] = True
    return with_neighbours(averaging, cells)


def _misfit(flow: Flow) -> np.ndarray:
    """By cell, the gap at the vertices between the law's stress and the cell's polynomial, times the gap in rate."""
    spaces = flow.spaces
    vertices = Points.near_vertices(spaces.domain)
    rate = norm(spaces.strain(vertices, flow.velocity))
    fitted = vertices.of_nodal(
        spaces.broken_stress_element.basix_element, norm(flow.point_stress)[None] @ spaces.stress_fit
    )[0]
    with np.errstate(all="ignore"):
        viscosity, flow_index = flow.curve(vertices).at_rate(rate, flow.state.regularization)
        stress_gap = np.abs(fitted - viscosity * rate)
        rate_gap = np.minimum(stress_gap / np.abs(viscosity * flow_index), rate)
        return np.nan_to_num(stress_gap * rate_gap).mean(axis=1) * spaces.points.weights.sum(axis=1)


def _cell_reynolds(flow: Flow, velocity: np.ndarray) -> np.ndarray:
    """density |u| h / viscosity, with the length h that a cell has along the flow."""
    problem, points = flow.problem, flow.spaces.points
    if not problem.case.convection:
        return np.zeros(len(points.cells))
    velocity = velocity[: points.domain.dim]  # Flow out of the plane of the mesh crosses no cells.
    crossings = np.abs(np.einsum("kjcq,jcq->kcq", points.inverse_jacobian, velocity)).max(axis=0)
    inertia = problem.mass.density(flow.state.values) * dot(velocity, velocity) / np.maximum(crossings, 1e-300)
    return inertia.mean(axis=1) / np.maximum(flow.fluid.viscosity.mean(axis=1), 1e-100)


CHECK = Check(measure, judge)
