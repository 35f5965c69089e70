import numpy as np
import pytest

from implicitflow import Result, SolveError, load_case, run
from implicitflow.solvers.time import control
from implicitflow.solvers.time.schemes import derivative_weights
from tests.support import cavity, channel, couette, difference

DECAY = channel(drop=0, cells=(1, 16)) | {"initial": ["sin(pi*y)", 0]}
"""Its norm is exp(-pi^2 t)/sqrt(2)."""


def test_variable_step_weights_differentiate_a_parabola():
    times = [0.0, 0.3, 0.4]
    assert np.dot(derivative_weights(times), np.square(times) + 1) == pytest.approx(0.8)


def test_a_last_short_step_lands_on_the_end(solve):
    np.testing.assert_allclose(solve(DECAY, time={"end": 0.025, "step": 0.01}).history["time"], [0, 0.01, 0.02, 0.025])


@pytest.mark.parametrize(("until", "rate"), [({"rate": 0.1}, 0.1), ({"change": 1e-3}, 0.2)])
def test_until_a_steady_state(solve, until, rate):
    summary = solve(DECAY, time={"end": 2, "step": 0.005, "until": until}).summary
    assert summary["time"] == summary["stop_time"]
    assert summary["stop_time"] == pytest.approx(np.log(np.pi**2 / np.sqrt(2) / rate) / np.pi**2, abs=0.01)


def test_until_rest_in_a_newtonian_fluid(solve):
    stop_time = solve(DECAY, time={"end": 2, "until": "rest"}).summary["stop_time"]
    assert stop_time == pytest.approx(np.log(1e6) / np.pi**2, rel=3e-3)


def test_a_flow_that_has_yet_to_start_is_not_steady(solve):
    case = channel(drop="where(t > 0.5, 4, 0)", cells=(1, 2))
    assert solve(case, time={"end": 5, "step": 0.25, "scheme": "euler", "until": {"rate": 1e-3}}).monitors[
        "Q"
    ] == pytest.approx(1 / 3, rel=1e-2)


def test_an_unmet_until_has_no_stop_time(solve):
    summary = solve(DECAY, time={"end": 0.01, "step": 0.005, "until": "rest"}).summary
    assert (summary["time"], summary["stop_time"]) == (0.01, None)


def test_a_start_from_rest_reaches_the_steady_state(solve):
    case = cavity({"law": "power-law", "consistency": 1, "index": 0.5}, 4)
    assert difference(solve(case), solve(case, time={"end": 50, "until": {"rate": 1e-6}})) < 1e-5


def test_adaptive_steps_follow_the_tolerance(solve):
    exact = 2 / np.pi * np.exp(-(np.pi**2) * 0.2)
    coarse, fine = (solve(DECAY, time={"end": 0.2, "tolerance": tolerance}) for tolerance in (1e-3, 1e-6))
    errors = [abs(result.monitors["Q"] / exact - 1) for result in (coarse, fine)]
    assert errors[1] < errors[0] / 20
    assert errors[1] < 2e-4


def test_adaptive_cessation_is_accurate_in_few_steps(solve):
    result = solve(couette(2, cells=64, end=0.05))
    assert result.monitors["Q"] == pytest.approx(0.19704, abs=2e-4)
    assert result.summary["steps"] <= 150


@pytest.mark.parametrize("time", [{}, {"step": 0.02}], ids=["adaptive", "fixed"])
def test_steps_land_on_output_times(solve, time):
    result = solve(DECAY, time={"end": 0.1} | time, output={"interval": 0.03})
    for wanted in (0.03, 0.06, 0.09, 0.1):
        assert np.isclose(result.history["time"], wanted, rtol=1e-12).sum() == 1
    assert (result.folder / "fields.xdmf").read_text().count("<Time ") == 5


def test_a_force_that_starts_late_is_found(solve):
    case = channel(drop=0, walls={"type": "slip"}, cells=(2, 2)) | {"force": ["where(t > 0.6 and t < 0.7, 10, 0)", 0]}
    assert solve(case, time={"end": 1}).monitors["Q"] == pytest.approx(1, rel=2e-3)


def test_a_final_failure_keeps_the_last_good_state(solve, folder):
    """The law is undefined from t = 0.5."""
    fluid = {"law": "custom", "relation": "shear_rate = shear_stress/where(t < 0.5, 1, sqrt(-1 + 0*t))"}
    with pytest.raises(SolveError, match="in the step from t = 0.5, cut down to"):
        solve(channel(fluid, cells=(1, 4)), time={"end": 1, "step": 0.2})
    result = Result(folder / "run0")
    assert result.status == "failed"
    assert 0.4 <= result.summary["time"] == result.history["time"][-1] < 0.5
    assert np.isfinite(result.history["Q"]).all()


@pytest.mark.parametrize(("scheme", "tolerance", "power"), [("euler", 1e-3, 2), ("bdf2", 1e-4, 3)])
def test_the_controller_uses_the_order_of_the_scheme(solve, scheme, tolerance, power):
    """In a pure decay the steps level off where the estimated error is 0.85^power of the tolerance.

    That estimate is (pi^2 h)^2/3 for Euler, and 2 (pi^2 h)^3/11 for BDF2.
    """
    result = solve(DECAY, time={"end": 0.3, "scheme": scheme, "tolerance": tolerance})
    constant = {"euler": 1 / 3, "bdf2": 2 / 11}[scheme]
    estimate = constant * (np.pi**2 * np.median(result.history["step_size"])) ** power
    assert estimate / tolerance == pytest.approx(0.85**power, rel=0.12)


def test_steps_over_tolerance_at_the_shortest_length_are_reported(solve, folder):
    """At t = 1e6 no step is under 0.005, and the inflow then swings with a period of 0.03."""
    case = channel(cells=(1, 2))
    inflow = "1 + where(t > 1e6, sin(200*(t - 1e6)), 0)"
    case["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": inflow}
    case |= {"time": {"end": 1e6 + 0.2}, "output": {"report": False}}
    (warning,) = run(load_case(case), folder).summary["warnings"]
    assert "near t = 1e+06 the flow changes faster than the shortest time step" in warning
    assert run(load_case(case), folder, resume=True).summary["warnings"] == [warning]


def test_a_run_that_stays_at_the_shortest_step_fails(solve, monkeypatch):
    """As above, but with 1e8 such steps still to take."""
    monkeypatch.setattr(control, "_MOST_SHORTEST_STEPS", 20)
    case = channel(cells=(1, 2))
    case["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": "1 + where(t > 1e6, sin(200*(t - 1e6)), 0)"}
    with pytest.raises(SolveError, match=r"at t = 1e\+06 the time steps have shrunk to 0\.005"):
        solve(case, time={"end": 1e6 + 10})


@pytest.mark.parametrize("inflow", ["where(t > 0.5, 20, 1)", "where(t > 0.5, 1, 0)", "max(t - 0.5, 0)^2"])
def test_a_jump_or_a_late_start_is_no_fault(solve, inflow):
    case = channel(cells=(1, 2))
    case["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": inflow}
    result = solve(case, time={"end": 0.6, "tolerance": 1e-3})
    assert result.history["step_size"][1:].min() < 1e-7
    assert result.summary["warnings"] == []


def test_the_first_pressure_of_a_flow_rate_that_is_already_developed(solve):
    case = channel(cells=(1, 4)) | {"initial": ["2*y*(1 - y)", 0], "monitors": {"p": {"mean": "p", "over": "left"}}}
    case["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": 1 / 3}
    np.testing.assert_allclose(solve(case, time={"end": 0.1, "step": 0.05}).history["p"], 4)
