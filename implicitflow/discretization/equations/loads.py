"""The terms of the momentum equation that do not depend on the velocity."""

import numpy as np
import ufl
from dolfinx import fem

from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization.boundaries.pressure_drops import PressureDrops
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.data import Memo, Values, names_in
from implicitflow.discretization.dofs import scatter_reverse
from implicitflow.discretization.equations.buoyancy import Buoyancy
from implicitflow.discretization.equations.duct import DuctDrive
from implicitflow.discretization.equations.symbols import Symbols
from implicitflow.discretization.inputs import Inputs
from implicitflow.discretization.manufactured import Manufactured
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import State
from implicitflow.errors import InputError, Key
from implicitflow.parallel import anywhere
from implicitflow.timing import timed


def body_force(s: Symbols) -> ufl.Form | None:
    """(f, v)."""
    return s.dx(ufl.dot(s.given(s.case.force), s.v), s.spaces.load_degree) if s.case.force else None


def traction(s: Symbols, index: int) -> ufl.Form:
    """(t, v) on one boundary entry, where a pressure P stands for the traction t = -P n."""
    load = s.surfaces.entries[index][0].load
    assert load is not None
    vector = -s.given(load) * s.normal if isinstance(load, Expression) else s.given(load)
    return s.ds(ufl.dot(vector, s.v), index, s.spaces.load_degree)


class Loads:
    """The body force, the given falls of pressure and the tractions against each owned basis function, or 0.0."""

    def __init__(
        self,
        case: Case,
        spaces: Spaces,
        surfaces: Surfaces,
        exact: Manufactured | None,
        duct: DuctDrive,
        drops: PressureDrops,
        inputs: Inputs,
    ) -> None:
        self.spaces = spaces
        self._data = surfaces.data
        self._exact = exact
        self._duct = duct
        self._drops = drops
        comm, symbols = spaces.domain.comm, Symbols(case, spaces, surfaces, {"velocity": spaces.velocity})
        is_buoyant = case.force and names_in(case.force) & case.scope.scalars
        self.buoyancy = Buoyancy(case.force, spaces, case.scope.scalars) if case.force and is_buoyant else None
        self._inputs = inputs
        self._buoyancy_at = Memo(self._assemble_buoyancy, self.buoyancy.names if self.buoyancy else ())
        form = None if self.buoyancy else body_force(symbols)
        self._body_form = None if form is None else compile_form(form, comm)
        self._force_at = Memo(
            self._assemble_body, self._data.initial if exact else names_in(() if is_buoyant else case.force or ())
        )
        self._averaged: tuple[object, np.ndarray | float] = (None, 0.0)

        self._traction_forms: list[tuple[fem.Form, Key]] = []
        names: set[str] = set()
        for index, (entry, _) in enumerate(surfaces.entries):
            is_pressure = isinstance(entry.load, Expression)  # It does no work on a flow along a duct.
            if entry.load is not None and not (is_pressure and spaces.kinematics.is_unidirectional):
                self._traction_forms.append((compile_form(traction(symbols, index), comm), entry.load.key))
                names |= names_in([entry.load] if isinstance(entry.load, Expression) else entry.load)
        self._tractions_at = Memo(self._assemble_tractions, names)

    def body(self, state: State) -> np.ndarray | float:
        if self.buoyancy is None:
            return self._given_force(state)
        values, rule = self._inputs.of(state), state.force_quadrature or ((state.time, 1.0),)
        return sum(
            (weight * self._buoyancy_at({**values, "t": time}) for time, weight in rule), self._given_force(state)
        )

    def _given_force(self, state: State) -> np.ndarray | float:
        if not state.force_quadrature:
            return self._body_at(state.values)
        key = (state.values, state.force_quadrature)
        if self._averaged[0] != key:
            parts = (weight * self._body_at({**state.values, "t": time}) for time, weight in state.force_quadrature)
            self._averaged = key, sum(parts, 0.0)
        return self._averaged[1]

    def total(self, state: State) -> np.ndarray | float:
        of_drops = self._drops.load(self._drops.given(state.values))
        return self.body(state) + self._tractions_at(state.values) + of_drops

    def _body_at(self, values: Values) -> np.ndarray | float:
        """An exact solution's force is whatever is needed beside a duct's pressure gradient, so it stands for both."""
        return self._force_at(values) if self._exact else self._force_at(values) + self._duct.load(values)

    def _assemble_body(self, values: Values) -> np.ndarray | float:
        with timed("boundary values and loads"):
            if self._exact is not None:
                of_scalars = self.buoyancy.load(self._exact.inputs(values)) if self.buoyancy else 0.0
                return self._checked(self._exact.load(values) - of_scalars, ("exact",))
            return 0.0 if self._body_form is None else self._assemble(self._body_form, values, ("force",))

    def _assemble_buoyancy(self, values: Values) -> np.ndarray:
        """An iterate may make it undefined, which is then no fault of the case."""
        assert self.buoyancy is not None
        with timed("boundary values and loads"):
            return scatter_reverse(self.spaces.velocity, self.buoyancy.load(values))

    def _assemble_tractions(self, values: Values) -> np.ndarray | float:
        with timed("boundary values and loads"):
            return sum((self._assemble(form, values, key) for form, key in self._traction_forms), 0.0)

    def _assemble(self, form: fem.Form, values: Values, key: Key) -> np.ndarray:
        self._data.bind(values)
        return self._checked(fem.assemble_vector(form).array, key)

    def _checked(self, ghosted: np.ndarray, key: Key) -> np.ndarray:
        if anywhere(self.spaces.domain.comm, ~np.isfinite(ghosted)):
            raise InputError("it is undefined or infinite in part of the mesh", key)
        return scatter_reverse(self.spaces.velocity, ghosted)
