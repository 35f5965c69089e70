"""The scalars as fields: their space, their boundaries and their first values."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from implicitflow.case.boundaries import REST, Boundary, Developed, NoSlip, Open
from implicitflow.case.monitors import FLOW_VARIABLES
from implicitflow.case.scalars import Scalar, ScalarBoundary
from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization import elements
from implicitflow.discretization.boundaries.periodic import Images
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import Memo, Values
from implicitflow.discretization.dofs import node_means, scatter_reverse, with_ghosts
from implicitflow.discretization.fields import Unknown
from implicitflow.discretization.points import FacetPoints, Points, dot, norm
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.transport.enthalpy import Enthalpy
from implicitflow.discretization.transport.symbols import Substitutions, within
from implicitflow.errors import InputError
from implicitflow.expressions import Node, evaluate, substitute, symbol
from implicitflow.parallel import anywhere, largest, total
from implicitflow.text import fold

_CROSSING = 0.05
"""Fluid enters if this share of its speed is along the normal; a curved, moving wall stays under it."""
_SMOOTH = 1e-4
"""From a node to a point just inside its cell, a smooth field changes by under this share of its range there."""
_LEAST_VARIATION = 1e-4
"""A scalar that has changed by less than this share, as a gel does while it creeps, is judged as if it had so much."""


class Condition(NamedTuple):
    entry: ScalarBoundary
    facets: np.ndarray
    value: Expression | None
    """The entry's, or the exact solution."""


