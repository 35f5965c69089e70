"""An answer that is far off says why, and a sound one raises no alarm."""

import re

import numpy as np
import pytest

from implicitflow import Result, SolveError, load_case
from implicitflow.driver.preflight import check
from implicitflow.parallel import world
from scripts import rough_meshes
from scripts.calibrate_warnings import SOUND, WRONG, trial
from tests.support import NEWTONIAN, NO_SLIP, bingham, cavity, channel, command, couette, grid, write_case

MUD = {"law": "herschel-bulkley", "consistency": 0.5, "index": 0.6, "yield_stress": 8, "density": 1200}


def only_warning(result):
    (warning,) = result.summary["warnings"]
    return warning


def pipe(fluid, inlet, mesh, length):
    sides = [{"at": {"where": "x == 0"}} | inlet, {"at": {"where": f"x == {length}"}, "type": "pressure", "value": 0}]
    return {
        "mesh": mesh,
        "geometry": "axisymmetric",
        "fluid": fluid,
        "boundaries": [*sides, {"at": {"where": "y == 0"}, "type": "axis"}, *NO_SLIP],
        "monitors": {"Q": {"flow_rate": sides[1]["at"]}, "gradient": {"mean": f"p/{length}", "over": sides[0]["at"]}},
    }


def test_wrong_answers_of_the_seeded_set_are_flagged_and_sound_ones_are_not(folder):
    """Verdicts near the limits go either way, and the manual gives their rates. Those far from them must be right.

    A fluid at rest has no error, however near its load is to the limit. Loads far under it are tested below.
    """
    trials = [trial(seed, folder) for seed in range(1000, 1040)]
    wrong, sound = [t for t in trials if t.error > 2 * WRONG], [t for t in trials if 0 < t.error < SOUND / 4]
    assert min(len(wrong), len(sound)) >= 6
    assert all("mesh" in " ".join(t.warnings) for t in wrong)
    assert not any(t.warnings for t in sound)


@pytest.mark.ranks
def test_a_shear_layer_inside_one_cell_is_located(solve):
    case = cavity(bingham(200), 12, lid=1) | {"convection": False}
    warning = only_warning(solve(case))
    assert "too coarse for the layers" in warning
    assert float(warning.split("(")[1].split(")")[0].split(",")[1]) > 0.6


@pytest.mark.ranks
def test_a_reynolds_number_too_high_for_the_mesh(solve):
    fluid = {"law": "newtonian", "viscosity": 1e-3}
    assert "too coarse for the Reynolds number" in only_warning(solve(cavity(fluid, 10, lid=1)))
    assert solve(cavity(fluid, 24, lid=1)).summary["warnings"] == []


def test_an_unsteady_run_is_judged_over_its_whole_course(solve):
    """The wall's layer is a tenth of a cell thick at the first end, and has long filled the gap at the second."""
    case = channel(drop=0, cells=(2, 4))
    case["boundaries"].append({"at": "top", "type": "velocity", "value": ["tanh(1e5*t)", 0]})
    assert "too coarse" in only_warning(solve(case, time={"end": 2e-4}))
    long = solve(case, time={"end": 2})
    assert long.summary["warnings"] == []
    assert long.summary["newton_iterations"] < 2 * long.summary["steps"]


@pytest.mark.ranks
@pytest.mark.parametrize("cells", [(4, 16), (2, 16, 2)], ids=["2D", "3D"])
def test_an_interface_inside_cells(solve, cells):
    def layers(height):
        case = channel({"law": "newtonian", "viscosity": f"where(y < {height}, 1000, 1)"}, 0, cells=cells)
        case["boundaries"][2:] = [
            {"at": "rest", "type": "slip"},
            {"at": "top", "type": "velocity", "value": [1, 0, 0][: len(cells)]},
            {"at": "bottom", "type": "no-slip"},
        ]
        result = solve(case, convection=False, monitors={"stress": {"mean": "wall_shear_stress", "over": "bottom"}})
        return result.monitors["stress"] * (height / 1000 + 1 - height) - 1, result.summary["warnings"]

    error, warnings = layers(0.9)
    assert error > 0.1
    assert "jumps inside cells" in warnings[0]
    assert layers(0.875) == (pytest.approx(0, abs=1e-7), [])


