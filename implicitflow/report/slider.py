"""What the page's time slider shows of a run. The browser does the drawing; see `assets/slider.js`."""

import base64
from typing import Any

import numpy as np
from matplotlib import colormaps

from implicitflow.report.fields import ZONES
from implicitflow.report.runs import MOST_CHARTS, Frame, Profiles, Run, spread
from implicitflow.report.sampling import Grid
from implicitflow.report.scales import Curve, constant_limits, is_nil_component, log_time_start, without_spikes
from implicitflow.report.views import View
from implicitflow.results.tables import finite_or_none

type Json = dict[str, Any]

_ARROWS = 11
"""A side, in a square picture."""
_CURVE_POINTS = 1000
_PROFILE_POINTS = 201
_COLOURS = 64
_NEARLY_ALL = 0.9
"""If one gap between snapshots holds this share of the change, the slider shows a jump and then nothing."""
_LEAST_CHANGE = 0.1
"""Of the speed. A flow that changes by less has no transient to miss."""


def slider_data(run: Run) -> Json:
    plane, (kept, triangles), frames = run.last_plane, run.coarse_mesh, run.frames
    xy, shape = plane.xy[kept], plane.drawn_aspect
    grid = Grid(
        xy,
        triangles,
        np.array([xy.min(axis=0), xy.max(axis=0)]),
        (round(_ARROWS * shape**-0.5), round(_ARROWS * shape**0.5)),
    )
    names = [name for name in frames[-1].views if _is_worth_showing(name, frames)]
    monitors = [(name, curve) for name, curve in run.monitors.items() if not is_nil_component(name, run.monitors)]
    lines = [profiles for profiles in run.profiles if not run.instead_of(profiles)]
    notes = [
        f"The fields are on the slice {plane.position}." * bool(plane.position),
        "The pictures are stretched, not to scale." * (not plane.is_to_scale),
        f"The pictures use {len(kept):,} of the {len(plane.points):,} points." * (len(kept) < len(plane.points)),
        f"The slider has {len(frames)} of the {len(run.planes.times)} snapshots."
        * (frames[-1].snapshot >= len(frames)),
        f"Nearly all of the change was over by the second snapshot, at t = {frames[1].time:.3g}. To watch it, bring "
        "time.end nearer, or set time.until." * _is_over_at_once(frames),
    ]
    return {
        "label": run.label,
        "note": " ".join(filter(None, notes)),
        "times": [frame.time for frame in frames],
        "timeDigits": next(n for n in range(4, 18) if len({f"{frame.time:.{n}g}" for frame in frames}) == len(frames)),
        "opening": next(index for index, frame in enumerate(frames) if frame is run.pictured),
        "atRest": [frame.at_rest for frame in frames],
        "mesh": {
            "x": _packed(xy[:, 0], "f4"),
            "y": _packed(xy[:, 1], "f4"),
            "triangles": _packed(triangles, "u2", as_it_is=True),
            "labels": run.axis_labels,
            "aspect": shape,
            "arrowGrid": grid.shape,
        },
        "fields": [_field(name, frames, grid) for name in names],
        "monitors": [_monitor(name, curve, frames) for name, curve in monitors[:MOST_CHARTS]],
        "profiles": [_profiles(profiles, frames) for profiles in lines[:MOST_CHARTS]],
    }


def _is_over_at_once(frames: list[Frame]) -> bool:
    """Whether the snapshots have passed over the flow's transient."""
    if len(frames) < 3 or not all("speed" in frame.views for frame in frames) or all(f.at_rest for f in frames):
        return False
    speeds = np.array([frame.views["speed"].values for frame in frames])
    changes = np.abs(np.diff(speeds, axis=0)).mean(axis=1)
    return bool(changes[0] > _NEARLY_ALL * max(changes.sum(), _LEAST_CHANGE * np.abs(speeds).mean(axis=1).max()))


