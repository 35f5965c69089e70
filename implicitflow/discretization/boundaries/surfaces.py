"""Which facets each boundary entry and monitor refers to."""

from collections.abc import Sequence
from typing import Any

import basix
import numpy as np
import ufl

from implicitflow.case.boundaries import REST, Axis, Boundary, Periodic, Where, name_of
from implicitflow.discretization.boundaries.periodic import Periodicity
from implicitflow.discretization.data import Data
from implicitflow.discretization.points import FacetPoints
from implicitflow.errors import InputError, Key
from implicitflow.expressions import Node, evaluate, number, transform
from implicitflow.meshing.domain import INTERIOR, simplex
from implicitflow.meshing.matching import MatchedSides, match_sides
from implicitflow.parallel import anywhere, total
from implicitflow.text import fold

_SAMPLES = {1: 1000, 2: 30}
"""Divisions of a facet, by its dimension, in which to find where a boundary ends."""


class Surfaces:
    """Gives every boundary facet exactly one entry of the case's `boundaries`.

    A set of facets is a boolean array over (cell, local facet).
    """

    def __init__(self, data: Data, boundaries: Sequence[Boundary]) -> None:
        self.data = data
        self.domain = data.domain
        self.exterior = self.domain.facet_labels != INTERIOR
        self.rest = np.zeros_like(self.exterior)
        named = [self._covered_by(entry) for entry in boundaries]
        self.rest = self.exterior & ~np.any(named, axis=0)
        owner = np.full(self.exterior.shape, -1)
        for index, entry in enumerate(boundaries):
            owner[self._covered_by(entry)] = index
        self._check_covered(owner < 0)
        self.entries = []
        for index, entry in enumerate(boundaries):
            if anywhere(self.domain.comm, owner == index):
                self.entries.append((entry, owner == index))
            elif anywhere(self.domain.comm, named[index] | self.rest):
                raise InputError("later entries cover all of this boundary, so it has no effect", (*entry.key, "at"))
        self._check_axis()
        pairs = [(entry, self._sides(entry, facets)) for entry, facets in self.entries if isinstance(entry, Periodic)]
        self.periodicity = Periodicity(self.domain, pairs)
        self._subdomains = [
            (index, np.argwhere(facets).astype(np.int32).ravel()) for index, (_, facets) in enumerate(self.entries)
        ]

    def select(self, places: Sequence[str | Where], key: Key) -> np.ndarray:
        """The facets of a monitor."""
        facets = self._union(places, key)
        if not anywhere(self.domain.comm, facets):
            raise InputError("'rest' is empty: the boundary entries name every facet", key)
        return facets

    def passing(self, place: Where) -> tuple[np.ndarray, np.ndarray]:
        """The facets that pass a test, and for each of their neighbours the share of its area that passes too."""
        at_corners, dim = self._passes(place, self._corners(self.exterior)), self.domain.dim - 1
        whole, partly, shares = np.zeros_like(self.exterior), np.zeros_like(self.exterior), np.zeros(self.rest.shape)
        whole[self.exterior] = at_corners.all(axis=1)
        partly[self.exterior] = at_corners.any(axis=1) & ~at_corners.all(axis=1)
        inside = basix.create_lattice(simplex(dim), _SAMPLES[dim], basix.LatticeType.equispaced, exterior=False)
        shares[partly] = self._passes(place, FacetPoints.on(self.domain, partly, inside)).mean(axis=1)
        return whole, shares

    def ds(self, index: int, degree: int) -> Any:
        """The UFL measure of one of `entries`."""
        return ufl.ds(
            index, domain=self.domain.mesh, metadata={"quadrature_degree": degree}, subdomain_data=self._subdomains
        )

    def _covered_by(self, entry: Boundary) -> np.ndarray:
        return np.any([self._union(places, (*entry.key, key)) for key, places in entry.places.items()], axis=0)

    def _sides(self, entry: Periodic, facets: np.ndarray) -> MatchedSides:
        first, second = (facets & self._union(places, entry.key) for places in (entry.at, entry.partner))
        names, key = (name_of(entry.at), name_of(entry.partner)), (*entry.key, "with")
        if anywhere(self.domain.comm, first & second):
            raise InputError(f"{names[0]} and {names[1]} share facets, but periodic sides lie opposite each other", key)
        try:
            return match_sides(self.domain, first, second, names)
        except InputError as error:
            raise InputError(error.message, key) from None

    def _union(self, places: Sequence[str | Where], key: Key) -> np.ndarray:
        try:
            return np.any([self._place(place) for place in places], axis=0)
        except InputError as error:
            raise InputError(error.message, key) from None

    def _place(self, place: str | Where) -> np.ndarray:
        if isinstance(place, str):
            return self.rest if fold(place) == REST else self.domain.boundary(place)
        facets = np.zeros_like(self.exterior)
        facets[self.exterior] = self._passes(place, self._corners(self.exterior)).all(axis=1)
        if not anywhere(self.domain.comm, facets):
            low, high = (", ".join(f"{x:g}" for x in corner) for corner in self.domain.bounds)
            raise InputError(f"no boundary facet passes '{place.where.text}'; the mesh spans ({low}) to ({high})")
        return facets

    def _passes(self, place: Where, points: FacetPoints) -> np.ndarray:
        tree = _with_tolerance(place.where.tree, 1e-9 * np.abs(self.domain.bounds).max())
        passes = evaluate(tree, points.variables(self.data.initial, tree.names))
        return np.broadcast_to(np.nan_to_num(passes) != 0, points.shape)

    def _corners(self, facets: np.ndarray) -> FacetPoints:
        return FacetPoints.on(self.domain, facets, basix.geometry(simplex(self.domain.dim - 1)))

    def _check_covered(self, free: np.ndarray) -> None:
        comm, bare = self.domain.comm, free & self.exterior
        if count := int(total(comm, bare.sum())):
            labels = self.domain.facet_labels[bare]
            names = [str(group) for group in self.domain.boundaries if anywhere(comm, np.isin(labels, group.labels))]
            middles = np.vstack(comm.allgather(self._corners(bare).x.mean(axis=2).T[:1]))
            where = f"on {', '.join(names)}" if names else f"near ({', '.join(f'{x:g}' for x in middles[0])})"
            message = f"{count} facets {where} have no condition; name them in an entry, or add one with 'at: rest'"
            raise InputError(message, ("boundaries",))

    def _check_axis(self) -> None:
        """The axis is a line, on which only `axis` and its equal `symmetry` mean anything."""
        for entry, facets in self.entries if self.domain.axisymmetric else ():
            on_axis = (np.abs(self._corners(facets).x[1]) < 1e-9 * self.domain.bounds[1, 1]).all(axis=1)
            if isinstance(entry, Axis) and anywhere(self.domain.comm, ~on_axis):
                raise InputError("the axis must lie on y = 0", (*entry.key, "at"))
            if entry.holds != "normal" and not entry.is_exact and anywhere(self.domain.comm, on_axis):
                raise InputError("part of this boundary is the axis y = 0; give that 'type: axis'", (*entry.key, "at"))


def _with_tolerance(test: Node, length: float) -> Node:
    """Let `==`, `<=` and `>=` allow for rounding, so that `x == 0.3` finds the side at 0.1 + 0.2."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op not in ("==", "!=", "<=", ">="):
            return Node(node.op, *args) if args else node
        left, right = args
        slack = Node("max", number(length), number(1e-7) * Node("abs", right))
        gap = {"<=": left - right, ">=": right - left}.get(node.op) or Node("abs", left - right)
        return Node(">" if node.op == "!=" else "<=", gap, slack)

    return transform(test, rule)
