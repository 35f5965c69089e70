"""`until` ends a run when the flow has settled, and not when it merely pauses."""

import numpy as np
import pytest

from tests.support import NEWTONIAN, channel

BINGHAM = {"law": "bingham", "viscosity": 1, "yield_stress": 1}
"""It flows in the channel once the pressure drop passes 2."""
POISEUILLE, BUCKINGHAM = 1 / 3, 5 / 48
"""The flow rates of the two fluids under a drop of 4."""


def driven(drop, fluid=NEWTONIAN, **time):
    return channel(fluid, drop, cells=(1, 4)) | {"time": time}


@pytest.mark.parametrize(
    ("drop", "earliest", "latest"),
    [
        ("4*tanh(t)", 3, 5),
        ("4*(1 - exp(-t))", 5, 8),
        ("where(t < 5, 2, 4)", 5, 7),
        ("2*min(t, 1) + 2*min(max(t - 6, 0), 1)", 7, 9),
        ("3 + min(t/16, 1)", 16, 18),
    ],
    ids=["tanh", "exponential", "late from a steady flow", "two ramps", "slower than the threshold"],
)
def test_a_ramp_is_seen_out(solve, drop, earliest, latest):
    result = solve(driven(drop, end=20, step=0.25, scheme="euler", until={"rate": 0.01}))
    assert earliest <= result.summary["stop_time"] < latest
    assert result.monitors["Q"] == pytest.approx(POISEUILLE, rel=5e-3)


@pytest.mark.parametrize("end", [20, 2e4])
def test_adaptive_steps_see_a_ramp_out_however_late_the_end(solve, end):
    result = solve(driven("4*tanh(t)", end=end, until={"rate": 1e-3}))
    assert result.summary["stop_time"] < 5
    assert result.monitors["Q"] == pytest.approx(POISEUILLE, rel=2e-3)


@pytest.mark.ranks
@pytest.mark.parametrize(
    "change",
    [
        {"force": ["where(t > 3, 16*y*(1 - y), 0)", 0]},
        {"fluid": {"law": "custom", "relation": "shear_stress = where(t > 3, 0.6, 1)*shear_rate"}},
        channel(drop="4 + where(t > 3, 16*y*(1 - y), 0)", cells=(2, 4)),
    ],
    ids=["force", "law", "boundary"],
)
def test_any_kind_of_datum_may_change_late(solve, change):
    result = solve(channel(cells=(2, 4)) | change, time={"end": 20, "step": 0.25, "until": {"rate": 1e-3}})
    assert 3 < result.summary["stop_time"] < 6
    assert result.monitors["Q"] > 1.5 * POISEUILLE


def test_a_small_ramp_on_a_large_pressure_counts(solve):
    case = driven("1e5 + 4*tanh(t - 5) + 4", end=20, step=0.25, until={"rate": 1e-3})
    case["boundaries"][1]["value"] = 1e5
    assert solve(case).monitors["Q"] == pytest.approx(2 * POISEUILLE, rel=2e-3)


def test_a_load_that_has_yet_to_pass_the_yield_limit(solve):
    result = solve(driven("min(t, 4)", BINGHAM, end=10, step=0.25, until={"rate": 1e-3}))
    assert 4 < result.summary["stop_time"] < 6
    assert result.monitors["Q"] == pytest.approx(BUCKINGHAM, rel=2e-3)


def test_a_turning_point_is_not_a_steady_state(solve):
    assert solve(driven("4*sin(t)", end=8, step=0.1, until={"rate": 0.1})).summary["stop_time"] is None


def test_change_waits_for_a_late_start(solve):
    result = solve(driven("where(t < 2, 2, 4)", end=10, step=0.25, until={"change": 1e-4}))
    assert result.monitors["Q"] == pytest.approx(POISEUILLE, rel=1e-3)


def test_a_short_adaptive_step_does_not_meet_change(solve):
    result = solve(driven(4, end=10, until={"change": 1e-3}))
    assert result.summary["stop_time"] < 1
    assert result.monitors["Q"] == pytest.approx(POISEUILLE, rel=5e-3)


@pytest.mark.ranks
def test_a_rest_between_two_pushes_does_not_end_the_run(solve):
    time = {"end": 10, "tolerance": 1e-2, "until": "rest"}
    once, twice = (
        solve(driven(f"where({on}, 4, 0)", BINGHAM, **time)) for on in ("t < 1", "t < 1 or abs(t - 3.5) < 0.5")
    )
    assert twice.summary["stop_time"] == pytest.approx(once.summary["stop_time"] + 3, abs=3e-3)
    assert np.interp(2.5, twice.history["time"], twice.history["Q"]) == pytest.approx(0, abs=1e-6)
    assert twice.summary["warnings"] == []


@pytest.mark.parametrize(("end", "stops"), [(5, True), (6.5, False)])
def test_a_load_that_varies_under_the_yield_limit_leaves_the_fluid_at_rest(solve, end, stops):
    """The drop is back over the limit, the other way, from t = 6."""
    case = driven("4 - t", BINGHAM, end=end, tolerance=1e-2, until="rest")
    case["monitors"]["p"] = {"integral": "p"}
    result = solve(case)
    if stops:
        assert 1.5 < result.summary["time"] == result.summary["stop_time"] < 2.1
        assert result.monitors["p"] == pytest.approx((4 - result.summary["time"]) / 2, rel=0.02)
    else:
        assert result.summary["stop_time"] is None
        assert result.monitors["Q"] < -1e-3
