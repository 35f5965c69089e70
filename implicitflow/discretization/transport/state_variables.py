"""The scalars' equations at one state: their variables at any points, and their residual."""

from __future__ import annotations

from collections.abc import Iterator, Set
from typing import TYPE_CHECKING, Any

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.state import history_of
from implicitflow.discretization.transport import symbols as names
from implicitflow.discretization.transport import variables
from implicitflow.discretization.transport.terms import (
    LEAST_RATE,
    Balance,
    Term,
)
from implicitflow.discretization.transport.variables import FlowFields, Variables
from implicitflow.expressions import derivative, evaluate, number

if TYPE_CHECKING:
    from implicitflow.discretization.problem import Evaluation
    from implicitflow.discretization.transport.equations import Transport


class StateVariables:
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
        tree = self.transport.substitutions.tree(expression) if expression else number(0)
        return np.broadcast_to(evaluate(tree, self.variables(points, tree.names)), points.shape)

    def diffusivity(self, name: str) -> np.ndarray:
        """At the law's points."""
        scalar, points = self.problem.case.scalars[name], self.problem.spaces.points
        return self.of(scalar.conduction, points) / self.of(scalar.capacity, points)

    def reaction_rate(self, name: str) -> np.ndarray:
        """That at which a scalar's source changes it, at the law's points."""
        scalar, points = self.problem.case.scalars[name], self.problem.spaces.points
        slope = derivative(self.transport.substitutions.tree(scalar.source, is_source=True), name)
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
            load = self.transport.assemble_vector(term.points, term.integrands(parts or self.parts(term)[0]))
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
        return self.transport.assemble_vector(points, (inflow, None))
