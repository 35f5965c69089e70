"""The first Newton step of a time step in which plugs move.

Where a plug grows, the extrapolated velocity has a strain rate that has passed through zero, and inside the plug its
rate is the magnified error of earlier steps. Newton's method takes many steps to forget either. So at such points the
law is linearised about a rate that is extrapolated point by point. One that falls does so geometrically, and keeps its
direction.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from implicitflow.discretization.materials.iterates import Iterate, LocalStep, RateIterate
from implicitflow.discretization.points import norm
from implicitflow.discretization.problem import Evaluation, Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import anywhere

_PLASTIC = 0.5
"""Under this flow index, Newton's method for the law alone overshoots zero from a rate that is too large."""
_SMOOTH = 0.5
"""A rate that is to change by less than this share is left as the velocity gives it."""


class _LinearisedElsewhere(RateIterate):
    """Its point of the law is not at the velocity's own rate. No line search can start from it."""

    def linear_value(self) -> np.ndarray:
        return self.law.stress + self.tangent.apply(self.rate - self.law.rate)

    def step(self, change: np.ndarray) -> LocalStep:
        rate = self.rate + change
        stress = self.law.stress + self.tangent.apply(rate - self.law.rate)
        moved = RateIterate(self.posed, self.posed(rate, self.viscosity), rate, stress)
        flat = np.zeros_like(self.viscosity)
        return LocalStep(lambda damping: moved, lambda iterate: flat, flat)


def linearisation(problem: Problem, posed: State, earlier: Sequence[State]) -> Evaluation | None:
    """For the step that `posed` poses after the two `earlier` states. It is None if the plain one will do."""
    last = problem.evaluate(earlier[-1]).iterates
    is_plastic = [(type(iterate) is RateIterate) & (iterate.law.flow_index < _PLASTIC) for iterate in last]
    if not anywhere(problem.comm, [np.any(points) for points in is_plastic]):
        return None
    at = problem.evaluate(posed)
    is_rough = [
        plastic & (norm(new.rate - old.rate) > _SMOOTH * norm(old.rate))
        for plastic, new, old in zip(is_plastic, at.iterates, last, strict=True)
    ]
    if not anywhere(problem.comm, [np.any(points) for points in is_rough]):
        return None
    before = problem.law_arguments(problem.ghosted(earlier[-2].fields))
    ratio = (posed.time - earlier[-1].time) / (earlier[-1].time - earlier[-2].time)
    iterates = [
        _about(new, np.where(rough, _extrapolated(rate, old.rate, ratio), new.rate))
        if type(new) is RateIterate
        else new
        for new, old, rate, rough in zip(at.iterates, last, before, is_rough, strict=True)
    ]
    return replace(at, iterates=iterates)


def _extrapolated(before: np.ndarray, last: np.ndarray, ratio: float) -> np.ndarray:
    """`ratio` is the length of the coming step over that of the last."""
    with np.errstate(all="ignore"):
        fall = norm(last) / norm(before)
        return np.where(fall < 1, last * fall**ratio, last + ratio * (last - before))


def _about(iterate: Iterate, rate: np.ndarray) -> Iterate:
    return _LinearisedElsewhere(iterate.posed, iterate.posed(rate, iterate.viscosity), iterate.rate, iterate.stress)
