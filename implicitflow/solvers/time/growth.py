"""Keep the steps short enough for disturbances that grow.

A long implicit step damps a growing mode, and the error test cannot see that while the mode is small. So from
time to time the flow is searched for such modes, and each gets the steps that it would get if it were large.
"""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from implicitflow.discretization.state import State
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import NotConverged
from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.control import StepControl
from implicitflow.solvers.time.coupled_spectrum import feedback_rate, spectrum_of
from implicitflow.solvers.time.growth_error import ALIKE, GrowthError, GrowthTotals
from implicitflow.solvers.time.spectrum import shear_scales
from implicitflow.timing import timed

_LEAST_REYNOLDS = 3.0
"""Under this, by the mean speed and the hydraulic diameter, viscosity damps every disturbance."""
_SHIFT_RATIO = 20.0
"""One shift finds the modes within a factor of about 4.5 of it, so the next is 4.5 squared lower."""
_MOST_SHIFTS = 4
_VECTORS = 20
"""The least size of the Krylov space. By then a shedding mode stands out, though it converges only at about 35."""
_VECTORS_OF_A_SLOW_SHIFT = 10
"""Few modes are that slow, and they lie far apart."""
_STEPS_BETWEEN = 10
"""A search costs about as much as three steps."""
_STEPS_TO_A_TREND = 3
"""When a weakly damped oscillation first appears, the next search comes this soon, to see where it is heading."""
_PATIENCE = 4
"""Searches are this many times rarer where they cannot shorten the steps much, or must solve for scalars too.
They are twice as rare where the steps are already short for a rising mode, or the iterative solver makes them dear."""
_SAME_FLOW = 1e-3
"""A flow that has changed by less than this share has the modes that it had."""
_BEFORE_ONSET = 2.5
"""An oscillation that is about to grow is the seed of the instability, so the steps must not damp it either.
It need not keep its phase, which allows steps this many times longer."""
_COARSE_TOLERANCE = 1e-3
"""Fixed steps are searched for the modes in which they err by more than this."""


@dataclass
class SearchRecord:
    """The last search and what has happened since. A checkpoint keeps these fields by name."""

    modes: list[list[float]] = field(default_factory=list)
    """The growth rate and the angular frequency of each growing mode."""
    leading: list[float] = field(default_factory=list)
    """The time of the search, and the growth rate over the frequency of the least damped oscillation, if any."""
    rising_frequency: float = 0.0
    """That oscillation's angular frequency, if its growth rate is rising to above zero."""
    has_trend: bool = False
    """Whether the search before found one too."""
    shifts: int = 0
    """How many shifts the search took."""
    step: float = 0.0
    """The step that was about to be taken."""
    steps_since: int = 0
    drift: float = 0.0
    """The sum of the flow's relative changes since."""
    failures: int = 0
    """How many searches came to nothing."""


