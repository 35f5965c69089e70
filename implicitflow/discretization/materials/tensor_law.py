"""A law that uses I or products of tensors, so that its stress is not a multiple of the strain rate."""

from typing import Any

import numpy as np

from implicitflow.discretization.materials.law import LawState, stress_from_rate
from implicitflow.discretization.points import norm
from implicitflow.discretization.spaces import Spaces
from implicitflow.rheology.flow_curve import FlowCurve, Regularization
from implicitflow.rheology.relation import Relation
from implicitflow.rheology.tensor_law import TensorLaw


class TensorStress:
    """A `Law`: the stress of the flow curve, plus what the whole tensor equation adds to it.

    A threshold must be regularised just as in any other law. Let the traceless strain rate be x = g d, with |d| = 1,
    and let T give the stress that solves the tensor equation. T is taken not at x itself but at c d, where c(g) is the
    rate at which the regularised flow curve reads the true one, and its stress is scaled back:

        S = g t,    t = T(c d)/c.

    A change dx changes g by dg = d . dx and d by (dx - d dg)/g. With the stretch s = d log c / d log g, it changes
    c by s (c/g) dg, and c d by (c/g) (dx + (s - 1) d dg). So, with T' the derivative of T,

        dS = t dg + T' (dx + (s - 1) d dg) - s t dg,        dS/dx = T' + (s - 1) (T' d - t) d^T.
    """

    def __init__(self, spaces: Spaces, relation: Relation) -> None:
        size = spaces.kinematics.tensor_size
        self._equation = TensorLaw(relation, spaces.basis[:, :size, :size])
        trace = np.einsum("aii->a", spaces.basis)
        self._deviator = np.eye(len(trace)) - np.outer(trace, trace) / (trace @ trace)

    def __call__(self, curve: FlowCurve, rate: np.ndarray, regularization: Regularization, guess: Any) -> LawState:
        collinear = stress_from_rate(curve, rate, regularization, guess)
        stress, tangent = self._addition(curve, rate, regularization)
        return collinear._replace(stress=collinear.stress + stress, extra_stress=stress, extra_tangent=tangent)

    def _addition(
        self, curve: FlowCurve, rate: np.ndarray, regularization: Regularization
    ) -> tuple[np.ndarray, np.ndarray]:
        """S and its derivative, each less that of the flow curve."""
        traceless = np.tensordot(self._deviator, rate, 1)
        size, identity = norm(traceless), np.eye(len(traceless))[:, :, None, None]
        with np.errstate(all="ignore"):
            # At rest the addition is zero, and any direction and size will do to keep the arithmetic finite.
            direction = np.where(size > 0, traceless / size, identity[-1])
            positive_size = np.where(size > 0, size, regularization.rate or 1.0)
            response = curve.at_rate(positive_size, regularization)
            curve_rate, stretch = curve.curve_rate(positive_size, regularization, response)
            guess = response.viscosity * curve_rate * direction
            stress, derivative = self._equation.solve(curve.values, curve_rate * direction, guess)

            secant = stress / curve_rate
            radial = (stretch - 1) * ((derivative * direction[None]).sum(axis=1) - secant)
            whole = derivative + radial[:, None] * direction
            of_curve = response.viscosity * (identity + (response.flow_index - 1) * direction[:, None] * direction)
            # The chain rule, from the traceless strain rate to the whole one.
            tangent = np.einsum("ab...,bc->ac...", whole - of_curve, self._deviator)
            return size * (secant - response.viscosity * direction), np.where(size > 0, tangent, 0)
