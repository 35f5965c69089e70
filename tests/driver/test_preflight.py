import pytest

from implicitflow import InputError, load_case
from implicitflow.driver.preflight import check
from implicitflow.driver.sizing import plan
from implicitflow.parallel import world
from tests.support import ROOT, cavity, channel, grid, smooth, write_case

INFLOW = {"at": "left", "type": "velocity", "value": ["t*y*(1 - y)", 0]}


def checked(case):
    lines = []
    check(case, world(), lines.append)
    return "\n".join(lines)


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_every_example_passes(path):
    assert "Estimated memory" in checked(load_case(path))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundaries": channel()["boundaries"][:2]}, "boundaries: 4 facets on bottom, top have no condition"),
        (
            {"boundaries": [INFLOW, *cavity()["boundaries"]], "time": {"end": 1}},
            "boundaries: .*net flux .* into it at t =",
        ),
        (
            {"boundaries": [{"at": "top", "type": "slip"}] * 2 + cavity()["boundaries"][1:]},
            "boundaries.0.at: later entries",
        ),
        ({"monitors": {"far": {"probe": "p", "at": [0.5, 1.1]}}}, "monitors.far.at: the point lies outside"),
        ({"force": ["log(x - 0.5)", 0]}, "force: it is undefined"),
        ({"initial": ["sqrt(-y)", 0], "time": {"end": 1}}, "initial: it is undefined"),
        ({"force": ["region(core)", 0]}, "force.0: the mesh has no cell group 'core'"),
        ({"geometry": "axisymmetric"}, "boundaries.2.at: part of this boundary is the axis"),
        ({"mesh": grid(100_000, 100_000)}, "mesh: about 9e\\+10 unknowns need about .* GB of memory"),
        ({"mesh": {"file": "nowhere.msh"}}, "mesh.file: .*nowhere.msh: No such file"),
        (smooth() | {"exact": {"velocity": ["x", "y"]}}, "boundaries: .*net flux"),
        ({"exact": {"velocity": ["x*y*(1 - y)", 0]}}, "exact.velocity: it must be divergence-free"),
    ],
)
def test_faults_that_need_the_mesh_are_named_with_their_line(tmp_path, changes, words):
    with pytest.raises(InputError, match=rf"c\.yaml:\d+: {words}"):
        checked(load_case(write_case(tmp_path / "c.yaml", channel() | changes)))


def test_a_run_is_refused_at_once_if_its_finest_level_cannot_fit(solve, folder, monkeypatch):
    monkeypatch.setenv("IMPLICITFLOW_MEMORY", "1")
    with pytest.raises(InputError, match="memory"):
        solve(smooth(), study={"levels": 9})
    assert not (folder / "run0").exists()
    assert "would not fit here" in checked(load_case(smooth() | {"study": {"levels": 9}}))


def test_a_steady_flow_that_is_not_unique_gets_a_warning():
    assert "sliding or turning" in checked(load_case(channel(walls={"type": "slip"})))
    assert "no viscosity" in checked(load_case(channel({"law": "activated", "viscosity": 1, "activation_rate": 1})))
    assert "Warning" not in checked(load_case(channel()))


def test_auto_picks_by_size():
    case = load_case(channel())
    picks = [plan(case, cells, dim, 2, 16e9).linear for cells, dim in ((1e5, 2), (3e3, 3), (1e5, 3))]
    assert picks == ["direct", "direct", "iterative"]


def test_auto_factorises_a_long_pipe_with_the_cells_of_a_cube_that_it_would_not():
    assert "iterative solver" in checked(load_case(channel(cells=(11, 11, 11))))
    assert "direct solver" in checked(load_case(channel() | {"mesh": grid(54, 5, 5, size=[10, 1, 1])}))
