"""Scalars against exact solutions and published values, in every geometry."""

import h5py
import numpy as np
import pytest

import implicitflow
from scripts import coupled_cases
from tests.coupling.cases import (
    HEATED,
    HOUSKA,
    PERIODIC,
    STRUCTURE,
    driven,
    entrance,
    heated_cavity,
    heated_from_below,
    sheared,
)
from tests.support import BINGHAM, NEWTONIAN, NO_SLIP, channel, grid

THINNED = {"law": "newtonian", "viscosity": "exp(-T)"}
PEAK = {"peak": {"max": "T"}}


@pytest.mark.ranks
@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_shear_heats_and_thins(solve, linear):
    result = solve(sheared(THINNED, 4, scalars={"T": HEATED}, monitors=PEAK), solver={"linear": linear})
    assert result.monitors["peak"] == pytest.approx(np.log(1 + 4**2 / 8), rel=2e-4)
    assert result.summary["newton_iterations"] <= 8
    assert result.summary["linear_solver"] == linear
    assert not result.summary["warnings"]
    with h5py.File(result.folder / "fields/step-000000.h5") as fields:
        assert fields["T"][()].max() == pytest.approx(np.log(3), rel=2e-4)
    assert result.functions["T"].x.array.max() < 1.001 * np.log(3)


@pytest.mark.parametrize(
    "method",
    [{"elements": name} for name in ("scott-vogelius", "mini", "p2-p0", "crouzeix-raviart")]
    + [{"formulation": name} for name in ("three-field", "four-field")],
    ids=str,
)
def test_every_element_and_formulation(solve, method):
    result = solve(sheared(THINNED, 4, scalars={"T": HEATED}, monitors=PEAK), **method)
    assert result.monitors["peak"] == pytest.approx(np.log(3), rel=5e-3)
    assert result.summary["newton_iterations"] <= 8


@pytest.mark.ranks
def test_air_in_a_heated_cavity(solve):
    """De Vahl Davis (1983) gives 2.243 at this Rayleigh number, and later work 2.2448."""
    result = solve(heated_cavity(1e4))
    assert result.monitors["Nu"] == pytest.approx(2.2448, rel=1e-3)
    assert result.summary["newton_iterations"] <= 16


def test_a_liquid_metal_gathers_speed_with_its_heat(solve):
    """At a Prandtl number of 0.005, the flow that the first temperatures would drive is far beyond Newton's reach."""
    case = heated_cavity(0, 8) | {"fluid": NEWTONIAN | {"viscosity": 0.005}, "force": [0, "200*T"]}
    found = solve(case, monitors={side: {"flux": side} for side in ("left", "right")}).monitors
    assert found["right"] == pytest.approx(-found["left"], rel=1e-7)
    assert found["right"] > 1.5


def test_a_steady_solve_finds_the_cell_to_which_its_first_guess_would_grow(solve):
    """Case 1a of Blankenbach and others (1989). The still fluid is a solution too."""
    assert solve(heated_from_below(1e4)).monitors["Nu"] == pytest.approx(4.884409, rel=2e-3)


def test_a_thixotropic_channel_with_no_diffusion(solve):
    result = solve(driven(HOUSKA, 10, 32, scalars={"structure": STRUCTURE}))
    assert result.monitors["Q"] == pytest.approx(0.383727, rel=5e-4)


@pytest.mark.parametrize("density", [0, 1])
def test_a_gel_breaks_down(solve, density):
    case = sheared(HOUSKA | {"density": density}, 5, 2, scalars={"structure": STRUCTURE}, time={"end": 0.2})
    result = solve(case | ({"initial": ["5*y", 0]} if density else {}))
    structure = (1 + 5 * np.exp(-6 * 0.2)) / 6
    assert result.monitors["drag"][0] == pytest.approx(0.5 + 0.5 * structure + 5 * (1 + 2 * structure), rel=1e-3)


def test_a_gel_stays_at_rest_under_a_load_that_would_keep_it_broken(solve):
    scalar = STRUCTURE | {"source": "1 - structure - 50*structure*shear_rate"}
    fluid = {"law": "bingham", "viscosity": 1, "yield_stress": "1 + 4*structure"}
    assert abs(solve(driven(fluid, 8, 8, scalars={"structure": scalar})).monitors["Q"]) < 1e-9


