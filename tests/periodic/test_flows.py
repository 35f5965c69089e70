"""Flows through periodic sides, against closed forms and against each other."""

import h5py
import numpy as np
import pytest
import ufl

import implicitflow
from tests.discretization.test_extension import add_temperature, conduction, hottest
from tests.meshing.parts import block, saved, together
from tests.periodic.cases import ITERATIVE, between, endless_channel, periodic, wavy
from tests.support import CARREAU, NEWTONIAN, NO_SLIP, grid

ranks = pytest.mark.ranks

DISCRETIZATIONS = [
    {},
    {"elements": {"degree": 3}},
    {"elements": "mini"},
    {"elements": "p2-p0"},
    {"elements": "crouzeix-raviart"},
    {"elements": "scott-vogelius"},
    {"elements": {"family": "scott-vogelius", "degree": 3, "stress": "traceless"}},
    {"elements": {"family": "crouzeix-raviart", "stress": "continuous"}},
    {"formulation": "three-field"},
    {"formulation": "four-field"},
    ITERATIVE,
    ITERATIVE | {"elements": "scott-vogelius"},
]


@ranks
@pytest.mark.parametrize("changes", DISCRETIZATIONS, ids=str)
def test_the_flow_does_not_feel_where_the_period_is_cut(solve, changes):
    """A lid, stripes of slip and a force all vary along the channel, and the cut is moved by whole cells."""
    walls = [
        {"at": "bottom", "type": "slip"},
        {"at": {"where": "y == 0 and mod(x + 0.01, 1) < 0.52 and x < 0.9"}, "type": "no-slip"},
        {"at": "top", "type": "velocity", "value": ["1 + sin(2*pi*x)", "0.1*cos(2*pi*x)"]},
    ]
    monitors = {"u": {"probe": "u", "at": [0.05, 0.3]}, "power": {"integral": "inner(S, D)"}, "drag": {"force": "top"}}
    case = endless_channel(CARREAU, walls=walls, pressure_drop=2) | {"force": [0, "cos(2*pi*x)"], "monitors": monitors}
    first, second = (solve(case | changes, mesh=grid(4, 4, origin=[x, 0])).monitors for x in (0, -0.25))
    assert second["u"] == pytest.approx(first["u"], rel=1e-5)
    assert second["power"] == pytest.approx(first["power"], rel=1e-6)
    assert second["drag"][0] == pytest.approx(first["drag"][0], rel=1e-5)


