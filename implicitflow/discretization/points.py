"""Finite element fields at sets of points, as NumPy arrays.

Arrays put the components first: a velocity is (direction, cell, point).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from implicitflow.case.parameters import POSITION
from implicitflow.discretization.kinematics import measure
from implicitflow.expressions.tree import REGION
from implicitflow.meshing.domain import Domain, facet_corners, lattice_element, simplex

_CHUNK = 200_000


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """At each point, over the components."""
    return np.einsum("a...,a...->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


class Points:
    """The same number of points in each of some cells.

    `reference` is (variant, point, direction), and `variant` says which one each cell uses: its local
    facet, for points on the boundary. Without `variant` all cells use the only one.
    """

    def __init__(
        self,
        domain: Domain,
        cells: np.ndarray,
        reference: np.ndarray,
        variant: np.ndarray | None = None,
        rule: np.ndarray | None = None,
    ) -> None:
        self.domain = domain
        self.cells = cells
        self.reference = reference
        self.variant = variant
        self.shape = (len(cells), reference.shape[1])
        self._rule = rule
        self._everywhere = variant is None and len(cells) == len(domain.cell_ids)
        self._tables: dict[int, tuple[Any, np.ndarray]] = {}
        self._geometry = lattice_element(domain.dim, domain.degree).basix_element

    @classmethod
    def in_cells(cls, domain: Domain, reference: np.ndarray, rule: np.ndarray | None = None) -> Points:
        return cls(domain, np.arange(len(domain.cell_ids)), reference[None], rule=rule)

    @classmethod
    def quadrature(cls, domain: Domain, degree: int) -> Points:
        return cls.in_cells(domain, *basix.make_quadrature(simplex(domain.dim), degree))

    @classmethod
    def near_vertices(cls, domain: Domain) -> Points:
        return cls.in_cells(domain, basix.geometry(simplex(domain.dim))).moved_inside()

    @classmethod
    def composite(cls, domain: Domain, cells: np.ndarray, divisions: int) -> Points:
        """A rule of degree 2 on each of the divisions^dim equal parts of some cells, for integrands that jump."""
        points, rule = basix.make_quadrature(simplex(domain.dim), 2)
        # Freudenthal's subdivision: in cumulative coordinates the simplex is 1 >= x1 >= x2 >= ... >= 0, and
        # sorting the coordinates folds one small simplex from each cube of a grid into it.
        cubes = np.array(list(itertools.product(range(divisions), repeat=domain.dim)))
        cumulative = (cubes[:, None] + np.cumsum(points, axis=1)).reshape(-1, domain.dim) / divisions
        reference = np.diff(np.sort(cumulative, axis=1), axis=1, prepend=0)
        return cls(domain, cells, reference[None], rule=np.tile(rule, len(cubes)) / len(cubes))

    def moved_inside(self) -> Points:
        """The points moved just off their cell's facets, to where a coefficient that jumps has the cell's own value."""
        middle = 1 / (self.domain.dim + 1)
        return Points(self.domain, self.cells, self.reference + 1e-7 * (middle - self.reference), self.variant)

    def in_part(self, cells: np.ndarray) -> Points:
        """The same points in some of the cells."""
        return Points(self.domain, cells, self.reference, rule=self._rule)

    def chunks(self) -> Iterator[Points]:
        """The same points in pieces of bounded size. There is always at least one."""
        size = _CHUNK // self.shape[1]
        for start in range(0, max(1, len(self.cells)), size):
            part = slice(start, start + size)
            variant = None if self.variant is None else self.variant[part]
            yield type(self)(self.domain, self.cells[part], self.reference, variant, self._rule)

    @cached_property
    def x(self) -> np.ndarray:
        return self._combine(self._nodes, self._table(self._geometry)[0])

    @cached_property
    def weights(self) -> np.ndarray:
        """Quadrature weights; in axisymmetric flow they cover the full revolution."""
        assert self._rule is not None
        return self._rule * self._density * measure(self.domain, self.x)

    def integral(self, values: Any) -> float:
        """This rank's part of the integral of a (cell, point) array, or of a number."""
        weights = self.weights
        return float(np.vdot(weights, values) if np.shape(values) == weights.shape else np.sum(weights * values))

    def variables(self, values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
        """`values`, and those of the coordinates and regions that `names` asks for.

        A value may also be a function of points, as a solved field is.
        """
        found = dict(values)
        for name in names:
            if name in POSITION:
                found[name] = self.x[POSITION.index(name)]
            elif name.startswith(REGION):
                found[name] = self.domain.region(name.removeprefix(REGION))[self.cells, None]
            elif callable(values.get(name)):
                found[name] = values[name](self)
        return found

    def values(self, space: fem.FunctionSpace, array: np.ndarray) -> np.ndarray:
        """A field's (component, cell, point) values, from its ghosted array."""
        return self._combine(self.nodal(space, array), self.basis(space)[0])

    def of_nodal(self, element: Any, nodal: np.ndarray) -> np.ndarray:
        """The same from (component, cell, node) coefficients of a Basix element."""
        return self._combine(nodal, self._table(element)[0])

    @cached_property
    def barycentric(self) -> np.ndarray:
        """As (variant, vertex, point)."""
        coordinates = self.reference.swapaxes(1, 2)
        return np.concatenate([1 - coordinates.sum(axis=1, keepdims=True), coordinates], axis=1)

    def of_vertices(self, values: np.ndarray) -> np.ndarray:
        """The linear interpolant of (component, cell, vertex) values, which are given for all of this rank's cells."""
        return self._combine(values[:, self.cells], self.barycentric)

    def gradient(self, space: fem.FunctionSpace, array: np.ndarray) -> np.ndarray:
        """A field's (component, direction, cell, point) derivatives."""
        return self.gradient_of_nodal(space.ufl_element().basix_element, self.nodal(space, array))

    def gradient_of_nodal(self, element: Any, nodal: np.ndarray) -> np.ndarray:
        result = np.zeros((*nodal.shape[:-2], self.domain.dim, *self.shape))
        for table, inverse in zip(self._table(element)[1:], self._inverse[0], strict=True):
            result += self._combine(nodal, table)[..., None, :, :] * inverse
        return result

    def assemble_vector(self, space: fem.FunctionSpace, values: Any = None, flux: Any = None) -> np.ndarray:
        """The integral of `values . v + flux : grad v` for each basis function v, as a ghosted array."""
        size = space.dofmap.bs
        dofs = space.dofmap.list[self.cells] * size + np.arange(size)[:, None, None]
        length = size * (space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts)
        return np.bincount(dofs.ravel(), np.ravel(self.moments(space, values, flux)), length).astype(float)

    def moments(self, space: fem.FunctionSpace, values: Any = None, flux: Any = None) -> np.ndarray:
        """The same in each cell, as (component, cell, node)."""
        tables = self.basis(space)
        terms = [] if values is None else [(values, tables[0])]
        if flux is not None:
            terms += [
                ((flux * row).sum(axis=1), table) for row, table in zip(self._inverse[0], tables[1:], strict=True)
            ]
        return np.asarray(sum(self._combine(term * self.weights, table.swapaxes(-1, -2)) for term, table in terms))

    def basis(self, space: fem.FunctionSpace) -> np.ndarray:
        """The scalar basis and its reference derivatives, as (derivative, variant, node, point)."""
        return self._table(space.ufl_element().basix_element)

    @cached_property
    def determinant(self) -> np.ndarray:
        return self._inverse[1]

    @property
    def inverse_jacobian(self) -> np.ndarray:
        """d(reference k)/d(x j) as (k, j, cell, point)."""
        return np.broadcast_to(self._inverse[0], (self.domain.dim, self.domain.dim, *self.shape))

    @property
    def thickness(self) -> np.ndarray:
        """Each cell's least height, from a facet to the vertex opposite."""
        slopes = np.concatenate([self._inverse[0], self._inverse[0].sum(axis=0, keepdims=True)])
        return 1 / np.linalg.norm(slopes, axis=1).max(axis=(0, 2))

    @property
    def _density(self) -> np.ndarray:
        return np.abs(self.determinant)

    @property
    def _nodes(self) -> np.ndarray:
        geometry = self.domain.mesh.geometry
        return geometry.x.T[: self.domain.dim, geometry.dofmaps[0][self.cells]]

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """d(reference k)/d(x j) as (k, j, cell, point), and the determinant; one point serves a straight cell."""
        points, nodes = slice(1 if self.domain.degree == 1 else None), self._nodes
        columns = [self._combine(nodes, table[..., points]) for table in self._table(self._geometry)[1:]]
        if self.domain.dim == 2:
            (a, c), (b, d) = columns
            rows = np.array([[d, -b], [-c, a]])
        else:
            rows = np.array([np.cross(columns[k - 2], columns[k - 1], axis=0) for k in range(3)])
        determinant = (rows[0] * columns[0]).sum(axis=0)
        with np.errstate(all="ignore"):
            return rows / determinant, determinant

    def nodal(self, space: fem.FunctionSpace, array: np.ndarray) -> np.ndarray:
        """A ghosted array as (component, cell, node)."""
        dofs = space.dofmap.list
        return array.reshape(-1, space.dofmap.bs).T.take(dofs if self._everywhere else dofs[self.cells], axis=1)

    def _table(self, element: Any) -> np.ndarray:
        if id(element) not in self._tables:
            variants, points, dim = self.reference.shape
            table = element.tabulate(1, self.reference.reshape(-1, dim)) if variants else np.zeros(0)
            table = table.reshape(dim + 1, variants, points, element.dim).swapaxes(-1, -2)
            self._tables[id(element)] = element, np.ascontiguousarray(table)
        return self._tables[id(element)][1]

    def _combine(self, nodal: np.ndarray, table: np.ndarray) -> np.ndarray:
        if self.variant is None:
            return nodal @ table[0]
        return np.einsum("...cn,cnq->...cq", nodal, table[self.variant])


class FacetPoints(Points):
    """Points on boundary facets. `facets` gives each one's local facet, where that is not its variant."""

    def __init__(self, *args: Any, facets: np.ndarray | None = None) -> None:
        super().__init__(*args)
        self.facets = self.variant if facets is None else facets

    @classmethod
    def on(cls, domain: Domain, facets: np.ndarray, points: np.ndarray, rule: np.ndarray | None = None) -> FacetPoints:
        """`facets` marks (cell, local facet); `points` lie in the reference facet."""
        corners = basix.geometry(simplex(domain.dim))[facet_corners(domain.dim)]
        reference = corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])
        cells, local = np.nonzero(facets)
        return cls(domain, cells, reference, local, rule)

    @classmethod
    def of_degree(cls, domain: Domain, facets: np.ndarray, degree: int) -> FacetPoints:
        return cls.on(domain, facets, *basix.make_quadrature(simplex(domain.dim - 1), degree))

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward unit normals."""
        return np.broadcast_to(self._outward / np.linalg.norm(self._outward, axis=0), (self.domain.dim, *self.shape))

    @property
    def heights(self) -> np.ndarray:
        """Of each cell over its facet."""
        return 1 / np.linalg.norm(self._outward, axis=0)

    @property
    def _outward(self) -> np.ndarray:
        """Minus the gradient of the barycentric coordinate that vanishes on the facet."""
        reference = np.vstack([np.ones(self.domain.dim), -np.eye(self.domain.dim)])[self.facets]
        return np.einsum("ck,kjcq->jcq", reference, self._inverse[0])

    @property
    def _density(self) -> np.ndarray:
        return np.abs(self.determinant) * np.linalg.norm(self._outward, axis=0)
