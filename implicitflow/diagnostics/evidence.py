"""What a check measures on one state, in a form that adds up over time and goes into a checkpoint."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from implicitflow.discretization.averaging import Averaging
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total
from implicitflow.results.flow import Flow
from implicitflow.solvers.nonlinear.scales import is_creeping


@dataclass
class Evidence:
    """Integrals over the mesh by name, and the place that adds most to the doubt."""

    totals: dict[str, float] = field(default_factory=dict)
    place: str = ""
    place_weight: float = 0.0

    def plus(self, other: "Evidence", weight: float) -> "Evidence":
        names = {*self.totals, *other.totals}
        totals = {name: self.totals.get(name, 0.0) + weight * other.totals.get(name, 0.0) for name in names}
        if weight * other.place_weight > self.place_weight:
            return Evidence(totals, other.place, weight * other.place_weight)
        return Evidence(totals, self.place, self.place_weight)


class Check(NamedTuple):
    measure: Callable[[Flow], Evidence]
    """Collective. The evidence is empty where the check does not apply."""
    judge: Callable[[Evidence, Problem], Iterator[str]]
    """The warnings that some evidence, which is not empty, calls for."""


def summed_over_ranks(problem: Problem, shares: dict[str, float]) -> dict[str, float]:
    return dict(zip(shares, map(float, total(problem.comm, list(shares.values()))), strict=True))


def gathered(problem: Problem, shares: dict[str, float], points: Points, doubt: np.ndarray) -> Evidence:
    """Add up the ranks' `shares`, and find the cell of `points` with the greatest `doubt`."""
    mine = (0.0, "")
    if len(doubt):
        worst = int(np.argmax(doubt))
        mine = (float(doubt[worst]), ", ".join(f"{x:.3g}" for x in points.x[:, worst].mean(axis=1)))
    weight, place = max(problem.comm.allgather(mine))
    return Evidence(summed_over_ranks(problem, shares), f"({place})", weight)


def by_cell(points: Points, values: np.ndarray) -> np.ndarray:
    """The integral over each cell."""
    return (values * points.weights).sum(axis=1)


def with_neighbours(averaging: Averaging, cells: np.ndarray) -> np.ndarray:
    """Some marked cells with the two layers round them, which is how far the error of a singular corner reaches."""
    for _ in range(2):
        cells = averaging.patch_sum(cells).max(axis=1) > 0
    return cells


def dissipation(flow: Flow) -> float:
    """This rank's part of the power lost in the fluid and on slipping walls."""
    pairs = zip(flow.problem.walls, flow.evaluation.iterates[1:], strict=True)
    on_walls = sum(wall.points.integral(norm(iterate.stress) * norm(iterate.rate)) for wall, iterate in pairs)
    return flow.spaces.points.integral(norm(flow.point_stress) * norm(flow.fluid.rate)) + on_walls


def is_at_rest(flow: Flow) -> bool:
    return is_creeping(flow.problem, flow.state)


def to_refine(problem: Problem) -> str:
    """How the user gets a finer mesh."""
    return "ask `accuracy` for less error" if problem.case.accuracy else "add `accuracy: 0.01` to have the mesh refined"
