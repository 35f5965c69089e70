"""A law in series with a linear one, which bounds the viscosity that the linear solver sees.

Write f for the law, c for a small fluidity and w for the stress of the last Newton step. The next step is taken on

    D = d + c (S - w),    S = f(d).                                                                        (1)

Its viscosity is under 1/c, even in a plug. Once the stress has stopped changing the second term is gone, so the
answer is that of f alone, whatever c is. This is the proximal point method on the stress, or the augmented Lagrangian
method, with one Newton step for each update of the multiplier.

As (1) reads d + c f(d) = D + c w, the law's own rate d lies along the right side, and only its length is unknown.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from implicitflow.discretization.materials.iterates import Iterate, LocalStep, PosedLaw, RateIterate
from implicitflow.discretization.materials.law import LawState
from implicitflow.discretization.materials.tangent import Tangent, primal_dual_tangent
from implicitflow.discretization.points import dot, norm
from implicitflow.rheology.flow_curve import FlowCurve, Regularization, Response

_SOLVED = 1e-13
"""The relative error left in the total rate: some hundreds of units in the last place."""
_MOST_STEPS = 100
"""Bisection alone would be done by then. Newton's method takes three steps at most points, and fifteen at a few."""


@dataclass(frozen=True)
class ProximalIterate(RateIterate):
    """`law` is the point (d, S) of (1), for this iterate's rate D and stress w."""

    @classmethod
    def of(cls, posed: PosedLaw, from_unknowns: np.ndarray, stored: np.ndarray) -> Self:
        rate, stress = from_unknowns, stored
        return cls(posed, _law_in_series(posed, rate, stress), rate, stress)

    @cached_property
    def tangent(self) -> Tangent:
        law, viscosity = self.law, self.viscosity
        share = viscosity * self.posed.regularization.fluidity  # Of the total rate, which the linear law takes.
        index = law.flow_index / (1 - share + share * law.flow_index)
        dual = self.stress if law.extra_stress is None else self.stress - law.extra_stress
        total_rate = self.rate + self.posed.regularization.fluidity * dual
        return primal_dual_tangent(total_rate, dual, viscosity, index)._replace(extra=law.extra_tangent)

    @cached_property
    def viscosity(self) -> np.ndarray:
        """Of both laws together."""
        return self.law.viscosity / (1 + self.posed.regularization.fluidity * self.law.viscosity)

    def step(self, change: np.ndarray) -> LocalStep:
        stress_change = self.tangent.apply(change)
        dual_stress = self.law.stress + stress_change

        def at(damping: float) -> Iterate:
            return ProximalIterate.of(self.posed, self.rate + damping * change, dual_stress)

        def slope(moved: Iterate) -> np.ndarray:
            """The energy is that of the step's own w, not of the next one's."""
            return dot(_law_in_series(self.posed, moved.rate, self.stress).stress - dual_stress, change)

        return LocalStep(at, slope, dot(change, stress_change))


def _law_in_series(posed: PosedLaw, rate: np.ndarray, last_stress: np.ndarray) -> LawState:
    """What a law with tensor products adds to its flow curve is taken at the whole rate, beside the two in series."""
    fluidity, guess = posed.regularization.fluidity, posed.viscosity_guess(rate, last_stress)
    whole = None if posed.curve.relation.collinear else posed(rate, guess)
    extra_stress, extra_tangent = (whole.extra_stress, whole.extra_tangent) if whole else (None, None)
    extra = 0.0 if extra_stress is None else extra_stress
    total_rate = rate + fluidity * (last_stress - extra)
    with np.errstate(all="ignore"):
        viscosity, flow_index = _response_in_series(posed.curve, norm(total_rate), posed.regularization, guess)
        own_rate = total_rate / (1 + fluidity * viscosity)
        return LawState(own_rate, viscosity * own_rate + extra, viscosity, flow_index, extra_stress, extra_tangent)


def _response_in_series(curve: FlowCurve, total: np.ndarray, regularization: Regularization, guess: Any) -> Response:
    """The curve's response at the rate x for which x + fluidity * stress(x) = total.

    It is found by Newton's method inside a bracket, on the points still open.
    """
    shape, total, fluidity = total.shape, total.ravel(), regularization.fluidity
    values = {name: np.broadcast_to(v, shape).ravel() if np.ndim(v) else v for name, v in curve.values.items()}
    found = Response(np.full(total.size, np.nan), np.ones(total.size))
    open_points, viscosity = np.arange(total.size), np.ravel(guess)
    x, low, high = total, np.zeros(total.size), total
    for _ in range(_MOST_STEPS):
        viscosity, index = FlowCurve(curve.relation, values).at_rate(x, regularization, viscosity)
        found.viscosity[open_points], found.flow_index[open_points] = viscosity, index
        excess = x * (1 + fluidity * viscosity) - total
        is_under = excess < 0  # A stress that is not a number lies beyond the end of the law.
        low, high = np.where(is_under, x, low), np.where(is_under, high, x)
        keep = ~(np.abs(excess) <= _SOLVED * total) & (high - low > _SOLVED * high)
        if not keep.any():
            break
        newton = x - excess / (1 + fluidity * viscosity * index)
        # Where the law thins, Newton's method rises from rest to the root without passing it.
        x = np.where((newton > low) & (newton < high), newton, np.where((low == 0) & (x > 0), 0, (low + high) / 2))
        x, low, high, total, viscosity, open_points = (a[keep] for a in (x, low, high, total, viscosity, open_points))
        values = {name: value[keep] if np.ndim(value) else value for name, value in values.items()}
    return Response(found.viscosity.reshape(shape), found.flow_index.reshape(shape))
