"""`accuracy`: the error bars hold, the run knows when to stop, and the rest of the program works with it."""

import json
import math

import numpy as np
import pytest

from implicitflow import InputError, Result, SolveError, load_case, run
from implicitflow.discretization.transfer import transfer
from implicitflow.parallel import largest, world
from implicitflow.results.tables import read_table
from scripts import rough_meshes
from scripts.doubtful_cases import side
from tests.support import (
    NEWTONIAN,
    NO_SLIP,
    cavity,
    channel,
    command,
    couette,
    grid,
    snapshot_times,
    write_case,
)

BINGHAM = {"law": "bingham", "viscosity": 1, "yield_stress": 1.4}
PLUG_FLOW = channel(BINGHAM, cells=(2, 3)) | {"accuracy": 3e-3}


def buckingham(yield_stress):
    """The flow rate of `channel`."""
    plug = yield_stress / 2
    return (1 - 1.5 * plug + 0.5 * plug**3) / 3


def assert_covers(result, name, truth, tolerance):
    value = np.array(result.monitors.get(name, result.summary["stop_time"]))
    error = np.linalg.norm(result.estimated_errors[name])
    assert np.linalg.norm(value - truth) <= 2 * error
    assert error <= tolerance * np.linalg.norm(value)


def extremes(result, name):
    values = result.functions[name].x.array
    return [largest(world(), values), largest(world(), -values)]


def failure_of(case, folder):
    with pytest.raises(SolveError) as failure:
        run(load_case(case, {"output.report": False}), folder)
    return str(failure.value), Result(folder)


@pytest.mark.ranks
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"elements": "scott-vogelius"},
        {"elements": "mini", "accuracy": 2e-2},
        {"formulation": "three-field", "accuracy": 2e-2},
    ],
    ids=["taylor-hood", "scott-vogelius", "mini", "three-field"],
)
def test_a_flow_rate_on_a_mesh_that_misses_the_yield_surface(solve, settings):
    result = solve(PLUG_FLOW, **settings)
    assert_covers(result, "Q", buckingham(1.4), settings.get("accuracy", 3e-3))
    meshes = result.summary["refinements"]
    assert (meshes[-1]["cells"], meshes[-1]["monitors"]) == (result.summary["cells"], result.monitors)
    assert result.summary["newton_iterations"] == sum(mesh["newton_iterations"] for mesh in meshes)
    assert extremes(Result(result.folder), "stress") == pytest.approx(extremes(result, "stress"), rel=1e-10)
    assert snapshot_times(result.folder) == [0]


@pytest.mark.ranks
def test_a_duct_in_3d(solve):
    result = solve(channel(drop=1, cells=(1, 2, 2)), accuracy=1e-2)
    assert_covers(result, "Q", 0.0351443, 1e-2)


def test_a_flow_that_the_first_mesh_does_not_have(solve):
    result = solve(channel(BINGHAM | {"yield_stress": 1.9}, cells=(1, 2)), accuracy=5e-2, convection=False)
    assert result.summary["refinements"][0]["monitors"]["Q"] < 1e-3 * buckingham(1.9)
    assert_covers(result, "Q", buckingham(1.9), 5e-2)


def test_a_fluid_that_stays_at_rest(solve):
    result = solve(channel(BINGHAM | {"yield_stress": 4}, cells=(2, 4)), accuracy=1e-3)
    assert abs(result.monitors["Q"]) < 1e-8
    assert result.summary["cells"] < 200
    assert not result.summary["warnings"]


def test_a_monitor_that_is_zero(solve):
    result = solve(cavity(cells=4), convection=False, accuracy=1e-2, monitors={"v": {"probe": "uy", "at": [0.5, 0.7]}})
    assert abs(result.monitors["v"]) <= 2 * result.estimated_errors["v"] < 1e-4


@pytest.mark.ranks
def test_mesh_and_time_steps_together(solve):
    result = solve(couette(2, cells=4, end=0.05, step=0.025), accuracy=1e-2)
    assert_covers(result, "Q", 0.19705, 1e-2)
    assert result.history["step_size"].max() < 0.025


