"""Keep the steps short enough for disturbances that grow.

A long implicit step damps a growing mode, and the error test cannot see that while the mode is small. So from
time to time the flow is searched for such modes, and each gets the steps that it would get if it were large.
"""

import math
from dataclasses import dataclass, field

from implicitflow.discretization.state import State
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import NotConverged
from implicitflow.solvers.time import schemes
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.control import StepControl
from implicitflow.solvers.time.coupled_spectrum import feedback_rate, spectrum_of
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
_WRONG_RATE = 0.25
_WRONG_AMPLITUDE = math.log(2)
"""A warning needs a growth rate that is wrong by that share, for long enough to halve or double the amplitude."""
_ALIKE = 0.1
"""A mode that a search finds is taken to have been there while the flow was within this share of what it is."""
_DORMANT = 0.03
"""A flow that changes at under this share of a mode's growth rate, relative to its size, does not show that mode."""
_UNSEEDED = math.log(1e3)
"""No real flow is so free of disturbances that they could grow by this factor and still not show."""


@dataclass
class Findings:
    """The last search and what has happened since. A checkpoint keeps this."""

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
    missed: float = 0.0
    """The logarithm of the factor by which the steps have got a mode's amplitude wrong."""
    first_miss: list[float] = field(default_factory=list)
    """The time and the step when they first did, with that mode's growth rate and angular frequency."""
    unwatched: float = 0.0
    """The time that has passed since a search last found no growing mode, or since the start."""
    dormant: float = 0.0
    """The logarithm of the factor by which a mode should have grown, while the flow has shown no sign of it."""


