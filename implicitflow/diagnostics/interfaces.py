"""Whether a coefficient jumps inside cells, or changes so steeply that it might as well, to an extent that matters.

A cell's velocity has no kink, so a cell that holds two fluids resists like both side by side. Sheared along
their interface they really act in series. The check compares the two at the stress that the run found.
"""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from implicitflow.case.parameters import varies_in_space
from implicitflow.diagnostics.evidence import Check, Evidence, by_cell, dissipation, gathered, to_refine
from implicitflow.discretization.data import names_in
from implicitflow.discretization.points import Points, dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import anywhere, total
from implicitflow.results.flow import Flow

_JUMP = 0.1
"""A coefficient jumps in a cell if it is this far from linear there, as a share of its greatest value."""
_ALLOWED = 0.025
"""Of the dissipation, or of the load. Flow rates and forces are off by about the same share."""
_DIVISIONS = {2: 12, 3: 5}
"""Of a cell that holds a jump; some 500 points."""

_cut_cells: WeakKeyDictionary[Flow, np.ndarray] = WeakKeyDictionary()


def _samples(flow: Flow) -> tuple[Points, Points]:
    """Each cell's vertices, and points spread through it."""
    domain = flow.spaces.domain
    return Points.near_vertices(domain), Points.composite(domain, flow.spaces.points.cells, 2)


def _jumps(at_vertices: np.ndarray, inside: np.ndarray, points: Points) -> np.ndarray:
    """The cells in which any component of a (component, cell, point) field is far from linear."""
    greatest = np.maximum(np.abs(at_vertices).max(axis=(0, 2)), np.abs(inside).max(axis=(0, 2)))
    return np.abs(at_vertices @ points.barycentric[0] - inside).max(axis=(0, 2)) > _JUMP * greatest


def _fine_points(flow: Flow, jumps: np.ndarray) -> Iterator[Points]:
    domain = flow.spaces.domain
    return Points.composite(domain, np.flatnonzero(jumps), _DIVISIONS[domain.dim]).chunks()


def _probe_rates(flow: Flow) -> tuple[float, float]:
    """Two shear rates of the flow at which to compare its fluids, whose curves may cross at one."""
    spaces, rate = flow.spaces, flow.fluid.rate
    mean_square = total(flow.problem.comm, spaces.points.integral(dot(rate, rate))) / spaces.volume
    typical = np.sqrt(mean_square) + flow.state.regularization.rate
    return typical, 10 * typical


def _resistance(flow: Flow, points: Points, rate: float) -> np.ndarray:
    return np.nan_to_num(flow.curve(points).stress(np.full(points.shape, rate)))


def _coefficients_vary(flow: Flow, samples: tuple[Points, Points]) -> np.ndarray:
    """For each cell, whether any of the law's coefficients varies inside it."""
    curves, varies = [flow.curve(points).values for points in samples], np.zeros(len(samples[0].cells), dtype=bool)
    for name in curves[0]:
        values = np.hstack(
            [np.broadcast_to(at[name], points.shape) for at, points in zip(curves, samples, strict=True)]
        )
        varies |= (values != values[:, :1]).any(axis=1)
    return varies


def cut_cells(flow: Flow) -> np.ndarray:
    """Whether the law jumps inside each cell. Two checks ask this of each flow, so the answer is kept."""
    if flow not in _cut_cells:
        _cut_cells[flow] = _find_cut_cells(flow)
    return _cut_cells[flow]


def _find_cut_cells(flow: Flow) -> np.ndarray:
    problem, is_cut = flow.problem, np.zeros(len(flow.spaces.points.cells), dtype=bool)
    if varies_in_space(problem.fluid.coefficients.names):
        # To solve the law is expensive, so cells in which its coefficients are constant are passed over.
        samples = _samples(flow)
        cells = np.flatnonzero(_coefficients_vary(flow, samples))
        vertices, inside = (points.in_part(cells) for points in samples)
        for rate in _probe_rates(flow):
            is_cut[cells] |= _jumps(
                _resistance(flow, vertices, rate)[None], _resistance(flow, inside, rate)[None], inside
            )
    return is_cut


def missed_power(flow: Flow) -> np.ndarray:
    """For each cell, the power that the shear along its interface should take, less what it takes."""
    is_cut = cut_cells(flow)
    missed = np.zeros(len(is_cut))
    if anywhere(flow.problem.comm, is_cut):
        rates = _probe_rates(flow)
        for fine in _fine_points(flow, is_cut):
            resistance = np.sum([_resistance(flow, fine, rate) for rate in rates], axis=0)
            missed[fine.cells] = _missed_power(flow, fine, resistance)
    return missed


