"""Which cells to refine, and how often."""

from collections.abc import Sequence

import numpy as np

from implicitflow.meshing.domain import Domain
from implicitflow.parallel import largest, total

_GAIN = 2.5
"""Halving a cell divides the indicator in each half by 2 to this power: 1 for the volume, and the rest for the error,
which falls faster where the flow is smooth and slower at a kink."""
_SMALLEST = 1e-7
"""No cell gets smaller than this share of the domain. Towards a singular corner there would be no end."""


def generations(domain: Domain, indicators: Sequence[np.ndarray], new_cells: float) -> np.ndarray:
    """How many times to halve each cell, so that the mesh gains about `new_cells` before its closure.

    Each indicator gets an equal share of them, and spends it so as to even itself out over the cells. That is the
    mesh of least error for its size. The shares grow alike to make up for cells that several indicators choose.
    """
    comm = domain.comm
    may_shrink = (np.ptp(domain.nodes, axis=2) > _SMALLEST * np.ptp(domain.bounds, axis=0)[:, None]).all(axis=0)
    logs = []
    for indicator in indicators:
        if (peak := largest(comm, indicator * may_shrink)) > 0:
            logs.append(np.log2(np.maximum(indicator * may_shrink / peak, 1e-30)))
    if not logs:
        return may_shrink.astype(int)

    share = new_cells / len(logs)
    for _ in range(2):
        chosen = np.max([_evened_out(domain, log, share) for log in logs], axis=0)
        share *= min(new_cells / max(_added(domain, chosen), 1), len(logs))
    return chosen * may_shrink


def _added(domain: Domain, halvings: np.ndarray) -> float:
    return total(domain.comm, np.sum(2.0**halvings - 1))


def _evened_out(domain: Domain, logs: np.ndarray, new_cells: float) -> np.ndarray:
    """Halve each cell until its indicator is under the highest level that adds enough cells, found by bisection."""

    def halvings(level: float) -> np.ndarray:
        # More than a fourfold smaller size at once would trust the coarse mesh's indicator too far.
        return np.clip(np.ceil((logs - level) / _GAIN), 0, 2 * domain.dim).astype(int)

    low, high = -90.0, 0.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if _added(domain, halvings(middle)) >= new_cells else (low, middle)
    return halvings(low)