class Scalars:
    """All share one continuous Lagrange space, of the velocity's degree and at least quadratic.

    It is false if there are none. Every method is collective.
    """

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces) -> None:
        self.case = case
        self.spaces = spaces
        self.surfaces = surfaces
        self.names = list(case.scalars)
        self.degree = max(2, case.elements.velocity_degree(spaces.domain.dim))
        self.rule_degree = self.degree + max(self.degree, spaces.degree)
        self.conditions = {name: self._conditions(name, scalar) for name, scalar in case.scalars.items()}
        self.first_guess = Memo(self._first_guess, surfaces.data.initial)
        """The initial values, or the start of a steady solve, as far as they are known without the flow."""
        self._levels: dict[str, float] = {}
        self.unknowns = {
            name: Unknown(self.space, name, (), norm=self.norm, has_history=True, size=partial(self._size, name))
            for name in self.names
        }

    def __bool__(self) -> bool:
        return bool(self.names)

    @cached_property
    def space(self) -> fem.FunctionSpace:
        return self.spaces.space(elements.lagrange(self.spaces.domain.dim, self.degree))

    @cached_property
    def points(self) -> Points:
        return Points.quadrature(self.spaces.domain, self.rule_degree)

    @cached_property
    def nodes(self) -> Points:
        """Each cell's, and then the same moved just inside it, where a value that jumps is the cell's own."""
        nodes = Points.in_cells(self.spaces.domain, self.space.ufl_element().basix_element.points)
        return Points.in_cells(self.spaces.domain, np.vstack([nodes.reference[0], nodes.moved_inside().reference[0]]))

    def nodes_on(self, facets: np.ndarray) -> FacetPoints:
        domain = self.spaces.domain
        return FacetPoints.on(domain, facets, elements.lagrange(domain.dim - 1, self.degree).basix_element.points)

    def node_sums(self, facets: np.ndarray, by_facet: np.ndarray | float = 1.0) -> np.ndarray:
        """At each owned node, the sum of some numbers over those of the facets that hold it or one of its images."""
        element, (cells, local) = self.space.ufl_element().basix_element, np.nonzero(facets)
        closure = np.array(element.entity_closure_dofs[self.spaces.domain.dim - 1])
        nodes, index_map = self.space.dofmap.list[cells[:, None], closure[local]], self.space.dofmap.index_map
        weights = np.broadcast_to(np.reshape(by_facet, (-1, 1)), nodes.shape)
        sums = np.bincount(nodes.ravel(), weights.ravel(), index_map.size_local + index_map.num_ghosts).astype(float)
        return self.images.sums(scatter_reverse(self.space, sums))

    @cached_property
    def images(self) -> Images:
        return self.spaces.periodicity.images(self.space)

    def held_facets(self, name: str) -> np.ndarray:
        """Those whose nodes are held at a scalar's value."""
        held = [condition.facets for condition in self.conditions[name] if condition.value is not None]
        return np.any([np.zeros_like(self.surfaces.exterior), *held], axis=0) & ~self.weak_facets(name)

    def weak_facets(self, name: str) -> np.ndarray:
        """The inlets, if a wall or a reaction could draw the scalar from them faster than the flow brings it in."""
        scalar, inlets, comm = self.case.scalars[name], self._inlets, self.spaces.domain.comm
        on_walls = [anywhere(comm, condition.facets & ~inlets) for condition in self.conditions[name]]
        return inlets & ((scalar.conducts and any(on_walls)) or not scalar.source.tree.names.isdisjoint(self.names))

    @cached_property
    def _inlets(self) -> np.ndarray:
        """The facets of open boundaries, and those through which a given velocity comes in."""
        found, data = np.zeros_like(self.surfaces.exterior), self.surfaces.data
        for entry, facets in self.surfaces.entries:
            if isinstance(entry, Open | Developed):
                found |= facets
            # A ramp or a wave may be at rest at any round time.
            for time in {0.0, float(self.case.time.end) / math.e if self.case.time else 0.0} if entry.velocity else ():
                points = FacetPoints.of_degree(self.spaces.domain, facets, 1)
                velocity = data.vector_at(points, entry.velocity or (), {**data.initial, "t": time})
                found[facets] |= (-dot(velocity, self.spaces.normals(points)) > _CROSSING * norm(velocity))[:, 0]
        return found

    def enthalpy(self, name: str, values: Values) -> Enthalpy | None:
        """If a scalar's capacity depends on that scalar, and on nothing else but constants."""
        return self._enthalpies[name](values) if name in self._enthalpies else None

    @cached_property
    def _enthalpies(self) -> dict[str, Memo[Enthalpy]]:
        found, constants = {}, set(self.case.scope.values)
        for name, scalar in self.case.scalars.items():
            if scalar.capacity.tree.names - constants == {name}:
                first = self.first_guess(self.surfaces.data.initial)[name]
                scale = largest(self.spaces.domain.comm, np.abs(first)) or 1.0
                tree = substitute(scalar.capacity.tree, {name: within(symbol(name), *scalar.limits)})
                make = partial(Enthalpy, name, tree, level=self.level(name), scale=scale)
                found[name] = Memo(make, tree.names - {name})
        return found

    def stored(self, name: str, field: np.ndarray, values: Values) -> np.ndarray:
        """That whose time derivative a field's equation holds: the field itself, or a scalar's enthalpy."""
        enthalpy = self.enthalpy(name, values)
        return enthalpy(field) if enthalpy else field

    def moved(self, name: str, field: np.ndarray, change: np.ndarray, values: Values) -> np.ndarray:
        """After a Newton step."""
        enthalpy = self.enthalpy(name, values)
        return enthalpy.moved(field, change) if enthalpy else field + change

    def felt(self, name: str, field: np.ndarray, change: np.ndarray, values: Values) -> np.ndarray:
        """A change, counted by the heat that it takes wherever the capacity is above its first value."""
        if (enthalpy := self.enthalpy(name, values)) is None:
            return change
        return change * np.fmax(enthalpy.capacity(field) / enthalpy.capacity(np.array(self.level(name))), 1)

    def level(self, name: str) -> float:
        """The mean of a scalar's first values."""
        if name not in self._levels:
            self._levels[name] = self.mean(self.first_guess(self.surfaces.data.initial)[name])
        return self._levels[name]

    def given_on(self, facets: np.ndarray, inlet: Boundary) -> dict[str, Node]:
        """The value on a developed inlet of each scalar that acts on the flow."""
        found, comm = {}, self.spaces.domain.comm
        for name in sorted(self.case.flow_inputs & set(self.names)):
            covering = [value for _, held, value in self.conditions[name] if not anywhere(comm, facets & ~held)]
            if not covering or covering[0] is None or not self.is_given(covering[0]):
                raise InputError(
                    f"the profile of the inlet {inlet.name} depends on {name}, so give {name} one value on all of it, "
                    "which uses no solved field; or use a flow-rate inlet",
                    ("scalars", name, "boundaries"),
                )
            found[name] = within(covering[0].tree, *self.case.scalars[name].limits)
        return found

    def norm(self, owned: np.ndarray) -> float:
        """In L2."""
        values = self.points.values(self.space, with_ghosts(self.space, owned))[0]
        return math.sqrt(total(self.spaces.domain.comm, self.points.integral(values**2)))

    def mean(self, owned: np.ndarray) -> float:
        values = self.points.values(self.space, with_ghosts(self.space, owned))[0]
        return float(total(self.spaces.domain.comm, self.points.integral(values)) / self.spaces.volume)

    def _size(self, name: str, owned: np.ndarray) -> float:
        """Errors are relative to the distance from the first level, so that kelvins and degrees Celsius fare alike.

        A scalar that decays to zero is judged by what is left of it.
        """
        whole, level = self.norm(owned), self.level(name)
        return min(whole, self.norm(owned - level) + _LEAST_VARIATION * whole) if level else whole

    def interpolated(self, at_nodes: np.ndarray | float) -> np.ndarray:
        """The owned values of a field that is given at `nodes`. Where it jumps, a node takes its cells' mean."""
        on_node, inside = np.split(np.broadcast_to(at_nodes, self.nodes.shape), 2, axis=1)
        is_smooth = np.abs(on_node - inside) <= _SMOOTH * np.ptp(inside, axis=1, keepdims=True)
        return self.images.means(node_means(self.space, np.where(is_smooth, on_node, inside)[None])[:, 0])

    def checked(self, owned: np.ndarray, source: Expression) -> np.ndarray:
        if anywhere(self.spaces.domain.comm, ~np.isfinite(owned)):
            raise InputError("it is undefined or infinite in part of the mesh", source.key)
        return owned

    def _first_guess(self, values: Values) -> dict[str, np.ndarray]:
        """An initial value that uses the flow or a later scalar is put right when the run starts."""
        found: dict[str, np.ndarray] = {}
        at_nodes: dict[str, np.ndarray | float] = {}
        for name, scalar in self.case.scalars.items():
            given = (
                self.case.exact.scalars.get(name) if self.case.exact and self.case.time else None
            ) or scalar.initial
            if given is None:
                at_nodes[name] = 0.0 if self.case.time else self.boundary_level(name, values)
            elif self.is_given(given):
                at_nodes[name] = self.surfaces.data.at(self.nodes, [given], values)[0]
            else:
                at_nodes[name] = self._at_rest(given, self.nodes, {**values, **at_nodes})
            found[name] = self.interpolated(np.clip(at_nodes[name], *scalar.limits))
        return found

    def is_given(self, expression: Expression) -> bool:
        solved = {*FLOW_VARIABLES, *self.names} - set(self.case.scope.names)
        return expression.tree.names.isdisjoint(solved)

    def _at_rest(self, expression: Expression, points: Points, values: Values) -> np.ndarray:
        tree = Substitutions(self.case, self.spaces, ()).tree(expression)
        variables = dict.fromkeys(tree.names, 0.0) | points.variables(values, tree.names)
        return np.nan_to_num(evaluate(tree, variables), posinf=0, neginf=0)

    def boundary_level(self, name: str, values: Values) -> float:
        """The mean of the values that a scalar is given, or else that at which the flux into it would vanish."""
        sums = np.zeros(2)
        for condition in self.conditions[name]:
            if condition.value is not None:
                points = FacetPoints.of_degree(self.spaces.domain, condition.facets, 2)
                sums += points.integral(self._at_rest(condition.value, points, values)), points.integral(1.0)
        for entry, facets, _ in self.conditions[name] if not anywhere(self.spaces.domain.comm, sums[1]) else ():
            if entry.flux is not None:
                points = FacetPoints.of_degree(self.spaces.domain, facets, 2)
                at_zero, at_one = (self._at_rest(entry.flux, points, {**values, name: c}) for c in (0.0, 1.0))
                sums += points.integral(at_zero * (at_zero != at_one)), points.integral(at_zero - at_one)
        amount, weight = total(self.spaces.domain.comm, sums)
        return float(amount / weight) if weight > 0 else 0.0

    def _conditions(self, name: str, scalar: Scalar) -> list[Condition]:
        surfaces, comm = self.surfaces, self.spaces.domain.comm
        idle = surfaces.periodicity.facets | self._lies_on_axis(surfaces.exterior)
        named, takes_rest = [], []
        for item in scalar.boundaries:
            places = [place for place in item.at if not (isinstance(place, str) and fold(place) == REST)]
            named.append(surfaces.select(places, (*item.key, "at")) if places else np.zeros_like(idle))
            takes_rest.append(len(places) < len(item.at))
            if anywhere(comm, named[-1] & surfaces.periodicity.facets):
                message = f"{name} is periodic there, as the flow is, so it takes no condition"
                raise InputError(message, (*item.key, "at"))
        rest = surfaces.exterior & ~np.any([idle, *named], axis=0)
        owner = np.full(idle.shape, -1)
        for index, facets in enumerate(named):
            owner[facets | (rest & takes_rest[index])] = index
        conditions, walls = [], np.zeros_like(idle)
        for entry, facets in surfaces.entries:
            walls |= facets & (entry.holds == "normal" or isinstance(entry, NoSlip))
        for index, item in enumerate(scalar.boundaries):
            if not anywhere(comm, owner == index):
                raise InputError("other entries cover all of this boundary, so it has no effect", (*item.key, "at"))
            if anywhere(comm, (owner == index) & idle) and item.value is not None and not item.is_exact:
                raise InputError("part of this boundary is the axis, which can hold no value", (*item.key, "at"))
            if not scalar.conducts and not anywhere(comm, (owner == index) & ~walls) and not item.is_exact:
                message = (
                    f"{name} has no conductivity, so nothing passes through this wall; give it one, or remove this"
                )
                raise InputError(message, item.key)
            value = self.case.exact.scalars[name] if item.is_exact and self.case.exact else item.value
            conditions.append(Condition(item, owner == index, value))
        return conditions

    def _lies_on_axis(self, facets: np.ndarray) -> np.ndarray:
        found, domain = np.zeros_like(facets), self.spaces.domain
        if domain.axisymmetric:
            found[facets] = (np.abs(self.nodes_on(facets).x[1]) < 1e-9 * domain.bounds[1, 1]).all(axis=1)
        return found
