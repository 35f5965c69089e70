from contextlib import closing

import pytest

from implicitflow import InputError, Result, run
from implicitflow.results.folder import Manifest
from tests.support import channel

CASE = channel(cells=(1, 2)) | {"output": {"report": False}}


def test_a_second_run_moves_the_first_aside(folder, capsys):
    for drop in (12, 24, 36):
        run(CASE | {"boundaries": channel(drop=drop)["boundaries"]}, folder / "out", progress=True)
    assert [Result(folder / name).monitors["Q"] for name in ("out.1", "out.2", "out")] == pytest.approx([1, 2, 3])
    assert f"Moved the earlier results to {folder / 'out.2'}" in capsys.readouterr().out


def test_overwrite_removes_only_what_we_wrote(folder):
    out = folder / "out"
    run(CASE | {"time": {"end": 1, "step": 0.5}}, out)
    theirs = [out / "notes.txt", out / "fields/mine.h5"]
    for path in theirs:
        path.write_text("mine")
    run(CASE, out, overwrite=True)
    assert [path.read_text() for path in theirs] == ["mine", "mine"]
    assert not (out / "fields/step-000002.h5").exists()
    assert not (folder / "out.1").exists()


def test_a_users_file_with_one_of_our_names_is_left_alone(folder):
    (folder / "case.yaml").write_text("mine")
    with pytest.raises(InputError, match="no run wrote this file"):
        run(CASE, folder, overwrite=True)
    assert (folder / "case.yaml").read_text() == "mine"


def test_bad_input_costs_no_earlier_results(folder):
    run(CASE, folder)
    with pytest.raises(InputError, match="outside the mesh"):
        run(CASE | {"monitors": {"far": {"probe": "p", "at": [5, 5]}}}, folder, overwrite=True)
    assert Result(folder).status == "completed"


def test_a_mistyped_petsc_option_costs_no_earlier_results(folder):
    run(CASE, folder / "out")
    run(CASE | {"solver": {"petsc": {"ksp_gmres_restart": 20}}}, folder / "out", overwrite=True)
    assert not (folder / "out.1").exists()
    with pytest.raises(InputError, match="ksp_monitr"):
        run(CASE | {"solver": {"petsc": {"ksp_monitr": ""}}}, folder / "out", overwrite=True)
    assert Result(folder / "out.1").status == "completed"


def test_two_runs_cannot_share_a_folder(folder):
    with closing(Manifest(folder)) as other:
        other.open()
        with pytest.raises(InputError, match="another run is writing"):
            run(CASE, folder)


def test_users_names_stay_text(solve):
    line = {"line": "ux", "from": [0, 0], "to": [0, 1], "points": 3}
    result = solve(CASE, monitors={"=1+1": {"flow_rate": "right"}, 'a,"b"': {"mean": "p"}, "../../up": line})
    assert ",'=1+1," in (result.folder / "history.csv").read_text()
    assert (result.history["=1+1"][0], result.history['a,"b"'][0]) == pytest.approx((1 / 3, 2))
    assert result.lines["../../up"]["ux"][1] == pytest.approx(0.5)
    assert [path.name for path in result.folder.parent.iterdir()] == ["run0"]
