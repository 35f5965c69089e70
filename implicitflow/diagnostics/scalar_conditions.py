"""Whether the case decides each scalar: where fluid enters, where it stands still, and at the scalar's bounds."""

from collections.abc import Iterator

import numpy as np

from implicitflow.diagnostics.evidence import Check, Evidence, by_cell, gathered, summed_over_ranks
from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.results.flow import Flow

_UNDECIDED_INFLOW = 0.05
"""Of the flow through the domain. An eddy at an outlet brings in less."""
_CARRIED = 2.0
"""Above this Péclet number of the domain, what enters decides a scalar more than conduction from inside does."""
_STILL_VOLUME = 0.01
_CREEP = 1e3
"""A speed under this multiple of the regularisation's is that of a plug at rest."""
_BEYOND_BOUNDS = 0.02
"""The mean excess over the bounds, over the distance between them or else the mean value. Kinks overshoot by less."""


def measure_inflow(flow: Flow) -> Evidence:
    problem, spaces, shares = flow.problem, flow.spaces, {}
    if problem.transport is None:
        return Evidence()
    open_facets = problem.surfaces.exterior & ~spaces.periodicity.facets
    points = problem.transport.on_facets(open_facets)
    velocity = points.values(spaces.velocity, flow.velocity)
    inflow = np.maximum(-dot(velocity, spaces.normals(points)), 0)
    # A curved wall that moves lets a trace of its speed through.
    inflow = np.where(inflow > 0.05 * norm(velocity), inflow, 0)
    doubt = np.zeros(len(points.cells))
    for name, scalar in problem.case.scalars.items():
        with np.errstate(all="ignore"):
            diffusivity = flow.scalars.of(scalar.conduction, points) / flow.scalars.of(scalar.capacity, points)
        is_given = np.any(
            [np.zeros_like(open_facets), *(part.facets for part in problem.scalars.conditions[name])], axis=0
        )
        undecided = by_cell(points, inflow * (inflow * spaces.length > _CARRIED * diffusivity)) * ~is_given[open_facets]
        shares[name], doubt = undecided.sum(), doubt + undecided
    return gathered(problem, shares | {"whole inflow": points.integral(inflow)}, points, doubt)


def judge_inflow(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals = evidence.totals
    for name in problem.scalars.names:
        if totals[name] > _UNDECIDED_INFLOW * totals["whole inflow"]:
            yield (
                f"fluid enters where {name} has no value, as near {evidence.place}, so nothing decides what it brings "
                f"in. Give {name} a value there, or make the two ends of a long pipe periodic"
            )


def measure_cells(flow: Flow) -> Evidence:
    problem, points, shares = flow.problem, flow.spaces.points, {}
    if not problem.scalars:
        return Evidence()
    speed = norm(points.values(flow.spaces.velocity, flow.velocity)[: points.domain.dim])
    is_still = flow.spaces.kinematics.is_unidirectional | (
        speed <= _CREEP * flow.state.regularization.rate * flow.spaces.length
    )
    for name, scalar in problem.case.scalars.items():
        raw = points.values(problem.scalars.space, flow.evaluation.values[name].ghosted)[0]
        seen, span = np.clip(raw, *scalar.limits), np.ptp(scalar.limits)
        shares[f"{name} excess"] = points.integral(np.abs(raw - seen))
        shares[f"{name} size"] = points.integral(span if np.isfinite(span) else np.abs(raw))
        is_inert = problem.case.time is None and name not in scalar.source.tree.names
        shares[f"{name} still"] = points.integral(
            is_inert & is_still & (flow.scalars.of(scalar.conduction, points) == 0)
        )
    return Evidence(summed_over_ranks(problem, shares))


def judge_cells(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals = evidence.totals
    for name in problem.scalars.names:
        if (share := totals[f"{name} still"] / problem.spaces.volume) > _STILL_VOLUME:
            yield (
                f"neither flow nor conduction reaches {name} in {share:.0%} of the fluid, so it has no steady value "
                "there, and what is reported there means nothing. Give it a conductivity, or run in time"
            )
        if totals[f"{name} excess"] > _BEYOND_BOUNDS * totals[f"{name} size"]:
            share = totals[f"{name} excess"] / totals[f"{name} size"]
            yield (
                f"{name} passes its bounds, on average by {share:.0%}. Laws "
                "and results see it cut off there, but its own equation does not stop at them. Write a source that "
                "vanishes at the bounds; if it does, the mesh is too coarse"
            )


CHECKS = {"scalar inflow": Check(measure_inflow, judge_inflow), "scalar cells": Check(measure_cells, judge_cells)}
