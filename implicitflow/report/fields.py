"""Pictures of the fields."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import LinearTriInterpolator, Triangulation

from implicitflow.report.plane import Plane

FIELDS = ("velocity", "pressure", "yielded", "yield_margin")
_RIGID, _FLOWING = "#3b4a6b", "#f3e9c6"


def aspect(plane: Plane) -> float:
    """Height over width."""
    width, height = np.ptp(plane.points[:, plane.axes], axis=0)
    return height / width


def draw_speed(axes: Axes, plane: Plane, top: float | None = None) -> None:
    mesh, speed = frame(axes, plane), np.linalg.norm(plane.fields["velocity"], axis=1)
    _colour(axes, mesh, speed, "viridis", "speed", (0, top or speed.max()))
    _streamlines(axes, plane, mesh)


def draw_third_component(axes: Axes, plane: Plane) -> None:
    """The velocity along a duct, or round the axis, with its sign."""
    values = plane.fields["velocity"][:, 2]
    _colour(axes, frame(axes, plane), values, "viridis", "uz", (min(values.min(), 0), max(values.max(), 0)))


def has_secondary_flow(plane: Plane) -> bool:
    """Whether the flow in the plane is more than the solver's tolerance leaves."""
    speeds = np.abs(plane.fields["velocity"])
    return bool(speeds[:, :2].max() > 1e-7 * speeds.max())


def draw_secondary_flow(axes: Axes, plane: Plane) -> None:
    in_plane = plane.fields["velocity"] * [1, 1, 0]
    draw_speed(axes, replace(plane, fields={"velocity": in_plane}))


def draw_pressure(axes: Axes, plane: Plane) -> None:
    """The colours leave out the extremes, which at a sharp corner are unbounded."""
    pressure = plane.fields["pressure"]
    # By area, since an adapted mesh has many of its points in just those corners.
    corners = plane.points[plane.triangles]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    low, high = np.percentile(
        pressure[plane.triangles].ravel(), [1, 99], weights=areas.repeat(3), method="inverted_cdf"
    )
    peaked = np.ptp(pressure) > 1.5 * (high - low) > 0
    _colour(
        axes,
        frame(axes, plane),
        pressure,
        "cividis",
        "pressure",
        (low, high) if peaked else (pressure.min(), pressure.max()),
    )


def draw_yielded(axes: Axes, plane: Plane) -> None:
    colours = (_RIGID, _FLOWING)
    mesh = frame(axes, plane)
    if (margin := plane.fields.get("yield_margin")) is not None:
        axes.tricontourf(mesh, margin, [-2, 0, margin.max() + 2], colors=colours)
    else:  # Results of format 1 mark whole cells only.
        axes.tripcolor(mesh, facecolors=plane.fields["yielded"], cmap=ListedColormap(colours), vmin=0, vmax=1)
    patches = [
        Patch(facecolor=colour, edgecolor="grey", label=label)
        for colour, label in zip(colours, ("unyielded", "yielded"), strict=True)
    ]
    axes.legend(handles=patches, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def frame(axes: Axes, plane: Plane) -> Triangulation:
    x, y = plane.points[:, plane.axes].T
    axes.set(xlabel="xyz"[plane.axes[0]], ylabel="xyz"[plane.axes[1]], xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    axes.set_aspect("equal" if 1 / 12 < aspect(plane) < 6 else "auto")
    axes.locator_params(axis="x", nbins=5)  # Lengths in metres have long labels, and more would run together.
    return Triangulation(x, y, plane.triangles)


def _colour(axes: Axes, mesh: Triangulation, values: np.ndarray, colours: str, label: str, limits: Any) -> None:
    """Filled contours, since smooth shading streaks on the slivers of a slice."""
    low, high = limits
    levels = np.linspace(low, max(high, low + 1e-9 * abs(low) + 1e-100), 41)
    extend = {(0, 0): "neither", (1, 0): "min", (0, 1): "max", (1, 1): "both"}[values.min() < low, values.max() > high]
    image = axes.tricontourf(mesh, values, levels, cmap=colours, extend=extend)
    slenderness = max(20 * min(np.ptp(mesh.y) / np.ptp(mesh.x), 1), 8)
    axes.figure.colorbar(image, ax=axes, pad=0.02, aspect=slenderness, label=label, ticks=MaxNLocator(5))


def _streamlines(axes: Axes, plane: Plane, mesh: Triangulation) -> None:
    """Where the flow is a ten-thousandth of its fastest, its direction means nothing and is left out."""
    x, y = (np.linspace(values.min(), values.max(), 202)[1:-1] for values in (mesh.x, mesh.y))
    u, v = (LinearTriInterpolator(mesh, plane.fields["velocity"][:, axis])(*np.meshgrid(x, y)) for axis in plane.axes)
    still = np.ma.filled(np.hypot(u, v), 0) <= 1e-4 * np.abs(plane.fields["velocity"]).max()
    if not still.all():
        density = (0.8, max(0.35, min(0.8, 1.6 * aspect(plane))))
        u, v = (np.ma.masked_where(still, w) for w in (u, v))
        axes.streamplot(x, y, u, v, color="white", linewidth=0.6, density=density, arrowsize=0.7)
