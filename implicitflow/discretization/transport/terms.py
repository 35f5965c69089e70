"""The terms of one scalar's equation. Each is (a, w) + (b, grad w) for a test function w, at points of its own.

A term is made of *parts*: expression trees whose derivatives are found for them. It says how its integrands a and b
follow from the parts, and how their changes follow from the parts' changes.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import basix
import numpy as np

from implicitflow.case.scalars import Scalar
from implicitflow.case.values import Expression
from implicitflow.discretization.kinematics import RADIUS
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.transport import symbols as names
from implicitflow.discretization.transport.symbols import Substitutions, added
from implicitflow.discretization.transport.variables import Variables, numbered
from implicitflow.expressions import Node, Program, derivative, number, substitute, symbol, symbols
from implicitflow.meshing.domain import simplex

LEAST_RATE = "#least rate"
"""A motion that crosses cells more slowly than this needs no stabilisation."""
_METRIC, _DIFFUSION, _PENALTY = "#metric", "#diffusion", "#penalty"

type Integrands = tuple[Any, np.ndarray | None]
type Derivative = Callable[[list[Any]], Integrands]
"""From a change of a term's parts to the change of its integrands."""


class Parts:
    """Some trees, with their derivatives in the variables that `is_solved` picks."""

    def __init__(self, trees: Sequence[Node], is_solved: Callable[[str], bool]) -> None:
        self.values = Program(*trees)
        self.names = self.values.names
        slopes = {
            (index, name): derivative(tree, name)
            for index, tree in enumerate(trees)
            for name in sorted(filter(is_solved, tree.names))
        }
        self._slope_of = [key for key, slope in slopes.items() if not slope.equals(0)]
        self._slopes = Program(*(slopes[key] for key in self._slope_of))
        self._count = len(trees)

    def slopes(self, variables: Variables) -> list[Variables]:
        """An infinite slope, such as that of a root at zero, is taken as none."""
        found: list[Variables] = [{} for _ in range(self._count)]
        for (index, name), slope in zip(self._slope_of, self._slopes(variables), strict=True):
            found[index][name] = slope if np.isfinite(slope).all() else np.where(np.isfinite(slope), slope, 0)
        return found


def changes_of(slopes: list[Variables], change: Mapping[str, Any]) -> list[Any]:
    """The chain rule. A variable that `change` lacks stays as it is."""
    return [sum((slope * change[name] for name, slope in part.items() if name in change), 0.0) for part in slopes]


class Term:
    """As it stands, the term (part, w) on some facets."""

    def __init__(self, scalar: str, points: Points, parts: Parts) -> None:
        self.scalar = scalar
        self.points = points
        self.parts = parts

    @cached_property
    def geometry(self) -> Variables:
        """Any further variables that the parts use."""
        return {}

    def conducted(self, parts: list[Any]) -> Any:
        """Out through the facets, per area."""
        return parts[0]

    def integrands(self, parts: list[Any]) -> Integrands:
        return parts[0], None

    def derivative(self, parts: list[Any]) -> Derivative:
        """Unless a subclass says otherwise, the integrands are linear in the parts."""
        return self.integrands


class _UnitWeights(FacetPoints):
    @cached_property
    def weights(self) -> np.ndarray:
        return np.ones(self.shape)


class PrescribedValue(Term):
    """c - value = 0 at the nodes of some facets, in place of the scalar's own equation there.

    The points are those nodes, each with the weight 1. So where facets meet, the node takes the mean of their values.
    """

    def __init__(self, scalar: str, points: FacetPoints, parts: Parts) -> None:
        super().__init__(scalar, _UnitWeights(points.domain, points.cells, points.reference, points.variant), parts)


