"""Where the wall-clock time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    """Adds up time by activity. A nested activity is taken out of the one around it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._current = "other"
        self._start = self._mark = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @contextmanager
    def __call__(self, activity: str) -> Iterator[None]:
        outer = self._switch(activity)
        try:
            yield
        finally:
            self._switch(outer)

    def totals(self) -> dict[str, float]:
        """Seconds by activity, the longest first."""
        self._switch(self._current)
        return dict(sorted(self.seconds.items(), key=lambda item: -item[1]))

    def _switch(self, activity: str) -> str:
        now = time.perf_counter()
        self.seconds[self._current] += now - self._mark
        previous, self._current, self._mark = self._current, activity, now
        return previous


timed = Stopwatch()
