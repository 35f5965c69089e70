"""A manufactured solution: its fields at points, and the load that makes it a solution."""

from typing import NamedTuple

import numpy as np

from implicitflow.case.parameters import POSITION
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Memo, Values, names_in
from implicitflow.discretization.equations.momentum import penalty_trees
from implicitflow.discretization.inputs import LEAST_STRESS
from implicitflow.discretization.materials.material import Material
from implicitflow.discretization.points import FacetPoints, Points, dot
from implicitflow.discretization.spaces import Spaces
from implicitflow.errors import InputError
from implicitflow.expressions import Program, derivative, evaluate
from implicitflow.parallel import anywhere, largest, total

_FLOW_RATE_SLACK = 0.05
"""By this share a coarse mesh of a round duct may miss the exact solution's flow rate."""


class ExactFields(NamedTuple):
    velocity: np.ndarray
    acceleration: np.ndarray
    gradient: np.ndarray
    pressure: np.ndarray
    strain: np.ndarray
    stress: np.ndarray
    """The strain rate and the stress, as components in the spaces' tensor basis."""


class _ExactInput(NamedTuple):
    solution: Expression
    values: Values

    def __call__(self, points: Points) -> np.ndarray:
        tree = self.solution.tree
        return np.broadcast_to(evaluate(tree, points.variables(self.values, tree.names)), points.shape)

    def slope(self, points: Points) -> float:
        return 1.0


class Manufactured:
    """The case's `exact` section. Its stress comes from the same local solve as the discrete one."""

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces, material: Material) -> None:
        assert case.exact is not None
        self.case = case
        self.spaces = spaces
        self.data = surfaces.data
        self.material = material
        velocity = [component.tree for component in case.exact.velocity[spaces.kinematics.directions]]
        slopes = [derivative(tree, name) for name in ("t", *POSITION[: spaces.domain.dim]) for tree in velocity]
        self._program = Program(case.exact.pressure.tree, *velocity, *slopes)
        axes = ("t", *POSITION[: spaces.domain.dim])
        self.scalars = {
            name: Program(solution.tree, *(derivative(solution.tree, axis) for axis in axes))
            for name, solution in case.exact.scalars.items()
        }
        """Each scalar with its derivatives in time and along each axis."""
        self.points = Points.quadrature(spaces.domain, spaces.load_degree)
        names = self._program.names | material.coefficients.names | names_in(find(case.duct, Expression))
        names = (names | names_in(case.exact.scalars.values())) & set(self.data.initial)
        self.fields = Memo(self._checked_fields, names)
        """The solution at `points`."""
        given = [facets for entry, facets in surfaces.entries if entry.holds != "all" and not entry.is_exact]
        self._weak = surfaces.exterior & ~np.any(given, axis=0)
        self._surface = (
            FacetPoints.of_degree(spaces.domain, np.any(given, axis=0), spaces.load_degree) if given else None
        )

    def inputs(self, values: Values) -> Values:
        """As `Inputs` gives them, with the exact scalars and pressure."""
        assert self.case.exact is not None
        solutions = self.case.exact.scalars | ({"p": self.case.exact.pressure} if "p" in self.data.inputs else {})
        fields = {name: _ExactInput(solution, values) for name, solution in solutions.items()}
        return {**values, **fields, LEAST_STRESS: 0.0}

    def load(self, values: Values) -> np.ndarray:
        """The force against each basis function. It is applied weakly, so it may be singular."""
        case, points, exact = self.case, self.points, self.fields(values)
        u, acceleration = exact.velocity, exact.acceleration
        if case.convection:
            acceleration = acceleration + np.einsum("ij...,j...->i...", exact.gradient[: len(u), : len(u)], u)
        force = self.data.at(points, [case.fluid.density], values)[0] * acceleration
        if case.penalty:
            weight, power = (evaluate(tree, values) for tree in penalty_trees(case))
            force += weight * dot(u, u) ** power * u
        load = points.assemble_vector(self.spaces.velocity, force)
        load += self.spaces.stress_work(points, self._cauchy_stress(exact))
        return load if self._surface is None else load - self._traction(self._surface, values)

    def boundary_load(self, values: Values) -> np.ndarray:
        """The part of `load` that is the exact traction on the boundary, not a force in the volume."""
        return self._traction(FacetPoints.of_degree(self.spaces.domain, self._weak, self.spaces.load_degree), values)

    def _traction(self, points: FacetPoints, values: Values) -> np.ndarray:
        stress = self._cauchy_stress(self._checked_at(points, values))
        return points.assemble_vector(self.spaces.velocity, self.spaces.kinematics.traction(stress, points.normals))

    def _cauchy_stress(self, exact: ExactFields) -> np.ndarray:
        return self.spaces.tensor(exact.stress) - np.eye(3)[:, :, None, None] * exact.pressure

    def _checked_at(self, points: Points, values: Values) -> ExactFields:
        exact = self.fields_at(points, values)
        if anywhere(points.domain.comm, [not np.isfinite(field).all() for field in exact[:4]]):
            raise InputError("the solution or its gradient is undefined in part of the mesh", ("exact",))
        return exact

    def fields_at(self, points: Points, values: Values) -> ExactFields:
        kinematics = self.spaces.kinematics
        results = self._program(points.variables(values, self._program.names))
        rows = np.array([np.broadcast_to(result, points.shape) for result in results])
        velocity, acceleration, *slopes = rows[1:].reshape(points.domain.dim + 2, kinematics.components, *points.shape)
        gradient = kinematics.gradient_at(points.x, velocity, np.stack(slopes, axis=1))
        strain = self.spaces.components(gradient)
        stress = self.material.stress_at(points, strain, self.inputs(values))
        return ExactFields(velocity, acceleration, gradient, rows[0], strain, stress)

    def _checked_fields(self, values: Values) -> ExactFields:
        comm, exact = self.spaces.domain.comm, self._checked_at(self.points, values)
        divergence = np.einsum("ii...", exact.gradient)
        if largest(comm, np.abs(divergence)) > 1e-6 * largest(comm, np.abs(exact.gradient)):
            raise InputError("it must be divergence-free", ("exact", "velocity"))
        self._check_flow_rate(exact.velocity[-1], values)
        return exact

    def _check_flow_rate(self, along: np.ndarray, values: Values) -> None:
        if self.case.duct is None or (flow_rate := self.case.duct.flow_rate) is None:
            return
        comm, given = self.spaces.domain.comm, float(flow_rate.at(values))
        net, gross = total(comm, [self.points.integral(along), self.points.integral(np.abs(along))])
        if abs(net - given) > _FLOW_RATE_SLACK * gross:
            raise InputError(f"it is {given:.6g}, but the exact solution carries {net:.6g}", flow_rate.key)
