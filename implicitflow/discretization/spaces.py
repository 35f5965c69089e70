"""The function spaces of a problem, and the quadrature that ties the stress to them."""

import itertools
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem, la

from implicitflow.case.elements import Elements
from implicitflow.discretization import elements
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.errors import InputError
from implicitflow.meshing.domain import INTERIOR, Domain, simplex
from implicitflow.parallel import total


def owned_size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.bs


def global_size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_global * space.dofmap.bs


def global_numbers(space: fem.FunctionSpace, start: int | None = None) -> np.ndarray:
    """The global number of each owned and ghost unknown, if this rank's are numbered from `start`."""
    first = space.dofmap.index_map.local_range[0] * space.dofmap.bs if start is None else start
    return with_ghosts(space, np.arange(first, first + owned_size(space), dtype=float)).astype(np.int64)


def with_ghosts(space: fem.FunctionSpace, owned: np.ndarray) -> np.ndarray:
    """Extend an owned array by its ghost entries."""
    if space.mesh.comm.size == 1:
        return owned
    vector = la.vector(space.dofmap.index_map, space.dofmap.bs)
    vector.array[: len(owned)] = owned
    vector.scatter_forward()
    return vector.array


def summed(space: fem.FunctionSpace, ghosted: np.ndarray) -> np.ndarray:
    """Add each rank's ghost entries to their owners'. Rows of a 2D array belong to nodes."""
    if space.mesh.comm.size == 1:
        return ghosted
    size = ghosted.shape[1] if ghosted.ndim == 2 else space.dofmap.bs
    vector = la.vector(space.dofmap.index_map, size)
    vector.array[:] = ghosted.ravel()
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: size * space.dofmap.index_map.size_local].reshape(-1, *ghosted.shape[1:])


def node_means(space: fem.FunctionSpace, values: np.ndarray) -> np.ndarray:
    """At each owned node, the mean of the (component, cell, node) values that its cells give it."""
    dofs, index_map = space.dofmap.list.ravel(), space.dofmap.index_map
    size = index_map.size_local + index_map.num_ghosts
    columns = [np.bincount(dofs, minlength=size), *(np.bincount(dofs, part.ravel(), size) for part in values)]
    sums = summed(space, np.column_stack(columns).astype(float))
    return sums[:, 1:] / sums[:, :1]


