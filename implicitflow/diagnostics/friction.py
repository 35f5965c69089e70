"""Whether a law that uses the pressure is well posed in this flow, and whether friction has a pressure to work with.

Let the shear stress have the slope f in the pressure and the flow index n, and let d be the strain rate scaled to
have the eigenvalues 1 and -1 in simple shear. A short wave along the unit vector k then grows in proportion to

    (1 - n) |d k - c k|^2/(1 - f c) - 1,    c = k . d k,

times its wavenumber squared. If that is positive for any k the equations are ill posed: the finest wave that the mesh
holds grows fastest. In a plane this is the criterion of Barker, Schaeffer, Bohórquez and Gray (2015) for the mu(I) law,
and for n = 1 that of Renardy (1986), f > 1.
"""

from collections.abc import Iterator

import numpy as np

from implicitflow.diagnostics.evidence import Check, Evidence, by_cell, gathered, is_at_rest
from implicitflow.discretization.inputs import LEAST_STRESS
from implicitflow.discretization.materials.iterates import RateIterate
from implicitflow.discretization.materials.sensitivity import viscosity_slopes
from implicitflow.discretization.points import norm
from implicitflow.discretization.problem import Problem
from implicitflow.results.flow import Flow

_DIRECTIONS = 90
"""Steps of two degrees find the worst wave to a thousandth of its rate."""
_ILL_POSED = 0.02
"""Of the shear rate's integral. Beside any yield surface some of the flow is ill posed, but that hardly moves."""
_TENSION = 0.02
"""Of the volume. The pressure wiggles about zero in the cells at a free surface."""


def is_ill_posed(flow: Flow) -> np.ndarray:
    """At the law's points. Only waves in the mesh's own plane or space count, since the solution has no others."""
    law, dim = flow.fluid.law, flow.spaces.domain.dim
    slope = viscosity_slopes(flow.problem.fluid, flow.fluid, flow.evaluation.values)["p"] * norm(law.stress)
    index = law.flow_index
    if not isinstance(flow.fluid, RateIterate):  # That slope was taken at a fixed stress.
        slope = slope * index
    direction = np.moveaxis(flow.spaces.tensor(law.rate / np.maximum(norm(law.rate), 1e-300)), (0, 1), (-2, -1))
    # The worst wave lies between the directions of the greatest stretching and the greatest compression.
    axes = np.linalg.eigh(direction[..., :dim, :dim])[1]
    found = np.zeros(flow.spaces.points.shape, dtype=bool)
    for angle in np.linspace(0, np.pi, _DIRECTIONS, endpoint=False):
        k = np.cos(angle) * axes[..., 0] + np.sin(angle) * axes[..., -1]
        traction = np.einsum("...ij,...j->...i", direction[..., :dim], k)
        along = (traction[..., :dim] * k).sum(axis=-1)
        found |= np.maximum(1 - index, 0) * ((traction**2).sum(axis=-1) - along**2) > 1 - slope * along + 1e-6
    return found


def measure(flow: Flow) -> Evidence:
    problem, points = flow.problem, flow.spaces.points
    if "p" not in problem.fluid.coefficients.inputs:
        return Evidence()
    shear = norm(flow.fluid.rate) * (not is_at_rest(flow))
    ill_posed = by_cell(points, shear * is_ill_posed(flow))
    law, values = problem.case.fluid.definition, flow.evaluation.values
    is_pulled = values["p"](points) < 0
    if not law.is_frictional:  # Cohesion may bear some tension, and a viscosity does not need a pressure at all.
        key = problem.fluid.coefficients.expressions.get(law.yield_stress or "")
        is_pulled &= bool(key and "p" in key.tree.names) & (flow.thresholds(points)[0] <= values[LEAST_STRESS])
    shares = {"ill posed": ill_posed.sum(), "shear": points.integral(shear)}
    shares |= {"tension": points.integral(is_pulled), "volume": points.integral(1.0)}
    return gathered(problem, shares, points, ill_posed)


def judge(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals = evidence.totals
    if totals["tension"] > _TENSION * totals["volume"]:
        level = (
            "Raise mean_pressure" if problem.continuity.levels.has_closed_part else "Check the boundaries' pressures"
        )
        yield (
            f"the pressure is negative in {totals['tension'] / totals['volume']:.0%} of the fluid, which has no "
            f"strength there. Real grains would part, as this incompressible fluid cannot. {level}, or add a load"
        )
    if totals["ill posed"] > _ILL_POSED * totals["shear"]:
        share = totals["ill posed"] / totals["shear"]
        yield (
            f"the law's dependence on the pressure makes the equations ill posed in {share:.0%} "
            f"of the shear, as near {evidence.place}. Short waves and shear bands can grow there, the faster the finer "
            "the mesh, so the answer may depend on the mesh and need not converge. Friction is well posed only at "
            "moderate inertial numbers, and no law is if its stress rises faster than the pressure. Compare two meshes"
        )


CHECK = Check(measure, judge)
