"""What a march in time remembers besides its states."""

import math
from dataclasses import dataclass, field

REST = 1e-6
"""A flow is at rest when its norm is under this share of its peak."""


@dataclass
class Clock:
    """A checkpoint keeps this, so every field needs a default for older checkpoints."""

    times: list[float] = field(default_factory=lambda: [0.0])
    """Of the last states, three or more, the newest last."""
    norms: list[float] = field(default_factory=list)
    """||u|| at the last three of those times."""
    rates: list[float] = field(default_factory=list)
    """||du/dt|| in the last two steps."""
    peak: float = 0.0
    """The largest norm so far."""
    other_peaks: dict[str, float] = field(default_factory=dict)
    """The same for each other field that has a history."""
    proposal: float = math.inf
    """The length of the next step, before any limit."""
    order: int = 0
    """That of the next step, where it is above the scheme's lowest."""
    steps_at_order: int = 0
    """The attempts since it last changed."""
    stop_time: float | None = None
    restart_time: float = 0.0
    """A time at which the data are known to move a flow that has come to rest."""
    forced_steps: int = 0
    """The latest steps in a row that were accepted over tolerance, since they could be no shorter."""
    shortest_steps: int = 0
    """The latest steps in a row that were as short as a step can be."""
    forced_error: float = 0.0
    """The sum of the errors of such steps, as a norm of velocity, but for those that a jump explains."""
    forced_time: float = 0.0
    """When the worst of them was taken."""
    worst_forced_error: float = 0.0
    error: float = 0.0
    """The error that fixed steps have added up to, as a norm of velocity."""
    error_squares: float = 0.0
    norm_squares: float = 0.0
    """The integrals over time of its square and of the velocity's."""
    scalar_errors: dict[str, list[float]] = field(default_factory=dict)
    """Those three numbers for each scalar, the first as a share of its size."""

    @property
    def time(self) -> float:
        return self.times[-1]

    def is_rest(self, norm: float) -> bool:
        return norm < REST * self.peak

    def tick(self, time: float, norm: float, change: float, kept: int = 3) -> None:
        """Note an accepted step, which changed the velocity by `change` in norm. So many times are `kept`."""
        self.rates = [*self.rates[-1:], change / (time - self.time)]
        self.times = [*self.times, time][-kept:]
        self.norms = [*self.norms[-2:], norm]
        self.peak = max(self.peak, norm)
        self.norm_squares += (time - self.times[-2]) * norm**2

    def time_to_rest(self) -> float:
        """How long a flow that is slowing would take to stop, at its present pace."""
        times, norms = self.times, self.norms
        if len(times) < 2 or norms[-1] >= norms[-2] or self.is_rest(norms[-1]):
            return math.inf
        return (norms[-1] - REST * self.peak) * (times[-1] - times[-2]) / (norms[-2] - norms[-1])
