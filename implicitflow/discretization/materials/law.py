"""The law as a pure function: from the strain rate to the stress and its derivative, or the other way round.

The same functions serve the fluid and a wall, whose "rate" is its slip velocity. Vectors are
(component, cell, point), scaled so that their norms are the flow curve's rate and stress.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from implicitflow.discretization.points import norm
from implicitflow.rheology.flow_curve import FlowCurve, Regularization


class LawState(NamedTuple):
    """A rate and a stress that satisfy the regularised law at every point: stress = viscosity * rate + extra_stress.

    The viscosity and the flow index give the derivative of the first part; `tangent.py` shows how.
    """

    rate: np.ndarray
    stress: np.ndarray
    viscosity: np.ndarray
    flow_index: np.ndarray
    """d log|stress| / d log|rate|."""
    extra_stress: np.ndarray | None = None
    extra_tangent: np.ndarray | None = None
    """In a law with tensor products, the part of the stress that is not along the rate, and its derivative."""


type Law = Callable[[FlowCurve, np.ndarray, Regularization, Any], LawState]
"""Takes the flow curve with its coefficients, a rate or a stress, the regularisation, and a guess of the viscosity."""


def stress_from_rate(curve: FlowCurve, rate: np.ndarray, regularization: Regularization, guess: Any) -> LawState:
    with np.errstate(all="ignore"):
        viscosity, flow_index = curve.at_rate(norm(rate), regularization, guess)
        return LawState(rate, viscosity * rate, viscosity, flow_index)


def rate_from_stress(curve: FlowCurve, stress: np.ndarray, regularization: Regularization, guess: Any) -> LawState:
    with np.errstate(all="ignore"):
        viscosity, flow_index = curve.at_stress(norm(stress), regularization, guess)
        return LawState(stress / viscosity, stress, viscosity, flow_index)
