"""Fields are found at the points of another mesh."""

import numpy as np
import pytest

from implicitflow.discretization.points import Points
from implicitflow.discretization.sampling import Sampling
from implicitflow.parallel import largest
from tests.discretization.support import problem_of
from tests.support import NEWTONIAN, NO_SLIP

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize("cells", [[48, 6], [31, 2]], ids=["nested", "unrelated"])
def test_cells_that_curve_by_more_than_their_thickness_are_told_apart(cells):
    """A parabola meets the ripple to 0.008 within its own cell, and misses it by far more in any other."""
    source, target = (
        problem_of(
            {
                "mesh": {"annulus": {"inner": 1, "outer": 1.01, "cells": counts}},
                "fluid": NEWTONIAN,
                "boundaries": NO_SLIP,
            }
        ).spaces
        for counts in ([24, 3], cells)
    )

    def ripple(x):
        return np.sin(300 * np.hypot(x[0], x[1]))

    space = source.space(source.velocity.ufl_element().sub_elements[0])
    points = Points.quadrature(target.domain, 4)
    found = Sampling(source.domain, points.x.transpose(1, 2, 0)).values(
        space, ripple(space.tabulate_dof_coordinates().T)
    )
    assert largest(source.domain.comm, np.abs(found[0] - ripple(points.x))) < 0.02
