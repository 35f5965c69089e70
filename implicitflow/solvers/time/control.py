"""The length of each step."""

import math

from implicitflow.case.schema import Case
from implicitflow.case.settings import TIME_TOLERANCE
from implicitflow.case.table_uses import TableCorners
from implicitflow.solvers.progress import SolverBreakdown
from implicitflow.solvers.time.clock import REST, Clock
from implicitflow.solvers.time.lookahead import DataLookahead

_MOST_GROWTH = {0: 2.0, 1: 2.0, 2: 2.0, 3: 1.5, 4: 1.25, 5: 1.12}
"""By order. Steps that go on growing by one ratio are stable up to 2.41 for BDF2, and then 1.62, 1.28 and 1.13."""
_MOST_SHRINKING = 0.2
"""An error far over tolerance says little about the right step."""
_SAFETY = 0.85
"""Aiming a little under the tolerance saves most rejections."""
_SAFETY_AT_HIGH_ORDER = 0.7
"""There a smaller error costs few more steps, and the estimate is a smaller share of what adds up over the run."""
_LONGEST_AT_HIGH_ORDER = 0.02
"""As a share of the run. Longer steps would be accurate, but would leave gaps in the history and the snapshots."""
_CAUTION = 0.25
"""Where rigid plugs move, the error swings from step to step as their edges pass the quadrature points. So one
that is accepted changes the step only by this power of the usual factor."""
_STOP_PRECISION = 1e-4
"""The relative error allowed in the time at which a flow comes to rest."""
_TABLE_BEND = 0.01
"""A step does not pass over rows of a table that lie this far from its chord, as a share of the table's range."""
_PULSE = 0.01
"""Nor over a peak or a dip of any datum that passes the values at both its ends by this share of the datum's range."""
_STEPS_ACROSS_A_JUMP = 4
"""A jump in the data spoils the error estimate of its own step, and of those that extrapolate across it."""
_MOST_SHORTEST_STEPS = 300
"""A jump takes a handful of the shortest steps. At the pace of so many, the run would need 1e8 to double its time."""


def step_factor(error: float, order: int) -> float:
    """The factor on a step that brings its error, a multiple of the tolerance, to just under 1.

    The local error of a scheme of this order goes as the step to the power order + 1.
    """
    if not error:
        return _MOST_GROWTH[order]
    safety = _SAFETY if order <= 2 else _SAFETY_AT_HIGH_ORDER
    return min(_MOST_GROWTH[order], max(_MOST_SHRINKING, safety * error ** (-1 / (order + 1))))


def cautious(factor: float) -> float:
    """See `_CAUTION`. An error that allows the greatest growth is no such swing."""
    return factor**_CAUTION if _SAFETY <= factor < _MOST_GROWTH[2] else factor


