"""Whether an inlet delivers what the case states, and whether it leaves the flow that enters undecided."""

from collections.abc import Iterator

import numpy as np

from implicitflow.case.boundaries import Boundary, Open
from implicitflow.diagnostics.evidence import Check, Evidence, by_cell, dissipation, summed_over_ranks
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.points import FacetPoints, Points, dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import total
from implicitflow.results.flow import Flow

_FLUX_LOSS = 0.003
"""Interpolating a smooth profile on four facets or more loses less than this."""
_CROSSING = 0.05
"""Fluid crosses a facet if this share of its speed is along the normal; a curved, moving wall stays under it."""
_ENERGETIC = 0.3
"""The kinetic energy that enters, over the dissipation. In a pipe it is Re D/(32 L), the entrance length over 2 L."""
_UNDEVELOPED = 0.02
"""The work of the convection over the dissipation. It is zero in parallel flow, and else about the error."""


def prescribed_fluxes(problem: Problem, values: Values) -> Evidence:
    """The flux that each `velocity` entry states, and the one that its nodal values carry. This needs no solve."""
    spaces, totals = problem.spaces, {}
    nodal = with_ghosts(spaces.velocity, problem.dirichlet.at(values).velocity)
    for index, (entry, facets) in enumerate(problem.surfaces.entries):
        if entry.velocity:
            points = FacetPoints.of_degree(spaces.domain, facets, 20)
            given = problem.data.vector_at(points, entry.velocity, values)
            stated, speed = by_cell(points, dot(given, spaces.normals(points))), by_cell(points, norm(given))
            carried = by_cell(points, dot(points.values(spaces.velocity, nodal), spaces.normals(points)))
            for direction, sign in (("into", -1), ("out of", 1)):
                crosses = sign * stated > _CROSSING * speed
                fluxes = total(problem.comm, [sign * stated @ crosses, sign * carried @ crosses])
                totals[f"{index} stated {direction}"], totals[f"{index} carried {direction}"] = map(float, fluxes)
    return Evidence(totals)


def judge_fluxes(evidence: Evidence, problem: Problem) -> Iterator[str]:
    through = sum(value for name, value in evidence.totals.items() if " stated " in name)
    for index, (entry, _) in enumerate(problem.surfaces.entries):
        for direction in ("into", "out of"):
            stated, carried = (evidence.totals.get(f"{index} {kind} {direction}", 0) for kind in ("stated", "carried"))
            # A trickle beside the main flow is not held to the same share of its own size.
            if abs(carried - stated) > _FLUX_LOSS * max(stated, 0.1 * through):
                yield (
                    f"the flux {direction} the domain at {entry.name} is {100 * abs(carried / stated - 1):.2g}% "
                    f"{'less' if carried < stated else 'more'} than its velocity states. A wall listed later takes the "
                    "nodes that the two share, so list this entry after the walls; or else the mesh is too coarse "
                    "there for the profile"
                )
                break


def measure_inertia(flow: Flow) -> Evidence:
    """The kinetic energy that each opening lets in, if it is an inlet, and the work that the convection does."""
    problem, spaces, shares = flow.problem, flow.spaces, {}
    for index, (entry, facets) in enumerate(problem.surfaces.entries if problem.case.convection else ()):
        if isinstance(entry, Open) and not entry.is_exact:
            points = FacetPoints.of_degree(spaces.domain, facets, 3 * spaces.degree)
            u = points.values(spaces.velocity, flow.velocity)
            outward = dot(u, spaces.normals(points))
            energy = flow.evaluate(problem.case.fluid.density, points) * dot(u, u) / 2 * np.maximum(-outward, 0)
            # An entry that holds both ends of a channel has no net flux. Eddies at an outlet bring in far less.
            net, gross = total(problem.comm, [by_cell(points, part).sum() for part in (outward, np.abs(outward))])
            if net < 0.1 * gross:
                shares[f"{index} energy"] = by_cell(points, energy).sum()
    if not shares:
        return Evidence()
    work = []
    for part in Points.quadrature(spaces.domain, 3 * spaces.degree - 1).chunks():
        u, gradient = part.values(spaces.velocity, flow.velocity), spaces.gradient(part, flow.velocity)
        density = flow.evaluate(problem.case.fluid.density, part)
        work.append(by_cell(part, density * np.einsum("icq,ijcq,jcq->cq", u, gradient[: len(u), : len(u)], u)))
    by_cells = np.concatenate(work)
    shares |= {"net work": by_cells.sum(), "local work": np.abs(by_cells).sum(), "dissipation": dissipation(flow)}
    totals = summed_over_ranks(problem, shares)
    return Evidence(totals | {"net work": abs(totals["net work"])})


def judge_inertia(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals, lost = evidence.totals, evidence.totals["dissipation"]
    for index, (entry, _) in enumerate(problem.surfaces.entries):
        if not isinstance(entry, Open) or not (energy := totals.get(f"{index} energy")):
            continue
        # Work that cancels from cell to cell does far less harm than work that is left over.
        work = totals["net work"] + 0.1 * totals["local work"]
        if entry.backflow and energy > _UNDEVELOPED * lost:
            yield (
                f"`backflow: true` on the inlet {entry.name} takes the whole dynamic pressure off the fluid that "
                f"enters, which is {100 * energy / (energy + lost):.0f}% of the power here, and flattens its profile. "
                "Remove it unless the fluid comes from a reservoir at rest"
            )
        elif energy > _ENERGETIC * lost and work > _UNDEVELOPED * lost + 1e-6 * energy:
            yield f"{_undecided(entry)}, so pressures and flow rates may be off by tens of percent. {_CURE}"


def explain_failure(flow: Flow) -> str | None:
    """Advice for a solve that failed at this iterate, if an open inlet is the likely cause."""
    with np.errstate(all="ignore"):
        totals = measure_inertia(flow).totals
    for index, (entry, _) in enumerate(flow.problem.surfaces.entries):
        if f"{index} energy" in totals and totals[f"{index} energy"] > _ENERGETIC * totals["dissipation"]:
            return f"The likely cause is that {_undecided(entry)}. {_CURE}."
    return None


def _undecided(entry: Boundary) -> str:
    return f"inertia enters through the {entry.type} inlet {entry.name}, which fixes no velocity profile"


_CURE = (
    "For a long straight pipe or channel, make its ends `periodic`, or solve its section with `geometry: duct`; "
    "otherwise make the inlet `developed`, or give it a `velocity`"
)

CHECKS = {
    "inlet flux": Check(lambda flow: prescribed_fluxes(flow.problem, flow.state.values), judge_fluxes),
    "inlet inertia": Check(measure_inertia, judge_inertia),
}
