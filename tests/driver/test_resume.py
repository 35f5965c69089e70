"""A run that is stopped and resumed ends where an unbroken one does."""

import itertools
import shutil

import numpy as np
import pytest

from implicitflow import InputError, Result, load_case, run
from implicitflow.solvers.nonlinear import strategies
from tests.support import ACTIVATED, ROOT, cavity, channel, couette, difference, grid, smooth, snapshot_times

QUIET = {"output.report": False}
UNSTEADY = couette(2, cells=8, end=0.02)
UNSTEADY["monitors"]["across"] = {"line": "ux", "from": [0, 0], "to": [0, 1], "points": 3}
SLIPPING = channel(
    {"law": "bingham", "viscosity": 1, "yield_stress": 1}, walls={"type": "stick-slip", "threshold": 1, "friction": 2}
)
SLIPPING["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": 1}
CASES = {
    "adaptive steps": UNSTEADY,
    "errors in time": smooth(2) | {"time": {"end": 0.4, "step": 0.05, "force": "average"}, "formulation": "four-field"},
    "inside a steady solve": SLIPPING,
    "inertia": cavity({"law": "newtonian", "viscosity": 2e-3}, 12),
    "continuation": cavity(ACTIVATED | {"activation_rate": "a"}, 4)
    | {"parameters": {"a": 2}, "continuation": {"a": {"from": 0, "step": 0.2}}},
    "continuation in the first step": couette("Bn", cells=4, end=0.004, step=0.002)
    | {"parameters": {"Bn": 2}, "continuation": {"Bn": {"from": 0, "step": 0.1}}},
    "accuracy": SLIPPING | {"mesh": grid(2, 3), "accuracy": 1e-2, "monitors": {"peak": {"max": "ux"}}},
    "accuracy in time": couette(0, cells=4, end=0.02, step=0.005) | {"accuracy": 3e-2},
    "study": smooth(2) | {"study": {"levels": 3}},
    "sweep": couette("Bn", cells=4, end=0.01, step=0.002) | {"sweep": {"Bn": [0, 1, 2]}},
}


def assert_same(broken, whole):
    assert broken.status == "completed"
    for one, other in zip(broken.runs, whole.runs, strict=True):
        assert_same(one, other)
    if errors := whole.summary.get("estimated_errors"):
        # Rounding decides between cells of equal error, so the last meshes may differ.
        for name, error in errors.items():
            assert abs(broken.monitors[name] - whole.monitors[name]) <= error
        first, other = (result.summary["refinements"][0]["monitors"] for result in (broken, whole))
        assert first == pytest.approx(other, rel=1e-5)
    elif not whole.runs:
        assert difference(whole, broken) < 1e-7
        assert snapshot_times(broken.folder) == pytest.approx(snapshot_times(whole.folder), rel=1e-5)
        for name in whole.history.keys() - {"newton_iterations"}:
            np.testing.assert_allclose(broken.history[name], whole.history[name], rtol=1e-5, err_msg=name)
    assert broken.summary.get("errors", {}) == pytest.approx(whole.summary.get("errors", {}), rel=1e-6)
    assert broken.summary.get("orders", {}).keys() == whole.summary.get("orders", {}).keys()


@pytest.mark.ranks
@pytest.mark.parametrize("name", CASES)
def test_stopping_and_resuming(folder, stop_after, name):
    case = load_case(CASES[name], QUIET)
    whole, stops = run(case, folder / "whole"), 0
    while stops < 3:
        stop_after({"adaptive steps": 40, "inertia": 3, "inside a steady solve": 3}.get(name, 7))
        if run(case, folder / "broken", resume=True).status != "stopped":
            break
        stops += 1
    assert stops
    stop_after(0)
    assert_same(run(case, folder / "broken", resume=True), whole)
    assert not (folder / "broken.1").exists()
    if name == "adaptive steps":
        assert len({(path / "lines/history/across.csv").read_text().count("\n") for path in folder.iterdir()}) == 1


