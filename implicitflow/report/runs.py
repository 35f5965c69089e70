"""The files of one run, each read once."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import yaml

from implicitflow.report.plane import Plane, Planes
from implicitflow.report.sampling import coarsened
from implicitflow.report.scales import Curve
from implicitflow.report.views import FIELDS, SOLVER_NOISE, View, close_up, greatest_speed, is_at_rest, views
from implicitflow.results.summary import Summary
from implicitflow.results.tables import read_table

MOST_CHARTS = 12
"""Of one kind."""
SHOWN_RUNS = 6
"""A sweep's page has the fields of so many."""
_MOST_FRAMES = 100
_ROOM = 2_400_000
"""How many values of fields the sliders of one page hold. They take 6.4 MB."""
_MOST_POINTS = 60_000
"""The page numbers a frame's points in 16 bits."""
_MESH_VALUES = 10
"""The room that a point's coordinates and triangles take."""
_STILL_FLOWING = 0.25
"""A flow that stops is pictured when it last had this share of its greatest speed."""
_VELOCITY, _RATE = re.compile(r"u(\.?[xyz])?|norm\(u\)"), re.compile(r"shear_rate|viscosity|D\.[xyz]{2}")
"""The columns of a line that, in a fluid at rest, hold nothing but the regularisation's creep."""


class Frame(NamedTuple):
    """A snapshot for the slider. Its views are on the points of `Run.coarse_mesh`."""

    snapshot: int
    time: float
    speed: float
    at_rest: bool
    views: dict[str, View]
    extremes: dict[str, tuple[float, float]]
    """Of each view, on all the points."""


class Profiles(NamedTuple):
    """One column of a line monitor, at each time that was kept."""

    line: str
    column: str
    times: np.ndarray
    curves: list[Curve]


