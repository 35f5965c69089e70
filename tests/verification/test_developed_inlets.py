"""A developed inlet has the velocity of the endless duct, by closed forms and by a long run."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import jv

from tests.meshing.parts import block, saved, together
from tests.support import CARREAU, NEWTONIAN, grid

OUTLET = {"at": "right", "type": "pressure", "value": 0}
AXIS = {"at": "bottom", "type": "axis"}
WALLS = {"at": "rest", "type": "no-slip"}
SQUARE_DUCT = 0.0351443
"""The flow rate of a Newtonian fluid through the unit square, at unit viscosity and gradient."""


def inlet(flow_rate=1, at="left"):
    return {"at": at, "type": "developed", "flow_rate": flow_rate}


def fed(*walls, flow_rate=1, cells=(2, 8), fluid=NEWTONIAN, **sections):
    """A short piece of duct along x, of unit width."""
    return {
        "mesh": grid(*cells),
        "fluid": fluid,
        "boundaries": [inlet(flow_rate), OUTLET, *(walls or [WALLS])],
        "monitors": {"in": {"flow_rate": "left"}, "out": {"flow_rate": "right"}},
    } | sections


def profile_error(solve, case, profile, flow_rate=1):
    """The root mean square of ux less the profile on the inlet. The flux is checked on the way."""
    result = solve(case, monitors=case["monitors"] | {"error": {"mean": f"(ux - ({profile}))^2", "over": "left"}})
    assert [-result.monitors["in"], result.monitors["out"]] == pytest.approx([flow_rate] * 2, abs=1e-10)
    return np.sqrt(result.monitors["error"])


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.ranks
@pytest.mark.parametrize("order", [1, -1], ids=["inlet first", "inlet last"])
def test_a_short_channel_has_poiseuille_flow_at_any_reynolds_number(solve, order):
    case = fed(fluid=NEWTONIAN | {"density": 500})
    monitors = case["monitors"] | {"drop": {"mean": "p", "over": "left"}, "psi": {"max": "stream_function"}}
    result = solve(case, boundaries=case["boundaries"][::order], monitors=monitors)
    assert result.monitors.pop("psi") == pytest.approx(1, rel=1e-3)  # Its quadratic elements miss the cubic.
    assert result.monitors == pytest.approx({"in": -1, "out": 1, "drop": 12}, rel=1e-6)
    assert not result.summary["warnings"]


def top(kind, **keys):
    return {"at": "top", "type": kind, **keys}


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("wall", "flow_rate", "profile"),
    [
        (top("velocity", value=["3 + x", 0]), 1, "3*y - 3*y*(1 - y)"),
        (top("velocity", value=[1, 0]), 0, "y*(3*y - 2)"),
        (top("symmetry"), 1, "1.5*y*(2 - y)"),
        (top("navier-slip", friction=2), 1, "3*y*(4 - 3*y)/3"),
        (top("stick-slip", threshold=7, friction=2), 1, "6*y*(1 - y)"),
        (top("stick-slip", threshold=3, friction=2), 1, "5*y - 4.5*y^2"),
        (top("no-slip"), -2, "-12*y*(1 - y)"),
    ],
    ids=["sliding", "no net flow", "symmetry", "navier", "stuck", "slipping", "outflow"],
)
def test_the_profile_obeys_the_neighbouring_walls(solve, wall, flow_rate, profile):
    assert profile_error(solve, fed(WALLS, wall, flow_rate=flow_rate), profile, flow_rate) < 1e-6


def test_a_power_law_pipe_converges_to_the_profile_of_rabinowitsch(solve):
    fluid = {"law": "power-law", "consistency": 1, "index": 0.5}
    cases = (fed(AXIS, WALLS, cells=(1, n), fluid=fluid, geometry="axisymmetric") for n in (4, 8, 16))
    errors = [profile_error(solve, case, "5/(3*pi)*(1 - y^3)") for case in cases]
    assert orders(errors).min() > 2.8


def test_a_bingham_pipe_has_the_plug_of_buckingham_and_reiner(solve):
    """The gradient is 4, so the plug has the radius 0.3."""
    fluid, plug = {"law": "bingham", "viscosity": 1, "yield_stress": 0.6}, 0.3
    flow_rate = np.pi / 2 * (1 - 4 * plug / 3 + plug**4 / 3)
    profile = f"(1 - {plug})^2 - max(y - {plug}, 0)^2"
    cases = (fed(AXIS, WALLS, cells=(1, n), fluid=fluid, flow_rate=flow_rate, geometry="axisymmetric") for n in (4, 16))
    coarse, fine = (profile_error(solve, case, profile, flow_rate) for case in cases)
    assert fine < min(coarse / 16, 1e-4)


def test_an_annulus_with_a_sliding_core_converges(solve):
    """u = 4 - y^2 + log(y/2) between the radii 1 and 2."""
    core = {"at": "bottom", "type": "velocity", "value": ["3 - log(2)", 0]}
    flow_rate = 2 * np.pi * (1.5 + np.log(2) / 2)
    case = fed(core, WALLS, flow_rate=flow_rate, geometry="axisymmetric")
    cases = (case | {"mesh": grid(1, n, origin=[0, 1])} for n in (4, 8))
    assert orders([profile_error(solve, case, "4 - y^2 + log(y/2)", flow_rate) for case in cases]).min() > 2.8


def test_a_turning_wall_gives_the_profile_its_swirl_and_thins_the_fluid(solve):
    """The same annulus as a duct, with all three components, is the reference."""
    fluid = {"law": "power-law", "consistency": 1, "index": 0.5, "density": 3}
    core = {"at": "bottom", "type": "velocity", "value": [0, 0, 2]}
    case = fed(core, WALLS, fluid=fluid, geometry="axisymmetric", swirl=True, mesh=grid(1, 12, origin=[0, 1]))
    axial, _, swirl = solve(case, monitors={"u": {"probe": "u", "at": [0, 1.25]}}).monitors["u"]
    duct = {
        "mesh": {"annulus": {"inner": 1, "outer": 2, "cells": [32, 12]}},
        "geometry": "duct",
        "duct": {"flow_rate": 1},
        "fluid": fluid,
        "boundaries": [{"at": "inner", "type": "velocity", "value": ["-2*y", "2*x", 0]}, WALLS],
        "monitors": {"u": {"probe": "u", "at": [1.25, 0]}},
    }
    assert [swirl, axial] == pytest.approx(solve(duct).monitors["u"][1:], rel=1e-3)


@pytest.mark.parametrize(
    "fluid",
    [
        {"law": "newtonian", "viscosity": "(1 + 5*x)/(1 + y)"},
        {"law": "custom", "relation": "(1 + y)*S = 2*(1 + 5*x)*D"},
    ],
    ids=["coefficient", "relation"],
)
def test_coefficients_vary_over_the_section_and_are_read_on_the_inlet(solve, fluid):
    """With a slipping wall the profile depends on the viscosity's size too. The stress is 5 - 8 y."""
    case = fed(WALLS, top("navier-slip", friction=3.6), flow_rate=4 / 3, fluid=fluid)
    assert profile_error(solve, case, "5*y - 1.5*y^2 - 8/3*y^3", 4 / 3) < 3e-4


