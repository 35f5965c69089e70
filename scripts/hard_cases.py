"""Small cases that are hard for Newton's method, on which the nonlinear solver's parts are measured and tested."""

import numpy as np

from scripts.basic_cases import NEWTONIAN, cavity, channel, couette, grid
from scripts.random_fluids import channel_case, draw


def random_fluid(seed: int) -> dict:
    return channel_case(*draw(seed))


def bingham(yield_stress: float, density: float = 1) -> dict:
    return {"law": "bingham", "viscosity": 1, "yield_stress": yield_stress, "density": density}


def activated(activation_rate: float, density: float) -> dict:
    return {"law": "activated", "viscosity": 1, "activation_rate": activation_rate, "density": density}


def power_law(index: float, density: float) -> dict:
    return {"law": "power-law", "consistency": 1, "index": index, "density": density}


def sudden_load(fluid: dict, before: float, after: float) -> dict:
    """A channel whose pressure drop jumps between two steps, each so long that the flow is nearly steady."""
    drop = f"where(t < 25, {before}, {after})"
    return channel(fluid, drop) | {"convection": False, "time": {"end": 40, "step": 10}}


def sudden_lid(fluid: dict, before: float, after: float) -> dict:
    lid = f"16*x^2*(1 - x)^2*where(t < 25, {before}, {after})"
    return cavity(fluid, 8, lid) | {"convection": False, "time": {"end": 40, "step": 10}}


def leap(case: dict, start: float, end: float) -> dict:
    """A continuation that takes the parameter `a` all the way in one stage."""
    return case | {"parameters": {"a": end}, "continuation": {"a": {"from": start, "step": end - start}}}


def random_cavity(seed: int) -> dict:
    """A cavity at a Reynolds number of 10 to 3000. In every third the lid's speed changes suddenly instead."""
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    density, index, yield_stress = spread(10, 3000), random.uniform(0.2, 2), spread(0.5, 200)
    fluid = [
        bingham(yield_stress, density),
        power_law(index, density),
        power_law(index, density) | {"law": "herschel-bulkley", "yield_stress": yield_stress},
        activated(spread(0.05, 3), density / 10),
    ][seed % 4]
    if seed % 3 == 2:
        return sudden_lid(fluid, 1, spread(1e-3, 1e3) * random.choice([-1, 1]))
    return cavity(fluid, int(random.integers(6, 11)))


def under_gravity(fluid: dict, lid: float) -> dict:
    """The pressure bears all but a ten-thousandth of the force."""
    return cavity(fluid, 6, lid) | {"force": ["0.1*sin(pi*y)*x", -1000]}


def paper_cavity(cells: int, elements: str, radius: float = 3 / 8) -> dict:
    """The paper's cavity with no regularisation. The fluid is Newtonian outside a circle about the middle."""
    rate = f"where((x - 0.5)^2 + (y - 0.5)^2 <= {radius}^2, 2.5*sqrt(2), 0)"
    return cavity({"law": "activated", "viscosity": 0.5, "activation_rate": rate}, cells) | {"elements": elements}


def fed_channel(fluid: dict, flow_rate: float) -> dict:
    case = channel(fluid, cells=(4, 16))
    return case | {"boundaries": [{"at": "left", "type": "flow-rate", "value": flow_rate}, *case["boundaries"][1:]]}


CREEPING = {"convection": False}
STICK_SLIP = {"type": "stick-slip", "threshold": 1.5, "friction": 0.5}
SLIPPING_CAVITY = {
    "mesh": grid(8, 8),
    "boundaries": [{"at": "top", "type": "velocity", "value": ["16*x^2*(1 - x)^2", 0]}, {"at": "rest"} | STICK_SLIP],
}

