"""Pictures of an adaptive run: its last mesh, and how each monitor settled."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from implicitflow.report.charts import use_log_scale
from implicitflow.report.fields import frame
from implicitflow.report.plane import Plane
from implicitflow.report.sampling import edges_of

_MESHES_IN_VIEW = 4
"""The axis fits the last so many values. The first may be so far off that the rest would look like one."""
_LEAST_ROOM = 1e-4
"""Of the value, above and below it. A closer view would need more digits than fit beside the axis."""


def draw_mesh(axes: Axes, plane: Plane, labels: tuple[str, str] | None = None, note: str = "") -> None:
    """The edges of the mesh's own cells, not those of the pieces that curved or sliced cells are drawn in."""
    frame(axes, plane, labels, note)
    edges, sides = edges_of(plane.triangles)
    # An edge is inside a cell if that cell has it twice.
    pairs, counts = np.unique(np.repeat(plane.cells, 3) * len(edges) + sides, return_counts=True)
    outlines = edges[np.unique(pairs[counts == 1] % len(edges))]
    # As one line with gaps, which is drawn far faster than a line for each edge.
    x, y = np.pad(plane.xy[outlines], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    axes.plot(x, y, color="#1d2330", linewidth=0.25, snap=False)


def draw_convergence(axes: Axes, name: str, cells: Sequence[int], values: np.ndarray, errors: np.ndarray) -> None:
    """The value on each mesh, with its error bar. What is unknown is NaN."""
    axes.errorbar(cells, values, errors, fmt="o" + "-" * (len(cells) > 2), markersize=4, capsize=3)
    axes.axhline(values[-1], color="grey", linewidth=0.6, linestyle="--")
    axes.set(xlabel="cells", title=name)  # The many digits of the ticks leave no room for a label beside them.
    axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False)
    use_log_scale(axes, "x")
    late, bars = values[-_MESHES_IN_VIEW:], np.nan_to_num(errors[-_MESHES_IN_VIEW:])
    low, high = np.nanmin(late - bars), np.nanmax(late + bars)
    room = max(0.15 * (high - low), _LEAST_ROOM * abs(values[-1]))
    if room > 0:
        axes.set_ylim(low - room, high + room)
