"""A distributed mesh together with the names of its parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import basix
import basix.ufl
import numpy as np
from dolfinx import mesh as dmesh

from implicitflow.errors import InputError
from implicitflow.meshing.bounds import bounding_box
from implicitflow.parallel import Comm
from implicitflow.text import match, suggest

INTERIOR = -1
"""The label of a facet that is not on the boundary."""


@dataclass(frozen=True)
class Group:
    """A named or numbered set of cells or facets.

    Groups may overlap, so each entity carries one label for its whole combination of groups.
    """

    name: str | None
    number: int | None
    labels: tuple[int, ...]
    inside: int = 0
    """How many of a facet group's members are not on the boundary."""

    def __str__(self) -> str:
        return self.name or str(self.number)


def find_group(groups: Sequence[Group], wanted: str, kind: str) -> Group:
    """The group with this name or, failing that, this number."""
    name = match(wanted, [group.name for group in groups if group.name])
    found = [g for g in groups if name and g.name == name] or [g for g in groups if str(g.number) == wanted.strip()]
    if not found:
        raise InputError(f"the mesh has no {kind} '{wanted}'. {suggest(wanted, map(str, groups))}")
    return replace(found[0], labels=tuple(label for group in found for label in group.labels))


def barycentric(reference: np.ndarray) -> np.ndarray:
    """From (..., direction) points of the reference simplex to their (..., vertex) barycentric coordinates."""
    return np.concatenate([1 - reference.sum(axis=-1, keepdims=True), reference], axis=-1)


def simplex(dim: int) -> basix.CellType:
    return (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)[dim - 1]


@cache
def lattice_element(dim: int, degree: int, shape: tuple[int, ...] | None = None) -> basix.ufl._ElementBase:
    """The Lagrange element with evenly spaced nodes, which is the one that mesh files use."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", simplex(dim), degree, lagrange_variant=variant, shape=shape)


def facet_corners(dim: int) -> np.ndarray:
    """For each facet of a cell, its vertices. Facet i lies opposite vertex i."""
    return np.array(basix.topology(simplex(dim))[dim - 1])


def exterior_facets(mesh: dmesh.Mesh) -> np.ndarray:
    """For each cell and each of its facets, whether that facet is on the boundary."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    return np.isin(facets, dmesh.exterior_facet_indices(mesh.topology))


@dataclass(frozen=True)
class Domain:
    """A mesh of triangles or tetrahedra without ghost cells. Arrays have a row for each of this rank's cells."""

    mesh: dmesh.Mesh
    cell_ids: np.ndarray
    """A numbering of the cells that does not depend on the number of ranks."""
    cell_labels: np.ndarray
    facet_labels: np.ndarray
    boundaries: tuple[Group, ...] = ()
    regions: tuple[Group, ...] = ()
    inner_groups: tuple[Group, ...] = ()
    """Groups of facets that lie wholly inside the mesh."""
    axisymmetric: bool = False
    split: bool = False
    true_shape: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """Moves nodes of boundary facets onto the boundary that the mesh stands for, if that is known.

    It takes their (point, direction) coordinates and the label of each one's facet, and returns the new coordinates.
    """
    grid_offsets: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """Of a shape whose cells are stretched along curves, the offset from one point to another, counted in divisions.

    The points and the result have the direction first.
    """
    true_interior: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """Of such a shape, the true places of points inside cells. To move only the boundary's nodes would fold thin cells.

    It takes the vertices as (direction, cell, vertex) and barycentric coordinates as (cell, point, vertex), and
    returns (cell, point, direction).
    """

    @property
    def comm(self) -> Comm:
        return self.mesh.comm

    @property
    def dim(self) -> int:
        return self.mesh.topology.dim

    @property
    def degree(self) -> int:
        """1 for straight cells, 2 for curved ones."""
        return self.mesh.geometry.cmaps[0].degree

    @property
    def is_affine(self) -> bool:
        """Whether the gradient and the divergence of a polynomial are polynomials."""
        return self.degree == 1 and not self.axisymmetric

    @property
    def cell_count(self) -> int:
        """The cells on all ranks, before any barycentric split."""
        return self.mesh.topology.index_map(self.dim).size_global // (self.dim + 1 if self.split else 1)

    @property
    def nodes(self) -> np.ndarray:
        """Coordinates by direction, cell and node of the cell."""
        return self.mesh.geometry.x.T[: self.dim, self.mesh.geometry.dofmaps[0]]

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        return bounding_box(self.comm, self.mesh.geometry.x.T[: self.dim])

    def region(self, name: str) -> np.ndarray:
        """1 for each cell of the group, else 0."""
        return np.isin(self.cell_labels, find_group(self.regions, name, "cell group").labels).astype(float)

    def boundary(self, name: str) -> np.ndarray:
        """For each cell and each of its facets, whether that facet is in the group."""
        try:
            return np.isin(self.facet_labels, find_group(self.boundaries, name, "boundary").labels)
        except InputError as error:
            if any(match(name, [str(group), str(group.number)]) for group in self.inner_groups):
                raise InputError(f"'{name}' lies inside the mesh, so it is not a boundary") from None
            advice = "" if self.boundaries else ". It has no groups at all: use {where: test} or rest"
            raise InputError(error.message + advice) from None


def local_entities(domain: Domain, dim: int) -> np.ndarray:
    """Each cell's vertices, edges or facets, in the order of the reference cell and by this rank's numbers."""
    topology = domain.mesh.topology
    topology.create_connectivity(domain.dim, dim)
    count = len(basix.topology(simplex(domain.dim))[dim])
    return topology.connectivity(domain.dim, dim).array.reshape(-1, count)


def global_entities(domain: Domain, dim: int) -> np.ndarray:
    entities = local_entities(domain, dim)
    return domain.mesh.topology.index_map(dim).local_to_global(entities.ravel()).reshape(entities.shape)