def one_cell_each(space: fem.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
    """For each owned node, a cell that has it, and its place in that cell."""
    dofs = space.dofmap.list
    slots = np.zeros(dofs.max(initial=0) + 1, dtype=int)
    slots[dofs.ravel()] = np.arange(dofs.size)
    return np.divmod(slots[: space.dofmap.index_map.size_local], dofs.shape[1])


def rigid_motions(x: np.ndarray) -> np.ndarray:
    """The translations and then the rotations, as (motion, point, direction)."""
    axes = np.eye(x.shape[1])
    turns = [
        np.outer(x[:, i], axes[j]) - np.outer(x[:, j], axes[i]) for i, j in itertools.combinations(range(len(axes)), 2)
    ]
    return np.array([*(np.broadcast_to(axis, x.shape) for axis in axes), *turns])


def tensor_basis(domain: Domain, *, traceless: bool) -> np.ndarray:
    """Symmetric 3x3 tensors E_a with E_a : E_b = 2 delta_ab, that span the stresses of this geometry.

    With S = s_a E_a and e_a = E_a : D, the norms of s and e are the shear stress and the shear rate,
    and s . e = S : D.
    """
    count = 3 if domain.axisymmetric else domain.dim
    diagonals = np.linalg.svd(np.ones((1, count)))[2][1:] if traceless else np.eye(count)
    basis = [np.diag(np.pad(np.sqrt(2) * diagonal, (0, 3 - count))) for diagonal in diagonals]
    for i, j in itertools.combinations(range(domain.dim), 2):
        basis.append(np.zeros((3, 3)))
        basis[-1][i, j] = basis[-1][j, i] = 1
    return np.array(basis).round(15)


class Spaces:
    """Velocity, pressure and stress on a domain.

    Discontinuous stress has the lowest degree k that holds D(u). The law is imposed at the points of a
    rule of degree 2k, where a value at each point and a polynomial in the cell are the same thing to
    the momentum equation.
    """

    def __init__(self, domain: Domain, choice: Elements) -> None:
        self.domain = domain
        dim, pair, degree = domain.dim, choice.pair, choice.velocity_degree(domain.dim)
        if choice.stress == "traceless" and not domain.is_affine:
            raise InputError(
                "on curved cells the velocity is not divergence-free at every point", ("elements", "stress")
            )
        velocity = elements.with_bubbles(dim, degree, pair.bubbles(dim))
        self.degree: int = velocity.embedded_superdegree
        self.divergence_free = pair.split and domain.is_affine
        self.continuous_pressure = pair.continuous_pressure
        self.continuous_stress = choice.stress == "continuous"
        self.basis = tensor_basis(domain, traceless=choice.stress == "traceless")
        self.stress_degree = 4 if self.continuous_stress else self.degree - domain.is_affine
        self.mass_degree = 2 * self.degree + (0 if domain.is_affine else 2)
        self.load_degree = 2 * self.degree + 2
        self.velocity = self.space(velocity, (dim,))
        self.pressure = self.space(
            elements.lagrange(dim, pair.pressure_degree(degree), continuous=pair.continuous_pressure)
        )
        self.points = Points.quadrature(domain, 2 * self.stress_degree)

    def space(self, element: elements.Element, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        return fem.functionspace(self.domain.mesh, basix.ufl.blocked_element(element, shape) if shape else element)

    @cached_property
    def stress(self) -> fem.FunctionSpace:
        """Holds the components s_a of the stress, or e_a of the strain rate."""
        broken = elements.lagrange(self.domain.dim, self.stress_degree, continuous=False)
        return self.space(elements.continuous_stress() if self.continuous_stress else broken, (len(self.basis),))

    @cached_property
    def stress_element(self) -> Any:
        return elements.lagrange(self.domain.dim, self.stress_degree, continuous=False).basix_element

    @cached_property
    def stress_fit(self) -> np.ndarray:
        """From values at the law's points to the coefficients of their L2 projection onto `stress_element`."""
        points, rule = basix.make_quadrature(simplex(self.domain.dim), 2 * self.stress_degree)
        table = self.stress_element.tabulate(0, points)[0, :, :, 0]
        return np.linalg.solve(table.T * rule @ table, table.T * rule).T

    def at_points(self, size: int) -> fem.FunctionSpace:
        """The space of `size` numbers at each of the law's points."""
        element = basix.ufl.quadrature_element(simplex(self.domain.dim), (size,), "default", 2 * self.stress_degree)
        return fem.functionspace(self.domain.mesh, element)

    @property
    def velocity_nodes(self) -> Points:
        return Points.in_cells(self.domain, self.velocity.ufl_element().basix_element.points)

    @cached_property
    def volume(self) -> float:
        return total(self.domain.comm, self.points.weights.sum())

    @cached_property
    def length(self) -> float:
        """The hydraulic diameter, which is the length over which the velocity is expected to vary."""
        wall = FacetPoints.of_degree(self.domain, self.domain.facet_labels != INTERIOR, 2)
        return 4 * self.volume / total(self.domain.comm, wall.weights.sum())

    def strain(self, points: Points, velocity: np.ndarray) -> np.ndarray:
        """The components e_a of D(u), from a ghosted velocity."""
        dim, gradient = self.domain.dim, points.gradient(self.velocity, velocity)
        strain = np.tensordot(self.basis[:, :dim, :dim], gradient, 2)
        if self.domain.axisymmetric:
            strain += self.basis[:, 2, 2, None, None] * hoop(points, points.values(self.velocity, velocity), gradient)
        return strain

    def tensor(self, components: np.ndarray) -> np.ndarray:
        """s_a E_a: the stress from its components, or twice the strain rate from its own."""
        return np.tensordot(self.basis, components, (0, 0))

    def stress_work(self, points: Points, stress: np.ndarray) -> np.ndarray:
        """The integral of a 3x3 stress against D(v) for each basis function v, as a ghosted array."""
        dim, values = self.domain.dim, None
        if self.domain.axisymmetric:
            values = np.array([np.zeros(points.shape), stress[2, 2] / points.x[1]])
        return points.tested(self.velocity, values, stress[:dim, :dim])


def hoop(points: Points, velocity: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The hoop strain rate uy/y, which on the axis is d(uy)/dy."""
    on_axis = points.x[1] < 1e-12 * points.domain.bounds[1, 1]
    return np.where(on_axis, gradient[1, 1], velocity[1] / np.where(on_axis, 1, points.x[1]))
