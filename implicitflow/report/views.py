"""What there is to see in one snapshot, and whether it is worth a picture. The figures and the slider share this."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from implicitflow.report.plane import Plane

FIELDS = ("velocity", "pressure", "yielded", "yield_margin", "shear_rate", "shear_stress")

_STOPPED = 1e-4
"""A flow that has slowed to this share of its greatest speed has stopped."""
SOLVER_NOISE = 1e-7
"""What the default tolerance of the solver leaves in a field, relative to its size."""
_ROUNDING = 1e-12
"""The shear stress that rounding leaves in a fluid at rest, relative to the pressure that holds it."""
_SLIGHT_PRESSURE = 0.1
"""Of the mean shear stress. In a parallel flow with no pressure at all, the mesh's error makes up to half of this."""
_CLOSE_UP = 0.3
"""A close-up is worth having if it leaves no more than this share of the picture."""
_SURROUNDINGS = 0.2
"""What it shows round the yielded fluid, relative to that fluid's extent."""


class View(NamedTuple):
    name: str
    """Of its figure."""
    title: str
    label: str
    colours: str
    """A colour map of Matplotlib's; empty for the yielded zones."""
    values: np.ndarray
    limits: tuple[float, float] | None
    """Of the colours. None where they would show only noise."""
    flow: np.ndarray | None = None
    """The velocity in the plane, if its direction is to be shown."""
    remark: str = ""
    """A sentence that says all there is to see, and takes the picture's place on the page."""
    is_absent: bool = False
    """Whether the flow has no such feature, so that there is neither a figure nor a remark."""

    @property
    def is_worth_showing(self) -> bool:
        return not (self.remark or self.is_absent)


def greatest_speed(plane: Plane) -> float:
    return float(np.linalg.norm(plane.fields["velocity"], axis=1).max()) if "velocity" in plane.fields else np.nan


def is_at_rest(plane: Plane, earlier_speed: float, *, may_creep: bool) -> bool:
    """Whether all that moves is noise or, if it `may_creep`, the creep of a regularised law.

    `earlier_speed` is the greatest so far.
    """
    fields, speed = plane.fields, greatest_speed(plane)
    if speed <= _STOPPED * earlier_speed:
        return True
    # A plug that slides or turns is faster than its shear rate can account for.
    if "shear_rate" not in fields or not speed <= 2 * fields["shear_rate"].max() * np.ptp(plane.xy, axis=0).max():
        return False
    if may_creep and "yielded" in fields and not fields["yielded"].any():
        return True
    has_both = "shear_stress" in fields and "pressure" in fields
    return has_both and bool(fields["shear_stress"].max() <= _ROUNDING * np.abs(fields["pressure"]).max())


def close_up(plane: Plane) -> Plane:
    """With a window on the yielded fluid, if that is a small envelope in a rigid whole, not a layer along it."""
    if "yielded" not in plane.fields or not plane.fields["yielded"].any():
        return plane
    corners = plane.xy[plane.triangles[plane.fields["yielded"] > 0]].reshape(-1, 2)
    room = _SURROUNDINGS * np.ptp(corners, axis=0).max()
    window = np.clip([corners.min(axis=0) - room, corners.max(axis=0) + room], *plane.bounds)
    is_small = np.ptp(window, axis=0).prod() < _CLOSE_UP * np.ptp(plane.bounds, axis=0).prod()
    is_layer = (window == plane.bounds).all(axis=0).any()
    return replace(plane, window=window) if is_small and not is_layer else plane


def views(plane: Plane, scalars: Sequence[str], third: str, *, at_rest: bool) -> Iterator[View]:
    """`third` is the title of uz, in a run on a 2D mesh that has it."""
    if "velocity" in plane.fields:
        speed = greatest_speed(plane)
        found = _with_third_component(plane, third) if third else [speed_view(plane)]
        remark = "The fluid is at rest" + f": no speed is over {speed:.2g}" * (speed > 0)
        yield from (view._replace(limits=None, flow=None, remark=remark) if at_rest else view for view in found)
    if "yielded" in plane.fields:
        yield yielded_view(plane)
    yield from (_scalar(name, plane.fields[name]) for name in scalars if name in plane.fields)
    if "pressure" in plane.fields:
        yield _pressure(plane)._replace(is_absent=bool(third) and not plane.fields["pressure"].any())


