"""Smoothing keeps a linear field, and removes what alternates from vertex to vertex."""

import numpy as np
import pytest

from implicitflow import load_case
from implicitflow.discretization.averaging import Averaging
from implicitflow.discretization.points import Points
from implicitflow.meshing.bisection import bisect, cell_scales
from implicitflow.meshing.build import unsplit_domain
from implicitflow.parallel import largest, world
from tests.support import NEWTONIAN, NO_SLIP, grid

pytestmark = pytest.mark.ranks


def averaging_on(mesh, refines):
    domain = unsplit_domain(load_case({"mesh": mesh, "fluid": NEWTONIAN, "boundaries": NO_SLIP}), world())
    domain = bisect(domain, refines * (domain.cell_ids % 3 == 0), cell_scales(domain))
    return Averaging(Points.quadrature(domain, 2), np.zeros(len(domain.cell_ids), dtype=int)), domain.nodes


@pytest.mark.parametrize("mesh", [grid(4, 3, size=[1e3, 1e-2]), grid(2, 2, 2)], ids=["thin", "3D"])
def test_a_linear_field_is_kept_on_an_uneven_mesh(mesh):
    averaging, x = averaging_on(mesh, refines=3)
    field = (1 + x[0] / largest(world(), x[0]) - 2 * x[1] / largest(world(), x[1]))[None]
    assert largest(world(), np.abs(averaging.smoothed(field) - field)) < 1e-10


def test_a_chequerboard_is_damped_away_from_the_boundary():
    averaging, x = averaging_on(grid(12, 12), refines=0)
    field = np.cos(12 * np.pi * (x[0] + x[1]))[None]
    assert largest(world(), np.abs(averaging.smoothed(field))[0][np.abs(x - 0.5).max(axis=0) < 0.3]) < 0.4
