"""Adaptive steps vary their order and are solved only as tightly as they need, unless the case says otherwise."""

import math

import numpy as np
import pytest
import yaml

from implicitflow import load_case, run
from implicitflow.solvers.time import control, schemes
from implicitflow.solvers.time.step_solver import StepSolver
from scripts import couette_1d
from tests.support import cavity, channel, couette

DECAY = channel(drop=0, cells=(1, 16)) | {"initial": ["sin(pi*y)", 0]}
PLASTIC = {"law": "bingham", "viscosity": 1, "yield_stress": 1}
TIGHT = {"solver": {"tolerance": 1e-8}}


def orders(result):
    lines = (result.folder / "run.log").read_text().splitlines()
    return {int(line[-1]) for line in lines if "the order changes to" in line}


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_steps_that_grow_as_fast_as_allowed_are_stable(order):
    """With no right side, the formula must keep a constant and damp all else."""
    times = np.cumsum(control.step_factor(0, order) ** np.arange(order + 1)).tolist()
    roots = sorted(np.abs(np.roots(schemes.derivative_weights(times)[::-1])))
    assert roots[-1] == pytest.approx(1)
    assert roots[-2] < 1


@pytest.mark.ranks
def test_a_long_decay_keeps_its_digits_in_fewer_steps(solve):
    exact = 2 / np.pi * np.exp(-(np.pi**2) * 0.45)
    auto, bdf2 = (solve(DECAY, time={"end": 0.45, "scheme": scheme}) for scheme in ("auto", "bdf2"))
    assert auto.monitors["Q"] == pytest.approx(exact, rel=3e-4)
    assert abs(bdf2.monitors["Q"] / exact - 1) > 3e-3
    assert auto.summary["steps"] < bdf2.summary["steps"]
    assert (max(orders(auto)), orders(bdf2)) == (5, set())


def test_a_flow_that_has_settled_takes_long_steps_again(solve):
    assert solve(channel(cells=(1, 2)), time={"end": 100}).history["step_size"].max() > 10


def test_an_averaged_force_keeps_a_high_order(solve):
    case = channel(drop=0, walls={"type": "slip"}, cells=(1, 2)) | {"force": ["cos(20*t)", 0]}
    result = solve(case, time={"end": 1, "force": "average"})
    assert result.monitors["Q"] == pytest.approx(math.sin(20) / 20, rel=1e-6)
    assert max(orders(result)) > 2


def test_a_flow_with_inertia_keeps_to_the_a_stable_formulas(solve):
    case = cavity({"law": "newtonian", "viscosity": 5e-3}, 4) | {"initial": ["y - 0.5", "0.5 - x"]}
    assert orders(solve(case, time={"end": 0.5})) <= {2}


def test_a_true_yield_stress_takes_few_newton_steps(solve):
    """With a snapshot at the end alone. The run that is given a tolerance shows what that costs, and is honoured."""
    case = couette(20, cells=8, regularized=False, end=0.003) | {"output": {"interval": 1}}
    case["monitors"]["drag"] = {"force": "bottom"}
    loose, tight = solve(case), solve(case | TIGHT)
    assert loose.summary["newton_iterations"] < 3 * loose.summary["steps"]
    assert tight.summary["newton_iterations"] > 2 * loose.summary["newton_iterations"]
    assert loose.monitors["Q"] == pytest.approx(tight.monitors["Q"], rel=3e-4)
    assert loose.monitors["drag"][0] == pytest.approx(tight.monitors["drag"][0], rel=3e-3)


def test_a_step_past_the_moment_of_rest_does_not_run_backwards(solve, monkeypatch):
    """The last motion slows at an even pace, so the linearised law goes on braking and needs no correction."""

    def pass_rest_from_close_by(self, clock):
        clock.proposal = min(clock.proposal, (2 if clock.norms[-1] < 0.01 * clock.peak else 0.6) * clock.time_to_rest())

    monkeypatch.setattr(control.StepControl, "approach_rest", pass_rest_from_close_by)
    monkeypatch.setattr(StepSolver, "_is_rigid", lambda self, state: False)  # So that one Newton step may do.
    case = couette(20, cells=2, regularized=False, end=1, tolerance=1e-3, until="rest")
    result = solve(case | {"initial": ["0.01*y*(1 - y)", 0], "output": {"interval": 1}})
    assert result.history["Q"].min() > -1e-7 * result.history["Q"][0]


