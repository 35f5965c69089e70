"""Which openings damp the fluid that flows back in."""

from dataclasses import replace

from implicitflow.case.boundaries import Open
from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.points import FacetPoints, dot
from implicitflow.discretization.spaces import Spaces
from implicitflow.discretization.state import State


class Outlets:
    """Unless the case decides it, an opening damps backflow if a prescribed inflow leaves through it."""

    def __init__(self, spaces: Spaces, dirichlet: DirichletConditions, openings: list[int]) -> None:
        self.spaces = spaces
        self.dirichlet = dirichlet
        self._openings = openings
        self._points: dict[int, FacetPoints] = {}
        """On each opening that the case leaves undecided."""
        for index in openings:
            entry, facets = dirichlet.surfaces.entries[index]
            if isinstance(entry, Open) and entry.backflow is None:
                self._points[index] = FacetPoints.of_degree(spaces.domain, facets, spaces.degree)

    def marked(self, state: State) -> State:
        """The state with a weight for every opening. Those that have none yet are judged by its velocity."""
        new = {index: float(self._damps(index, state)) for index in self._openings if index not in state.backflow}
        return replace(state, backflow={**state.backflow, **new}) if new else state

    def _damps(self, index: int, state: State) -> bool:
        if index not in self._points:
            return True
        points, space = self._points[index], self.spaces.velocity
        velocity = points.values(space, with_ghosts(space, state.fields["velocity"]))
        outflows = (dot(velocity, self.spaces.normals(points)) * points.weights).sum(axis=1)
        pieces, is_fed = self.dirichlet.compartments.pieces, self.dirichlet.at(state.values).is_fed
        outflow = pieces.sums(pieces.of_cell[points.cells], outflows)
        # An opening that is also the inlet of a compartment that pressures drive does not count.
        is_inlet = outflow < -1e-9 * abs(outflow).max()  # A compartment at rest has rounding errors of either sign.
        return bool((is_fed & (outflow > 0)).any() and not (~is_fed & is_inlet).any())
