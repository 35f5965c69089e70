"""The current solution at any points, under the names that monitors use."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from implicitflow.case.monitors import FLOW_VARIABLES
from implicitflow.discretization.material import dot, norm
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.spaces import hoop, with_ghosts


class Flow:
    """The problem's present state, as ghosted arrays. Making one is collective; sampling it is not."""

    def __init__(self, problem: Problem, stream_function: tuple[fem.FunctionSpace, np.ndarray] | None = None) -> None:
        self.problem = problem
        self.spaces = problem.spaces
        self.velocity = problem.velocity()
        self.pressure = problem.pressure()
        self.stream_function = stream_function
        self._unknown = None
        if self.spaces.continuous_stress:
            self._unknown = with_ghosts(self.spaces.stress, problem.primal[problem.slices["stress"]])

    @cached_property
    def point_stress(self) -> np.ndarray:
        """The stress components at the law's own points."""
        if self._unknown is None:
            return self.problem.fluid.stress
        return self.spaces.points.values(self.spaces.stress, self._unknown)

    @cached_property
    def yielded(self) -> np.ndarray:
        """At the law's own points: 1 above the yield stress and the activation rate, else 0."""
        fluid, law = self.problem.fluid, self.problem.case.fluid.definition
        if law.keys:
            stress, rate = (fluid.curve.values.get(key or "", 0) for key in (law.yield_stress, law.activation_rate))
        else:
            stress, rate = fluid.curve.yield_stress, fluid.curve.activation_rate
        flows = (np.equal(stress, 0) | (norm(self.point_stress) > stress)) & (
            np.equal(rate, 0) | (norm(fluid.rate) > rate)
        )
        return flows.astype(float)

    def stress(self, points: Points) -> np.ndarray:
        """The stress components. A discontinuous stress is the polynomial that fits its cell's point values."""
        if self._unknown is not None:
            return points.values(self.spaces.stress, self._unknown)
        return points.of_nodal(self.spaces.stress_element, self.point_stress[:, points.cells] @ self.spaces.stress_fit)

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
        values = self.points.variables(self.flow.problem.data.values, names)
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
        values = self.points.values(self.spaces.velocity, self.flow.velocity)
        return np.concatenate([values, np.zeros((3 - len(values), *self.points.shape))])

    ux = property(lambda self: self.u[0])
    uy = property(lambda self: self.u[1])
    uz = property(lambda self: self.u[2])

    @cached_property
    def p(self) -> np.ndarray:
        return self.points.values(self.spaces.pressure, self.flow.pressure)[0]

    @cached_property
    def gradient(self) -> np.ndarray:
        dim, gradient = self.spaces.domain.dim, np.zeros((3, 3, *self.points.shape))
        gradient[:dim, :dim] = self.points.gradient(self.spaces.velocity, self.flow.velocity)
        if self.spaces.domain.axisymmetric:
            gradient[2, 2] = hoop(self.points, self.u, gradient)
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
        fluid = self.flow.problem.fluid
        return fluid.curve_at(self.points, checked=False).at_rate(self.shear_rate, fluid.state.smoothing).viscosity

    @property
    def yielded(self) -> np.ndarray:
        """That of the nearest of the law's points in the same cell."""
        offsets = self.points.reference[:, :, None] - self.spaces.points.reference[0]
        nearest = ((offsets**2).sum(axis=-1) + offsets.sum(axis=-1) ** 2).argmin(axis=-1)
        variant = self.points.variant
        return self.flow.yielded[self.points.cells[:, None], nearest if variant is None else nearest[variant]]

    @property
    def stream_function(self) -> np.ndarray:
        assert self.flow.stream_function is not None
        return self.points.values(*self.flow.stream_function)[0]

    @property
    def traction(self) -> np.ndarray:
        """Sn - pn, with the mesh's number of components."""
        assert isinstance(self.points, FacetPoints)
        dim, normals = self.spaces.domain.dim, self.points.normals
        return np.einsum("ij...,j...->i...", self.S[:dim, :dim], normals) - self.p * normals

    @property
    def wall_shear_stress(self) -> np.ndarray:
        assert isinstance(self.points, FacetPoints)
        traction, normals = self.traction, self.points.normals
        return norm(traction - normals * dot(normals, traction))
