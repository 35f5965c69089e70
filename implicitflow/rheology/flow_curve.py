"""Solve a flow curve at many points at once.

A threshold makes the viscosity infinite or zero, so the solver reads the curve slightly off the state.
For a state (rate, stress = viscosity rate) it takes the point of the true curve that has the same
viscosity and

    curve rate^2 = rate^2 + regularization.rate^2 + (regularization.stress / viscosity)^2.

For a yield stress, and for an activation rate, this is the Bercovier-Engelman regularisation. It is
defined for any curve, keeps it monotone, and moves it by no more than the regularisation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from implicitflow.rheology.relation import RATE, STRESS, Relation

_REACH = 230.0
"""Viscosities are sought between exp(-_REACH) and exp(_REACH)."""
_MOST_INDEX = 1e10
"""A vertical segment of a flow curve has an infinite flow index. It is cut down to this, to keep tangents finite."""
_AT_REST, _FAST = 1e-60, 1e30
"""Rates or stresses that stand for zero and infinity: beyond any real one, but their squares are still in range."""
_TEN_DECADES = 1e10
"""A curve has reached a limit if it hardly changes over this factor."""
_MOST_ITERATIONS = 150
"""Enough to stride to the end of the reach, and then to bisect down to the rounding error."""
_RATE_SQUARE, _STRESS_SQUARE = "#a", "#b"
"""The names under which a and b, of curve rate^2 = a + b/viscosity^2, travel with the coefficients."""


class Regularization(NamedTuple):
    rate: float = 0.0
    stress: float = 0.0
    fluidity: float = 0.0
    """Of the solver's proximal steps, which bound the viscosity on the way to an answer and leave that unchanged."""


UNSCALED = Regularization(1.0, 1.0)
"""For a fluid at rest, which has no scales of its own to regularise by."""


class Response(NamedTuple):
    """The state's stress/rate, and the local power-law index d log(stress) / d log(rate)."""

    viscosity: np.ndarray
    flow_index: np.ndarray