def measure_law(flow: Flow) -> Evidence:
    if not varies_in_space(flow.problem.fluid.coefficients.names):
        return Evidence()
    missed = missed_power(flow)
    shares = {"missed": missed.sum(), "whole": dissipation(flow)}
    return gathered(flow.problem, shares, flow.spaces.points, np.abs(missed))


def _missed_power(flow: Flow, fine: Points, resistance: np.ndarray) -> np.ndarray:
    """For each cell of `fine`, the shear traction on its interface times the shear that the run lacks there."""
    spaces, weights = flow.spaces, fine.weights
    volumes = weights.sum(axis=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * weights).sum(axis=-1) / volumes

    # The interface's normal is the slope of the linear function that fits the coefficient best.
    offsets = fine.x - mean(fine.x)[..., None]
    moments = np.einsum("icq,jcq,cq->cij", offsets, offsets, weights)
    normal = np.linalg.solve(moments, np.einsum("icq,cq->ci", offsets, resistance * weights)[..., None])[..., 0].T
    normal = normal / np.maximum(norm(normal), 1e-300)
    across = spaces.kinematics.embedded(normal)

    def shear(components: np.ndarray) -> np.ndarray:
        """The tangential part of A n, for the cell's mean of a tensor A."""
        own = spaces.points.weights[fine.cells]
        tensor = spaces.tensor((components[:, fine.cells] * own).sum(axis=-1) / own.sum(axis=-1))
        vector = spaces.kinematics.traction(tensor, normal)
        return norm(vector - across * dot(across, vector))

    traction = np.broadcast_to(shear(flow.point_stress)[:, None], fine.shape)
    with np.errstate(all="ignore"):
        law = flow.curve(fine).at_stress(traction, flow.state.regularization)
        in_series = mean(np.nan_to_num(traction / law.viscosity, posinf=0))
    return traction[:, 0] * (in_series - shear(flow.fluid.rate)) * volumes


def judge_law(evidence: Evidence, problem: Problem) -> Iterator[str]:
    missed, whole = abs(evidence.totals["missed"]), evidence.totals["whole"]
    if missed > _ALLOWED * whole:
        size = f"about {100 * missed / whole:.0f}%" if missed < whole else "more than their own size"
        yield (
            f"the fluid's law changes steeply or jumps inside cells of the mesh, as near {evidence.place}, so flow "
            f"rates and forces may be off by {size}. {_remedy(problem)}"
        )


def _loads(flow: Flow) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the integral of the body force's size as the run takes it, and as it truly is."""
    force = flow.problem.case.force or ()

    def values(points: Points) -> np.ndarray:
        return np.nan_to_num(np.array([np.broadcast_to(flow.evaluate(part, points), points.shape) for part in force]))

    vertices, inside = _samples(flow)
    rule = Points.quadrature(flow.spaces.domain, flow.spaces.load_degree)
    taken = by_cell(rule, norm(values(rule)))
    true = taken.copy()
    for fine in _fine_points(flow, _jumps(values(vertices), values(inside), inside)):
        true[fine.cells] = by_cell(fine, norm(values(fine)))
    return taken, true


def _force_varies(flow: Flow) -> bool:
    return varies_in_space(names_in(flow.problem.case.force or ()))


def missed_load(flow: Flow) -> np.ndarray:
    """For each cell, by how much quadrature misses a body force that jumps in it."""
    if not _force_varies(flow):
        return np.zeros(len(flow.spaces.points.cells))
    taken, true = _loads(flow)
    return np.abs(true - taken)


def measure_force(flow: Flow) -> Evidence:
    """A body force that jumps is integrated wrongly, and one in a narrow strip may be missed altogether."""
    if not _force_varies(flow):
        return Evidence()
    taken, true = _loads(flow)
    shares = {"missed": (true - taken).sum(), "whole": true.sum()}
    return gathered(flow.problem, shares, flow.spaces.points, np.abs(true - taken))


def judge_force(evidence: Evidence, problem: Problem) -> Iterator[str]:
    missed, whole = abs(evidence.totals["missed"]), evidence.totals["whole"]
    if missed > _ALLOWED * whole:
        yield (
            f"the force changes steeply or jumps inside cells of the mesh, as near {evidence.place}, so its total is "
            f"off by about {100 * missed / (whole or missed):.0f}%. {_remedy(problem)}"
        )


def _remedy(problem: Problem) -> str:
    return f"Make the cells thinner than the layer of change, let their facets follow a jump, or {to_refine(problem)}"


CHECKS = {"law in cells": Check(measure_law, judge_law), "force in cells": Check(measure_force, judge_force)}
