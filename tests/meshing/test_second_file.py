"""Boundary groups from a second file."""

import meshio
import numpy as np
import pytest
from dolfinx import io
from dolfinx import mesh as dmesh

from implicitflow import InputError, load_case, run
from implicitflow.meshing.files import read_domain, with_facets
from implicitflow.parallel import world
from tests.meshing.measuring import boundary_sizes, read, saved
from tests.support import NEWTONIAN, command, write_case

POINTS = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]) * [1.1, 1]
CELLS = meshio.Mesh(POINTS, [("triangle", [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])])
LINES = np.array([[0, 3], [2, 5], [0, 1], [1, 2], [1, 4]])
CASE = {
    "fluid": NEWTONIAN,
    "boundaries": [
        {"at": 1, "type": "pressure", "value": 26.4},
        {"at": 2, "type": "pressure", "value": 0},
        {"at": "rest", "type": "no-slip"},
    ],
    "monitors": {"Q": {"flow_rate": 2}},
    "output": {"report": False},
}


def facets(points=POINTS, lines=LINES, numbers=(1, 2, 3, 3, 4)):
    return meshio.Mesh(points, [("line", lines)], cell_data={"name_to_read": [np.array(numbers)]}).write


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("f.xdmf", facets()),
        ("f.xdmf", facets(POINTS[::-1], 5 - LINES)),
        ("f.xdmf", facets(POINTS.astype(np.float32), numbers=[1.0, 2.0, 3.0, 3.0, 4.0])),
        ("f.mesh", facets()),
    ],
    ids=["numbered alike", "renumbered", "reals", "another format"],
)
def test_facets_are_found_by_position(folder, name, write):
    domain = with_facets(read(folder / "m.xdmf", CELLS.write), saved(folder / name, write))
    assert boundary_sizes(domain) == pytest.approx({"1": 1, "2": 1, "3": 2.2})
    assert [str(group) for group in domain.inner_groups] == ["4"]


@pytest.mark.ranks
def test_tags_that_dolfinx_wrote_without_points(folder):
    mesh = dmesh.create_box(world(), [[0, 0, 0], [1, 2, 3]], [2, 2, 2])
    mesh.topology.create_connectivity(2, 3)
    left = dmesh.locate_entities_boundary(mesh, 2, lambda x: x[0] == 0)
    tags = dmesh.meshtags(mesh, 2, left, np.full_like(left, 7))
    with io.XDMFFile(world(), folder / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
    with io.XDMFFile(world(), folder / "f.xdmf", "w") as file:
        file.write_meshtags(tags, mesh.geometry)
    world().barrier()
    domain = with_facets(read_domain(folder / "m.xdmf", world()), folder / "f.xdmf")
    assert boundary_sizes(domain) == pytest.approx({"7": 6})


@pytest.mark.ranks
def test_the_second_file_adds_groups_and_replaces_their_namesakes(folder):
    own = meshio.Mesh(POINTS, [("line", [[3, 4], [4, 5]]), *CELLS.cells], cell_data={"medit:ref": [[1, 9], [0] * 4]})
    domain = with_facets(read(folder / "m.mesh", own.write), saved(folder / "f.xdmf", facets()))
    assert boundary_sizes(domain) == pytest.approx({"1": 1, "2": 1, "3": 2.2, "9": 1.1})


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("write", "words"),
    [
        (facets(POINTS * 1.05), "has no vertex at"),
        (facets(lines=[[0, 2]], numbers=[1]), "lacks 1 facets of group 1"),
        (CELLS.write, "no groups of edges"),
        (lambda path: None, "No such file"),
    ],
)
def test_facets_of_another_mesh_are_refused(solve, folder, write, words):
    mesh = {"file": str(saved(folder / "m.xdmf", CELLS.write)), "facets": str(saved(folder / "f.xdmf", write))}
    with pytest.raises(InputError, match=f"mesh.facets: .*{words}"):
        solve(CASE, mesh=mesh)


def test_facets_need_a_file():
    with pytest.raises(InputError, match="mesh.facets: .*needs mesh.file"):
        load_case(CASE | {"mesh": {"rectangle": {"size": [1, 1], "cells": [1, 1]}, "facets": "f.xdmf"}})


def test_the_stored_case_runs_from_anywhere_and_the_command_lists_the_groups(folder):
    saved(folder / "m.xdmf", CELLS.write)
    saved(folder / "f.xdmf", facets())
    write_case(folder / "case.yaml", CASE | {"mesh": {"file": "m.xdmf", "facets": "f.xdmf", "refine": 1}})
    run(folder / "case.yaml", folder / "first")
    assert run(folder / "first/case.yaml", folder / "second").monitors["Q"] == pytest.approx(1)
    assert "3: 2 facets" in command("mesh", "m.xdmf", "--facets", "f.xdmf", cwd=folder).stdout


@pytest.mark.ranks
def test_resuming_refuses_changed_data_behind_an_unchanged_xdmf_file(folder):
    def go_on(end):
        mesh = {"file": str(folder / "m.xdmf"), "facets": str(folder / "f.xdmf")}
        return run(CASE | {"mesh": mesh, "time": {"end": end, "step": 0.1}}, folder / "out", resume=end > 0.1)

    saved(folder / "m.xdmf", CELLS.write)
    text = saved(folder / "f.xdmf", facets()).read_text()
    go_on(0.1)
    assert saved(folder / "f.xdmf", facets(numbers=(2, 1, 3, 3, 4))).read_text() == text
    with pytest.raises(InputError, match="cannot resume: 'mesh' differs"):
        go_on(0.2)
    saved(folder / "f.xdmf", facets())
    go_on(0.2)
    saved(folder / "m.xdmf", meshio.Mesh(POINTS, [("triangle", CELLS.cells[0].data[::-1])]).write)
    with pytest.raises(InputError, match="cannot resume: 'mesh data' differs"):
        go_on(0.3)