def test_with_no_density_the_flow_follows_its_data_at_once(solve):
    result = solve(channel(NEWTONIAN | {"density": 0}, "12*(1 + t^2)", cells=(2, 2)), time={"end": 1, "step": 0.5})
    assert np.loadtxt(result.folder / "history.csv", delimiter=",", skiprows=1)[:, -1] == pytest.approx([1, 1.25, 2])
    assert not result.summary["warnings"]


@pytest.mark.ranks
@pytest.mark.parametrize("elements", ["taylor-hood", "p2-p0"])
def test_the_heat_balance_closes(solve, elements):
    """In kelvins, on a mesh that resolves nothing, with a velocity that is far from divergence-free."""
    walls = [{"at": "left", "value": 500}, {"at": "top", "value": 450}, {"at": "bottom", "flux": "0.1*(480 - T)"}]
    scalar = {"capacity": 3, "conductivity": "0.01*(1 + (T - 400)/100)", "source": "inner(S, D)", "boundaries": walls}
    case = entrance(scalar, (6, 4), {"law": "power-law", "consistency": "exp((500 - T)/50)", "index": 0.5})
    monitors = {side: {"flux": side} for side in ("left", "right", "top", "bottom")}
    monitors |= {"carried": {"integral": "3*(T - 500)*ux", "over": "right"}}
    found = solve(case, monitors=monitors | {"made": {"integral": "inner(S, D)"}}, elements=elements).monitors
    carried = found["carried"]
    assert carried + found["left"] + found["top"] + found["bottom"] == pytest.approx(found["made"], rel=1e-7)
    assert found["right"] == 0
    assert abs(carried) > 1


@pytest.mark.parametrize("diffusivity", [0, 1e-4])
def test_what_leaves_has_stayed_for_the_volume_over_the_flow_rate(solve, diffusivity):
    scalar = {"diffusivity": diffusivity, "source": 1, "boundaries": [{"at": "left", "value": 0}]}
    monitors = {"age": {"integral": "T*ux", "over": "right"}, "middle": {"probe": "T", "at": [3, 0.5]}}
    found = solve(entrance(scalar, (12, 12)), monitors=monitors).monitors
    assert (found["age"], found["middle"]) == pytest.approx((4, 3 / 1.5), rel=3e-3)


@pytest.mark.ranks
def test_a_pipe_and_its_section_have_the_nusselt_number_48_over_11(solve):
    scalar = {"conductivity": 1, "boundaries": [{"at": "rest", "value": 0}]}
    pipe = {"mesh": grid(2, 8), "geometry": "axisymmetric", "fluid": NEWTONIAN}
    pipe |= {"boundaries": [PERIODIC | {"flow_rate": 1}, {"at": "bottom", "type": "axis"}, *NO_SLIP]}
    section = {"mesh": {"disk": {"radius": 1, "cells": 5}}, "geometry": "duct", "duct": {"flow_rate": 1}}
    for case, speed, wall in (
        (pipe, "ux", "top"),
        (section | {"fluid": NEWTONIAN, "boundaries": NO_SLIP}, "uz", "wall"),
    ):
        monitors = {"bulk": {"integral": f"T*{speed}"}, "heat": {"flux": wall}}
        found = solve(case, scalars={"T": scalar | {"source": speed}}, monitors=monitors).monitors
        assert found["heat"] == pytest.approx(1, rel=1e-7)
        assert found["heat"] / (np.pi * found["bulk"]) == pytest.approx(48 / 11, rel=5e-4)


def test_swirl_heats_the_gap_between_cylinders(solve):
    """The inner one turns and is insulated. With v = (4/r - r)/3, the source is 64/(9 r^4)."""
    turning = {"at": "bottom", "type": "velocity", "value": [0, 0, 1]}
    case = {
        "mesh": grid(2, 24, size=[0.1, 1], origin=[0, 1]),
        "geometry": "axisymmetric",
        "swirl": True,
        "fluid": NEWTONIAN,
    }
    case |= {"convection": False, "boundaries": [PERIODIC, turning, *NO_SLIP]}
    scalar = HEATED | {"boundaries": [{"at": "top", "value": 0}]}
    found = solve(case, scalars={"T": scalar}, monitors=PEAK | {"heat": {"flux": "top"}, "torque": {"torque": "top"}})
    assert found.monitors["peak"] == pytest.approx(32 / 9 * np.log(2) - 4 / 3, rel=1e-4)
    assert found.monitors["heat"] == pytest.approx(found.monitors["torque"], rel=1e-7)


