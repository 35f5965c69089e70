"""Look a flow curve over before solving with it."""

from collections.abc import Mapping

import numpy as np

from implicitflow.expressions import Program, components, number
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.relation import RATE, Relation, tensor_variables

_SAMPLES = np.geomspace(1e-12, 1e12, 24 * 40 + 1)
"""Rates or stresses in any system of units, 6% apart."""


def curve_warnings(relation: Relation, values: Mapping[str, float], *, check_origin: bool) -> list[str]:
    """What is suspect about the curve with these coefficients."""
    curve, warnings = FlowCurve(relation, values), []
    with np.errstate(all="ignore"):
        stress = curve.stress(_SAMPLES)
        rate = curve.rate(_SAMPLES)
        # Where a curve folds back, the branch found jumps about, so a law that gives the rate is read by stress first.
        views = [(stress, "stress falls as the shear rate rises"), (rate, "shear rate falls as the stress rises")]
        for dependent, fault in views[:: -1 if list(relation.explicit) == [RATE] else 1]:
            falling = np.flatnonzero(dependent[1:] < dependent[:-1] * (1 - 1e-7))
            if len(falling):
                span = f"from {_SAMPLES[falling[0]]:.3g}"
                span += " upwards" if falling[-1] + 2 == len(_SAMPLES) else f" to {_SAMPLES[falling[-1] + 1]:.3g}"
                warnings.append(
                    f"the flow curve is not monotone: the {fault} {span}. "
                    "A flow that reaches this range may have several solutions, or none that is stable"
                )
                break
    if not (stress > 0).any() or not np.isfinite(stress).any():
        warnings.append("the flow curve has no point with a positive stress at shear rates from 1e-12 to 1e12")
    elif check_origin and _misses_origin(relation, values):
        warnings.append(f"the flow curve misses the origin: {_gap(curve)}")
    return warnings


def has_stress_jump(curve: FlowCurve) -> bool:
    """Whether the shear rate stays at some positive value over a range of stress."""
    with np.errstate(all="ignore"):
        rate = curve.rate(_SAMPLES)
        return bool(np.any(np.abs(np.log(rate[1:] / rate[:-1])) < 1e-9))


def _misses_origin(relation: Relation, values: Mapping[str, float]) -> bool:
    zero = np.full((3, 3), number(0))
    residual = np.array(Program(*components(relation.tree, tensor_variables(zero, zero)).ravel())(values))
    return bool(np.any(np.isfinite(residual) & (residual != 0)))


def _gap(curve: FlowCurve) -> str:
    if curve.yield_stress > 0:
        return f"stresses from 0 to {curve.yield_stress:.4g} have no shear rate, and are taken as a rigid plug"
    if curve.activation_rate > 0:
        return (
            f"shear rates from 0 to {curve.activation_rate:.4g} have no positive stress, and are taken as stress-free"
        )
    return "the relation does not hold at S = D = 0, where the stress is taken as zero"
