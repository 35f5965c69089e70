"""Every law, over the ranges that real fluids have, converges unaided to the right channel flow."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support import channel, grid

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


def curve(fluid, x):
    """The stress at a rate or, for the laws in RATE, the rate at a stress."""
    keys = {key: value for key, value in fluid.items() if key not in ("law", "density", "regularization")}
    for kind, value in fluid.get("regularization", {}).items():
        threshold = "yield_stress" if "yield_stress" in keys else "activation_rate"
        keys[threshold] = keys[threshold] * FACTOR[kind](x, value)
    return (STRESS | RATE)[fluid["law"]](x, **keys)


def flow_rate(fluid, wall_stress, gap):
    """Q = gap^2 / (2 wall_stress^2) times the integral of stress * rate over the stress."""
    x = wall_stress * np.geomspace(1e-9, 1, 40001)
    if fluid["law"] in RATE:
        stress, rate = x, curve(fluid, x)
    else:
        wall_rate = np.exp(brentq(lambda log: curve(fluid, np.exp(log)) - wall_stress, -60, 60))
        rate = x * wall_rate / wall_stress
        stress = curve(fluid, rate)
    return gap**2 / (2 * wall_stress**2) * np.trapezoid(stress * rate, stress)


def draw(seed):
    """A fluid, a wall stress and a gap. Odd seeds are in SI units, even ones scaled."""
    random = np.random.default_rng(seed)
    laws = sorted(STRESS | RATE)

    def spread(low, high):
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


def channel_case(fluid, wall_stress, gap):
    return channel(fluid, 2 * wall_stress) | {"mesh": grid(8, 48, size=[gap, gap])}


@pytest.mark.parametrize("seed", range(80))
def test_channel_flow_rate(solve, seed):
    fluid, wall_stress, gap = draw(seed)
    result = solve(channel_case(fluid, wall_stress, gap))
    assert result.monitors["Q"] == pytest.approx(flow_rate(fluid, wall_stress, gap), rel=4e-3, abs=0)
    assert result.summary["newton_iterations"] <= 40


@pytest.mark.parametrize("seed", [101, 121, 581])
def test_fast_activated_flows_whose_core_has_no_viscosity(solve, seed):
    result = solve(channel_case(*draw(seed)))
    assert result.monitors["Q"] == pytest.approx(flow_rate(*draw(seed)), rel=4e-3, abs=0)


@pytest.mark.parametrize("index", [0.2, 0.5, 2])
def test_si_units_take_the_same_steps_as_their_scaled_twin(solve, index):
    stress, rate, gap = 2.5e4, 3e-3, 2e-3
    scaled = {"law": "herschel-bulkley", "consistency": 1, "index": index, "yield_stress": 0.7}
    si = scaled | {
        "consistency": stress / rate**index,
        "yield_stress": 0.7 * stress,
        "density": stress / (rate * gap) ** 2,
    }
    one, other = solve(channel_case(scaled, 2, 1)), solve(channel_case(si, 2 * stress, gap))
    assert other.monitors["Q"] / (rate * gap**2) == pytest.approx(one.monitors["Q"], rel=1e-7)
    assert other.summary["newton_iterations"] == one.summary["newton_iterations"]
