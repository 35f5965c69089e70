"""What a run tells its user."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from implicitflow.errors import InputError

_PAUSE = 0.05
"""Seconds between writes of details. A small case's Newton step takes little longer than it takes to write its line."""


class Display:
    """Shows nothing. The command line has its own, for a terminal and for a batch log."""

    def say(self, message: str) -> None:
        """A line to keep."""

    def status(self, fraction: float | None, message: str) -> None:
        """What the run is doing now, and how far it has come if that is known."""


class PlainDisplay(Display):
    """Flushed lines, for a batch log. A status line comes at each tenth of the run, or after a pause."""

    def __init__(self) -> None:
        self._shown = (time.monotonic(), 0)

    def say(self, message: str) -> None:
        with suppress(OSError):  # A closed pipe or a full log must not cost the run.
            print(message, flush=True)

    def status(self, fraction: float | None, message: str) -> None:
        now, tenth = time.monotonic(), int(10 * (fraction or 0))
        if tenth != self._shown[1] or now > self._shown[0] + 10:
            self._shown = (now, tenth)
            self.say(message if fraction is None else f"{100 * fraction:3.0f}% {message}")


class Log:
    """Sends lines to the display and to the innermost run's `run.log`. Only rank 0's does anything."""

    def __init__(self, display: Display, *, active: bool) -> None:
        self._display = display if active else Display()
        self._active = active
        self._files: list[tuple[Callable[[], Path | None], list[str]]] = []
        self._start = self._written = time.monotonic()

    def say(self, message: str) -> None:
        self._display.say(message)
        self.detail(message)
        self._write()

    def status(self, fraction: float | None, message: str) -> None:
        self._display.status(fraction, message)

    def detail(self, message: str) -> None:
        if self._active and self._files:
            now = time.monotonic()
            self._files[-1][1].extend(f"[{now - self._start:9.2f}] {line}\n" for line in message.splitlines())
            if now > self._written + _PAUSE:
                self._write()

    def _write(self) -> None:
        if self._files and self._files[-1][1]:
            (locate, waiting), self._written = self._files[-1], time.monotonic()
            with suppress(OSError, InputError):
                if path := locate():
                    lines, waiting[:] = list(waiting), []
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with path.open("a", encoding="utf-8") as file:
                        file.writelines(lines)

    @contextmanager
    def writing_to(self, locate: Callable[[], Path | None]) -> Iterator[None]:
        """Lines wait in memory for as long as `locate` gives no file."""
        self._files.append((locate, []))
        try:
            yield
        finally:
            self._write()
            self._files.pop()
