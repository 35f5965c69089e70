"""The function spaces of a problem, and the quadrature that ties the stress to them."""

from functools import cached_property

import basix.ufl
import numpy as np
from dolfinx import fem

from implicitflow.case.elements import Elements
from implicitflow.discretization import elements
from implicitflow.discretization.boundaries.periodic import Periodicity
from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.kinematics import Kinematics
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.errors import InputError
from implicitflow.meshing.domain import INTERIOR, simplex
from implicitflow.parallel import total


class Spaces:
    """Velocity, pressure and stress on a domain.

    Discontinuous stress has the lowest degree k that holds D(u). The law is imposed at the points of a
    rule of degree 2k, where a value at each point and a polynomial in the cell are the same thing to
    the momentum equation.
    """

    def __init__(self, kinematics: Kinematics, choice: Elements, periodicity: Periodicity | None = None) -> None:
        self.domain = domain = kinematics.domain
        self.kinematics = kinematics
        self.periodicity = periodicity or Periodicity(domain, [])
        dim, pair, degree = domain.dim, choice.pair, choice.velocity_degree(domain.dim)
        if choice.stress == "traceless" and not (domain.is_affine or kinematics.is_unidirectional):
            raise InputError(
                "on curved cells the velocity is not divergence-free at every point", ("elements", "stress")
            )
        velocity = elements.with_bubbles(dim, degree, pair.bubbles(dim))
        self.degree: int = velocity.embedded_superdegree
        self.divergence_free = pair.split and domain.is_affine
        self.continuous_pressure = pair.continuous_pressure
        self.continuous_stress = choice.stress == "continuous"
        self.basis = self.kinematics.tensor_basis(traceless=choice.stress == "traceless")
        self.stress_degree = 4 if self.continuous_stress else self.degree - domain.is_affine
        self.mass_degree = 2 * self.degree + (0 if domain.is_affine else 2)
        self.load_degree = 2 * self.degree + 2
        self.velocity = self.space(velocity, (self.kinematics.components,))
        self.pressure = self.space(
            elements.lagrange(dim, pair.pressure_degree(degree), continuous=pair.continuous_pressure)
        )
        self.points = Points.quadrature(domain, 2 * self.stress_degree)

    def space(self, element: elements.Element, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        return fem.functionspace(self.domain.mesh, basix.ufl.blocked_element(element, shape) if shape else element)

    @cached_property
    def stress(self) -> fem.FunctionSpace:
        """Holds the components s_a of the stress, or e_a of the strain rate."""
        element = elements.continuous_stress() if self.continuous_stress else self.broken_stress_element
        return self.space(element, (len(self.basis),))

    @cached_property
    def broken_stress_element(self) -> elements.Element:
        return elements.lagrange(self.domain.dim, self.stress_degree, continuous=False)

    @cached_property
    def stress_fit(self) -> np.ndarray:
        """From values at the law's points to the coefficients of their L2 projection onto the broken element."""
        points, rule = basix.make_quadrature(simplex(self.domain.dim), 2 * self.stress_degree)
        table = self.broken_stress_element.basix_element.tabulate(0, points)[0, :, :, 0]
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
        facets = (self.domain.facet_labels != INTERIOR) & ~self.periodicity.facets
        area = total(self.domain.comm, FacetPoints.of_degree(self.domain, facets, 2).weights.sum())
        if not self.periodicity:
            return 4 * self.volume / area
        # A periodic cell may have little wall or none, yet the velocity varies within it as in a channel of its size.
        widest = 2 * float(np.ptp(self.domain.bounds, axis=0).max())
        return min(4 * self.volume / area, widest) if area else widest

    def gradient(self, points: Points, velocity: np.ndarray) -> np.ndarray:
        """du_i/dx_j at some points, from a ghosted velocity."""
        slopes = points.gradient(self.velocity, velocity)
        if self.kinematics.tensor_size == self.domain.dim:
            return slopes  # This spares finding the velocity's values, which only curvature terms need.
        return self.kinematics.gradient_at(points.x, points.values(self.velocity, velocity), slopes)

    def components(self, tensor: np.ndarray) -> np.ndarray:
        """E_a : tensor. Of a velocity gradient, these are the components e_a of the strain rate."""
        size = len(tensor)
        return np.tensordot(self.basis[:, :size, :size], tensor, 2)

    def strain(self, points: Points, velocity: np.ndarray) -> np.ndarray:
        """The components e_a of D(u), from a ghosted velocity."""
        if self.kinematics.curvature:
            return self.components(self.gradient(points, velocity))
        used = self.basis[:, self.kinematics.directions, : self.domain.dim]
        return np.tensordot(used, points.gradient(self.velocity, velocity), 2)

    def tensor(self, components: np.ndarray) -> np.ndarray:
        """s_a E_a: the stress from its components, or twice the strain rate from its own."""
        return np.tensordot(self.basis, components, (0, 0))

    def stress_work(self, points: Points, stress: np.ndarray) -> np.ndarray:
        """The integral of a 3x3 stress against D(v) for each basis function v, as a ghosted array."""
        return points.assemble_vector(self.velocity, *self.kinematics.gradient_transposed(points.x, stress))

    def normals(self, points: FacetPoints) -> np.ndarray:
        """The outward unit normals, with as many components as the velocity."""
        return self.kinematics.embedded(points.normals)

    def outflow(self, points: FacetPoints) -> np.ndarray:
        """The integral of v.n for each owned basis function v. Its product with a velocity is the outward flux."""
        return scatter_reverse(self.velocity, points.assemble_vector(self.velocity, self.normals(points)))