HARD_CASES = {
    "cavity, Re 1000": cavity(NEWTONIAN | {"density": 1000}, 12, lid=1),
    "cavity, Re 2500": cavity(NEWTONIAN | {"density": 2500}, 12),
    "cavity, Re 5000": cavity(NEWTONIAN | {"density": 5000}, 16),
    "cavity, Re 3000, coarse": cavity(NEWTONIAN | {"density": 3000}, 4),
    "Bingham cavity, Bn 2": cavity(bingham(2), lid=1) | CREEPING,
    "Bingham cavity, Bn 200": cavity(bingham(200), lid=1) | CREEPING,
    "Bingham cavity, Bn 10, Re 1000": cavity(bingham(10, 1000), lid=1),
    "Bingham cavity, Bn 2, Re 2000": cavity(bingham(2, 2000), 10),
    "Bingham channel, just yielded": channel(bingham(1), 2.2),
    "Bingham channel, not yielded": channel(bingham(1), 1.8),
    "activated cavity, Re 1": cavity(activated(1, 1)),
    "activated cavity, Re 1, finer": cavity(activated(1, 1), 16),
    "activated cavity, Re 30": cavity(activated(0.5, 30)),
    "activated cavity, Re 200": cavity(activated(0.2, 200)),
    "thickening cavity, Re 500": cavity(power_law(2.5, 500)),
    "thinning cavity, Re 100": cavity(power_law(0.3, 100)),
    "stick-slip channel": channel(bingham(1), 4, STICK_SLIP),
    "stick-slip cavity, Re 100": cavity(power_law(0.5, 100)) | SLIPPING_CAVITY,
    "cessation": couette(20, cells=16, regularized=False, end=0.02, step=0.002) | CREEPING,
    "load rises on a Bingham fluid": sudden_load(bingham(1), 1, 20),
    "load just passes the yield stress": sudden_load(bingham(1), 1.9, 2.1) | {"mesh": grid(2, 64)},
    "load falls on a Bingham fluid": sudden_load(bingham(1), 200, 2.5),
    "load falls on a thickening fluid": sudden_load(power_law(3, 1), 1e4, 1e-2),
    "load falls on an activated fluid": sudden_load(activated(2, 1), 100, 0.1),
    "lid reverses on a Bingham fluid": sudden_lid(bingham(50), 1, -0.01),
    "leap in the yield stress": leap(cavity(bingham(1) | {"yield_stress": "a"}, lid=1) | CREEPING, 0.1, 500),
    "leap in the activation rate": leap(cavity(activated(1, 10) | {"activation_rate": "a"}), 0.01, 0.8),
    "leap in the density": leap(cavity(bingham(5) | {"density": "a"}), 1, 2000),
}

MISLEADING_LOADS = {
    "thinning, under gravity": under_gravity(power_law(0.2, 1), 0),
    "thickening, under gravity": under_gravity(power_law(3, 1), 0),
    "thinning, with a slow lid": under_gravity(power_law(0.3, 1) | {"consistency": 0.01}, 1e-6),
    "Bingham, with a slow lid": under_gravity(bingham(1e-3), 1e-6),
    "a short time step": channel(power_law(0.2, 1), 100) | {"time": {"end": 2e-4, "step": 1e-4}},
}
"""The size of the load says little here of the stress in the fluid."""

INVISCID_CORES = {
    "the paper's cavity, Scott-Vogelius 16": paper_cavity(16, "scott-vogelius"),
    "the paper's cavity, Scott-Vogelius 32": paper_cavity(32, "scott-vogelius"),
    "the paper's cavity, Taylor-Hood 32": paper_cavity(32, "taylor-hood"),
    "cavity, activated everywhere, Taylor-Hood 12": paper_cavity(12, "taylor-hood", radius=1),
    "cavity, activated everywhere, Taylor-Hood 32": paper_cavity(32, "taylor-hood", radius=1),
    "channel, below activation": fed_channel(activated(1, 1), 0.1),
    "channel, fast core": random_fluid(81),
}
"""Activated fluids with next to no viscosity in much of the flow, which need the stabilised convection."""
