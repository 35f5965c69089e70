"""When Newton's method has converged, and when it has diverged.

The test judges the error by each field's correction and by the stress. The stress is needed because a plug that is
about to yield barely moves at first. The residual is of no use: in a plug it is rounding error times a huge viscosity.
"""

import math
from dataclasses import dataclass, replace

from implicitflow.solvers.nonlinear.newton import Step
from implicitflow.solvers.progress import NotConverged

LOOSE = 0.08
"""The relative error at which an intermediate stage is good enough. Half this costs 1% more steps; twice saves 5%."""
_VELOCITY_PER_STRESS = 100
"""How many times larger the relative error in the velocity may be than in the stress, as just above a limit load."""
_ERROR_PER_RESIDUAL = 10
"""The same for the error of a linear solve, over its residual."""
_POOR_SOLVE = 0.1
"""A linear solve that leaves this residual says little about the size of the true correction."""
_LARGE = 0.3
"""A step that changes a field by this share, and is hardly smaller than the last, is a sign of divergence.
Without this test, attempts that are bound to fail go on to their limit, and fast cavities take over 25% more steps."""
_HARDLY_SMALLER = 0.9
"""Corrections that shrink no faster than this would need over twenty steps for each digit."""
_MISMATCH_FACTOR, _MISMATCH_POWER = 10, 0.75
"""The stress may miss the law by factor * tolerance^power. In a plug it converges more slowly, and matters less."""
_FULL_STEP, _FULL_STEP_IF_LOOSE = 0.99, 0.5
"""The least damping at which a correction still measures the error."""
_MARGIN_IF_DAMPED, _MARGIN_IF_POORLY_SOLVED = 0.01, 0.001
"""A correction under this share of the tolerance is small enough even then."""


@dataclass
class StoppingTest:
    """For one run of Newton's method. Call `is_met` once after each step."""

    tolerance: float
    """The relative error allowed in each field, unless the stage is `loose`."""
    loose: bool = False
    nonlinearity: float = 0.0
    """A correction of relative size s leaves an error of this times s^2, apart from what the law leaves."""
    noise: float = 0.0
    """The norm of a velocity that cannot be told from rest."""
    patience: int = 5
    """So many signs of divergence in a row end the run."""
    size: float = math.inf
    """The relative size of the latest correction."""
    previous: float = math.inf
    """That of the one before."""
    _bad_steps: int = 0

    def is_met(self, step: Step) -> bool:
        """Raises `NotConverged` if there is no hope."""
        previous = self.previous = self.size
        self.size = self._relative_size(step)
        if not math.isfinite(self.size + step.mismatch):
            raise NotConverged("Newton's method gave a value that is not finite")
        if self.accepts(step):
            return True
        is_large = any(step.damping * change.correction > _LARGE * change.norm for change in step.changes.values())
        is_stuck = self.size > _HARDLY_SMALLER * previous
        self._bad_steps = self._bad_steps + 1 if is_large and is_stuck else 0
        # With no other nonlinearity than the law's, the line search lowers the energy and cannot diverge.
        if self.nonlinearity and self._bad_steps >= self.patience:
            raise NotConverged("Newton's method diverged")
        return False

    def at_tolerance(self, tolerance: float, step: Step) -> "StoppingTest":
        """This test as it would stand with another tolerance. `step` is the one that `is_met` last saw."""
        other = replace(self, tolerance=tolerance)
        other.size = other._relative_size(step)
        other.previous *= other.size / self.size if self.size else 1.0
        return other

    def accepts(self, step: Step) -> bool:
        return self._is_small(step, self.previous) and self._is_reliable(step)

    def is_solved(self, step: Step) -> bool:
        """Whether the linear solve was good enough for its correction to measure the error."""
        return step.linear_residual < _POOR_SOLVE or self.size < _MARGIN_IF_POORLY_SOLVED * self._allowed

    @property
    def _allowed(self) -> float:
        return LOOSE if self.loose else self.tolerance

    def _relative_size(self, step: Step) -> float:
        """The greatest of the fields' corrections over their norms. One the size of the noise is just allowed."""
        sizes = []
        for name, (correction, norm) in step.changes.items():
            scale = norm + (self.noise / self._allowed if name == "velocity" else 0)
            if scale:
                sizes.append(correction / scale)
            else:
                sizes.append(math.inf if correction else 0.0)
        return math.nan if any(map(math.isnan, sizes)) else max(sizes)

    def _is_small(self, step: Step, previous: float) -> bool:
        allowed_mismatch = LOOSE if self.loose else _MISMATCH_FACTOR * self.tolerance**_MISMATCH_POWER
        if step.mismatch > allowed_mismatch:
            return False
        if self.loose and not self.nonlinearity:
            return True
        return self.error_left(step, previous) <= self._allowed

    def error_left(self, step: Step, previous: float) -> float:
        """The error after the step is about the next correction. This is the least of three estimates of that."""
        size = self.size
        # If the corrections go on shrinking by q = size/previous, those to come add up to size q/(1 - q).
        by_contraction = size * size / (previous - size) if size < previous < math.inf else math.inf
        # A Newton step is inexact for three reasons.
        of_the_law = _VELOCITY_PER_STRESS * step.mismatch
        of_other_terms = self.nonlinearity * size * size
        of_the_linear_solve = _ERROR_PER_RESIDUAL * step.linear_residual * size
        return min(size, by_contraction, of_the_law + of_other_terms + of_the_linear_solve)

    def _is_reliable(self, step: Step) -> bool:
        """The estimates assume a full step and a good linear solve, unless the correction is far under tolerance."""
        is_full = step.damping > (_FULL_STEP_IF_LOOSE if self.loose else _FULL_STEP)
        is_whole = is_full or self.size < _MARGIN_IF_DAMPED * self._allowed
        return is_whole and self.is_solved(step)
