"""`implicitflow report` on a run that is still going, or was killed."""

import re
import shutil

import pytest

from implicitflow import InputError, load_case, run
from implicitflow.report.rebuild import rebuild_report
from implicitflow.results.recorder import Recorder
from tests.report.pages import captions, slider_data
from tests.support import BINGHAM, ROOT, cavity, command, couette, smooth, snapshot_times


def status(folder):
    return re.search('id="status" class="(.*?)"', (folder / "report.html").read_text())[1]


def after_snapshot(monkeypatch, number, action):
    """Do something in the middle of a job."""
    write, calls = Recorder.snapshot, []

    def snapshot(self, state):
        write(self, state)
        calls.append(state)
        if len(calls) == number:
            action()

    monkeypatch.setattr(Recorder, "snapshot", snapshot)


def test_a_sweep_that_is_going_gets_a_page_and_goes_on(tmp_path, monkeypatch):
    out, seen = tmp_path / "out", tmp_path / "seen"

    def look():
        done = command("report", out)
        assert (done.returncode, done.stderr) == (0, "")
        assert rebuild_report(out / "Bn=1") == rebuild_report(out / "Bn=2") == []
        shutil.copytree(out, seen)

    after_snapshot(monkeypatch, 7, look)
    result = run(couette("Bn", cells=4, end=0.015, step=0.005) | {"sweep": {"Bn": [1, 2]}}, out)
    assert [status(seen / name) for name in ("", "Bn=1", "Bn=2")] == ["running", "completed", "running"]
    assert [(data["label"], len(data["times"])) for data in slider_data(seen)] == [("Bn = 1", 4), ("Bn = 2", 2)]
    assert f"{result.runs[1].history['Q'][1]:.6g}" in (seen / "report.html").read_text()
    assert status(out) == status(out / "Bn=2") == "completed"
    assert "the report is not complete" not in (out / "run.log").read_text()
    at_the_end = (out / "report.html").read_text()
    assert rebuild_report(out) == []
    assert (out / "report.html").read_text() == at_the_end


@pytest.mark.parametrize(
    ("case", "part"),
    [(smooth(2) | {"study": {"levels": 3}}, "level-2"), (cavity(BINGHAM, 2) | {"accuracy": 0.1}, "refinements/mesh-2")],
    ids=["study", "accuracy"],
)
def test_a_series_of_meshes_shows_its_latest(folder, monkeypatch, case, part):
    def look():
        assert rebuild_report(folder) == []
        raise KeyboardInterrupt

    after_snapshot(monkeypatch, 2, look)
    with pytest.raises(KeyboardInterrupt):
        run(case, folder)
    assert status(folder) == "running"
    assert f"The page shows {part}," in (folder / "report.html").read_text()
    assert "Speed, with streamlines" in captions(folder)


def test_a_killed_run_says_so_and_can_be_run_again(tmp_path):
    out = shutil.copytree(ROOT / "tests/data/format-2/unsteady", tmp_path / "out")
    (out / "summary.json").unlink()
    with (out / "history.csv").open("a") as history:
        history.write("0.006,3,0.0")
    assert rebuild_report(out) == []
    assert status(out) == "unfinished"
    assert slider_data(out)[0]["times"] == snapshot_times(out)
    assert run(load_case(out / "case.yaml"), out, resume=True).status == "completed"


def test_a_page_that_no_run_wrote_is_left_alone(folder):
    (folder / "case.yaml").write_text("{}")
    (folder / "report.html").write_text("mine")
    with pytest.raises(InputError):
        rebuild_report(folder)
    assert (folder / "report.html").read_text() == "mine"
