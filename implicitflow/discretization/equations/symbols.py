"""What a term of the weak form is written in."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.kinematics import measure
from implicitflow.discretization.spaces import Spaces
from implicitflow.meshing.domain import Domain

type Term = Callable[["Symbols"], ufl.Form | None]
"""One term of a residual, or None in a case that does not have it. Its derivatives are found for it."""

SYMMETRIC_TERMS: set[Term] = set()


def symmetric(term: Term) -> Term:
    """Marks a term whose Jacobian is symmetric. If all are, the matrix is factorised as LDL^T, in half the memory."""
    SYMMETRIC_TERMS.add(term)
    return term


def volume_integral(domain: Domain, integrand: Any, degree: int) -> ufl.Form:
    weight = measure(domain, ufl.SpatialCoordinate(domain.mesh))
    return weight * integrand * ufl.dx(domain.mesh, metadata={"quadrature_degree": degree})


class Symbols:
    """The UFL objects of one problem. `Equations` fills them from a state before each assembly."""

    def __init__(
        self, case: Case, spaces: Spaces, surfaces: Surfaces, unknown_spaces: Mapping[str, fem.FunctionSpace]
    ) -> None:
        self.case = case
        self.spaces = spaces
        self.surfaces = surfaces
        self.given = surfaces.data.to_ufl
        """From one of the case's expressions, or a vector of them."""
        mesh = spaces.domain.mesh
        self.unknown = {name: fem.Function(space, name=name) for name, space in unknown_spaces.items()}
        self.test = {name: ufl.TestFunction(space) for name, space in unknown_spaces.items()}
        self.u, self.v = self.unknown["velocity"], self.test["velocity"]
        self.law = fem.Function(spaces.at_points(len(spaces.basis)))
        """The law's answer at its own points: the stress, or the strain rate in a form that gives it the stress."""
        self.inertia = fem.Constant(mesh, 1.0)
        self.time_weight = fem.Constant(mesh, 0.0)
        self.history: dict[str, fem.Function] = {}
        self.backflow: dict[int, fem.Constant] = {}

    def time_derivative(self, name: str) -> Any:
        if name not in self.history:
            self.history[name] = fem.Function(self.unknown[name].function_space)
        return self.time_weight * self.unknown[name] - self.history[name]

    def backflow_weight(self, entry: int) -> fem.Constant:
        return self.backflow.setdefault(entry, fem.Constant(self.spaces.domain.mesh, 0.0))

    def gradient(self, u: Any) -> Any:
        """du_i/dx_j of a velocity, with the geometry's own terms."""
        return self.spaces.kinematics.gradient_form(u)

    def strain(self, u: Any) -> Any:
        """The components E_a : D(u)."""
        gradient = self.gradient(u)
        entries = [np.argwhere(E).tolist() for E in self.spaces.basis]
        return ufl.as_vector(
            [
                sum(float(E[i, j]) * gradient[i, j] for i, j in nonzero)
                for E, nonzero in zip(self.spaces.basis, entries, strict=True)
            ]
        )

    @property
    def normal(self) -> Any:
        """The outward normal, with as many components as the velocity."""
        domain, normal = self.spaces.domain, ufl.FacetNormal(self.spaces.domain.mesh)
        return ufl.as_vector([normal[i] if i < domain.dim else 0 for i in range(3)[self.spaces.kinematics.directions]])

    def dx(self, integrand: Any, degree: int) -> ufl.Form:
        return volume_integral(self.spaces.domain, integrand, degree)

    def dx_of_law(self, integrand: Any) -> ufl.Form:
        """The integral by the rule at whose points the law is solved, which any term with `law` must use."""
        return self.dx(integrand, 2 * self.spaces.stress_degree)

    def ds(self, integrand: Any, entry: int, degree: int) -> ufl.Form:
        """The integral over one of `surfaces.entries`."""
        domain = self.spaces.domain
        return measure(domain, ufl.SpatialCoordinate(domain.mesh)) * integrand * self.surfaces.ds(entry, degree)
