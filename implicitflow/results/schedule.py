"""Which of the steps taken get a snapshot."""

import math
from dataclasses import dataclass

import numpy as np

from implicitflow.case.settings import TIME_TOLERANCE
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.stepper import Stepper

SNAPSHOTS = 50
"""About how many snapshots a run that goes to its end writes, when it has no `output.interval`."""
_PER_TRANSIENT = 40
"""How many a transient gets, if it lasts as long as forecast."""
_FEWEST_EVEN = 25
"""However many went to transients, the even spacing over the whole run is no wider than this many give."""
_ONSET = 10
"""A rise of ||du/dt|| by this factor starts a new transient."""
_LOOSE = 3e-3
"""From this `time.tolerance` on, a whole transient takes only a few dozen steps, so each is worth a snapshot."""
_MOST_EXTRA = 20
"""How many snapshots a loose tolerance may add to those that the forecast gives."""


def _share_left(spent: int) -> float:
    """The share of their snapshots that transients still get: all at first, then a quarter, then ever less.

    So a flow that goes through one transient after another writes about 100 at most.
    """
    return float(np.interp(spent, [28, 38, 55, 80], [1, 0.25, 0.25, 0]))


@dataclass
class SnapshotSchedule:
    """Spaces snapshots evenly up to `time.end` and, if `until` may end the run early, over each transient too.

    A snapshot is never withdrawn, so the spacing follows a forecast of the transient's length.
    A checkpoint keeps these fields.
    """

    even: float = 0.0
    """The progress towards the next evenly spaced snapshot, which is due at 1."""
    transient: float = 0.0
    """The same towards the next snapshot of a transient."""
    spent: int = 0
    """The snapshots that transients have had."""
    onset: float = 0.0
    """When the present transient began."""
    least_rate: float = math.inf
    """The least ||du/dt|| since then."""
    steps: float = 0.0
    """The progress towards the next snapshot that a loose tolerance adds."""
    extra: int = 0
    """How many it has added."""

    def is_due(self, stepper: Stepper, clock: Clock) -> bool:
        """Whether the step that brings the clock to this gets a snapshot. It counts that step."""
        before, time = clock.times[-2:]
        if stepper.control.interval or stepper.settings.until is None:
            interval = stepper.control.interval or stepper.end / SNAPSHOTS
            return math.floor(time / interval + 1e-7) > math.floor(before / interval + 1e-7)

        rate = clock.rates[-1]
        if rate > _ONSET * self.least_rate:
            self.onset, self.least_rate = before, rate
        self.least_rate = min(self.least_rate, rate)
        length = time - self.onset + stepper.stopping.time_left(clock)
        transient = _share_left(self.spent) * _PER_TRANSIENT * (time - before) / length
        even = max(SNAPSHOTS - self.spent, _FEWEST_EVEN) * (time - before) / stepper.end
        if transient > even:
            self.transient += transient
        else:
            self.even += even
        progress = self.even + self.transient
        if progress < 1 - 1e-7:
            return self._is_extra(stepper.control.tolerance)
        self.spent += self.transient > self.even
        # Up to one snapshot that a long step passed over is made up for.
        kept = min(max(progress - 1, 0), 1) / progress
        self.even, self.transient = kept * self.even, kept * self.transient
        return True

    def _is_extra(self, tolerance: float) -> bool:
        """Loose steps soon outgrow the spacing of the snapshots, so more of the early, short ones must get one."""
        if tolerance <= TIME_TOLERANCE or self.extra == _MOST_EXTRA:
            return False
        self.steps += min(tolerance / _LOOSE, 1) ** (2 / 3)
        if self.steps < 1:
            return False
        self.steps, self.extra = self.steps - 1, self.extra + 1
        return True
