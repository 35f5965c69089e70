"""Functions that are given by a table of values.

In a tree, `pulse(t)` is the operation `lookup` on a leaf that holds the table, and on the argument.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

_ROUNDING = 1e-12
"""An argument within this share of its size of a row is at that row: 3*0.8 is not quite 2.4."""
_SLACK = 1e-6
"""The share of its range by which an argument may pass a table's end. Mesh files often have only seven digits."""


@dataclass(frozen=True, eq=False)
class Table:
    """Straight lines between rows (x, y), with x never decreasing. At a jump it has the value from the left.

    A table that is not periodic goes on beyond its ends, so that a search for a root or the unused branch of a
    `where` may stray there. `fault` says if arguments lie there, and a value that is used must pass it.
    """

    name: str
    x: np.ndarray
    y: np.ndarray
    periodic: bool = False
    notes: tuple[str, ...] = ()
    """How its file was read."""

    @property
    def span(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def digest(self) -> str:
        return hashlib.sha256(np.array([self.x, self.y], dtype="<f8").tobytes()).hexdigest()

    def __call__(self, argument: Any) -> Any:
        return self._value_and_slope(argument)[0]

    def slope(self, argument: Any) -> Any:
        return self._value_and_slope(argument)[1]

    def fault(self, arguments: np.ndarray) -> str | None:
        """What is wrong with these arguments, if any lies outside the table."""
        beyond = np.nan_to_num(np.maximum(self.x[0] - arguments, arguments - self.x[-1]), nan=0.0)
        if self.periodic or beyond.max(initial=0) <= _SLACK * self.span:
            return None
        worst = arguments.flat[np.argmax(beyond)]
        covered = f"{self.x[0]:.7g} to {self.x[-1]:.7g}"
        return f"the table '{self.name}' is used outside its range of {covered}, at {worst:.7g}"

    def segment(self, argument: Any) -> np.ndarray:
        """The number of the line that each argument lies on. A periodic table's numbers go on through its repeats."""
        argument, count = np.nan_to_num(argument, posinf=0, neginf=0), len(self.x) - 1
        nudged = argument - _ROUNDING * np.maximum(np.abs(argument), self.span)
        # The first row has no line to its left, even in a periodic table: a run starts with its value.
        nudged = np.where(np.abs(argument - self.x[0]) <= _ROUNDING * self.span, self.x[0], nudged)
        repeats = np.floor((nudged - self.x[0]) / self.span) if self.periodic else np.zeros(np.shape(argument))
        line = np.searchsorted(self.x, nudged - repeats * self.span, side="left") - 1
        return np.clip(line, 0, count - 1) + count * np.clip(repeats, -1e12, 1e12).astype(np.int64)

    def line(self, segment: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where each numbered line starts, its value there, and its slope."""
        repeats, row = np.divmod(segment, len(self.x) - 1)
        width = self.x[row + 1] - self.x[row]
        slope = (self.y[row + 1] - self.y[row]) / np.where(width > 0, width, np.inf)
        return self.x[row] + repeats * self.span, self.y[row], slope

    def _value_and_slope(self, argument: Any) -> tuple[Any, Any]:
        start, height, slope = self.line(self.segment(argument))
        value = height + slope * (argument - start)
        if not self.periodic:
            for rows, outside in (([0, 1], argument < self.x[0]), ([-1, -2], argument > self.x[-1])):
                if np.any(outside) and (power_law := _power_law(self.x[rows], self.y[rows], argument)):
                    outside = outside & (argument > 0)
                    value, slope = np.where(outside, power_law[0], value), np.where(outside, power_law[1], slope)
        return value, slope


def _power_law(x: np.ndarray, y: np.ndarray, argument: Any) -> tuple[Any, Any] | None:
    """The power law through two rows, and its slope. Unlike a straight line it keeps a viscosity positive."""
    if min(*x, *y) <= 0 or x[0] == x[1]:
        return None
    power = np.log(y[1] / y[0]) / np.log(x[1] / x[0])
    with np.errstate(all="ignore"):
        value = y[0] * np.power(argument / x[0], power)
        return value, power * value / argument