def test_a_force_that_varies_over_the_section_drives_a_counterflow(solve):
    case = fed(flow_rate=0, cells=(2, 16), force=["12*y", -10])
    assert profile_error(solve, case, "y*(1 - y)*(2*y - 1)", 0) < 3e-5


def test_fluid_that_crosses_from_wall_to_wall_bends_the_profile(solve):
    """With v = 3, the momentum equation 3 u' = u'' + G gives this."""
    porous = {"at": "rest", "type": "velocity", "value": [0, 3]}
    flow_rate = 1 / 2 - 1 / 3 + 1 / np.expm1(3)
    cases = (fed(porous, flow_rate=flow_rate, cells=(2, n)) for n in (8, 16))
    errors = [profile_error(solve, case, "y - (exp(3*y) - 1)/(exp(3) - 1)", flow_rate) for case in cases]
    assert orders(errors).min() > 2.8


@pytest.mark.parametrize(
    ("sections", "order"),
    [
        ({"elements": "mini"}, 2),
        ({"elements": "p2-p0"}, 3),
        ({"elements": "scott-vogelius", "formulation": "four-field"}, 3),
        ({"elements": {"family": "crouzeix-raviart", "stress": "continuous"}}, 3),
        ({"elements": {"degree": 3}}, 4),
    ],
    ids=["mini", "p2-p0", "scott-vogelius", "continuous stress", "cubic"],
)
def test_every_element_gets_the_profile_at_its_own_order(solve, sections, order):
    case = fed(force=["pi^2*sin(pi*y)", 0], flow_rate=2 / np.pi, convection=False, **sections)
    errors = [profile_error(solve, case | {"mesh": grid(1, n)}, "sin(pi*y)", 2 / np.pi) for n in (6, 12)]
    assert orders(errors).min() > order - 0.2


