"""Check that a run asks its tables only for what they hold, wherever on the mesh each is used."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from implicitflow.case import monitors
from implicitflow.case.boundaries import Where
from implicitflow.case.parameters import is_field
from implicitflow.case.section import Section, walk
from implicitflow.case.table_uses import is_uniform, table_uses
from implicitflow.case.values import Expression
from implicitflow.discretization.locating import locate
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.errors import InputError
from implicitflow.expressions import Lookup
from implicitflow.meshing.domain import lattice_element
from implicitflow.parallel import together
from implicitflow.results.flow import Flow
from implicitflow.results.monitors import positions
from implicitflow.results.stream_function import StreamFunction

_TIMES = 33
"""At which arguments that depend on both place and time are tried before the run."""


class OutsideTable(InputError):
    """The present state rests on values that a table does not hold, so it is not to be kept."""


class TableRanges:
    """A table goes on beyond its ends, so no state may be recorded before it has passed here. All is collective."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._given: list[tuple[Expression, Lookup, Points | None]] = []
        """The calls whose arguments the case fixes. Those that are uniform in space need no points."""
        self._solved: list[tuple[Expression, Lookup, Points]] = []
        """The calls whose arguments depend on the flow."""
        case = problem.case
        for expression, lookup in table_uses(case):
            if lookup.table.periodic:
                continue
            if is_uniform(case, lookup):
                self._given.append((expression, lookup, None))
            elif all(is_field(name) or name in case.scope.values for name in lookup.names):
                self._given.append((expression, lookup, self._points(expression)))
            else:
                in_law = expression.key[0] == "fluid"
                self._solved.append((expression, lookup, problem.spaces.points if in_law else self._points(expression)))
        needs_stream = any("stream_function" in lookup.names for _, lookup, _ in self._solved)
        self._stream_function = StreamFunction(problem) if needs_stream else None

    def check_ahead(self) -> None:
        """Everything that is known before solving."""
        case = self.problem.case
        starts = {name: float(ramp.start) for name, ramp in case.continuation.items()}
        if starts:
            self._check_given({**case.scope.with_values(starts), "t": 0.0}, only_varying=False)
        self._check_given({**case.scope.values, "t": 0.0}, only_varying=False)
        for time in np.linspace(0, float(case.time.end), _TIMES)[1:] if case.time else ():
            self._check_given({**case.scope.values, "t": time}, only_varying=True)

    def check(self, state: State) -> None:
        self._check_given(state.values, only_varying=True)
        if self._solved:
            flow = Flow(self.problem, state, self._stream_function.solve(state) if self._stream_function else None)
            with together(self.problem.comm):
                for expression, lookup, points in self._solved:
                    self._refuse_a_fault(expression, lookup, flow.at(points).variables(lookup.names), ", in this flow")

    def _check_given(self, values: Mapping[str, float], *, only_varying: bool) -> None:
        if not self._given:
            return
        with together(self.problem.comm):
            for expression, lookup, points in self._given:
                if not only_varying or ("t" in lookup.names and "initial" not in expression.key):
                    variables = points.variables(values, lookup.names) if points else values
                    self._refuse_a_fault(expression, lookup, variables, ", in part of the mesh" if points else "")

    def _refuse_a_fault(self, expression: Expression, lookup: Lookup, values: Mapping[str, Any], where: str) -> None:
        if fault := lookup.fault(values):
            when = f", when t = {values['t']:g}" if self.problem.case.time else ""
            advice = "Extend the table, or limit its argument with min, max or where"
            if lookup.names & self.problem.case.scope.scalars:
                advice += "; a scalar may pass its true range a little where the mesh is coarse"
            raise OutsideTable(f"{fault}{where}{when}. {advice}", expression.key)

    def _points(self, expression: Expression) -> Points:
        """Points that cover the place where the expression is used, with its edges."""
        problem, domain = self.problem, self.problem.spaces.domain
        sections = [part for key, part in walk(problem.case) if key == expression.key[: len(key)]]
        owner = next(part for part in reversed(sections) if isinstance(part, Section))
        if isinstance(owner, monitors.Probe | monitors.Line):
            on_boundary = "wall_shear_stress" in expression.tree.names
            return locate(domain, positions(owner), on_boundary=on_boundary)[0]
        if isinstance(owner, Where):
            facets = problem.surfaces.exterior
        elif expression.key[0] == "boundaries":
            entries = [facets for entry, facets in problem.surfaces.entries if entry.key == expression.key[:2]]
            facets = entries[0] if entries else np.zeros_like(problem.surfaces.exterior)
        elif places := getattr(owner, "over", None) or getattr(owner, "at", None):
            facets = problem.surfaces.select(places, owner.key)
        else:
            return Points.in_cells(domain, lattice_element(domain.dim, problem.spaces.degree).basix_element.points)
        lattice = lattice_element(domain.dim - 1, problem.spaces.degree).basix_element.points
        return FacetPoints.on(domain, facets, lattice)
