"""What the solvers count and report as they go."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Effort:
    """Totals over a run, rejected attempts included."""

    steps: int = 0
    newton_iterations: int = 0
    factorizations: int = 0
    linear_iterations: int = 0


@dataclass(frozen=True)
class Listener:
    """How a solver tells the outside of its progress. Every rank calls these together."""

    say: Callable[[str], None] = lambda message: None
    """A line worth showing."""
    detail: Callable[[str], None] = lambda message: None
    """A line for the log alone."""
    pulse: Callable[[], None] = lambda: None
    """Called between Newton steps, where the run may be saved or stopped."""


class NotConverged(Exception):
    """One attempt failed. The caller undoes it and tries something easier."""


class SolverBreakdown(Exception):
    """The solve cannot go on, for a reason that no easier problem would cure. The message says what to do."""