class GrowthWatch:
    def __init__(self, solver: NonlinearSolver, control: StepControl, order: int, *, data_vary: bool) -> None:
        self.solver = solver
        self.problem = solver.problem
        self.control = control
        self.order = order
        self.findings = Findings()
        self._data_vary = data_vary
        # A slower mode could not grow even threefold in the whole run.
        self._least_growth = 1 / control.end
        self._spectrum = spectrum_of(solver.linear)
        self._resolution = schemes.resolving_step(order, _COARSE_TOLERANCE if control.fixed else control.tolerance)

    @property
    def modes(self) -> list[complex]:
        return [complex(*mode) for mode in self.findings.modes]

    @property
    def longest_step(self) -> float:
        if self.control.fixed:
            return math.inf
        limits = [self._resolution / abs(mode) for mode in self.modes]
        if self.findings.rising_frequency:
            limits.append(_BEFORE_ONSET * self._resolution / self.findings.rising_frequency)
        return min(limits, default=math.inf)

    def note_step(self, clock: Clock) -> None:
        """Count the step just accepted, and how far it got the fastest mode's growth wrong."""
        findings, step = self.findings, clock.times[-1] - clock.times[-2]
        findings.steps_since += 1
        findings.drift += clock.rates[-1] * step / (max(clock.norms[-2:]) or math.inf)
        findings.unwatched += step
        self._note_growth(clock)

    def look(self, clock: Clock, state: State) -> None:
        """Search the present flow, if the next step could hide a mode that the last search did not see."""
        findings = self.findings
        step = self.control.next_time(clock, self.longest_step) - clock.time
        is_following = bool(findings.modes or findings.rising_frequency)
        is_overdue = findings.steps_since >= self._steps_between()
        if not (is_overdue or step > 1.9 * findings.step):
            return
        shifts = self._shifts(state)
        count = len(self._unresolved(shifts, step))
        if is_following:
            count = max(count, findings.shifts)
        if findings.drift > _SAME_FLOW or (self._data_vary and is_overdue):
            self._search(state, shifts[:count])
        else:
            self._widen(state, shifts[:count])
            if is_overdue:
                findings.steps_since, findings.rising_frequency, findings.has_trend = 0, 0.0, True
        findings.step = step
        self._note_search(clock)

    def look_back(self, clock: Clock, state: State) -> None:
        """Search the last flow of a run with fixed steps, which may have taken too few of them for any other search."""
        findings = self.findings
        if not self.control.fixed or clock.stop_time is not None or findings.modes:
            return
        shifts = self._shifts(state)
        # Only in a flow that has nearly settled can a mode that the steps resolve have lain dormant.
        if clock.rates[-1] * self.control.end > _ALIKE * clock.norms[-1]:
            shifts = self._unresolved(shifts, self.control.fixed)
        if findings.drift > _SAME_FLOW:
            self._search(state, shifts)
        else:
            self._widen(state, shifts)
        self._note_search(clock)

    def will_grow(self, clock: Clock, state: State) -> bool:
        """Whether a flow that seems steady has a mode that the steps will let grow."""
        if not self.modes:
            self._search(state, self._shifts(state))
        if not self.modes:
            return False
        step = self.control.fixed or self.longest_step
        if any(schemes.growth_rate(self.order, mode, step) > 0 for mode in self.modes):
            return True
        self._note_miss(clock.time, step, duration=self.control.end)
        return False

    def warnings(self) -> list[str]:
        unchecked = (
            f"the linear solver failed in {self.findings.failures} of the searches for growing disturbances, so long "
            "steps may have damped an instability; use `solver: {linear: direct}`, or compare with a short time.step"
        )
        return [unchecked] * (self.findings.failures > 0) + (self._missed_growth() or self._dormant_growth())

    def _missed_growth(self) -> list[str]:
        if self.findings.missed < _WRONG_AMPLITUDE:
            return []
        time, step, growth, frequency = self.findings.first_miss
        mode = complex(growth, frequency)
        period = f" and has a period of {2 * math.pi / frequency:.3g}" if frequency else ""
        needed = schemes.resolving_step(2, 1e-3) / abs(mode)
        remedy = f"time.step under {needed:.2g}, or none" if self.control.fixed else "time.tolerance at 1e-4 or less"
        return [
            f"from t = {time:.6g} the flow is unstable to a disturbance that grows as exp({growth:.3g} t){period}, but "
            f"steps of {step:.3g} make that exp({schemes.growth_rate(self.order, mode, step):.3g} t), so the "
            f"instability may be missing or mistimed; use {'time.scheme: bdf2 with ' * (self.order == 1)}{remedy}"
        ]

    def _dormant_growth(self) -> list[str]:
        if self.findings.dormant < _UNSEEDED or not self.modes:
            return []
        return [
            "the run ends on a steady flow that is unstable: a disturbance would grow as "
            f"exp({self._fastest.real:.2g} t), but the data and the mesh are too symmetric to seed one. To see the "
            "flow that takes its place, give `initial` values that have no symmetry, or a later time.end"
        ]

    @property
    def _fastest(self) -> complex:
        return max(self.modes, key=lambda mode: mode.real)

    def _unresolved(self, shifts: list[float], step: float) -> list[float]:
        """The step resolves the modes of slower shifts as it is."""
        return [shift for shift in shifts if shift * math.sqrt(_SHIFT_RATIO) > self._resolution / step]

    def _steps_between(self) -> int:
        findings = self.findings
        if self.control.fixed or findings.modes or self.problem.flow_inputs - {"p"}:
            return _PATIENCE * _STEPS_BETWEEN
        if findings.leading and not findings.has_trend:
            return _STEPS_TO_A_TREND
        return _STEPS_BETWEEN * (2 if findings.rising_frequency or self.solver.linear.iterative else 1)

    def _shifts(self, state: State) -> list[float]:
        """Shifts that cover the eigenvalues from the flow's own shear rate down to the slowest that matters."""
        reynolds, frequency = shear_scales(self.problem, state)
        frequency = max(frequency * (reynolds > _LEAST_REYNOLDS), feedback_rate(self.problem, state))
        shifts = [frequency / _SHIFT_RATIO**index for index in range(_MOST_SHIFTS)]
        return [shift for shift in shifts if shift * math.sqrt(_SHIFT_RATIO) > self._least_growth]

    def _search(self, state: State, shifts: list[float]) -> None:
        """Search anew, and see whether the least damped oscillation is on its way to growing."""
        findings, time = self.findings, state.time
        findings.modes, findings.shifts, findings.rising_frequency = [], 0, 0.0
        findings.steps_since, findings.drift = 0, 0.0
        before, findings.leading = findings.leading, []
        findings.has_trend = bool(before)
        oscillations = [mode for mode in self._widen(state, shifts) if mode.imag]
        if not oscillations:
            return
        # Growth is taken over frequency, since in a flow that merely slows down both tend to zero.
        mode = max(oscillations, key=lambda mode: mode.real / mode.imag)
        ratio = mode.real / mode.imag
        findings.leading = [time, ratio]
        if before and time > before[0]:
            trend = (ratio - before[1]) / (time - before[0])
            # A trend is trusted for half as long as the run has lasted.
            forecast = ratio + trend * min(time / 2, self.control.end - time)
            if forecast * mode.imag > self._least_growth:
                findings.rising_frequency = mode.imag

    def _widen(self, state: State, shifts: list[float]) -> list[complex]:
        """Add the shifts that the last search did not take. Returns the critical modes that they find."""
        findings, listener = self.findings, self.solver.listener
        found: list[complex] = []
        for index in range(findings.shifts, len(shifts)):
            shift = shifts[index]
            try:
                with timed("stability"):
                    modes = self._spectrum.critical_modes(state, shift, _VECTORS_OF_A_SLOW_SHIFT if index else _VECTORS)
            except NotConverged as failure:
                listener.detail(f"in the search for growing modes, {failure}")
                findings.failures += not index  # The slow shifts add little, and are the hardest to solve for.
                break
            listed = ", ".join(f"{mode:.3g}" for mode in modes) or "none"
            listener.detail(f"growing or weakly damped modes of about {shift:.3g}: {listed}")
            found += modes
        findings.modes += [[mode.real, mode.imag] for mode in found if mode.real > self._least_growth]
        findings.shifts = max(findings.shifts, len(shifts))
        return found

    def _note_search(self, clock: Clock) -> None:
        """A mode that is found now was there in the steps since the last search too, as far as the flow was alike."""
        findings = self.findings
        if findings.unwatched:
            if clock.rates[-1]:
                findings.unwatched = min(findings.unwatched, _ALIKE * clock.norms[-1] / clock.rates[-1])
            self._note_growth(clock)
        if not findings.modes:
            findings.unwatched = findings.dormant = 0.0

    def _note_growth(self, clock: Clock) -> None:
        """Count what the fastest mode, if any, has done in the time that is not yet counted."""
        findings = self.findings
        if not findings.modes:
            return
        duration, findings.unwatched, growth = findings.unwatched, 0.0, self._fastest.real
        step = clock.times[-1] - clock.times[-2]
        self._note_miss(max(clock.time - duration, 0.0), step, duration)
        is_dormant = clock.rates[-1] < _DORMANT * growth * clock.norms[-1]
        findings.dormant = findings.dormant + growth * duration if is_dormant else 0.0

    def _note_miss(self, time: float, step: float, duration: float) -> None:
        mode = self._fastest
        error = abs(schemes.growth_rate(self.order, mode, step) - mode.real)
        if error > _WRONG_RATE * mode.real:
            self.findings.missed += error * duration
            self.findings.first_miss = self.findings.first_miss or [time, step, mode.real, mode.imag]
