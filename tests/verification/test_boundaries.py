"""Every boundary type, axisymmetric flow, forces and torques."""

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from implicitflow import InputError
from implicitflow.meshing.shapes import block
from implicitflow.parallel import MPI, on_root, world
from tests.support import CARREAU, EXACT, NEWTONIAN, ROOT, cavity, channel, grid

pytestmark = pytest.mark.ranks


def pipe(fluid, wall=None):
    case = channel(fluid, 2, wall) | {"geometry": "axisymmetric", "mesh": grid(2, 20)}
    case["boundaries"].insert(0, {"at": "bottom", "type": "axis"})
    case["monitors"] |= {"wall": {"mean": "wall_shear_stress", "over": "top"}, "force": {"force": "top"}}
    return case


@pytest.mark.parametrize(
    ("walls", "slip"),
    [
        ({"type": "navier-slip", "friction": 5}, 0.4),
        ({"type": "stick-slip", "threshold": 1.5, "friction": 5}, 0.1),
        ({"type": "stick-slip", "threshold": 2.1, "friction": 5}, 0),
    ],
    ids=["navier", "slipping", "sticking"],
)
@pytest.mark.parametrize("elements", ["taylor-hood", "scott-vogelius"])
def test_wall_laws_in_a_slanted_channel(solve, folder, walls, slip, elements):
    along, across = np.array([[0.8, 0.6], [-0.6, 0.8]])
    domain = block(MPI.COMM_SELF, origin=[0, 0], size=[1, 1], cells=[2, 4])
    points = domain.mesh.geometry.x[:, :2] @ np.array([along, across])
    on_root(
        world(), lambda: meshio.Mesh(points, [("triangle", domain.mesh.geometry.dofmaps[0])]).write(folder / "m.xdmf")
    )
    case = channel(walls=walls) | {"mesh": {"file": str(folder / "m.xdmf")}, "elements": elements}
    for entry, position in zip(case["boundaries"], (0, 1), strict=False):
        entry["at"] = {"where": f"0.8*x + 0.6*y == {position}"}
    result = solve(case, monitors={"u": {"mean": "u"}, "force": {"force": "rest"}})
    np.testing.assert_allclose(result.monitors["u"], (1 / 3 + slip) * along, atol=1e-7)
    np.testing.assert_allclose(result.monitors["force"], 4 * along, atol=1e-6)
    assert result.summary["newton_iterations"] <= 35


def test_slip_walls_and_edges_of_a_tilted_duct(solve, folder):
    turn = Rotation.from_rotvec([0.3, 0.5, -0.4]).as_matrix()
    domain = block(MPI.COMM_SELF, origin=[0, 0, 0], size=[1, 1, 1], cells=[2, 2, 2])
    mesh = meshio.Mesh(domain.mesh.geometry.x @ turn.T, [("tetra", domain.mesh.geometry.dofmaps[0])])
    on_root(world(), lambda: mesh.write(folder / "m.xdmf"))
    axial, lateral = (" + ".join(f"({c})*{x}" for c, x in zip(column, "xyz", strict=True)) for column in turn.T[:2])
    boundaries = [
        {"at": {"where": f"{axial} == 0"}, "type": "flow-rate", "value": 1 / 3},
        {"at": {"where": f"{axial} == 1"}, "type": "pressure", "value": 0},
        {"at": [{"where": f"{lateral} == 0"}, {"where": f"{lateral} == 1"}], "type": "no-slip"},
        {"at": "rest", "type": "slip"},
    ]
    case = {"mesh": {"file": str(folder / "m.xdmf")}, "fluid": NEWTONIAN, "boundaries": boundaries}
    result = solve(case, monitors={"u": {"mean": "u"}, "p": {"max": "p"}})
    np.testing.assert_allclose([*result.monitors["u"], result.monitors["p"]], [*turn[:, 0] / 3, 4], atol=1e-7)


def test_slip_on_a_curved_wall(solve):
    """With the outer wall free of stress the fluid turns rigidly, and takes no torque."""
    boundaries = [{"at": "inner", "type": "velocity", "value": ["-y", "x"]}, {"at": "outer", "type": "slip"}]
    monitors = {"speed": {"probe": "uy", "at": [2, 0]}, "torque": {"torque": "inner"}}
    case = {"mesh": {"file": str(ROOT / "meshes/annulus.msh")}, "fluid": NEWTONIAN, "boundaries": boundaries}
    assert solve(case, monitors=monitors).monitors == pytest.approx({"speed": 2, "torque": 0}, abs=1e-4)


def test_a_flow_rate_that_varies_in_time(solve):
    case = channel(walls={"type": "slip"}, cells=(2, 2))
    case["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": "3*t"}
    case["monitors"]["drop"] = {"mean": "p", "over": "left"}
    history = solve(case, time={"end": 1, "step": 0.5}).history
    np.testing.assert_allclose([history["Q"], history["drop"]], [[0, 1.5, 3], [3, 3, 3]], atol=1e-6)


def test_flow_rates_at_both_ends_of_a_closed_channel(solve):
    case = channel() | {"monitors": {"p": {"mean": "p", "over": "left"}}}
    case["boundaries"][:2] = [{"at": at, "type": "flow-rate", "value": q} for at, q in (("left", 1), ("right", -1))]
    assert solve(case).monitors["p"] == pytest.approx(6)
    case["boundaries"][1]["value"] = -0.9
    with pytest.raises(InputError, match="net flux of 0.1 into"):
        solve(case)