def _is_worth_showing(name: str, frames: list[Frame]) -> bool:
    if not all(name in frame.views for frame in frames):
        return False
    if name.startswith("scalar-"):  # It may be uniform at each time, and yet change.
        extremes = np.array([frame.extremes[name] for frame in frames])
        return bool(extremes.any()) and not constant_limits(extremes.ravel())
    share = np.mean([frame.views[name].is_worth_showing for frame in frames])
    # A sudden start leaves a pressure in its first few snapshots that means nothing.
    return bool(share > (0.25 if name == "pressure" else 0))


def _field(name: str, frames: list[Frame], grid: Grid) -> Json:
    views = [frame.views[name] for frame in frames]
    field: Json = {"name": name, "title": views[-1].title}
    if name == "yielded":  # Its sign is what counts, so it is stored unscaled.
        values = [_packed(view.values, "f2", as_it_is=True) for view in views]
        colours = [list(bytes.fromhex(colour[1:])) for colour in ZONES.values()]
        return field | {"values": values, "colours": colours, "zones": list(ZONES)}
    return field | {
        "values": [_packed(view.values, "f2") for view in views],
        "colours": colormaps[views[-1].colours](np.linspace(0, 1, _COLOURS), bytes=True)[:, :3].tolist(),
        "limits": _joint_limits(views),
        "ownLimits": [view.limits for view in views],
        "extremes": [frame.extremes[name] for frame in frames],
        "arrows": [None if view.flow is None else _packed(grid.sample(view.flow), "f2") for view in views],
    }


def _joint_limits(views: list[View]) -> tuple[float, float]:
    """One colour scale for all times. That of the pressure leaves out the spike of a sudden start."""
    limits = np.array([view.limits or (view.values.min(), view.values.max()) for view in views])
    spans = limits[:, 1] - limits[:, 0]
    if views[0].name == "pressure" and (usual := np.quantile(spans, 0.9)) > 0:
        limits = limits[spans <= 3 * usual]
    return limits.min(), limits.max()


def _monitor(name: str, curve: Curve, frames: list[Frame]) -> Json:
    times, values = curve
    kept = np.arange(len(times))
    if len(times) > _CURVE_POINTS:  # Each stretch keeps its extremes, so that no peak is lost.
        stretches, known = np.array_split(kept, _CURVE_POINTS // 2), np.nan_to_num(values)
        peaks = [part[pick(known[part])] for part in stretches for pick in (np.argmin, np.argmax)]
        kept = np.unique([0, *peaks, kept[-1]])
    return {
        "name": name,
        "times": _packed(times[kept], "f8", as_it_is=True),
        "values": _packed(values[kept], "f4"),
        "atFrames": finite_or_none([values[np.abs(times - frame.time).argmin()] for frame in frames]),
        "limits": constant_limits(values),
        "logStart": log_time_start([curve]),
    }


def _profiles(profiles: Profiles, frames: list[Frame]) -> Json:
    distance = profiles.curves[0][0]
    kept = spread(len(distance), _PROFILE_POINTS)
    rows = [profiles.curves[np.abs(profiles.times - frame.time).argmin()][1][kept] for frame in frames]
    return {
        "line": profiles.line,
        "column": profiles.column,
        "distance": _packed(distance[kept], "f4"),
        "values": [_packed(row, "f2") for row in rows],
        "usual": without_spikes(np.array(rows)).tolist(),
        "limits": constant_limits(np.array(rows)),
    }


def _packed(values: np.ndarray, kind: str, *, as_it_is: bool = False) -> list[Any]:
    """The kind of number, an offset, a scale and the bytes. Scaled to its own range, 293 to 294 K keeps its detail."""
    offset, scale = 0.0, 1.0
    if not as_it_is and (finite := values[np.isfinite(values)]).size:
        offset, scale = float(finite.min()), float(np.ptp(finite)) or 1.0
    return [kind, offset, scale, base64.b64encode(((values - offset) / scale).astype(f"<{kind}").tobytes()).decode()]
