"""What a run or a series of runs hands back."""

from typing import NamedTuple

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.results.summary import Summary

TOTALS = ("steps", "newton_iterations", "factorizations", "linear_iterations")
"""The keys of a summary that add up over the runs of a series."""


class Outcome(NamedTuple):
    summary: Summary
    solution: tuple[Problem, State] | None = None
    """The problem and its final state, if there is one and only one."""