def test_the_force_on_a_lid_has_no_limit_but_the_vortex_does(folder):
    monitors = {"drag": {"force": "top"}, "psi": {"min": "stream_function"}}
    case = cavity(cells=4, lid=1) | {"convection": False, "accuracy": 1e-2, "monitors": monitors}
    message, result = failure_of(case, folder)
    assert "'drag' has no limit" in message
    assert "psi" not in message
    assert result.estimated_errors["drag"][0] is None
    assert_covers(result, "psi", -0.100076, 1e-2)


@pytest.mark.ranks
@pytest.mark.parametrize("limit", ["max_cells", "memory"])
def test_a_limit_keeps_the_best_results(folder, monkeypatch, limit):
    accuracy = {"tolerance": 1e-7} | ({"max_cells": 150} if limit == "max_cells" else {})
    if limit == "memory":
        monkeypatch.setattr("implicitflow.driver.setup.available_memory", lambda comm: 1.76e8 * comm.size + 2e6)
    message, result = failure_of(PLUG_FLOW | {"accuracy": accuracy}, folder)
    assert limit in message
    assert "'Q'" in message
    assert 12 < result.summary["cells"] <= accuracy.get("max_cells", 1000)
    assert result.monitors["Q"] == pytest.approx(buckingham(1.4), rel=0.1)
    assert snapshot_times(folder) == [0]


def test_a_sweep_with_a_continuation(solve):
    case = channel(BINGHAM | {"yield_stress": "a"}, cells=(2, 3)) | {"sweep": {"a": [0.6, 1.4]}}
    result = solve(case, accuracy=1e-2, continuation={"a": {"from": 0}})
    for one, stress in zip(result.runs, (0.6, 1.4), strict=True):
        assert_covers(one, "Q", buckingham(stress), 1e-2)
        assert one.functions["velocity"].function_space.mesh.topology.index_map(2).size_global == one.summary["cells"]
    assert "estimated error of Q" in (result.folder / "sweep.csv").read_text()


def test_resuming_on_other_ranks_to_a_tighter_tolerance(tmp_path):
    case, out = write_case(tmp_path / "case.yaml", PLUG_FLOW | {"accuracy": 3e-2}), tmp_path / "out"
    assert command("run", case, "-o", out).returncode == 0
    first = json.loads((out / "summary.json").read_text())
    done = command("run", case, "-o", out, "--resume", "--set", "accuracy=3e-3", "--set", "output.report=true", ranks=2)
    assert done.returncode == 0, done.stdout + done.stderr
    assert " ± " in done.stdout

    result, count = Result(out), len(first["refinements"])
    assert_covers(result, "Q", buckingham(1.4), 3e-3)
    assert [mesh["monitors"] for mesh in result.summary["refinements"][:count]] == [
        mesh["monitors"] for mesh in first["refinements"]
    ]
    assert read_table(out / "history.csv")["Q"] == [result.monitors["Q"]]
    assert result.functions["velocity"].x.array.max() == pytest.approx(0.045, rel=2e-2)
    assert " ± " in (out / "report.html").read_text()
    assert {"mesh.png", "convergence-Q.png"} <= {path.name for path in (out / "figures").iterdir()}


@pytest.mark.parametrize("sides", [12, 96])
def test_the_files_own_facets(solve, tmp_path, sides):
    mesh = rough_meshes.polygon(tmp_path / "pipe.xdmf", sides)
    case = {"geometry": "duct", "duct": {"pressure_gradient": 1}, "fluid": NEWTONIAN, "boundaries": NO_SLIP}
    result = solve(case, mesh=mesh, accuracy=5e-3, monitors={"Q": {"integral": "uz"}})
    missed = 1 - result.monitors["Q"] / (math.pi / 8)
    warnings = [warning for warning in result.summary["warnings"] if "facets" in warning]
    assert bool(warnings) == (missed > 5e-3) == (sides == 12)
    for warning in warnings:
        assert float(warning.partition("about ")[2].partition("%")[0]) / 100 == pytest.approx(missed, rel=0.4)


def test_the_bar_covers_what_curved_cells_miss_of_a_circle(solve):
    case = {"geometry": "duct", "duct": {"pressure_gradient": 1}, "fluid": NEWTONIAN, "boundaries": NO_SLIP}
    mesh, outer = {"annulus": {"inner": 1, "outer": 1.02, "cells": [12, 2]}}, 1.02
    result = solve(case, mesh=mesh, accuracy=1e-3, monitors={"Q": {"integral": "uz"}})
    assert_covers(result, "Q", math.pi / 8 * (outer**4 - 1 - (outer**2 - 1) ** 2 / math.log(outer)), 1e-3)


