"""A capacity that depends on its own scalar, as that of a material with latent heat does.

The equation is then written in the enthalpy H, the integral of the capacity, interpolated from its values at the
nodes. So heat is conserved however narrow the melting range, even if a step or a cell passes right over it.
"""

import math
from collections.abc import Mapping

import numpy as np

from implicitflow.expressions import Node, Program

_SPACING = 2e-5
"""Of the table, in asinh(value/scale). At 300 K that is 0.008 K."""
_JUMP, _SAMPLES = 0.2, 10_000
"""Where neighbouring rows differ by this share, each takes the mean of so many samples."""
_BLOCK, _MOST_BLOCKS = 20_000, 40
"""The table grows by so many rows at a time, to ten million times the scale. Beyond that it goes on straight."""


class Enthalpy:
    """H for one set of parameters, as a table that is zero at the scalar's first level and grows on demand.

    A row does not depend on how far the table has grown, so all ranks agree without a word.
    """

    def __init__(self, name: str, capacity: Node, parameters: Mapping[str, float], level: float, scale: float) -> None:
        self._capacity = lambda values: Program(capacity)({**parameters, name: values})[0]
        self._scale, self._origin = scale, math.asinh(level / scale)
        self._blocks = 0
        self._grow(np.array(level))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        rows = self._rows(values)
        return self._enthalpies[rows] + self._capacities[rows] * (values - self._values[rows])

    def capacity(self, values: np.ndarray) -> np.ndarray:
        rows = self._rows(values)
        return self._capacities[rows]

    def moved(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        """After a Newton step: changed as it says, or so that the enthalpy changes as it says, whichever is less.

        By the first alone, the iterates would leap to and fro across a peak of the capacity.
        """
        self._grow(values + change)
        wanted = self(values) + self.capacity(values) * change
        is_valid = np.isfinite(self._enthalpies)
        by_enthalpy = np.interp(wanted, self._enthalpies[is_valid], self._values[is_valid], np.nan, np.nan) - values
        return values + np.where(np.abs(by_enthalpy) < 0.9 * np.abs(change), by_enthalpy, change)

    def _rows(self, values: np.ndarray) -> np.ndarray:
        self._grow(values)
        return np.clip(np.searchsorted(self._values, values) - 1, 0, len(self._capacities) - 1)

    def _grow(self, values: np.ndarray) -> None:
        reach = np.abs(np.arcsinh(np.nan_to_num(values) / self._scale) - self._origin).max(initial=0)
        blocks = min(1 + int(reach / (_SPACING * _BLOCK)), _MOST_BLOCKS)
        if blocks <= self._blocks:
            return
        self._blocks, half = blocks, blocks * _BLOCK
        self._values = self._scale * np.sinh(self._origin + _SPACING * np.arange(-half, half + 1))
        capacities = self._capacity((self._values[1:] + self._values[:-1]) / 2)
        # The middle of a row in which the capacity jumps says little of its mean.
        changes = np.abs(np.diff(capacities)) > _JUMP * np.abs(capacities[1:])
        rough = np.flatnonzero(np.pad(changes, (1, 0)) | np.pad(changes, (0, 1)))
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        capacities[rough] = self._capacity(
            self._values[rough, None] + np.diff(self._values)[rough, None] * shares
        ).mean(axis=1)
        self._capacities = np.where(capacities > 0, capacities, np.nan)
        below, above = np.split(self._capacities * np.diff(self._values), 2)
        self._enthalpies = np.concatenate([-np.cumsum(below[::-1])[::-1], [0], np.cumsum(above)])
