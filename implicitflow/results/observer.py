"""The yielded zone and the stream function, for the equation of a scalar that uses them."""

from collections.abc import Callable, Set
from functools import cached_property
from typing import Any

from implicitflow.discretization.points import Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.results.flow import Flow
from implicitflow.results.stream_function import StreamFunction


class FlowObserver:
    """The `Observer` of `transport/equations.py`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def _stream_function(self) -> StreamFunction:
        return StreamFunction(self.problem)

    def __call__(self, state: State, names: Set[str]) -> Callable[[Points], dict[str, Any]]:
        psi = self._stream_function.solve(state) if "stream_function" in names else None
        flow = Flow(self.problem, state, psi, with_yield_surface="yielded" in names)
        return lambda points: {name: getattr(flow.at(points), name) for name in names}