def test_a_mesh_that_fails_from_the_last_flow_is_solved_from_rest(solve, monkeypatch):
    def spoiled(state, source, target):
        moved = transfer(state, source, target)
        return moved.with_fields({"velocity": np.nan * moved.fields["velocity"]})

    monkeypatch.setattr("implicitflow.driver.levels.transfer", spoiled)
    result = solve(PLUG_FLOW, accuracy=3e-2, convection=False)
    assert_covers(result, "Q", buckingham(1.4), 3e-2)
    assert "again from rest" in (result.folder / "run.log").read_text()


def test_a_monitors_boundary_that_ends_between_nodes(solve):
    case = channel(cells=(2, 4)) | {"monitors": {"Q": {"flow_rate": {"where": "x == 1 and y <= 0.45"}}}}
    (warning,) = solve(case).summary["warnings"]
    assert "44% of it is left out" in warning
    result = solve(case, accuracy=1e-2)
    assert_covers(result, "Q", 0.45**2 - 2 * 0.45**3 / 3, 1e-2)
    assert not result.summary["warnings"]


def test_an_extreme_that_lies_between_the_points_searched(solve):
    result = solve(channel(cells=(2, 3)), accuracy=1e-4, monitors={"peak": {"max": "ux*shear_rate"}})
    assert_covers(result, "peak", 2 / 27**0.5, 1e-4)


def test_steps_that_all_pass_over_a_ripple_are_halved_until_they_do_not(solve):
    case = channel(drop="4 + 4*sin(16*pi*t)", cells=(1, 6)) | {"time": {"end": 0.5, "step": 0.25}}
    waves, turn = np.pi * np.arange(1, 200, 2), 16 * np.pi
    modes = -np.expm1(-(waves**2) / 2) * (1 / waves**2 - turn / (waves**4 + turn**2))
    assert_covers(solve(case, accuracy=3e-2), "Q", 32 / waves**2 @ modes, 3e-2)


def test_a_fluid_that_may_yet_flow_when_the_cells_run_out_has_no_error_bar(folder):
    case = channel(BINGHAM | {"yield_stress": 1.99}, cells=(1, 2)) | {"accuracy": {"tolerance": 0.1, "max_cells": 40}}
    message, result = failure_of(case, folder)
    assert "may flow on a finer one" in message
    assert result.estimated_errors["Q"] is None


def test_a_file_with_straight_walls_is_not_blamed(solve, tmp_path):
    boundaries = [side("x == 0", "pressure", 4), side("x == 1", "pressure", 0), *NO_SLIP]
    mesh, monitors = rough_meshes.rectangle(tmp_path / "gap.xdmf", (1, 1), (3, 3)), {"Q": {"mean": "ux"}}
    result = solve(PLUG_FLOW, mesh=mesh, boundaries=boundaries, monitors=monitors, convection=False)
    assert_covers(result, "Q", buckingham(1.4), 3e-3)
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [({}, 1e-6), ({"solver.tolerance": 1e-8}, 1e-8), ({"accuracy": 1e-5}, 1e-8), ({"time.end": 1}, 1e-8)],
)
def test_the_solver_is_no_stricter_than_the_accuracy_needs_unless_asked(changes, tolerance):
    assert float(load_case(PLUG_FLOW, changes).solver.tolerance) == tolerance


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"accuracy": {"tolerance": 1e-3, "monitors": ["q_in"]}}, "no monitor 'q_in'"),
        ({"accuracy": {"tolerance": 1e-3, "max_cells": 5}}, "already has 12 cells"),
        ({"accuracy": 0}, "accuracy"),
        ({"monitors": {}}, "nothing to judge"),
        ({"study": {"levels": 2}}, "study"),
        ({"solver": {"tolerance": 1e-3}}, "solver.tolerance"),
        ({"mesh": grid(2, 3), "monitors": {"Q": {"line": "ux", "from": [0, 0], "to": [1, 1]}}}, "not a line"),
    ],
)
def test_what_cannot_be_honoured_is_refused(solve, changes, words):
    with pytest.raises(InputError, match=words):
        solve(PLUG_FLOW, **changes)