def inflow_parts(name: str, scalar: Scalar, value: Expression, substitutions: Substitutions, dim: int) -> list[Node]:
    """What `InflowValue` adds by convection and by conduction, and the factor on the test function's normal slope."""
    conductivity = substitutions.tree(scalar.conduction) if scalar.conduction else number(0)
    normal, missed = symbols(names.NORMAL, (dim,)), symbol(name) - substitutions.tree(value)
    inflow = Node("max", -added(substitutions.velocity[:dim] * normal), number(0))
    slope = added(symbols(names.gradient_of(name), (dim,)) * normal)
    conducted = conductivity * (symbol(_PENALTY) * missed - slope)
    return [substitutions.tree(scalar.capacity) * inflow * missed, conducted, conductivity * missed]


class InflowValue(Term):
    """A value on an inlet, imposed weakly: upwind for what is carried in, and by Nitsche's method for conduction.

    Held at its nodes, an inlet beside a colder wall would conduct heat into the first cells in proportion to their
    length, on any mesh of long cells. In this form it brings in what the flow carries (Bazilevs and Hughes, 2007).
    Nitsche's terms are the unsymmetric ones, which need no large penalty; that would conduct such heat again.
    """

    def __init__(self, scalar: str, points: FacetPoints, parts: Parts) -> None:
        super().__init__(scalar, points, parts)
        self._normals = points.normals
        self._penalty = 1 / points.heights

    @cached_property
    def geometry(self) -> Variables:
        return {_PENALTY: self._penalty}

    def conducted(self, parts: list[Any]) -> Any:
        return parts[1]

    def integrands(self, parts: list[Any]) -> Integrands:
        return parts[0] + parts[1], (parts[2] + np.zeros(self.points.shape))[..., None, :, :] * self._normals


def volume_parts(
    name: str, scalar: Scalar, substitutions: Substitutions, dim: int, *, has_enthalpy: bool
) -> list[Node]:
    """The balance, the correction and the time scale of `Balance`; then the components of conduction and velocity."""
    capacity, source = substitutions.tree(scalar.capacity), substitutions.tree(scalar.source, is_source=True)
    conductivity = substitutions.tree(scalar.conduction) if scalar.conduction else number(0)
    velocity, gradient = substitutions.velocity[:dim], symbols(names.gradient_of(name), (dim,))
    carried, weight = (names.enthalpy_of(name), number(1)) if has_enthalpy else (name, capacity)
    convection = added(velocity * symbols(names.gradient_of(carried), (dim,)))
    balance = weight * (symbol(names.rate_of(name)) + convection) - source
    correction = weight * symbol(names.excess_of(carried)) * symbol("div_u")
    if has_enthalpy:  # The stabilisation must not follow the capacity's peaks.
        capacity = substitute(capacity, {name: symbol(names.present(names.enthalpy_of(name)))})
    crossing = added(velocity * (symbols(_METRIC, (dim, dim)) @ velocity))
    rates = [symbol(_DIFFUSION) * conductivity / capacity, derivative(source, name) / capacity, symbol(LEAST_RATE)]
    time_scale = number(1) / Node("sqrt", crossing + added(rate * rate for rate in rates))
    return [balance, correction, time_scale, *(conductivity * slope for slope in gradient), *velocity]


