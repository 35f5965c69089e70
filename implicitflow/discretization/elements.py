"""Basix elements for the velocity, the pressure and the stress."""

from collections.abc import Callable

import basix
import basix.ufl
import numpy as np

from implicitflow.meshing.domain import simplex

type Element = basix.ufl._ElementBase
type Bubble = tuple[Callable[[np.ndarray], np.ndarray], int, int, np.ndarray]
"""A function of the barycentric coordinates, the dimension and index of its entity, and its node."""


def lagrange(dim: int, degree: int, *, continuous: bool = True) -> Element:
    return basix.ufl.element("Lagrange", simplex(dim), degree, discontinuous=not continuous)


def with_bubbles(dim: int, degree: int, entity_dims: tuple[int, ...]) -> Element:
    """P_degree, and for each entity of the given dimensions the product of its barycentric coordinates."""
    if not entity_dims:
        return lagrange(dim, degree)
    vertices, topology = basix.geometry(simplex(dim)), basix.topology(simplex(dim))
    bubbles: list[Bubble] = [
        (_product(corners), entity_dim, index, vertices[corners].mean(axis=0))
        for entity_dim in entity_dims
        for index, corners in enumerate(topology[entity_dim])
    ]
    return _enriched(dim, degree, bubbles, max(entity_dims) + 1)


def continuous_stress() -> Element:
    """P1 and the three quartic bubbles of a triangle (Ruas, 1994)."""
    vertices = basix.geometry(simplex(2))
    bubbles: list[Bubble] = [(_product([i, 0, 1, 2]), 2, 0, vertices[[i, 0, 1, 2]].mean(axis=0)) for i in range(3)]
    return _enriched(2, 1, bubbles, 4)


def _product(corners: list[int]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda barycentric: barycentric[corners].prod(axis=0)


def _enriched(dim: int, degree: int, bubbles: list[Bubble], top_degree: int) -> Element:
    """The enriched space in a nodal basis, so that every unknown is a value at a point."""
    cell, base = simplex(dim), lagrange(dim, degree).basix_element
    points, weights = basix.make_quadrature(cell, 2 * top_degree)
    barycentric = np.vstack([1 - points.sum(axis=1), points.T])
    span = np.vstack([base.tabulate(0, points)[0, :, :, 0].T, *(bubble[0](barycentric) for bubble in bubbles)])
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, top_degree, points)
    nodes = [[np.array(entity) for entity in entities] for entities in base.x]
    for _, entity_dim, index, node in bubbles:
        nodes[entity_dim][index] = np.vstack([nodes[entity_dim][index], node])
    functionals = [[np.eye(len(x)).reshape(len(x), 1, len(x), 1) for x in entities] for entities in nodes]
    return basix.ufl.custom_element(
        cell,
        [],
        np.ascontiguousarray((span * weights) @ orthonormal.T),
        nodes,
        functionals,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        degree,
        top_degree,
    )
