"""A run's last snapshot on a plane of triangles: the mesh itself in 2D, a slice in 3D."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from implicitflow.results.xdmf import CELL_FIELDS

_PIECES = {
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    10: [
        [0, 4, 6, 7],
        [4, 1, 5, 8],
        [6, 5, 2, 9],
        [7, 8, 9, 3],
        [4, 6, 7, 8],
        [4, 6, 5, 8],
        [6, 7, 8, 9],
        [6, 5, 8, 9],
    ],
}
"""A quadratic cell as linear ones, by its number of nodes."""


@dataclass(frozen=True)
class Plane:
    points: np.ndarray
    """With three coordinates, of which `axes` lie in the plane."""
    triangles: np.ndarray
    cells: np.ndarray
    """The cell of the mesh that each triangle is part of."""
    fields: dict[str, np.ndarray]
    """By point for the nodal fields, else by triangle."""
    time: float
    axes: tuple[int, int] = (0, 1)
    position: str = ""
    """Where a slice lies."""


def last_plane(folder: Path, names: tuple[str, ...]) -> Plane:
    """Those of the named fields that the run wrote."""
    grid = ElementTree.parse(folder / "fields.xdmf").findall("Domain/Grid/Grid")[-1]

    def read(path: str) -> np.ndarray:
        file, _, name = grid.findtext(f"{path}/DataItem", "").partition(":")
        with h5py.File(folder / file, "r", locking=False) as data:
            return data[name][()]

    points, cells = read("Geometry"), read("Topology")
    written = [attribute.get("Name") for attribute in grid.findall("Attribute")]
    fields = {name: read(f"Attribute[@Name='{name}']") for name in names if name in written}
    time = float(grid.findall("Time")[0].get("Value", 0))
    owners = np.arange(len(cells))
    if pieces := _PIECES.get(cells.shape[1]):
        cells, owners = cells[:, pieces].reshape(-1, len(pieces[0])), np.repeat(owners, len(pieces))
        fields = {name: np.repeat(v, len(pieces), axis=0) if name in CELL_FIELDS else v for name, v in fields.items()}
    return (_slice if cells.shape[1] == 4 else Plane)(points, cells, owners, fields, time)


def _slice(
    points: np.ndarray, cells: np.ndarray, parents: np.ndarray, fields: dict[str, np.ndarray], time: float
) -> Plane:
    """Cut through the middle, across the direction in which the fluid moves least; z if that is close."""
    motion = np.abs(fields["velocity"]).sum(axis=0) if "velocity" in fields else np.zeros(3)
    normal = 2 if motion[2] <= motion.min() + 0.05 * motion.max() else int(motion.argmin())
    low, high = points[:, normal].min(), points[:, normal].max()
    height = points[:, normal] - (low + high) / 2 - 1e-5 * (high - low)
    cut = np.flatnonzero(np.ptp(np.sign(height[cells]), axis=1))
    corners = np.take_along_axis(cells[cut], np.argsort(height[cells[cut]], axis=1), axis=1)
    below = (height[corners] < 0).sum(axis=1)

    # With its corners in order of height, the edges that a tetrahedron has on the plane depend on that count alone.
    edges, owners = [], []
    for count in (1, 2, 3):
        crossing = list(itertools.product(range(count), range(count, 4)))
        for triangle in (crossing[:3], crossing[1:])[: 1 + (count == 2)]:
            edges.append(corners[below == count][:, triangle])
            owners.append(cut[below == count])
    ends, triangles = np.unique(np.concatenate(edges).reshape(-1, 2), axis=0, return_inverse=True)
    share = height[ends[:, 0]] / (height[ends[:, 0]] - height[ends[:, 1]])

    def on_edges(values: np.ndarray) -> np.ndarray:
        return (values[ends[:, 0]].T * (1 - share) + values[ends[:, 1]].T * share).T

    sliced = {name: v[np.concatenate(owners)] if name in CELL_FIELDS else on_edges(v) for name, v in fields.items()}
    first, second = (axis for axis in range(3) if axis != normal)
    position = f"{'xyz'[normal]} = {(low + high) / 2:.3g}"
    return Plane(
        on_edges(points),
        triangles.reshape(-1, 3),
        parents[np.concatenate(owners)],
        sliced,
        time,
        (first, second),
        position,
    )