class StepControl:
    """Fixed or error-controlled steps. All that changes in a run is in the clock."""

    def __init__(self, case: Case, lookahead: DataLookahead) -> None:
        assert case.time is not None
        self._lookahead, data_vary = lookahead, lookahead.data_vary
        self.end = float(case.time.end)
        self.fixed = float(case.time.step) if case.time.step else None
        self.tolerance = float(case.time.tolerance or TIME_TOLERANCE)
        self.interval = float(case.output.interval) if case.output.interval else None
        self._until_rest = bool(case.time.until and case.time.until.rest)
        self._data_vary = data_vary
        self._floor = 0.1 if data_vary else 0.01
        """The error is relative to a field's norm, but to no less than this share of its peak."""
        self._corners = TableCorners(case)
        # The error estimate sees the data only at the ends of the steps.
        self._longest = self.end / 100 if data_vary and not self.fixed else math.inf

    def longest(self, order: int) -> float:
        """No step of this order is longer, however small its error."""
        return min(
            self._longest, self.interval or math.inf, _LONGEST_AT_HIGH_ORDER * self.end if order > 2 else math.inf
        )

    def first_step(self, norm: float, acceleration: float) -> float:
        """No error estimate checks this one, so it is short."""
        if self.fixed:
            return self.fixed
        if norm and acceleration:
            return min(1e-3 * self.end, 0.3 * math.sqrt(self.tolerance) * norm / acceleration)
        return 1e-5 * self.end

    def shortest(self, time: float) -> float:
        """A step under this is not cut further: its length would lose too many digits."""
        return 1e-8 * max(time, 1e-6 * self.end)

    def next_time(self, clock: Clock, limit: float = math.inf) -> float:
        """Land on the end, on output times and on multiples of a fixed step, and leave no sliver before them."""
        now = clock.time
        marks = [(now / gap + 1 + 1e-7) // 1 * gap for gap in (self.fixed, self.interval) if gap]
        goal = min([self.end, *marks])
        if goal > self.end * (1 - 1e-10):
            goal = self.end
        step = min(clock.proposal, self._longest, limit)
        if not self.fixed:  # Land on the rows at which a table bends, so that no short pulse is passed over.
            reach = min(goal, now + 3 * step)
            if (corner := self._corners.step_end(now, reach, _TABLE_BEND)) < reach:
                goal = corner
        if self.fixed and step >= 0.99 * (goal - now):
            return goal
        count = math.ceil((goal - now) / step - 1e-3)
        time = goal if count <= 1 else now + ((goal - now) / count if count <= 3 else step)
        # A step that ends on a pulse feels it, and the error test then cuts the step down to find its start.
        while not self.fixed and (pulse := self._lookahead.pulse_between(now, time, _PULSE)):
            time = pulse.time
        return time

    def allowed_error(self, clock: Clock, norm: float, noise: float) -> float:
        """The local error allowed in a step that ends at this norm. `noise` cannot be told from rest."""
        # The stopping time depends on the last of the motion.
        awaits_rest = self._until_rest and not (self._data_vary and clock.is_rest(clock.norms[-1]))
        floor = REST if awaits_rest else self._floor
        return max(self.tolerance * max(norm, floor * clock.peak), 100 * noise)

    def allowed_in_other_field(self, norm: float, peak: float) -> float:
        """The same for a field that is not the velocity."""
        return self.tolerance * max(norm, self._floor * peak)

    def judge(self, clock: Clock, step: float, ratio: float, error: float, factor: float) -> bool:
        """Propose the next step, `factor` times as long, and say whether to accept this one.

        `ratio` is the worst field's error over what is allowed, and `error` is the velocity's own.
        """
        if self.fixed:
            clock.proposal = min(self.fixed, _MOST_GROWTH[2] * clock.proposal)
            return True
        shortest = self.shortest(clock.time)
        clock.proposal = max(step * (factor if ratio <= 1 else min(factor, _SAFETY)), shortest / 2)
        if ratio <= 1:
            clock.forced_steps = 0
            return True
        if step >= shortest:
            return False
        clock.forced_steps += 1
        if clock.forced_steps > _STEPS_ACROSS_A_JUMP:
            clock.forced_error += error
            if error > clock.worst_forced_error:
                clock.worst_forced_error, clock.forced_time = error, clock.time
        return True

    def refuse_a_standstill(self, clock: Clock) -> None:
        """Count an accepted step, and raise `SolverBreakdown` if the time has all but ceased to advance."""
        step = clock.time - clock.times[-2]
        clock.shortest_steps = clock.shortest_steps + 1 if step <= self.shortest(clock.time) else 0
        if clock.shortest_steps > _MOST_SHORTEST_STEPS:
            raise SolverBreakdown(
                f"at t = {clock.time:.6g} the time steps have shrunk to {step:.2g}, and do not grow again: the "
                "solution blows up there, as in a thermal runaway, or the data are singular"
            )

    def overshoots_rest(self, clock: Clock, time: float, norm: float) -> bool:
        """If the flow came to rest inside a step too long to say when, aim just short of that moment."""
        step = time - clock.time
        comes_to_rest = clock.is_rest(norm) and not clock.is_rest(clock.norms[-1])
        if not (self._until_rest and comes_to_rest) or step <= _STOP_PRECISION * time:
            return False
        clock.proposal = max(min(0.5 * step, 0.9 * clock.time_to_rest()), 0.5 * _STOP_PRECISION * time)
        return True

    def approach_rest(self, clock: Clock) -> None:
        """After an accepted step, keep the next from passing the moment of rest."""
        if self._until_rest and not self.fixed and clock.time_to_rest() < clock.proposal:
            clock.proposal = max(0.9 * clock.time_to_rest(), 0.5 * _STOP_PRECISION * clock.time)

    def warnings(self, clock: Clock) -> list[str]:
        """Forced steps count against the peak, since those at a start from rest err in a flow of no size."""
        # Ten steps within tolerance may err by as much.
        if clock.forced_error <= 10 * self.tolerance * clock.peak:
            return []
        return [
            f"near t = {clock.forced_time:.6g} the flow changes faster than the shortest time step, "
            f"{self.shortest(clock.forced_time):.2g}, can follow, and steps over time.tolerance were accepted; their "
            f"errors add up to {clock.forced_error / clock.peak:.2g} of the peak velocity. Check the data at that "
            "time, and if they are right, start the run closer to it or bring time.end nearer"
        ]