def test_the_profile_follows_the_refinement_of_accuracy(solve):
    fluid = {"law": "power-law", "consistency": 1, "index": 0.5}
    case = fed(AXIS, WALLS, cells=(2, 2), fluid=fluid, geometry="axisymmetric", accuracy=1e-4)
    result = solve(case, monitors={"u": {"probe": "ux", "at": [0, 0.6]}})
    exact = 5 / (3 * np.pi) * (1 - 0.6**3)
    assert abs(result.summary["refinements"][0]["monitors"]["u"] / exact - 1) > 1e-3
    assert result.monitors["u"] == pytest.approx(exact, rel=1e-4)


def test_a_study_of_a_manufactured_flow_has_full_order(solve):
    exact = {"velocity": ["(1 + t)*sin(pi*y)", 0], "pressure": "(1 - x)*cos(y)"}
    case = fed(flow_rate="(1 + t)*2/pi", cells=(4, 4), fluid=CARREAU, exact=exact, time={"end": 0.2, "step": 0.1})
    assert solve(case, study={"levels": 2}).summary["orders"]["velocity_l2"][0] > 2.8


def womersley(radius, time, frequency):
    """The velocity in a pipe of unit radius, density and viscosity, whose flow rate is cos(frequency t)."""
    k = np.sqrt(-1j * frequency)
    shape = (1 - jv(0, k * radius) / jv(0, k)) / (1 - 2 * jv(1, k) / (k * jv(0, k)))
    return (shape * np.exp(1j * frequency * time)).real / np.pi


@pytest.mark.parametrize(("scheme", "order"), [pytest.param("bdf2", 2, marks=pytest.mark.ranks), ("euler", 1)])
def test_a_pulsating_pipe_converges_to_womersleys_profile(solve, scheme, order):
    """The start is forgotten like exp(-26 t)."""
    case = fed(AXIS, WALLS, flow_rate="cos(8*pi*t)", cells=(1, 16), geometry="axisymmetric", convection=False)
    case["monitors"]["u"] = {"probe": "ux", "at": [0, 0.75]}
    errors = []
    for steps in (32, 64):
        history = solve(case, time={"end": 0.5, "step": 0.5 / steps, "scheme": scheme}).history
        time = history["time"]
        np.testing.assert_allclose(history["out"], np.cos(8 * np.pi * time), atol=1e-10)
        errors.append(np.abs(history["u"] - womersley(0.75, time, 8 * np.pi))[time > 0.25].max())
    assert orders(errors)[0] == pytest.approx(order, abs=0.2)


