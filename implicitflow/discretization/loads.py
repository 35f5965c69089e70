"""The forces that do not depend on the flow."""

import numpy as np
import ufl
from dolfinx import fem

from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization import terms
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.data import names_in
from implicitflow.discretization.manufactured import Manufactured
from implicitflow.discretization.spaces import Spaces, summed
from implicitflow.discretization.surfaces import Surfaces
from implicitflow.errors import InputError, Key
from implicitflow.parallel import anywhere


class Loads:
    """The body force and the boundary tractions against each owned basis function."""

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces, exact: Manufactured | None) -> None:
        self.spaces = spaces
        self._exact = exact
        domain, data, v = spaces.domain, surfaces.data, ufl.TestFunction(spaces.velocity)
        self._body = None
        if case.force:
            form = terms.volume_integral(domain, ufl.dot(data.to_ufl(case.force), v), spaces.load_degree)
            self._body = compile_form(form, domain.comm)
        self.body_names = set(data.values) if exact else names_in(case.force or ())

        self.surface_names: set[str] = set()
        self._surface: list[tuple[fem.Form, Key]] = []
        for index, (entry, _) in enumerate(surfaces.entries):
            if entry.load is not None:
                is_pressure, load = isinstance(entry.load, Expression), data.to_ufl(entry.load)
                traction = -load * ufl.FacetNormal(domain.mesh) if is_pressure else load
                form = terms.revolved(domain, ufl.dot(traction, v)) * surfaces.ds(index, spaces.load_degree)
                self._surface.append((compile_form(form, domain.comm), entry.load.key))
                self.surface_names |= names_in([entry.load] if isinstance(entry.load, Expression) else entry.load)

    def body(self) -> np.ndarray | float:
        if self._exact is not None:
            return self._checked(self._exact.load(), ("exact",))
        return 0.0 if self._body is None else self._checked(fem.assemble_vector(self._body).array, ("force",))

    def surface(self) -> np.ndarray | float:
        return sum((self._checked(fem.assemble_vector(form).array, key) for form, key in self._surface), 0.0)

    def _checked(self, ghosted: np.ndarray, key: Key) -> np.ndarray:
        if anywhere(self.spaces.domain.comm, ~np.isfinite(ghosted)):
            raise InputError("it is undefined or infinite in part of the mesh", key)
        return summed(self.spaces.velocity, ghosted)
