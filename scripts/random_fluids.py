"""Fluids of every law, drawn over the ranges that real ones have, and their exact flow rates in a channel."""

import numpy as np
from scipy.optimize import brentq

from scripts.basic_cases import channel, grid

# Each law's stress at a rate, written without the package.
STRESS = {
    "newtonian": lambda g, viscosity: viscosity * g,
    "power-law": lambda g, consistency, index: consistency * g**index,
    "carreau-yasuda": lambda g, viscosity, viscosity_inf, time_constant, index, a=2: (
        g * (viscosity_inf + (viscosity - viscosity_inf) * (1 + (time_constant * g) ** a) ** ((index - 1) / a))
    ),
    "cross": lambda g, viscosity, viscosity_inf, time_constant, exponent: (
        g * (viscosity_inf + (viscosity - viscosity_inf) / (1 + (time_constant * g) ** exponent))
    ),
    "bingham": lambda g, viscosity, yield_stress: yield_stress + viscosity * g,
    "herschel-bulkley": lambda g, consistency, index, yield_stress: yield_stress + consistency * g**index,
    "casson": lambda g, viscosity, yield_stress: (np.sqrt(yield_stress) + np.sqrt(viscosity * g)) ** 2,
}
STRESS["carreau"] = STRESS["carreau-yasuda"]
RATE = {
    "ellis": lambda t, viscosity, half_stress, exponent: t / viscosity * (1 + (t / half_stress) ** (exponent - 1)),
    "activated": lambda t, viscosity, activation_rate: activation_rate + t / viscosity,
}
FACTOR = {"papanastasiou": lambda s, m: -np.expm1(-m * s), "bercovier-engelman": lambda s, e: s / np.hypot(s, e)}


def curve(fluid: dict, x: np.ndarray | float) -> np.ndarray:
    """The stress at a rate or, for the laws in RATE, the rate at a stress."""
    keys = {key: value for key, value in fluid.items() if key not in ("law", "density", "regularization")}
    for kind, value in fluid.get("regularization", {}).items():
        threshold = "yield_stress" if "yield_stress" in keys else "activation_rate"
        keys[threshold] = keys[threshold] * FACTOR[kind](x, value)
    return (STRESS | RATE)[fluid["law"]](x, **keys)


def flow_rate(fluid: dict, wall_stress: float, gap: float) -> float:
    """Q = gap^2 / (2 wall_stress^2) times the integral of stress * rate over the stress."""
    x = wall_stress * np.geomspace(1e-9, 1, 40001)
    if fluid["law"] in RATE:
        stress, rate = x, curve(fluid, x)
    else:
        wall_rate = np.exp(brentq(lambda log: curve(fluid, np.exp(log)) - wall_stress, -60, 60))
        rate = x * wall_rate / wall_stress
        stress = curve(fluid, rate)
    return gap**2 / (2 * wall_stress**2) * np.trapezoid(stress * rate, stress)


def draw(seed: int) -> tuple[dict, float, float]:
    """A fluid, a wall stress and a gap. Odd seeds are in SI units, even ones scaled."""
    random = np.random.default_rng(seed)
    laws = sorted(STRESS | RATE)

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    law = laws[seed // 2 % len(laws)]
    rate, viscosity, gap = (spread(1e-3, 1e4), spread(1e-3, 1e5), spread(1e-4, 0.3)) if seed % 2 else (1.0, 1.0, 1.0)
    stress, index = viscosity * rate, random.uniform(0.2, 2)
    power = {"consistency": stress / rate**index, "index": index}
    plastic = {"yield_stress": stress * spread(0.01, 5)}
    plateau = {
        "viscosity": viscosity,
        "viscosity_inf": viscosity * spread(1e-6, 0.1),
        "time_constant": spread(0.1, 1e4) / rate,
    }
    fluid = {
        "newtonian": {"viscosity": viscosity},
        "power-law": power,
        "carreau": plateau | {"index": random.uniform(0.2, 1.5)},
        "carreau-yasuda": plateau | {"index": random.uniform(0.2, 1), "a": random.uniform(0.5, 3)},
        "cross": plateau | {"exponent": random.uniform(0.3, 0.9)},
        "ellis": {"viscosity": viscosity, "half_stress": stress * spread(0.05, 5), "exponent": random.uniform(1.2, 5)},
        "bingham": plastic | {"viscosity": viscosity},
        "herschel-bulkley": plastic | power,
        "casson": plastic | {"viscosity": viscosity},
        "activated": {"viscosity": viscosity, "activation_rate": rate * spread(0.05, 10)},
    }[law] | {"law": law}
    if law in ("bingham", "herschel-bulkley", "casson", "activated") and random.random() < 0.5:
        width = (stress if law == "activated" else rate) * spread(1e-5, 0.1)
        fluid["regularization"] = (
            {"papanastasiou": 1 / width} if random.random() < 0.5 else {"bercovier-engelman": width}
        )
    wall_stress = stress if law in RATE else float(curve(fluid, rate))
    # A real density, unless that would make the flow turbulent.
    laminar = 100 * 8 * wall_stress * (gap / flow_rate(fluid, wall_stress, gap)) ** 2
    return fluid | {"density": float(min(1000 if seed % 2 else 1, laminar / 8))}, wall_stress, gap


def channel_case(fluid: dict, wall_stress: float, gap: float) -> dict:
    return channel(fluid, 2 * wall_stress) | {"mesh": grid(8, 48, size=[gap, gap])}