def test_a_regularised_plug_meets_the_reference(solve):
    result = solve(couette(20, cells=32, end=0.004), output={"interval": 1})
    assert result.monitors["Q"] == pytest.approx(couette_1d.flow_rate(20, 0.004, 200), rel=1e-3)


def test_a_plug_that_yields_beside_a_flow_does_so_in_time(solve):
    """The lower half flows throughout. The upper wall holds its plug until the rising force breaks it loose."""
    case = channel(PLASTIC | {"yield_stress": "where(y > 0.5, 3, 0.1)"}, drop=0, cells=(1, 8))
    case |= {"force": ["2 + 6*t", 0], "time": {"end": 1}, "output": {"interval": 1}}
    case["monitors"] = {"upper": {"probe": "ux", "at": [0.5, 0.75]}, "lower": {"probe": "ux", "at": [0.5, 0.25]}}
    loose, tight = solve(case).history, solve(case | TIGHT).history
    assert tight["upper"][tight["time"] < 0.2].max() < 1e-6 < 0.1 < tight["upper"][-1]
    lag = loose["upper"] - np.interp(loose["time"], tight["time"], tight["upper"])
    assert np.abs(lag).max() < 1e-3 * tight["lower"][-1]


def test_a_flow_just_over_the_yield_stress_does_not_lag_behind_its_load(solve):
    """With no inertia each step is a steady flow. The edge of the plug passes one quadrature point after another."""
    fluid = {"law": "bingham", "viscosity": 1, "yield_stress": 1, "density": 0}
    case = channel(fluid, drop=0, cells=(1, 12)) | {"force": ["2.1 + 0.5*t", 0], "time": {"end": 1}}
    loose, tight = (solve(case | {"output": {"interval": 1}} | solver).history for solver in ({}, TIGHT))
    lag = loose["Q"] - np.interp(loose["time"], tight["time"], tight["Q"])
    assert np.abs(lag).max() < 1e-3 * tight["Q"][-1]


@pytest.mark.parametrize("monitor", [{"probe": "shear_stress", "at": [0.5, 0.5]}, None], ids=["monitor", "snapshots"])
def test_a_stress_that_is_written_meets_the_law(solve, monitor):
    case = couette(20, cells=8, regularized=False, end=0.004) | {"output": {"interval": 0.001}}
    result = solve(case, monitors={"stress": monitor} if monitor else {})
    mismatch, last = {}, math.inf
    for line in (result.folder / "run.log").read_text().splitlines():
        if "stress mismatch" in line:
            last = float(line.split("stress mismatch ")[1].split(",")[0])
        elif "] step " in line:
            mismatch[float(line.split("t = ")[1].split(",")[0])] = last
    assert mismatch[0.004] < 1e-5
    assert max(mismatch[time] for time in (0.001, 0.002, 0.003)) < 1e-2
    assert (max(mismatch.values()) < 1e-2) == bool(monitor)


@pytest.mark.parametrize("solver", [{}, TIGHT])
def test_a_stored_case_and_a_sweep_ask_for_a_tolerance_only_if_the_user_did(solve, solver):
    result = solve(couette("Bn", cells=4, end=1e-4) | solver, sweep={"Bn": [1]})
    stored = result.runs[0].folder / "case.yaml"
    assert ("tolerance" in yaml.safe_load(stored.read_text())["solver"]) == bool(solver)
    assert load_case(stored).solves_steps_loosely != bool(solver)


@pytest.mark.parametrize(("first", "then"), [("bdf2", "auto"), ("auto", "bdf2")])
def test_a_run_goes_on_with_the_other_scheme(folder, first, then):
    for end, scheme in ((0.2, first), (0.3, then)):
        case = load_case(DECAY | {"time": {"end": end, "scheme": scheme}}, {"output.report": False})
        result = run(case, folder, resume=True)
    assert result.monitors["Q"] == pytest.approx(2 / np.pi * np.exp(-(np.pi**2) * 0.3), rel=4e-3)
    assert "Resuming from t = 0.2" in (folder / "run.log").read_text()
