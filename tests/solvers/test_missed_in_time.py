"""What happens between the ends of the steps: short pulses of the data, and the error of fixed steps."""

import re

import numpy as np
import pytest

from implicitflow import load_case, run
from implicitflow.expressions import evaluate, parse
from implicitflow.expressions.events import event_times
from tests.support import channel, couette

START_UP = channel(cells=(1, 8))


def pushed(force, **time):
    """Between slipping walls, the flow rate is the force's integral over time."""
    return channel(drop=0, walls={"type": "slip"}, cells=(2, 2)) | {"force": [force, 0], "time": time}


@pytest.mark.parametrize(
    "pulse",
    [
        "(t > 591.01)*(t < 591.02)",
        "where(abs(t - 591.1) < 1e-3, 1, 0)",
        "exp(-((t - 591.1)/1e-3)^2)",
        "max(1 - 1e3*abs(t - 591.1), 0)",
        "1/(1 + 1e6*(2*t - 1182.2)^2)",
        "(tanh(1e4*(t - 591.1)) - tanh(1e4*(t - 591.11)))/2",
        "where(mod(t, 591.1) > 591.099, 1, 0)",
        "where(sin(t/376.3) > 1 - 1e-11, 1, 0)",
    ],
)
def test_the_times_of_events_find_a_pulse(pulse):
    tree = parse(pulse)
    assert evaluate(tree, {"t": np.linspace(0, 1000, 4001)}).max() < 1e-3
    assert evaluate(tree, {"t": event_times(tree, {}, 1000)}).max() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "force",
    [
        "20*(t > 591)*(t < 593)",
        pytest.param("80*y*(t > 591.3)*(t < 592.3)", marks=pytest.mark.ranks),
        "4000/sqrt(pi)*exp(-((t - 592.1)/0.01)^2)",
    ],
)
def test_adaptive_steps_feel_a_short_late_pulse(solve, force):
    result = solve(pushed(force, end=1000))
    assert (result.monitors["Q"], result.summary["warnings"]) == (pytest.approx(40, rel=3e-3), [])


def test_fixed_steps_that_pass_over_a_pulse_say_so(solve):
    (warning,) = solve(pushed("20*(t > 591)*(t < 593)", end=1000, step=100)).summary["warnings"]
    assert "from t = 500 to 600 passed over a peak or dip of '20*(t > 591)*(t < 593)' at t = 591" in warning


def test_a_narrow_load_that_travels_is_no_pulse(solve):
    result = solve(
        channel(cells=(2, 16)), force=["0.01*exp(-((y - 0.3 - t/100)/0.1)^2)", 0], time={"end": 40, "step": 20}
    )
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(("scheme", "steps"), [("bdf2", 1), ("bdf2", 2), ("euler", 4), ("bdf2", 12)])
def test_the_error_of_fixed_steps_in_a_start_up_flow(solve, scheme, steps):
    odd = np.pi * np.arange(1, 20, 2)
    exact = 1 / 3 - 32 * np.sum(np.exp(-0.1 * odd**2) / odd**4)
    result = solve(START_UP, time={"end": 0.1, "step": 0.1 / steps, "scheme": scheme})
    error = abs(result.monitors["Q"] / exact - 1)
    if steps == 12:
        assert (error, result.summary["warnings"]) == (pytest.approx(0, abs=0.01), [])
    else:
        (warning,) = result.summary["warnings"]
        assert error > 0.05
        assert 0.5 < float(re.search(r"add up to about (\d+)%", warning)[1]) / 100 / error < 2


@pytest.mark.parametrize(
    "case",
    [
        START_UP | {"time": {"end": 10, "step": 0.3, "until": {"rate": 1e-3}}},
        channel(drop="sin(t/5)", cells=(1, 8)) | {"time": {"end": 60, "step": 3, "scheme": "euler"}},
        couette(2, cells=24, end=0.15, step=0.005),
    ],
    ids=["marching to a steady state", "creeping flow follows its data", "cessation"],
)
def test_steps_that_do_no_harm_raise_no_alarm(solve, case):
    assert solve(case).summary["warnings"] == []


@pytest.mark.ranks
def test_a_stop_does_not_change_the_estimate(folder, run_in_parts):
    case = load_case(START_UP | {"time": {"end": 0.2, "step": 0.04, "scheme": "euler"}}, {"output.report": False})
    (warning,) = run(case, folder / "whole").summary["warnings"]
    broken = run_in_parts(case, every=7)
    assert broken.summary["warnings"] == [warning]
