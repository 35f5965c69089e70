"""The terms of the weak form, one function each."""

from typing import Any

import numpy as np
import ufl

from implicitflow.discretization.spaces import Spaces
from implicitflow.meshing.domain import Domain


def revolved(domain: Domain, integrand: Any) -> Any:
    """The integrand times the circumference 2 pi y in axisymmetric flow."""
    return 2 * np.pi * ufl.SpatialCoordinate(domain.mesh)[1] * integrand if domain.axisymmetric else integrand


def volume_integral(domain: Domain, integrand: Any, degree: int) -> ufl.Form:
    return revolved(domain, integrand) * ufl.dx(domain.mesh, metadata={"quadrature_degree": degree})


def _hoop(domain: Domain, u: Any) -> Any:
    return u[1] / ufl.SpatialCoordinate(domain.mesh)[1] if domain.axisymmetric else 0


def divergence(domain: Domain, u: Any) -> Any:
    """div u, with the hoop term uy/y in axisymmetric flow."""
    return ufl.div(u) + _hoop(domain, u)


def strain(spaces: Spaces, u: Any) -> Any:
    """The components E_a : D(u)."""
    dim, gradient = spaces.domain.dim, ufl.grad(u)
    return ufl.as_vector(
        [
            sum(float(E[i, j]) * gradient[i, j] for i in range(dim) for j in range(dim) if E[i, j])
            + float(E[2, 2]) * _hoop(spaces.domain, u)
            for E in spaces.basis
        ]
    )


def convection(spaces: Spaces, u: Any, v: Any) -> Any:
    """(u.grad u).v, plus (div u)(u.v)/2 unless div u vanishes at every point.

    Integrated by parts these are the divergence form and the skew-symmetric form, each with its
    boundary term. Neither does work in a closed domain.
    """
    transport = ufl.dot(ufl.grad(u) * u, v)
    return transport if spaces.divergence_free else transport + divergence(spaces.domain, u) * ufl.dot(u, v) / 2


def backflow(domain: Domain, u: Any, v: Any) -> Any:
    """-min(u.n, 0)(u.v)/2, which cancels the kinetic energy that enters through an opening."""
    return -ufl.min_value(ufl.dot(u, ufl.FacetNormal(domain.mesh)), 0) * ufl.dot(u, v) / 2


def penalty(u: Any, v: Any, weight: Any, power: Any) -> Any:
    """weight |u|^(2 power) u.v, with weight = 1/l and power = r' - 1."""
    return weight * (ufl.dot(u, u) + 1e-150) ** power * ufl.dot(u, v)
