"""Local refinement keeps the mesh conforming, its groups, its shape and its angles."""

import numpy as np
import pytest

from implicitflow import load_case
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.meshing.bisection import bisect, cell_scales
from implicitflow.meshing.build import unsplit_domain
from implicitflow.meshing.domain import INTERIOR, exterior_facets
from implicitflow.parallel import largest, total, world
from tests.support import NEWTONIAN, NO_SLIP, ROOT, grid

pytestmark = pytest.mark.ranks
MESHES = {
    "rectangle": grid(3, 2),
    "box": grid(2, 2, 1),
    "curved": {"file": str(ROOT / "meshes/cylinder.msh")},
    "curved in 3D": {"file": str(ROOT / "meshes/bend.msh")},
}


def domain_of(mesh):
    return unsplit_domain(load_case({"mesh": mesh, "fluid": NEWTONIAN, "boundaries": NO_SLIP}), world())


def volume(domain):
    return total(domain.comm, Points.quadrature(domain, 6).weights.sum())


def areas(domain):
    return [
        total(domain.comm, FacetPoints.of_degree(domain, domain.boundary(str(group)), 10).weights.sum())
        for group in domain.boundaries
    ]


def corner_of(domain):
    """A point on the boundary, the same on every rank."""
    return max(domain.comm.allgather(max(map(tuple, domain.nodes.reshape(domain.dim, -1).T))))


def towards(domain, point, times):
    scales = cell_scales(domain)
    for _ in range(times):
        distance = np.linalg.norm(domain.nodes.mean(axis=2).T - point, axis=1)
        domain = bisect(domain, 2 * (distance <= -1.5 * largest(domain.comm, -distance)), scales)
    return domain


@pytest.mark.parametrize("name", MESHES)
def test_the_shape_and_the_groups_stay(name):
    first = domain_of(MESHES[name])
    refined = towards(first, corner_of(first), 3)
    assert refined.cell_count > first.cell_count
    # A hanging node would leave facets inside the mesh with a cell on one side only.
    assert np.array_equal(exterior_facets(refined.mesh), refined.facet_labels != INTERIOR)
    assert volume(refined) == pytest.approx(volume(first), rel=1e-12)
    assert areas(refined) == pytest.approx(areas(first), rel=1e-9)
    counts = refined.comm.allgather(len(refined.cell_ids))
    assert max(counts) < 1.2 * min(counts) + 4


@pytest.mark.parametrize("name", ["rectangle", "box"])
def test_cells_do_not_degenerate(name):
    def slenderness(domain):
        extent = np.linalg.norm(np.ptp(domain.nodes, axis=2), axis=0)
        return largest(domain.comm, extent**domain.dim / Points.quadrature(domain, 1).weights.sum(axis=1))

    first = domain_of(MESHES[name])
    assert slenderness(towards(first, np.full(first.dim, 0.3), 10)) < 6 * slenderness(first)


def test_a_disk_tends_to_the_true_circle():
    domain = domain_of({"disk": {"radius": 1, "cells": 1}})
    finer = bisect(domain, np.full(len(domain.cell_ids), 4), cell_scales(domain))
    assert abs(volume(finer) - np.pi) < abs(volume(domain) - np.pi) / 100
