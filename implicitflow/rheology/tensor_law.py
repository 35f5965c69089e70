"""Solve a law whose stress is not a multiple of the strain rate, at many points at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from implicitflow.expressions import Program, components, derivative, number, symbols
from implicitflow.rheology.relation import Relation, tensor_variables

_MOST_ITERATIONS = 30
"""From a nearby guess Newton's method takes a few. One that has not settled by now is taken to have failed."""
_TOLERANCE = 1e-7
"""Of the last relative correction. Convergence is quadratic, so the error that is left is about that of rounding."""


class TensorLaw:
    """G(S, D) = 0 for S = s_a E_a and D = e_a E_a / 2, in an orthogonal basis of symmetric tensors."""

    def __init__(self, relation: Relation, basis: np.ndarray) -> None:
        self._size = len(basis)
        trees = np.asarray(np.frompyfunc(number, 1, 1)(basis))
        s, e = symbols("#s", (self._size,)), symbols("#e", (self._size,))
        variables = tensor_variables(np.tensordot(s, trees, 1), np.tensordot(e, trees, 1) * np.asarray(number(0.5)))
        equations = np.tensordot(trees, components(relation.tree, variables), 2)
        self._program = Program(*equations, *(derivative(g, x.value) for g in equations for x in (*s, *e)))

    def solve(self, values: Mapping[str, Any], rate: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stress, and the tangent -G_S^-1 G_D as (row, column, ...). Both are NaN where Newton's method fails.

        Any part of the stress that the law leaves open, such as its trace, keeps the value in `guess`.
        """
        size, shape, stress = self._size, rate.shape[1:], guess
        for _ in range(_MOST_ITERATIONS):
            unknowns = {f"#{name}.{a}": x[a] for name, x in (("s", stress), ("e", rate)) for a in range(size)}
            results = np.stack([np.broadcast_to(r, shape) for r in self._program({**values, **unknowns})], axis=-1)
            defined = np.isfinite(results).all(axis=-1)
            results = np.where(defined[..., None], results, 0)
            slopes = results[..., size:].reshape(*shape, size, 2 * size)
            inverse = np.linalg.pinv(slopes[..., :size], rcond=1e-14)
            step = np.moveaxis((inverse @ results[..., :size, None])[..., 0], -1, 0)
            stress = stress - step
            settled = defined & (np.linalg.norm(step, axis=0) <= _TOLERANCE * np.linalg.norm(stress, axis=0))
            if (settled | ~defined).all():
                break
        tangent = -np.moveaxis(inverse @ slopes[..., size:], (-2, -1), (0, 1))
        return np.where(settled, stress, np.nan), np.where(settled, tangent, np.nan)
