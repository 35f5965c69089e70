"""Every law, over the ranges that real fluids have, converges unaided to the right channel flow."""

import pytest

from scripts.random_fluids import channel_case, draw, flow_rate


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
