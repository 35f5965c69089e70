"""A duct's section, and a half-plane with swirl, give the flow that a mesh in three dimensions does."""

import pytest

import implicitflow
from implicitflow.discretization.problem import Problem
from implicitflow.results.monitors import Monitors
from tests.discretization.support import solved
from tests.support import CARREAU, NO_SLIP, grid
from tests.verification.cylinder import cylinder
from tests.verification.test_duct import PLASTIC, duct
from tests.verification.test_swirl import AXIS, SWIRL


def test_a_plastic_flow_is_that_of_a_slab_in_three_dimensions(solve):
    ends = [{"at": "back", "type": "pressure", "value": 0.1}, {"at": "front", "type": "pressure", "value": 0}]
    slab = {"mesh": grid(10, 10, 1, size=[1, 1, 0.1]), "boundaries": [*ends, *NO_SLIP], "convection": False}
    fluid = PLASTIC | {"yield_stress": 0.1}
    whole = solve(slab, fluid=fluid, monitors={"Q": {"flow_rate": "front"}})
    assert solve(duct(grid(10, 10), fluid)).monitors["Q"] == pytest.approx(whole.monitors["Q"], rel=2e-4)


def test_a_stirred_flow_is_that_of_a_periodic_slab_in_three_dimensions(solve):
    """The lid's eddy thins the fluid and carries its axial momentum, so all three components are coupled."""
    walls = [{"at": "top", "type": "velocity", "value": ["16*x^2*(1 - x)^2", 0, 0]}, *NO_SLIP]
    fluid = CARREAU | {"density": 50}

    def monitors(*z):
        return {"u": {"probe": "u", "at": [0.4, 0.7, *z]}}

    section = solve(duct(grid(12, 12), fluid, walls, pressure_gradient=20), monitors=monitors())
    ends = {"at": "back", "type": "periodic", "with": "front", "pressure_drop": 2}
    slab = {"mesh": grid(12, 12, 1, size=[1, 1, 0.1]), "fluid": fluid, "boundaries": [ends, *walls]}
    whole = solve(slab, monitors=monitors(0.05))
    assert section.monitors["u"] == pytest.approx(whole.monitors["u"], abs=1e-3)
    assert min(map(abs, section.monitors["u"])) > 0.05


def test_a_swirling_flow_is_that_of_a_cylinder_in_three_dimensions(solve):
    """A turning lid drives a secondary flow. In the plane z = 0 the two runs' components mean the same."""
    fluid = CARREAU | {"density": 30}
    lid = {"at": {"where": "x == 1"}, "type": "velocity"}

    def monitors(*z):
        return {"u": {"probe": "u", "at": [0.8, 0.4, *z]}, "torque": {"torque": {"where": "x == 1"}}}

    walls = [AXIS, lid | {"value": [0, 0, "2*y*(1 - y^2)"]}, *NO_SLIP]
    half_plane = solve({"mesh": grid(12, 12), "fluid": fluid, "boundaries": walls, "monitors": monitors()} | SWIRL)
    walls = [lid | {"value": [0, "-2*z*(1 - y^2 - z^2)", "2*y*(1 - y^2 - z^2)"]}, *NO_SLIP]
    case = implicitflow.load_case({"mesh": grid(1, 1, 1), "fluid": fluid, "boundaries": walls, "monitors": monitors(0)})
    problem = Problem(case, cylinder(5, 7))
    whole = Monitors(problem).values(solved(problem)[0])
    assert half_plane.monitors["u"] == pytest.approx(whole["u"], abs=0.003)
    assert min(map(abs, whole["u"])) > 0.015
    assert [half_plane.monitors["torque"], 0, 0] == pytest.approx(whole["torque"], abs=0.01 * abs(whole["torque"][0]))
