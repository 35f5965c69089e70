"""Periodic sides that mean nothing are refused, by name."""

import pytest

from implicitflow.errors import InputError
from tests.meshing.parts import block, saved, together
from tests.periodic.cases import between, periodic
from tests.support import NEWTONIAN, NO_SLIP, grid

pytestmark = pytest.mark.ranks
CASE = {"mesh": grid(2, 3), "fluid": NEWTONIAN}
ENDS = [between("x == 0", "x == 1", pressure_drop=12), *NO_SLIP]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundaries": [periodic("x") | {"with": "top"}, *NO_SLIP]}, "left.* and .*top.* no translate"),
        ({"boundaries": [periodic("x") | {"with": "left"}, *NO_SLIP]}, "share facets"),
        ({"boundaries": [periodic("x") | {"with": "rigth"}, *NO_SLIP]}, "no boundary 'rigth'"),
        ({"boundaries": [periodic("x"), {"at": "right", "type": "slip"}, *NO_SLIP]}, "no facet of .*right"),
        ({"boundaries": [periodic("x", pressure_drop=1, flow_rate=1), *NO_SLIP]}, "not both"),
        ({"boundaries": [periodic("x", pressure_drop=1), periodic("y")]}, "no steady flow"),
        (
            {"boundaries": [periodic("x", pressure_drop=1), {"at": "rest", "type": "slip"}], "force": [0, -9810]},
            "would speed up for ever",
        ),
        (
            {"mesh": grid(2, 2, origin=[0, 1]), "geometry": "axisymmetric", "boundaries": [periodic("y"), *NO_SLIP]},
            "bottom.* and .*top.* different radii",
        ),
        (
            {
                "boundaries": [periodic("x", flow_rate=1), periodic("y", flow_rate=0)],
                "monitors": {"G": {"mean": "pressure_gradient"}},
            },
            "just one pair.* mean of p",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_cases(solve, changes, words):
    with pytest.raises(InputError, match=words):
        solve(CASE | changes)


def with_a_node_moved(distance):
    points, cells = block([0, 0], [1, 1], [2, 4])
    points[(points == [1, 0.5]).all(axis=1), 1] += distance
    return points, cells


@pytest.mark.parametrize(
    ("mesh", "words"),
    [
        (with_a_node_moved(0.01), "x == 0.* and .*x == 1.* 2 of 4 facets have no partner.* by 0.01. .*Periodic Curve"),
        (together(block([0, 0], [0.4, 1], [1, 3]), block([0.6, 0], [1, 1], [1, 4])), "3 facets and the second 4"),
        (together(block([0, 0], [0.4, 1], [1, 3]), block([1, 0], [2, 1], [1, 3])), "face the same way"),
    ],
    ids=["nodes", "counts", "directions"],
)
def test_files(solve, folder, mesh, words):
    with pytest.raises(InputError, match=words):
        solve(CASE, mesh=saved(folder, mesh), boundaries=ENDS)


def test_the_rounding_of_a_file_is_forgiven(solve, folder):
    mesh = saved(folder, with_a_node_moved(1e-6))
    result = solve(CASE, mesh=mesh, boundaries=ENDS, monitors={"Q": {"integral": "ux"}})
    assert result.monitors["Q"] == pytest.approx(1, rel=1e-5)
