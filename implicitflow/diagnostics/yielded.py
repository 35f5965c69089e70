"""Whether the yield surface is placed well enough for the monitors that integrate `yielded`.

It is in doubt in the cells that it crosses, and only where the stress lies nearer to the threshold than to its own
average. A monitor is off by up to about a tenth of the part of it that comes from there. So a thin yielded layer, or
a small plug, needs finer cells than the velocity does.
"""

from collections.abc import Iterator

import numpy as np

from implicitflow.case.monitors import Integral, Mean
from implicitflow.case.values import Expression
from implicitflow.diagnostics.evidence import Check, Evidence, by_cell, gathered, is_at_rest, to_refine
from implicitflow.discretization.points import Points, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import anywhere
from implicitflow.results.flow import Flow
from implicitflow.results.monitors import Observable

_ALLOWED = 0.75
"""The part in doubt, over the whole. In cavities, channels and rings, errors of 10% set in beyond this."""


def _integrands(problem: Problem) -> dict[str, Expression]:
    found = {
        name: monitor.mean if isinstance(monitor, Mean) else monitor.integral
        for name, monitor in problem.case.monitors.items()
        if isinstance(monitor, Mean | Integral) and not monitor.over
    }
    return {name: integrand for name, integrand in found.items() if "yielded" in integrand.tree.names}


def measure(flow: Flow) -> Evidence:
    problem, points, integrands = flow.problem, flow.spaces.points, _integrands(flow.problem)
    if not integrands or is_at_rest(flow):
        return Evidence()
    flow = Flow(problem, flow.state, with_yield_surface=True)
    margin = flow.yield_margin(points)
    signs = np.hstack([margin, flow.yield_margin(Points.near_vertices(points.domain))]) > 0
    is_cut = signs.any(axis=1) & ~signs.all(axis=1)
    is_near = np.abs(margin) < _scatter(flow)[:, None]
    shares, doubt = {}, np.zeros(len(is_cut))
    for name, integrand in integrands.items():
        program = Observable(integrand, problem).program
        if "stream_function" in program.names:
            continue
        variables = flow.at(points).variables(program.names)
        rigid, yielded = (
            np.nan_to_num([np.broadcast_to(part, points.shape) for part in program(variables | {"yielded": value})])
            for value in (np.zeros(points.shape), np.ones(points.shape))
        )
        at_stake = norm(yielded - rigid)
        shares[f"whole {name}"] = points.integral(norm(np.where(margin > 0, yielded, rigid)))
        shares[f"cut {name}"] = by_cell(points, at_stake) @ is_cut
        shares[f"near {name}"] = points.integral(at_stake * is_near)
        doubt += by_cell(points, at_stake * is_near) * is_cut
    return gathered(problem, shares, points, doubt)


def _scatter(flow: Flow) -> np.ndarray:
    """By cell, how far the tensor that has the threshold lies from its average, as a share of the threshold."""
    points, averaging = flow.spaces.points, flow.problem.averaging(flow.state.values)
    scatter = np.zeros(len(points.cells))
    for tensor, threshold in zip((flow.point_stress, flow.fluid.rate), flow.thresholds(points), strict=True):
        if anywhere(flow.problem.comm, threshold > 0):
            squares = by_cell(points, norm(averaging.at_points(averaging.project(tensor)) - tensor) ** 2)
            limits = by_cell(points, threshold**2)
            scatter = np.maximum(scatter, np.sqrt(squares / np.where(limits > 0, limits, np.inf)))
    return scatter


def judge(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals = evidence.totals
    doubted = [
        f"'{name}'"
        for name in _integrands(problem)
        if min(totals.get(f"cut {name}", 0), totals.get(f"near {name}", 0)) > _ALLOWED * totals.get(f"whole {name}", 0)
    ]
    if doubted:
        yield (
            f"the mesh is too coarse to place the yield surface, as near {evidence.place}, so {' and '.join(doubted)} "
            f"may be off by 10% or more. Make the cells smaller along that surface, or {to_refine(problem)}"
        )


CHECK = Check(measure, judge)