def test_the_initial_pressure_bears_the_acceleration_of_the_inlet(solve):
    """Poiseuille flow that gains flux at the rate 5 needs that much more gradient, if its profile changes too."""
    case = fed(flow_rate="1 + 5*t", cells=(2, 32), initial=["6*y*(1 - y)", 0], time={"end": 0.01, "step": 0.01})
    history = solve(case, monitors={"high": {"max": "p", "over": "left"}, "low": {"min": "p", "over": "left"}}).history
    assert [history["high"][0], history["low"][0]] == pytest.approx([17, 17], rel=0.02)


@pytest.mark.ranks
def test_separate_patches_share_one_pressure_gradient(solve, folder):
    """Gaps of 1 and 2 then carry fluxes as 1 to 8."""
    mesh = saved(folder, together(block([0, 0], [1, 1], [2, 3]), block([0, 2], [1, 4], [2, 3])))
    boundaries = [inlet(9, {"where": "x == 0"}), OUTLET | {"at": {"where": "x == 1"}}, WALLS]
    monitors = {name: {"flow_rate": {"where": f"x == 1 and y {test} 1.5"}} for name, test in ("a<", "b>")}
    assert solve(fed(), mesh=mesh, boundaries=boundaries, monitors=monitors).monitors == pytest.approx({"a": 1, "b": 8})


def test_a_slanted_slipping_wall_leaks_none_of_the_flux(solve, folder):
    points, cells = block([0, 0], [1, 1], [4, 4])
    points[:, 1] *= 1 + points[:, 0] / 2
    ends = [{"where": "x == 0"}, {"where": "x == 1"}]
    boundaries = [{"at": "rest", "type": "slip"}, OUTLET | {"at": ends[1]}, inlet(1, ends[0])]
    monitors = {"in": {"flow_rate": ends[0]}, "out": {"flow_rate": ends[1]}}
    result = solve(fed(), mesh=saved(folder, (points, cells)), boundaries=boundaries, monitors=monitors)
    assert result.monitors == pytest.approx({"in": -1, "out": 1}, abs=1e-10)


@pytest.mark.ranks
@pytest.mark.parametrize(
    "outlet",
    [
        {"type": "velocity", "value": ["pi/2*sin(pi*y)", 0]},
        {"type": "velocity", "value": [1, 0]},
        {"type": "flow-rate", "value": -1},
        {"type": "developed", "flow_rate": -1},
    ],
    ids=["smooth", "clipped by the walls", "flow-rate", "developed"],
)
def test_in_a_closed_domain_the_outlet_makes_up_the_balance(solve, outlet):
    case = fed(cells=(2, 3), boundaries=[inlet(), {"at": "right"} | outlet, WALLS])
    assert profile_error(solve, case, "6*y*(1 - y)") < 1e-8


def test_the_profile_follows_a_continuation_and_a_sweep(solve):
    case = fed(WALLS, top("velocity", value=["speed", 0]), flow_rate="Q", parameters={"Q": 1, "speed": 3})
    case["monitors"] = {"middle": {"probe": "ux", "at": [0, 0.5]}}
    runs = solve(case, continuation={"speed": {"from": 0}}, sweep={"Q": [1, 2]}).runs
    assert [run.monitors["middle"] for run in runs] == pytest.approx([0.75, 2.25])


def square_duct(folder, cells, turn):
    """A duct of unit side and length, turned by this matrix, with the gradient as a monitor."""
    points, tetrahedra = block([0, 0, 0], [1, 1, 1], [1, cells, cells])
    along = " + ".join(f"({factor:.17g})*{name}" for factor, name in zip(turn[:, 0], "xyz", strict=True))
    near, far = {"where": f"{along} < 1e-9"}, {"where": f"{along} > 1 - 1e-9"}
    return {
        "mesh": saved(folder, (points @ turn.T, tetrahedra), f"duct{cells}"),
        "fluid": NEWTONIAN,
        "convection": False,
        "boundaries": [inlet(SQUARE_DUCT, near), OUTLET | {"at": far}, WALLS],
        "monitors": {"Q": {"flow_rate": far}, "power": {"integral": "inner(S, D)", "over": near}},
    }


