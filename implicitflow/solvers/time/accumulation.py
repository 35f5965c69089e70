"""The error that fixed steps add up to.

Each step's own error follows from its distance to the extrapolation of the earlier ones. The errors are summed as
fields, so that those of opposite sign cancel, and viscosity damps the sum at the rate of its Rayleigh quotient. That
takes no solve. It sees neither a disturbance that grows, for which there is `growth.py`, nor one that is swept out.
"""

import math

import numpy as np

from implicitflow.discretization.dofs import with_ghosts
from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import total
from implicitflow.solvers.nonlinear.scales import velocity_norm
from implicitflow.solvers.time.clock import Clock

_ALLOWED = 0.04
"""In a flow that starts from rest, the true error is then 5% to 6%."""
_AIM = 0.01
"""The error that the advised step would make."""
_NEGLIGIBLE = 1e-3
"""An error under this share of the peak velocity is left undamped, which saves fine steps the cost."""
_ROUGHEST = 3.0
"""A little roughness rules a Rayleigh quotient, so the error's is capped at this multiple of the last change's."""
_MOST_INDEX = 10.0
"""On a vertical segment of a flow curve the slope is infinite."""
_NOISE = 100
"""A velocity under this multiple of the solver's noise, or of the creep that its regularisation allows, is rest."""


class AccumulatedError:
    """The sizes are kept in the clock."""

    def __init__(self, problem: Problem, order: int, *, data_vary: bool) -> None:
        self.problem = problem
        self.order = order
        self._floor = 0.5 if data_vary else 0.1
        """The last error is relative to no less than this share of the peak. A driven flow may be just turning."""
        self.velocity = np.zeros(problem.slices["velocity"].stop)
        """The estimated error of the last step's velocity."""

    def add_step(self, clock: Clock, before: State, predicted: State, state: State, noise: float) -> None:
        """The step went from `before` to `state`, and the clock has yet to tick."""
        velocity, step = state.fields["velocity"], state.time - clock.time
        distance = velocity - predicted.fields["velocity"]
        # An initial velocity may jump at a wall, so the first change is no smooth field.
        smooth = velocity - before.fields["velocity"] if len(clock.times) > 1 else velocity
        if len(clock.times) == 1:
            # All that is known is the change. This is Euler's error in a decay that makes it, to a factor of two.
            decay = step * self._damping(state, distance, smooth)
            error = distance * decay / (2 + decay)
        elif len(clock.times) == 2:
            # This distance shows the first step's error too. BDF2 lets that grow by half, and Euler makes it again.
            error = distance * (0.75 if self.order == 2 else 1.0) * clock.time / step
        else:
            error = self.velocity + distance * step / (state.time - clock.times[-self.order - 1])
        size = self.problem.mass.norm(error)
        kept = 1 / (1 + step * self._damping(state, error, smooth)) if size > _NEGLIGIBLE * clock.peak else 1.0
        self.velocity, size = kept * error, kept * size
        creep = velocity_norm(self.problem, state.regularization.rate)
        clock.error = size if size > _NOISE * max(noise, creep) else 0.0
        clock.error_squares += step * clock.error**2

    def warnings(self, clock: Clock, step: float, *, only_the_end_counts: bool) -> list[str]:
        """The last step is judged, and the whole run. So a sudden start counts only for as long as it lasts."""
        if not clock.norm_squares:
            return []
        last = clock.error / max(clock.norms[-1], self._floor * clock.peak)
        share = last if only_the_end_counts else max(last, math.sqrt(clock.error_squares / clock.norm_squares))
        if share < _ALLOWED:
            return []
        where = "at the end" if share == last else "over the run"
        where += f", though to under {_AIM:.0%} at its end" if last < _AIM else ""
        # Steps this long are not yet in the range where the error falls at its order, so the advice errs short.
        shorter = step * (_AIM / share) ** (1 / self.order) / 2
        size = f"about {share:.0%}" if share < 0.5 else "half of it or more"
        scheme = ", or time.scheme: bdf2" if self.order == 1 else ""
        return [
            f"steps of {step:.3g} are too long for this flow: their errors add up to {size} {where}. Use a "
            f"time.step of {shorter:.1g}{scheme}, or give none, so that the steps adapt"
        ]

    def _damping(self, state: State, error: np.ndarray, smooth: np.ndarray) -> float:
        """The viscosity is the slope of the flow curve, where the fluid is sheared. In a plug it has no meaning."""
        problem, spaces, fluid = self.problem, self.problem.spaces, self.problem.evaluate(state).fluid

        def quotient(velocity: np.ndarray) -> float:
            strain = spaces.strain(spaces.points, with_ghosts(spaces.velocity, velocity))
            energy = problem.mass.norm_and_energy(velocity, state.values)[1]
            return total(problem.comm, spaces.points.integral(dot(strain, strain))) / energy if energy else math.inf

        work = norm(fluid.stress) * norm(fluid.rate) * np.clip(np.nan_to_num(fluid.law.flow_index), 0, _MOST_INDEX)
        sums = [spaces.points.integral(value) for value in (work, dot(fluid.rate, fluid.rate))]
        stiffness, squares = total(problem.comm, sums)
        least = min(quotient(error), _ROUGHEST * quotient(smooth))
        return float(stiffness / squares * least) if squares and least < math.inf else 0.0
