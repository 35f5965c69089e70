"""Evenly spread streamlines. Matplotlib's `streamplot` takes longer than all the rest of a figure."""

import math

import numpy as np

from implicitflow.report.plane import Plane
from implicitflow.report.sampling import Grid

_BOXES = 26
"""A square picture has so many boxes a side, and each box takes one line."""
_SAMPLES = 4
"""Of the velocity, along a box. It is also the number of steps that cross one."""
_STILL = 1e-3
"""Where the flow is this share of its fastest, it is all but at rest, and is left without lines."""
_SHORTEST = 3.5
"""In boxes."""
_ARROWHEAD = np.array([-0.3 + 0.17j, 0, -0.3 - 0.17j])


def streamlines(plane: Plane, flow: np.ndarray) -> list[np.ndarray]:
    """Polylines in the plane's coordinates, the arrowheads among them. `flow` has the two components in the plane."""
    shape = plane.drawn_aspect
    boxes = np.array([round(_BOXES * shape**-0.5), round(_BOXES * shape**0.5)])
    box = np.ptp(plane.bounds, axis=0) / boxes
    samples = Grid(plane.xy, plane.triangles, plane.bounds, tuple(boxes * _SAMPLES)).sample(flow)
    samples[np.linalg.norm(samples, axis=2) <= _STILL * np.linalg.norm(flow, axis=1).max()] = np.nan
    tracer, lines = _Tracer((samples / box) @ [1, 1j]), []
    for seed in np.ndindex(*boxes):
        if line := tracer.line(complex(*seed) + 0.5 + 0.5j):
            tip, behind = line[len(line) // 2], line[len(line) // 2 - 1]
            lines += [np.array(line), tip + _ARROWHEAD * (tip - behind) * _SAMPLES]
    return [plane.bounds[0] + np.column_stack([line.real, line.imag]) * box for line in lines]


class _Tracer:
    """Points and velocities are complex numbers, in units of a box."""

    def __init__(self, velocity: np.ndarray) -> None:
        self._velocity = np.pad(velocity, 2, constant_values=np.nan).tolist()
        self._taken: set[tuple[int, int]] = set()

    def line(self, seed: complex) -> list[complex]:
        """Through the seed both ways, up to the boxes that have a line already. Empty if that is too short."""
        if _box(seed) in self._taken:
            return []
        own = {_box(seed)}
        forwards = self._follow(seed, 1 / _SAMPLES, own)
        line = [*reversed(self._follow(seed, -1 / _SAMPLES, own)), seed, *forwards]
        if len(line) < _SHORTEST * _SAMPLES:
            return []
        self._taken |= own
        return line

    def _follow(self, point: complex, step: float, own: set[tuple[int, int]]) -> list[complex]:
        """By the midpoint rule."""
        points, box, steps_in_box = [], _box(point), 0
        while steps_in_box < 3 * _SAMPLES:  # More would be circling within it.
            if not (first := self._direction(point)) or not (second := self._direction(point + step * first / 2)):
                break
            point, steps_in_box = point + step * second, steps_in_box + 1
            if _box(point) != box:
                box, steps_in_box = _box(point), 0
                if box in own or box in self._taken:
                    break
                own.add(box)
            points.append(point)
        return points

    def _direction(self, point: complex) -> complex:
        """Interpolated bilinearly; 0 where there is no flow."""
        x, y = point.real * _SAMPLES + 1.5, point.imag * _SAMPLES + 1.5
        i, j = int(x), int(y)
        left, right, x, y = self._velocity[i], self._velocity[i + 1], x - i, y - j
        velocity = (left[j] * (1 - y) + left[j + 1] * y) * (1 - x) + (right[j] * (1 - y) + right[j + 1] * y) * x
        return velocity / abs(velocity) if abs(velocity) > 0 else 0


def _box(point: complex) -> tuple[int, int]:
    return math.floor(point.real), math.floor(point.imag)
