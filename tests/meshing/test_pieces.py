"""Meshes in several pieces, with seams, or with overlaps."""

from pathlib import Path

import numpy as np
import pytest

import implicitflow
from implicitflow import InputError
from implicitflow.driver.preflight import check
from implicitflow.meshing.description import describe
from implicitflow.meshing.files import read_domain
from implicitflow.parallel import world
from tests.meshing.parts import bent, block, everywhere, saved, together
from tests.support import NEWTONIAN, NO_SLIP, ROOT, grid

pytestmark = pytest.mark.ranks

STOKES = {"fluid": NEWTONIAN, "convection": False}
LEFT, RIGHT = block([0, 0], [1, 1], [4, 4]), block([1, 0], [2, 1], [4, 4])
APART, DIAGONAL = block([2, 0], [3, 1], [3, 3]), block([1, 1], [2, 2], [3, 3])
CUBE = block([0, 0, 0], [1, 1, 1], [2, 2, 2])


def entry(where, kind, value=None):
    return {"at": {"where": where}, "type": kind} | ({} if value is None else {"value": value})


def described(folder, mesh):
    return describe(read_domain(Path(saved(folder, mesh)["file"]), world()))


def warnings_of(folder, mesh, boundaries=NO_SLIP, **sections):
    """What `check` warns of."""
    lines = []
    case = STOKES | {"mesh": saved(folder, mesh), "boundaries": boundaries} | sections
    check(implicitflow.load_case(case), world(), lines.append)
    return [line for line in lines if line.startswith("Warning")]


SEAMS = {
    "duplicate nodes": together(LEFT, RIGHT),
    "nodes that do not match": together(LEFT, block([1, 0], [2, 1], [3, 5])),
    "hanging nodes": together(block([0, 0], [1, 1], [2, 2]), block([1, 0], [2, 1], [2, 4]), glue=everywhere),
    "a gap from rounding": together(LEFT, block([1 + 1e-7, 0], [2, 1], [4, 4])),
    "a crack": together(LEFT, RIGHT, glue=lambda x: x[:, 1] > 0.4),
    "a crack in 3D": together(CUBE, block([1, 0, 0], [2, 1, 1], [2, 2, 2]), glue=lambda x: x[:, 1] > 0.4),
    "boxes": together(CUBE, block([1, 0, 0], [2, 1, 1], [2, 3, 3])),
    "polygons": bent(together(block([1, 0], [2, 1], [2, 3]), block([2, 0], [3, 1], [2, 6])), curved=False),
    "arcs": bent(together(block([1, 0], [2, 1], [2, 3]), block([2, 0], [3, 1], [2, 4])), curved=True),
}


@pytest.mark.parametrize("kind", SEAMS)
def test_a_seam_is_found_and_is_no_overlap(folder, kind):
    text = described(folder, SEAMS[kind])
    assert "seams" in text
    assert "overlap" not in text


def folded():
    points, cells = block([0, 0], [1, 1], [4, 4])
    points[12] += [0.4, 0.1]  # The centre moves past its neighbour.
    return points, cells


OVERLAPS = {
    "a body that was not cut out": together(LEFT, block([0.3, 0.3], [0.6, 0.6], [2, 2])),
    "two copies": together(LEFT, LEFT),
    "a corner": together(LEFT, block([0.92, 0.92], [2, 2], [3, 3])),
    "boxes": together(CUBE, block([0.7, 0.2, 0.2], [2, 0.8, 0.8], [2, 2, 2])),
    "more than a full turn": bent(block([1, 0], [2, 7], [2, 14]), curved=True),
    "a fold": folded(),
}


@pytest.mark.parametrize("kind", OVERLAPS)
def test_an_overlap_is_found(folder, kind):
    assert ("folds" if kind == "a fold" else "overlaps") in described(folder, OVERLAPS[kind])


@pytest.mark.parametrize(
    ("mesh", "count"),
    [
        (together(LEFT, RIGHT, glue=everywhere), 1),
        (block([0, 0], [1, 1], [1, 1]), 1),
        (together(LEFT, block([1.02, 0], [2, 1], [4, 4])), 2),
        (together(LEFT, DIAGONAL), 2),
        (together(LEFT, DIAGONAL, APART, glue=everywhere), 3),
        (together(CUBE, block([1, 1, 0], [2, 2, 1], [2, 2, 2]), glue=everywhere), 2),
    ],
)
def test_pieces_are_counted_and_sound_ones_have_no_fault(folder, mesh, count):
    text = described(folder, mesh)
    assert f"connected pieces: {count}\n" in text
    assert "seams" not in text
    assert "overlap" not in text


