"""Laws that use the pressure."""

import json

import numpy as np
import pytest

import implicitflow
from tests.coupling.cases import GRAINS, sheared, slope, warnings
from tests.support import NO_SLIP, cavity, channel, grid


@pytest.mark.ranks
@pytest.mark.parametrize("more", [{}, {"solver": {"linear": "iterative"}}, {"elements": "scott-vogelius"}], ids=str)
def test_bagnolds_profile(solve, more):
    result = solve(slope(0.43), **more)
    assert result.monitors["speed"] == pytest.approx(2.212470, rel=1e-4)
    assert not result.summary["warnings"]


def test_grains_start_from_rest_and_reach_that_profile(solve):
    result = solve(slope(0.43) | {"mesh": grid(2, 6)}, time={"end": 600, "tolerance": 1e-2}, convection=False)
    assert result.monitors["speed"] == pytest.approx(2.212470, rel=2e-3)


def test_grains_rest_on_a_gentle_slope(solve):
    result = solve(slope(0.3), monitors={"speed": {"max": "ux"}, "yielded": {"mean": "yielded"}})
    assert (result.monitors["speed"], result.monitors["yielded"]) == pytest.approx((0, 0), abs=1e-8)


def test_no_steady_flow_carries_grains_down_a_steep_slope(solve, folder):
    with pytest.raises(implicitflow.SolveError, match=r"over the limit.*at most 0\.9"):
        solve(slope(0.6))
    assert json.loads((folder / "run0/summary.json").read_text())["newton_iterations"] < 30


@pytest.mark.parametrize(("angle", "is_ill_posed"), [(0.366, True), (0.40, False), (0.50, False), (0.555, True)])
def test_friction_is_ill_posed_at_low_and_high_inertial_numbers(solve, angle, is_ill_posed):
    friction = np.tan(angle)
    share = (friction - 0.38) / 0.26
    index = 0.26 * share * (1 - share) / friction
    assert (4 * index**2 - 4 * index + friction**2 * (1 - index / 2) ** 2 > 0) == is_ill_posed
    assert ("ill posed in 100%" in warnings(solve(slope(angle), convection=False))) == is_ill_posed


@pytest.mark.ranks
def test_a_barus_fluid_is_sheared_under_its_own_weight(solve):
    case = sheared({"law": "newtonian", "viscosity": "exp(0.3*p)"}, 1, force=[0, -2], mean_pressure=1)
    result = solve(case)
    assert result.monitors["drag"][0] == pytest.approx(0.6 / (1 - np.exp(-0.6)), rel=1e-6)
    assert not result.summary["warnings"]


def test_a_barus_fluid_chokes_a_channel(solve):
    """In a long channel, the flow rate goes as 1 - exp(-a drop) in place of a drop."""
    case = channel({"law": "newtonian", "viscosity": "exp(p/100)"}, 200) | {"mesh": grid(40, 4, size=[40, 1])}
    found = solve(case, convection=False).monitors["Q"]
    assert found == pytest.approx(100 * (1 - np.exp(-2)) / (12 * 40), rel=5e-3)


def test_the_mean_pressure_is_honoured_in_any_fluid(solve):
    monitors = {"p": {"mean": "p"}}
    assert solve(cavity(cells=3), mean_pressure=1e5, monitors=monitors).monitors["p"] == pytest.approx(1e5, rel=1e-12)
    still = solve(cavity(cells=3, lid=0), mean_pressure="2*t", monitors=monitors, time={"end": 1, "step": 0.5})
    assert still.monitors["p"] == pytest.approx(2)


def test_friction_has_no_strength_under_tension_and_the_run_says_so(solve):
    case = cavity({"law": "bingham", "viscosity": 1, "yield_stress": "0.3*p"}, 6) | {"convection": False}
    pulled = solve(case, mean_pressure=-1e3)
    assert pulled.monitors["dissipation"] == pytest.approx(
        solve(cavity(cells=6), convection=False).monitors["dissipation"]
    )
    assert "pressure is negative in 100%" in warnings(pulled)


def test_coulomb_friction_on_a_wall(solve):
    floor = {"at": "bottom", "type": "stick-slip", "threshold": "0.2*p", "friction": 1}
    case = slope(0.43, {"law": "newtonian", "viscosity": 1}, load=0)
    case["boundaries"][-1] = floor
    found = solve(case, monitors={"slip": {"mean": "ux", "over": "bottom"}}).monitors
    assert found["slip"] == pytest.approx(np.sin(0.43) - 0.2 * np.cos(0.43))


def test_a_chutes_section_has_bagnolds_profile(solve):
    case = {"mesh": grid(2, 16), "geometry": "duct", "fluid": GRAINS, "force": [0, "-cos(0.43)", "sin(0.43)"]}
    top = {"at": "top", "type": "traction", "value": [0, -0.05, "0.05*tan(0.43)"]}
    case |= {"boundaries": [{"at": ["left", "right"], "type": "symmetry"}, top, *NO_SLIP]}
    assert solve(case, monitors={"speed": {"max": "uz"}}).monitors["speed"] == pytest.approx(2.212470, rel=1e-4)


def test_a_parameter_called_p_keeps_its_meaning(solve):
    result = solve(channel({"law": "newtonian", "viscosity": "p"}, 24, cells=(2, 2)), parameters={"p": 2})
    assert result.monitors["Q"] == pytest.approx(1)
