"""Pictures of an adaptive run: its last mesh, and how each monitor settled."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator

from implicitflow.report.fields import frame
from implicitflow.report.plane import Plane


def draw_mesh(axes: Axes, plane: Plane) -> None:
    """The edges of the mesh's own cells, not those of the pieces that curved or sliced cells are drawn in."""
    frame(axes, plane)
    edges = np.sort(plane.triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    rows, counts = np.unique(np.column_stack([edges, np.repeat(plane.cells, 3)]), axis=0, return_counts=True)
    outlines = np.unique(rows[counts == 1, :2], axis=0)
    axes.add_collection(LineCollection(list(plane.points[:, plane.axes][outlines]), colors="#1d2330", linewidths=0.25))


def draw_convergence(axes: Axes, name: str, cells: Sequence[int], values: np.ndarray, errors: np.ndarray) -> None:
    """On logarithmic axes, since the last meshes agree to within a line's width. What is unknown is NaN."""
    distances = np.abs(values - values[-1])
    axes.plot(cells, np.where(errors > 0, errors, np.nan), "o-", label="estimated error")
    axes.plot(cells, np.where(distances > 0, distances, np.nan), "s--", label="distance from the last value")
    axes.set(xscale="log", xlabel="cells", ylabel=f"error in {name}")
    if (errors > 0).any() or (distances > 0).any():
        axes.set_yscale("log")
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes.legend()
