"""A seeded set of flows on rough first meshes, with monitors of every kind whose true values are known."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from scripts import doubtful_cases
from scripts.doubtful_cases import NO_SLIP, Draw, conduit_boundaries, side


class Truth(NamedTuple):
    kind: str
    monitor: dict[str, Any] | None
    """None for the stopping time."""
    value: Any


class Exact(NamedTuple):
    case: dict[str, Any]
    """Without its monitors."""
    truths: list[Truth]
    tightest: float = 3e-4
    """The least tolerance to ask for, which the truths' own accuracy or the cost sets."""


def conduit(draw: Draw) -> Exact:
    """Half a channel or a pipe of Herschel-Bulkley fluid, in SI units."""
    radius, wall_stress, wall_rate = draw.spread(1e-3, 0.2), draw.spread(1, 1e4), draw.spread(0.1, 100)
    plug, index, is_pipe = 1 - draw.spread(0.03, 0.9), draw.spread(0.25, 1.2), draw.one_of(True, False)
    length, power, height = radius * draw.one_of(1, 100), 2 if is_pipe else 1, draw.random.uniform(plug, 1)

    def rate(r: float) -> float:
        return wall_rate * ((r - plug) / (1 - plug)) ** (1 / index)

    consistency = (1 - plug) * wall_stress / wall_rate**index
    case = {
        "mesh": draw.rectangle((length, radius), (3, draw.cells(3, 10))),
        "geometry": "axisymmetric" if is_pipe else "planar",
        "fluid": {
            "law": "herschel-bulkley",
            "consistency": consistency,
            "index": index,
            "yield_stress": plug * wall_stress,
        },
        "convection": False,
        "boundaries": conduit_boundaries(length, power * wall_stress * length / radius, is_pipe=is_pipe),
    }
    flow_rate = (np.pi * radius if is_pipe else 1) * radius**2 * quad(lambda r: r**power * rate(r), plug, 1)[0]
    truths = [
        Truth("flow rate", {"flow_rate": {"where": "x == 0"}}, -flow_rate),
        Truth("extreme", {"max": "ux"}, radius * quad(rate, plug, 1)[0]),
        Truth("probe", {"probe": "ux", "at": [0.4 * length, height * radius]}, radius * quad(rate, height, 1)[0]),
        Truth("yielded share", {"mean": "yielded"}, 1 - plug**power),
        Truth("integral", {"mean": "shear_rate", "over": {"where": f"y == {radius!r}"}}, wall_rate),
    ]
    return Exact(case, truths, 2e-3)


def _annulus(draw: Draw, outer: float, offset: float = 0) -> dict[str, Any]:
    cells = [draw.cells(8, 20), draw.cells(1, 4)]
    return {"annulus": {"inner": 1, "outer": outer, "offset": offset, "cells": cells}}


def turning_cylinder(draw: Draw) -> Exact:
    """A Herschel-Bulkley fluid between cylinders, under a unit stress at the inner one."""
    outer, index, plug = draw.spread(1.5, 4), draw.spread(0.3, 1), 1 - draw.spread(0.2, 0.9)
    edge = min(outer, plug**-0.5)

    def spin(radius: float) -> float:
        return quad(lambda r: ((r**-2 - plug) / (1 - plug)) ** (1 / index) / r, radius, edge)[0]

    case = {
        "mesh": _annulus(draw, outer),
        "fluid": {"law": "herschel-bulkley", "consistency": 1 - plug, "index": index, "yield_stress": plug},
        "convection": False,
        "boundaries": [{"at": "inner", "type": "velocity", "value": [f"-{spin(1)}*y", f"{spin(1)}*x"]}, NO_SLIP],
    }
    r = (2 + edge) / 3
    truths = [
        Truth("torque", {"torque": "inner"}, -2 * np.pi),
        Truth("yielded share", {"mean": "yielded"}, (edge**2 - 1) / (outer**2 - 1)),
        Truth("probe", {"probe": "u", "at": [0.6 * r, 0.8 * r]}, [-0.8 * r * spin(r), 0.6 * r * spin(r)]),
        Truth("integral", {"integral": "inner(S, D)"}, 2 * np.pi * spin(1)),
    ]
    return Exact(case, truths, 2e-3)


