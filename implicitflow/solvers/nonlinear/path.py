"""Follow a path of problems from an easy one to the wanted one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from implicitflow.solvers.progress import NotConverged

_CUT = 3.0
"""A stride that fails is divided by this. Half or twice this changes the Newton steps by under 2%."""
_EASY_STEPS, _EASY_GROWTH = 2, 3.0
"""After a stage of so few Newton steps the stride grows by this factor, which undoes one cut."""
_STRETCH = 0.2
"""A stride is stretched by up to this share to reach its goal. Without that, some fast and coarse cavities fail."""
_ROUNDING = 1e-9
"""Positions that are closer than this are the same."""


@dataclass
class Path:
    """Moves `position` from 0 to 1. A failed stage is tried again with a shorter stride."""

    stride: float
    position: float = 0.0
    fixed: float | None = None
    """A given stride. The path then visits each of its multiples, and more only after a failure."""
    shortest: float = 1e-4
    """The stride under which the path is given up; as a share of the fixed one, if there is one."""

    def follow(self, stage: Callable[[float], int]) -> None:
        """`stage` solves at a position and returns its Newton steps, or undoes its work and raises."""
        while self.position < 1:
            target = self._target()
            try:
                steps = stage(target)
            except NotConverged:
                self.stride = (target - self.position) / _CUT
                if self.stride < self.shortest * (self.fixed or 1):
                    raise
                continue
            self.position = target
            if steps <= _EASY_STEPS:
                self.stride = min(self.fixed or 1, self.stride * _EASY_GROWTH)

    def _target(self) -> float:
        """One stride on, but not past the next position that must be visited."""
        goal = 1.0
        if self.fixed is not None:
            strides_done = math.floor(self.position / self.fixed + _ROUNDING)
            goal = min(1.0, (strides_done + 1) * self.fixed)
        is_in_reach = self.position + (1 + _STRETCH) * self.stride > goal
        target = goal if is_in_reach else self.position + self.stride
        return 1.0 if target > 1 - _ROUNDING else target