def test_a_force_in_a_strip_thinner_than_a_cell(solve):
    case = channel(drop=0, cells=(2, 8))
    assert "force changes steeply" in solve(case, force=["where(abs(y - 0.5) < 0.02, 1, 0)", 0]).summary["warnings"][0]
    assert solve(case, force=["where(abs(y - 0.5) < 0.25, 1, 0)", 0]).summary["warnings"] == []


@pytest.mark.parametrize(
    "time", [None, pytest.param({"end": 10, "step": 5}, marks=pytest.mark.ranks)], ids=["steady", "unsteady"]
)
def test_a_gelled_line_just_over_its_restart_pressure(solve, time):
    def restart(load, cells):
        fluid = {"law": "bingham", "viscosity": 0.05, "yield_stress": 100, "density": 850}
        inlet = {"type": "pressure", "value": load * 2 * 100 * 1000 / 0.15}
        return solve(pipe(fluid, inlet, grid(4, cells, size=[1000, 0.15]), 1000), time=time)

    blocked = restart(1.01, 16)
    assert blocked.monitors["Q"] < 1e-8
    assert "nothing flows on this mesh" in only_warning(blocked)
    assert restart(0.9, 16).summary["warnings"] == []
    if time is None:
        fine = restart(1.01, 400)
        assert (fine.monitors["Q"], fine.summary["warnings"]) == (pytest.approx(0.00104288, rel=5e-3), [])


@pytest.mark.parametrize(("cells", "length"), [((1, 2), 1), ((2, 2), 1), ((16, 4), 0.25)])
def test_a_channel_whose_few_cells_hold_the_fluid(solve, cells, length):
    """The wall stress is 2. Cells that are short along the flow are no help."""
    case = channel(bingham(1.9), 4 * length)
    assert "nothing flows on this mesh" in only_warning(solve(case, mesh=grid(*cells, size=[length, 1])))


@pytest.mark.parametrize("cells", [2, 4, 8, 16])
def test_a_gelled_annulus_just_over_its_limit(solve, cells):
    """A gap of 1 starts to flow at a pressure gradient of twice the yield stress."""

    def annulus(load):
        case = channel(bingham(1), 2 * load)
        case["mesh"] = {"rectangle": {"size": [1, 1], "cells": [2, cells], "origin": [0, 1]}}
        return solve(case, geometry="axisymmetric")

    needed = int(re.search(r"at most (\d+)% more", only_warning(annulus(1.01)))[1])
    assert annulus(1.01 * (1 + needed / 100) * 1.001).monitors["Q"] > 1e-5
    assert annulus(0.8).summary["warnings"] == []


@pytest.mark.ranks
def test_a_small_plug_needs_finer_cells_than_the_flow_does(solve):
    """On 48 by 48 cells the plugs take 0.048 of the cavity."""
    case = cavity(bingham(0.5), 8, lid=1) | {"convection": False}
    result = solve(case, monitors={"plug": {"mean": "1 - yielded"}, "fluid": {"mean": "yielded"}})
    assert result.monitors["plug"] > 1.1 * 0.048
    assert re.search(r"place the yield surface.* so 'plug' may be off", only_warning(result))


def test_a_smooth_layer_thinner_than_a_cell_is_not_called_a_jump(solve):
    case = channel({"law": "newtonian", "viscosity": "1 - 0.99*exp(-(y/0.02)^2)"}, cells=(2, 8))
    assert "changes steeply or jumps" in solve(case).summary["warnings"][0]


def test_a_circle_of_few_facets(solve, folder):
    """A regular polygon of 12 sides carries 9% less than the pipe round it."""

    def section(sides):
        case = {
            "mesh": rough_meshes.polygon(folder / "m.xdmf", sides),
            "geometry": "duct",
            "duct": {"pressure_gradient": 1},
        }
        return solve(case, fluid=NEWTONIAN, boundaries=NO_SLIP, monitors={"Q": {"integral": "uz"}})

    coarse = section(12)
    stated = float(re.search(r"curved boundary.* about ([\d.]+)%", only_warning(coarse))[1]) / 100
    assert stated == pytest.approx(1 - coarse.monitors["Q"] / (np.pi / 8), rel=0.2)
    assert section(48).summary["warnings"] == []


