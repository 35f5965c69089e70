"""Whether a boundary that is given by a test ends between the mesh's nodes, and so is smaller than the user meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from implicitflow.case.boundaries import Where
from implicitflow.case.section import find
from implicitflow.diagnostics.evidence import to_refine
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total

_ALLOWED = 0.04
"""Of the boundary's area. The other checks aim at about this error too."""


class LeftOut(NamedTuple):
    by_cell: np.ndarray
    """The area that passes a test but is on facets that do not, over that of the facets that do."""
    share: float


def left_out(problem: Problem, part: object) -> LeftOut:
    """For all the tests in some part of the case. This is collective."""
    domain = problem.spaces.domain
    by_cell = np.zeros(len(domain.cell_ids))
    for place in find(part, Where):
        whole, shares = problem.surfaces.passing(place)
        taken, cut = (FacetPoints.of_degree(domain, facets, 2) for facets in (whole, shares > 0))
        # The axis has no area.
        area = total(problem.comm, taken.weights.sum()) or np.inf
        by_cell += np.bincount(cut.cells, cut.weights.sum(axis=1) * shares[shares > 0] / area, len(by_cell))
    return LeftOut(by_cell, float(total(problem.comm, by_cell.sum())))


def warnings(problem: Problem) -> Iterator[str]:
    places = {
        place.where.text: place
        for place in find([problem.case.boundaries, problem.case.scalars, problem.case.monitors], Where)
    }
    for text, place in places.items():
        if (share := left_out(problem, place).share) > _ALLOWED:
            yield (
                f"the boundary where '{text}' ends between two nodes. Only whole facets count, so "
                f"{share / (1 + share):.0%} of it is left out. Give the mesh a node at its end, or {to_refine(problem)}"
            )
