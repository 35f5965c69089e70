"""The time slider: its data against known fields, and its controls in a real browser."""

import h5py
import numpy as np
import pytest

from implicitflow import run
from implicitflow.report import runs
from implicitflow.report.rebuild import rebuild_report
from implicitflow.results.xdmf import Snapshot, mesh_path, snapshot_path, xdmf_text
from tests.report.pages import captions, in_browser, lattice, make_up, slider_data, unpacked
from tests.support import couette, snapshot_times

HOSTILE = "</script><img src=x onerror=errors.push(1)>"

TOOLS = """
const find = selector => document.querySelector(selector), range = find("#frame");
const move = frame => { range.value = frame; range.dispatchEvent(new Event("input")); };
const wait = milliseconds => new Promise(done => setTimeout(done, milliseconds));
const picture = name => find(`[data-field="${name}"] canvas`);
const colour = (canvas, x, y) =>
    [...canvas.getContext("2d").getImageData(x * canvas.width, (1 - y) * canvas.height, 1, 1).data];
const darkShare = canvas => {
    const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const reds = image.data.filter((_, i) => !(i % 4));
    return reds.filter(red => red < 128).length / reds.length;
};
"""

DRIVE = """
const state = () => ({
    frame: range.valueAsNumber, time: find("#time").value, button: find("#play").textContent,
    rigid: darkShare(picture("yielded")), profile: [...document.querySelectorAll(".curve")].pop().getAttribute("d"),
    cursor: find("line.cursor").getAttribute("x1") / find(".seekable rect").getAttribute("width"),
    monitor: find(".seekable + figcaption").textContent,
});
const found = { chosen: find('[aria-pressed="true"]').textContent, frames: [] };
for (let frame = 0; frame <= range.max; frame++) move(frame), found.frames.push(state());
find("#play").click(); found.restarted = state();
await wait(2000); found.playing = state();
find("#play").click(); await wait(2000); found.paused = state();
find("#play").click(); await wait(9000); found.ended = state();
const box = find(".seekable rect").getBoundingClientRect();
find(".seekable").dispatchEvent(new PointerEvent("pointerdown", { clientX: box.left + box.width / 2, buttons: 1 }));
found.pointed = state();
find("#runs button").click();
found.newtonian = [find("#time").value, picture("yielded"), Number(range.max) + 1];
found.images = [...document.images].map(image => image.naturalWidth > 300);
found.fits = document.documentElement.scrollWidth <= innerWidth;
found.requests = performance.getEntriesByType("resource").length;
return found;
"""


def test_a_browser_shows_the_flow_stop(tmp_path):
    case = couette("Bn", cells=16, end=0.03, until="rest", tolerance=1e-2) | {"sweep": {"Bn": [0, 20]}}
    case["monitors"] = {HOSTILE: {"flow_rate": "right"}, "cut": {"line": "ux", "from": [0.5, 0], "to": [0.5, 1]}}
    result = run(case, tmp_path / "out")
    newtonian, plastic = result.runs
    found = in_browser(result.folder, tmp_path, TOOLS + DRIVE)

    times, frames = np.array(snapshot_times(plastic.folder)), found["frames"]
    assert found["chosen"] == "Bn = 20"
    assert [float(frame["time"][4:].partition(",")[0]) for frame in frames] == pytest.approx(times, rel=1e-3)
    assert [frame["cursor"] for frame in frames] == pytest.approx(times / times[-1])
    rates = np.interp(times, plastic.history["time"], plastic.history[HOSTILE])
    assert [float(frame["monitor"].removeprefix(f"{HOSTILE} = ")) for frame in frames] == pytest.approx(rates, rel=1e-5)
    middle = len(frames) // 2
    with h5py.File(plastic.folder / snapshot_path(middle)) as file:
        assert 0.3 < frames[middle]["rigid"] == pytest.approx(1 - file["yielded"][()].mean(), abs=0.03)
    assert frames[-1]["rigid"] == 1
    assert ["at rest" in frames[index]["time"] for index in (0, middle, -1)] == [False, False, True]
    assert len({frames[index]["profile"] for index in (0, middle, -1)}) == 3

    assert (found["restarted"]["frame"], found["restarted"]["button"]) == (0, "Pause")
    assert 0 < found["playing"]["frame"] < len(frames) - 1
    assert found["paused"] == frames[found["playing"]["frame"]]
    assert found["ended"] == frames[-1]
    assert found["pointed"]["frame"] == np.abs(times - times[-1] / 2).argmin()
    assert found["newtonian"] == ["t = 0.03", None, len(snapshot_times(newtonian.folder))]
    assert found["images"] == [True] * len(captions(result.folder))
    assert (found["fits"], found["requests"]) == (True, 0)


