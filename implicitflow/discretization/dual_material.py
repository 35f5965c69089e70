"""A law whose rate stands still while its stress rises, as an activated fluid's does."""

from typing import Any

import numpy as np

from implicitflow.discretization.material import LocalState, Material
from implicitflow.rheology.flow_curve import Smoothing


class DualMaterial(Material):
    """Such a law is a yield stress with stress and rate exchanged, and Newton's method needs the same exchange.

    The stress is the iterate, the law gives the rate, and the velocity's own strain rate is what is carried.
    The equations still see a stress and its tangent: those of the inverted linear law.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options, inverse=True)
        self._strain = self._change = self.carried

    def restore(self, kinematic: np.ndarray, kept: np.ndarray) -> None:
        self.carried = self._strain = kinematic
        self.state = self.state._replace(argument=kept)

    def settle(self, smoothing: Smoothing) -> None:
        self.state = self.solve(self.stress_at(self.points, self._strain, smoothing), smoothing)

    @property
    def kept(self) -> np.ndarray:
        return self.state.argument

    def linear_response(self) -> np.ndarray:
        return self.state.argument + self._stiffen(self._strain - self.state.response)

    def tangent(self) -> np.ndarray:
        identity = np.eye(len(self._strain))[:, :, None, None]
        return np.array([self._stiffen(column) for column in identity])

    def propose(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._change, self.carried = change, self._strain + change
        increment = self.carried - self.state.response
        return self._stiffen(increment), increment

    def accept(self, state: LocalState, damping: float) -> None:
        self.state, self._strain = state, self._strain + damping * self._change

    def _stiffen(self, rate: np.ndarray) -> np.ndarray:
        """The inverse of `predict`, by Woodbury's formula for a change of rank two."""
        lagged, direction = self._lagged, self._direction
        along, across = (direction * rate).sum(axis=0), (lagged * rate).sum(axis=0)
        diagonal, square = 1 - (lagged * direction).sum(axis=0) / 2, (lagged * lagged).sum(axis=0) / 2
        determinant = (diagonal - np.sqrt(square / 2)) * (diagonal + np.sqrt(square / 2))
        first, second = diagonal * along + across / 2, square * along + diagonal * across
        return (rate + (lagged * first + direction * second) / (2 * determinant)) / self.state.ratio
