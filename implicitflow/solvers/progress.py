"""What the solvers count and report as they go, and how they fail."""

from collections.abc import Callable
from dataclasses import dataclass

from implicitflow.discretization.state import State


@dataclass
class SolverStatistics:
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
    poll: Callable[[State], None] = lambda state: None
    """Called with the iterate before each Newton step. The run may be saved or stopped there."""


class NotConverged(Exception):
    """One attempt failed. The caller may try something easier from the state that it began with."""


class SolverBreakdown(Exception):
    """The solve cannot go on, for a reason that no easier problem would cure. The message says what to do."""