def test_three_dimensions_with_the_iterative_solver(solve):
    sides = {"at": ["front", "back"], "type": "symmetry"}
    case = sheared(THINNED, 4, scalars={"T": HEATED | {"boundaries": [{"at": ["top", "bottom"], "value": 0}]}})
    case["boundaries"][1:2] = [sides, {"at": "top", "type": "velocity", "value": [4, 0, 0]}]
    result = solve(case, mesh=grid(2, 8, 2), monitors=PEAK, solver={"linear": "iterative"}, convection=False)
    assert result.monitors["peak"] == pytest.approx(np.log(3), rel=2e-3)
    assert result.summary["factorizations"] == 0


@pytest.mark.ranks
def test_scalars_that_react_in_a_fluid_at_rest(solve):
    scalars = {"a": {"source": "-2*a", "initial": 1}, "b": {"source": "2*a - b", "initial": "0*a"}}
    monitors = {"b": {"mean": "b"}}
    result = solve(channel(drop=0, cells=(2, 2)), scalars=scalars, monitors=monitors, time={"end": 1})
    assert result.monitors["b"] == pytest.approx(2 * (np.exp(-1) - np.exp(-2)), rel=2e-3)


def test_the_steps_follow_a_small_change_of_a_large_temperature(solve):
    scalar = {"conductivity": 1, "initial": "293 + sin(pi*y)", "boundaries": [{"at": ["top", "bottom"], "value": 293}]}
    result = solve(channel(drop=0), scalars={"T": scalar}, monitors=PEAK, time={"end": 0.1})
    assert result.monitors["peak"] - 293 == pytest.approx(np.exp(-0.1 * np.pi**2), rel=2e-3)


def test_a_wall_law_uses_a_scalar(solve):
    walls = {"type": "navier-slip", "friction": "T"}
    scalar = {
        "conductivity": 1,
        "initial": 1,
        "boundaries": [{"at": ["top", "bottom"], "flux": "wall_shear_stress - T"}],
    }
    result = solve(channel(drop=12, walls=walls, cells=(2, 2)), scalars={"T": scalar})
    assert result.monitors["Q"] == pytest.approx(1 + 6 / 6)


def test_a_scalar_uses_the_yielded_zone_and_the_stream_function(solve):
    scalars = {name: {"source": f"{used} - {name}"} for name, used in (("a", "yielded"), ("b", "stream_function"))}
    monitors = {name: {"mean": name} for name in ("a", "b", "yielded", "stream_function")}
    found = solve(driven(BINGHAM, 8, 32, scalars=scalars, monitors=monitors)).monitors
    assert found["a"] == pytest.approx(found["yielded"], abs=0.02)
    assert found["b"] == pytest.approx(found["stream_function"], rel=1e-6)


def test_the_law_never_sees_a_value_beyond_the_bounds(solve):
    scalar = {"source": "3 - c", "bounds": [0, 2]}
    result = solve(driven({"law": "newtonian", "viscosity": "c"}, 24, 2, scalars={"c": scalar | {"initial": 1}}))
    assert result.monitors["Q"] == pytest.approx(1)
    assert "c passes its bounds, on average by 50%" in result.summary["warnings"][0]


@pytest.mark.ranks
def test_a_coupled_run_resumes(folder, stop_after):
    case = sheared(THINNED, 4, 4, scalars={"T": HEATED}, monitors=PEAK, output={"report": False})
    case |= {"time": {"end": 0.05, "tolerance": 1e-3}, "initial": ["4*y", 0]}
    whole = implicitflow.run(case, folder / "whole")
    stop_after(21)
    assert implicitflow.run(case, folder / "broken").status == "stopped"
    stop_after(0)
    resumed = implicitflow.run(case, folder / "broken", resume=True)
    assert resumed.monitors["peak"] == pytest.approx(whole.monitors["peak"], rel=1e-5)
    with pytest.raises(implicitflow.InputError, match="'scalars' differs"):
        implicitflow.run(case | {"scalars": {"T": HEATED | {"capacity": 2}}}, folder / "broken", resume=True)


