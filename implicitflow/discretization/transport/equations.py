"""The scalars' equations: their terms, and the rows in which each holds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from implicitflow.discretization.dofs import owned_size, scatter_reverse, with_ghosts
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.state import State
from implicitflow.discretization.transport import symbols as names
from implicitflow.discretization.transport import variables
from implicitflow.discretization.transport.state_variables import StateVariables
from implicitflow.discretization.transport.symbols import Substitutions
from implicitflow.discretization.transport.terms import (
    Balance,
    InflowValue,
    Integrands,
    Parts,
    PrescribedValue,
    Term,
    inflow_parts,
    volume_parts,
)
from implicitflow.discretization.transport.variables import Variables
from implicitflow.expressions import symbol
from implicitflow.meshing.domain import barycentric
from implicitflow.parallel import anywhere, largest

if TYPE_CHECKING:
    from implicitflow.discretization.problem import Evaluation, Problem

_UNDERSHOOT = 1e-3
"""A coefficient that vanishes with its scalar may pass zero by this share of its greatest value, as the scalar may."""

type Observer = Callable[[State, Set[str]], Callable[[Points], Variables]]
"""Prepares, on all ranks together, to give some of the names in `symbols.LAGGED` at any points."""


class Transport:
    """The terms of all the scalars of a problem. A vector of them is this rank's values of one after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.scalars = scalars = problem.scalars
        case, spaces, dim = problem.case, problem.spaces, problem.spaces.domain.dim
        self.substitutions = substitutions = Substitutions(case, spaces, problem.fluid.coefficients.inputs)
        self.observer: Observer | None = None
        """The driver gives this, since yield surfaces and stream functions are results."""
        self.terms: list[Term] = []
        chunks = list(scalars.points.chunks())
        for name, scalar in case.scalars.items():
            has_enthalpy, weak = scalars.enthalpy(name, problem.data.initial) is not None, scalars.weak_facets(name)
            parts = Parts(volume_parts(name, scalar, substitutions, dim, has_enthalpy=has_enthalpy), self._is_solved)
            self.terms += [Balance(name, points, parts, scalars.degree) for points in chunks]
            for entry, facets, value in scalars.conditions[name]:
                if value is not None:
                    parts = Parts([symbol(name) - substitutions.tree(value)], self._is_solved)
                    self.terms.append(PrescribedValue(name, scalars.nodes_on(facets & ~weak), parts))
                    if anywhere(problem.comm, facets & weak):
                        parts = Parts(inflow_parts(name, scalar, value, substitutions, dim), self._is_solved)
                        self.terms.append(InflowValue(name, self.on_facets(facets & weak), parts))
                elif entry.flux is not None:
                    parts = Parts([-substitutions.tree(entry.flux, is_source=True)], self._is_solved)
                    self.terms.append(Term(name, self.on_facets(facets), parts))
        self.names: frozenset[str] = frozenset().union(*(term.parts.names for term in self.terms))
        """All the variables that the terms use."""
        self.is_held = {
            name: with_ghosts(scalars.space, 1.0 * (scalars.node_sums(scalars.held_facets(name)) > 0)) > 0
            for name in scalars.names
        }
        """Marks the nodes, ghosts included, at which a scalar's value is prescribed."""
        first = [scalar.initial for scalar in case.scalars.values()]
        first += [condition.value for conditions in scalars.conditions.values() for condition in conditions]
        self.starts_from_the_flow = not all(scalars.is_given(given) for given in first if given is not None)
        self.size = len(scalars.names) * owned_size(scalars.space)

    @property
    def is_fed_by_shear(self) -> bool:
        """Whether an equation uses the stress or the strain rate, as viscous heating and breakdown do."""
        return variables.uses(self.names, names.STRAIN) or variables.uses(self.names, names.STRESS)

    def _is_solved(self, name: str) -> bool:
        if name in ("p", "pressure_gradient"):
            return name not in self.problem.case.scope.names
        of_scalars = ("#rate:", "#gradient:", "#excess:")
        return name in ("div_u", *self.scalars.names) or name.startswith(
            ("u.", names.STRAIN, names.STRESS, *of_scalars)
        )

    def on_facets(self, facets: np.ndarray) -> FacetPoints:
        return FacetPoints.of_degree(self.problem.spaces.domain, facets, self.scalars.rule_degree + 1)

    @cached_property
    def excess(self) -> np.ndarray:
        """From a cell's nodal values to the same less those of a field that the pressure's space holds."""
        element, case = self.scalars.space.ufl_element().basix_element, self.problem.case
        dim = element.points.shape[1]
        hats = barycentric(element.points).T
        if case.elements.pair.pressure_degree(case.elements.velocity_degree(dim)) == 0:
            hats[:] = 1 / (dim + 1)
        return np.eye(element.dim) - np.pad(hats, ((0, element.dim - dim - 1), (0, 0)))

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.scalars.names, np.split(vector, len(self.scalars.names)), strict=True))

    def ghosted(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return {name: with_ghosts(self.scalars.space, part) for name, part in self.split(vector).items()}

    def assemble_vector(self, points: Points, integrands: Integrands) -> np.ndarray:
        """Against each test function, as a ghosted array."""
        values, flux = integrands
        values = np.broadcast_to(values, (1, *points.shape))
        return points.assemble_vector(self.scalars.space, values, None if flux is None else flux[None])

    def assembled(self, by_term: Mapping[Term, np.ndarray]) -> np.ndarray:
        """Add up the terms' ghosted vectors, each in the rows where it holds."""
        sums = {name: np.zeros(len(is_held)) for name, is_held in self.is_held.items()}
        for term, vector in by_term.items():
            sums[term.scalar] += np.where(self.rows_of(term), vector, 0)
        return np.concatenate([scatter_reverse(self.scalars.space, part) for part in sums.values()])

    def rows_of(self, term: Term) -> np.ndarray:
        return self.is_held[term.scalar] == isinstance(term, PrescribedValue)

    def of_scalars(
        self, points: Points, fields: Mapping[str, np.ndarray], rates: Mapping[str, np.ndarray], wanted: Set[str]
    ) -> Variables:
        """The variables that some ghosted scalars and their time derivatives give."""
        space = self.scalars.space
        found: Variables = {}
        for name, field in fields.items():
            found |= variables.of_scalar(space, points, name, points.nodal(space, field)[0], self.excess, wanted)
        for name, rate in rates.items():
            if names.rate_of(name) in wanted:
                found[names.rate_of(name)] = points.values(space, rate)[0]
        return found

    def at(self, at: Evaluation) -> StateVariables:
        """This is collective."""
        return StateVariables(self, at)

    def fault(self, at: Evaluation) -> str | None:
        """What is wrong, if a capacity or a conductivity is negative at a state. This is collective."""
        problem = self.problem
        keys = [key for one in problem.case.scalars.values() for key in (one.capacity, one.conduction) if key]
        for key in (key for key in keys if key.constant is None):
            values = self.at(at).of(key, problem.spaces.points)
            if (least := -largest(problem.comm, -values)) < -_UNDERSHOOT * largest(problem.comm, values):
                return f"'{key.text}' falls to {least:.3g}, which is no valid {key.key[-1]}; guard it with max(...)"
        return None

    def started(self, state: State) -> State:
        """The state at t = 0, with the initial values that use the flow, and with the boundaries' values."""
        problem, scalars = self.problem, self.scalars
        for name, scalar in problem.case.scalars.items():
            if scalar.initial is not None and not scalars.is_given(scalar.initial):
                current = StateVariables(self, problem.evaluate(state), scalar.initial.tree.names)
                values = current.of(scalar.initial, scalars.nodes)
                state = state.with_fields({name: scalars.checked(scalars.interpolated(values), scalar.initial)})
        current = self.at(problem.evaluate(state))
        held: dict[Term, np.ndarray] = {
            term: current.load(term) for term in self.terms if isinstance(term, PrescribedValue)
        }
        fields = {}
        for name, missed in self.split(self.assembled(held)).items():
            counts = scalars.node_sums(scalars.held_facets(name))
            fields[name] = state.fields[name] - scalars.images.sums(missed) / np.maximum(counts, 1)
        return state.with_fields(fields)
