"""The kinds of field that a state holds. Each can lay its values out in rows that no number of ranks changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from dolfinx import fem

from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import owned_size, with_ghosts
from implicitflow.discretization.points import Points

if TYPE_CHECKING:
    from implicitflow.discretization.equations.symbols import Term


class Field(Protocol):
    def zeros(self) -> np.ndarray:
        """This rank's values in a fluid at rest."""

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """This rank's rows for a checkpoint: as a rule, one for each of its cells."""

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of `to_rows`."""


@dataclass(frozen=True)
class NodalField:
    """A finite element function, as its owned unknowns."""

    space: fem.FunctionSpace

    def zeros(self) -> np.ndarray:
        return np.zeros(owned_size(self.space))

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        return with_ghosts(self.space, values).reshape(-1, self.space.dofmap.bs)[self.space.dofmap.list]

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        dofmap = self.space.dofmap
        values = np.zeros((dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dofmap.bs))
        values[dofmap.list] = rows
        return values.ravel()[: owned_size(self.space)]


@dataclass(frozen=True)
class PointField:
    """(component, cell, point) values at quadrature points: in every cell, or on the marked (cell, facet) pairs."""

    points: Points
    size: int
    facets: np.ndarray | None = None

    def zeros(self) -> np.ndarray:
        return np.zeros((self.size, *self.points.shape))

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        if self.facets is None:
            return values.swapaxes(0, 1)
        rows = np.zeros((*self.facets.shape, self.size, self.points.shape[1]))
        rows[self.facets] = values.swapaxes(0, 1)
        return rows

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        return (rows if self.facets is None else rows[self.facets]).swapaxes(0, 1)


@dataclass(frozen=True)
class GlobalField:
    """A few numbers that belong to no cell. Rank 0 has them all, so `count` is zero on the other ranks."""

    count: int

    def zeros(self) -> np.ndarray:
        return np.zeros(self.count)

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        return values

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        return rows


class EssentialConditions(Protocol):
    """The boundary conditions that hold some of a field's unknowns."""

    fixed: np.ndarray
    """Marks the owned unknowns that are held."""

    def violation(self, owned: np.ndarray, values: Values) -> np.ndarray:
        """The change of the field that would make it meet the conditions."""


@dataclass(frozen=True)
class Unknown(NodalField):
    """A field that Newton's method solves for, with all that the solvers and the output need to know of it."""

    name: str
    terms: Sequence[Term]
    """Its equation: the sum of these is zero for every test function of its space."""
    conditions: EssentialConditions | None = None
    norm: Callable[[np.ndarray], float] | None = None
    """Of owned values, over all ranks. A field with a norm is judged by the stopping test, and is written out."""
    has_history: bool = False
    """Whether its equation holds its time derivative. The error of a time step is then measured in its norm too."""
    initial: Callable[[Values], np.ndarray] | None = None
    """Its owned values at the start of a solve from rest; zero if there is no such function."""
    size: Callable[[np.ndarray], float] | None = None
    """What its errors are relative to, if that is not its norm."""

    def size_of(self, owned: np.ndarray) -> float:
        measure = self.size or self.norm
        assert measure is not None
        return measure(owned)