def test_a_traction_shears_a_layer(solve):
    case = channel({"law": "bingham", "viscosity": 2, "yield_stress": 1}, 0, cells=(2, 2))
    case["boundaries"].insert(2, {"at": "top", "type": "traction", "value": [5, 0]})
    assert solve(case).monitors["Q"] == pytest.approx(1)


@pytest.mark.parametrize("kind", ["traction", "pressure"])
def test_an_exact_solution_supplies_a_natural_condition(solve, kind):
    exact = {"velocity": ["y*(1 - y)", 0], "pressure": "x + y"}
    boundaries = [{"at": "right", "type": kind, "value": "exact"}, *EXACT]
    result = solve(channel(CARREAU), exact=exact, boundaries=boundaries, monitors={"p": {"mean": "p"}})
    assert result.summary["errors"]["velocity_l2"] < 1e-5
    assert result.monitors["p"] == pytest.approx(1, abs=1e-4)


def test_the_later_entry_wins_at_a_corner(solve):
    case = cavity(lid=1, cells=4) | {"monitors": {"corner": {"probe": "ux", "at": [0, 1]}}}
    assert solve(case).monitors["corner"] == pytest.approx(0, abs=1e-12)
    assert solve(case, boundaries=case["boundaries"][::-1]).monitors["corner"] == pytest.approx(1)


def test_an_outlet_stays_stable_under_backflow(solve):
    """A jet at Re = 2000 draws fluid back in beside it."""
    boundaries = [
        {"at": "left", "type": "velocity", "value": ["max(0, 1 - (8*y - 4)^2)", 0]},
        {"at": "right", "type": "traction", "value": [0, 0]},
        {"at": "rest", "type": "no-slip"},
    ]
    monitors = {"back": {"min": "ux", "over": "right"}, "speed": {"max": "norm(u)"}}
    case = {
        "mesh": grid(8, 16),
        "fluid": NEWTONIAN | {"viscosity": 5e-4},
        "boundaries": boundaries,
        "monitors": monitors,
    }
    history = solve(case, time={"end": 12, "step": 0.2}).history
    assert history["back"].min() < -0.02
    assert history["speed"].max() < 1.5


def test_bingham_pipe_flow_meets_buckingham_and_reiner(solve):
    monitors = solve(pipe({"law": "bingham", "viscosity": 0.5, "yield_stress": 0.3})).monitors
    assert monitors["Q"] == pytest.approx(np.pi / 2 * (1 - 0.4 + 0.3**4 / 3), rel=1e-6)
    assert [monitors["wall"], *monitors["force"]] == pytest.approx([1, 2 * np.pi, 0], abs=1e-5)


def test_a_power_law_pipe_with_wall_slip(solve):
    case = pipe(
        {"law": "power-law", "consistency": 1, "index": 0.5}, {"type": "stick-slip", "threshold": 0.5, "friction": 2}
    )
    assert solve(case).monitors["Q"] == pytest.approx(np.pi / 5 + np.pi / 4, rel=1e-5)


@pytest.mark.parametrize("formulation", ["condensed", "three-field"])
def test_the_hoop_stress_enters_the_yield_criterion(solve, formulation):
    """Uniaxial extension at unit rate has the shear rate sqrt(3)."""
    case = {"mesh": grid(2, 2), "geometry": "axisymmetric", "convection": False, "formulation": formulation}
    case["boundaries"] = [{"at": "rest", "type": "velocity", "value": ["x", "-y/2"]}, {"at": "bottom", "type": "axis"}]
    monitors = {"S": {"mean": "S"}, "rate": {"probe": "shear_rate", "at": [0.5, 0]}, "psi": {"max": "stream_function"}}
    found = solve(case, fluid={"law": "bingham", "viscosity": 1, "yield_stress": 3}, monitors=monitors).monitors
    np.testing.assert_allclose(found["S"], (1 + np.sqrt(3)) * np.diag([2, -1, -1]), atol=1e-6)
    assert found["rate"] == pytest.approx(np.sqrt(3))
    assert found["psi"] == pytest.approx(0.5, rel=0.02)


def test_axisymmetric_orders(solve):
    exact = {"velocity": ["2*cos(x)*(1 - y^2)", "sin(x)*(y - y^3/2)"], "pressure": "x*y^2"}
    case = {"mesh": grid(6, 6), "geometry": "axisymmetric", "fluid": CARREAU, "exact": exact, "study": {"levels": 2}}
    orders = solve(case, boundaries=[*EXACT, {"at": "bottom", "type": "axis"}]).summary["orders"]
    assert min(orders["velocity_w1r"] + orders["stress"] + orders["pressure"]) > 1.85


def test_the_stream_function_counts_the_flux_from_the_lowest_wall(solve):
    monitors = {
        name: {"probe": "stream_function", "at": [0.3, y]} for name, y in (("floor", 0), ("middle", 0.5), ("top", 1))
    }
    assert solve(channel(), monitors=monitors).monitors == pytest.approx(
        {"floor": 0, "middle": 1 / 6, "top": 1 / 3}, abs=1e-4
    )


def test_the_torque_in_3d_is_that_of_the_load(solve):
    case = {
        "mesh": grid(2, 2, 2),
        "fluid": NEWTONIAN,
        "force": ["y", 0, 1],
        "boundaries": [{"at": "rest", "type": "no-slip"}],
    }
    found = solve(case, convection=False, monitors={"T": {"torque": "rest", "about": [0, 0, 1]}}).monitors["T"]
    np.testing.assert_allclose(found, [0.5, -0.75, -1 / 3], atol=1e-9)
