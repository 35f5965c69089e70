"""Requests to stop: signals and the wall-clock limit. This loads at once, so the handlers are in place early."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Interruption:
    """Notes a request to stop, for the run to act on between Newton steps."""

    def __init__(self, wall_time: float | None = None) -> None:
        self._signal: str | None = None
        self.wall_time = wall_time
        """The seconds allowed, from when this was made."""
        self._start = self._last = time.monotonic()
        self._longest = 0.0
        self._asked = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
        earlier = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def reason(self) -> str | None:
        """Why to stop now. The limit leaves time for two more of the longest waits between these calls."""
        now = time.monotonic()
        if self._asked:
            self._longest = max(self._longest, now - self._last)
        self._last, self._asked = now, True
        late = self.wall_time is not None and now + 2 * self._longest >= self._start + self.wall_time
        return self._signal or ("the wall-time limit" if late else None)

    def _note(self, number: int, frame: Any) -> None:
        self._signal = signal.Signals(number).name
