"""A seeded set of coarse and fine cases with known answers, on which the warnings about the mesh are calibrated."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad

from scripts import rough_meshes
from scripts.cavity_limit import CONVERGED

NO_SLIP = {"at": "rest", "type": "no-slip"}


class Known(NamedTuple):
    """A case whose monitor `answer` should come out as `truth`; of a vector, the first component."""

    case: dict[str, Any]
    truth: float


class Draw:
    """The random choices of one case."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.seed = seed
        self.random = np.random.default_rng(seed)
        self.mesh_file = folder / f"mesh-{seed}.xdmf"
        self.finest = math.inf
        """A cap on the cells along a side."""

    def spread(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def cells(self, low: int, high: int) -> int:
        return round(self.spread(low, max(low, min(high, self.finest))))

    def one_of[T](self, *choices: T) -> T:
        return choices[self.random.integers(len(choices))]

    def rectangle(self, size: tuple[float, float], cells: tuple[int, int]) -> dict[str, Any]:
        """Regular or rough, with even odds."""
        if self.one_of(True, False):
            return rough_meshes.rectangle(self.mesh_file, size, cells, self.seed)
        return {"rectangle": {"size": list(size), "cells": list(cells)}}


def side(test: str, kind: str, value: Any = None) -> dict[str, Any]:
    return {"at": {"where": test}, "type": kind} | ({} if value is None else {"value": value})


def conduit_boundaries(length: float, drop: float, *, is_pipe: bool) -> list[dict[str, Any]]:
    """Half a channel or a pipe along x, with its middle on y = 0, under a drop in pressure."""
    middle = side("y == 0", "axis" if is_pipe else "symmetry")
    return [side("x == 0", "pressure", drop), side(f"x == {length!r}", "pressure", 0), middle, NO_SLIP]


def _conduit(draw: Draw, plug: float, index: float, cells: int) -> Known:
    """Half a channel or a pipe of Herschel-Bulkley fluid in SI units; `plug` is the yield stress over the wall's."""
    radius, wall_stress, wall_rate = draw.spread(1e-3, 0.2), draw.spread(1, 1e4), draw.spread(0.1, 100)
    length, is_pipe = radius * draw.one_of(1, 4, 1000), draw.one_of(True, False)
    fluid = {"law": "herschel-bulkley", "index": index, "yield_stress": plug * wall_stress}
    fluid["consistency"] = max(abs(1 - plug), 1e-3) * wall_stress / wall_rate**index

    def rate(r: float) -> float:
        return (max(r - plug, 0) * wall_stress / fluid["consistency"]) ** (1 / index)

    power = 2 if is_pipe else 1
    flow_rate = (np.pi * radius if is_pipe else 1) * radius**2 * quad(lambda r: r**power * rate(r), min(plug, 1), 1)[0]
    case = {
        "mesh": draw.rectangle((length, radius), (4, cells)),
        "geometry": "axisymmetric" if is_pipe else "planar",
        "fluid": fluid,
        "convection": False,
        "boundaries": conduit_boundaries(length, power * wall_stress * length / radius, is_pipe=is_pipe),
        "monitors": {"answer": {"flow_rate": {"where": f"x == {length!r}"}}},
    }
    return Known(case, flow_rate)


def wall_layer(draw: Draw) -> Known:
    plug = draw.one_of(0, 1 - draw.spread(0.05, 1))
    return _conduit(draw, plug, draw.spread(0.1, 1.2), draw.cells(1, 24))


def restart(draw: Draw) -> Known:
    """A load near the least that moves the fluid, on either side of it."""
    load = draw.one_of(1 + draw.spread(0.003, 0.1), 1 + draw.spread(0.003, 0.1), 1 - draw.spread(0.03, 0.6))
    return _conduit(draw, 1 / load, draw.one_of(1, 0.5), draw.cells(4, 64))


def turning_cylinder(draw: Draw) -> Known:
    """The speed of a Herschel-Bulkley fluid between cylinders, as the integral of its angular velocity."""
    outer, index, plug = draw.spread(1.5, 4), draw.spread(0.2, 1), draw.one_of(0, 1 - draw.spread(0.05, 0.9))

    def slope(r: float) -> float:
        return max((r**-2 - plug) / (1 - plug), 0) ** (1 / index) / r

    edge = min(outer, plug**-0.5) if plug else outer
    spin = quad(slope, 1, edge)[0]
    across = draw.cells(2, 20)
    case = {
        "mesh": rough_meshes.ring(draw.mesh_file, (1, outer), (max(16, 4 * across), across), draw.seed),
        "fluid": {"law": "herschel-bulkley", "consistency": 1 - plug, "index": index, "yield_stress": plug},
        "convection": False,
        "boundaries": [side("x^2 + y^2 < 1.001", "velocity", [f"-{spin}*y", f"{spin}*x"]), NO_SLIP],
        "monitors": {"answer": {"integral": "(x*uy - y*ux)/(x^2 + y^2)"}},
    }
    return Known(case, np.pi * quad(lambda r: (r * r - 1) * slope(r), 1, edge)[0])


def moving_cylinder(draw: Draw) -> Known:
    """The drag on a cylinder that creeps through a concentric one."""
    ratio, across = draw.spread(2, 30), draw.cells(2, 20)
    case = {
        "mesh": rough_meshes.ring(draw.mesh_file, (1, ratio), (max(16, 3 * across), across), draw.seed),
        "fluid": {"law": "newtonian", "viscosity": 1},
        "convection": False,
        "boundaries": [side("x^2 + y^2 < 1.001", "velocity", [-1, 0]), NO_SLIP],
        "monitors": {"answer": {"force": {"where": "x^2 + y^2 < 1.001"}}},
    }
    return Known(case, 4 * np.pi / (np.log(ratio) - (ratio**2 - 1) / (ratio**2 + 1)))


def _cavity(draw: Draw, fluid: dict[str, Any], *, convection: bool) -> dict[str, Any]:
    cells = draw.cells(6, 56)
    return {
        "mesh": draw.rectangle((1, 1), (cells, cells)),
        "fluid": fluid,
        "convection": convection,
        "boundaries": [side("y == 1", "velocity", [1, 0]), NO_SLIP],
        "monitors": {"answer": {"min": "stream_function"}},
    }


def plastic_cavity(draw: Draw) -> Known:
    """Against our own values on far finer meshes."""
    yield_stress, psi = draw.one_of(*CONVERGED.items())
    fluid = {"law": "bingham", "viscosity": 1, "yield_stress": yield_stress}
    return Known(_cavity(draw, fluid, convection=False), psi)


def fast_cavity(draw: Draw) -> Known:
    """At Re = 1000 against Botella and Peyret (1998), and at 100 against our own value on a far finer mesh."""
    reynolds, psi = draw.one_of((100, -0.10352), (1000, -0.1189366), (1000, -0.1189366))
    return Known(_cavity(draw, {"law": "newtonian", "viscosity": 1 / reynolds}, convection=True), psi)


def suction_layer(draw: Draw) -> Known:
    """Couette flow with a uniform cross flow, whose layer is exponential. The answer is its displacement thickness."""
    reynolds, cells = draw.spread(3, 100), draw.cells(4, 32)
    profile = [f"(1 - exp(-{reynolds}*y))/(1 - exp(-{reynolds}))", -1]
    case = {
        "mesh": draw.rectangle((1, 1), (cells, cells)),
        "fluid": {"law": "newtonian", "viscosity": 1 / reynolds},
        "boundaries": [{"at": "rest", "type": "velocity", "value": profile}],
        "monitors": {"answer": {"integral": "(1 - ux)^2"}},
    }
    return Known(case, quad(lambda y: (1 - np.expm1(-reynolds * y) / np.expm1(-reynolds)) ** 2, 0, 1)[0])


def two_layers(draw: Draw) -> Known:
    """Sheared in series. Half of the interfaces lie on a line of the mesh."""
    cells, contrast = draw.cells(4, 64), draw.spread(1.5, 1e4)
    thin = draw.spread(0.03, 0.5)
    thin = draw.one_of(thin, thin, max(round(thin * cells), 1) / cells)
    soft_below = draw.one_of(True, False)
    viscosities = (1, contrast) if soft_below else (contrast, 1)
    case = {
        "mesh": {"rectangle": {"size": [1, 1], "cells": [4, cells]}},
        "fluid": {"law": "newtonian", "viscosity": f"where(y < {thin!r}, {viscosities[0]}, {viscosities[1]})"},
        "convection": False,
        "boundaries": [
            {"at": ["left", "right"], "type": "pressure", "value": 0},
            side("y == 1", "velocity", [1, 0]),
            NO_SLIP,
        ],
        "monitors": {"answer": {"force": "bottom"}},
    }
    return Known(case, 1 / (thin / viscosities[0] + (1 - thin) / viscosities[1]))


def lubricated_core(draw: Draw) -> Known:
    """A paste in a pipe, inside a film of thinner fluid whose edge cuts the cells of a rough or a regular mesh."""
    film, viscosity, cells = draw.spread(0.02, 0.3), 1 / draw.spread(1.5, 300), draw.cells(6, 64)
    plug, core = draw.one_of(0, 0.5, 2), 1 - film
    inside = f"y < {core!r}"
    case = {
        "mesh": draw.rectangle((1, 1), (6, cells)),
        "geometry": "axisymmetric",
        "fluid": {
            "law": "bingham",
            "viscosity": f"where({inside}, 1, {viscosity})",
            "yield_stress": f"where({inside}, {plug}, 0)",
        },
        "convection": False,
        "boundaries": conduit_boundaries(1, 2, is_pipe=True),
        "monitors": {"answer": {"flow_rate": {"where": "x == 1"}}},
    }
    through_core = quad(lambda r: r * r * (r - plug), min(plug, core), core)[0]
    return Known(case, np.pi * (through_core + (1 - core**4) / (4 * viscosity)))


def square_duct(draw: Draw) -> Known:
    """In 3D. Nothing flows above a yield stress of 1/(2 + sqrt(pi)) = 0.265 (Mosolov and Miasnikov)."""
    yield_stress, flow_rate = draw.one_of((0, 0.0351443), (0.15, 0.0100949), (0.15, 0.0100949), (0.4, 0))
    cells = draw.cells(2, 12)
    case = {
        "mesh": {"box": {"size": [1 / cells, 1, 1], "cells": [1, cells, cells]}},
        "fluid": {"law": "bingham", "viscosity": 1, "yield_stress": yield_stress},
        "convection": False,
        "boundaries": [
            {"at": "left", "type": "pressure", "value": 1 / cells},
            {"at": "right", "type": "pressure", "value": 0},
            NO_SLIP,
        ],
        "monitors": {"answer": {"flow_rate": "right"}},
    }
    return Known(case, flow_rate)


FAMILIES: list[Callable[[Draw], Known]] = [
    wall_layer,
    restart,
    turning_cylinder,
    moving_cylinder,
    plastic_cavity,
    fast_cavity,
    suction_layer,
    two_layers,
    lubricated_core,
    square_duct,
]


def known_case(seed: int, folder: Path) -> tuple[str, Known]:
    """The seeds take the families in turn. A rough mesh is written into `folder`."""
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__.replace("_", " "), family(Draw(seed, folder))
