"""On several ranks a sweep's small runs get a rank each, and all else stays as it is on one."""

import itertools
import json

import pytest

from implicitflow import InputError, Result, SolveError, load_case, run
from implicitflow.driver import side_by_side
from implicitflow.interruption import Interruption
from implicitflow.parallel import world
from implicitflow.results.folder import MANIFEST
from tests.support import channel, grid

pytestmark = [pytest.mark.ranks, pytest.mark.skipif(world().size == 1, reason="it needs several ranks")]

QUIET = {"output.report": False}
DROPS = [3, 6, 12, 24]
SWEEP = channel(drop="drop", cells=(1, 2)) | {"sweep": {"drop": DROPS}}


def test_the_results_the_log_and_the_manifest_hold_every_run(solve):
    result = solve(SWEEP)
    assert [one.monitors["Q"] for one in result.runs] == pytest.approx([drop / 12 for drop in DROPS])
    assert [one["ranks"] for one in result.summary["runs"]] == [1] * 4
    assert result.summary["ranks"] == world().size
    log = (result.folder / "run.log").read_text()
    for drop, one in zip(DROPS, result.runs, strict=True):
        assert log.count(f"[drop={drop}] Completed in") == 1
        assert "Newton 1:" in (one.folder / "run.log").read_text()
    listed = {json.loads(line) for line in (result.folder / MANIFEST).read_text().split("\n") if line}
    files = {path.relative_to(result.folder).as_posix() for path in result.folder.rglob("[!.]*") if path.is_file()}
    assert files <= listed


def test_one_large_run_keeps_all_in_turn(solve, monkeypatch):
    monkeypatch.setattr(side_by_side, "_MOST_UNKNOWNS", 100)
    result = solve(channel() | {"mesh": grid(1, "n")}, sweep={"n": [2, 32, 3]})
    assert [one["ranks"] for one in result.summary["runs"]] == [world().size] * 3


def test_petscs_log_keeps_all_in_turn(solve, folder):
    result = solve(SWEEP, sweep={"drop": DROPS[:3]}, solver={"petsc": {"log_view": f":{folder}/petsc.txt"}})
    assert [one["ranks"] for one in result.summary["runs"]] == [world().size] * 3


def test_a_failure_and_a_warning_name_their_runs(solve, folder):
    case = channel(cells=(1, 2)) | {"time": {"end": 1, "step": 0.5}}
    monitors = {"p": {"probe": "1/abs(t - X)", "at": ["X", 0.5]}}
    with pytest.raises(SolveError, match="1 of 3 runs failed: X=1.5"):
        solve(case, sweep={"X": [0.25, 1.5, 0.5]}, monitors=monitors)
    summary = Result(folder / "run0").summary
    assert [one["status"] for one in summary["runs"]] == ["completed", "failed", "completed"]
    assert sum(text.startswith("in X=0.5, p is undefined") for text in summary["warnings"]) == 1


def test_a_slip_in_the_case_loses_no_earlier_results(folder):
    run(load_case(SWEEP, QUIET), folder)
    with pytest.raises(InputError, match="nowhere"):
        run(load_case(SWEEP | {"monitors": {"Q": {"flow_rate": "nowhere"}}}, QUIET), folder, overwrite=True)
    assert [one.status for one in Result(folder).runs] == ["completed"] * 4


def test_bad_data_late_in_the_first_run_end_the_sweep_on_every_rank(solve):
    case = channel({"law": "newtonian", "viscosity": "mu - t"}, cells=(1, 2)) | {"time": {"end": 1, "step": 0.25}}
    with pytest.raises(InputError, match="at t = 0.75"):
        solve(case, sweep={"mu": [0.6, 2, 3]})


@pytest.mark.parametrize("hearer", [0, -1])
def test_a_signal_to_one_rank_stops_all_and_the_sweep_resumes(folder, monkeypatch, hearer):
    case = load_case(SWEEP | {"time": {"end": 2, "step": 0.1}}, QUIET)
    chances, hears = itertools.count(1), world().rank == hearer % world().size
    with monkeypatch.context() as patch:
        patch.setattr(Interruption, "reason", lambda self: "the test" if hears and next(chances) == 9 else None)
        stopped = run(case, folder)
    assert stopped.status == "stopped"
    assert "Stopped by the test" in stopped.summary["message"]
    assert sum(one.status == "stopped" for one in stopped.runs) == min(world().size, len(DROPS))
    resumed = run(case, folder, resume=True)
    assert [one.monitors["Q"] for one in resumed.runs] == pytest.approx([drop / 12 for drop in DROPS], rel=1e-5)
    assert [len(one.history["time"]) for one in resumed.runs] == [21] * 4
