"""Pictures of the fields."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from implicitflow.report.plane import Plane
from implicitflow.report.streamlines import streamlines
from implicitflow.report.views import View, speed_view, yielded_view

ZONES = {"unyielded": "#3b4a6b", "yielded": "#f3e9c6"}
_BLANK = "#e4e7ee"
_LEVELS = 41


def picture_size(plane: Plane) -> tuple[float, float]:
    """Of the plotted area, in inches. A slender domain gets the page's whole width."""
    shape = plane.drawn_aspect
    width = min(3.5, 5 / shape) if shape > 0.55 else 8.7
    return width, width * shape


def draw_view(axes: Axes, plane: Plane, view: View, labels: tuple[str, str] | None = None, note: str = "") -> None:
    """`note` says when and where, above the picture."""
    frame(axes, plane, labels, note)
    x, y = plane.xy.T
    mesh = Triangulation(x, y, plane.triangles)
    if view.name == "yielded":
        _zones(axes, mesh, view.values)
    elif view.limits is None:
        axes.tricontourf(mesh, np.zeros(len(x)), [-1, 1], colors=[_BLANK])
        axes.text(0.5, 0.5, textwrap.fill(view.remark, 32), ha="center", va="center", transform=axes.transAxes)
    else:
        _colours(axes, mesh, view, view.limits, picture_size(plane))
    if view.flow is not None:
        axes.add_collection(LineCollection(streamlines(plane, view.flow), colors="white", linewidths=0.6), False)


def draw_speed(axes: Axes, plane: Plane, top: float | None = None) -> None:
    view = speed_view(plane)
    draw_view(axes, plane, view._replace(limits=(0, top)) if top else view)


def draw_yielded(axes: Axes, plane: Plane) -> None:
    draw_view(axes, plane, yielded_view(plane))


def frame(axes: Axes, plane: Plane, labels: tuple[str, str] | None = None, note: str = "") -> None:
    (left, bottom), (right, top) = plane.bounds
    x_label, y_label = labels or ("xyz"[axis] for axis in plane.axes)
    axes.set(xlabel=x_label, ylabel=y_label, xlim=(left, right), ylim=(bottom, top))
    axes.set_aspect(plane.drawn_aspect / plane.aspect)
    width, height = picture_size(plane)
    axes.set_xticks(*ticks(left, right, min(round(1.5 * width), 8)))
    axes.set_yticks(*ticks(bottom, top, min(round(2.5 * height), 5)))
    if note:
        axes.annotate(note, (0, 1), (0, 5), xycoords="axes fraction", textcoords="offset points")


def ticks(low: float, high: float, gaps: int) -> tuple[np.ndarray, list[str]]:
    """Round values within the range, with just the digits that tell them apart, and no offset or factor to add."""
    values = np.asarray(MaxNLocator(max(gaps, 2), steps=[1, 2, 5, 10]).tick_values(low, high))
    step = float(f"{values[1] - values[0]:.0e}")
    values = np.rint(values[(values > low - 1e-6 * step) & (values < high + 1e-6 * step)] / step) * step + 0.0
    last, first = (math.floor(math.log10(size) + 1e-9) for size in (step, max(abs(low), abs(high), step)))
    if -4 < first < 5:
        return values, [f"{value:.{max(-last, 0)}f}" for value in values]
    labels = [f"{value / 10.0**first:.{first - last}f}e{first}" if value else "0" for value in values]
    return values, labels


def _zones(axes: Axes, mesh: Triangulation, margin: np.ndarray) -> None:
    axes.tricontourf(mesh, margin, [-2, 0, margin.max() + 2], colors=list(ZONES.values()))
    patches = [Patch(facecolor=colour, edgecolor="grey", label=label) for label, colour in ZONES.items()]
    axes.legend(handles=patches, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1, borderpad=0)


def _colours(
    axes: Axes, mesh: Triangulation, view: View, limits: tuple[float, float], size: tuple[float, float]
) -> None:
    """Filled contours, since smooth shading streaks on the slivers of a slice."""
    (low, high), (width, height) = limits, size
    beyond = bool(view.values.min() < low), bool(view.values.max() > high)
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[beyond]
    room = 1e-6 * (high - low)  # Matplotlib leaves holes where a field is flat at its outermost level.
    levels = np.linspace(low - room, high + room, _LEVELS)
    image = axes.tricontourf(mesh, view.values, levels, cmap=view.colours, extend=extend)
    values, labels = ticks(low, high, min(round(2.5 * height) + 1, 6))
    bar = axes.inset_axes((1 + 0.1 / width, 0, 0.16 / width, 1))
    axes.figure.colorbar(image, cax=bar, label=view.label, ticks=values).set_ticklabels(labels)
