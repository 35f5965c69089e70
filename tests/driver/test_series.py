import csv
from contextlib import suppress

import pytest
from mpi4py import MPI

from implicitflow import Result, SolveError, run
from implicitflow.driver import side_by_side
from tests.support import channel, smooth


@pytest.mark.ranks
def test_a_sweep_runs_every_combination_into_a_joint_table(solve):
    case = channel({"law": "newtonian", "viscosity": "mu"}, "drop", cells=(1, 2))
    result = solve(case, sweep={"mu": [1, 2], "drop": [6, 12]})
    expected = [0.5, 1, 0.25, 0.5]
    assert [run["parameters"] for run in result.summary["runs"]][1] == {"mu": 1, "drop": 12}
    assert [run.monitors["Q"] for run in result.runs] == pytest.approx(expected)
    with (result.folder / "sweep.csv").open() as file:
        assert [float(row["Q"]) for row in csv.DictReader(file)] == pytest.approx(expected)


def test_a_failed_run_does_not_stop_a_sweep(solve, folder):
    case = channel({"law": "custom", "relation": "shear_stress = shear_rate*sqrt(k)"}, cells=(1, 2))
    case["monitors"]["root"] = {"mean": "sqrt(k - 2 + 0*ux)"}
    with pytest.raises(SolveError, match="1 of 2 runs failed: k=1"):
        solve(case, sweep={"k": [1, 4]})
    assert [run.status for run in Result(folder / "run0").runs] == ["failed", "completed"]


def test_bad_input_at_one_point_does_not_stop_a_sweep(solve, folder):
    with pytest.raises(SolveError, match="1 of 3 runs failed: X=1.5"):
        solve(channel(cells=(1, 2)), sweep={"X": [0.5, 1.5, 0.75]}, monitors={"p": {"probe": "p", "at": ["X", 0.5]}})
    assert [run["monitors"].get("p") for run in Result(folder / "run0").summary["runs"]] == pytest.approx([2, None, 1])


def test_an_undefined_monitor_is_a_gap_unless_it_is_the_answer(solve, folder):
    case = channel(cells=(1, 2)) | {"time": {"end": 1, "step": 0.5}}
    result = solve(case, monitors={"m": {"mean": "1/t"}})
    assert result.history["m"] == pytest.approx([float("nan"), 2, 1], nan_ok=True)
    assert "m is undefined" in result.summary["warnings"][-1]
    for resume in (False, True):
        with pytest.raises(SolveError, match="the monitor 'm'"):
            run(case | {"monitors": {"m": {"mean": "1/(1 - t)"}}}, folder / "late", resume=resume)
        assert Result(folder / "late").monitors == {"m": None}


def test_error_norms_with_a_high_power(solve):
    case = smooth(2) | {"time": {"end": 0.1, "step": 0.1}}
    case["exact"]["norms"] = {"r": 1.002}
    assert all(1e-4 < error < 10 for error in solve(case).summary["errors"].values())


def test_a_study_halves_the_cell_size_and_the_step(solve):
    result = solve(smooth(2), study={"levels": 3}, time={"end": 0.1, "step": 0.1})
    assert [level["cells"] for level in result.summary["levels"]] == [8, 32, 128]
    assert (result.summary["cells"], result.summary["steps"]) == (128, 4)
    assert len(result.summary["orders"]["natural"]) == 2
    assert "order" in (result.folder / "run.log").read_text()


def test_the_stored_case_runs_as_it_is(solve, folder):
    first = solve(smooth(2), study={"levels": 2})
    assert run(first.folder / "case.yaml", folder / "again").summary["orders"] == first.summary["orders"]


def test_an_invalid_point_of_a_sweep_inherits_nothing(solve, folder):
    case = channel(walls={"type": "navier-slip", "friction": 1}, cells=(1, 2)) | {"time": {"end": 1, "step": 1}}
    with pytest.raises(SolveError):
        solve(case, sweep={"X": [0.5, 1.5]}, monitors={"p": {"probe": "1/t", "at": ["X", 0.5]}})
    summary = Result(folder / "run0").summary
    valid, invalid = summary["runs"]
    assert (valid["cells"], "undefined" in valid["warnings"][-1], summary["cells"]) == (4, True, 4)
    assert (invalid["cells"], invalid["warnings"], invalid["shear_rate_range"]) == (0, [], [])
    assert invalid.keys() >= valid.keys()


@pytest.mark.ranks
def test_a_sweep_frees_the_solvers_of_its_ended_runs(solve, monkeypatch):
    """Each one that stays behind holds MPI communicators, of which there are only so many."""

    def free_communicators():
        taken = []
        with suppress(MPI.Exception):
            while len(taken) < 4096:
                taken.append(MPI.COMM_WORLD.Dup())
        for comm in taken:
            comm.Free()
        return len(taken)

    monkeypatch.setattr(side_by_side, "_MOST_UNKNOWNS", 0)
    case = channel(drop="a", cells=(2, 4)) | {"solver": {"linear": "iterative"}}
    solve(case, sweep={"a": [1, 2]})  # The last run's are freed only at the next, so the count starts after one.
    before = free_communicators()
    solve(case, sweep={"a": [1, 2, 3, 4]})
    assert before - free_communicators() <= 2 * 4
