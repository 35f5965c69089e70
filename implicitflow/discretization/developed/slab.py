"""A section drawn out along its axis into one layer of cells."""

from typing import Any

import basix
import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI

from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.developed.plane import Plane
from implicitflow.discretization.developed.section import Section
from implicitflow.meshing.domain import INTERIOR, Domain, Group, barycentric, facet_corners, lattice_element, simplex

NEAR_END, FAR_END = 1, 2
"""The labels of the slab's ends. The near one is the inlet."""
FIRST_WALL = 3
"""A wall's label is this plus its place in the flow's `Surfaces.entries`."""
_LENGTH = 4.0
"""In hydraulic diameters of the section. The solvers take their scales from the slab's own, which is then near it."""


def facet_lattice(element: Any) -> np.ndarray:
    """The nodes that a Basix element has on its last facet, as points of the reference facet."""
    dim = element.points.shape[1]
    return element.points[element.entity_closure_dofs[dim - 1][dim], :-1]


def interpolation(nodes: np.ndarray, degree: int, points: np.ndarray) -> np.ndarray:
    """From values at the nodes of a reference facet to those of their polynomial at (..., direction) points."""
    dim = nodes.shape[1]

    def legendre(x: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray(x.reshape(-1, dim))
        return basix.tabulate_polynomials(basix.PolynomialType.legendre, simplex(dim), degree, flat)

    return np.linalg.solve(legendre(nodes), legendre(points)).T.reshape(*points.shape[:-1], len(nodes))


class Slab:
    """Each facet of the section sweeps out a prism, which is cut into `dim` cells.

    Cell j of a prism has the facet's first dim - j vertices at the near end, and its last j + 1 at the far end. Taking
    the vertices in the order of their numbers makes neighbouring prisms cut their common side alike.
    """

    def __init__(self, section: Section, plane: Plane, surfaces: Surfaces) -> None:
        self.section = section
        self.plane = plane
        self.shifts = {
            index: sides.shift
            for index, (entry, _) in enumerate(surfaces.entries)
            for periodic, sides in surfaces.periodicity.pairs
            if entry is periodic and index in section.neighbours
        }
        """The period of each pair of periodic sides on the rim, by its place in `Surfaces.entries`."""
        whole = surfaces.domain
        dim = whole.dim
        below = np.array([[*range(dim - j), *range(dim - 1 - j, dim)] for j in range(dim)])
        self._is_far = np.array([[False] * (dim - j) + [True] * (j + 1) for j in range(dim)])
        self._below = np.argsort(section.vertices, axis=1)[:, below]
        """As (facet, cell, vertex), the facet's own vertex that each vertex of its prism's cells lies over."""

        cells, x = self._nodes(whole.degree)
        mesh = dmesh.create_mesh(MPI.COMM_SELF, cells, lattice_element(dim, whole.degree, (dim,)), x)
        ids = np.array(mesh.topology.original_cell_index)
        labels = self._facet_labels().reshape(-1, dim + 1)[ids]
        groups = tuple(Group(None, label, (label,)) for label in np.unique(labels[labels != INTERIOR]).tolist())
        self.domain = Domain(
            mesh, ids, section.cell_labels[ids // dim], labels, groups, whole.regions, axisymmetric=whole.axisymmetric
        )

    def projections(self, reference: np.ndarray) -> np.ndarray:
        """Where points of the reference cell lie over the reference facet, as (facet, cell, point, direction)."""
        corners = basix.geometry(simplex(self._below.shape[1] - 1))
        return barycentric(reference) @ corners[self._below]

    def _nodes(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's nodes, and their coordinates. A curved side of the section makes a curved wall."""
        section, plane = self.section, self.plane
        dim = len(plane.axis)
        element = lattice_element(dim, degree).basix_element
        on_facet = lattice_element(dim - 1, degree).basix_element.points
        flattened = section.nodes - plane.heights(section.nodes)[..., None] * plane.axis
        x = interpolation(on_facet, degree, self.projections(element.points)) @ flattened[:, None]
        x += (
            _LENGTH
            * self._hydraulic_diameter()
            * (self._is_far @ barycentric(element.points).T)[..., None]
            * plane.axis
        )

        # A node is known by the vertices that it is the mean of, each counted by its weight.
        vertices = 2 * section.vertices[np.arange(len(x))[:, None, None], self._below] + self._is_far
        counts = np.rint(degree * barycentric(element.points)).astype(int)
        parents = np.array([np.repeat(np.arange(dim + 1), row) for row in counts])
        keys = np.sort(vertices[:, :, parents], axis=-1).reshape(-1, degree)
        _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return numbers.reshape(-1, element.dim).astype(np.int64), x.reshape(-1, dim)[first]

    def _hydraulic_diameter(self) -> float:
        """Four times the area over the perimeter, with straight sides. In 2D it is twice the gap."""
        section, dim = self.section, len(self.plane.axis)
        corners, on_rim = section.nodes[:, :dim], section.neighbours != INTERIOR
        if dim == 2:
            return 4 * np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1).sum() / on_rim.sum()
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
        area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
        return 4 * area / np.linalg.norm(sides[on_rim], axis=1).sum()

    def _facet_labels(self) -> np.ndarray:
        """As (facet of the section, cell, facet of that cell)."""
        dim = len(self.plane.axis)
        corners, neighbours = facet_corners(dim), self.section.neighbours
        labels = np.full(self._below.shape, INTERIOR)
        for vertex in range(dim):
            # A facet with no corner over this vertex lies over the side opposite.
            over_side = (self._below[:, :, corners] != vertex).all(axis=-1)
            beyond = neighbours[:, vertex, None, None]
            labels = np.where(over_side & (beyond != INTERIOR), FIRST_WALL + beyond, labels)
        labels[:, ~self._is_far[:, corners].any(axis=-1)] = NEAR_END
        labels[:, self._is_far[:, corners].all(axis=-1)] = FAR_END
        return labels
