import json
import re
import shutil

import pytest

from implicitflow import SolveError, run
from implicitflow.interruption import Interruption
from implicitflow.parallel import on_root, world
from implicitflow.report import charts, page
from implicitflow.report.plane import last_plane
from implicitflow.report.rebuild import rebuild_report
from tests.report.pages import captions, figures, slider_data
from tests.support import BINGHAM, NEWTONIAN, NO_SLIP, ROOT, cavity, command, couette, grid, smooth, snapshot_times

HOSTILE = "<script>x</script> $a^{$"


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    case = cavity(BINGHAM, 6)
    case["monitors"] |= {HOSTILE: {"mean": "p"}, "cut": {"line": "ux", "from": [0.5, 0], "to": [0.5, 1]}}
    return run(case, tmp_path_factory.mktemp("steady"))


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


@pytest.mark.parametrize(("module", "name"), [(charts, "draw_newton"), (page.Page, "write"), (page, "choosers")])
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


@pytest.mark.ranks
def test_every_rank_draws_its_share_under_the_right_name(folder):
    result = run(cavity(BINGHAM, 3), folder)

    def is_as_on_one_rank():
        shared = {path: path.read_bytes() for path in folder.glob("figures/*.png")}
        return rebuild_report(folder) == [] and all(path.read_bytes() == shared[path] for path in shared)

    assert figures(result) == {"speed", "pressure", "yielded", "flow-curve", "solver"}
    assert on_root(world(), is_as_on_one_rank)


def test_a_scalar_has_its_picture_and_its_newton_steps(folder):
    heat = {"conductivity": 1, "source": "inner(S, D)", "boundaries": [{"at": "top", "value": 0}]}
    result = run(cavity({"law": "newtonian", "viscosity": "exp(-T)"}, 3) | {"scalars": {"T": heat}}, folder)
    assert "scalar-T" in figures(result)
    steps = charts.newton_history((folder / "run.log").read_text())
    assert len(steps) == result.summary["newton_iterations"]
    assert "correction of T" in steps[-1]


def test_a_sweeps_page_says_why_a_run_failed(folder):
    case = cavity({"law": "newtonian", "viscosity": "1 + mu*x"}, 2) | {"sweep": {"mu": [1, -2]}}
    with pytest.raises(SolveError):
        run(case | {"monitors": {"top": {"max": "ux"}}}, folder)
    text = (folder / "report.html").read_text()
    assert re.search("<b>mu=-2:</b>[^<]*viscosity", text)
    assert "These values have no error estimate" in text


def test_a_stopped_run_leaves_no_page_that_says_it_is_running(folder, monkeypatch):
    def report_and_stop(self):
        if not (folder / "fields.xdmf").exists():
            return None
        rebuild_report(folder)
        assert ">running<" in (folder / "report.html").read_text()
        return "the test"

    monkeypatch.setattr(Interruption, "reason", report_and_stop)
    assert run(cavity(cells=2) | {"time": {"end": 1, "step": 0.1}}, folder).status == "stopped"
    assert not (folder / "report.html").exists()
    assert "implicitflow report" in (folder / "run.log").read_text()


def test_warnings_and_error_bars_come_first(folder):
    shutil.copytree(ROOT / "tests/data/format-2/adapted", folder, dirs_exist_ok=True)
    summary = json.loads((folder / "summary.json").read_text())
    summary |= {"warnings": ["use `<b>`"], "monitors": {"unjudged": 1.0} | summary["monitors"]}
    (folder / "summary.json").write_text(json.dumps(summary))
    assert rebuild_report(folder) == []
    text = (folder / "report.html").read_text()
    assert text.index("use `&lt;b&gt;`") < text.index(" ± ") < text.index("unjudged") < text.index("<img")
    assert f"The last mesh, of {summary['cells']:,} cells" in captions(folder)


@pytest.mark.parametrize("stored", ["format-1", "format-2/unsteady"])
def test_earlier_formats_get_a_slider(folder, stored):
    shutil.copytree(ROOT / "tests/data" / stored, folder, dirs_exist_ok=True)
    assert rebuild_report(folder) == []
    (data,) = slider_data(folder)
    assert data["times"] == snapshot_times(folder)
    assert data["fields"][0]["name"] == "speed"
    assert {"speed.png", "monitor-Q.png"} <= {path.name for path in folder.glob("figures/*")}
