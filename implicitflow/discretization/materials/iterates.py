"""What Newton's method holds at the quadrature points of one material, and how one step moves it.

An iterate has a rate that fits the unknowns, a stress that is in equilibrium, and a point `law` of the flow curve
that shares one of the two. The method has converged when it shares both. The three kinds differ in which is shared.

    Kind            The unknowns give    The state stores    The law is solved at    The dual of `tangent.py` is
    RateIterate     the rate             the stress          the rate                the stress
    StressIterate   the rate             the stress          the stress              the rate
    MixedIterate    the stress           the rate            the stress              the rate
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from implicitflow.discretization.materials.law import Law, LawState
from implicitflow.discretization.materials.tangent import Tangent, primal_dual_tangent
from implicitflow.discretization.points import dot, norm
from implicitflow.rheology.flow_curve import FlowCurve, Regularization


class PosedLaw(NamedTuple):
    """A law with its coefficients and its regularisation."""

    function: Law
    curve: FlowCurve
    regularization: Regularization

    def __call__(self, given: np.ndarray, guess: Any) -> LawState:
        return self.function(self.curve, given, self.regularization, guess)

    def viscosity_guess(self, rate: np.ndarray, stress: np.ndarray) -> np.ndarray:
        """From a pair that nearly satisfies the law."""
        with np.errstate(all="ignore"):
            ratio = np.hypot(norm(stress), self.regularization.stress) / np.hypot(norm(rate), self.regularization.rate)
        return np.where((ratio > 0) & np.isfinite(ratio), ratio, 1.0)


class LocalStep(NamedTuple):
    """A Newton step at the points. Along it the energy's slope is the integral of `slope(at(damping))`."""

    at: Callable[[float], Iterate]
    slope: Callable[[Iterate], np.ndarray]
    curvature: np.ndarray
    """Minus that slope at the start. A full Newton step takes the linearised slope to zero, so this is its growth."""


