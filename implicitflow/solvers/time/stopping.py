"""When `time.until` ends a run.

A flow that is slow or at rest for the moment has not settled if its data are about to change.
"""

import math
from collections.abc import Callable

import numpy as np

from implicitflow.case.settings import Time
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.lookahead import DataLookahead

_SETTLED = 1e-3
"""Data have settled when what is left of their change is under this share of their range."""
_TRIAL_TIMES = 8
"""Besides those at which a datum is extreme, for data that only move the flow together."""
_DECAY = math.log(1e3)
"""A transient is taken to last until it has fallen a thousandfold, where no threshold says otherwise."""
_RISE = 30
"""One that is still gathering pace has most of its course ahead: it is given this many of its e-folding times."""


class StoppingCondition:
    def __init__(self, settings: Time, lookahead: DataLookahead) -> None:
        self.until = settings.until
        self.lookahead = lookahead
        self.end = float(settings.end)
        self._fixed = float(settings.step) if settings.step else None

    def is_steady(self, clock: Clock) -> bool:
        """Whether `rate` or `change` is met in the step just accepted, and the data will leave it so."""
        threshold = self._threshold(clock)
        if clock.rates[-1] >= threshold:
            return False
        # Even data that never settle have little change left just before the end.
        time = min(clock.time, 0.99 * self.end)
        return all(
            variation.change <= _SETTLED and variation.rate * clock.peak < threshold
            for glance in (True, False)
            for variation in self.lookahead.variations(time, glance=glance)
        )

    def stays_at_rest(self, clock: Clock, time: float, moves_at: Callable[[float], bool]) -> bool:
        """Whether a flow that is at rest at `time` remains so. `moves_at` tries the data of a later time on it.

        Changing data need not move it, since a load may vary below the yield limit.
        """
        if time < clock.restart_time:
            return False
        if time >= self.end * (1 - 1e-9):
            return True
        extremes = [later for variation in self.lookahead.variations(time) for later in variation.extremes]
        if not (extremes or self.lookahead.problem.flow_inputs - {"p"}):  # Scalars go on changing in a fluid at rest.
            return True
        for later in dict.fromkeys([*extremes, *np.linspace(time, self.end, _TRIAL_TIMES + 1).tolist()]):
            if later > time and moves_at(later):
                clock.restart_time = later
                return False
        return True

    def time_left(self, clock: Clock) -> float:
        """A rough forecast of how long the present transient will last; infinite if there is none."""
        if self.until is None or len(clock.rates) < 2 or not all(clock.rates):
            return math.inf
        before, rate = clock.rates
        if self.until.rest:
            norm = clock.norms[-1]
            # Without the second test, rounding errors in a steady flow would pass for a transient.
            if clock.is_rest(norm) or rate * self.end < _SETTLED * norm:
                return math.inf
            if clock.time_to_rest() < math.inf:
                return clock.time_to_rest()
            decay = _DECAY
        else:
            decay = math.log(rate / self._threshold(clock))
        if decay <= 0 or rate == before:
            return math.inf
        growth = math.log(rate / before) / ((clock.times[-1] - clock.times[-3]) / 2)
        return _RISE / growth if growth > 0 else decay / -growth

    def _threshold(self, clock: Clock) -> float:
        """The ||du/dt|| under which the flow is steady; 0 if the run is not to stop for that."""
        if self.until is None or self.until.rest:
            return 0.0
        if self.until.rate:
            return float(self.until.rate)
        # Any step can be short enough to change little, so a short one stands for one of a fair length.
        step = self._fixed or max(clock.times[-1] - clock.times[-2], self.end / 100)
        return float(self.until.change or 0) / step
