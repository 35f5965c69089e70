"""The velocity gradient and the measure of each geometry, written once for UFL and for NumPy.

In curvilinear coordinates the gradient of u is its partial derivatives, plus terms u_k/r that come from the
turning of the unit vectors. The strain rate, the divergence and the convection all follow from that gradient,
so a geometry is no more than its list of such terms and its number of velocity components.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl

from implicitflow.meshing.domain import Domain

RADIUS = 1
"""In a body of revolution the first coordinate runs along the axis, and this one away from it."""


class CurvatureTerm(NamedTuple):
    """gradient[row, column] += sign * u[component]/r."""

    row: int
    column: int
    component: int
    sign: float


HOOP_STRAIN = CurvatureTerm(2, 2, RADIUS, 1.0)
"""A ring of fluid that moves outwards is stretched."""


def measure(domain: Domain, x: Any) -> Any:
    """The factor from an integral over the mesh to one over the fluid: the circumference, in a body of revolution."""
    return 2 * np.pi * x[RADIUS] if domain.axisymmetric else 1


@dataclass(frozen=True)
class Kinematics:
    domain: Domain
    components: int
    """Of the velocity. Those beyond the mesh's dimension point out of its plane."""
    curvature: tuple[CurvatureTerm, ...] = ()

    @property
    def tensor_size(self) -> int:
        """The rows of a stress or a gradient that are not always zero."""
        return 3 if self.curvature else self.components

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
        gradient[: self.components, : self.domain.dim] = slopes
        for row, column, component, sign in self.curvature:
            gradient[row, column] = gradient[row, column] + sign * over_radius(component)
        return gradient

    def gradient_transposed(self, x: np.ndarray, stress: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write stress : gradient(v) as what multiplies v, and what multiplies its partial derivatives."""
        by_value = np.zeros((self.components, *stress.shape[2:]))
        for row, column, component, sign in self.curvature:
            by_value[component] += sign * stress[row, column] / x[RADIUS]
        return by_value, stress[: self.components, : self.domain.dim]

    def embedded(self, vectors: np.ndarray) -> np.ndarray:
        """(direction, ...) vectors of the mesh, such as its normals, with the velocity's number of components."""
        missing = self.components - len(vectors)
        return np.concatenate([vectors, np.zeros((missing, *vectors.shape[1:]))]) if missing else vectors

    def tensor_basis(self, *, traceless: bool) -> np.ndarray:
        """Symmetric 3x3 tensors E_a with E_a : E_b = 2 delta_ab, that span the stresses of this geometry.

        With S = s_a E_a and e_a = E_a : D, the norms of s and e are the shear stress and the shear rate,
        and s . e = S : D.
        """
        size = self.tensor_size
        diagonals = np.linalg.svd(np.ones((1, size)))[2][1:] if traceless else np.eye(size)
        basis = [np.diag(np.pad(np.sqrt(2) * diagonal, (0, 3 - size))) for diagonal in diagonals]
        for i, j in itertools.combinations(range(self.components), 2):
            basis.append(np.zeros((3, 3)))
            basis[-1][i, j] = basis[-1][j, i] = 1
        return np.array(basis).round(15)

    def planar_motions(self, x: np.ndarray) -> np.ndarray:
        """The translations and then the rotations of the mesh's own space, as (motion, point, component)."""
        axes = np.eye(self.components)
        translations = [np.broadcast_to(axis, (len(x), self.components)) for axis in axes]
        planes = itertools.combinations(range(self.domain.dim), 2)
        rotations = [np.outer(x[:, i], axes[j]) - np.outer(x[:, j], axes[i]) for i, j in planes]
        return np.array([*translations, *rotations])

    def rigid_motions(self, x: np.ndarray) -> np.ndarray:
        """Those of them that strain nothing. A body of revolution can only slide along its axis."""
        return self.planar_motions(x)[: 1 if self.domain.axisymmetric else None]


def kinematics_of(domain: Domain) -> Kinematics:
    return Kinematics(domain, components=domain.dim, curvature=(HOOP_STRAIN,) if domain.axisymmetric else ())
