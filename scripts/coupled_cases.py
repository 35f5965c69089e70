"""Seeded cases with scalars or a pressure-dependent law, and how many converge unaided.

`python -m scripts.coupled_cases` solves them and remakes the table in docs/verification.md. The known answers come
from one-dimensional integrations, which do not use the package. Odd seeds are in SI units, even ones scaled.
"""

import sys
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from implicitflow import ImplicitflowError, load_case, run
from scripts.pages import fill, table

_SEEDS = range(100, 120)
_ACROSS = np.linspace(0, 1, 4001)
_PERIODIC = {"at": "left", "type": "periodic", "with": "right"}
_NO_SLIP = {"at": "rest", "type": "no-slip"}


class Draw(NamedTuple):
    case: dict[str, Any]
    answer: float
    """Of the monitor `answer`."""


class Fluid:
    """A random law, with the scales of its flow."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        in_si = seed % 2
        self.rate, self.stress, self.gap = (
            self.spread(*ends) if in_si else 1.0 for ends in ((1e-2, 1e3), (1, 1e5), (1e-3, 0.3))
        )
        self.kelvin, self.degrees = (self.spread(280, 550), self.spread(5, 60)) if in_si else (0.0, 1.0)
        """The walls' temperature, and the rise that lowers the stress by the factor e."""
        self.law = ["newtonian", "power-law", "carreau", "bingham", "herschel-bulkley"][seed // 2 % 5]
        self.index = 1.0 if self.law in ("newtonian", "bingham") else self.random.uniform(0.3, 1.0)
        self.plastic = self.spread(0.1, 3) if self.law in ("bingham", "herschel-bulkley") else 0.0
        self.plateau = self.spread(0.01, 1) if self.law == "carreau" else 0.0
        self.density = self.spread(0.01, 3) * self.stress / (self.rate * self.gap) ** 2

    def spread(self, low: float, high: float) -> float:
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def curve(self, rate: Any) -> Any:
        """The stress at a rate, both over their scales."""
        return self.plastic + rate * (self.plateau**2 + rate**2) ** ((self.index - 1) / 2)

    def rate_at(self, stress: np.ndarray) -> np.ndarray:
        rates = np.geomspace(1e-12, 1e8, 40001)
        return np.sign(stress) * np.interp(np.abs(stress), self.curve(rates), rates, left=0)

    def section(self, factor: str = "1") -> dict[str, Any]:
        """With every stress times an expression."""
        power = {"consistency": f"{self.stress / self.rate**self.index}*{factor}", "index": self.index}
        viscous = {"viscosity": f"{self.stress / self.rate * (self.plateau or 1) ** (self.index - 1)}*{factor}"}
        plastic = {"yield_stress": f"{self.plastic * self.stress}*{factor}"}
        plateau = {"time_constant": 1 / ((self.plateau or 1) * self.rate), "index": self.index}
        keys = {"newtonian": viscous, "power-law": power, "carreau": viscous | plateau, "bingham": viscous | plastic}
        return {"law": self.law, "density": self.density} | keys.get(self.law, power | plastic)

    @property
    def thinning(self) -> str:
        return f"exp(({self.kelvin} - T)/{self.degrees})"

    def mesh(self, along: int, across: int, length: float = 1.0) -> dict[str, Any]:
        return {"rectangle": {"size": [length * self.gap, self.gap], "cells": [along, across]}}


def _integral(values: np.ndarray) -> np.ndarray:
    return np.asarray(cumulative_trapezoid(values, _ACROSS, initial=0))


def _half_channel(fluid: Fluid, wall_stress: float) -> dict[str, Any]:
    """From the centre line at y = 0 to the wall."""
    drive = _PERIODIC | {"pressure_drop": wall_stress * fluid.stress}
    boundaries = [drive, {"at": "bottom", "type": "symmetry"}, _NO_SLIP]
    return {"mesh": fluid.mesh(2, 48), "boundaries": boundaries, "monitors": {"answer": {"flow_rate": "right"}}}


def heated_channel(seed: int) -> Draw:
    """Shear heats a channel flow under a given pressure, to within a factor of 1.1 to 10 of running away."""
    fluid = Fluid(seed)
    wall = fluid.curve(1.0)

    def rates(heating: float) -> np.ndarray | None:
        rise = np.zeros_like(_ACROSS)
        for _ in range(300):
            rate = fluid.rate_at(wall * _ACROSS * np.exp(rise))
            fall = _integral(_integral(heating * wall * _ACROSS * rate))
            rise, last = fall[-1] - fall, rise
            if rise[0] > 5 or abs(rise[0] - last[0]) < 1e-9:
                break
        return rate if abs(rise[0] - last[0]) < 1e-9 else None

    runaway = np.exp(brentq(lambda log: 1 if rates(np.exp(log)) is None else -1, -10, 5, xtol=0.02))
    heating = runaway / fluid.spread(1.1, 10)
    conductivity = fluid.stress * fluid.rate * fluid.gap**2 / (heating * fluid.degrees)
    capacity = fluid.spread(1, 1e4) * conductivity / (fluid.rate * fluid.gap**2)
    scalar = {"conductivity": float(conductivity), "capacity": float(capacity), "source": "inner(S, D)"}
    scalar |= {"boundaries": [{"at": "top", "value": fluid.kelvin}]}
    case = _half_channel(fluid, wall) | {"fluid": fluid.section(fluid.thinning), "scalars": {"T": scalar}}
    return Draw(case, _integral(_ACROSS * rates(heating))[-1] * fluid.rate * fluid.gap**2)


def thixotropic_channel(seed: int) -> Draw:
    """With no diffusion. The structure stiffens the fluid, but never so much that its flow curve falls."""
    fluid = Fluid(seed)
    rates, breakdown, stiffening = np.geomspace(1e-12, 1e3, 40001), fluid.spread(0.1, 30), fluid.spread(0.5, 10)
    while True:
        stresses = fluid.curve(rates) * (1 + stiffening / (1 + breakdown * rates))
        if (np.diff(stresses) > 0.1 * np.diff(fluid.curve(rates))).all():
            break
        stiffening *= 0.7
    wall, speed = float(np.interp(1.0, rates, stresses)), fluid.spread(1e-3, 10) * fluid.rate
    source = f"{speed}*(1 - structure) - {speed * breakdown / fluid.rate}*structure*shear_rate"
    case = _half_channel(fluid, wall) | {"fluid": fluid.section(f"(1 + {stiffening}*structure)")}
    case |= {"scalars": {"structure": {"source": source, "initial": 1, "bounds": [0, 1]}}}
    rate = np.interp(wall * _ACROSS, stresses, rates, left=0)
    return Draw(case, _integral(_ACROSS * rate)[-1] * fluid.rate * fluid.gap**2)


def buoyant_slot(seed: int) -> Draw:
    """Between a hot wall and a cold one, with a viscosity that falls up to twentyfold from one to the other."""
    fluid = Fluid(seed)
    difference, buoyancy = fluid.spread(0.1, 3), 30 * fluid.curve(1.0) * fluid.spread(1, 3)
    rise = difference * (_ACROSS - 0.5)
    stress = -_integral(buoyancy * rise / difference)
    at_wall = brentq(lambda s: _integral(fluid.rate_at((s + stress) * np.exp(rise)))[-1], -buoyancy, buoyancy)
    speed = _integral(fluid.rate_at((at_wall + stress) * np.exp(rise)))
    walls = [
        {"at": at, "value": fluid.kelvin + side * difference * fluid.degrees}
        for at, side in (("bottom", -0.5), ("top", 0.5))
    ]
    case = {"mesh": fluid.mesh(2, 96, 0.1), "fluid": fluid.section(fluid.thinning), "boundaries": [_PERIODIC, _NO_SLIP]}
    case |= {"force": [f"{buoyancy * fluid.stress / (fluid.gap * difference * fluid.degrees)}*(T - {fluid.kelvin})", 0]}
    case |= {"scalars": {"T": {"conductivity": fluid.rate * fluid.gap**2 / fluid.spread(0.1, 30), "boundaries": walls}}}
    return Draw(case | {"monitors": {"answer": {"max": "ux"}}}, speed.max() * fluid.rate * fluid.gap)


def granular_slope(seed: int) -> Draw:
    """Bagnold's profile, under a free surface or a light load, at inertial numbers from 0.01 to 0.5."""
    fluid = Fluid(seed)
    low, high, half = (fluid.random.uniform(*ends) for ends in ((0.3, 0.45), (0.6, 0.7), (0.2, 0.4)))
    inertial, load = fluid.spread(0.01, 0.5), fluid.spread(1e-3, 1) * (seed // 2 % 2)
    slope, weight, grain = (
        low + (high - low) * inertial / (half + inertial),
        fluid.stress / fluid.gap,
        fluid.gap / fluid.spread(10, 300),
    )
    law = {
        "friction": low,
        "friction_inf": high,
        "inertial_number": half,
        "grain_size": grain,
        "grain_density": 1.6 * fluid.density,
    }
    top = {"at": "top", "type": "traction", "value": [slope * load * fluid.stress, -load * fluid.stress]}
    case = {
        "mesh": fluid.mesh(2, 32),
        "fluid": {"law": "granular", "density": fluid.density} | law,
        "force": [slope * weight, -weight],
    }
    case |= {"boundaries": [_PERIODIC, top, _NO_SLIP], "monitors": {"answer": {"mean": "ux", "over": "top"}}}
    rate = inertial / grain * np.sqrt(fluid.stress * (load + _ACROSS) / (1.6 * fluid.density))
    return Draw(case, _integral(rate)[-1] * fluid.gap)


def cooled_entrance(seed: int) -> Draw:
    """A melt enters a channel whose wall is colder, at Péclet numbers up to 1e5. Its heat must balance."""
    fluid = Fluid(seed)
    flow_rate, peclet = fluid.rate * fluid.gap**2 / 3, fluid.spread(1, 1e5)
    power = fluid.stress * fluid.curve(1.0) * fluid.rate * fluid.gap**2
    conductivity = power / (fluid.degrees * fluid.spread(0.01, 10))
    capacity, wall = peclet * conductivity / flow_rate, fluid.kelvin - fluid.spread(0.1, 2) * fluid.degrees
    scalar = {"conductivity": conductivity, "capacity": capacity, "source": "inner(S, D)", "initial": fluid.kelvin}
    cooling = f"{fluid.spread(1, 100) * conductivity / fluid.gap}*({wall} - T)"
    scalar |= {"boundaries": [{"at": "left", "value": fluid.kelvin}, {"at": "top", "flux": cooling}]}
    boundaries = [
        {"at": "left", "type": "developed", "flow_rate": flow_rate},
        {"at": "right", "type": "pressure", "value": 0},
    ]
    case = {"mesh": fluid.mesh(16, 16, 4), "fluid": fluid.section(fluid.thinning), "scalars": {"T": scalar}}
    case |= {"boundaries": [*boundaries, {"at": "bottom", "type": "symmetry"}, _NO_SLIP]}
    monitors = {"made": {"integral": "inner(S, D)"}, "lost": {"flux": ["left", "top"]}}
    return Draw(
        case
        | {"monitors": monitors | {"carried": {"integral": f"{capacity}*(T - {fluid.kelvin})*ux", "over": "right"}}},
        1.0,
    )


def heated_cavity(seed: int) -> Draw:
    """Heated from the side, at Rayleigh numbers up to 1e5 on the law's own scales. Its heat must balance."""
    fluid = Fluid(seed)
    difference, buoyancy = fluid.spread(0.1, 2) * fluid.degrees, 60 * fluid.curve(1.0)
    diffusivity = buoyancy * fluid.rate * fluid.gap**2 / fluid.spread(1e2, 1e5)
    walls = [{"at": "left", "value": fluid.kelvin + difference}, {"at": "right", "value": fluid.kelvin}]
    case = {"mesh": fluid.mesh(16, 16), "fluid": fluid.section(fluid.thinning), "boundaries": [_NO_SLIP]}
    case |= {"force": [0, f"{buoyancy * fluid.stress / (fluid.gap * difference)}*(T - {fluid.kelvin})"]}
    case |= {"scalars": {"T": {"conductivity": diffusivity, "boundaries": walls}}}
    return Draw(case | {"monitors": {"gained": {"flux": "left"}, "lost": {"flux": "right"}}}, 1.0)


KINDS: list[Callable[[int], Draw]] = [
    heated_channel,
    thixotropic_channel,
    buoyant_slot,
    granular_slope,
    cooled_entrance,
    heated_cavity,
]


def answer(monitors: dict[str, float]) -> float:
    """The monitor of that name, or else the heat that leaves over the heat that comes."""
    if "answer" in monitors:
        return monitors["answer"]
    return (monitors["lost"] + monitors.get("carried", 0)) / (monitors.get("made", 0) - monitors.get("gained", 0))


def _row(kind: Callable[[int], Draw], seeds: range) -> list[Any]:
    steps, errors = [], []
    for seed in seeds:
        case, known = kind(seed)
        with tempfile.TemporaryDirectory() as folder:
            try:
                result = run(load_case(case, {"output.report": False}), folder)
            except ImplicitflowError as error:
                print(kind.__name__, seed, error, file=sys.stderr)
                continue
        steps.append(result.summary["newton_iterations"])
        errors.append(abs(answer(result.monitors) / known - 1))
        print(
            kind.__name__,
            seed,
            steps[-1],
            f"{errors[-1]:.1e}",
            *(text[:70] for text in result.summary["warnings"]),
            file=sys.stderr,
        )
    name = kind.__name__.replace("_", " ")
    return [name, f"{len(steps)} of {len(seeds)}", f"{np.median(steps):.0f}", max(steps), f"{max(errors):.0e}"]


if __name__ == "__main__":
    headings = ["Flow", "Converged", "Median Newton steps", "Most", "Worst relative error"]
    fill("verification.md", {"coupled draws": table(headings, [_row(kind, _SEEDS) for kind in KINDS])})