def jet(**sections):
    """A jet into a short box, whose eddy draws fluid back in through the outlet, where it is damped."""
    inlet = {"at": {"where": "x == 0 and y <= 0.25"}, "type": "velocity", "value": ["64*U*y*(0.25 - y)", 0]}
    return {
        "parameters": {"U": 1},
        "mesh": grid(4, 8),
        "fluid": {"law": "newtonian", "viscosity": 4e-3},
        "boundaries": [inlet, {"at": "right", "type": "pressure", "value": 0}, {"at": "rest", "type": "no-slip"}],
        "monitors": {"back": {"min": "ux", "over": "right"}, "energy": {"integral": "dot(u, u)"}},
    } | sections


SLURRY = {"law": "bingham", "viscosity": 4e-3, "yield_stress": 1e-3}


@pytest.mark.parametrize(
    "case",
    [
        jet(),
        jet(fluid=SLURRY),
        jet(continuation={"U": {"from": 0.2}}),
        jet(time={"end": 6, "step": 1.5}),
        jet(time={"end": 0.5, "tolerance": 0.01}, continuation={"U": {"from": 0.2}}),
    ],
    ids=["steady", "steady with a yield stress", "continued", "fixed steps", "adaptive steps"],
)
def test_a_stop_at_any_point_resumes_to_the_unbroken_answer(folder, stop_after, case):
    case = load_case(case, QUIET)
    whole = run(case, folder / "whole")
    assert whole.monitors["back"] < 0 or case.time
    for count in itertools.count(1):
        stop_after(count)
        if run(case, folder / "broken", overwrite=True).status == "completed":
            break
        stop_after(0)
        resumed = run(case, folder / "broken", resume=True)
        assert_same(resumed, whole)
        assert resumed.summary["warnings"] == whole.summary["warnings"]
    assert count > 5


def test_a_stop_after_the_solver_has_changed_its_order_resumes_with_all_the_inertia(folder, stop_after, monkeypatch):
    """If the law will not sharpen under inertia, the solver sharpens it first and adds the inertia last."""
    monkeypatch.setattr(strategies, "FROM_CREEPING_FLOW", [strategies.the_law_before_the_inertia])
    test_a_stop_at_any_point_resumes_to_the_unbroken_answer(folder, stop_after, jet(fluid=SLURRY))
    log = (folder / "whole/run.log").read_text()
    assert log.index("] regularisation") < log.index("] inertia")


def test_a_stopped_steady_run_reports_no_answer(folder, stop_after):
    stop_after(2)
    result = run(load_case(SLIPPING, QUIET), folder)
    assert (result.status, result.monitors) == ("stopped", {})
    assert not (folder / "fields.xdmf").exists()


def test_a_job_too_short_for_its_first_step_still_gets_on(folder, stop_after):
    case = load_case(CASES["continuation in the first step"], QUIET)
    for _ in range(20):
        stop_after(10)
        if run(case, folder, resume=True).status == "completed":
            return
    pytest.fail("it never finished")


def test_a_stop_in_a_trial_that_diverges_does_not_fail_the_run(folder, stop_after):
    case = load_case(cavity({"law": "newtonian", "viscosity": 1, "density": 3000}, 4), QUIET)
    for count in range(2, 18):
        stop_after(count)
        run(case, folder, overwrite=True)
        stop_after(0)
        assert run(case, folder, resume=True).status == "completed"


def test_a_finished_run_goes_on_when_its_goal_changes(folder):
    steady = cavity(ACTIVATED, 4)
    run(load_case(steady, QUIET | {"solver.tolerance": 1e-2}), folder / "steady")
    assert_same(
        run(load_case(steady, QUIET), folder / "steady", resume=True), run(load_case(steady, QUIET), folder / "a")
    )
    decay = couette(0, cells=4, end=5, step=0.05, until={"rate": 0.5})
    early = run(load_case(decay, QUIET), folder / "decay").summary["stop_time"]
    assert (
        run(load_case(decay, QUIET | {"time.until.rate": 0.01}), folder / "decay", resume=True).summary["stop_time"]
        > 2 * early
    )