@dataclass(frozen=True)
class Iterate(ABC):
    posed: PosedLaw
    law: LawState
    rate: np.ndarray
    stress: np.ndarray

    stored_name: ClassVar[str]
    """The name of the field that a state must hold besides the unknowns."""

    @classmethod
    @abstractmethod
    def of(cls, posed: PosedLaw, from_unknowns: np.ndarray, stored: np.ndarray) -> Self:
        """Solve the law, given what the unknowns yield at the points and the state's own field."""

    @property
    @abstractmethod
    def from_unknowns(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def stored(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def tangent(self) -> Tangent:
        """Of the law, in the sense in which it is solved."""

    @abstractmethod
    def linear_value(self) -> np.ndarray:
        """What the linearised law gives the weak form at the present unknowns."""

    @abstractmethod
    def linear_derivative(self) -> np.ndarray:
        """The derivative of that in `from_unknowns`, as (row, column, cell, point)."""

    @abstractmethod
    def step(self, change: np.ndarray) -> LocalStep:
        """The step in which `from_unknowns` changes so."""

    @abstractmethod
    def mismatch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The dual, the law's value for it, and the weight that makes their squares a dissipation."""

    @property
    def viscosity(self) -> np.ndarray:
        return self.law.viscosity


class RateIterate(Iterate):
    """The usual kind. The law is solved at the velocity's strain rate, and the stress is the dual."""

    stored_name = "dual_stress"

    @classmethod
    def of(cls, posed: PosedLaw, from_unknowns: np.ndarray, stored: np.ndarray) -> Self:
        rate, stress = from_unknowns, stored
        return cls(posed, posed(rate, posed.viscosity_guess(rate, stress)), rate, stress)

    from_unknowns = property(lambda self: self.rate)
    stored = property(lambda self: self.stress)

    @cached_property
    def tangent(self) -> Tangent:
        law = self.law
        dual = self.stress if law.extra_stress is None else self.stress - law.extra_stress
        of_flow_curve = primal_dual_tangent(law.rate, dual, law.viscosity, law.flow_index)
        return of_flow_curve._replace(extra=law.extra_tangent)

    def linear_value(self) -> np.ndarray:
        return self.law.stress

    def linear_derivative(self) -> np.ndarray:
        return self.tangent.matrix()

    def step(self, change: np.ndarray) -> LocalStep:
        stress_change = self.tangent.apply(change)
        # Only the full step's stress is in equilibrium, so the dual is never damped.
        dual_stress = self.law.stress + stress_change

        def at(damping: float) -> Iterate:
            rate = self.rate + damping * change
            return RateIterate(self.posed, self.posed(rate, self.viscosity), rate, dual_stress)

        return LocalStep(at, lambda moved: dot(moved.law.stress - dual_stress, change), dot(change, stress_change))

    def mismatch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.stress, self.law.stress, 1 / np.maximum(self.viscosity, 1e-300)


class _SolvedAtStress(Iterate):
    """The law is solved at the stress, and the strain rate is the dual."""

    @cached_property
    def tangent(self) -> Tangent:
        with np.errstate(all="ignore"):
            return primal_dual_tangent(self.law.stress, self.rate, 1 / self.viscosity, 1 / self.law.flow_index)

    def mismatch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.rate, self.law.rate, self.viscosity


class StressIterate(_SolvedAtStress):
    """For a flow curve with a vertical segment, such as an activated fluid's.

    That is a yield stress with stress and rate exchanged, and Newton's method needs the same exchange. The weak
    form still sees a stress and its derivative in the strain rate: those of the linearised law, inverted.
    """

    stored_name = "stress_iterate"

    @classmethod
    def of(cls, posed: PosedLaw, from_unknowns: np.ndarray, stored: np.ndarray) -> Self:
        rate, stress = from_unknowns, stored
        return cls(posed, posed(stress, posed.viscosity_guess(rate, stress)), rate, stress)

    from_unknowns = property(lambda self: self.rate)
    stored = property(lambda self: self.stress)

    def linear_value(self) -> np.ndarray:
        # The linearised law is rate = law.rate + tangent (new stress - stress). This is its new stress.
        return self.stress + self.tangent.solve(self.rate - self.law.rate)

    def linear_derivative(self) -> np.ndarray:
        return self.tangent.inverse_matrix()

    def step(self, change: np.ndarray) -> LocalStep:
        full_rate = self.rate + change
        rate_gap = full_rate - self.law.rate
        stress_change = self.tangent.solve(rate_gap)

        def at(damping: float) -> Iterate:
            stress = self.stress + damping * stress_change
            return StressIterate(self.posed, self.posed(stress, self.viscosity), self.rate + damping * change, stress)

        return LocalStep(at, lambda moved: dot(moved.law.rate - full_rate, stress_change), dot(stress_change, rate_gap))


class MixedIterate(_SolvedAtStress):
    """For a mixed form whose stress is an unknown that the law is applied to. The weak form sees the law's rate."""

    stored_name = "dual_rate"

    @classmethod
    def of(cls, posed: PosedLaw, from_unknowns: np.ndarray, stored: np.ndarray) -> Self:
        stress, rate = from_unknowns, stored
        return cls(posed, posed(stress, posed.viscosity_guess(rate, stress)), rate, stress)

    from_unknowns = property(lambda self: self.stress)
    stored = property(lambda self: self.rate)

    def linear_value(self) -> np.ndarray:
        return self.law.rate

    def linear_derivative(self) -> np.ndarray:
        return self.tangent.matrix()

    def step(self, change: np.ndarray) -> LocalStep:
        rate_change = self.tangent.apply(change)
        dual_rate = self.law.rate + rate_change

        def at(damping: float) -> Iterate:
            stress = self.stress + damping * change
            return MixedIterate(self.posed, self.posed(stress, self.viscosity), dual_rate, stress)

        return LocalStep(at, lambda moved: dot(moved.law.rate - dual_rate, change), dot(change, rate_change))
