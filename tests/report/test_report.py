import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from implicitflow import run
from implicitflow.report import charts, page
from implicitflow.report.plane import last_plane
from tests.support import BINGHAM, EXACT, NEWTONIAN, NO_SLIP, cavity, command, couette, grid, smooth

HOSTILE = "<script>x</script> $a^{$"


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    case = cavity(BINGHAM, 6)
    case["monitors"] |= {HOSTILE: {"mean": "p"}, "cut": {"line": "ux", "from": [0.5, 0], "to": [0.5, 1]}}
    return run(case, tmp_path_factory.mktemp("steady"))


def figures(result):
    return {path.stem for path in result.folder.glob("figures/*.png")}


def test_a_steady_run_has_its_figures_in_one_file(steady):
    text = (steady.folder / "report.html").read_text()
    assert figures(steady) == {"speed", "pressure", "yielded", "line-cut-ux", "flow-curve", "solver"}
    assert len(re.findall('src="data:image/png', text)) == len(re.findall("src=|href=", text)) == 6
    assert text.index("completed") < text.index(f"{steady.monitors['energy']:.6g}") < text.index("<img")
    assert "<script>" not in text


def test_a_sweep_and_a_study(folder):
    case = couette("Bn", cells=4, end=0.01, step=0.005) | {"sweep": {"Bn": [0, 2]}, "output": {"fields": ["pressure"]}}
    case["monitors"] = {HOSTILE: {"flow_rate": "right"}}
    assert [name[:6] for name in sorted(figures(run(case, folder / "sweep")))] == ["final-", "monito"]
    assert "orders" in figures(run(smooth(2) | {"study": {"levels": 2}}, folder / "study"))


@pytest.mark.parametrize(
    ("geometry", "lid", "drawn", "caption"),
    [
        ({"geometry": "duct"}, [0, 0, 1], {"speed"}, "Speed along the duct"),
        ({"geometry": "duct"}, [1, 0, 1], {"speed", "secondary", "pressure"}, "Speed along the duct"),
        ({"geometry": "axisymmetric", "swirl": True}, [0, 0, 1], {"speed", "secondary", "pressure"}, "round the axis"),
    ],
    ids=["unidirectional", "duct", "swirl"],
)
def test_a_third_component_is_drawn_apart_from_the_flow_in_the_plane(folder, geometry, lid, drawn, caption):
    walls = [{"at": "top", "type": "velocity", "value": lid}, *NO_SLIP]
    result = run({"mesh": grid(3, 3, origin=[0, 1]), "fluid": NEWTONIAN, "boundaries": walls} | geometry, folder)
    assert figures(result) - {"flow-curve", "solver"} == drawn
    assert caption in (folder / "report.html").read_text()
    assert last_plane(folder, ("velocity",)).fields["velocity"][:, 2].max() == pytest.approx(1)


def test_a_slice_holds_a_linear_field(solve):
    case = {"mesh": grid(3, 2, 3, size=[2, 1, 1]), "fluid": NEWTONIAN, "boundaries": EXACT, "convection": False}
    plane = last_plane(solve(case, exact={"velocity": ["y + z", "x", 0]}).folder, ("velocity",))
    x, y, z = plane.points.T
    np.testing.assert_allclose(plane.fields["velocity"].T, [y + z, x, 0 * x], atol=1e-9)
    corners = plane.points[plane.triangles, :2]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(2)


@pytest.mark.parametrize(("module", "name"), [(charts, "draw_newton"), (page, "write_report")])
def test_a_fault_in_plotting_costs_no_run(folder, monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *args, **options: 1 / 0)
    assert run(cavity(cells=2), folder).status == "completed"
    assert "ZeroDivisionError" in (folder / "run.log").read_text()


def test_the_command_rebuilds_it(steady, folder):
    before = (steady.folder / "report.html").read_text()
    (steady.folder / "report.html").unlink()
    assert command("report", steady.folder).returncode == 0
    assert (steady.folder / "report.html").read_text() == before
    assert command("report", folder).returncode == 2


PROBE = """<script>onload = () => document.title = [document.querySelector("#status").innerText,
[...document.images].filter(image => image.naturalWidth > 300).length, document.scripts.length,
document.documentElement.scrollWidth <= innerWidth].join()</script>"""


def test_a_browser_shows_it(steady, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium is installed")
    (folder / "page.html").write_text((steady.folder / "report.html").read_text() + PROBE)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={folder / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    line = [browser, *flags, "--dump-dom", (folder / "page.html").as_uri()]
    assert (
        "<title>completed,6,1,true</title>" in subprocess.run(line, capture_output=True, text=True, timeout=120).stdout
    )
