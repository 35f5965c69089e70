"""Where the fluid is past its threshold.

Beside a plug the discrete stress sits on the yield limit, with a direction that wobbles from point to point,
so comparing it with the yield stress overshoots by two or three cells. The wobble cancels in an average of
the stress *tensor*, whose norm therefore finds the yield surface to a fraction of a cell. For an activated
fluid the same holds with stress and strain rate exchanged.
"""

from collections.abc import Callable

import numpy as np

from implicitflow.discretization.averaging import Averaging
from implicitflow.discretization.points import Points, norm

GREATEST_MARGIN = 10.0
"""Margins are cut off here, which is also the margin of a fluid that has no threshold."""
_RESOLVED = 0.1
"""A field within this share of its own average is smooth. In the wobbling cells it is off by about its size."""
_OVERSHOOT = 10.0
"""An average that passes the threshold by this many times more than any point nearby does is an artefact."""


class Threshold:
    """The margin by which a tensor's norm passes a threshold: tensor/threshold - 1.

    `response` is the tensor that stays zero up to the threshold: the strain rate, if `tensor` is the stress.
    Both are given at the points of `averaging`; `limit` gives the threshold at any points. `smooths` suits a
    stress, but would flatten the thin peaks of a strain rate.
    """

    def __init__(
        self,
        averaging: Averaging,
        tensor: np.ndarray,
        response: np.ndarray,
        limit: Callable[[Points], np.ndarray],
        *,
        smooths: bool,
    ) -> None:
        self._limit = limit
        projection = averaging.project(tensor)
        self._average = averaging.smoothed(projection) if smooths else projection
        points, size = averaging.points, norm(tensor)
        excess = size - limit(points)

        # Inside a plug, or a fluid at rest, the stress is not unique and its average may overshoot the threshold.
        overshoot = norm(self._average) - limit(Points.near_vertices(points.domain))
        seen = averaging.patch_peak(np.maximum(excess, 0).max(axis=1))
        self._shift = np.where(overshoot > _OVERSHOOT * seen, -2 * overshoot, 0)
        self._is_rigid = ~(seen > 0).any(axis=1)

        # An average is shorter than a tensor that turns, and in a slow flow that loss can exceed the whole margin.
        # Where the fluid deforms smoothly it has surely yielded, so there the loss is made good, with room to spare.
        roughness = norm(averaging.at_points(averaging.project(response)) - response)
        is_smooth = roughness.mean(axis=1) < _RESOLVED * norm(response).mean(axis=1)
        is_doubtful = ~is_smooth | (excess.mean(axis=1) <= 0)
        loss = np.maximum(size - norm(averaging.at_points(self._average)), 0).max(axis=1)
        self._shift = np.where(averaging.patch_sum(is_doubtful) == 0, 2 * averaging.patch_peak(loss), self._shift)

    def margin(self, points: Points) -> np.ndarray:
        size = norm(points.of_vertices(self._average)) + points.of_vertices(self._shift[None])[0]
        limit = self._limit(points)
        with np.errstate(all="ignore"):
            margin = np.where(limit > 0, np.clip(size / limit - 1, -1, GREATEST_MARGIN), GREATEST_MARGIN)
        return np.where(self._is_rigid[points.cells, None] & (limit > 0), -np.abs(margin), margin)
