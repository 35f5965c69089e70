"""Running a case from Python, and reading its results."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np

from implicitflow.case.loading import load_case
from implicitflow.case.schema import Case
from implicitflow.errors import SolveError
from implicitflow.interruption import Interruption
from implicitflow.results.summary import read_summary
from implicitflow.results.tables import read_table

if TYPE_CHECKING:
    from dolfinx import fem

    from implicitflow.discretization.problem import Problem
    from implicitflow.discretization.state import State
    from implicitflow.parallel import Comm


class Result:
    """A run's output folder. `Result(folder)` opens a finished one again."""

    def __init__(self, folder: str | os.PathLike[str], *, comm: Comm | None = None) -> None:
        self.folder = Path(folder)
        self.summary: dict[str, Any] = read_summary(self.folder)
        """The contents of `summary.json`."""
        self._comm = comm
        self._solution: tuple[Problem, State] | None = None

    def __repr__(self) -> str:
        return f"Result({str(self.folder)!r}, status={self.status!r})"

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def monitors(self) -> dict[str, Any]:
        """The monitors' final values."""
        return self.summary["monitors"]

    @property
    def estimated_errors(self) -> dict[str, Any]:
        """The absolute errors of the monitors that `accuracy` judged."""
        return self.summary.get("estimated_errors", {})

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of `history.csv`."""
        return read_table(self.folder / "history.csv")

    @cached_property
    def lines(self) -> dict[str, dict[str, np.ndarray]]:
        """The columns of each line monitor's final profile."""
        return {unquote(path.stem): read_table(path) for path in sorted(self.folder.glob("lines/*.csv"))}

    @cached_property
    def runs(self) -> list[Result]:
        """The runs of a sweep, in the order of `summary["runs"]`."""
        return [Result(self.folder / run["folder"], comm=self._comm) for run in self.summary.get("runs", [])]

    @cached_property
    def functions(self) -> dict[str, fem.Function]:
        """The final `velocity`, `pressure`, `stress` and `strain_rate`. Under MPI all ranks must ask together."""
        from implicitflow.driver.reopen import reopen
        from implicitflow.results.functions import final_functions

        return final_functions(*(self._solution or reopen(self.folder, self.summary, self._comm)))


def run(
    case: Case | str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
    progress: bool = False,
    comm: Comm | None = None,
) -> Result:
    """Solve a case, given as a `Case`, a file or a dict, and write its results to `output`.

    The options are those of `implicitflow run`, with `wall_time` in seconds. Under MPI every rank of
    `comm` calls this. Raises `InputError` for a wrong case and `SolveError` for a failed solve; a run
    that was stopped returns with `status == "stopped"`.
    """
    interruption = Interruption(wall_time)
    with interruption.listening():
        from implicitflow.driver.agreement import agreed_case
        from implicitflow.driver.launch import launch
        from implicitflow.driver.progress import Display, PlainDisplay
        from implicitflow.parallel import together, world

        comm = comm or world()
        loaded = agreed_case(comm, lambda: case if isinstance(case, Case) else load_case(case))
        folder = Path("results", loaded.name) if output is None else Path(output)
        display = PlainDisplay() if progress else Display()
        outcome = launch(
            loaded, folder, comm=comm, display=display, interruption=interruption, resume=resume, overwrite=overwrite
        )
    if outcome.summary["status"] == "failed":
        raise SolveError(outcome.summary["message"])
    with together(comm):
        result = Result(folder, comm=comm)
    result._solution = outcome.solution
    return result
