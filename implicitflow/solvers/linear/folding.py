"""One unknown for all the images of a periodic node."""

from typing import NamedTuple

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from implicitflow.discretization.boundaries.periodic import Images
from implicitflow.discretization.dofs import owned_size
from implicitflow.discretization.matrices import from_triplets
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.spaces import Spaces
from implicitflow.parallel import Comm, offsets

type Part = tuple[Images, np.ndarray]
"""A field's images, and the places of its owned unknowns in a longer vector; -1 for those that it lacks."""


class Folding(NamedTuple):
    """The unknowns of a vector that remain once the copies are gone."""

    spread: PETSc.Mat
    """From those to all, each copy taking the value of its original."""
    originals: np.ndarray
    """Their places in this rank's part of the vector."""

    def embedding(self) -> PETSc.Mat:
        """From those to all, with zero at the copies. Its transpose picks the originals."""
        rows, columns = self.spread.getOwnershipRange()[0], self.spread.getOwnershipRangeColumn()[0]
        entries = (rows + self.originals, columns + np.arange(len(self.originals)), 1.0)
        return from_triplets(self.spread.comm.tompi4py(), self.spread.getLocalSize(), entries)


def fold(comm: Comm, size: int, parts: list[Part]) -> Folding:
    """Of a vector with `size` entries on this rank. Those outside the `parts` remain as they are."""
    remains = np.ones(size, dtype=bool)
    for images, places in parts:
        remains[places[images.copies]] = False
    originals = np.flatnonzero(remains)
    columns = np.zeros(size, dtype=np.int64)
    columns[originals] = offsets(comm, len(originals))[comm.rank] + np.arange(len(originals))
    for images, places in parts:
        # Only the original has a number so far, so the sum over a set hands that to the copies.
        numbers = np.zeros(places.shape)
        numbers[images.nodes] = columns[places[images.nodes]]
        columns[places[images.nodes]] = images.sums(numbers)[images.nodes]
    rows = offsets(comm, size)[comm.rank] + np.arange(size)
    return Folding(from_triplets(comm, (size, len(originals)), (rows, columns, 1.0)), originals)


def fold_space(spaces: Spaces, space: fem.FunctionSpace, extra: int = 0) -> Folding:
    """Of one field, which `extra` other unknowns follow."""
    places = np.arange(owned_size(space)).reshape(-1, space.dofmap.bs)
    return fold(spaces.domain.comm, places.size + extra, [(spaces.periodicity.images(space), places)])


def fold_primal(problem: Problem, kept: np.ndarray, size: int) -> Folding:
    """Of a vector with `size` entries a rank, the first of which are the primal unknowns `kept`."""
    places = np.full(problem.primal_size, -1)
    places[kept] = np.arange(len(kept))
    parts = []
    for name, unknown in problem.unknowns.items():
        own_places = places[problem.slices[name]].reshape(-1, unknown.space.dofmap.bs)
        parts.append((problem.spaces.periodicity.images(unknown.space), own_places))
    return fold(problem.comm, size, parts)


def fold_multipliers(problem: Problem) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The `spread` of the multipliers, and the same with the jump in pressure that goes with each unknown drop."""
    continuity, comm = problem.continuity, problem.comm
    spread, originals = fold_space(problem.spaces, problem.spaces.pressure, continuity.size - continuity.pressure_size)
    drops = continuity.drops
    if not drops.has_flow_rate.any():
        return spread, spread
    # Rank 0's rows and columns have the same numbers globally as locally.
    columns = comm.bcast(np.searchsorted(originals, continuity.drop_rows))
    jumps = drops.jumps[:, drops.has_flow_rate]
    nodes, pairs = np.nonzero(jumps)
    entries = (spread.getOwnershipRange()[0] + nodes, columns[pairs], jumps[nodes, pairs])
    return spread, spread + from_triplets(comm, spread.getLocalSize(), entries)
