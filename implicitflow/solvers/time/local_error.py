"""The error of one step, from its distance to the extrapolation of the earlier ones (Milne's device)."""

from collections.abc import Callable, Mapping, Sequence

from implicitflow.discretization.state import State
from implicitflow.solvers.time import schemes


class LocalError:
    """Of the step that reached `state`, at its own order and at any other that the earlier `times` allow.

    `distances` gives each field's from the extrapolation of some degree, and `allowed` the error that it may have.
    """

    def __init__(
        self,
        times: Sequence[float],
        state: State,
        order: int,
        distances: Callable[[int], Mapping[str, float]],
        allowed: Mapping[str, float],
    ) -> None:
        self.order = min(order, len(times) - 1)
        self._times, self._state, self._distances, self._allowed = list(times), state, distances, allowed
        self._known: dict[int, dict[str, float]] = {}

    def by_field(self, order: int) -> dict[str, float]:
        if order not in self._known:
            times, time = self._times[-order - 1 :], self._state.time
            weight = self._state.time_weight if order == self.order else sum(1 / (time - t) for t in times[1:])
            share = schemes.error_share(times, time, weight)
            self._known[order] = {name: share * distance for name, distance in self._distances(order).items()}
        return self._known[order]

    def ratio(self, order: int) -> float:
        """The worst field's error over what is allowed."""
        errors = self.by_field(order).items()
        return max((error / self._allowed[name] for name, error in errors if self._allowed[name]), default=0.0)
