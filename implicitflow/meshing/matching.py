"""Two parts of the boundary of which one is a translate of the other, facet for facet.

Every rank gets the facets of both sides, which are few beside the cells.
"""

from dataclasses import dataclass

import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.bounds import span
from implicitflow.meshing.domain import Domain, facet_corners, lattice_element

_SHARE_OF_FACET = 1e-3
"""Matching nodes may be this share of their facet's shortest edge apart."""
_SHARE_OF_COORDINATES = 1e-5
"""Or this share of the greatest coordinate, as many files have six digits."""
_MOST_OF_FACET = 0.05
"""But never more than this share of that edge."""

_HOW_TO_MATCH = "Mesh one side as a copy of the other (in Gmsh, with Periodic Curve or Periodic Surface)"


@dataclass(frozen=True)
class MatchedSides:
    """`first` and `second` mark this rank's (cell, local facet) pairs. Every method is collective."""

    domain: Domain
    first: np.ndarray
    second: np.ndarray
    names: tuple[str, str]
    shift: np.ndarray
    """The translation from the first side to the second."""
    order: np.ndarray
    """For each facet of the first side, the place of its partner among the second's. Facets are listed rank by rank."""

    def paired(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (cell, local facet, ...) values, those of all ranks on the first side, and those of their partners."""
        first, second = (_gathered(self.domain, values[side]) for side in (self.first, self.second))
        return first, second[self.order]

    def paired_points(self, reference: np.ndarray, on_facets: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Pair the labels of points that the translation takes to each other, as (side, pair).

        `reference` lists points of the reference cell, and `on_facets` those of them on each local facet. `labels`
        is (cell, point). Points are paired within their facets, so the two lips of a crack are never confused.
        """
        x = [_gathered(self.domain, _positions(self.domain, side, reference, on_facets)) for side in self.both]
        partner = _nearest(x[0] + self.shift, x[1][self.order])[0]
        first, second = self.paired(labels[:, on_facets])
        return np.array([first.ravel(), np.take_along_axis(second, partner, axis=1).ravel()])

    @property
    def both(self) -> tuple[np.ndarray, np.ndarray]:
        return self.first, self.second


def match_sides(domain: Domain, first: np.ndarray, second: np.ndarray, names: tuple[str, str]) -> MatchedSides:
    """Pair the facets of two sides, or raise an `InputError` that says, with their `names`, why they do not match."""
    from scipy.spatial import KDTree

    fault = f"the periodic sides {names[0]} and {names[1]} do not match"
    geometry = lattice_element(domain.dim, domain.degree).basix_element
    on_facets = np.array(geometry.entity_closure_dofs[domain.dim - 1])
    x, y = (_gathered(domain, _positions(domain, side, geometry.points, on_facets)) for side in (first, second))
    if not len(x) or not len(y):
        raise InputError(f"{fault}: no facet of {names[bool(len(x))]} is left to this entry")
    _check_extents(domain, x, y, fault)
    if len(x) != len(y):
        raise InputError(f"{fault}: the first has {len(x)} facets and the second {len(y)}. {_HOW_TO_MATCH}")

    middles = x.mean(axis=1), y.mean(axis=1)
    shift = _bounds(y).mean(axis=0) - _bounds(x).mean(axis=0)
    order = KDTree(middles[1]).query(middles[0] + shift)[1]
    gaps = _nearest(x + shift, y[order])[1].max(axis=1)
    is_off = (gaps > _allowed_gaps(domain, x)) | (np.bincount(order, minlength=len(y))[order] > 1)
    if is_off.any():
        worst = np.argmax(gaps * is_off)
        raise InputError(
            f"{fault}: {is_off.sum()} of {len(x)} facets have no partner, such as that {span(_bounds(x[worst]))}, "
            f"whose nodes miss the other side's by {gaps[worst]:.2g}. {_HOW_TO_MATCH}"
        )

    sides = MatchedSides(domain, first, second, names, shift, order)
    inward, partners_inward = (_gathered(domain, _inward_directions(domain, side)) for side in sides.both)
    if ((inward * partners_inward[order]).sum(axis=1) > 0).any():
        raise InputError(f"{fault}: they face the same way, so fluid that leaves by one cannot enter by the other")
    if domain.axisymmetric and abs(shift[1]) > _allowed_gaps(domain, x).max():
        raise InputError(f"{fault}: they lie at different radii, and a body of revolution repeats only along its axis")
    return sides


def _check_extents(domain: Domain, x: np.ndarray, y: np.ndarray, fault: str) -> None:
    """Sides of different size or direction are the wrong sides, which no remeshing would mend."""
    first, second = _bounds(x), _bounds(y)
    allowed = 2 * max(_allowed_gaps(domain, x).max(), _allowed_gaps(domain, y).max())
    if np.abs(np.ptp(first, axis=0) - np.ptp(second, axis=0)).max() > allowed:
        raise InputError(
            f"{fault}: the first reaches {span(first)} and the second {span(second)}, so one is no translate of the "
            "other. Give each pair of opposite sides an entry of its own, and let any later entry take the same "
            "facets from both"
        )


def _gathered(domain: Domain, values: np.ndarray) -> np.ndarray:
    return np.concatenate(domain.comm.allgather(values))


def _bounds(x: np.ndarray) -> np.ndarray:
    points = x.reshape(-1, x.shape[-1])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _positions(domain: Domain, side: np.ndarray, reference: np.ndarray, on_facets: np.ndarray) -> np.ndarray:
    """Of the reference points that lie on each of this rank's facets of a side, as (facet, point, direction)."""
    cells, local = np.nonzero(side)
    weights = lattice_element(domain.dim, domain.degree).basix_element.tabulate(0, reference)[0, :, :, 0]
    return np.einsum("fpn,dfn->fpd", weights[on_facets[local]], domain.nodes[:, cells])


def _nearest(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Facet by facet, the nearest of the points `y` to each of the points `x`, and its distance."""
    distances = np.linalg.norm(x[:, :, None] - y[:, None], axis=-1)
    return distances.argmin(axis=2), distances.min(axis=2)


def _allowed_gaps(domain: Domain, x: np.ndarray) -> np.ndarray:
    corners = x[:, : domain.dim]
    shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    rounding = _SHARE_OF_COORDINATES * np.abs(domain.bounds).max()
    return np.clip(rounding, _SHARE_OF_FACET * shortest, _MOST_OF_FACET * shortest)


def _inward_directions(domain: Domain, side: np.ndarray) -> np.ndarray:
    """For each of this rank's facets of a side, the perpendicular from the plane of its corners to the cell's apex."""
    cells, local = np.nonzero(side)
    vertices = domain.nodes[:, cells].transpose(1, 2, 0)
    rows = np.arange(len(cells))
    corners = vertices[rows[:, None], facet_corners(domain.dim)[local]]
    tangents = np.linalg.qr((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))[0]
    to_apex = vertices[rows, local] - corners[:, 0]
    return to_apex - np.einsum("fik,fjk,fj->fi", tangents, tangents, to_apex)
