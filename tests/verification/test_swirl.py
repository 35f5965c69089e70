"""Axisymmetric flow with swirl, against closed forms and a manufactured solution."""

import numpy as np
import pytest

import implicitflow
from implicitflow.errors import InputError
from tests.support import CARREAU, NEWTONIAN, grid

pytestmark = pytest.mark.ranks

SWIRL = {"geometry": "axisymmetric", "swirl": True}
AXIS = {"at": "bottom", "type": "axis"}


def cylinders(fluid=NEWTONIAN, omega=1, outer=None, cells=12):
    """A unit length of the gap between the radii 1 and 2, with the inner wall turning."""
    walls = [
        {"at": ["left", "right"], "type": "slip"},
        {"at": "bottom", "type": "velocity", "value": [0, 0, f"{omega}*y"]},
        {"at": "top"} | (outer or {"type": "no-slip"}),
    ]
    case = {"mesh": grid(2, cells, origin=[0, 1]), "fluid": fluid, "boundaries": walls}
    return case | SWIRL | {"monitors": {"torque": {"torque": "bottom"}}}


@pytest.mark.parametrize(
    "method",
    [{}, {"solver": {"linear": "iterative"}}, {"elements": "scott-vogelius"}, {"formulation": "three-field"}],
    ids=str,
)
def test_couette_flow_has_its_torque_and_its_centrifugal_pressure(solve, method):
    """With u = (4/r - r)/3 the pressure rises by the integral of u^2/r."""
    walls = {name: {"mean": "p", "over": name} for name in ("bottom", "top")}
    monitors = walls | {"torque": {"torque": "bottom"}, "outer": {"torque": "top"}, "force": {"force": "top"}}
    result = solve(cylinders(cells=24) | method, monitors=monitors)
    assert result.monitors["torque"] == pytest.approx(-16 * np.pi / 3, rel=1e-4)
    assert result.monitors["outer"] == pytest.approx(16 * np.pi / 3, rel=1e-4)
    assert result.monitors["top"] - result.monitors["bottom"] == pytest.approx((7.5 - 8 * np.log(2)) / 9, rel=1e-2)
    assert result.monitors["force"] == pytest.approx([0, 0, 0], abs=1e-3)
    assert result.summary["warnings"] == []


def test_a_bingham_fluid_follows_reiner_and_riwlin(solve):
    """It shears out to the radius 1.5."""
    omega = 5 * (1.5**2 - 1 - 2 * np.log(1.5))
    result = solve(cylinders({"law": "bingham", "viscosity": 1, "yield_stress": 10}, omega, cells=16))
    assert result.monitors["torque"] == pytest.approx(-20 * np.pi * 1.5**2, rel=1e-4)
    assert result.summary["warnings"] == []


def test_a_wall_slips_round_the_axis(solve):
    """With u = a r + b/r, the wall stress b/2 equals the slip 2a + b/2. So a = 0, and b = 1."""
    result = solve(cylinders(outer={"type": "navier-slip", "friction": 1}))
    assert result.monitors["torque"] == pytest.approx(-4 * np.pi, rel=1e-4)


def test_the_order_of_convergence(solve):
    """The axis is part of the mesh, and the centrifugal and Coriolis terms are as large as the viscous one."""
    exact = {"velocity": ["sin(2*x)*(2 - 2*y^2)", "-cos(2*x)*(2*y - y^3)", "3*sin(2*y)*exp(-x)"], "pressure": "x*y^2"}
    walls = [AXIS, {"at": "rest", "type": "velocity", "value": "exact"}]
    case = {"mesh": grid(4, 4), "fluid": CARREAU | {"density": 3}, "boundaries": walls, "exact": exact} | SWIRL
    orders = solve(case, study={"levels": 3}).summary["orders"]
    assert orders["velocity_l2"][-1] == pytest.approx(3, abs=0.2)
    assert orders["natural"][-1] == pytest.approx(2, abs=0.1)


def test_a_spin_up_resumes_and_ends_in_rigid_rotation(folder, stop_after):
    walls = [AXIS, {"at": "top", "type": "velocity", "value": [0, 0, "y*tanh(5*t)"]}, {"at": "rest", "type": "slip"}]
    monitors = {"lag": {"max": "abs(uz - y)"}, "on axis": {"probe": "uz", "at": [0.3, 0]}}
    case = {"mesh": grid(2, 6), "fluid": NEWTONIAN, "boundaries": walls, "monitors": monitors} | SWIRL
    case |= {"time": {"end": 3, "step": 0.1}, "output": {"report": False}}
    stop_after(8)
    assert implicitflow.run(case, folder / "run").status == "stopped"
    result = implicitflow.run(case, folder / "run", resume=True)
    assert result.monitors["lag"] < 1e-3
    assert result.monitors["on axis"] == pytest.approx(0, abs=1e-14)
    assert result.functions["velocity"].ufl_shape == (3,)


def test_a_fluid_that_is_free_to_spin_is_warned_of(solve):
    case = {"mesh": grid(2, 2), "fluid": NEWTONIAN, "boundaries": [AXIS, {"at": "rest", "type": "slip"}]} | SWIRL
    assert "not unique" in solve(case).summary["warnings"][0]
    assert solve(case, swirl=False).summary["warnings"] == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geometry": "planar"}, "add 'geometry: axisymmetric'"),
        ({"swirl": False}, "no torque without 'swirl: true'"),
        ({"force": [1, 0]}, "the third is round the axis"),
        ({"monitors": {"torque": {"torque": "top", "about": [0, 1]}}}, "must lie on y = 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        implicitflow.load_case(cylinders() | changes)