def speed_view(plane: Plane, components: slice = slice(None)) -> View:
    velocity = plane.fields["velocity"]
    speed = np.linalg.norm(velocity[:, components], axis=1)
    flow = velocity[:, plane.axes]
    has_direction = np.abs(flow).max() > SOLVER_NOISE * speed.max()
    return View("speed", "Speed", "speed", "viridis", speed, (0, speed.max()), flow if has_direction else None)


def yielded_view(plane: Plane) -> View:
    shares, margin = plane.fields["yielded"], plane.fields.get("yield_margin")
    if margin is None:  # Results of format 1 mark whole cells only.
        corners, size = plane.triangles.ravel(), len(plane.points)
        margin = np.bincount(corners, shares.repeat(3) - 0.5, size) / np.maximum(np.bincount(corners, None, size), 1)
    view = View("yielded", "Yielded and unyielded zones", "", "", margin, None, is_absent=bool((margin > 0).all()))
    return view._replace(remark="" if shares.any() else "None of the fluid has yielded")


def _with_third_component(plane: Plane, title: str) -> list[View]:
    """The velocity along a duct or round the axis, with its sign, and apart from it the far slower one in the plane."""
    uz, secondary = plane.fields["velocity"][:, 2], speed_view(plane, slice(2))
    noise = SOLVER_NOISE * greatest_speed(plane)
    colours = "viridis_r" if -uz.min() > uz.max() else "viridis"  # The fastest fluid is the brightest.
    main = View("speed", title, "uz", colours, uz, (min(uz.min(), 0), max(uz.max(), 0)))
    if np.abs(uz).max() <= noise:
        main = main._replace(limits=None, remark=f"The {title.lower()} is zero")
    secondary = secondary._replace(name="secondary", title="Speed in the plane")
    if secondary.values.max() <= noise:
        secondary = secondary._replace(limits=None, flow=None, is_absent=True)
    return [main, secondary]


def _scalar(name: str, values: np.ndarray) -> View:
    view = View(f"scalar-{name}", name, name, "plasma", values, (values.min(), values.max()))
    if np.ptp(values) <= SOLVER_NOISE * np.abs(values).max():
        return view._replace(limits=None, remark=f"{name} is {values.mean():.6g} everywhere")
    return view


def _pressure(plane: Plane) -> View:
    """The colours leave out the extremes, which at a sharp corner are unbounded."""
    pressure = plane.fields["pressure"]
    # By area, since an adapted mesh has many of its points in just those corners.
    order = np.argsort(pressure)
    area = np.cumsum(np.bincount(plane.triangles.ravel(), plane.areas.repeat(3), len(pressure))[order])
    low, high = pressure[order[np.searchsorted(area, [0.01 * area[-1], 0.99 * area[-1]])]]
    limits = (low, high) if np.ptp(pressure) > 1.5 * (high - low) > 0 else (pressure.min(), pressure.max())
    view, spread = View("pressure", "Pressure", "pressure", "cividis", pressure, limits), limits[1] - limits[0]
    stress = plane.fields["shear_stress"] @ plane.areas / plane.areas.sum() if "shear_stress" in plane.fields else 0.0
    if np.ptp(pressure) <= max(SOLVER_NOISE * stress, _ROUNDING * np.abs(pressure).max()):
        level = pressure.mean() if abs(pressure.mean()) > SOLVER_NOISE * stress else 0
        return view._replace(limits=None, remark=f"The pressure is {level:.6g} everywhere")
    if spread < _SLIGHT_PRESSURE * stress:
        remark = f"The pressure varies by only about {spread:.1g}, beside a mean shear stress of {stress:.3g}"
        reach = _SLIGHT_PRESSURE * stress / 2  # A scale that fitted it would make the mesh's error look like a result.
        return view._replace(limits=((low + high) / 2 - reach, (low + high) / 2 + reach), remark=remark)
    return view
