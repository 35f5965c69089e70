"""The fields that Newton's method solves for. The pressure is not among them: it is the multiplier of continuity."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from implicitflow.case.schema import Case
from implicitflow.discretization.boundaries.dirichlet import DirichletConditions
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.equations.constitutive import Formulation
from implicitflow.discretization.equations.momentum import MOMENTUM
from implicitflow.discretization.fields import Unknown
from implicitflow.discretization.mass import Mass
from implicitflow.discretization.spaces import Spaces


class Ingredients(NamedTuple):
    """What an unknown may be built from."""

    case: Case
    spaces: Spaces
    surfaces: Surfaces
    dirichlet: DirichletConditions
    mass: Mass
    formulation: Formulation


def velocity(parts: Ingredients) -> Iterator[Unknown]:
    yield Unknown(parts.spaces.velocity, "velocity", MOMENTUM, parts.dirichlet, parts.mass.norm, has_history=True)


def mixed_tensors(parts: Ingredients) -> Iterator[Unknown]:
    """They need no norm: the velocity decides them, and the stopping test checks the law itself."""
    for name, terms in parts.formulation.equations.items():
        yield Unknown(parts.spaces.stress.clone(), name, terms)


UNKNOWNS: list[Callable[[Ingredients], Iterable[Unknown]]] = [velocity, mixed_tensors]
"""Each gives those of its unknowns that a case has. The velocity must come first."""
