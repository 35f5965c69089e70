"""The tangent of a law y = k(|x|) x, as Newton's method uses it.

Here x is the strain rate, y the stress and the secant k the viscosity; or x is the stress, y the strain rate
and k the fluidity. Write a b^T for the outer product. With the direction d = x/|x|, the index
n = d log|y| / d log|x| and the thinning m = 1 - n, the secant has the derivative k' = -m k/|x|, and so

    dy/dx = k I + k' x d^T = k (I - m d d^T).                                                              (1)

Near a threshold m tends to 1 and (1) is all but singular along d. While d is still wrong, Newton's method then
takes huge steps. The cure of Rudi, Shih and Stadler (2020) is to make y an unknown of its own. Linearise
y/k(|x|) - x = 0 at a pair (x, w) that need not satisfy the law, and multiply by k:

    (w - k x) + dy - (k'/k) w (d . dx) - k dx = 0,
    w + dy = k x + k (I - lagged d^T) dx,    lagged = m w/|k x|.

So the new y is the law's own value k x plus a tangent times dx, and w enters only that tangent. Its symmetric part is

    k (I - (lagged d^T + d lagged^T)/2).                                                                   (2)

The *dual* w is the y that the last linear solve predicted. For w = k x, (2) is (1), so convergence stays quadratic.
The least eigenvalue of (2) is k (1 - (lagged . d + |lagged|)/2), which is at least k (1 - |lagged|). To keep it
positive, `lagged` is cut down to a length of sqrt(m) < 1. At the solution its length is m < sqrt(m), so near
there nothing is cut. Where the law thickens, (1) is harmless and is used as it is.
"""

from typing import NamedTuple

import numpy as np

from implicitflow.discretization.points import dot, norm

_LEAST_INDEX = 1e-12
"""A level stretch of the curve has the index 0, which would make the tangent singular."""
_STEEPEST_FALL = 0.1
"""A falling stretch is taken to rise, by an index of at most this, so that the step still goes downhill."""
_TINY = 1e-300
"""The least divisor. Where one would be zero, so is its dividend."""


class Tangent(NamedTuple):
    """secant * (I - sym(lagged direction^T)) + extra, at every point."""

    secant: np.ndarray
    lagged: np.ndarray
    direction: np.ndarray
    extra: np.ndarray | None = None

    def apply(self, change: np.ndarray) -> np.ndarray:
        coupled = self.lagged * dot(self.direction, change) + self.direction * dot(self.lagged, change)
        result = self.secant * (change - coupled / 2)
        return result if self.extra is None else result + (self.extra * change[None]).sum(axis=1)

    def solve(self, result: np.ndarray) -> np.ndarray:
        """The inverse of `apply`. There must be no `extra`.

        With l = lagged, d = direction and r = result, the answer is z/secant, where z = r + (p l + q d)/2,
        p = d . z and q = l . z. The products of that equation with d and with l give two equations for p and q:

            (1 - l.d/2) p - q/2 = d . r,        -|l|^2 p/2 + (1 - l.d/2) q = l . r.
        """
        lagged, direction = self.lagged, self.direction
        d_dot_r, l_dot_r = (direction * result).sum(axis=0), (lagged * result).sum(axis=0)
        diagonal = 1 - dot(lagged, direction) / 2
        half_length = norm(lagged) / 2
        # As a product, the determinant keeps its digits when the tangent is nearly singular.
        determinant = (diagonal - half_length) * (diagonal + half_length)
        # By Cramer's rule, these are p and q times the determinant.
        of_lagged = diagonal * d_dot_r + l_dot_r / 2
        of_direction = 2 * half_length**2 * d_dot_r + diagonal * l_dot_r
        return (result + (lagged * of_lagged + direction * of_direction) / (2 * determinant)) / self.secant

    def matrix(self) -> np.ndarray:
        """As (row, column, cell, point)."""
        half = self.lagged[:, None] * (self.direction * (-0.5 * self.secant))
        matrix = half + half.swapaxes(0, 1)
        matrix[np.diag_indices(len(matrix))] += self.secant
        return matrix if self.extra is None else matrix + self.extra

    def inverse_matrix(self) -> np.ndarray:
        identity = np.eye(len(self.direction))[:, :, None, None]
        return np.array([self.solve(column) for column in identity])

    def principal_values(self) -> np.ndarray:
        """Its size across the direction and along it, which tell how much a tangent has changed."""
        return np.array([self.secant, self.secant * (1 - dot(self.lagged, self.direction))])


def primal_dual_tangent(x: np.ndarray, dual: np.ndarray, secant: np.ndarray, index: np.ndarray) -> Tangent:
    """Formula (2) where the law thins, and (1) elsewhere."""
    if_rising = np.maximum(index, _LEAST_INDEX)
    if_falling = np.minimum(_LEAST_INDEX - index, _STEEPEST_FALL)
    thinning = 1 - np.where(index > 0, if_rising, if_falling)
    size = norm(x)
    direction = x / np.maximum(size, _TINY)
    # Dividing m w by the first gives `lagged` as in (2), and by the second gives it the length sqrt(m).
    divisor = np.maximum(secant * size, np.sqrt(np.maximum(thinning, 0)) * norm(dual))
    with np.errstate(over="ignore", invalid="ignore"):
        lagged = np.where(thinning > 0, dual * (thinning / np.maximum(divisor, _TINY)), direction * thinning)
    return Tangent(secant, lagged, direction)
