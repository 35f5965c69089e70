"""A law at quadrature points: its exact local solution and its consistent tangent.

The same class serves the fluid (strain rate to stress) and a wall (slip velocity to wall stress).
Vectors are (component, cell, point), scaled so that their norms are the flow curve's rate and stress.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Data, names_in
from implicitflow.discretization.points import Points
from implicitflow.expressions import evaluate
from implicitflow.rheology.flow_curve import FlowCurve, Smoothing
from implicitflow.rheology.relation import Relation


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("a...,a...->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


class LocalState(NamedTuple):
    """A solution of the law at every point: response = ratio * argument."""

    argument: np.ndarray
    response: np.ndarray
    ratio: np.ndarray
    flow_index: np.ndarray
    """d log|response| / d log|argument|."""
    smoothing: Smoothing
    added_stress: Any = 0.0
    added_tangent: Any = 0.0
    """What a tensor law adds to that, and its derivative."""


class Material:
    """Maps a rate to the stress or, if `inverse`, a stress to the rate.

    Besides the exact response it keeps `carried`, the response that the last linear solve predicted.
    That one is in equilibrium; Newton's method has converged when the two agree.
    """

    def __init__(
        self,
        data: Data,
        points: Points,
        relation: Relation,
        coefficients: Mapping[str, Expression],
        *,
        size: int,
        inverse: bool = False,
    ) -> None:
        self.data = data
        self.points = points
        self.relation = relation
        self.coefficients = coefficients
        self.inverse = inverse
        self.names = names_in(coefficients.values()) | (relation.names - set(coefficients))
        zero, one = np.zeros((size, *points.shape)), np.ones(points.shape)
        self.carried = zero
        self.state = LocalState(zero, zero, one, one, Smoothing())
        self._direction = self._lagged = zero
        self.stiffness = np.array([one, one])
        """The tangent across and along the argument."""
        self.update()

    def update(self) -> None:
        """Evaluate the coefficients with the current data."""
        self.curve = self.curve_at(self.points)

    def curve_at(self, points: Points, *, checked: bool = True) -> FlowCurve:
        """The flow curve at some points. Checking the coefficients' ranges is collective."""
        variables = points.variables(self.data.values, self.names)
        given = self.coefficients.values()
        values = self.data.at(points, given) if checked else [evaluate(item.tree, variables) for item in given]
        free = {name: variables[name] for name in self.relation.names - set(self.coefficients)}
        return FlowCurve(self.relation, free | dict(zip(self.coefficients, values, strict=True)))

    def extreme_coefficients(self) -> list[dict[str, float]]:
        """The coefficients at each of this rank's points where one of them is least or greatest."""
        if not len(self.points.cells):
            return []
        values = {name: np.broadcast_to(value, self.points.shape) for name, value in self.curve.values.items()}
        varying = [values[name] for name, value in self.curve.values.items() if np.ndim(value)]
        points = {int(pick(field)) for field in varying for pick in (np.argmin, np.argmax)} or {0}
        return [{name: float(field.flat[point]) for name, field in values.items()} for point in sorted(points)]

    @property
    def stress(self) -> np.ndarray:
        return self.state.argument if self.inverse else self.carried

    @property
    def rate(self) -> np.ndarray:
        return self.carried if self.inverse else self.state.argument

    @property
    def viscosity(self) -> np.ndarray:
        return 1 / self.state.ratio if self.inverse else self.state.ratio

    @property
    def kept(self) -> np.ndarray:
        """What a saved state needs of this material, beside the unknowns."""
        return self.carried

    def restore(self, kinematic: np.ndarray, kept: np.ndarray) -> None:
        """Take up a saved state, whose unknowns give `kinematic`. The law must then be solved again."""
        self.carried = kept
        self.state = self.state._replace(argument=kinematic)

    def settle(self, smoothing: Smoothing) -> None:
        """Give the present motion the law's own stress."""
        self.carried = self.state.response

    def propose(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry the linear law's response to a full step. Returns the changes of argument and response."""
        increment = self.predict(change)
        self.carried = self.state.response + increment
        return change, increment

    def accept(self, state: LocalState, damping: float) -> None:
        self.state = state

    def linear_response(self) -> np.ndarray:
        """What the linear law gives for the present unknowns."""
        return self.state.response

    def solve(self, argument: np.ndarray, smoothing: Smoothing) -> LocalState:
        """The law's response to `argument`."""
        at = self.curve.at_stress if self.inverse else self.curve.at_rate
        with np.errstate(all="ignore"):
            viscosity, index = at(norm(argument), smoothing, self.viscosity)
            ratio, index = (1 / viscosity, 1 / index) if self.inverse else (viscosity, index)
            return LocalState(argument, ratio * argument, ratio, index, smoothing)

    def stress_at(self, points: Points, rate: np.ndarray, smoothing: Smoothing = Smoothing()) -> np.ndarray:
        """The law's stress at other points; zero where the rate is."""
        size = norm(rate)
        return self.curve_at(points).at_rate(np.where(size > 0, size, 1.0), smoothing).viscosity * rate

    def linearize(self) -> None:
        """Fix the tangent ratio * (I - sym(lagged x direction)).

        With `lagged` along the exact response this is the consistent tangent. Where the law thins, the
        carried response takes its place, cut down to keep the tangent positive: the stress-velocity
        Newton method (Rudi, Shih and Stadler, 2020). The two coincide at the solution.
        """
        argument, response, ratio, index, _, added, _ = self.state
        response, carried = response - added, self.carried - added
        thinning = 1 - np.where(index > 0, np.maximum(index, 1e-12), np.minimum(1e-12 - index, 0.1))
        self._direction = argument / np.maximum(norm(argument), 1e-300)
        limit = np.sqrt(np.maximum(thinning, 0))
        scale = thinning / np.maximum(np.maximum(norm(response), limit * norm(carried)), 1e-300)
        with np.errstate(over="ignore", invalid="ignore"):
            self._lagged = np.where(thinning > 0, carried * scale, self._direction * thinning)
        self.stiffness = np.array([ratio, ratio * (1 - dot(self._lagged, self._direction))])

    def tangent(self) -> np.ndarray:
        """The tangent as (row, column, cell, point)."""
        half = self._lagged[:, None] * (self._direction * (-0.5 * self.state.ratio))
        tangent = half + half.swapaxes(0, 1)
        tangent[np.diag_indices(len(tangent))] += self.state.ratio
        return tangent

    def predict(self, change: np.ndarray) -> np.ndarray:
        """The tangent times a change of the argument."""
        coupled = self._lagged * dot(self._direction, change) + self._direction * dot(self._lagged, change)
        return self.state.ratio * (change - coupled / 2)

    def integral(self, values: Any) -> float:
        """This rank's part of an integral."""
        weights = self.points.weights
        return float(np.vdot(weights, values) if np.shape(values) == weights.shape else np.sum(weights * values))
