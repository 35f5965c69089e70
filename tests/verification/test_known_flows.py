"""Flows with exact or published answers."""

import numpy as np
import pytest

from tests.support import NEWTONIAN, channel, couette, grid

pytestmark = pytest.mark.ranks


def test_poiseuille_flow_is_exact_in_every_monitor(solve):
    monitors = {
        "Q": {"flow_rate": "right"},
        "inflow": {"flow_rate": "left"},
        "power": {"integral": "inner(S, D)"},
        "mean_p": {"mean": "p"},
        "inlet_p": {"mean": "p", "over": "left"},
        "top_speed": {"max": "ux"},
        "least_p": {"min": "p"},
        "rate": {"probe": "shear_rate", "at": [0.3, 0.25]},
        "stress": {"probe": "S", "at": [1e-9, 1e-9]},
        "mean_u": {"mean": "u"},
        "mu": {"probe": "viscosity", "at": [0.5, 0.5]},
        "across": {"line": ["ux", "shear_stress"], "from": [0.5, 0], "to": [0.5, 1], "points": 11},
    }
    result = solve(channel(cells=(2, 4)), monitors=monitors)
    scalars = {"Q": 1 / 3, "inflow": -1 / 3, "power": 4 / 3, "mean_p": 2, "inlet_p": 4, "top_speed": 0.5, "least_p": 0}
    for name, value in (scalars | {"rate": 1, "mu": 1, "stress": [[0, 2], [2, 0]], "mean_u": [1 / 3, 0]}).items():
        np.testing.assert_allclose(result.monitors[name], value, atol=1e-8, err_msg=name)
    line = result.lines["across"]
    np.testing.assert_allclose(line["ux"], 2 * line["y"] * (1 - line["y"]), atol=1e-9)
    np.testing.assert_allclose(line["shear_stress"], np.abs(2 - 4 * line["y"]), atol=1e-8)


def test_kovasznay_flow(solve):
    velocity = ["1 - exp(k*x)*cos(2*pi*y)", "k/(2*pi)*exp(k*x)*sin(2*pi*y)"]
    case = {
        "parameters": {"k": "20 - sqrt(400 + 4*pi^2)"},
        "mesh": grid(18, 16, size=[1.5, 1], origin=[-0.5, -0.5]),
        "fluid": {"law": "newtonian", "viscosity": 0.05, "density": 2},
        "boundaries": [{"at": "rest", "type": "velocity", "value": velocity}],
        "monitors": {"error": {"integral": f"(ux - ({velocity[0]}))^2"}},
    }
    assert solve(case).monitors["error"] < 1e-6


def test_euler_steps_match_the_fourier_series_of_the_time_discrete_problem(solve):
    result = solve(couette(0, end=0.1, step=0.01, scheme="euler"))
    k = np.pi * np.arange(1, 400, 2)
    expected = [np.sum(4 / k**2 / (1 + 0.005 * k**2) ** n) for n in range(1, 11)]
    assert result.summary["steps"] == 10
    np.testing.assert_allclose(result.history["Q"][1:], expected, atol=5e-5)


def test_bingham_cessation_matches_a_fine_one_dimensional_solution(solve):
    # 0.19704 is from finite volumes with 1600 cells and 4000 steps.
    assert solve(couette(2, end=0.05, step=1e-3)).monitors["Q"] == pytest.approx(0.19704, abs=3e-4)


def test_square_duct(solve):
    result = solve(channel(drop=0.25), mesh=grid(1, 6, 6, size=[0.25, 1, 1]))
    assert result.monitors["Q"] == pytest.approx(0.0351443, rel=3e-3)


def test_coefficients_vary_in_space_and_time(solve):
    """Between plates the shear stress is uniform, 1/log(2) times the viscosity at the fixed one."""
    case = channel({"law": "newtonian", "viscosity": "(1 + y)*(1 + t)", "density": 1e-9}, 0)
    case["boundaries"].insert(2, {"at": "top", "type": "velocity", "value": [1, 0]})
    result = solve(case, time={"end": 1, "step": 0.5}, monitors={"stress": {"mean": "shear_stress"}})
    np.testing.assert_allclose(result.history["stress"][1:], np.array([1.5, 2]) / np.log(2), rtol=1e-6)


def test_gravity_alone_moves_nothing(solve):
    monitors = {"speed": {"max": "norm(u)"}, "floor": {"mean": "p", "over": "bottom"}}
    case = {"mesh": grid(4, 4), "force": [0, -9810], "boundaries": [{"at": "rest", "type": "no-slip"}]}
    for fluid in (
        NEWTONIAN,
        {"law": "power-law", "consistency": 1e4, "index": 0.5},
        {"law": "power-law", "consistency": 1, "index": 2},
    ):
        result = solve(case, fluid=fluid, monitors=monitors)
        assert result.monitors == pytest.approx({"speed": 0, "floor": 4905}, abs=1e-8)