@pytest.mark.parametrize("path", sorted((ROOT / "meshes").glob("*.msh")), ids=lambda path: path.stem)
def test_the_examples_meshes_are_sound(path):
    assert "connected pieces: 1\nboundary groups" in describe(read_domain(path, world()))


def test_a_seam_is_warned_of_unless_it_is_named(folder):
    (warning,) = warnings_of(folder, SEAMS["a crack"])
    assert "not connected across a seam of 4 facets from (1, 0) to (1, 0.5)" in warning
    assert warnings_of(folder, SEAMS["a crack"], [entry("x == 1", "no-slip"), *NO_SLIP]) == []


def test_an_overlap_is_warned_of_though_it_is_named(folder):
    (warning,) = warnings_of(folder, OVERLAPS["a body that was not cut out"], [entry("x > -1", "no-slip")])
    assert "overlap, along 8 facets from (0.3, 0.3) to (0.6, 0.6)" in warning


@pytest.mark.parametrize("inlet", [("velocity", ["6*y*(1 - y)", 0]), ("flow-rate", 1)])
@pytest.mark.parametrize("mesh", [together(LEFT, RIGHT), together(LEFT, DIAGONAL, glue=everywhere)])
def test_a_net_flux_into_a_closed_piece_is_refused(folder, mesh, inlet):
    boundaries = [entry("x == 0", *inlet), entry("x == 2", "pressure", 0), *NO_SLIP]
    with pytest.raises(InputError, match=r"from \(0, 0\) to \(1, 1\) is not connected.* flux of 1 into it.*Gmsh"):
        warnings_of(folder, mesh, boundaries)


def test_fluxes_must_balance_in_each_piece_and_at_all_times(folder):
    profile = ["6*y*(1 - y)*t", 0]
    boundaries = [entry("x == 0 or x == 3", "velocity", profile), *NO_SLIP]
    with pytest.raises(InputError, match=r"not connected.* at t = 0\.125"):
        warnings_of(folder, together(LEFT, APART), boundaries, time={"end": 1})


def test_a_rigid_motion_of_one_piece_is_warned_of(folder):
    sliding = [entry("x >= 2", "slip"), entry("x == 2 or x == 3", "pressure", 0)]
    friction = {"at": "rest", "type": "navier-slip", "friction": 1}
    (warning,) = warnings_of(folder, together(LEFT, APART), [*sliding, friction])
    assert "from (2, 0) to (3, 1) is not connected" in warning
    assert "sliding" in warning


def assert_same_as_alone(solve, folder, parts, *, glue=None, **sections):
    """Each part is a mesh, a test for lying in it, and its boundary entries."""

    def run(chosen, name):
        monitors = {}
        for _, inside, _ in chosen:
            quantities = ["dot(u, u)", "p", "p^2"] + ["stream_function"] * (chosen[0][0][0].shape[1] == 2)
            monitors |= {f"{q} in {inside}": {"integral": f"({inside})*{q}"} for q in quantities}
        mesh = saved(folder, together(*(part[0] for part in chosen), glue=glue), name)
        boundaries = [*(entry for part in chosen for entry in part[2]), *NO_SLIP]
        numbers = {name: f"m{index}" for index, name in enumerate(monitors)}
        renamed = {numbers[name]: monitor for name, monitor in monitors.items()}
        result = solve(STOKES | sections, mesh=mesh, boundaries=boundaries, monitors=renamed)
        # These meshes and steps really are coarse, but being in pieces is no fault.
        assert [
            warning
            for warning in result.summary["warnings"]
            if "too coarse" not in warning and "too long" not in warning
        ] == []
        return {name: result.monitors[number] for name, number in numbers.items()}

    alone = {}
    for index, part in enumerate(parts):
        alone |= run([part], f"part{index}")
    assert run(parts, "all") == pytest.approx(alone, rel=1e-6, abs=1e-6)


CAVITY = (LEFT, "x < 1", [entry("y == 1 and x <= 1", "velocity", ["16*x^2*(1 - x)^2", 0])])
# The inflow and the outflow balance, but their interpolants do not.
THROUGH = (
    APART,
    "(x > 2)*(x < 3)",
    [entry("x == 2", "velocity", ["pi/2*sin(pi*y)", 0]), entry("x == 3", "flow-rate", -1)],
)
CHANNEL = (block([4, 0], [5, 1], [2, 3]), "x > 4", [entry("x == 4", "pressure", 9), entry("x == 5", "pressure", 5)])


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"elements": "scott-vogelius"},
        {"solver": {"linear": "iterative"}},
        {"time": {"end": 0.02, "step": 0.01}},
    ],
    ids=str,
)
def test_separate_pieces_flow_as_they_do_alone(solve, folder, sections):
    assert_same_as_alone(solve, folder, [CHANNEL, CAVITY, THROUGH], **sections)