@pytest.mark.ranks
def test_a_square_duct_at_any_orientation_converges_to_its_known_gradient(solve, folder):
    """The dissipation in a section is the flow rate times the gradient."""
    turn = Rotation.from_rotvec([0.4, -0.9, 2.0]).as_matrix()
    results = [solve(square_duct(folder, cells, turn)).monitors for cells in (4, 8)]
    assert [result["Q"] for result in results] == pytest.approx([SQUARE_DUCT] * 2, rel=1e-10)
    errors = [abs(result["power"] / SQUARE_DUCT - 1) for result in results]
    assert errors[1] < min(errors[0] / 8, 2e-3)


def test_the_profile_is_the_one_that_a_long_duct_reaches(solve):
    """A quarter of a square duct, with a thinning fluid and one wall that slips."""
    walls = [
        {"at": ["bottom", "back"], "type": "symmetry"},
        top("navier-slip", friction=3),
        {"at": "front", "type": "no-slip"},
    ]
    case = fed(*walls, fluid=CARREAU | {"time_constant": 5, "index": 0.4}, convection=False)

    def profile(entry, length, cells, x):
        line = {"line": "ux", "from": [x, 0, 0], "to": [x, 1, 0.75], "points": 9}
        mesh = grid(cells, 4, 4, size=[length, 1, 1])
        return solve(case, mesh=mesh, boundaries=[entry, OUTLET, *walls], monitors={"u": line}).lines["u"]["ux"]

    far_downstream = profile({"at": "left", "type": "flow-rate", "value": 1}, 12, 6, 6)
    np.testing.assert_allclose(profile(inlet(), 1, 1, 0), far_downstream, atol=0.004)


@pytest.mark.ranks
@pytest.mark.parametrize("drop", [None, 4])
def test_the_duct_goes_on_through_periodic_sides(solve, drop):
    """A pressure drop between them drives a second Poiseuille flow, across the first."""
    sides = {"at": "back", "type": "periodic", "with": "front", "pressure_drop": drop}
    case = fed(sides, WALLS, cells=(1, 2, 2), convection=False)
    case["monitors"]["across"] = {"probe": "uz", "at": [0, 0.5, 0.3]}
    assert profile_error(solve, case, "6*y*(1 - y)") < 1e-9
    assert solve(case).monitors["across"] == pytest.approx((drop or 0) / 8, abs=1e-9)


def curved_tube(folder, around):
    """The gap between the radii 1 and 2 round the z axis, in cells of second order."""
    points, cells = block([1, 0, 0], [2, 2 * np.pi, 1], [around // 8, around, 1])
    pairs = cells[:, [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]]
    radius, angle, z = np.concatenate([points[cells], points[pairs].mean(axis=2)], axis=1).reshape(-1, 3).T
    nodes = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    _, kept, numbers = np.unique(nodes.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    return saved(folder, (nodes[kept], numbers.reshape(-1, 10)), f"tube{around}")


def test_a_turning_core_gives_a_curved_annulus_its_swirl(solve, folder):
    near, core = {"where": "z == 0"}, {"where": "x^2 + y^2 < 1.01"}
    axial, spin = "4 - r^2 + 3*log(r/2)/log(2)", "(4/r^2 - 1)/3"
    case = {
        "parameters": {"r": "sqrt(x^2 + y^2)"},
        "fluid": NEWTONIAN,
        "convection": False,
        "boundaries": [
            inlet("pi*(15 - 9/log(2))/2", near),
            {"at": {"where": "z == 1"}, "type": "traction", "value": [0, 0, 0]},
            {"at": core, "type": "velocity", "value": ["-y", "x", 0]},
            WALLS,
        ],
        "monitors": {"e": {"mean": f"(ux + y*{spin})^2 + (uy - x*{spin})^2 + (uz - ({axial}))^2", "over": near}},
    }
    errors = [np.sqrt(solve(case, mesh=curved_tube(folder, around)).monitors["e"]) for around in (16, 32)]
    assert orders(errors)[0] > 2.7
    assert errors[1] < 1e-3
