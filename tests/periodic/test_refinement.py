"""Refined meshes keep their periodic sides matching."""

import numpy as np
import pytest

from implicitflow import load_case
from implicitflow.driver.setup import periodic_sides
from implicitflow.meshing.bisection import bisect, cell_scales
from implicitflow.meshing.build import unsplit_domain
from implicitflow.meshing.domain import INTERIOR, exterior_facets
from implicitflow.parallel import largest, world
from tests.meshing.parts import saved
from tests.periodic.cases import endless_channel, periodic, wavy
from tests.support import NEWTONIAN, NO_SLIP, grid

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize(
    ("cells", "axes"), [((1, 3), "x"), ((2, 2), "xy"), ((2, 2, 1), "z"), ((1, 1, 1), "xyz")], ids=str
)
def test_cells_that_are_bisected_at_one_corner_are_bisected_at_its_images(cells, axes):
    case = load_case({"mesh": grid(*cells), "fluid": NEWTONIAN, "boundaries": [*map(periodic, axes), *NO_SLIP]})
    domain = unsplit_domain(case, world())
    scales = cell_scales(domain)
    for _ in range(4):
        distance = np.linalg.norm(domain.nodes.mean(axis=2), axis=0)
        is_nearest = distance <= -1.01 * largest(domain.comm, -distance)
        domain = bisect(domain, 2 * is_nearest, scales, periodic_sides(case, domain))
    assert np.array_equal(exterior_facets(domain.mesh), domain.facet_labels != INTERIOR)
    for sides in periodic_sides(case, domain):
        sizes = sides.paired(np.broadcast_to(np.ptp(domain.nodes, axis=2).max(axis=0)[:, None], sides.first.shape))
        assert max(size.min() for size in sizes) < 0.26


@pytest.mark.parametrize("elements", ["taylor-hood", "scott-vogelius"])
def test_accuracy_finds_the_yield_surfaces_of_an_endless_channel(solve, elements):
    case = endless_channel({"law": "bingham", "viscosity": 1, "yield_stress": 1}, (1, 3), pressure_drop=5)
    result = solve(case, elements=elements, accuracy={"tolerance": 2e-3, "monitors": ["Q"]})
    error = abs(result.monitors["Q"] - 5 / 12 * (1 - 1.5 * 0.4 + 0.5 * 0.4**3))
    assert error <= result.summary["estimated_errors"]["Q"] <= 2e-3 * result.monitors["Q"]
    assert not result.summary["warnings"]


def test_a_file_is_refined_alike_on_both_sides(solve, folder):
    """The reference is the same file, refined everywhere."""
    sides = {"at": {"where": "x == 0"}, "type": "periodic", "with": {"where": "x == 1"}, "pressure_drop": 1}
    mesh = saved(folder, wavy((6, 2)))
    case = {"mesh": mesh, "fluid": NEWTONIAN, "boundaries": [sides, *NO_SLIP], "monitors": {"Q": {"integral": "ux"}}}
    adapted, uniform = solve(case, accuracy=3e-4), solve(case, mesh=mesh | {"refine": 3})
    assert adapted.summary["cells"] < uniform.summary["cells"]
    assert abs(adapted.monitors["Q"] - uniform.monitors["Q"]) <= adapted.summary["estimated_errors"]["Q"]


def test_accuracy_with_swirl_finds_the_torque_and_the_gradient_of_an_endless_annulus(solve):
    """Between the radii 1 and 2, Couette's flow round the axis and Poiseuille's along it do not feel each other."""
    turning = {"at": "bottom", "type": "velocity", "value": [0, 0, 3]}
    case = {
        "mesh": grid(1, 2, origin=[0, 1]),
        "geometry": "axisymmetric",
        "swirl": True,
        "fluid": NEWTONIAN,
        "boundaries": [periodic("x", flow_rate=1), turning, *NO_SLIP],
        "monitors": {"torque": {"torque": "bottom"}, "gradient": {"mean": "pressure_gradient"}},
    }
    result = solve(case, accuracy=1e-4)
    exact = {"torque": -16 * np.pi, "gradient": 8 / np.pi / (15 - 9 / np.log(2))}
    assert result.monitors == pytest.approx(exact, rel=1e-4)
    assert not result.summary["warnings"]