def moving_cylinder(draw: Draw) -> Exact:
    """A cylinder that creeps through a concentric one."""
    ratio = draw.spread(2, 30)
    stokeslet = 1 / (np.log(ratio) - (ratio**2 - 1) / (ratio**2 + 1))
    case = {
        "mesh": _annulus(draw, ratio),
        "fluid": {"law": "newtonian", "viscosity": 1},
        "convection": False,
        "boundaries": [{"at": "inner", "type": "velocity", "value": [-1, 0]}, NO_SLIP],
    }
    r = draw.random.uniform(1, 2)
    pressure = -2 * stokeslet * 0.8 * (1 / r + 2 * r / (ratio**2 + 1))
    truths = [
        Truth("force", {"force": "inner"}, [4 * np.pi * stokeslet, 0]),
        Truth("probe", {"probe": "p", "at": [0.8 * r, 0.6 * r]}, pressure),
        Truth("extreme", {"max": "shear_rate"}, 2 * stokeslet * (ratio**2 - 1) / (ratio**2 + 1)),
    ]
    return Exact(case, truths, 2e-3)


def wake(draw: Draw) -> Exact:
    """Kovasznay's flow behind a grid."""
    reynolds, cells = draw.spread(10, 80), draw.cells(4, 10)
    decay = float(reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2))
    given = [f"1 - exp({decay}*x)*cos(2*pi*y)", f"{decay}/(2*pi)*exp({decay}*x)*sin(2*pi*y)"]
    case = {
        "mesh": draw.rectangle((1, 1), (cells, cells)),
        "fluid": {"law": "newtonian", "viscosity": 1 / reynolds},
        "boundaries": [{"at": "rest", "type": "velocity", "value": given}],
    }
    x, y = draw.random.uniform(0.1, 0.4, 2).tolist()
    mean_square = np.expm1(2 * decay) / (2 * decay)
    truths = [
        Truth("probe", {"probe": "uy", "at": [x, y]}, decay / (2 * np.pi) * np.exp(decay * x) * np.sin(2 * np.pi * y)),
        Truth("extreme", {"max": "p"}, (mean_square - np.exp(2 * decay)) / 2),
        Truth("integral", {"integral": "ux^2"}, 1 + mean_square / 2),
        Truth("force", {"force": {"where": "x == 0"}}, [-(mean_square - 1) / 2, 0]),
    ]
    return Exact(case, truths, 1e-3)


def annular_duct(draw: Draw) -> Exact:
    """Bingham flow along the gap between two pipes, under a unit pressure gradient."""
    outer = draw.spread(1.3, 4)
    width = draw.random.uniform(0.1, 0.85) * (outer - 1)

    def slope(r: float, start: float) -> float:
        stress = (start * (start + width) / r - r) / 2
        return float(np.sign(stress) * max(abs(stress) - width / 2, 0))

    def moment(start: float, power: int) -> float:
        return quad(lambda r: r**power * slope(r, start), 1, outer, points=[start, start + width])[0]

    start = brentq(moment, 1, outer - width, args=(0,), xtol=1e-14)
    case = {
        "mesh": _annulus(draw, outer),
        "geometry": "duct",
        "duct": {"pressure_gradient": 1},
        "fluid": {"law": "bingham", "viscosity": 1, "yield_stress": width / 2},
        "boundaries": [NO_SLIP],
    }
    truths = [
        Truth("integral", {"integral": "uz"}, -np.pi * moment(start, 2)),
        Truth("force", {"force": "inner"}, [0, 0, np.pi * (start * (start + width) - 1)]),
        Truth("extreme", {"max": "uz"}, quad(slope, 1, start, args=(start,))[0]),
        Truth("yielded share", {"mean": "yielded"}, 1 - width * (2 * start + width) / (outer**2 - 1)),
    ]
    return Exact(case, truths, 2e-3)