def test_data_that_turn_invalid_leave_a_checkpoint(folder):
    case = channel({"law": "newtonian", "viscosity": "0.6 - t"}) | {"time": {"end": 1, "step": 0.25}}
    with pytest.raises(InputError, match="at t = 0.75"):
        run(load_case(case, QUIET), folder)
    assert (Result(folder).status, snapshot_times(folder)) == ("failed", [0, 0.25, 0.5])
    assert run(load_case(case, QUIET | {"time.end": 0.55}), folder, resume=True).history["time"][-2:].tolist() == [
        0.5,
        0.55,
    ]


def test_a_later_end_is_accepted(folder):
    case = couette(2, cells=8, end=0.01, step=0.002)
    run(load_case(case, QUIET), folder / "broken")
    longer = load_case(case, QUIET | {"time.end": 0.02})
    assert_same(run(longer, folder / "broken", resume=True), run(longer, folder / "whole"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mesh": grid(2, 9)}, "'mesh' differs"),
        ({"elements": "mini"}, "'elements' differs"),
        ({"parameters.Bn": 3}, "'fluid' differs from the checkpoint's in the parameter Bn"),
        ({"sweep.Bn": [1, 2]}, "'sweep' differs"),
        ({"study.levels": 2}, "'study' differs"),
        ({"time.end": 0.002}, "past this end"),
    ],
)
def test_a_changed_problem_is_refused_by_name(folder, change, words):
    case = couette("Bn", cells=8, end=0.004, step=0.002) | {"parameters": {"Bn": 2}}
    run(load_case(case, QUIET), folder)
    with pytest.raises(InputError, match=words):
        run(load_case(case, QUIET | change), folder, resume=True)
    assert Result(folder).status == "completed"


@pytest.mark.parametrize("damage", [lambda raw: raw[: len(raw) // 2], lambda raw: raw[:-9] + b"\x55" + raw[-8:]])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(folder, stop_after, damage):
    case = load_case(couette(2, cells=8, end=0.02, step=0.002), QUIET)
    for _ in range(2):
        stop_after(15)
        run(case, folder / "broken", resume=True)
    latest = folder / "broken/checkpoint.h5"
    latest.write_bytes(damage(latest.read_bytes()))
    stop_after(0)
    assert_same(run(case, folder / "broken", resume=True), run(case, folder / "whole"))
    assert "checkpoint.h5 is damaged" in (folder / "broken/run.log").read_text()


@pytest.mark.parametrize("stored", ["format-1", "format-2/unsteady"])
def test_a_stored_folder_opens_and_goes_on(folder, stored):
    """The stored folders must never be remade: they stand for what users have on their disks."""
    shutil.copytree(ROOT / "tests/data" / stored, folder / "old")
    old = Result(folder / "old")
    assert old.history["Q"][-1] == old.monitors["Q"] == pytest.approx(0.435031885)
    assert old.functions["velocity"].x.array.max() > 0.5
    longer = load_case(folder / "old/case.yaml", {"time.end": 0.008})
    assert_same(run(longer, folder / "old", resume=True), run(longer, folder / "whole"))


def test_a_stored_adaptive_run_opens_and_goes_on(folder):
    shutil.copytree(ROOT / "tests/data/format-2/adapted", folder / "old")
    old = Result(folder / "old")
    assert old.functions["velocity"].function_space.mesh.topology.index_map(2).size_global == old.summary["cells"] == 54
    new = run(load_case(folder / "old/case.yaml", {"accuracy": 0.01}), folder / "old", resume=True)
    assert new.summary["refinements"][3]["monitors"] == old.monitors
    assert abs(new.monitors["Q"] - 0.0405) <= 2 * new.estimated_errors["Q"] < 1e-3  # Buckingham's value.
