"""Which axis suits some numbers."""

from collections.abc import Iterable, Mapping

import numpy as np

type Curve = tuple[np.ndarray, np.ndarray]

_WIDE = 30
"""From this ratio on, a linear axis squeezes the smaller of two sizes into a few pixels."""
_CONSTANT = 1e-7
"""A relative variation that the solver's tolerance can leave."""
_SPIKE = 2
"""A spike is so many times higher than the greatest value that a tenth of any profile reaches."""


def spans_decades(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and 0 < _WIDE * values.min() <= values.max())


def constant_limits(values: np.ndarray) -> tuple[float, float] | None:
    """For values that are the same but for noise, the limits of an axis on which they look so."""
    values = values[np.isfinite(values)]
    if not values.any() or np.ptp(values) > _CONSTANT * abs(values[0]):
        return None
    return values[0] - 0.1 * abs(values[0]), values[0] + 0.1 * abs(values[0])


def is_nil_component(name: str, curves: Mapping[str, Curve]) -> bool:
    """Whether a component of a vector or a tensor is zero but for noise, as the lift on a symmetric body is."""
    whole, _, index = name.rpartition(".")
    if not (whole and index and set(index) <= set("xyz")):
        return False
    sizes = {other: np.abs(np.nan_to_num(y)).max() for other, (_, y) in curves.items() if other.startswith(f"{whole}.")}
    return bool(sizes[name] < _CONSTANT * max(sizes.values()))


def without_spikes(profiles: np.ndarray) -> np.ndarray:
    """The rows that are worth an axis. A sudden start leaves a few with a thin peak that would dwarf all the others."""
    sizes = np.abs(np.nan_to_num(profiles))
    is_usual = sizes.max(axis=1) <= _SPIKE * np.quantile(sizes, 0.9, axis=1).max()
    return np.flatnonzero(is_usual | (is_usual.mean() < 0.75))


def log_time_start(curves: Iterable[Curve]) -> float | None:
    """Where a logarithmic axis of time starts, if some curve has all but settled in a small part of the whole time."""
    end, onsets, settled = 0.0, [], []
    for times, values in curves:
        end = max(end, times[-1])
        times, values = times[np.isfinite(values)], values[np.isfinite(values)]
        if len(times) > 2 and not constant_limits(values) and (path := np.cumsum(np.abs(np.diff(values))))[-1] > 0:
            first, last = np.searchsorted(path, [0.03 * path[-1], 0.97 * path[-1]])
            if last > 2:  # A jump in the first steps is the start from data that do not fit, and has no shape to show.
                onsets.append(times[1 + first])
                settled.append(times[1 + last])
    return float(min(onsets)) if settled and end >= _WIDE * min(settled) else None