@pytest.mark.ranks
def test_accuracy_refines_for_a_scalar_whose_flow_is_exact(solve):
    """Suction makes a layer exp(-40 y), through which the wall's flux is 40."""
    walls = [{"at": "bottom", "value": 1}, {"at": "top", "value": 0}]
    case = {
        "mesh": grid(2, 8, size=[0.2, 1]),
        "fluid": NEWTONIAN,
        "scalars": {"T": {"conductivity": 1, "boundaries": walls}},
    }
    case |= {"boundaries": [PERIODIC, {"at": "rest", "type": "velocity", "value": [0, -40]}], "convection": False}
    result = solve(case, monitors={"held": {"mean": "T"}}, accuracy=0.01)
    error = abs(result.monitors["held"] - 1 / 40)
    assert error < 2 * result.estimated_errors["held"] < 0.02 / 40


@pytest.mark.parametrize("seed", [3, 6])
@pytest.mark.parametrize("kind", coupled_cases.KINDS)
def test_random_fluids_converge_unaided(solve, kind, seed):
    case, known = kind(seed)
    result = solve(case)
    assert coupled_cases.answer(result.monitors) == pytest.approx(known, rel=1e-3)
    assert result.summary["newton_iterations"] <= 60


@pytest.mark.ranks
def test_an_inlet_does_not_feed_a_cold_wall_through_long_cells(solve):
    """The cells are 500 times as long as they are thick. All the heat that the fluid brings leaves through the wall."""
    walls = [{"at": "left", "value": 1}, {"at": "top", "value": 0}]
    case = entrance({"conductivity": 0.01, "boundaries": walls}, (8, 8), length=500)
    assert solve(case, monitors={"heat": {"flux": "top"}}, convection=False).monitors["heat"] == pytest.approx(
        1, rel=5e-3
    )


def test_a_fast_reaction_makes_no_more_than_it_is_fed(solve):
    scalars = {"a": {"source": "-100*a", "boundaries": [{"at": "left", "value": 1}], "bounds": [0, 1]}}
    scalars |= {"b": {"source": "100*a", "diffusivity": 1e-3, "boundaries": [{"at": "left", "value": 0}]}}
    found = solve(entrance({}, (6, 4)), scalars=scalars, monitors={"b": {"integral": "b*ux", "over": "right"}})
    assert found.monitors["b"] == pytest.approx(1, rel=1e-2)


@pytest.mark.ranks
@pytest.mark.parametrize("melting", ["100*exp(-((T - 330)/0.5)^2)/(0.5*sqrt(pi))", "25*(abs(T - 330) < 2)"])
def test_latent_heat_is_kept_when_steps_and_cells_pass_over_it(solve, melting):
    """The heat put in would warm the fluid by 200 K, but melting takes half of it."""
    scalar = {"capacity": f"1 + {melting}", "source": 50, "initial": 300}
    case = channel(drop=0, cells=(2, 2)) | {"scalars": {"T": scalar}, "monitors": {"T": {"mean": "T"}}}
    assert solve(case, time={"end": 4, "step": 1}).monitors["T"] == pytest.approx(400, abs=1e-3)

    plug = [{"at": "left", "type": "velocity", "value": [1, 0]}, {"at": "right", "type": "pressure", "value": 0}]
    case = entrance(scalar | {"boundaries": [{"at": "left", "value": 300}]}, (5, 2))
    case |= {"boundaries": [*plug, {"at": "rest", "type": "slip"}], "monitors": {"T": {"mean": "T", "over": "right"}}}
    assert solve(case).monitors["T"] == pytest.approx(400, abs=1e-3)


def test_a_steady_gel_does_not_settle_between_its_two_states(solve):
    """Under this stress it may rest, creep unstably at the rate 0.34, or flow."""
    scalar = STRUCTURE | {"source": "0.01*(1 - structure) - 0.02*structure*shear_rate", "initial": 0.55}
    fluid = {"law": "bingham", "viscosity": "2 + 8*structure", "yield_stress": "20 + 80*structure", "density": 0}
    case = sheared(fluid, 0, 2, scalars={"structure": scalar}, monitors={"rate": {"max": "ux"}})
    case["boundaries"][1] = {"at": "top", "type": "traction", "value": [70, 0]}
    assert solve(case).monitors["rate"] == pytest.approx(max(np.roots([4, -90, 30])), rel=1e-6)