@ranks
@pytest.mark.parametrize("drive", [{"pressure_drop": 12}, {"flow_rate": 1}], ids=str)
@pytest.mark.parametrize("changes", [{}, {"elements": "scott-vogelius"}, ITERATIVE], ids=str)
def test_one_cell_along_the_period_gives_poiseuille_flow_at_any_reynolds_number(solve, drive, changes):
    result = solve(endless_channel(NEWTONIAN | {"density": 500}, (1, 6), **drive) | changes)
    expected = {"Q": 1, "p_in": 6, "p_out": -6}
    assert {name: result.monitors[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert result.monitors["drag"] == pytest.approx([12, 0], abs=1e-5)
    assert not result.summary["warnings"]


@ranks
@pytest.mark.parametrize("drive", [{"pressure_drop": 0.2}, {"flow_rate": "0.05*pi*0.01^2"}], ids=str)
def test_the_pressure_gradient_of_water_in_a_pipe_at_a_reynolds_number_of_1000(solve, drive):
    case = {
        "mesh": grid(2, 8, size=[0.05, 0.01]),
        "geometry": "axisymmetric",
        "fluid": NEWTONIAN | {"viscosity": 1e-3, "density": 1000},
        "boundaries": [periodic("x", **drive), {"at": "bottom", "type": "axis"}, *NO_SLIP],
        "monitors": {"gradient": {"mean": "pressure_gradient"}, "speed": {"mean": "ux"}},
    }
    result = solve(case)
    assert result.monitors == pytest.approx({"gradient": 4, "speed": 0.05}, rel=1e-7)
    assert not result.summary["warnings"]


@ranks
def test_a_true_yield_stress_gives_buckinghams_flow_rate_or_none(solve):
    bingham = {"law": "bingham", "viscosity": 1, "yield_stress": 1}
    flowing = solve(endless_channel(bingham, pressure_drop=4))
    assert flowing.monitors["Q"] == pytest.approx(4 / 12 * (1 - 1.5 * 0.5 + 0.5 * 0.5**3), rel=1e-5)
    blocked = solve(endless_channel(bingham, pressure_drop=1))
    assert abs(blocked.monitors["Q"]) < 1e-6
    assert not flowing.summary["warnings"] + blocked.summary["warnings"]


@pytest.mark.parametrize(
    "fluid",
    [
        {"law": "power-law", "consistency": 1, "index": 1.5},
        {"law": "herschel-bulkley", "consistency": 1, "index": 0.4, "yield_stress": 2},
        {"law": "activated", "viscosity": 1, "activation_rate": 1},
    ],
    ids=lambda fluid: fluid["law"],
)
def test_a_period_needs_the_gradient_of_a_long_channel_with_open_ends(solve, fluid):
    short = endless_channel(fluid, (1, 16), flow_rate=1) | {"monitors": {"G": {"mean": "pressure_gradient"}}}
    ends = [{"at": "left", "type": "flow-rate", "value": 1}, {"at": "right", "type": "pressure", "value": 0}]
    long = short | {"mesh": grid(4, 16, size=[50, 1]), "boundaries": [*ends, *NO_SLIP]}
    expected = solve(long, convection=False, monitors={"G": {"mean": "p/50", "over": "left"}}).monitors
    assert solve(short, convection=False).monitors == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("elements", "cells", "order"), [("taylor-hood", 12, 2), ("scott-vogelius", 18, 2), ("mini", 12, 1)]
)
def test_orders_in_a_cell_without_walls(solve, elements, cells, order):
    """The mean velocity is free, and is taken from the exact solution."""
    velocity = ["1 + sin(2*pi*x + 1)*cos(2*pi*y)", "-cos(2*pi*x + 1)*sin(2*pi*y)"]
    exact = {"velocity": velocity, "pressure": "sin(2*pi*(x + y)) - 3*x + y"}
    boundaries = [periodic("x", pressure_drop=3), periodic("y", pressure_drop=-1)]
    case = {"mesh": grid(cells, cells), "fluid": CARREAU, "exact": exact, "boundaries": boundaries}
    orders = solve(case, elements=elements, study={"levels": 2}).summary["orders"]
    assert orders["velocity_l2"][0] > order + 0.75
    for name in ("velocity_w1r", "stress", "pressure"):
        assert orders[name][0] > order - 0.3, name


def test_orders_in_three_directions(solve):
    """The flow of Arnold, Beltrami and Childress, with a flow rate along z."""
    exact = {"velocity": ["sin(z) + cos(y)", "sin(x) + cos(z)", "sin(y) + cos(x) + 1"], "pressure": "cos(x + y) - z"}
    boundaries = [periodic("x"), periodic("y"), periodic("z", flow_rate="4*pi^2")]
    case = {"mesh": grid(3, 3, 3, size=["2*pi"] * 3), "fluid": NEWTONIAN, "exact": exact, "boundaries": boundaries}
    orders = solve(case | ITERATIVE, convection=False, study={"levels": 2}).summary["orders"]
    assert orders["velocity_w1r"][0] > 1.7
    assert orders["velocity_l2"][0] > 2.7


@ranks
def test_a_slab_that_is_periodic_across_gives_the_plane_flow(solve):
    lid = {"at": "top", "type": "velocity", "value": ["1 + sin(2*pi*x)", 0]}
    plane = endless_channel(CARREAU, (6, 6), [lid, *NO_SLIP], flow_rate=2)
    slab = endless_channel(
        CARREAU, (6, 6, 1), [lid | {"value": [*lid["value"], 0]}, periodic("z"), *NO_SLIP], flow_rate=2
    )
    expected, found = solve(plane).monitors, solve(slab).monitors
    assert found["Q"] == pytest.approx(2, rel=1e-8)
    assert found["p_in"] - found["p_out"] == pytest.approx(expected["p_in"] - expected["p_out"], rel=1e-3)


@ranks
@pytest.mark.parametrize("changes", [{}, ITERATIVE, {"elements": "scott-vogelius"}], ids=str)
def test_curved_sides_that_meet_a_curved_slip_wall(solve, folder, changes):
    """The flow rate that one drop gives needs that drop, and the walls bear all of it."""
    first, second = "abs(x - 0.3*y/(0.5 + 0.1*sin(2*pi*x))*(1 - y/(0.5 + 0.1*sin(2*pi*x))) - {}) < 1e-9", "y == 0"
    left, right = first.format(0), first.format(1)
    walls = [{"at": {"where": second}, "type": "no-slip"}, {"at": "rest", "type": "slip"}]
    monitors = {
        "Q": {"flow_rate": {"where": right}},
        "leak": {"flow_rate": "rest"},
        "drag": {"force": ["rest", {"where": second}]},
    }
    case = {"mesh": saved(folder, wavy(lean=0.3)), "fluid": CARREAU, "monitors": monitors} | changes
    driven = solve(case, boundaries=[between(left, right, pressure_drop=10), *walls]).monitors
    fed = solve(case, boundaries=[between(left, right, flow_rate=driven["Q"]), *walls]).monitors
    assert fed["Q"] == pytest.approx(driven["Q"], rel=1e-7)
    assert abs(driven["leak"]) < 1e-10
    assert [driven["drag"][0], fed["drag"][0]] == pytest.approx([5, 5], rel=1e-4)


@ranks
def test_pieces_that_periodic_sides_join_share_one_pressure(solve, folder):
    """The left piece's outlet feeds the right piece, and the right piece's the left."""
    mesh = together(block([0, 0], [1, 1], [2, 3]), block([2, 0], [3, 1], [3, 3]))
    boundaries = [between("x == 2", "x == 1"), between("x == 0", "x == 3", pressure_drop=24), *NO_SLIP]
    monitors = {"Q": {"flow_rate": {"where": "x == 1"}}, "p": {"probe": "p", "at": [2.5, 0.5]}}
    result = solve({"mesh": saved(folder, mesh), "fluid": NEWTONIAN, "boundaries": boundaries, "monitors": monitors})
    assert result.monitors == pytest.approx({"Q": 1, "p": -6})
    assert not result.summary["warnings"]


@ranks
def test_an_opening_fixes_the_level_and_the_stream_function_counts_the_flux(solve):
    """A film runs down a slope under its own weight."""
    walls = [{"at": "top", "type": "traction", "value": [0, -5]}, *NO_SLIP]
    monitors = {"p": {"mean": "p", "over": "bottom"}, "psi": {"probe": "stream_function", "at": [0.3, 1]}}
    result = solve(endless_channel(walls=walls), force=[3, -2], monitors=monitors)
    assert result.monitors == pytest.approx({"p": 7, "psi": 1}, rel=1e-4)


@ranks
def test_a_steady_flow_without_walls_has_no_drift_unless_it_is_given_one(solve):
    """Kolmogorov's flow."""
    monitors = {"mean": {"mean": "u"}, "peak": {"probe": "ux", "at": [0.5, 0.25]}}
    case = {"mesh": grid(1, 16), "fluid": NEWTONIAN, "force": ["4*pi^2*sin(2*pi*y)", 0], "monitors": monitors}
    free = solve(case, boundaries=[periodic("x"), periodic("y")])
    assert free.monitors["mean"] == pytest.approx([0, 0], abs=1e-9)
    assert free.monitors["peak"] == pytest.approx(1, rel=1e-3)
    assert "no mean velocity" in free.summary["warnings"][0]
    given = solve(case, boundaries=[periodic("x", flow_rate=2), periodic("y", flow_rate=0)])
    assert given.monitors["peak"] == pytest.approx(3, rel=1e-3)
    assert not given.summary["warnings"]


@ranks
@pytest.mark.parametrize("drive", [{"pressure_drop": "2*cos(t)"}, {"flow_rate": "sin(t)"}], ids=str)
def test_a_drive_that_varies_speeds_up_a_plug_and_resumes(folder, stop_after, drive):
    case = endless_channel(NEWTONIAN | {"density": 2}, (2, 2), [{"at": "rest", "type": "slip"}], **drive)
    case |= {"time": {"end": 1, "step": 0.025}, "output": {"report": False}}
    whole = implicitflow.run(case, folder / "whole")
    assert whole.monitors["Q"] == pytest.approx(np.sin(1), rel=1e-3)
    assert whole.history["p_in"] == pytest.approx(np.cos(whole.history["time"]), abs=2e-3)

    stop_after(30)
    assert implicitflow.run(case, folder / "broken").status == "stopped"
    resumed = implicitflow.run(case, folder / "broken", resume=True)
    assert resumed.monitors["p_in"] == pytest.approx(whole.monitors["p_in"], rel=1e-7)
    with h5py.File(sorted(resumed.folder.glob("fields/step-*.h5"))[-1]) as fields:
        assert np.ptp(fields["pressure"][()]) == pytest.approx(2 * np.cos(1), rel=2e-3)


def test_the_steps_follow_a_shear_layer_that_starts_to_roll_up(solve):
    """Kolmogorov's flow is unstable to long waves. Only the search for growing modes can see so small a seed."""
    case = {
        "mesh": grid(8, 8, size=["4*pi", "2*pi"]),
        "fluid": NEWTONIAN | {"viscosity": 0.1},
        "force": ["0.1*sin(y)", 0],
        "initial": ["sin(y)", "1e-6*cos(x/2)"],
        "boundaries": [periodic("x"), periodic("y")],
        "monitors": {"wave": {"mean": "uy*cos(x/2)"}},
    }
    adaptive, fixed = (solve(case, time={"end": 30} | step).monitors["wave"] for step in ({}, {"step": 0.25}))
    assert abs(fixed) > 1e-5
    assert adaptive == pytest.approx(fixed, rel=0.1)


@ranks
def test_a_further_field_is_periodic_too(solve, monkeypatch):
    """A source sin(2 pi x) sin(pi y) would be hotter between insulated ends."""

    def source(s):
        x, y = ufl.SpatialCoordinate(s.spaces.domain.mesh)
        return -s.dx(5 * np.pi**2 * ufl.sin(2 * np.pi * x) * ufl.sin(np.pi * y) * s.test["T"], 8)

    add_temperature(monkeypatch, [conduction, source])
    assert hottest(solve(endless_channel(cells=(8, 8), pressure_drop=1))) == pytest.approx(1, rel=5e-3)
