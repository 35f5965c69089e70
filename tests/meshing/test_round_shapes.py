"""The annulus and the disk."""

import numpy as np
import pytest

from implicitflow import load_case
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.errors import InputError
from implicitflow.meshing.bisection import bisect, cell_scales
from implicitflow.meshing.build import build_domain
from implicitflow.meshing.domain import INTERIOR, exterior_facets
from implicitflow.parallel import largest, total, world
from tests.support import NEWTONIAN, NO_SLIP

pytestmark = pytest.mark.ranks

RING = {"inner": 1, "outer": 2, "offset": -0.5, "cells": [7, 2]}
SHAPES = {
    "annulus": ({"annulus": RING}, 28, 3 * np.pi, {"inner": (-0.5, 1), "outer": (0, 2)}),
    "disk": ({"disk": {"radius": 2, "cells": 2}}, 24, 4 * np.pi, {"wall": (0, 2)}),
    "smallest disk": ({"disk": {"radius": 2, "cells": 1}}, 6, 4 * np.pi, {"wall": (0, 2)}),
}


def domain_of(mesh, **sections):
    return build_domain(load_case({"mesh": mesh, "fluid": NEWTONIAN, "boundaries": NO_SLIP} | sections), world())


@pytest.mark.parametrize("name", SHAPES)
def test_refinement_follows_the_true_circles(name):
    """A parabola through three points of a circle misses its area by the fourth power of their distance."""
    shape, cells, area, circles = SHAPES[name]
    errors = []
    for halvings in (2, 3):
        domain = domain_of(shape | {"scale": 3, "refine": halvings})
        assert domain.cell_count == cells * 4**halvings
        assert np.array_equal(domain.facet_labels != INTERIOR, exterior_facets(domain.mesh))
        errors.append(total(world(), Points.quadrature(domain, 2).weights.sum()) - 9 * area)
        for boundary, (centre, radius) in circles.items():
            x, y = FacetPoints.on(domain, domain.boundary(boundary), np.array([[0], [0.5], [1]])).x
            assert largest(world(), np.abs(np.hypot(x - 3 * centre, y) - 3 * radius)) < 1e-13
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.05)


def test_the_barycentric_split_keeps_the_shape():
    whole, split = (domain_of({"annulus": RING}, elements=family) for family in ("taylor-hood", "scott-vogelius"))
    areas = [total(world(), Points.quadrature(domain, 2).weights.sum()) for domain in (whole, split)]
    assert areas[0] == pytest.approx(areas[1], rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inner": 2}, "less than the outer radius"),
        ({"offset": -1}, "would touch or cross"),
        ({"cells": [2, 4]}, "at least 3 cells around"),
        ({"cells": [8, 4, 4]}, r"expected \[around, across\]"),
        ({"inner": 0.1, "offset": -1.899, "cells": [6, 4]}, "fold over"),
    ],
    ids=str,
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        domain_of({"annulus": RING | changes})


def test_bisection_refines_a_thin_annulus_across_as_much_as_around():
    mesh = {"annulus": {"inner": 50, "outer": 50.5, "cells": [24, 2]}, "scale": 1e-3}
    domain = domain_of(mesh)
    scales = cell_scales(domain)
    for _ in range(4):
        domain = bisect(domain, np.ones(len(domain.cell_ids), dtype=int), scales)
    assert domain.cell_count == 16 * 96
    radii = np.linalg.norm(domain.nodes, axis=0)
    assert largest(domain.comm, np.ptp(radii, axis=1)) < 1.05 * 0.5e-3 / 8


@pytest.mark.parametrize("how", ["refine", "bisect"])
def test_refinement_does_not_fold_a_gap_that_is_thinner_than_the_first_cells_are_round(how):
    ring = {"annulus": {"inner": 499, "outer": 500, "offset": 0.5, "cells": [8, 2]}, "scale": 1e-4}
    domain = domain_of(ring | {"refine": 2 * (how == "refine")})
    for _ in range(3 * (how == "bisect")):
        domain = bisect(domain, 2 * (domain.cell_ids % 4 != 0), cell_scales(domain))
    area = total(world(), Points.quadrature(domain, 4).weights.sum())
    assert area == pytest.approx(np.pi * (0.05**2 - 0.0499**2), rel=1e-2)
