"""A law that uses I or products of tensors."""

from collections.abc import Mapping

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Data
from implicitflow.discretization.material import LocalState, Material, norm
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces
from implicitflow.rheology.flow_curve import FlowCurve, Smoothing
from implicitflow.rheology.relation import Relation
from implicitflow.rheology.tensor_law import TensorLaw


class TensorMaterial(Material):
    """The flow curve's response, plus what the whole tensor equation adds to it.

    The addition is found for the traceless part of D, stretched to the smoothed curve's own rate, so a
    threshold is smoothed just as in any other law.
    """

    def __init__(self, data: Data, spaces: Spaces, relation: Relation, coefficients: Mapping[str, Expression]) -> None:
        count = 3 if spaces.domain.axisymmetric else spaces.domain.dim
        self._law = TensorLaw(relation, spaces.basis[:, :count, :count])
        trace = np.einsum("aii->a", spaces.basis)
        self._deviator = np.eye(len(trace)) - np.outer(trace, trace) / (trace @ trace)
        super().__init__(data, spaces.points, relation, coefficients, size=len(spaces.basis))

    def solve(self, argument: np.ndarray, smoothing: Smoothing) -> LocalState:
        state = super().solve(argument, smoothing)
        stress, tangent = self._addition(self.curve, argument, smoothing)
        return state._replace(response=state.response + stress, added_stress=stress, added_tangent=tangent)

    def stress_at(self, points: Points, rate: np.ndarray, smoothing: Smoothing = Smoothing()) -> np.ndarray:
        return super().stress_at(points, rate, smoothing) + self._addition(self.curve_at(points), rate, smoothing)[0]

    def tangent(self) -> np.ndarray:
        return super().tangent() + self.state.added_tangent

    def predict(self, change: np.ndarray) -> np.ndarray:
        return super().predict(change) + (self.state.added_tangent * change[None]).sum(axis=1)

    def _addition(self, curve: FlowCurve, argument: np.ndarray, smoothing: Smoothing) -> tuple[np.ndarray, np.ndarray]:
        strain = np.tensordot(self._deviator, argument, 1)
        rate, identity = norm(strain), np.eye(len(strain))[:, :, None, None]
        with np.errstate(all="ignore"):
            direction = np.where(rate > 0, strain / rate, identity[-1])
            asked = np.where(rate > 0, rate, smoothing.rate or 1.0)
            response = curve.at_rate(asked, smoothing)
            curve_rate, stretch = curve.curve_rate(asked, smoothing, response)
            stress, whole = self._law.solve(
                curve.values, curve_rate * direction, response.viscosity * curve_rate * direction
            )
            secant = stress / curve_rate
            radial = (stretch - 1) * ((whole * direction[None]).sum(axis=1) - secant)
            collinear = response.viscosity * (identity + (response.flow_index - 1) * direction[:, None] * direction)
            tangent = np.einsum("ab...,bc->ac...", whole + radial[:, None] * direction - collinear, self._deviator)
            return rate * (secant - response.viscosity * direction), np.where(rate > 0, tangent, 0)