class GrowthWatch:
    """Decides when to search for growing modes, and limits the steps by those that it finds."""

    def __init__(self, solver: NonlinearSolver, control: StepControl, order: int, *, data_vary: bool) -> None:
        self.solver = solver
        self.problem = solver.problem
        self.control = control
        self.order = order
        self.last = SearchRecord()
        self._error = GrowthError(order, is_fixed=bool(control.fixed))
        self._data_vary = data_vary
        # A slower mode could not grow even threefold in the whole run.
        self._least_growth = 1 / control.end
        self._spectrum = spectrum_of(solver.linear)
        self._resolution = schemes.resolving_step(order, _COARSE_TOLERANCE if control.fixed else control.tolerance)

    @property
    def modes(self) -> list[complex]:
        return [complex(*mode) for mode in self.last.modes]

    @property
    def longest_step(self) -> float:
        if self.control.fixed:
            return math.inf
        limits = [self._resolution / abs(mode) for mode in self.modes]
        if self.last.rising_frequency:
            limits.append(_BEFORE_ONSET * self._resolution / self.last.rising_frequency)
        return min(limits, default=math.inf)

    def record(self) -> dict[str, Any]:
        """For a checkpoint."""
        return asdict(self.last) | asdict(self._error.totals)

    def resume(self, record: dict[str, Any]) -> None:
        of_errors = {one.name for one in fields(GrowthTotals)}
        self.last = SearchRecord(**{key: value for key, value in record.items() if key not in of_errors})
        self._error.totals = GrowthTotals(**{key: value for key, value in record.items() if key in of_errors})

    def note_step(self, clock: Clock) -> None:
        """Count the step just accepted, and how far it has moved the flow."""
        last, step = self.last, clock.times[-1] - clock.times[-2]
        last.steps_since += 1
        last.drift += clock.rates[-1] * step / (max(clock.norms[-2:]) or math.inf)
        self._error.note_step(clock, self.modes)

    def look(self, clock: Clock, state: State) -> None:
        """Search the present flow, if the next step could hide a mode that the last search did not see."""
        last = self.last
        step = self.control.next_time(clock, self.longest_step) - clock.time
        is_following = bool(last.modes or last.rising_frequency)
        is_overdue = last.steps_since >= self._steps_between()
        if not (is_overdue or step > 1.9 * last.step):
            return
        shifts = self._shifts(state)
        count = len(self._unresolved(shifts, step))
        if is_following:
            count = max(count, last.shifts)
        if last.drift > _SAME_FLOW or (self._data_vary and is_overdue):
            self._search(state, shifts[:count])
        else:
            self._widen(state, shifts[:count])
            if is_overdue:
                last.steps_since, last.rising_frequency, last.has_trend = 0, 0.0, True
        last.step = step
        self._error.note_search(clock, self.modes)

    def look_back(self, clock: Clock, state: State) -> None:
        """Search the last flow of a run with fixed steps, which may have taken too few of them for any other search."""
        last = self.last
        if not self.control.fixed or clock.stop_time is not None or last.modes:
            return
        shifts = self._shifts(state)
        # Only in a flow that has nearly settled can a mode that the steps resolve have lain dormant.
        if clock.rates[-1] * self.control.end > ALIKE * clock.norms[-1]:
            shifts = self._unresolved(shifts, self.control.fixed)
        if last.drift > _SAME_FLOW:
            self._search(state, shifts)
        else:
            self._widen(state, shifts)
        self._error.note_search(clock, self.modes)

    def will_grow(self, clock: Clock, state: State) -> bool:
        """Whether a flow that seems steady has a mode that the steps will let grow."""
        if not self.modes:
            self._search(state, self._shifts(state))
        if not self.modes:
            return False
        step = self.control.fixed or self.longest_step
        if any(schemes.growth_rate(self.order, mode, step) > 0 for mode in self.modes):
            return True
        self._error.note_miss(self.modes, clock.time, step, duration=self.control.end)
        return False

    def warnings(self) -> list[str]:
        unchecked = (
            f"the linear solver failed in {self.last.failures} of the searches for growing disturbances, so long "
            "steps may have damped an instability; use `solver: {linear: direct}`, or compare with a short time.step"
        )
        return [unchecked] * (self.last.failures > 0) + self._error.warnings(self.modes)

    def _unresolved(self, shifts: list[float], step: float) -> list[float]:
        """The step resolves the modes of slower shifts as it is."""
        return [shift for shift in shifts if shift * math.sqrt(_SHIFT_RATIO) > self._resolution / step]

    def _steps_between(self) -> int:
        last = self.last
        if self.control.fixed or last.modes or self.problem.flow_inputs - {"p"}:
            return _PATIENCE * _STEPS_BETWEEN
        if last.leading and not last.has_trend:
            return _STEPS_TO_A_TREND
        return _STEPS_BETWEEN * (2 if last.rising_frequency or self.solver.linear.iterative else 1)

    def _shifts(self, state: State) -> list[float]:
        """Shifts that cover the eigenvalues from the flow's own shear rate down to the slowest that matters."""
        reynolds, frequency = shear_scales(self.problem, state)
        frequency = max(frequency * (reynolds > _LEAST_REYNOLDS), feedback_rate(self.problem, state))
        shifts = [frequency / _SHIFT_RATIO**index for index in range(_MOST_SHIFTS)]
        return [shift for shift in shifts if shift * math.sqrt(_SHIFT_RATIO) > self._least_growth]

    def _search(self, state: State, shifts: list[float]) -> None:
        """Search anew, and see whether the least damped oscillation is on its way to growing."""
        last, time = self.last, state.time
        last.modes, last.shifts, last.rising_frequency = [], 0, 0.0
        last.steps_since, last.drift = 0, 0.0
        before, last.leading = last.leading, []
        last.has_trend = bool(before)
        oscillations = [mode for mode in self._widen(state, shifts) if mode.imag]
        if not oscillations:
            return
        # Growth is taken over frequency, since in a flow that merely slows down both tend to zero.
        mode = max(oscillations, key=lambda mode: mode.real / mode.imag)
        ratio = mode.real / mode.imag
        last.leading = [time, ratio]
        if before and time > before[0]:
            trend = (ratio - before[1]) / (time - before[0])
            # A trend is trusted for half as long as the run has lasted.
            forecast = ratio + trend * min(time / 2, self.control.end - time)
            if forecast * mode.imag > self._least_growth:
                last.rising_frequency = mode.imag

    def _widen(self, state: State, shifts: list[float]) -> list[complex]:
        """Add the shifts that the last search did not take. Returns the critical modes that they find."""
        last, listener = self.last, self.solver.listener
        found: list[complex] = []
        for index in range(last.shifts, len(shifts)):
            shift = shifts[index]
            try:
                with timed("stability"):
                    modes = self._spectrum.critical_modes(state, shift, _VECTORS_OF_A_SLOW_SHIFT if index else _VECTORS)
            except NotConverged as failure:
                listener.detail(f"in the search for growing modes, {failure}")
                last.failures += not index  # The slow shifts add little, and are the hardest to solve for.
                break
            listed = ", ".join(f"{mode:.3g}" for mode in modes) or "none"
            listener.detail(f"growing or weakly damped modes of about {shift:.3g}: {listed}")
            found += modes
        last.modes += [[mode.real, mode.imag] for mode in found if mode.real > self._least_growth]
        last.shifts = max(last.shifts, len(shifts))
        return found
