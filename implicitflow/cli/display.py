"""A progress bar for a terminal."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from implicitflow.driver.progress import Display, PlainDisplay

_LAUNCHERS = ("mpirun", "mpiexec", "mpiexec.hydra", "orterun", "prterun")


@contextmanager
def display_for(rank: int) -> Iterator[Display]:
    if rank or not _on_terminal() or os.environ.get("TERM") == "dumb":
        yield PlainDisplay()
        return
    bar = _Bar()
    with bar.progress:
        yield bar


def _on_terminal() -> bool:
    """A launcher gives its ranks pipes, so under one it is the launcher's own output that counts."""
    if sys.stdout.isatty():
        return True
    with suppress(OSError, ValueError):
        process = Path("/proc", str(os.getppid()))
        if process.joinpath("comm").read_text().startswith("hydra_pmi_proxy"):
            process = Path("/proc", process.joinpath("stat").read_text().rpartition(")")[2].split()[1])
        if process.joinpath("comm").read_text().strip() in _LAUNCHERS:
            return str(process.joinpath("fd/1").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    return False


class _Bar(Display):
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
        from rich.table import Column

        text = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        columns = (BarColumn(16), TaskProgressColumn(), TimeElapsedColumn(), text)
        self.progress = Progress(*columns, console=Console(force_terminal=True), transient=True, expand=True)
        self._task = self.progress.add_task("setting up", total=None)

    def say(self, message: str) -> None:
        self.progress.console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def status(self, fraction: float | None, message: str) -> None:
        total = None if fraction is None else 1.0 + 1e-9  # Never quite finished, which would stop the clock.
        self.progress.update(self._task, total=total, completed=fraction, description=message)
