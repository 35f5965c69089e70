"""The kinds of monitor."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from implicitflow.case.boundaries import Places
from implicitflow.case.section import OneOf, Section, default, entry
from implicitflow.case.values import Expression, Point, Quantity, Range, as_list
from implicitflow.errors import InputError
from implicitflow.expressions.tensors import symbols
from implicitflow.text import suggest

FLOW_VARIABLES = {
    **dict.fromkeys(["ux", "uy", "uz", "p", "shear_rate", "shear_stress", "viscosity", "div_u", "yielded"], 0),
    "stream_function": 0,
    "wall_shear_stress": 0,
    "pressure_gradient": 0,
    "u": 1,
    "S": 2,
    "D": 2,
}
"""The names that a monitor's expression may use, with their tensor ranks."""

Observed = Annotated[Expression, Quantity(field=True, variables=frozenset(FLOW_VARIABLES), scalars=True)]


def flow_tensors() -> dict[str, np.ndarray]:
    """The symbols of the components of each flow variable that is a vector or a tensor."""
    return {name: symbols(name, (3,) * rank) for name, rank in FLOW_VARIABLES.items() if rank}


class Monitor(Section):
    """A quantity to record at every step."""


class FlowRateMonitor(Monitor):
    """The volume that leaves through a boundary in unit time."""

    flow_rate: Places


class Flux(Monitor):
    """How much of a scalar is conducted out through a boundary in unit time: for a temperature, the heat."""

    flux: Places
    of: str | None = None
    """The scalar's name, which may be left out if there is only one."""


class Force(Monitor):
    """The force of the fluid on a boundary."""

    force: Places


class Torque(Monitor):
    """The torque of the fluid on a boundary: a vector in 3D, else a number. With swirl it is about the axis."""

    torque: Places
    about: Point | None = None
    """The pivot; the origin by default."""


class Reduction(Monitor):
    """An expression reduced over the domain or a boundary."""

    over: Places | None = None
    """A boundary; the whole domain by default."""


class Integral(Reduction):
    """The integral of an expression."""

    integral: Observed


class Mean(Reduction):
    """The mean of an expression."""

    mean: Observed


class Minimum(Reduction):
    """The least value of a scalar expression."""

    min: Observed


class Maximum(Reduction):
    """The greatest value of a scalar expression."""

    max: Observed


class Probe(Monitor):
    """An expression's value at a point."""

    probe: Observed
    """What to record."""
    at: Point
    """Where."""


class Line(Monitor):
    """The profile of expressions along a straight line, written to `lines/NAME.csv`."""

    line: Annotated[list[Observed], BeforeValidator(as_list), Field(min_length=1)]
    """What to record along it."""
    start: Point = Field(alias="from")
    """The first point."""
    to: Point
    """The last point."""
    points: Annotated[Expression, Quantity(Range(2, most=100_000, whole=True))] = default(101)
    """The number of evenly spaced points."""


MONITOR_KINDS: dict[str, type[Monitor]] = {
    "flow_rate": FlowRateMonitor,
    "flux": Flux,
    "force": Force,
    "torque": Torque,
    "integral": Integral,
    "mean": Mean,
    "min": Minimum,
    "max": Maximum,
    "probe": Probe,
    "line": Line,
}


def _pick(given: Any) -> type[Monitor]:
    kinds = [kind for kind in MONITOR_KINDS if entry(given, kind) is not None]
    if len(kinds) > 1:
        raise InputError(f"a monitor has one kind, but this one has {' and '.join(kinds)}")
    if not kinds:
        first = next(iter(given), "")
        raise InputError(f"'{first}' names no kind of monitor, or has no value. {suggest(first, MONITOR_KINDS)}")
    return MONITOR_KINDS[kinds[0]]


AnyMonitor = Annotated[Monitor, OneOf(_pick, MONITOR_KINDS.values)]
