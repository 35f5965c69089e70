"""What drives the flow through periodic sides: a given drop in pressure, or the one that a given flow rate needs.

The velocity and its test function v are periodic, so the tractions on the two sides cancel but for the drop. That
leaves the term (drop, v.n) on the first side. A continuous pressure is made to differ between images by the drop.
"""

import numpy as np

from implicitflow.discretization import elements
from implicitflow.discretization.data import Values
from implicitflow.discretization.points import FacetPoints
from implicitflow.discretization.spaces import Spaces
from implicitflow.errors import InputError


class PressureDrops:
    """Arrays have an entry for each pair of periodic sides. `found` are the drops of those with a flow rate."""

    def __init__(self, spaces: Spaces) -> None:
        self.spaces = spaces
        periodicity = spaces.periodicity
        self._entries = [entry for entry, _ in periodicity.pairs]
        self.has_flow_rate = np.array([entry.flow_rate is not None for entry in self._entries], dtype=bool)
        firsts = (FacetPoints.of_degree(spaces.domain, pair.first, spaces.degree + 4) for _, pair in periodicity.pairs)
        self._outflows = [spaces.outflow(points) for points in firsts]
        self._images = periodicity.images(spaces.pressure)
        self.jumps = np.zeros((self._images.node_count, len(self._entries)))
        """(pressure node, pair): a pressure that is periodic but for a unit drop across one pair."""
        self.jumps[self._images.nodes] = self._images.periods
        vertices = spaces.space(elements.lagrange(spaces.domain.dim, 1)) if periodicity else spaces.pressure
        self._loops = periodicity.images(vertices).loops

    def given(self, values: Values) -> np.ndarray:
        """The drops that the case states; zero for the pairs that have a flow rate."""
        drops = np.array([float(e.pressure_drop.at(values)) if e.pressure_drop else 0.0 for e in self._entries])
        self._check_loops(drops)
        return drops

    def all(self, values: Values, found: np.ndarray) -> np.ndarray:
        drops = self.given(values)
        drops[self.has_flow_rate] = found
        return drops

    def gradient(self, drops: np.ndarray) -> float:
        """The drop per length of the period, for the first pair that drives the flow; else zero."""
        pairs = zip(drops, self.spaces.periodicity.pairs, strict=True)
        return next((float(drop / np.linalg.norm(sides.shift)) for drop, (entry, sides) in pairs if entry.drives), 0.0)

    def load(self, drops: np.ndarray) -> np.ndarray | float:
        """The force of some drops against each owned basis function of the velocity."""
        return sum((-drop * outflow for drop, outflow in zip(drops, self._outflows, strict=True)), 0.0)

    def imposed(self, pressure: np.ndarray, drops: np.ndarray) -> np.ndarray:
        """The nearest pressure that has these drops."""
        jumps = self.jumps @ drops
        return self._images.means(pressure - jumps) + jumps

    def _check_loops(self, drops: np.ndarray) -> None:
        """Round a corner, as of a hexagonal cell, the drops must add up to zero for the pressure to have a value."""
        is_open = np.abs(self._loops @ drops) > 1e-6 * (np.abs(self._loops) @ np.abs(drops))
        is_undecided = self._loops[:, self.has_flow_rate].any(axis=1)
        for loop in self._loops[is_open | is_undecided][:1]:
            entries = [entry for entry, count in zip(self._entries, loop, strict=True) if count]
            names = " and ".join(entry.name for entry in entries)
            raise InputError(
                f"the periodic sides {names} meet in a point, round which their drops in pressure must add up to "
                "zero, as those of one uniform gradient do. Give each a pressure_drop that fits the others, "
                "and none a flow_rate",
                entries[-1].key,
            )
