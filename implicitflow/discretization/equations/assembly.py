"""The residual and the Jacobian of every unknown's terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.dofs import store_at_points
from implicitflow.discretization.equations.symbols import SYMMETRIC_TERMS, Symbols
from implicitflow.discretization.fields import Unknown
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import State, history_of


class Equations:
    """The compiled forms. Each method first fills their coefficients from its arguments, so none depends on another.

    `ghosted` holds the state's unknowns and their histories, with their ghost entries.
    """

    def __init__(
        self, case: Case, spaces: Spaces, surfaces: Surfaces, unknowns: Mapping[str, Unknown], law_argument: str
    ) -> None:
        self._data = surfaces.data
        self._symbols = symbols = Symbols(case, spaces, surfaces, {name: u.space for name, u in unknowns.items()})
        self._law_argument = law_argument
        size, is_collinear = len(spaces.basis), case.fluid.equation.collinear
        self._kept = np.nonzero(np.tri(size) if is_collinear else np.ones((size, size)))
        """The entries of the law's tangent that are stored: one triangle, if it is symmetric."""
        self._tangent = fem.Function(spaces.at_points(len(self._kept[0])))

        rows = [{term: term(symbols) for term in unknown.terms} for unknown in unknowns.values()]
        rows = [{term: form for term, form in row.items() if form is not None} for row in rows]
        self.is_symmetric = is_collinear and all(term in SYMMETRIC_TERMS for row in rows for term in row)
        self.openings = list(symbols.backflow)
        """The boundary entries that have a backflow term."""
        residuals = [_sum(list(row.values())) for row in rows]
        blocks = [[self._derivative(list(row.values()), name) for name in unknowns] for row in rows]
        for index, name in enumerate(unknowns):
            if blocks[index][index] is None:  # Rows that boundary conditions replace need a place on the diagonal.
                product = ufl.inner(ufl.TrialFunction(unknowns[name].space), symbols.test[name])
                blocks[index][index] = symbols.dx_of_law(fem.Constant(spaces.domain.mesh, 0.0) * product)

        comm = spaces.domain.comm
        self._residuals = compile_form(residuals, comm)
        self._jacobian = compile_form(blocks if len(blocks) > 1 else blocks[0][0], comm)
        self.matrix: PETSc.Mat = petsc.create_matrix(self._jacobian)
        """The workspace of every linear system. A new assembly writes over it."""
        is_blocked = len(blocks) == 1 and spaces.kinematics.components == 3
        self.by_nodes: PETSc.Mat | None = petsc.create_matrix(self._jacobian, kind="baij") if is_blocked else None
        """The same in blocks of three by three, which take half the time to fill. It is a workspace too."""
        if len(blocks) > 1:  # PETSc drops the entries that the first assembly leaves unset, so set them all.
            petsc.assemble_matrix(self.matrix, self._jacobian)
            self.matrix.assemble()

    def residuals(self, state: State, ghosted: Mapping[str, np.ndarray], law_value: np.ndarray) -> list[np.ndarray]:
        """Each equation's ghosted residual, before the ranks' parts are added up."""
        self._fill(state, ghosted, law_value)
        return [fem.assemble_vector(form).array for form in self._residuals]

    def set_jacobian(
        self, state: State, ghosted: Mapping[str, np.ndarray], law_value: np.ndarray, law_derivative: np.ndarray
    ) -> None:
        """Write over `matrix`, which the caller may add to and must assemble."""
        self._fill(state, ghosted, law_value)
        store_at_points(self._tangent, law_derivative[self._kept])
        # The first assembly gives `matrix` the structure that a conversion needs.
        target = self.by_nodes if self.by_nodes and self.matrix.assembled else self.matrix
        target.zeroEntries()
        petsc.assemble_matrix(target, self._jacobian)
        if target is not self.matrix:
            target.assemble()
            target.convert("aij", self.matrix)

    def _fill(self, state: State, ghosted: Mapping[str, np.ndarray], law_value: np.ndarray) -> None:
        symbols = self._symbols
        self._data.bind(state.values)
        for name, function in symbols.unknown.items():
            function.x.array[:] = ghosted[name]
        for name, function in symbols.history.items():
            function.x.array[:] = ghosted.get(history_of(name), 0.0)
        for entry, constant in symbols.backflow.items():
            constant.value = state.backflow.get(entry, 0.0)
        symbols.inertia.value = state.inertia
        symbols.time_weight.value = state.time_weight
        store_at_points(symbols.law, law_value)

    def _derivative(self, forms: list[ufl.Form], name: str) -> ufl.Form | None:
        """The derivative of some terms in one unknown: outright, and through the law by the chain rule."""
        symbols = self._symbols
        unknown = symbols.unknown[name]
        trial = ufl.TrialFunction(unknown.function_space)
        parts = [ufl.derivative(form, unknown, trial) for form in forms if unknown in form.coefficients()]
        if name == self._law_argument:
            law_change = self._tangent_matrix() * (symbols.strain(trial) if name == "velocity" else trial)
            with_law = [form for form in forms if symbols.law in form.coefficients()]
            parts += [ufl.derivative(form, symbols.law, law_change) for form in with_law]
        return _sum(parts) if parts else None

    def _tangent_matrix(self) -> Any:
        size = self._kept[0].max() + 1
        slots = np.zeros((size, size), dtype=int)
        slots.T[self._kept] = np.arange(len(self._kept[0]))
        slots[self._kept] = np.arange(len(self._kept[0]))
        return ufl.as_matrix([[self._tangent[int(slot)] for slot in row] for row in slots])


def _sum(forms: list[ufl.Form]) -> ufl.Form:
    return sum(forms[1:], forms[0])
