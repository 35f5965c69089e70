"""The residual of the scalars' equations at a state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Set
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import owned_size, scatter_reverse, with_ghosts
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.state import State, history_of
from implicitflow.discretization.transport import symbols as names
from implicitflow.discretization.transport import variables
from implicitflow.discretization.transport.symbols import Vocabulary
from implicitflow.discretization.transport.terms import (
    LEAST_RATE,
    Balance,
    InflowValue,
    Integrands,
    Parts,
    PrescribedValue,
    Term,
    inflow_parts,
    volume_parts,
)
from implicitflow.discretization.transport.variables import FlowFields, Variables
from implicitflow.expressions import derivative, evaluate, number, symbol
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
        self.vocabulary = vocabulary = Vocabulary(case, spaces, problem.fluid.coefficients.inputs)
        self.observer: Observer | None = None
        """The driver gives this, since yield surfaces and stream functions are results."""
        self.terms: list[Term] = []
        chunks = list(scalars.points.chunks())
        for name, scalar in case.scalars.items():
            has_enthalpy, weak = scalars.enthalpy(name, problem.data.initial) is not None, scalars.weak_facets(name)
            parts = Parts(volume_parts(name, scalar, vocabulary, dim, has_enthalpy=has_enthalpy), self._is_solved)
            self.terms += [Balance(name, points, parts, scalars.degree) for points in chunks]
            for entry, facets, value in scalars.conditions[name]:
                if value is not None:
                    parts = Parts([symbol(name) - vocabulary.tree(value)], self._is_solved)
                    self.terms.append(PrescribedValue(name, scalars.nodes_on(facets & ~weak), parts))
                    if anywhere(problem.comm, facets & weak):
                        parts = Parts(inflow_parts(name, scalar, value, vocabulary, dim), self._is_solved)
                        self.terms.append(InflowValue(name, self.on_facets(facets & weak), parts))
                elif entry.flux is not None:
                    parts = Parts([-vocabulary.tree(entry.flux, is_source=True)], self._is_solved)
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
        hats = np.vstack([1 - element.points.sum(axis=1), element.points.T])
        if case.elements.pair.pressure_degree(case.elements.velocity_degree(dim)) == 0:
            hats[:] = 1 / (dim + 1)
        return np.eye(element.dim) - np.pad(hats, ((0, element.dim - dim - 1), (0, 0)))

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.scalars.names, np.split(vector, len(self.scalars.names)), strict=True))

    def ghosted(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return {name: with_ghosts(self.scalars.space, part) for name, part in self.split(vector).items()}

    def tested(self, points: Points, integrands: Integrands) -> np.ndarray:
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

    def at(self, at: Evaluation) -> Reading:
        """This is collective."""
        return Reading(self, at)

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
                reading = Reading(self, problem.evaluate(state), scalar.initial.tree.names)
                values = reading.of(scalar.initial, scalars.nodes)
                state = state.with_fields({name: scalars.checked(scalars.interpolated(values), scalar.initial)})
        reading = self.at(problem.evaluate(state))
        held: dict[Term, np.ndarray] = {
            term: reading.load(term) for term in self.terms if isinstance(term, PrescribedValue)
        }
        fields = {}
        for name, missed in self.split(self.assembled(held)).items():
            counts = scalars.node_sums(scalars.held_facets(name))
            fields[name] = state.fields[name] - scalars.images.sums(missed) / np.maximum(counts, 1)
        return state.with_fields(fields)


class Reading:
    """The variables of the scalars' equations at one state, at any points."""

    def __init__(self, transport: Transport, at: Evaluation, more_names: Set[str] = frozenset()) -> None:
        self.transport = transport
        self.problem = problem = transport.problem
        self.evaluation = at
        state, space, used = at.state, transport.scalars.space, transport.names | more_names
        self.flow = FlowFields(
            at.ghosted["velocity"],
            with_ghosts(problem.spaces.pressure, state.fields["pressure"])
            if "p" in used | problem.flow_inputs
            else None,
            at.fluid.stress,
            problem.continuity.pressure_gradient(state) if "pressure_gradient" in used else None,
        )
        self._fields = {name: at.values[name].ghosted for name in transport.scalars.names}
        self._rates, self._levels = {}, {}
        self.capacities: dict[str, np.ndarray] = {}
        """At the nodes, ghosts included, of the scalars that have an enthalpy."""
        for name in transport.scalars.names:
            stored, history = self._fields[name], state.fields.get(history_of(name))
            if enthalpy := transport.scalars.enthalpy(name, state.values):
                self.capacities[name] = enthalpy.capacity(stored)
                self._fields[names.enthalpy_of(name)] = stored = enthalpy(stored)
                self._levels[names.present(names.enthalpy_of(name))] = transport.scalars.level(name)
            self._rates[name] = state.time_weight * stored - (0 if history is None else with_ghosts(space, history))
        lagged = used & names.LAGGED
        self._lagged = transport.observer(state, lagged) if lagged and transport.observer else None
        # A flow that moves less than a cell in the whole run cannot make a scalar oscillate.
        self._least_rate = state.regularization.rate + (1 / float(problem.case.time.end) if problem.case.time else 0)

    def variables(self, points: Points, wanted: Set[str]) -> Variables:
        problem, at = self.problem, self.evaluation
        if names.VISCOSITY in wanted:
            wanted = {*wanted, names.STRAIN}
        found = variables.of_flow(problem.spaces, points, self.flow, wanted)
        found |= self.transport.of_scalars(points, self._fields, self._rates, wanted)
        if self._lagged and wanted & names.LAGGED:
            found |= self._lagged(points)
        return self._completed(points, found, wanted, at.values)

    def _completed(self, points: Points, found: Variables, wanted: Set[str], values: Values) -> Variables:
        state = self.evaluation.state
        if names.VISCOSITY in wanted:
            found |= variables.of_viscosity(self.problem.fluid, points, found, values, state.regularization)
        # A parameter that has the name of a flow variable keeps its meaning.
        if isinstance(points, FacetPoints) and variables.uses(wanted, names.NORMAL):
            found |= variables.numbered(names.NORMAL, points.normals)
        return found | points.variables(state.values, wanted) | self._levels | {LEAST_RATE: self._least_rate or 1e-100}

    def of(self, expression: Expression | None, points: Points) -> np.ndarray:
        """Any of a scalar's keys, at some points. One that is not given is zero."""
        tree = self.transport.vocabulary.tree(expression) if expression else number(0)
        return np.broadcast_to(evaluate(tree, self.variables(points, tree.names)), points.shape)

    def diffusivity(self, name: str) -> np.ndarray:
        """At the law's points."""
        scalar, points = self.problem.case.scalars[name], self.problem.spaces.points
        return self.of(scalar.conduction, points) / self.of(scalar.capacity, points)

    def reaction_rate(self, name: str) -> np.ndarray:
        """That at which a scalar's source changes it, at the law's points."""
        scalar, points = self.problem.case.scalars[name], self.problem.spaces.points
        slope = derivative(self.transport.vocabulary.tree(scalar.source, is_source=True), name)
        return np.abs(evaluate(slope, self.variables(points, slope.names))) / self.of(scalar.capacity, points)

    def parts(self, term: Term) -> tuple[list[Any], Variables]:
        """A term's parts, and the variables that gave them."""
        given = self.variables(term.points, term.parts.names) | term.geometry
        parts = term.parts.values(given)
        if isinstance(term, Balance) and (exact := self._exact_parts(term)):
            parts = term.less_exact(parts, exact)
        return parts, given

    def load(self, term: Term, parts: list[Any] | None = None) -> np.ndarray:
        """A term against each test function, as a ghosted array."""
        with np.errstate(all="ignore"):
            load = self.transport.tested(term.points, term.integrands(parts or self.parts(term)[0]))
        if term is next(self.balances(term.scalar)):
            load += self._exact_boundary_term(term)
        return load

    def residual(self) -> np.ndarray:
        return self.transport.assembled({term: self.load(term) for term in self.transport.terms})

    def balances(self, scalar: str) -> Iterator[Balance]:
        return (term for term in self.transport.terms if isinstance(term, Balance) and term.scalar == scalar)

    def _exact_parts(self, term: Balance) -> list[Any] | None:
        exact = self.problem.exact
        if exact is None or term.scalar not in exact.scalars:
            return None
        values = self.evaluation.state.values
        flow, points = exact.fields_at(term.points, values), term.points
        found = variables.numbered("u", self.problem.spaces.kinematics.in_space(flow.velocity))
        found |= variables.numbered(names.STRAIN, flow.strain) | variables.numbered(names.STRESS, flow.stress)
        found |= {"p": flow.pressure, "div_u": 0.0}
        for name, program in exact.scalars.items():
            value, rate, *slopes = (
                np.broadcast_to(row, points.shape) for row in program(points.variables(values, program.names))
            )
            found |= {name: value, names.rate_of(name): rate, names.excess_of(name): 0.0}
            found |= variables.numbered(names.gradient_of(name), slopes)
            if enthalpy := self.transport.scalars.enthalpy(name, values):
                capacity, carried = enthalpy.capacity(value), names.enthalpy_of(name)
                found |= {names.rate_of(name): capacity * rate, names.excess_of(carried): 0.0}
                found |= variables.numbered(names.gradient_of(carried), capacity * np.array(slopes))
        return term.parts.values(
            self._completed(term.points, found, term.parts.names, exact.inputs(values)) | term.geometry
        )

    def _exact_boundary_term(self, term: Term) -> np.ndarray | float:
        """The further source is applied weakly, which leaves the exact solution's flux through the boundary."""
        if self.problem.exact is None:
            return 0.0
        points = self.transport.on_facets(self.problem.surfaces.exterior)
        on_surface = Balance(term.scalar, points, term.parts, self.transport.scalars.degree)
        if (parts := self._exact_parts(on_surface)) is None:
            return 0.0
        inflow = sum(flux * normal for flux, normal in zip(on_surface.conduction(parts), points.normals, strict=True))
        return self.transport.tested(points, (inflow, None))
