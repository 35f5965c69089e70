"""How much each cell adds to the error of each scalar, and which monitors that concerns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from implicitflow.case.monitors import Flux
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.diagnostics.scalar_resolution import scalar_errors
from implicitflow.discretization.data import names_in
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total
from implicitflow.results.flow import Flow
from implicitflow.timing import timed

_KINDS = ("energy", "smooth energy", "whole energy", "squares", "whole squares", "data", "mixing", "time")


class ScalarEstimate(NamedTuple):
    name: str
    by_cell: list[np.ndarray]
    """For the error in the conducted flux; in the values, which is all there is without conduction; and in the data."""
    relative: float
    """The two squared errors over the scalar's own squares, away from singular corners."""
    whole: float
    """A number that changes when the scalar does."""


def measured(flow: Flow) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """By cell: the indicators, which add up over time; and each scalar's error over its variation."""
    found: dict[str, np.ndarray] = {}
    relative, volumes = {}, flow.spaces.points.weights.sum(axis=1)
    for name in flow.problem.scalars.names:
        with timed("error estimates"):
            errors, shares = scalar_errors(flow, name), volumes / flow.spaces.volume
        energies = errors.energy, errors.energy * ~errors.is_beside_corner, errors.whole_energy * shares
        parts = (
            *energies,
            errors.value**2 * shares,
            errors.variation**2 * shares,
            np.abs(errors.of_data),
            errors.of_transport * ~errors.is_beside_corner,
            shares,
        )
        found |= {f"{kind} of {name}": part for kind, part in zip(_KINDS, parts, strict=True)}
        relative[name] = errors.value / (errors.variation or np.inf)
    return found, relative


def named_by(case: Case, goal: str) -> set[str]:
    monitor = case.monitors.get(goal)
    if isinstance(monitor, Flux):
        return {monitor.of or next(iter(case.scalars))}
    return names_in(find(monitor, Expression)) & set(case.scalars)


def of_goal(problem: Problem, goal: str, sums: Mapping[str, np.ndarray]) -> list[ScalarEstimate]:
    """Of the scalars that a goal names or that act on the flow, and of those that act on these."""
    case, found = problem.case, []
    names = named_by(case, goal) | (problem.flow_inputs & set(case.scalars))
    for _ in case.scalars:
        names |= names_in(term for name in names for term in case.scalars[name].terms) & set(case.scalars)
    for name in sorted(names):
        parts = [sums[f"{kind} of {name}"] for kind in _KINDS]
        _, energy, whole_energy, squares, whole_squares, of_data, mixing, time = total(
            problem.comm, [part.sum() for part in parts]
        )
        relative = (
            (energy + abs(mixing)) / (whole_energy or np.inf)
            + squares / (whole_squares or np.inf)
            + of_data / (time or np.inf)
        )
        found.append(
            ScalarEstimate(
                name,
                [parts[0] + np.abs(parts[6]), parts[3], parts[5]],
                float(relative),
                float(whole_energy or whole_squares),
            )
        )
    return found
