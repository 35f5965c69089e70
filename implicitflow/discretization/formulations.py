"""Where the stress enters the global system.

The law G(S, D) = 0 is always solved point by point. `response` is its solution at the current state and
`tangent` the derivative of that, both held at quadrature points. A formulation returns the residual of
each equation and the blocks of the Jacobian, as integrands. The velocity is the first unknown.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ufl import dot

type Blocks = tuple[list[Any], list[list[Any]]]


@dataclass(frozen=True)
class Formulation:
    """`equations` takes the unknowns, the trial and the test functions, with D(u) in place of the velocity."""

    equations: Callable[[Sequence[Any], Sequence[Any], Sequence[Any], Any, Any], Blocks]
    unknowns: tuple[str, ...]
    argument: str = "velocity"
    """The unknown that the law is evaluated at."""


def _condensed(x: Sequence[Any], trial: Sequence[Any], test: Sequence[Any], response: Any, tangent: Any) -> Blocks:
    """(S(Du), Dv)."""
    return [dot(response, test[0])], [[dot(tangent * trial[0], test[0])]]


def _three_field(x: Sequence[Any], trial: Sequence[Any], test: Sequence[Any], response: Any, tangent: Any) -> Blocks:
    """(S, Dv) and (S(Du) - S, T)."""
    (_, S), (dDu, dS), (Dv, T) = x, trial, test
    return [dot(S, Dv), dot(response - S, T)], [[None, dot(dS, Dv)], [dot(tangent * dDu, T), -dot(dS, T)]]


def _three_field_dual(
    x: Sequence[Any], trial: Sequence[Any], test: Sequence[Any], response: Any, tangent: Any
) -> Blocks:
    """(S, Dv) and (Du - D(S), T), which stays monotone when the stress space does not hold Du."""
    (Du, S), (dDu, dS), (Dv, T) = x, trial, test
    return [dot(S, Dv), dot(Du - response, T)], [[None, dot(dS, Dv)], [dot(dDu, T), -dot(tangent * dS, T)]]


def _four_field(x: Sequence[Any], trial: Sequence[Any], test: Sequence[Any], response: Any, tangent: Any) -> Blocks:
    """(S, Dv), (Du - D, T) and (S(D) - S, E)."""
    (Du, S, D), (dDu, dS, dD), (Dv, T, E) = x, trial, test
    return [dot(S, Dv), dot(Du - D, T), dot(response - S, E)], [
        [None, dot(dS, Dv), None],
        [dot(dDu, T), None, -dot(dD, T)],
        [None, -dot(dS, E), dot(tangent * dD, E)],
    ]


def formulation(name: str, *, continuous_stress: bool) -> Formulation:
    if name == "three-field" and continuous_stress:
        return Formulation(_three_field_dual, ("velocity", "stress"), "stress")
    return {
        "condensed": Formulation(_condensed, ("velocity",)),
        "three-field": Formulation(_three_field, ("velocity", "stress")),
        "four-field": Formulation(_four_field, ("velocity", "stress", "strain_rate"), "strain_rate"),
    }[name]
