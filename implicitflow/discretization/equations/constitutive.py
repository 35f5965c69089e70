"""The further equations of the mixed forms, in which the stress S, and perhaps the strain rate D, are unknowns.

The law G(S, D) = 0 is always solved point by point; `law` is that solution. T tests the stress's space and E
the strain rate's. The forms are those of Farrell, Gazca-Orozco and Süli.
"""

from typing import NamedTuple

import ufl

from implicitflow.discretization.equations.symbols import Symbols, Term


def stress_follows_law(s: Symbols) -> ufl.Form:
    """(law(D(u)) - S, T)."""
    return s.dx_of_law(ufl.dot(s.law - s.unknown["stress"], s.test["stress"]))


def velocity_follows_law(s: Symbols) -> ufl.Form:
    """(D(u) - law(S), T), which stays monotone when the stress space does not hold D(u)."""
    return s.dx_of_law(ufl.dot(s.strain(s.u) - s.law, s.test["stress"]))


def strain_rate_follows_velocity(s: Symbols) -> ufl.Form:
    """(D(u) - D, T)."""
    return s.dx_of_law(ufl.dot(s.strain(s.u) - s.unknown["strain_rate"], s.test["stress"]))


def stress_follows_strain_rate(s: Symbols) -> ufl.Form:
    """(law(D) - S, E)."""
    return s.dx_of_law(ufl.dot(s.law - s.unknown["stress"], s.test["strain_rate"]))


class Formulation(NamedTuple):
    equations: dict[str, list[Term]]
    """The terms of each unknown besides the velocity."""
    law_argument: str
    """The unknown at which the law is solved. For the velocity that means at its strain rate."""
    law_row: tuple[str, int]
    """The unknown whose equation holds the law's answer, and the sign that it has there."""


def formulation(name: str, *, continuous_stress: bool) -> Formulation:
    if name == "condensed":
        return Formulation({}, "velocity", ("velocity", 1))
    if name == "four-field":
        equations = {"stress": [strain_rate_follows_velocity], "strain_rate": [stress_follows_strain_rate]}
        return Formulation(dict(equations), "strain_rate", ("strain_rate", 1))
    if continuous_stress:
        return Formulation({"stress": [velocity_follows_law]}, "stress", ("stress", -1))
    return Formulation({"stress": [stress_follows_law]}, "velocity", ("stress", 1))
