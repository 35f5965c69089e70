"""What a run tells its user."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from implicitflow.errors import InputError

_REOPEN_AFTER = 0.05
"""Seconds for which `run.log` stays open. To find and open it takes about as long as a small case's Newton step."""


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


class _LogFile:
    """Each line is with the operating system at once, so a kill loses none. They wait only while there is no file."""

    def __init__(self, locate: Callable[[], Path | None]) -> None:
        self._locate = locate
        self._waiting: list[str] = []
        self._file: TextIO | None = None
        self._opened = 0.0

    def write(self, lines: Iterable[str]) -> None:
        self._waiting += lines
        if not self._waiting:
            return
        with suppress(OSError, InputError):
            if file := self._open():
                text, self._waiting = "".join(self._waiting), []
                file.write(text)
                file.flush()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()

    def _open(self) -> TextIO | None:
        """Locating the file anew confirms that the folder is still ours, and closing it shows it to other nodes."""
        if self._file is None or time.monotonic() > self._opened + _REOPEN_AFTER:
            self.close()
            if path := self._locate():
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file, self._opened = path.open("a", encoding="utf-8"), time.monotonic()
        return self._file


class Log:
    """Sends lines to the display and to the innermost run's `run.log`. Only rank 0's does anything."""

    def __init__(self, display: Display, *, active: bool) -> None:
        self._display = display if active else Display()
        self._active = active
        self._files: list[_LogFile] = []
        self._start = time.monotonic()

    def say(self, message: str) -> None:
        self._display.say(message)
        self.detail(message)

    def status(self, fraction: float | None, message: str) -> None:
        self._display.status(fraction, message)

    def detail(self, message: str) -> None:
        if self._active and self._files:
            seconds = time.monotonic() - self._start
            self._files[-1].write(f"[{seconds:9.2f}] {line}\n" for line in message.splitlines())

    @contextmanager
    def writing_to(self, locate: Callable[[], Path | None]) -> Iterator[None]:
        """Lines wait in memory for as long as `locate` gives no file."""
        self._files.append(file := _LogFile(locate))
        try:
            yield
        finally:
            file.write([])
            file.close()
            self._files.pop()