def test_separate_boxes_flow_as_they_do_alone(solve, folder):
    first = (CUBE, "x < 1", [entry("z == 1 and x <= 1", "velocity", ["x*(1 - x)*y*(1 - y)", 0, 0])])
    second = (block([2, 0, 0], [3, 1, 1], [2, 2, 2]), "x > 2", [])
    assert_same_as_alone(solve, folder, [first, second], force=[0, 0, "-x"])


def test_only_a_piece_that_is_fed_has_its_outlet_damped(solve, folder):
    """Fluid enters the second piece through the opening with the net outflow, where damping would change it."""
    fed = (LEFT, "x < 1", [entry("x == 0", "velocity", ["6*y*(1 - y)", 0]), entry("x == 1", "pressure", 0)])
    driven = (APART, "x > 2", [entry("x == 2", "pressure", 1), entry("x == 3", "pressure", "200*(y - 0.5)")])
    assert_same_as_alone(solve, folder, [fed, driven], convection=True)


def test_pieces_that_share_a_vertex_are_separate_only_to_a_discontinuous_pressure(solve, folder):
    lid = (LEFT, "x < 1", [entry("y == 0", "velocity", ["16*x^2*(1 - x)^2", 0])])
    other = (DIAGONAL, "x > 1", [entry("y == 2", "velocity", ["(x - 1)*(2 - x)", 0])])
    assert_same_as_alone(solve, folder, [lid, other], glue=everywhere, elements="scott-vogelius")

    mesh = saved(folder, together(LEFT, DIAGONAL, glue=everywhere))
    result = solve(STOKES, mesh=mesh, boundaries=NO_SLIP, force=[0, -1], monitors={"p": {"probe": "p", "at": [0, 0]}})
    assert result.monitors["p"] == pytest.approx(1)  # The hydrostatic 1 - y has zero mean over the two together.
    (warning,) = result.summary["warnings"]
    assert "connected only by vertices or edges, at (1, 1)" in warning


@pytest.mark.parametrize("elements", ["taylor-hood", "scott-vogelius"])
@pytest.mark.parametrize("outlet", [("pressure", 0), ("flow-rate", -9)])
def test_one_flow_rate_is_shared_between_pieces(solve, folder, elements, outlet):
    """Channels under the same pressure drop carry fluxes in the ratio of their gaps cubed."""
    mesh = saved(folder, together(LEFT, block([0, 2], [1, 4], [2, 3])))
    monitors = {
        "narrow": {"flow_rate": {"where": "x == 1 and y <= 1"}},
        "p": {"probe": "p", "at": [0, 3]},
    }
    boundaries = [entry("x == 0", "flow-rate", 9), entry("x == 1", *outlet), *NO_SLIP]
    result = solve(STOKES, mesh=mesh, boundaries=boundaries, monitors=monitors, elements=elements)
    assert result.monitors == pytest.approx({"narrow": 1, "p": 12 if outlet[0] == "pressure" else 6})


def test_a_pipe_inside_a_closed_sleeve(solve, folder):
    mesh = saved(folder, together(LEFT, block([0, 2], [1, 3], [3, 3])))
    boundaries = [
        entry("y == 0", "axis"),
        entry("x == 0 and y <= 1", "pressure", 8),
        entry("x == 1 and y <= 1", "pressure", 0),
        *NO_SLIP,
    ]
    monitors = {"Q": {"flow_rate": {"where": "x == 1"}}, "p": {"probe": "p", "at": [1, 2.5]}}
    result = solve(STOKES, mesh=mesh, geometry="axisymmetric", boundaries=boundaries, force=[8, 0], monitors=monitors)
    assert result.monitors == pytest.approx({"Q": 2 * np.pi, "p": 4})


def test_a_flow_rate_includes_what_a_moving_wall_drags_through_its_rim(solve):
    """Couette flow, in through a prescribed profile and out through a flow rate."""
    boundaries = [entry("y == 0 or y == 1 or x == 0", "velocity", ["y", 0]), entry("x == 1", "flow-rate", -0.5)]
    case = STOKES | {"mesh": grid(2, 2), "boundaries": boundaries[::-1]}
    assert solve(case, monitors={"error": {"max": "abs(ux - y)"}}).monitors["error"] < 1e-9
