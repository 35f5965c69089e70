"""The solved fields that a law or a force may use: the scalars and the pressure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from implicitflow.case.schema import Case
from implicitflow.discretization.data import Values
from implicitflow.discretization.dofs import owned_size, with_ghosts
from implicitflow.discretization.points import Points
from implicitflow.discretization.state import State

LEAST_STRESS = "#least stress"
"""The strength that is left to a frictional material where the pressure is zero or negative."""
_LEAST_SHARE, _OF_REGULARIZATION = 1e-4, 0.1
"""That is this share of the flow's typical stress, or of the solver's regularisation while that is larger.
With no strength at all, the velocity there would be undetermined."""
_NO_SCALE = 1e-30
"""It stands in until the flow has a typical stress."""
_ROUNDING = 1e-9
"""A value that passes a bound by less than this share of it is still on the bound."""


@dataclass(frozen=True, eq=False)
class Input:
    """One field, from its ghosted values. A call gives it at some points, cut off at its bounds."""

    space: fem.FunctionSpace
    ghosted: np.ndarray
    limits: tuple[float, float] = (-math.inf, math.inf)

    def __call__(self, points: Points) -> np.ndarray:
        return np.clip(points.values(self.space, self.ghosted)[0], *self.limits)

    def slope(self, points: Points) -> np.ndarray | float:
        """Of that in the field's own value."""
        if not np.isfinite(self.limits).any():
            return 1.0
        raw = points.values(self.space, self.ghosted)[0]
        return np.abs(np.clip(raw, *self.limits) - raw) <= _ROUNDING * np.abs(raw)


class Inputs:
    """Adds the fields to a state's time and parameters, as functions that `Points.variables` calls."""

    def __init__(
        self,
        case: Case,
        spaces: Mapping[str, fem.FunctionSpace],
        first_guess: Callable[[Values], Mapping[str, np.ndarray]],
    ) -> None:
        self.spaces = spaces
        """By the name that expressions use."""
        self._limits = {name: scalar.limits for name, scalar in case.scalars.items()}
        self._first_guess = first_guess
        self._last: dict[str, tuple[np.ndarray, Input]] = {}

    @staticmethod
    def field_name(name: str) -> str:
        """The name in a state."""
        return "pressure" if name == "p" else name

    def of(self, state: State) -> Values:
        """This is collective. A field that has not changed gives the same object, so a `Memo` can tell."""
        if not self.spaces:
            return state.values
        fields = {name: self._input(name, state.fields[self.field_name(name)]) for name in self.spaces}
        if "p" not in fields:
            return {**state.values, **fields}
        typical = state.homotopy.reference.stress
        least = max(_LEAST_SHARE * typical, _OF_REGULARIZATION * state.regularization.stress) if typical else _NO_SCALE
        return {**state.values, **fields, LEAST_STRESS: least}

    def guessed(self, values: Values) -> Values:
        """With the scalars as they are before any solve. Any positive pressure shows the shape of a flow curve."""
        if not self.spaces:
            return values
        pressure = {"pressure": np.ones(owned_size(self.spaces["p"]))} if "p" in self.spaces else {}
        return self.of(State({**self._first_guess(values), **pressure}, values))

    def _input(self, name: str, owned: np.ndarray) -> Input:
        if name not in self._last or self._last[name][0] is not owned:
            space = self.spaces[name]
            self._last[name] = owned, Input(space, with_ghosts(space, owned), self._limits.get(name, Input.limits))
        return self._last[name][1]
