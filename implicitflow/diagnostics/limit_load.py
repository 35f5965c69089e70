"""Whether a fluid that stays at rest would flow on a finer mesh.

By the upper bound theorem of plasticity, any motion that the boundaries allow bounds the load factor at which
flow starts: it is at most the plastic dissipation of that motion over the work of the loads on it. The motion
tried here is the response to a little more load, which gathers where the fluid is about to yield. On a mesh
it has to shear across a whole cell, where the true one can shear in a layer as thin as it likes; so the mesh
overrates the limit by about a cell over the size of the moving body.
"""

import math
from typing import NamedTuple

import numpy as np

from implicitflow.diagnostics.evidence import by_cell, gathered, is_at_rest, to_refine
from implicitflow.discretization.points import norm
from implicitflow.parallel import anywhere
from implicitflow.results.flow import Flow
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.progress import NotConverged
from implicitflow.timing import timed

_OVERRATING = 0.3
"""The mesh's error in the limit load, over (cell width)/(body's volume per sheared area). Annuli reach it."""
_REACH = 0.75
"""At the true limit, the load factor of the motion tried passes 1 by at most this times the root of the overrating.

That motion is not the best: at a share d under the mesh's limit it shears in a layer that is about sqrt(d) thick.
Channels, pipes and annuli with 1 to 128 cells across reach 0.66.
"""


class Mechanism(NamedTuple):
    """The motion with which a fluid at rest would start to flow."""

    load_factor: float
    """At most this multiple of the load sets it off, on this mesh."""
    overrating: float
    """By how much of that factor the mesh may be wrong."""
    slack: float
    """By how much more the motion tried may miss the best one."""
    by_cell: np.ndarray
    """Each cell's part in the overrating."""
    place: str

    @property
    def is_near(self) -> bool:
        return self.load_factor < 1 + self.overrating + self.slack


class Verdict(NamedTuple):
    mechanism: Mechanism | None
    warnings: list[str]


def verdict(flow: Flow, linear: LinearSystem) -> Verdict:
    try:
        with timed("checking the result"):
            found = _mechanism(flow, linear)
    except NotConverged:
        return Verdict(
            None,
            ["the fluid is at rest, but how near the load is to moving it could not be found; try a finer mesh too"],
        )
    if found is None or not found.is_near:
        return Verdict(found, [])
    margin, overrating = (math.ceil(100 * max(share, 1e-3)) for share in (found.load_factor - 1, found.overrating))
    warning = (
        f"nothing flows on this mesh, but the load may be enough to move the fluid: this mesh needs at most {margin}% "
        f"more, perhaps much less, and cells of this size overrate the limit by up to about {overrating}%. "
        f"To find out, {to_refine(flow.problem)}, or make the cells thinner where the fluid would shear, as near "
        f"{found.place}"
    )
    return Verdict(found, [warning])


def _mechanism(flow: Flow, linear: LinearSystem) -> Mechanism | None:
    """None unless a yield stress holds the fluid at rest against a load."""
    problem, points = flow.problem, flow.spaces.points
    yield_stress = flow.thresholds(points)[0]
    if not (anywhere(problem.comm, yield_stress > 0) and is_at_rest(flow) and anywhere(problem.comm, flow.velocity)):
        return None
    load = problem.unbalanced_load(flow.state)
    no_sources, unmoved = np.zeros(problem.continuity.size), np.zeros(problem.primal_size)
    response = linear.solve(problem.jacobian(flow.evaluation), load, no_sources, unmoved, 1e-3, flow.evaluation).primal
    velocity = problem.ghosted(problem.split(response))["velocity"]
    rate = norm(flow.spaces.strain(points, velocity))
    plastic = by_cell(points, yield_stress * rate)
    widths = _widths(flow, velocity)
    walls = zip(problem.walls, flow.evaluation.iterates[1:], strict=True)
    on_walls = sum(wall.points.integral(at.posed.curve.yield_stress * norm(wall.slip(velocity))) for wall, at in walls)
    shares = {
        "work": load @ response,
        "plastic": plastic.sum(),
        "on walls": on_walls,
        "thickness": by_cell(points, rate) @ widths,
        "motion": by_cell(points, norm(points.values(flow.spaces.velocity, velocity))).sum(),
    }
    evidence = gathered(problem, shares, points, plastic)
    totals = evidence.totals
    if totals["work"] <= 0:
        return None
    resistance = totals["plastic"] + totals["on walls"]
    in_fluid = totals["plastic"] / resistance  # Slip on a wall is as thin on the mesh as it really is.
    overrating = _OVERRATING * totals["thickness"] / totals["motion"] * in_fluid
    slack = max(_REACH * math.sqrt(overrating * in_fluid) - overrating, 0.0)
    return Mechanism(resistance / totals["work"], overrating, slack, plastic * widths, evidence.place)


def _widths(flow: Flow, velocity: np.ndarray) -> np.ndarray:
    """Of each cell, across the layer in which a motion shears. Cells that are short along the layer are no help."""
    points = flow.spaces.points
    gradient = flow.spaces.gradient(points, velocity)[:, : points.domain.dim]
    across = np.linalg.eigh(np.einsum("aicq,ajcq,cq->cij", gradient, gradient, points.weights))[1][..., -1]
    slopes = np.einsum("kjcq,cj->kcq", points.inverse_jacobian, across)
    return 1 / np.maximum(np.abs(slopes).max(axis=0), np.abs(slopes.sum(axis=0))).max(axis=1)
