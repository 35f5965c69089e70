"""Follow a path of problems from an easy one to the wanted one."""

from collections.abc import Callable
from dataclasses import dataclass

from implicitflow.solvers.progress import NotConverged


@dataclass
class Path:
    """Moves `position` from 0 to 1. A failed stage is tried again with a shorter stride."""

    stride: float
    position: float = 0.0
    fixed: float | None = None
    """A given stride. The path then visits each of its multiples, and more only after a failure."""
    shortest: float = 1e-4

    def follow(self, stage: Callable[[float], int]) -> None:
        """`stage` solves at a position and returns its Newton steps, or undoes its work and raises."""
        while self.position < 1:
            goal = 1.0 if self.fixed is None else min(1.0, (self.position / self.fixed + 1 + 1e-9) // 1 * self.fixed)
            target = goal if self.position + 1.2 * self.stride > goal else self.position + self.stride
            target = 1.0 if target > 1 - 1e-9 else target
            try:
                steps = stage(target)
            except NotConverged:
                self.stride = (target - self.position) / 3
                if self.stride < self.shortest * (self.fixed or 1):
                    raise
                continue
            self.position = target
            self.stride = min(self.fixed or 1, self.stride * (3 if steps <= 2 else 1.5 if steps <= 4 else 1))
