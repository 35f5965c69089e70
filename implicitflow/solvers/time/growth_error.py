"""How far the steps have got the growth of an unstable mode wrong, and what to tell the user of it."""

import math
from dataclasses import dataclass, field

from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.clock import Clock

_WRONG_RATE = 0.25
_WRONG_AMPLITUDE = math.log(2)
"""A warning needs a growth rate that is wrong by that share, for long enough to halve or double the amplitude."""
ALIKE = 0.1
"""A mode that a search finds is taken to have been there while the flow was within this share of what it is."""
_DORMANT = 0.03
"""A flow that changes at under this share of a mode's growth rate, relative to its size, does not show that mode."""
_UNSEEDED = math.log(1e3)
"""No real flow is so free of disturbances that they could grow by this factor and still not show."""


@dataclass
class GrowthTotals:
    """A checkpoint keeps these fields by name."""

    missed: float = 0.0
    """The logarithm of the factor by which the steps have got a mode's amplitude wrong."""
    first_miss: list[float] = field(default_factory=list)
    """The time and the step when they first did, with that mode's growth rate and angular frequency."""
    unwatched: float = 0.0
    """The time that has passed since a search last found no growing mode, or since the start."""
    dormant: float = 0.0
    """The logarithm of the factor by which a mode should have grown, while the flow has shown no sign of it."""


class GrowthError:
    """Follows the fastest of the growing `modes`, which are those that the last search found."""

    def __init__(self, order: int, *, is_fixed: bool) -> None:
        self._order, self._is_fixed = order, is_fixed
        self.totals = GrowthTotals()

    def note_step(self, clock: Clock, modes: list[complex]) -> None:
        self.totals.unwatched += clock.times[-1] - clock.times[-2]
        self._note_growth(clock, modes)

    def note_search(self, clock: Clock, modes: list[complex]) -> None:
        """A mode that is found now was there in the steps since the last search too, as far as the flow was alike."""
        totals = self.totals
        if totals.unwatched:
            if clock.rates[-1]:
                totals.unwatched = min(totals.unwatched, ALIKE * clock.norms[-1] / clock.rates[-1])
            self._note_growth(clock, modes)
        if not modes:
            totals.unwatched = totals.dormant = 0.0

    def note_miss(self, modes: list[complex], time: float, step: float, duration: float) -> None:
        """Count the error of steps of this length, taken from `time` on, if their growth rate is far out."""
        mode = _fastest(modes)
        error = abs(schemes.growth_rate(self._order, mode, step) - mode.real)
        if error > _WRONG_RATE * mode.real:
            self.totals.missed += error * duration
            self.totals.first_miss = self.totals.first_miss or [time, step, mode.real, mode.imag]

    def warnings(self, modes: list[complex]) -> list[str]:
        return self._missed_growth() or self._dormant_growth(modes)

    def _note_growth(self, clock: Clock, modes: list[complex]) -> None:
        """Count what the fastest mode, if any, has done in the time that is not yet counted."""
        if not modes:
            return
        totals, growth = self.totals, _fastest(modes).real
        duration, totals.unwatched = totals.unwatched, 0.0
        step = clock.times[-1] - clock.times[-2]
        self.note_miss(modes, max(clock.time - duration, 0.0), step, duration)
        is_dormant = clock.rates[-1] < _DORMANT * growth * clock.norms[-1]
        totals.dormant = totals.dormant + growth * duration if is_dormant else 0.0

    def _missed_growth(self) -> list[str]:
        if self.totals.missed < _WRONG_AMPLITUDE:
            return []
        time, step, growth, frequency = self.totals.first_miss
        mode = complex(growth, frequency)
        period = f" and has a period of {2 * math.pi / frequency:.3g}" if frequency else ""
        needed = schemes.resolving_step(2, 1e-3) / abs(mode)
        remedy = f"time.step under {needed:.2g}, or none" if self._is_fixed else "time.tolerance at 1e-4 or less"
        return [
            f"from t = {time:.6g} the flow is unstable to a disturbance that grows as exp({growth:.3g} t){period}, but "
            f"steps of {step:.3g} make that exp({schemes.growth_rate(self._order, mode, step):.3g} t), so the "
            f"instability may be missing or mistimed; use {'time.scheme: bdf2 with ' * (self._order == 1)}{remedy}"
        ]

    def _dormant_growth(self, modes: list[complex]) -> list[str]:
        if self.totals.dormant < _UNSEEDED or not modes:
            return []
        return [
            "the run ends on a steady flow that is unstable: a disturbance would grow as "
            f"exp({_fastest(modes).real:.2g} t), but the data and the mesh are too symmetric to seed one. To see the "
            "flow that takes its place, give `initial` values that have no symmetry, or a later time.end"
        ]


def _fastest(modes: list[complex]) -> complex:
    return max(modes, key=lambda mode: mode.real)
