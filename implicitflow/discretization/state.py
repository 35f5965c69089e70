"""A solution or an iterate, as a value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from implicitflow.discretization.data import Values
from implicitflow.rheology.flow_curve import Regularization

STEP_ERROR = "step_error"
"""The field in which a checkpoint keeps the velocity's estimated error from fixed time steps."""


@dataclass(frozen=True)
class Scales:
    """A typical shear rate and stress of the flow. They are empty, and false, until something moves."""

    rate: float = 0.0
    stress: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.rate > 0 and self.stress > 0)

    def regularization(self, level: float) -> Regularization:
        return Regularization(level * self.rate, level * self.stress)

    def at_least(self, other: Scales, share: float = 1.0) -> Scales:
        return Scales(max(self.rate, share * other.rate), max(self.stress, share * other.stress))


@dataclass(frozen=True)
class HomotopyState:
    """How far the nonlinear solver has come on its way from a nearly linear law to the true one."""

    reference: Scales = Scales()
    """The largest scales of the flow so far."""
    level: float = 1.0
    """The regularisation as a share of the reference, or 0 once it is final."""


def step_error_of(name: str) -> str:
    """As `STEP_ERROR`, for a scalar."""
    return f"{STEP_ERROR}_{name}"


def history_of(name: str) -> str:
    """The name of the field that holds the earlier steps' part of a field's time derivative."""
    return f"{name}_history"


@dataclass(frozen=True)
class State:
    """This rank's share of some named fields, with everything that decides which equation they are to solve.

    Nothing in a state is ever changed, its arrays included. So to undo an attempt is to go on from the
    state before it.
    """

    fields: Mapping[str, np.ndarray]
    """`Problem.fields` says what each name is."""
    values: Values
    """The time and the parameters."""
    regularization: Regularization = Regularization()
    """The solver's own, by which it rounds off a threshold."""
    inertia: float = 1.0
    """A factor on the convection, which the solver raises to 1."""
    backflow: Mapping[int, float] = field(default_factory=dict)
    """The weight of the backflow term, by boundary entry. An opening that is not listed is yet to be judged."""
    time_weight: float = 0.0
    """The time derivative of a field c is time_weight * c - (the history of c)."""
    force_quadrature: tuple[tuple[float, float], ...] = ()
    """Times and weights over which the body force is averaged. With none it is taken at the state's time."""
    homotopy: HomotopyState = HomotopyState()

    @property
    def time(self) -> float:
        return self.values["t"]

    def at_time(self, time: float) -> State:
        return replace(self, values={**self.values, "t": time})

    def with_fields(self, fields: Mapping[str, np.ndarray]) -> State:
        """With some fields replaced or added."""
        return replace(self, fields={**self.fields, **fields})

    def only(self, names: Iterable[str]) -> State:
        return replace(self, fields={name: self.fields[name] for name in names})

    def settings(self) -> dict[str, Any]:
        """All but the fields, as JSON holds it."""
        return asdict(replace(self, fields={}, values=dict(self.values))) | {"backflow": list(self.backflow.items())}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], fields: Mapping[str, np.ndarray]) -> State:
        homotopy = settings["homotopy"]
        return cls(
            fields,
            settings["values"],
            Regularization(*settings["regularization"]),
            settings["inertia"],
            dict(settings["backflow"]),
            settings["time_weight"],
            tuple((time, weight) for time, weight in settings["force_quadrature"]),
            HomotopyState(Scales(**homotopy["reference"]), homotopy["level"]),
        )


def weighted_sum(weights: Sequence[float], states: Sequence[State], name: str) -> np.ndarray:
    return np.asarray(sum(weight * state.fields[name] for weight, state in zip(weights, states, strict=True)))


def combine(weights: Sequence[float], states: Sequence[State], names: Iterable[str]) -> State:
    """The last state, with the named fields replaced by their weighted sums over all the states."""
    return states[-1].with_fields({name: weighted_sum(weights, states, name) for name in names})