class Balance(Term):
    """The equation in the cells, stabilised by SUPG (Brooks and Hughes, 1982):

        (m + correction, w) + (q, grad w) + (m - div q, tau u.grad w),
        m = capacity (dc/dt + u.grad c) - source,    q = conductivity grad c.

    The time scale tau is the least of those in which the flow, diffusion and the source change the scalar between two
    nodes (Shakib, 1989). The last term holds the whole residual, so it leaves an exact solution as it is.

    The discrete velocity has no divergence only as the pressure's test functions see it. So u.grad c differs from
    div(c u), which conserves c, by a term that is not zero. Of c div u, the part that the pressure's space holds does
    add up to zero. The rest is put back as the correction, capacity (c - its interpolant) div u. Then the scalar is
    conserved, and a constant, such as 293 K, is still carried exactly.
    """

    def __init__(self, scalar: str, points: Points, parts: Parts, degree: int) -> None:
        super().__init__(scalar, points, parts)
        self._degree = degree
        self._dim = points.domain.dim

    @cached_property
    def geometry(self) -> Variables:
        inverse = self.points.inverse_jacobian[..., : 1 if self.points.domain.degree == 1 else None]
        slopes = np.concatenate([inverse, -inverse.sum(axis=0, keepdims=True)])
        # From the barycentric coordinates, so that no vertex is special. In an interval of length h it is 2/h^2.
        metric = np.einsum("ki...,kj...->ij...", slopes, slopes)
        # With nodes a distance d apart, tau is d/(2 |u|) without diffusion, and d^2/(12 diffusivity) without flow.
        diffusion = 6 * self._degree**2 * np.sqrt((metric**2).sum(axis=(0, 1)))
        crossing = 2 * self._degree**2 * metric.reshape(self._dim**2, *metric.shape[2:])
        return numbered(_METRIC, crossing) | {_DIFFUSION: diffusion}

    def conduction(self, parts: list[Any]) -> list[Any]:
        return parts[3 : 3 + self._dim]

    def stabilization(self, parts: list[Any], gradient: np.ndarray) -> Any:
        """The last term's integrand, for a test function with this gradient."""
        along = sum(speed * slope for speed, slope in zip(parts[-self._dim :], gradient, strict=True))
        return parts[2] * self._residual(parts) * along

    def less_exact(self, parts: list[Any], exact: list[Any]) -> list[Any]:
        """The parts with the further source that makes a manufactured solution exact, apart from its boundary term."""
        shifted = [0, *range(3, 3 + self._dim)]
        return [part - exact[index] if index in shifted else part for index, part in enumerate(parts)]

    def integrands(self, parts: list[Any]) -> Integrands:
        balance, correction, time_scale = parts[:3]
        upwind = time_scale * self._residual(parts)
        pairs = zip(self.conduction(parts), parts[-self._dim :], strict=True)
        return balance + correction, self._stacked([flux + speed * upwind for flux, speed in pairs])

    def derivative(self, parts: list[Any]) -> Derivative:
        residual, time_scale, velocity = self._residual(parts), parts[2], parts[-self._dim :]
        upwind = time_scale * residual

        def of_changes(changes: list[Any]) -> Integrands:
            upwind_change = time_scale * self._residual(changes) + changes[2] * residual
            rows = zip(self.conduction(changes), velocity, changes[-self._dim :], strict=True)
            fluxes = [flux + speed * upwind_change + faster * upwind for flux, speed, faster in rows]
            return changes[0] + changes[1], self._stacked(fluxes)

        return of_changes

    def _stacked(self, components: list[Any]) -> np.ndarray:
        return np.stack(np.broadcast_arrays(*components, np.zeros(self.points.shape))[:-1], axis=-3)

    def _residual(self, parts: list[Any]) -> Any:
        """m - div q. The divergence is that of the polynomial which fits q in each cell (Jansen and others, 1999)."""
        residual, points = parts[0], self.points
        for direction, flux in enumerate(self.conduction(parts)):
            if np.ndim(flux) and np.any(flux):
                for slope, inverse in zip(self._slopes_of_fit, points.inverse_jacobian[:, direction], strict=True):
                    residual = residual - (flux @ slope) * inverse
                if points.domain.axisymmetric and direction == RADIUS:
                    residual = residual - flux / points.x[RADIUS]
        return residual

    @cached_property
    def _slopes_of_fit(self) -> np.ndarray:
        """From values at the points to the slopes there of their fit, along each reference direction."""
        element = basix.create_element(
            basix.ElementFamily.P, simplex(self._dim), self._degree, basix.LagrangeVariant.legendre, discontinuous=True
        )
        table = element.tabulate(1, self.points.reference[0])[..., 0]
        return (table[1:] @ np.linalg.pinv(table[0])).swapaxes(1, 2)