@pytest.mark.parametrize(
    "case",
    [
        channel(drop=0),
        channel(drop=0, walls={"type": "slip"}) | {"initial": [1, 0], "time": {"end": 1, "step": 0.5}},
        cavity(lid=0) | {"force": [0, -9.81]},
        cavity(bingham(1), lid=0) | {"force": [0, -9.81]},
        channel(bingham(5), walls={"type": "navier-slip", "friction": 1}),
        couette(20, regularized=False, cells=16, end=1, until="rest", tolerance=1e-2),
    ],
    ids=["no load", "uniform flow", "hydrostatic", "hydrostatic paste", "sliding plug", "cessation"],
)
def test_rest_and_rigid_motion_are_sound(solve, case):
    assert solve(case).summary["warnings"] == []


def test_inertia_through_an_open_inlet(solve, folder):
    """Rabinowitsch's integral gives a gradient of 875.19 Pa/m."""
    mesh = rough_meshes.rectangle(folder / "piece.xdmf", (0.05, 0.05), (12, 12))
    case = pipe(MUD, {"type": "flow-rate", "value": 1 / 60}, mesh, 0.05)
    assert "inertia enters through the flow-rate inlet 'x == 0'" in only_warning(solve(case, stabilization=False))
    for sound in (solve(case), solve(case, convection=False)):  # Stabilisation keeps the false profile out.
        assert (sound.monitors["gradient"], sound.summary["warnings"]) == (pytest.approx(875.19, rel=0.01), [])


def test_a_solve_that_diverges_names_the_open_inlet(solve):
    case = channel({"law": "newtonian", "viscosity": 1e-3}, 1, cells=(4, 6))
    case["boundaries"][0]["value"] = "1 + y"
    with pytest.raises(SolveError, match="likely cause is that inertia enters through the pressure inlet 'left'"):
        solve(case, stabilization=False)


def test_backflow_on_an_inlet_and_parallel_flow_without_it(solve):
    case = channel({"law": "newtonian", "viscosity": 0.01}, 0.12, cells=(4, 8))
    parallel = solve(case)
    assert (parallel.monitors["Q"], parallel.summary["warnings"]) == (pytest.approx(1), [])
    case["boundaries"][0]["backflow"] = True
    damped = solve(case)
    assert damped.monitors["Q"] < 0.7
    assert "`backflow: true` on the inlet 'left'" in damped.summary["warnings"][0]


@pytest.mark.ranks
def test_a_wall_that_takes_the_inlets_corner_node(solve):
    case = pipe(NEWTONIAN, {"type": "velocity", "value": [1, 0]}, grid(20, 6, size=[20, 1]), 20)
    result = solve(case)
    assert result.monitors["Q"] == pytest.approx(3.141593 * (1 - 1 / 18))
    assert "flux into the domain at 'x == 0' is 5.6% less" in only_warning(result)
    lines = []
    check(load_case(case), world(), lines.append)
    assert any("5.6% less" in line for line in lines)
    cured = solve(case, boundaries=case["boundaries"][::-1])
    assert (cured.monitors["Q"], cured.summary["warnings"]) == (pytest.approx(3.141593), [])


def test_a_warning_reaches_the_terminal_the_summary_and_the_report_of_a_sweep(tmp_path):
    case = cavity({"law": "newtonian", "viscosity": "1/Re"}, 8) | {"sweep": {"Re": [1, 1000]}, "output": {}}
    done = command("run", write_case(tmp_path / "c.yaml", case), "-o", tmp_path / "out")
    warning = only_warning(Result(tmp_path / "out"))
    assert warning.startswith("in Re=1000, the mesh is too coarse")
    assert warning in done.stdout
    assert warning in (tmp_path / "out/report.html").read_text()
