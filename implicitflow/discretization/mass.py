"""L2 products of velocities."""

import math

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Data
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces
from implicitflow.parallel import total


class Mass:
    """The norm ||u||, and the density that weights it."""

    def __init__(self, spaces: Spaces, data: Data, density: Expression) -> None:
        self.spaces = spaces
        self._data = data
        self._density = density
        self._points = Points.quadrature(spaces.domain, spaces.mass_degree)
        self.names = density.tree.names
        self.update()

    def update(self) -> None:
        points = self.spaces.points
        self.density = self._data.at(points, [self._density])[0]
        self.mean_density = total(points.domain.comm, (points.weights * self.density).sum()) / self.spaces.volume

    def squares(self, velocity: np.ndarray) -> tuple[float, float]:
        """This rank's part of the integrals of |u|^2 and of density |u|^2, for a ghosted velocity."""
        values = self._points.values(self.spaces.velocity, velocity)
        by_cell = np.einsum("acq,acq,cq->c", values, values, self._points.weights)
        density = self.density.mean(axis=1) if np.ndim(self.density) else self.density
        return float(by_cell.sum()), float((by_cell * density).sum())

    def norm(self, velocity: np.ndarray) -> float:
        """The L2 norm over all ranks."""
        return math.sqrt(total(self.spaces.domain.comm, self.squares(velocity)[0]))
