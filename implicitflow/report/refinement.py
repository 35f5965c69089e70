"""Pictures of an adaptive run: its last mesh, and how each monitor settled."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from implicitflow.report.charts import use_log_scale
from implicitflow.report.fields import frame
from implicitflow.report.plane import Plane
from implicitflow.report.sampling import edges_of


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
    """On logarithmic axes, since the last meshes agree to within a line's width. What is unknown is NaN."""
    distances = np.abs(values - values[-1])
    curves = (errors, "o", "-", "estimated error"), (distances, "s", "--", "distance from the last value")
    for sizes, marker, line, label in curves:
        axes.plot(cells, np.where(sizes > 0, sizes, np.nan), marker + line * int((sizes > 0).sum() > 2), label=label)
    axes.set(xlabel="cells", ylabel=f"error in {name}")
    use_log_scale(axes, "x")
    if (errors > 0).any() or (distances > 0).any():
        use_log_scale(axes, "y")
    axes.legend()
