"""How far the facets of a mesh file keep the answer from that for the smooth shape that they stand for.

Refinement cuts those facets but cannot round them. By Hadamard's formula, a wall that moves by a small distance changes
the dissipation by that distance times the dissipation per volume at the wall.
"""

from collections.abc import Iterator

import numpy as np

from implicitflow.diagnostics.evidence import dissipation, gathered, is_at_rest
from implicitflow.discretization.points import FacetPoints, norm
from implicitflow.meshing.contents import row_ids
from implicitflow.meshing.domain import (
    INTERIOR,
    Domain,
    barycentric,
    facet_corners,
    global_entities,
    lattice_element,
)
from implicitflow.results.flow import Flow

_CORNER = np.radians(40)
"""A sharper turn between two facets is meant as a corner. A circle of ten facets turns by 36 degrees."""
_FLAT = 1e-5
"""A smaller turn is the rounding of the file's coordinates."""
_ALLOWED = 0.04
"""In a run that states no accuracy. The other checks of a result aim at about this error too."""


def warnings(first: Domain, flow: Flow, tolerance: float = _ALLOWED) -> Iterator[str]:
    """`flow` is on a mesh that is `first`, or was refined from it."""
    if first.true_shape is not None or flow.problem.case.mesh_file is None or is_at_rest(flow):
        return
    middles, gaps = _gaps(first)
    if not gaps.any():
        return
    from scipy.spatial import KDTree

    points = FacetPoints.of_degree(flow.spaces.domain, _walls(flow), 2)
    changes = gaps[KDTree(middles).query(points.x.mean(axis=2).T)[1]] * _power_per_gap(flow, points)
    evidence = gathered(flow.problem, {"change": changes.sum(), "whole": dissipation(flow)}, points, changes)
    share = evidence.totals["change"] / (evidence.totals["whole"] or np.inf)
    if share > tolerance:
        cure = "second-order cells" if first.degree == 1 else "more cells along that curve"
        subject = "error bars" if flow.problem.case.accuracy else "results"
        yield (
            f"the {subject} are for the shape in the mesh file, whose facets seem to stand for a curved boundary, as "
            f"near {evidence.place}. For the true curve, flow rates and forces may differ by about {100 * share:.2g}%, "
            f"which no refinement of this file can remove; mesh it with {cure}"
        )


def missed_power(flow: Flow) -> np.ndarray:
    """By cell, what the parabolic facets of one of our round shapes miss of it. Refinement does remove that."""
    domain = flow.spaces.domain
    if domain.true_shape is None:
        return np.zeros(len(domain.cell_ids))
    walls = _walls(flow)
    points = FacetPoints.of_degree(domain, walls, 2)
    changes = _of_curved_facets(domain, *np.nonzero(walls)) * _power_per_gap(flow, points)
    return np.bincount(points.cells, changes, len(domain.cell_ids))


def _walls(flow: Flow) -> np.ndarray:
    return flow.problem.surfaces.exterior & ~flow.problem.surfaces.periodicity.facets


def _power_per_gap(flow: Flow, points: FacetPoints) -> np.ndarray:
    """For each facet, the dissipation per volume times the area."""
    return (norm(flow.stress(points)) * norm(flow.spaces.strain(points, flow.velocity)) * points.weights).sum(axis=1)


def _gaps(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The middle of every boundary facet on all ranks, and its mean distance from the smooth boundary."""
    cells, facets = np.nonzero(domain.facet_labels != INTERIOR)
    corners = facet_corners(domain.dim)[facets]
    nodes = domain.nodes.transpose(1, 2, 0)
    x = nodes[cells[:, None], corners]
    normals = FacetPoints.of_degree(domain, domain.facet_labels != INTERIOR, 1).normals.mean(axis=2).T
    own = x, global_entities(domain, 0)[cells[:, None], corners], normals, _of_curved_facets(domain, cells, facets)
    x, vertices, normals, curved = (np.concatenate(part) for part in zip(*domain.comm.allgather(own), strict=True))
    # A second-order file may have straight facets too.
    return x.mean(axis=1), np.where(curved > 0, curved, _of_flat_facets(x, vertices, normals))


def _of_flat_facets(x: np.ndarray, vertices: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """A chord of length L, in a polygon that turns by an angle a at each vertex, lies L a / 12 from the arc."""
    count, dim = vertices.shape
    others = np.array([np.delete(np.arange(dim), corner) for corner in range(dim)])
    # A ridge is where two facets meet: a vertex in 2D, an edge in 3D. Ridge i of a facet lies opposite its vertex i.
    ridges = row_ids(np.sort(vertices[:, others], axis=2).reshape(count * dim, -1)).reshape(count, dim)
    sums = np.zeros((ridges.max() + 1, dim))
    np.add.at(sums, ridges, normals[:, None])
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(sums[ridges] - 2 * normals[:, None], axis=2) / 2, 1))
    turns = np.where((turns > _FLAT) & (turns < _CORNER), turns, 0)

    # One shallow corner between two flat walls is no curve, so the boundary must turn at all of a facet's vertices.
    numbers = row_ids(vertices.reshape(-1, 1)).reshape(count, dim)
    at_vertices = np.zeros(numbers.max() + 1)
    np.maximum.at(at_vertices, numbers[:, others], turns[:, :, None])
    ridge, rows = turns.argmax(axis=1), np.arange(count)
    across = x[rows, ridge] - x[rows, others[ridge, 0]]
    along = x[rows, others[ridge, -1]] - x[rows, others[ridge, 0]]
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    lengths = np.linalg.norm(across - along * (across * along).sum(axis=1, keepdims=True), axis=1)
    return lengths * np.minimum(at_vertices[numbers].min(axis=1), turns.max(axis=1)) / 12


def _of_curved_facets(domain: Domain, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """A parabola through three points of an arc of length L and angle a lies L a^3 / 960 from it."""
    if domain.degree == 1:
        return np.zeros(len(cells))
    reference = lattice_element(domain.dim, 2).basix_element.points[domain.dim + 1 :]
    shares = barycentric(reference)
    nodes = domain.nodes.transpose(1, 2, 0)[cells]
    vertices, middles = nodes[:, : domain.dim + 1], nodes[:, domain.dim + 1 :]
    chord_middles = shares @ vertices
    lengths = 2 * np.linalg.norm(chord_middles - vertices[:, shares.argmax(axis=1)], axis=2)
    angles = 8 * np.linalg.norm(middles - chord_middles, axis=2) / lengths
    is_on_facet = (shares.T[facets] == 0) & (angles > _FLAT)
    return (is_on_facet * lengths * angles**3 / 960).max(axis=1, initial=0)
