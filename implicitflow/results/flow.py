"""A state's flow at any points, under the names that monitors use."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from implicitflow.case.monitors import FLOW_VARIABLES
from implicitflow.case.values import Expression
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.points import FacetPoints, Points, dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.discretization.transport.state_variables import StateVariables
from implicitflow.expressions import evaluate
from implicitflow.parallel import anywhere
from implicitflow.results.yield_surface import GREATEST_MARGIN, Threshold
from implicitflow.rheology.flow_curve import FlowCurve


class Flow:
    """A state, ready to be sampled. Making one is collective; sampling it is not."""

    def __init__(
        self,
        problem: Problem,
        state: State,
        stream_function: tuple[fem.FunctionSpace, np.ndarray] | None = None,
        *,
        with_yield_surface: bool = False,
    ) -> None:
        self.problem = problem
        self.state = state
        self.spaces = problem.spaces
        self.evaluation = problem.evaluate(state)
        self.fluid = self.evaluation.fluid
        """The rate, the stress and the law at the law's own points."""
        self.velocity = self.evaluation.ghosted["velocity"]
        self.pressure = with_ghosts(self.spaces.pressure, state.fields["pressure"])
        self.pressure_gradient = problem.continuity.pressure_gradient(state)
        self.stream_function = stream_function
        self._continuous_stress = self.evaluation.ghosted["stress"] if self.spaces.continuous_stress else None
        self._surfaces = self._find_surfaces() if with_yield_surface else None

    @cached_property
    def scalars(self) -> StateVariables:
        """For the equations of the scalars. The first use is collective."""
        assert self.problem.transport is not None
        return self.problem.transport.at(self.evaluation)

    @cached_property
    def point_stress(self) -> np.ndarray:
        """The stress components at the law's own points."""
        return self.fluid.stress if self._continuous_stress is None else self.stress(self.spaces.points)

    def stress(self, points: Points) -> np.ndarray:
        """The stress components. A discontinuous stress is the polynomial that fits its cell's point values."""
        if self._continuous_stress is not None:
            return points.values(self.spaces.stress, self._continuous_stress)
        coefficients = self.point_stress[:, points.cells] @ self.spaces.stress_fit
        return points.of_nodal(self.spaces.broken_stress_element.basix_element, coefficients)

    def evaluate(self, expression: Expression, points: Points) -> Any:
        """One of the case's data at some points, without the collective check of its range."""
        return evaluate(expression.tree, points.variables(self.evaluation.values, expression.tree.names))

    def curve(self, points: Points) -> FlowCurve:
        """The fluid's flow curve at some points."""
        if points is self.spaces.points:
            return self.fluid.posed.curve
        return self.problem.fluid.coefficients.curve_at(points, self.evaluation.values)

    def thresholds(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The yield stress and the activation rate, which are zero for a law that has none."""
        curve, law = self.curve(points), self.problem.case.fluid.definition
        if law.keys:
            stress, rate = (curve.values.get(key or "", 0.0) for key in (law.yield_stress, law.activation_rate))
            stress = stress * (curve.values["p"] if law.is_frictional else 1)
        else:
            stress, rate = curve.yield_stress, curve.activation_rate
        return np.broadcast_to(stress, points.shape), np.broadcast_to(rate, points.shape)

    def _find_surfaces(self) -> list[Threshold]:
        problem, stress, rate = self.problem, self.point_stress, self.fluid.rate
        yields, activates = (anywhere(problem.comm, limit > 0) for limit in self.thresholds(self.spaces.points))
        if not (yields or activates):
            return []
        averaging, surfaces = problem.averaging(self.state.values), []
        if yields:
            surfaces.append(Threshold(averaging, stress, rate, lambda points: self.thresholds(points)[0], smooths=True))
        if activates:
            surfaces.append(
                Threshold(averaging, rate, stress, lambda points: self.thresholds(points)[1], smooths=False)
            )
        return surfaces

    def yield_margin(self, points: Points) -> np.ndarray:
        """Positive where the fluid is past its threshold, and zero on the yield surface."""
        assert self._surfaces is not None
        margins = [surface.margin(points) for surface in self._surfaces]
        return np.min([np.full(points.shape, GREATEST_MARGIN), *margins], axis=0)

    def is_near_yield_surface(self) -> np.ndarray:
        """For each cell, whether the surface may cross it."""
        samples = Points.near_vertices(self.spaces.domain), self.spaces.points
        margins = np.hstack([self.yield_margin(points) for points in samples])
        return np.abs(margins).min(axis=1) < np.ptp(margins, axis=1)

    def split_at_yield_surface(self, points: Points) -> list[Points]:
        """A quadrature rule in all cells, made far finer in the cells that the yield surface may cross."""
        domain, is_near = self.spaces.domain, self.is_near_yield_surface()
        fine = Points.composite(domain, np.flatnonzero(is_near), 8 if domain.dim == 2 else 4)
        return [*points.in_part(np.flatnonzero(~is_near)).chunks(), *fine.chunks()]

    def at(self, points: Points) -> "Sample":
        return Sample(self, points)


class Sample:
    """A flow at one set of points. Vectors have three components and tensors nine, in any dimension."""

    def __init__(self, flow: Flow, points: Points) -> None:
        self.flow = flow
        self.points = points
        self.spaces = flow.spaces

    def variables(self, names: frozenset[str]) -> dict[str, Any]:
        """The values that an expression needs; `S.4` is entry 4 of S in row order."""
        values = self.points.variables(self.flow.evaluation.values, names)
        for name in names - set(values):
            base, _, index = name.partition(".")
            if base in FLOW_VARIABLES:
                field = getattr(self, base)
                values[name] = (
                    field.reshape(3 ** FLOW_VARIABLES[base], *self.points.shape)[int(index)] if index else field
                )
        return values

    @cached_property
    def u(self) -> np.ndarray:
        return self.spaces.kinematics.in_space(self.points.values(self.spaces.velocity, self.flow.velocity))

    ux = property(lambda self: self.u[0])
    uy = property(lambda self: self.u[1])
    uz = property(lambda self: self.u[2])

    @cached_property
    def p(self) -> np.ndarray:
        return self.points.values(self.spaces.pressure, self.flow.pressure)[0]

    @property
    def pressure_gradient(self) -> np.ndarray:
        return np.full(self.points.shape, self.flow.pressure_gradient)

    @cached_property
    def gradient(self) -> np.ndarray:
        size, gradient = self.spaces.kinematics.tensor_size, np.zeros((3, 3, *self.points.shape))
        gradient[:size, :size] = self.spaces.gradient(self.points, self.flow.velocity)
        return gradient

    @cached_property
    def D(self) -> np.ndarray:
        return (self.gradient + self.gradient.swapaxes(0, 1)) / 2

    @cached_property
    def S(self) -> np.ndarray:
        return self.spaces.tensor(self.flow.stress(self.points))

    @property
    def div_u(self) -> np.ndarray:
        return np.einsum("ii...", self.gradient)

    @cached_property
    def shear_rate(self) -> np.ndarray:
        return np.sqrt(2 * (self.D**2).sum(axis=(0, 1)))

    @property
    def shear_stress(self) -> np.ndarray:
        return np.sqrt((self.S**2).sum(axis=(0, 1)) / 2)

    @property
    def viscosity(self) -> np.ndarray:
        return self.flow.curve(self.points).at_rate(self.shear_rate, self.flow.state.regularization).viscosity

    @property
    def yielded(self) -> np.ndarray:
        return (self.flow.yield_margin(self.points) > 0).astype(float)

    @property
    def stream_function(self) -> np.ndarray:
        assert self.flow.stream_function is not None
        return self.points.values(*self.flow.stream_function)[0]

    @property
    def traction(self) -> np.ndarray:
        """Sn - pn, with the velocity's number of components."""
        assert isinstance(self.points, FacetPoints)
        return self.spaces.kinematics.traction(self.S, self.points.normals) - self.p * self.spaces.normals(self.points)

    @property
    def wall_shear_stress(self) -> np.ndarray:
        assert isinstance(self.points, FacetPoints)
        traction, normals = self.traction, self.spaces.normals(self.points)
        return norm(traction - normals * dot(normals, traction))
