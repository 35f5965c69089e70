"""The error that fixed steps add up to in the scalars.

As for the velocity, each step's own error follows from its distance to the extrapolation of the earlier ones. The sum
is carried along and damped by the scalars' own linearised equations, whose factors the step has left at hand.
"""

import math

import numpy as np

from implicitflow.discretization.state import State, step_error_of
from implicitflow.solvers.nonlinear.coupled import CoupledNewton
from implicitflow.solvers.time.clock import Clock

_ALLOWED, _AIM = 0.04, 0.01
"""As in `accumulation.py`: the error that is warned of, and the one that the advised step would make."""
_FLOOR = 0.1
"""The last error is relative to no less than this share of the scalar's greatest size."""


class ScalarErrors:
    """The sizes are kept in the clock."""

    def __init__(self, newton: CoupledNewton, order: int) -> None:
        self.system = newton.system
        self.scalars = newton.problem.scalars
        self.order = order
        self.fields = {step_error_of(name): unknown.zeros() for name, unknown in self.scalars.unknowns.items()}
        """The estimated errors of the last step, as a checkpoint keeps them."""

    def resume(self, saved: State) -> None:
        self.fields = {name: saved.fields.get(name, error) for name, error in self.fields.items()}

    def add_step(self, clock: Clock, predicted: State, state: State) -> dict[str, list[float]]:
        """The clock has yet to tick. Returns its new `scalar_errors`."""
        names, step = self.scalars.names, state.time - clock.time
        distance = np.concatenate([state.fields[name] - predicted.fields[name] for name in names])
        earlier = np.concatenate(list(self.fields.values()))
        if len(clock.times) == 1:
            # All that is known is the change. This gives Euler's error in a decay that makes it, to a factor of two.
            error = (distance - self._carried(distance, state)) / 2
        elif len(clock.times) == 2:
            # This distance shows the first step's error too. BDF2 lets that grow by half, and Euler makes it again.
            error = distance * (0.75 if self.order == 2 else 1.0) * clock.time / step
        else:
            error = earlier + distance * step / (state.time - clock.times[-self.order - 1])
        error = self._carried(error, state)
        if self.order == 2 and len(clock.times) > 1:  # The matrix of BDF2 is that of Euler for two thirds of the step.
            error = (error + self._carried(error, state)) / 2
        self.fields = dict(zip(self.fields, np.split(error, len(names)), strict=True))

        found = {}
        for name, part in zip(names, self.fields.values(), strict=True):
            size, whole = self.scalars.norm(part), self.scalars.unknowns[name].size_of(state.fields[name])
            _, squares, whole_squares = clock.scalar_errors.get(name, [0.0, 0.0, 0.0])
            last = size / (max(whole, _FLOOR * clock.other_peaks.get(name, 0.0)) or math.inf)
            found[name] = [last, squares + step * size**2, whole_squares + step * whole**2]
        return found

    def _carried(self, error: np.ndarray, state: State) -> np.ndarray:
        """By an Euler step with the matrix of the step just solved."""
        jacobian = self.system.latest
        assert jacobian is not None and jacobian.linearization is not None
        return jacobian.scalars_for(state.time_weight * jacobian.linearization.storage(error))

    def warnings(self, clock: Clock, step: float, *, only_the_end_counts: bool) -> list[str]:
        shares = {
            name: last if only_the_end_counts else max(last, math.sqrt(squares / (whole or math.inf)))
            for name, (last, squares, whole) in clock.scalar_errors.items()
        }
        name = max(shares, key=shares.__getitem__, default=None)
        if name is None or shares[name] < _ALLOWED:
            return []
        shorter = step * (_AIM / shares[name]) ** (1 / self.order) / 2
        return [
            f"steps of {step:.3g} are too long for {name}: its error may be {min(shares[name], 1):.0%} of its "
            f"change. Use a time.step of {shorter:.1g}, or none"
        ]
