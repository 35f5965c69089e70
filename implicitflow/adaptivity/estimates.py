"""A monitor's error, from its values on the last few meshes.

This is Richardson's extrapolation with two changes. The error's rate of fall is measured, not assumed, since yield
surfaces and corners lower the order. And the values do not converge monotonically, so two meshes may agree by chance:
each of the last few gives an estimate, and the greatest counts.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LEAST_MESHES = 3
"""Two meshes give one difference, which may be small by chance."""
_WEIGHTS = (1.3, 1.3, 0.65)
"""On the estimates from the last mesh but one, but two and but three. They exceed 1 since a run ends on the first mesh
that looks good enough, which favours estimates that are too low. The third mesh is often too coarse to say much."""
_COMPARED = len(_WEIGHTS)
FAST_RATE, USUAL_RATE, SLOW_RATE = 1.0, 0.75, 0.5
"""The power of the energy's error with which a monitor's is taken to fall. The velocity at a point keeps pace with it.
A force does so only in a smooth flow, and what depends on the worst cell falls as the strain rate's error does."""
_FASTEST = 4.0
"""No error is taken to fall faster than this power of the cell size, which is what quadratic elements give a force."""
_SLOWEST = 0.5
"""Nor slower than this one, unless the values themselves show it."""


class Sample(NamedTuple):
    """What one mesh gave."""

    fineness: float
    """The inverse of a typical cell size."""
    indicator: float
    """The sum of the cells' indicators, which is proportional to the error in the dissipation."""
    value: np.ndarray
    dissipation: float = 0.0
    least_error: float = 0.0
    """What the mesh's own indicators say of the monitor's error."""
    rate: float | None = USUAL_RATE
    """None for a value that wanders by as much as it is off, so that there is no trend to extrapolate."""
    bias: float = 0.0
    """An error in how the monitor is measured, which may be the same on several meshes."""


def mesh_error(samples: Sequence[Sample]) -> np.ndarray:
    """For each component of the last value. It is infinite while the meshes give no ground for an estimate."""
    last = samples[-1]
    if len(samples) < LEAST_MESHES:
        return np.full(last.value.shape, math.inf)
    slow, estimates = _observed_fall(samples), []
    for back, earlier in enumerate(reversed(samples[-1 - _COMPARED : -1]), 1):
        fall = 2 if last.rate is None else np.minimum(_expected_fall(earlier, last, last.rate), slow**back)
        with np.errstate(divide="ignore", invalid="ignore"):
            estimates.append(_WEIGHTS[back - 1] * np.abs(earlier.value - last.value) / (fall - 1))
    return np.nan_to_num(np.max(estimates, axis=0), nan=math.inf, posinf=math.inf)


def _expected_fall(earlier: Sample, last: Sample, rate: float) -> float:
    refinement = last.fineness / earlier.fineness
    measured = (earlier.indicator / last.indicator) ** rate if last.indicator else refinement
    return float(np.clip(measured, refinement**_SLOWEST, refinement**_FASTEST))


def _observed_fall(samples: Sequence[Sample]) -> np.ndarray:
    """By what factor the changes shrink from mesh to mesh, if they all go one way; else infinity."""
    changes = np.diff([sample.value for sample in samples[-1 - _COMPARED :]], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.abs(changes[0] / changes[-1]) ** (1 / (len(changes) - 1))
    return np.where(_is_one_way(changes), np.maximum(fall, 1), math.inf)


def _is_one_way(changes: np.ndarray) -> np.ndarray:
    return (changes > 0).all(axis=0) | (changes < 0).all(axis=0)


def grows_without_limit(samples: Sequence[Sample], allowed: float) -> bool:
    """Whether five meshes in a row have each added as much as the one before, and more than the error allowed."""
    if len(samples) < 6:
        return False
    changes = np.diff([np.abs(sample.value) for sample in samples[-6:]], axis=0)
    # A flow that the coarser meshes did not have at all grows too, but only until it is resolved.
    has_started = np.abs(samples[-6].value) > 1e-3 * np.abs(samples[-1].value)
    bias = 2 * max(sample.bias for sample in samples[-6:])  # So does a value as its bias is removed.
    is_growing = has_started & (changes > 0).all(axis=0) & (changes[-2:].sum(axis=0) > allowed + bias)
    return bool(np.any(is_growing & (changes[-2:].mean(axis=0) > 0.85 * changes[:-1].max(axis=0))))


def has_stalled(samples: Sequence[Sample]) -> bool:
    """Whether the value wanders as much on the last four meshes as on the four before them."""
    if len(samples) < 10:
        return False
    # That says nothing unless the flow was there on all of them, and has itself become much more exact.
    if not all(sample.indicator for sample in samples[-8:]) or 10 * samples[-1].indicator > samples[-8].indicator:
        return False
    earlier, later = (
        np.ptp([sample.value for sample in part], axis=0).max() for part in (samples[-8:-4], samples[-4:])
    )
    return bool(later > earlier > 0)


def step_error(coarse: np.ndarray, fine: np.ndarray, more_steps: float, order: int) -> np.ndarray:
    """The error that the time steps leave in `fine`, which took `more_steps` times as many as `coarse`.

    Only three quarters of the scheme's order is counted on, since a plug that forms or breaks costs some of it.
    """
    return np.nan_to_num(np.abs(fine - coarse) / (more_steps ** (0.75 * order) - 1), nan=math.inf)