class Run:
    """`share` is its part of the room on the page.

    `reported` is given by a job that has made its runs' figures, which a sweep's page then uses. It holds those runs
    that need not be read again.
    """

    def __init__(
        self, path: Path, summary: Summary, share: float = 1.0, reported: dict[Path, "Run"] | None = None
    ) -> None:
        self.path, self.summary, self.reported, self._share = path, summary, reported, share
        self.label, self.log = "", path / "run.log"

    @cached_property
    def parts(self) -> list["Run"]:
        """A sweep's runs, or else this one."""
        runs = self.summary.get("runs", [])
        share = 1 / min(len(runs) or 1, SHOWN_RUNS)
        parts = []
        for run in runs:
            path = self.path / run["folder"]
            parts.append((self.reported or {}).get(path) or Run(path, run, share))
            parts[-1].label = label(run["parameters"]) or run["folder"]
        return parts or [self]

    @property
    def fits_any_sweep(self) -> bool:
        """Whether its slider has all its points even when it shares a page."""
        return self.has_slider and len(self.last_plane.points) <= self._most_points(1 / SHOWN_RUNS)

    @property
    def shown_parts(self) -> list["Run"]:
        """Spread over the sweep, from its first run to its last."""
        parts = [run for run in self.parts if run.has_fields]
        return [parts[index] for index in spread(len(parts), SHOWN_RUNS)]

    @cached_property
    def case(self) -> dict[str, Any]:
        path = self.path / "case.yaml"
        loader = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
        return yaml.load(path.read_text(encoding="utf-8"), loader) if path.exists() else {}

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        return read_table(self.path / "history.csv")

    @cached_property
    def flow_curve(self) -> dict[str, np.ndarray]:
        return read_table(self.path / "flow_curve.csv")

    @property
    def monitor_names(self) -> list[str]:
        """They follow the columns that every history has."""
        names = list(self.history)
        return names[names.index("newton_iterations") + 1 :]

    @property
    def monitors(self) -> dict[str, Curve]:
        """Against time; none in a steady run."""
        if len(self.history.get("time", ())) < 2:
            return {}
        return {name: (self.history["time"], self.history[name]) for name in self.monitor_names}

    @cached_property
    def profiles(self) -> list[Profiles]:
        return [profiles for file in sorted(self.path.glob("lines/*.csv")) for profiles in _profiles(file)]

    def instead_of(self, profiles: Profiles) -> str:
        """A sentence, if the curves would show only noise."""
        column, is_speed = profiles.column, bool(_VELOCITY.fullmatch(profiles.column))
        if self.is_always_at_rest and (is_speed or _RATE.fullmatch(column)):
            return f"{profiles.line}: {column} is not shown, as the fluid is at rest."
        if is_speed and self.has_fields:
            size = max(np.abs(np.nan_to_num(values)).max() for _, values in profiles.curves)
            if size <= SOLVER_NOISE * max(frame.speed for frame in self.frames):
                return f"{profiles.line}: {column} is zero all along the line."
        return ""

    @property
    def has_fields(self) -> bool:
        return (self.path / "fields.xdmf").exists()

    @property
    def is_always_at_rest(self) -> bool:
        return self.has_fields and all(frame.at_rest for frame in self.frames)

    @cached_property
    def planes(self) -> Planes:
        has_symmetry = any(boundary.get("type") == "symmetry" for boundary in self.case.get("boundaries", []))
        return Planes(self.path, has_symmetry=has_symmetry)

    @property
    def has_slider(self) -> bool:
        return self.has_fields and len(self.planes.times) > 1

    @cached_property
    def last_plane(self) -> Plane:
        return self.plane(-1)

    @property
    def axis_labels(self) -> tuple[str, str]:
        if self.case.get("geometry") == "axisymmetric":
            return "x, along the axis", "y, the radius"
        return "xyz"[self.last_plane.axes[0]], "xyz"[self.last_plane.axes[1]]

    def plane(self, snapshot: int) -> Plane:
        return self.planes.read(snapshot, [*FIELDS, *self.planes.scalars])

    def views(self, plane: Plane, *, at_rest: bool) -> list[View]:
        third = "Speed round the axis" if self.case.get("swirl") else ""
        third = "Speed along the duct" if self.case.get("geometry") == "duct" else third
        return list(views(plane, self.planes.scalars, third, at_rest=at_rest))

    @cached_property
    def coarse_mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that the slider has room for, and their triangles."""
        plane = self.last_plane
        return coarsened(
            plane.xy, plane.triangles, self._most_points(self._share) if self.has_slider else len(plane.xy)
        )

    def _most_points(self, share: float) -> int:
        values = min(len(self.planes.times), _MOST_FRAMES) * len(self.views(self.last_plane, at_rest=False))
        return min(int(share * _ROOM / (values + _MESH_VALUES)), _MOST_POINTS)

    @cached_property
    def frames(self) -> list[Frame]:
        frames, fastest, kept = [], 0.0, self.coarse_mesh[0]
        # A motion that is imposed is real, even if the layer that yields is too thin for the mesh to show.
        may_creep = self.has_rigid_zones and not _imposes_motion(self.case)
        for snapshot in spread(len(self.planes.times), _MOST_FRAMES):
            plane = self.plane(snapshot)
            speed, at_rest = greatest_speed(plane), is_at_rest(plane, fastest, may_creep=may_creep)
            found, fastest = self.views(plane, at_rest=at_rest), max(fastest, speed)
            coarse = {
                view.name: view._replace(values=view.values[kept], flow=None if view.flow is None else view.flow[kept])
                for view in found
            }
            extremes = {view.name: (view.values.min(), view.values.max()) for view in found}
            frames.append(Frame(snapshot, plane.time, speed, at_rest, coarse, extremes))
        return frames

    @cached_property
    def pictured(self) -> Frame:
        """The last frame or, if the flow has stopped by then, one in which it still goes."""
        moving = [frame for frame in self.frames if not frame.at_rest]
        if not (moving and self.frames[-1].at_rest):
            return self.frames[-1]
        least = _STILL_FLOWING * max(frame.speed for frame in moving)
        return next(frame for frame in reversed(moving) if frame.speed >= least)

    @property
    def has_stopped(self) -> bool:
        return self.pictured is not self.frames[-1]

    @cached_property
    def pictured_plane(self) -> Plane:
        plane = self.plane(self.pictured.snapshot) if self.has_stopped else self.last_plane
        return close_up(plane) if self.has_rigid_zones else plane

    @cached_property
    def has_rigid_zones(self) -> bool:
        """An activated fluid flows freely below its threshold. A law of one's own is known by its flow curve."""
        fluid = self.case.get("fluid", {})
        if fluid.get("law") != "custom":
            return "activation_rate" not in fluid
        viscosity = self.flow_curve["least_stress"] / self.flow_curve["shear_rate"] if self.flow_curve else [0]
        return bool(viscosity[0] > viscosity[-1])


def label(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in parameters.items())


def spread(count: int, most: int) -> list[int]:
    """At most `most` indices, evenly from the first to the last."""
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(int).tolist()


def _imposes_motion(case: dict[str, Any]) -> bool:
    """Whether it gives a velocity or a flow rate that is not plainly zero."""
    parts = [*case.get("boundaries", []), case.get("duct") or {}]
    given = [part.get("value") for part in parts if part.get("type") in ("velocity", "flow-rate")]
    given += [part.get(key) for part in parts for key in ("flow_rate", "velocity")]
    given += [case.get("initial"), case.get("exact")]
    return any(any(value) if isinstance(value, list) else value for value in given)


def _profiles(file: Path) -> Iterator[Profiles]:
    """From the line's history if it has one. A run that is going may have written only a part of the last profile."""
    latest = read_table(file)
    if not (points := len(latest.get("distance", ()))):
        return
    history = read_table(file.parent / "history" / file.name)
    count = len(history.get("time", ())) // points
    table, times = (history, history["time"][: count * points : points]) if count else (latest, np.zeros(1))
    for column in latest:
        if column not in ("distance", "x", "y", "z"):
            rows = table[column][: len(times) * points].reshape(-1, points)
            yield Profiles(unquote(file.stem), column, times, [(latest["distance"], row) for row in rows])
