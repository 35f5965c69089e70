"""L2 products of velocities, plain and weighted by the density."""

import math
from typing import Any

import numpy as np

from implicitflow.case.values import Expression
from implicitflow.discretization.data import Data, Memo, Values
from implicitflow.discretization.dofs import scatter_reverse, with_ghosts
from implicitflow.discretization.points import Points
from implicitflow.discretization.spaces import Spaces
from implicitflow.expressions import number
from implicitflow.parallel import total

_WEIGHTLESS = 1e-40
"""This stands for a density of zero in the solvers' estimates, which divide by the density. The equations have 0."""


class Mass:
    """Velocities are owned arrays here, and every method is collective."""

    def __init__(self, spaces: Spaces, data: Data, density: Expression) -> None:
        self.spaces = spaces
        self._comm = spaces.domain.comm
        self._points = points = Points.quadrature(spaces.domain, spaces.mass_degree)
        if density.constant == 0:
            density = density.with_tree(number(_WEIGHTLESS))
        names = density.tree.names
        self.density: Memo[Any] = Memo(lambda values: data.at(spaces.points, [density], values)[0], names)
        """At the law's points, or one number if it is uniform."""
        self.mean_density = Memo(self._mean_density, names)
        self._density_at_own_points = Memo(lambda values: data.at(points, [density], values)[0], names)

    def _mean_density(self, values: Values) -> float:
        return total(self._comm, self.spaces.points.integral(self.density(values))) / self.spaces.volume

    def norm(self, velocity: np.ndarray) -> float:
        """||u||, in L2."""
        return math.sqrt(total(self._comm, self._squares_by_cell(velocity).sum()))

    def norm_and_energy(self, velocity: np.ndarray, values: Values) -> tuple[float, float]:
        """||u||, and the integral of density |u|^2."""
        squares, density = self._squares_by_cell(velocity), self.density(values)
        weighted = squares * (density.mean(axis=1) if np.ndim(density) else density)
        square, energy = total(self._comm, [squares.sum(), weighted.sum()])
        return math.sqrt(square), float(energy)

    def times(self, velocity: np.ndarray, values: Values) -> np.ndarray:
        """The mass matrix times a velocity."""
        space = self.spaces.velocity
        momentum = self._density_at_own_points(values) * self._points.values(space, with_ghosts(space, velocity))
        return scatter_reverse(space, self._points.assemble_vector(space, momentum))

    def _squares_by_cell(self, velocity: np.ndarray) -> np.ndarray:
        space = self.spaces.velocity
        u = self._points.values(space, with_ghosts(space, velocity))
        return np.einsum("acq,acq,cq->c", u, u, self._points.weights)
