"""The velocity gradient and the measure of each geometry, written once for UFL and for NumPy.

In curvilinear coordinates the gradient of u is its partial derivatives, plus terms u_k/r that come from the
turning of the unit vectors. The strain rate, the divergence and the convection all follow from that gradient,
so a geometry is no more than its list of such terms and the components that its velocity has.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl

from implicitflow.case.geometry import is_unidirectional
from implicitflow.case.schema import Case
from implicitflow.meshing.domain import Domain

RADIUS = 1
"""In a body of revolution the first coordinate runs along the axis, and this one away from it."""
OUT_OF_PLANE = 2
"""The direction along a duct, or round the axis of a body of revolution."""


class CurvatureTerm(NamedTuple):
    """gradient[row, column] += sign * u[component]/r."""

    row: int
    column: int
    component: int
    sign: float


HOOP_STRAIN = CurvatureTerm(2, 2, RADIUS, 1.0)
"""A ring of fluid that moves outwards is stretched."""
TURNING = CurvatureTerm(RADIUS, 2, OUT_OF_PLANE, -1.0)
"""The direction of swirl turns towards the axis. In the convection this term is the centrifugal force, and the hoop
strain gives the Coriolis force."""


def measure(domain: Domain, x: Any) -> Any:
    """The factor from an integral over the mesh to one over the fluid: the circumference, in a body of revolution."""
    return 2 * np.pi * x[RADIUS] if domain.axisymmetric else 1


@dataclass(frozen=True)
class Kinematics:
    domain: Domain
    components: int
    """Of the velocity. Those beyond the mesh's dimension point out of its plane."""
    curvature: tuple[CurvatureTerm, ...] = ()
    first_direction: int = 0
    """That of the velocity's first component. The components before it are known to be zero, and are not stored."""

    @property
    def directions(self) -> slice:
        """Picks the velocity's components from those along x, y and z."""
        return slice(self.first_direction, self.vector_size)

    @property
    def vector_size(self) -> int:
        """The components of a velocity or a force, as the case gives them and as the results show them."""
        return self.first_direction + self.components

    @property
    def is_unidirectional(self) -> bool:
        """Whether the only component is that along a duct. It has no divergence, so there is no pressure to find."""
        return self.first_direction == OUT_OF_PLANE

    @property
    def has_swirl(self) -> bool:
        return TURNING in self.curvature

    @property
    def tensor_size(self) -> int:
        """The rows of a stress or a gradient that are not always zero."""
        return 3 if self.curvature else self.vector_size

    def cannot_swirl(self, x: np.ndarray) -> np.ndarray:
        """Marks those of some (point, direction) coordinates that lie on the axis of a swirling flow."""
        return self.has_swirl & (x[:, RADIUS] < 1e-9 * self.domain.bounds[1, RADIUS])

    def gradient_form(self, u: Any) -> Any:
        """du_i/dx_j, as a UFL matrix."""
        slopes = np.empty((self.components, self.domain.dim), dtype=object)
        for index in np.ndindex(slopes.shape):
            slopes[index] = ufl.grad(u)[index]
        radius = ufl.SpatialCoordinate(self.domain.mesh)[RADIUS]
        return ufl.as_matrix(self._gradient(slopes, lambda k: u[k] / radius).tolist())

    def gradient_at(self, x: np.ndarray, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The same at points, from the velocity and its (component, direction, ...) partial derivatives there."""

        def over_radius(k: int) -> np.ndarray:
            # On the axis u_k is zero, and the quotient tends to its radial derivative.
            on_axis = x[RADIUS] < 1e-12 * self.domain.bounds[1, RADIUS]
            return np.where(on_axis, slopes[k, RADIUS], u[k] / np.where(on_axis, 1, x[RADIUS]))

        return self._gradient(slopes, over_radius)

    def _gradient(self, slopes: np.ndarray, over_radius: Callable[[int], Any]) -> np.ndarray:
        size = self.tensor_size
        if size == self.domain.dim:
            return slopes
        gradient = np.zeros((size, size, *slopes.shape[2:]), dtype=slopes.dtype)
        gradient[self.directions, : self.domain.dim] = slopes
        for row, column, component, sign in self.curvature:
            gradient[row, column] = gradient[row, column] + sign * over_radius(component)
        return gradient

    def gradient_transposed(self, x: np.ndarray, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write stress : gradient(v) as what multiplies v, and what multiplies its partial derivatives."""
        by_value = np.zeros((self.components, *stress.shape[2:]))
        for row, column, component, sign in self.curvature:
            by_value[component] += sign * stress[row, column] / x[RADIUS]
        return by_value, stress[self.directions, : self.domain.dim]

    def embedded(self, vectors: np.ndarray) -> np.ndarray:
        """(direction, ...) vectors of the mesh, such as its normals, with the velocity's number of components."""
        missing = self.vector_size - len(vectors)
        if not missing:
            return vectors
        return np.concatenate([vectors, np.zeros((missing, *vectors.shape[1:]))])[self.directions]

    def in_space(self, velocity: np.ndarray) -> np.ndarray:
        """A (component, ...) velocity or force, with all three of its components along x, y and z."""
        whole = np.zeros((3, *velocity.shape[1:]))
        whole[self.directions] = velocity
        return whole

    def traction(self, stress: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """A 3x3 stress times the mesh's own normals, in the velocity's components."""
        return np.einsum("ij...,j...->i...", stress[self.directions, : self.domain.dim], normals)

    def tensor_basis(self, *, traceless: bool) -> np.ndarray:
        """Symmetric 3x3 tensors E_a with E_a : E_b = 2 delta_ab, that span the stresses of this geometry.

        With S = s_a E_a and e_a = E_a : D, the norms of s and e are the shear stress and the shear rate,
        and s . e = S : D.
        """
        size = self.tensor_size
        diagonals = np.linalg.svd(np.ones((1, size)))[2][1:] if traceless else np.eye(size)
        basis = [np.diag(np.pad(np.sqrt(2) * diagonal, (0, 3 - size))) for diagonal in diagonals]
        planes = list(itertools.combinations(range(self.vector_size), 2))
        if self.is_unidirectional:
            basis, planes = [], [plane for plane in planes if OUT_OF_PLANE in plane]
        for i, j in planes:
            basis.append(np.zeros((3, 3)))
            basis[-1][i, j] = basis[-1][j, i] = 1
        return np.array(basis).round(15)

    def planar_motions(self, x: np.ndarray) -> np.ndarray:
        """The translations and then the rotations of the mesh's own space, as (motion, point, component)."""
        axes = np.eye(self.components)
        translations = [np.broadcast_to(axis, (len(x), self.components)) for axis in axes]
        planes = () if self.is_unidirectional else itertools.combinations(range(self.domain.dim), 2)
        rotations = [np.outer(x[:, i], axes[j]) - np.outer(x[:, j], axes[i]) for i, j in planes]
        return np.array([*translations, *rotations])

    def rigid_motions(self, x: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The motions that strain nothing, of order 1 in a body of the given centre and size at each point.

        A body of revolution can only slide along its axis and, with swirl, turn about it.
        """
        motions = self.planar_motions((x - centres) / sizes[:, None])
        if not self.domain.axisymmetric:
            return motions
        if not self.has_swirl:
            return motions[:1]
        spin = x[:, RADIUS] / centres[:, RADIUS]
        return np.array([motions[0], spin[:, None] * motions[OUT_OF_PLANE]])


def kinematics_of(case: Case, domain: Domain) -> Kinematics:
    if is_unidirectional(case):
        return Kinematics(domain, components=1, first_direction=OUT_OF_PLANE)
    if case.is_duct:
        return Kinematics(domain, components=3)
    if case.swirl:
        return Kinematics(domain, components=3, curvature=(HOOP_STRAIN, TURNING))
    return Kinematics(domain, components=domain.dim, curvature=(HOOP_STRAIN,) if domain.axisymmetric else ())
