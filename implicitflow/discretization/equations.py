"""The compiled residual and Jacobian of the momentum equation and, in a mixed form, of the law."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from implicitflow.case.boundaries import Open
from implicitflow.case.schema import Case
from implicitflow.case.values import Expression
from implicitflow.discretization import terms
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.formulations import formulation
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.surfaces import Surfaces
from implicitflow.expressions import Node, number


class Equations:
    """Everything that depends on the velocity and the stress. Pressure, loads and wall laws are added outside.

    The time derivative is `rate * u - history`.
    """

    def __init__(self, case: Case, spaces: Spaces, surfaces: Surfaces) -> None:
        self.spaces = spaces
        self.formulation = formulation(case.method, continuous_stress=spaces.continuous_stress)
        mesh, size = spaces.domain.mesh, len(spaces.basis)
        self.unknowns = {
            name: fem.Function(spaces.velocity if name == "velocity" else spaces.stress.clone(), name=name)
            for name in self.formulation.unknowns
        }
        self.history = fem.Function(spaces.velocity)
        self.rate = fem.Constant(mesh, 0.0)
        self.inertia = fem.Constant(mesh, 1.0)
        """A factor on the convection, for continuation."""
        self.backflow: dict[int, fem.Constant] = {}
        self._response = fem.Function(spaces.at_points(size))
        self._stored = np.nonzero(np.tri(size) if case.fluid.equation.collinear else np.ones((size, size)))
        """The entries of the tangent that are kept: one triangle if it is symmetric."""
        self._tangent = fem.Function(spaces.at_points(len(self._stored[0])))

        residual, jacobian = self._viscous_forms()
        if (other := self._other_terms(case, surfaces)) is not None:
            residual[0] += other
            jacobian[0][0] += ufl.derivative(other, self.unknowns["velocity"])
        comm = spaces.domain.comm
        self._residual = compile_form(residual, comm)
        self._jacobian = compile_form(jacobian if len(jacobian) > 1 else jacobian[0][0], comm)
        self.matrix: PETSc.Mat = petsc.create_matrix(self._jacobian)

    def residual(self, response: np.ndarray, *, inside_only: bool = False) -> list[np.ndarray]:
        """Each equation's ghosted residual, before the ranks' parts are added up."""
        store(self._response, response)
        weights = {constant: float(constant.value) for constant in self.backflow.values() if inside_only}
        for constant in weights:
            constant.value = 0.0
        parts = [fem.assemble_vector(form).array for form in self._residual]
        for constant, weight in weights.items():
            constant.value = weight
        return parts

    def add_jacobian(self, tangent: np.ndarray) -> None:
        store(self._tangent, tangent[self._stored])
        petsc.assemble_matrix(self.matrix, self._jacobian)

    def _viscous_forms(self) -> tuple[list[Any], list[list[Any]]]:
        spaces, size = self.spaces, len(self.spaces.basis)
        slot = np.zeros((size, size), dtype=int)
        slot.T[self._stored] = slot[self._stored] = np.arange(len(self._stored[0]))
        tangent = ufl.as_matrix([[self._tangent[int(index)] for index in row] for row in slot])
        x = list(self.unknowns.values())
        trial, test = ([kind(f.function_space) for f in x] for kind in (ufl.TrialFunction, ufl.TestFunction))
        arguments = [[terms.strain(spaces, fields[0]), *fields[1:]] for fields in (x, trial, test)]
        residual, jacobian = self.formulation.equations(*arguments, self._response, tangent)  # type: ignore[call-arg]

        def integrate(integrand: Any) -> Any:
            return (
                None if integrand is None else terms.volume_integral(spaces.domain, integrand, 2 * spaces.stress_degree)
            )

        blocks = [[integrate(block) for block in row] for row in jacobian]
        for index, row in enumerate(blocks):
            if row[index] is None:  # Rows that boundary conditions replace need a place on the diagonal.
                row[index] = integrate(fem.Constant(spaces.domain.mesh, 0.0) * ufl.dot(trial[index], test[index]))
        return [integrate(integrand) for integrand in residual], blocks

    def _other_terms(self, case: Case, surfaces: Surfaces) -> ufl.Form | None:
        spaces, domain, data = self.spaces, self.spaces.domain, surfaces.data
        u, v = self.unknowns["velocity"], ufl.TestFunction(spaces.velocity)
        density, extra = data.to_ufl(case.fluid.density), 0 if domain.is_affine else 1
        forms = []
        if case.time:
            acceleration = density * ufl.dot(self.rate * u - self.history, v)
            forms.append(terms.volume_integral(domain, acceleration, spaces.mass_degree))
        if case.convection:
            transport = self.inertia * density * terms.convection(spaces, u, v)
            forms.append(terms.volume_integral(domain, transport, 3 * spaces.degree - 1 + extra))
            for index, (entry, _) in enumerate(surfaces.entries):
                if isinstance(entry, Open) and entry.backflow is not False and not entry.is_exact:
                    weight = self.backflow[index] = fem.Constant(domain.mesh, float(bool(entry.backflow)))
                    damping = weight * self.inertia * density * terms.backflow(domain, u, v)
                    forms.append(terms.revolved(domain, damping) * surfaces.ds(index, 3 * spaces.degree))
        if case.penalty:
            weight, power = (data.to_ufl(Expression("", tree)) for tree in penalty_trees(case))
            forms.append(terms.volume_integral(domain, terms.penalty(u, v, weight, power), spaces.load_degree))
        return sum(forms[1:], forms[0]) if forms else None


def penalty_trees(case: Case) -> tuple[Node, Node]:
    """1/l and r' - 1."""
    assert case.penalty is not None
    return number(1) / case.penalty.l.tree, number(1) / (case.penalty.r.tree - number(1))


def store(function: fem.Function, values: np.ndarray) -> None:
    """Quadrature spaces may number their cells in any order."""
    function.x.array.reshape(-1, len(values))[function.function_space.dofmap.list] = np.moveaxis(values, 0, -1)