def start_up(draw: Draw) -> Exact:
    """A Newtonian channel under a sudden pressure drop, by its Fourier series."""
    end, height = draw.spread(0.003, 0.3), draw.random.uniform(0.05, 0.5)
    waves = np.pi * np.arange(1, 20001, 2)
    modes = 4 / waves**3 * -np.expm1(-(waves**2) * end)
    case = {
        "mesh": draw.rectangle((0.5, 1), (2, draw.cells(3, 6))),
        "fluid": {"law": "newtonian", "viscosity": 1},
        "boundaries": [side("x == 0", "pressure", 0.5), side("x == 0.5", "pressure", 0), NO_SLIP],
        "time": {"end": end} | draw.one_of({}, {}, {"step": end / 10}),
    }
    truths = [
        Truth("flow rate", {"flow_rate": {"where": "x == 0.5"}}, modes @ (2 / waves)),
        Truth("probe", {"probe": "ux", "at": [0.2, height]}, modes @ np.sin(waves * height)),
        Truth(
            "force", {"force": {"where": "y == 0"}}, [0.5 * (0.5 - 4 / waves**2 @ np.exp(-(waves**2) * end)), -0.125]
        ),
    ]
    return Exact(case, truths)


def cessation(draw: Draw) -> Exact:
    """A Bingham fluid coasts to rest in a channel, against a force that keeps its profile's shape.

    The velocity is (1 - t) U(y), with U the steady profile for a plug of half-width `plug`, so it stops at t = 1.
    """
    plug = draw.random.uniform(0.2, 0.7)
    profile = f"(({1 - plug})^2 - max(y - {plug}, 0)^2)/2"
    case = {
        "mesh": draw.rectangle((0.5, 1), (2, draw.cells(3, 6))),
        "fluid": {"law": "bingham", "viscosity": 1, "yield_stress": plug},
        "convection": False,
        "force": [f"where(y < {plug}, 1, max(1 - t, 0)) - {profile}", 0],
        "initial": [profile, 0],
        "boundaries": conduit_boundaries(0.5, 0, is_pipe=False),
        "time": {"end": 2, "until": "rest"},
    }
    return Exact(case, [Truth("stopping time", None, 1.0)], 5e-3)


def _from_known_case(
    family: Callable[[Draw], doubtful_cases.Known], kind: str, tightest: float, finest: int = 12
) -> Callable[[Draw], Exact]:
    def exact(draw: Draw) -> Exact:
        draw.finest = finest
        case, truth = family(draw)
        monitor = case.pop("monitors")["answer"]
        return Exact(case, [Truth(kind, monitor, [truth, 0] if kind == "force" else truth)], tightest)

    return exact


FAMILIES: dict[str, Callable[[Draw], Exact]] = {
    "conduit": conduit,
    "turning cylinder": turning_cylinder,
    "moving cylinder": moving_cylinder,
    "wake": wake,
    "annular duct": annular_duct,
    "start-up": start_up,
    "cessation": cessation,
    "plastic cavity": _from_known_case(doubtful_cases.plastic_cavity, "extreme", 3e-3),
    "fast cavity": _from_known_case(doubtful_cases.fast_cavity, "extreme", 1e-3),
    "two layers": _from_known_case(doubtful_cases.two_layers, "force", 1e-2),
    "lubricated core": _from_known_case(doubtful_cases.lubricated_core, "flow rate", 1e-2),
    "square duct": _from_known_case(doubtful_cases.square_duct, "flow rate", 1e-2, 4),
}


def exact_case(seed: int, folder: Path) -> tuple[str, dict[str, Any], dict[str, Truth]]:
    """The family's name, a case with a tolerance, and the truths by monitor. A mesh may be written into `folder`."""
    name, draw = list(FAMILIES)[seed % len(FAMILIES)], Draw(seed, folder)
    case, truths, tightest = FAMILIES[name](draw)
    named = {f"m{index}" if truth.monitor else "stop_time": truth for index, truth in enumerate(truths)}
    monitors = {key: truth.monitor for key, truth in named.items() if truth.monitor}
    return name, case | {"monitors": monitors, "accuracy": draw.spread(tightest, 3e-2)}, named