@dataclass(frozen=True)
class FlowCurve:
    """A relation with its coefficients, each a number or an array over the points.

    Where the curve has no point that fits, the viscosity is NaN.
    """

    relation: Relation
    values: Mapping[str, Any]

    def at_rate(self, rate: np.ndarray, regularization: Regularization, guess: Any = 1.0) -> Response:
        """The response at given shear rates. `guess` is a nearby viscosity."""
        regularization = self._needed(regularization)
        if self._explicit_variable == STRESS:
            return Response(*self._explicit(STRESS, RATE, rate, regularization.rate))
        return self._implicit(rate**2 + regularization.rate**2, regularization.stress**2, regularization, guess)

    def at_stress(self, stress: np.ndarray, regularization: Regularization, guess: Any = 1.0) -> Response:
        """The response at given shear stresses."""
        regularization = self._needed(regularization)
        if self._explicit_variable == RATE:
            with np.errstate(all="ignore"):
                fluidity, index = self._explicit(RATE, STRESS, stress, regularization.stress)
                return Response(1 / fluidity, np.clip(1 / index, -_MOST_INDEX, _MOST_INDEX))
        return self._implicit(regularization.rate**2, stress**2 + regularization.stress**2, regularization, guess)

    def curve_rate(
        self, rate: np.ndarray, regularization: Regularization, response: Response
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where `at_rate` read the true curve, and d log(that rate) / d log(rate)."""
        regularization = self._needed(regularization)
        slack = (regularization.stress / response.viscosity) ** 2
        square = rate**2 + regularization.rate**2 + slack
        return np.sqrt(square), (rate**2 - slack * (response.flow_index - 1)) / square

    def sensitivity(
        self, given: np.ndarray, viscosity: np.ndarray, regularization: Regularization, *, at_stress: bool
    ) -> Callable[[Mapping[str, Any]], np.ndarray]:
        """From small changes of the coefficients to the change of log(viscosity), at a fixed rate or stress.

        The `viscosity` is that of `at_rate` or `at_stress` for `given`. Since g stays zero, this is -dg/(dg/d log).
        """
        regularization = self._needed(regularization)
        a = regularization.rate**2 + (0 if at_stress else given**2)
        b = regularization.stress**2 + (given**2 if at_stress else 0)
        with np.errstate(all="ignore"):
            _, by_stress, by_rate, rate = self._residual({**self.values, _RATE_SQUARE: a, _STRESS_SQUARE: b}, viscosity)
            share = b / (viscosity * rate) ** 2
            slope, point = by_stress * (1 - share) - by_rate * share, {RATE: rate, STRESS: viscosity * rate}

        def response(changes: Mapping[str, Any]) -> np.ndarray:
            result = np.zeros(np.shape(viscosity))
            with np.errstate(all="ignore"):
                for name, change in changes.items():
                    part = self.relation.by_coefficient[name]({**self.values, **point})[0] * change / slope
                    result -= np.where(np.isfinite(part), part, 0)  # As where the root of a key is taken at zero.
            return result

        return response

    def stress(self, rate: Any) -> np.ndarray:
        """The true curve's stress at positive rates."""
        rate = np.asarray(rate, dtype=float)
        return rate * self.at_rate(rate, Regularization()).viscosity

    def rate(self, stress: Any) -> np.ndarray:
        """The true curve's rate at positive stresses."""
        stress = np.asarray(stress, dtype=float)
        return stress / self.at_stress(stress, Regularization()).viscosity

    @cached_property
    def yield_stress(self) -> np.ndarray:
        """The stress that remains as the rate goes to zero."""
        return _limit_at_zero(self.stress)

    @cached_property
    def greatest_stress(self) -> np.ndarray:
        """The stress that is approached as the rate grows without bound; infinite for most laws."""
        with np.errstate(all="ignore"):
            lower, upper = self.stress(_FAST), self.stress(_TEN_DECADES * _FAST)
        return np.where(np.abs(upper - lower) < 1e-4 * upper, upper, np.inf)

    @cached_property
    def activation_rate(self) -> np.ndarray:
        """The rate that remains as the stress goes to zero."""
        return _limit_at_zero(self.rate)

    @cached_property
    def _explicit_variable(self) -> str | None:
        """The variable whose formula can be used as it is: one that stays positive all the way to rest."""
        for name, program in self.relation.explicit.items():
            if np.all(program({**self.values, RATE: _AT_REST, STRESS: _AT_REST})[0] > 0):
                return name
        return None

    def _needed(self, regularization: Regularization) -> Regularization:
        """Only the argument of an explicit formula is regularised, since its one threshold is its value at zero."""
        return Regularization(
            regularization.rate * (self._explicit_variable != RATE),
            regularization.stress * (self._explicit_variable != STRESS),
        )

    def _explicit(
        self, result: str, argument: str, given: np.ndarray, regularization: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """result/argument, and the slope of one logarithm in the other."""
        regularized = given**2 + regularization**2
        value, slope = self.relation.explicit[result]({**self.values, argument: np.sqrt(regularized)})
        with np.errstate(all="ignore"):
            ratio = np.where(value > 0, value / np.sqrt(regularized), np.nan)
            return ratio, (regularization**2 + slope / ratio * given**2) / regularized

    def _implicit(self, a: Any, b: Any, regularization: Regularization, guess: Any) -> Response:
        """Find the viscosity whose curve point has rate^2 = a + b/viscosity^2."""
        shape = np.broadcast_shapes(*map(np.shape, (a, b, *self.values.values())))
        data = {_RATE_SQUARE: a, _STRESS_SQUARE: b, **{name: self.values[name] for name in self.relation.names}}
        data = {name: np.broadcast_to(v, shape).ravel() if np.ndim(v) else v for name, v in data.items()}
        start = np.log(np.broadcast_to(np.nan_to_num(guess, nan=1.0), shape).ravel())
        with np.errstate(all="ignore"):
            viscosity = np.exp(self._root(data, start))
            g, by_stress, by_rate, curve_rate = self._residual(data, viscosity)
            if (jumps := np.abs(g) > 1e-6 * (np.abs(by_stress) + np.abs(by_rate))).any():
                # The root lies in a jump of g, which the curve bridges at one stress or else at one rate.
                near = [{**data, RATE: curve_rate, STRESS: viscosity * curve_rate * f} for f in (1 - 1e-11, 1 + 1e-11)]
                is_level = np.prod([np.sign(self.relation.implicit(point)[0]) for point in near], axis=0) < 0
                by_stress, by_rate = np.where(jumps, is_level, by_stress), np.where(jumps, is_level - 1.0, by_rate)
            # The shares of the curve rate's square that the two regularisations make up.
            of_rate = (regularization.rate / curve_rate) ** 2
            of_stress = (regularization.stress / (viscosity * curve_rate)) ** 2
            both = by_stress + by_rate
            index = (by_stress - both * (1 - of_rate)) / (by_stress - both * of_stress)
        index = np.where(np.isnan(index), 1.0, np.clip(index, -_MOST_INDEX, _MOST_INDEX))
        return Response(viscosity.reshape(shape), index.reshape(shape))

    def _residual(self, data: Mapping[str, Any], viscosity: np.ndarray) -> tuple[np.ndarray, ...]:
        """g, its slopes in log(stress) and log(rate), and the curve rate."""
        rate = np.sqrt(data[_RATE_SQUARE] + data[_STRESS_SQUARE] / viscosity**2)
        stress = viscosity * rate
        g, by_stress, by_rate = self.relation.implicit({**data, RATE: rate, STRESS: stress})
        return g, by_stress * stress, by_rate * rate, rate

    @cached_property
    def _orientation(self) -> float:
        """+1 if g is positive above the curve, -1 if it is negative there."""
        values = {name: np.ravel(value)[:1] for name, value in self.values.items()}
        far = np.geomspace(1e2, 1e30, 15)[:, None]
        above = self.relation.implicit({**values, STRESS: far, RATE: 1 / far})[0]
        below = self.relation.implicit({**values, STRESS: 1 / far, RATE: far})[0]
        return 1.0 if np.nansum(np.sign(above)) >= np.nansum(np.sign(below)) else -1.0

    def _root(self, data: dict[str, Any], x: np.ndarray) -> np.ndarray:
        """Newton's method in x = log(viscosity), kept inside a bracket, on the points still open."""
        root, open_points = np.full(x.size, np.nan), np.arange(x.size)
        low, high = np.full(x.size, -np.inf), np.full(x.size, np.inf)
        last, stride = np.full(x.size, np.inf), 1.0
        for _ in range(_MOST_ITERATIONS):
            viscosity = np.exp(x)
            g, by_stress, by_rate, rate = self._residual(data, viscosity)
            share = data[_STRESS_SQUARE] / (viscosity * rate) ** 2
            step = -g / (by_stress * (1 - share) - by_rate * share)
            # An undefined g lies past an end of the curve, on the side that has no bound yet.
            above = np.where(np.isnan(g), np.isfinite(low) | (np.isinf(high) & (x > 0)), self._orientation * g > 0)
            low, high = np.where(above, low, x), np.where(above, x, high)
            exact, closed = (g == 0) | (np.abs(step) < 1e-9), high - low < 1e-13
            root[open_points[closed]] = np.where(np.isnan(g), np.nan, x)[closed]
            root[open_points[exact]] = (x + np.where(g == 0, 0, step))[exact]
            good = (x + step > low) & (x + step < high) & (np.abs(step) < np.minimum(0.7 * last, 4 * stride))
            search = np.where(np.isfinite(high - low), (low + high) / 2 - x, np.where(above, -stride, stride))
            step = np.where(good, step, search)
            # With no stress at all, as below an activation rate, the viscosity is zero.
            root[open_points[above & (x < -_REACH)]] = -np.inf
            keep = ~(exact | closed | (np.abs(x) > _REACH))
            if not keep.any():
                break
            x, last, stride = x + step, np.abs(step), min(2 * stride, 40.0)
            if not keep.all():
                x, last, low, high, open_points = (array[keep] for array in (x, last, low, high, open_points))
                data = {name: value[keep] if np.ndim(value) else value for name, value in data.items()}
        return root


def _limit_at_zero(function: Callable[[float], np.ndarray]) -> np.ndarray:
    """A power law with an index over 0.005 loses more than a tenth in ten decades, and so tends to zero."""
    lower, upper = function(_AT_REST), function(_TEN_DECADES * _AT_REST)
    return np.where(lower > 0.9 * upper, lower, 0.0)
