"""From a case's `mesh` section to the domain that the problem is solved on."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from implicitflow.case.checks import check_dimension
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.errors import InputError
from implicitflow.expressions.tree import REGION
from implicitflow.meshing.domain import Domain, find_group
from implicitflow.meshing.files import read_domain, with_facets
from implicitflow.meshing.round_shapes import annulus, disk
from implicitflow.meshing.shapes import block
from implicitflow.meshing.subdivision import barycentric_split, refine
from implicitflow.parallel import Comm


def build_domain(case: Case, comm: Comm, admit: Callable[[float, int], object] = lambda cells, dim: None) -> Domain:
    return split_if_needed(case, unsplit_domain(case, comm, admit))


def split_if_needed(case: Case, domain: Domain) -> Domain:
    return barycentric_split(domain) if case.elements.pair.split else domain


def unsplit_domain(case: Case, comm: Comm, admit: Callable[[float, int], object] = lambda cells, dim: None) -> Domain:
    """`admit` is given the final number of cells and the dimension before the cells are made, and may refuse."""
    halvings = int(case.mesh.refine)
    if shape := case.mesh.block:
        origin = [float(value) for value in shape.origin or [0] * len(shape.size)]
        cells = [int(count) * 2**halvings for count in shape.cells]
        admit(math.prod(map(float, cells)) * math.factorial(len(cells)), len(cells))
        domain = block(comm, origin=origin, size=[float(side) for side in shape.size], cells=cells)
        halvings = 0
    elif ring := case.mesh.annulus:
        around, across = map(int, ring.cells)
        admit(2.0 * around * across * 4.0**halvings, 2)
        inner, outer, offset = map(float, (ring.inner, ring.outer, ring.offset))
        domain = annulus(comm, inner=inner, outer=outer, offset=offset, around=around, across=across)
    elif circle := case.mesh.disk:
        admit(6 * float(circle.cells) ** 2 * 4.0**halvings, 2)
        domain = disk(comm, radius=float(circle.radius), rings=int(circle.cells))
    else:
        assert case.mesh_file is not None
        try:
            domain = read_domain(case.mesh_file, comm)
        except InputError as error:
            raise InputError(error.message, ("mesh", "file")) from None
        if case.facets_file:
            domain = with_facets(domain, case.facets_file, ("mesh", "facets"))
        check_dimension(case, domain.dim)
        admit(domain.cell_count * 2.0 ** (domain.dim * halvings), domain.dim)
    domain = replace(_scaled(domain, float(case.mesh.scale)), axisymmetric=case.axisymmetric)
    _check_fit(case, domain)
    for _ in range(halvings):
        domain = refine(domain)
    return domain


def _scaled(domain: Domain, factor: float) -> Domain:
    domain.mesh.geometry.x[:] *= factor
    if (shape := domain.true_shape) is not None:
        domain = replace(domain, true_shape=lambda x, labels: factor * shape(x / factor, labels))
    if (grid_offsets := domain.grid_offsets) is not None:
        domain = replace(domain, grid_offsets=lambda start, end: grid_offsets(start / factor, end / factor))
    if (true_interior := domain.true_interior) is not None:
        domain = replace(
            domain, true_interior=lambda vertices, weights: factor * true_interior(vertices / factor, weights)
        )
    return domain


def _check_fit(case: Case, domain: Domain) -> None:
    if domain.axisymmetric and domain.bounds[0, 1] < -1e-9 * np.ptp(domain.bounds[:, 1]):
        raise InputError(f"y is the radius, but the mesh reaches y = {domain.bounds[0, 1]:g}", ("geometry",))
    for expression in find(case, Expression):
        for name in sorted(name for name in expression.tree.names if name.startswith(REGION)):
            try:
                find_group(domain.regions, name.removeprefix(REGION), "cell group")
            except InputError as error:
                raise InputError(error.message, expression.key) from None