def test_a_temperature_has_the_colours_of_its_own_range(tmp_path):
    out = make_up(tmp_path / "out", lattice(5, 5), [0, 0.1, 1], T=lambda x, y, z, t: 293 + y * t)
    assert rebuild_report(out) == []
    assert captions(out) == ["T, at t = 1"]
    assert (out / "figures/scalar-T.png").exists()
    (field,) = slider_data(out)[0]["fields"]
    assert field["limits"] == [293, 294]
    script = """
    const canvas = picture("scalar-T"), at = () => colour(canvas, 0.3, 0.76).slice(0, 3);
    const last = at(); move(1); const early = at(); find("#rescale").click();
    return [last, early, at(), find("figcaption").textContent];
    """
    expected = [field["colours"][int(share * len(field["colours"]))] for share in (0.76, 0.076, 0.76)]
    assert in_browser(out, tmp_path, TOOLS + script) == [*expected, "T: 293 to 293.1"]


def test_a_long_run_on_a_fine_mesh_is_thinned_to_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_ROOM", 50_000)
    make_up(tmp_path, lattice(60, 60), np.arange(130.0), c=lambda x, y, z, t: x + y * t)
    assert rebuild_report(tmp_path) == []
    (data,) = slider_data(tmp_path)
    x, y, triangles = (unpacked(data["mesh"][name]) for name in ("x", "y", "triangles"))
    assert (len(data["times"]), data["times"][0], data["times"][-1]) == (100, 0, 129)
    assert 25_000 < 100 * len(x) < 50_000
    assert f"{len(x)} of the 3,600 points" in data["note"]
    np.testing.assert_allclose(unpacked(data["fields"][0]["values"][-1]), x + 129 * y, atol=0.1)
    corners = np.column_stack([x, y])[triangles.astype(int).reshape(-1, 3)]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1, abs=0.01)


def test_a_resumed_run_may_number_its_nodes_anew(tmp_path):
    points, cells = lattice(4, 4)
    make_up(tmp_path, (points, cells), [0, 1], c=lambda x, y, z, t: x + 2 * y)
    order = np.random.default_rng(1).permutation(len(points))
    with h5py.File(tmp_path / mesh_path(1), "w") as mesh, h5py.File(tmp_path / snapshot_path(1), "r+") as fields:
        mesh.update(points=points[order], cells=np.argsort(order)[cells])
        fields["c"][...] = fields["c"][()][order]
    shapes = {"points": points.shape, "cells": cells.shape, "c": order.shape}
    (tmp_path / "fields.xdmf").write_text(xdmf_text([Snapshot(0, 0, shapes), Snapshot(1, 1, shapes)]))
    assert rebuild_report(tmp_path) == []
    (data,) = slider_data(tmp_path)
    for values in data["fields"][0]["values"]:
        expected = unpacked(data["mesh"]["x"]) + 2 * unpacked(data["mesh"]["y"])
        np.testing.assert_allclose(unpacked(values), expected, atol=2e-3)


def test_a_scalar_that_is_uniform_but_changes_is_shown_and_a_force_that_is_noise_is_not(tmp_path):
    make_up(tmp_path, lattice(3, 3), [0, 1], ages=lambda x, y, z, t: t, stays=lambda x, y, z, t: 7 + 1e-13 * x)
    (tmp_path / "history.csv").write_text("time,newton_iterations,F.x,F.y,tiny\n0,0,1,1e-15,0\n1,1,2,-1e-14,1e-15\n")
    assert rebuild_report(tmp_path) == []
    (data,) = slider_data(tmp_path)
    assert [(field["title"], field["limits"]) for field in data["fields"]] == [("ages", [0, 1])]
    assert [monitor["name"] for monitor in data["monitors"]] == ["F.x", "tiny"]
