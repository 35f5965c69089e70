"""At each boundary node, the directions in which the velocity is free to move."""

import numpy as np

from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces

CORNER_ANGLE = np.radians(35)
"""Facets that meet at more than this form a corner; below it they stand for a smooth wall."""


def facet_nodes(spaces: Spaces, facets: np.ndarray) -> np.ndarray:
    """The velocity nodes of each facet in the set."""
    cells, local = np.nonzero(facets)
    return spaces.velocity.dofmap.list[cells[:, None], _closure(spaces)[local]]


def nodes_on(spaces: Spaces, facets: np.ndarray) -> np.ndarray:
    """For each owned node, whether it lies on one of the facets, on this rank or another."""
    nodes = facet_nodes(spaces, facets)
    return node_sums(spaces, nodes, np.ones((*nodes.shape, 1)))[:, 0] > 0


def wall_projectors(spaces: Spaces, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The owned nodes on the facets, and at each the projector onto the normals there.

    A smooth wall has one normal, weighted so that no fluid leaks through the discrete wall. An edge
    or a corner has two or three. A wall goes on through a periodic side, so a node's images count as the node.
    """
    size, nodes = spaces.kinematics.components, facet_nodes(spaces, facets)
    cells, local = np.nonzero(facets)
    reference = spaces.velocity.ufl_element().basix_element.points[_closure(spaces)]
    normals = np.moveaxis(spaces.normals(FacetPoints(spaces.domain, cells, reference, local)), 0, -1)
    dyads = (normals[..., None] * normals[..., None, :]).reshape(*nodes.shape, size * size)
    sums = _sums_with_images(spaces, nodes, np.concatenate([np.ones((*nodes.shape, 1)), normals, dyads], axis=-1))
    on_wall = np.flatnonzero(sums[:, 0])
    mean, spread = np.split(sums[on_wall, 1:] / sums[on_wall, :1], [size], axis=1)

    weights, directions = np.linalg.eigh(spread.reshape(-1, size, size))
    held = weights > 1e-3
    if spaces.domain.dim == 3:
        held[:, 0] &= weights[:, 0] > 0.15 * weights[:, 1]  # A curved edge has a faint third normal.
    projectors = np.einsum("nik,nk,njk->nij", directions, held, directions)

    smooth = np.linalg.norm(mean, axis=1) > np.cos(CORNER_ANGLE / 2)
    normal = _tight_normals(spaces, facets, on_wall, mean)[smooth]
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    projectors[smooth] = normal[:, :, None] * normal[:, None, :]
    return on_wall, projectors


def _tight_normals(spaces: Spaces, facets: np.ndarray, nodes: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The integral of a node's basis function times n, unless that nearly cancels, as at P2 vertices in 3D."""
    points = FacetPoints.of_degree(spaces.domain, facets, spaces.degree + 4)
    flux = spaces.outflow(points)
    flux = spaces.periodicity.images(spaces.velocity).sums(flux).reshape(-1, spaces.kinematics.components)[nodes]
    every = facet_nodes(spaces, facets)
    areas = np.broadcast_to(points.weights.sum(axis=1)[:, None, None], (*every.shape, 1))
    share = _sums_with_images(spaces, every, areas)[nodes, 0] / every.shape[1]
    size = np.linalg.norm(flux, axis=1)
    aligned = np.abs((flux * mean).sum(axis=1)) > 0.9 * size
    return np.where(((size > 0.05 * share) & aligned)[:, None], flux, mean)


def _closure(spaces: Spaces) -> np.ndarray:
    return np.array(spaces.velocity.ufl_element().basix_element.entity_closure_dofs[spaces.domain.dim - 1])


def _sums_with_images(spaces: Spaces, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return spaces.periodicity.images(spaces.velocity).sums(node_sums(spaces, nodes, values))


def node_sums(spaces: Spaces, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At each owned node, the sum over all ranks of the rows of `values` that `nodes` gives to it."""
    index_map = spaces.velocity.dofmap.index_map
    sums = np.zeros((index_map.size_local + index_map.num_ghosts, values.shape[-1]))
    np.add.at(sums, nodes, values)
    return scatter_reverse(spaces.velocity, sums)
