"""The mesh that follows another."""

from collections.abc import Sequence

import numpy as np

from implicitflow.adaptivity.marking import generations
from implicitflow.meshing.bisection import bisect
from implicitflow.meshing.domain import Domain
from implicitflow.meshing.matching import MatchedSides

_GROWTH = {2: 2.0, 3: 2.5}
"""The factor on the cell count, by dimension. With less, the errors of two meshes differ too little to be estimated;
with more, the last mesh overshoots."""
_LEAST_GROWTH = 1.4
"""Near a limit on the cells, no smaller step is worth a solve."""
_MARKED_SHARE = 0.6
"""Of the new cells, those that are chosen. The rest come from keeping the mesh conforming."""


def next_mesh(
    mesh: Domain,
    indicators: Sequence[np.ndarray],
    scales: np.ndarray,
    most_cells: float,
    periodic: Sequence[MatchedSides],
) -> Domain | None:
    """None if there is no room for one. `scales` are the `cell_scales` of the first mesh."""
    count = mesh.cell_count
    chosen = _MARKED_SHARE * (min(_GROWTH[mesh.dim] * count, most_cells) - count)
    while most_cells >= _LEAST_GROWTH * count and chosen >= 0.5:
        refined = bisect(mesh, generations(mesh, indicators, chosen), scales, periodic)
        if refined.cell_count <= most_cells:
            return refined if refined.cell_count > count else None
        chosen *= 0.9 * (most_cells - count) / (refined.cell_count - count)
    return None


def on_unsplit_cells(mesh: Domain, solved_on: Domain, values: np.ndarray) -> np.ndarray:
    """Add up the values in the children of a barycentric split, which are on their parent's rank."""
    if not solved_on.split:
        return values
    order = np.argsort(mesh.cell_ids)
    parents = order[np.searchsorted(mesh.cell_ids[order], solved_on.cell_ids // (mesh.dim + 1))]
    return np.bincount(parents, values, len(order))
