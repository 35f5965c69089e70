"""A manufactured solution: its fields at points, and the load that makes it a solution."""

from typing import Any, NamedTuple

import numpy as np

from implicitflow.case.parameters import POSITION
from implicitflow.case.schema import Case
from implicitflow.discretization.equations import penalty_trees
from implicitflow.discretization.material import Material, dot
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.spaces import Spaces, hoop
from implicitflow.discretization.surfaces import Surfaces
from implicitflow.errors import InputError
from implicitflow.expressions import Program, derivative, evaluate
from implicitflow.parallel import anywhere, largest


class ExactFields(NamedTuple):
    velocity: np.ndarray
    acceleration: np.ndarray
    gradient: np.ndarray
    pressure: np.ndarray
    strain: np.ndarray
    stress: np.ndarray
    """The strain rate and the stress, as components in the spaces' tensor basis."""


class Manufactured:
    """The case's `exact` section. Its stress comes from the same local solve as the discrete one."""

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces, material: Material) -> None:
        assert case.exact is not None
        self.case = case
        self.spaces = spaces
        self.data = surfaces.data
        self.material = material
        velocity = [component.tree for component in case.exact.velocity]
        slopes = [derivative(tree, name) for name in ("t", *POSITION[: spaces.domain.dim]) for tree in velocity]
        self._program = Program(case.exact.pressure.tree, *velocity, *slopes)
        self.names = self._program.names | material.names
        self.points = Points.quadrature(spaces.domain, spaces.load_degree)
        given = [facets for entry, facets in surfaces.entries if entry.holds != "all" and not entry.is_exact]
        self._weak = surfaces.exterior & ~np.any(given, axis=0)
        self._surface = (
            FacetPoints.of_degree(spaces.domain, np.any(given, axis=0), spaces.load_degree) if given else None
        )
        self._cached: tuple[Any, ExactFields] | None = None

    def fields(self, points: Points | None = None) -> ExactFields:
        """The solution with the current data, at `self.points` unless others are given."""
        if points is not None:
            return self._evaluate(points)
        if self._cached is None or self._cached[0] != self.data.values:
            self._cached = dict(self.data.values), self._evaluate(self.points)
            self._check(self._cached[1])
        return self._cached[1]

    def load(self) -> np.ndarray:
        """The force against each basis function. It is applied weakly, so it may be singular."""
        case, points, exact = self.case, self.points, self.fields()
        u = exact.velocity
        force = exact.acceleration + (np.einsum("ij...,j...->i...", exact.gradient, u) if case.convection else 0)
        force = force * self.data.at(points, [case.fluid.density])[0]
        if case.penalty:
            weight, power = (evaluate(tree, self.data.values) for tree in penalty_trees(case))
            force += weight * dot(u, u) ** power * u
        load = points.tested(self.spaces.velocity, force) + self.spaces.stress_work(points, self._cauchy(exact))
        return load if self._surface is None else load - self._traction(self._surface)

    def boundary_load(self) -> np.ndarray:
        """The part of `load` that is the exact traction on the boundary, not a force in the volume."""
        return self._traction(FacetPoints.of_degree(self.spaces.domain, self._weak, self.spaces.load_degree))

    def _traction(self, points: FacetPoints) -> np.ndarray:
        dim = points.domain.dim
        stress = self._cauchy(self.fields(points))[:dim, :dim]
        return points.tested(self.spaces.velocity, np.einsum("ij...,j...->i...", stress, points.normals))

    def _cauchy(self, exact: ExactFields) -> np.ndarray:
        return self.spaces.tensor(exact.stress) - np.eye(3)[:, :, None, None] * exact.pressure

    def _evaluate(self, points: Points) -> ExactFields:
        dim, basis = points.domain.dim, self.spaces.basis
        results = self._program(points.variables(self.data.values, self._program.names))
        values = np.array([np.broadcast_to(result, points.shape) for result in results])
        if anywhere(points.domain.comm, ~np.isfinite(values)):
            raise InputError("the solution or its gradient is undefined in part of the mesh", ("exact",))
        velocity, acceleration, *slopes = values[1:].reshape(dim + 2, dim, *points.shape)
        gradient = np.stack(slopes, axis=1)
        strain = np.tensordot(basis[:, :dim, :dim], gradient, 2)
        if points.domain.axisymmetric:
            strain += basis[:, 2, 2, None, None] * hoop(points, velocity, gradient)
        return ExactFields(velocity, acceleration, gradient, values[0], strain, self.material.stress_at(points, strain))

    def _check(self, exact: ExactFields) -> None:
        comm, divergence = self.spaces.domain.comm, np.einsum("ii...", exact.gradient)
        if self.spaces.domain.axisymmetric:
            divergence = divergence + hoop(self.points, exact.velocity, exact.gradient)
        if largest(comm, np.abs(divergence)) > 1e-6 * largest(comm, np.abs(exact.gradient)):
            raise InputError("it must be divergence-free", ("exact", "velocity"))
