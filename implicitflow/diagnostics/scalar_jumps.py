"""What quadrature misses of a scalar's conductivity, source or flux, where that jumps inside a cell."""

import basix
import numpy as np

from implicitflow.case.parameters import POSITION
from implicitflow.case.values import Expression
from implicitflow.diagnostics.evidence import by_cell
from implicitflow.discretization.materials.averaged import is_switch
from implicitflow.discretization.points import FacetPoints, Points
from implicitflow.expressions.tree import ordered
from implicitflow.meshing.domain import simplex
from implicitflow.parallel import total
from implicitflow.results.flow import Flow

_DIVISIONS = {2: 8, 3: 3}
"""By dimension, of the fine rule. It finds a layer of a tenth of a cell in 2D."""
_FACET_DIVISIONS = {2: 200, 3: 20}


def missed_shares(flow: Flow, name: str, energy: np.ndarray) -> np.ndarray:
    """By cell, with their signs. `energy` is the conductivity times the gradient's square, over its integral."""
    problem, current, domain = flow.problem, flow.scalars, flow.spaces.domain
    scalar, cells = problem.case.scalars[name], flow.spaces.points.cells
    fine, missed = Points.composite(domain, cells, _DIVISIONS[domain.dim]), np.zeros(len(cells))
    if scalar.conduction and _may_jump(scalar.conduction):
        # The cell conducts by about the mean that its own rule finds, but layers in series by their harmonic mean.
        own = problem.scalars.points
        taken = by_cell(own, current.of(scalar.conduction, own)) / own.weights.sum(axis=1)
        for part in fine.chunks():
            with np.errstate(all="ignore"):
                resistance = by_cell(part, 1 / current.of(scalar.conduction, part)) / part.weights.sum(axis=1)
                missed[part.cells] = np.nan_to_num(taken[part.cells] * resistance - 1, posinf=1e3)
        missed *= by_cell(flow.spaces.points, energy)

    rules: list[tuple[Expression, Points, Points]] = [(scalar.source, problem.scalars.points, fine)]
    for entry, facets, _ in problem.scalars.conditions[name]:
        if entry.flux is not None and problem.transport:
            lattice = basix.create_lattice(
                simplex(domain.dim - 1), _FACET_DIVISIONS[domain.dim], basix.LatticeType.equispaced, False
            )
            rule = np.full(len(lattice), 1 / (len(lattice) * (domain.dim - 1)))
            rules.append(
                (entry.flux, problem.transport.on_facets(facets), FacetPoints.on(domain, facets, lattice, rule))
            )
    for expression, own, exact in rules:
        if _may_jump(expression):
            taken, true = (_by_cells(flow, expression, points) for points in (own, exact))
            missed += (true - taken) / (total(problem.comm, np.maximum(true, taken).sum()) or np.inf)
    return missed


def _may_jump(expression: Expression) -> bool:
    """A region is made of whole cells."""
    return any(is_switch(node) and not node.names.isdisjoint(POSITION) for node in ordered([expression.tree]))


def _by_cells(flow: Flow, expression: Expression, points: Points) -> np.ndarray:
    sums = np.zeros(len(flow.spaces.points.cells))
    for part in points.chunks():
        np.add.at(sums, part.cells, by_cell(part, np.abs(flow.scalars.of(expression, part))))
    return sums
