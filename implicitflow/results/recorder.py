"""Write down what one run produces as it goes."""

from dataclasses import asdict
from typing import Any

from implicitflow.discretization.points import Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.parallel import on_root
from implicitflow.results.curve_table import curve_columns, widened_range
from implicitflow.results.error_norms import accumulate, error_norms
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder
from implicitflow.results.journal import Journal
from implicitflow.results.monitors import Monitors
from implicitflow.results.schedule import SnapshotSchedule
from implicitflow.results.snapshots import SnapshotWriter
from implicitflow.results.tables import file_name, flattened, rows_of, table_text
from implicitflow.results.xdmf import Snapshot
from implicitflow.timing import timed


class Recorder:
    """The history, the error norms, the line profiles and the snapshots. `saved` is an earlier `record()`."""

    def __init__(self, problem: Problem, monitors: Monitors, folder: Folder, saved: dict[str, Any]) -> None:
        self.problem = problem
        self.monitors = monitors
        self.folder = folder
        self.values: dict[str, Any] = saved.get("monitors", {})
        self.errors: dict[str, float] = saved.get("errors", {})
        self.gaps: list[str] = saved.get("gaps", [])
        """The columns of the history that have been undefined."""
        self.rates: list[float] = saved.get("rates", [])
        self._corners = Points.near_vertices(problem.spaces.domain)
        """The shear rate is greatest on the walls, which no quadrature point reaches."""
        self.rows: int = saved.get("rows", 0)
        self.snapshots = SnapshotWriter(problem, folder, [Snapshot(*item) for item in saved.get("snapshots", [])])
        self.schedule = SnapshotSchedule(**saved.get("schedule", {}))
        self._journal = Journal(folder)
        on_root(problem.comm, lambda: self._journal.cut_back(saved.get("tables", {})))
        if saved.get("snapshots"):
            self.snapshots.publish()

    def observe(self, state: State, step_size: float, newton_iterations: int) -> None:
        """Add a state to the history."""
        case = self.problem.case
        with timed("monitors"):
            self.values = self.monitors.values(state)
            self.rates = widened_range(self.problem, state, self.rates)
            if case.exact and case.time is None:
                self.errors = error_norms(self.problem, state)
            elif case.exact:
                self.errors = accumulate(
                    self.errors, error_norms(self.problem, state), step_size, float(case.exact.norms.r)
                )
        row = {"time": state.time, "step": self.rows, "step_size": step_size, "newton_iterations": newton_iterations}
        row |= flattened(self.values)
        self.gaps += [name for name, value in row.items() if value is None and name not in self.gaps]
        with timed("output"):
            on_root(self.problem.comm, lambda: self._journal.append("history.csv", list(row), [list(row.values())]))
        self.rows += 1

    def snapshot(self, state: State) -> None:
        """Write the fields and the line profiles, unless that is done for this time."""
        if not self.snapshots.written or self.snapshots.written[-1].time != state.time:
            with timed("output"):
                self.rates = widened_range(self.problem, state, self.rates, self._corners)
                lines = self.monitors.lines(state)
                on_root(self.problem.comm, lambda: self._write_lines(state.time, lines))
                self.snapshots.write(state)

    def undefined_now(self) -> list[str]:
        return [f"the monitor '{name}'" for name, value in flattened(self.values).items() if value is None]

    def write_flow_curve(self, state: State) -> None:
        if self.rates:
            text = table_text(curve_columns(self.problem, state, self.rates))
            on_root(self.problem.comm, lambda: write_text(self.folder.file("flow_curve.csv"), text))

    def record(self) -> dict[str, Any]:
        return {
            "monitors": self.values,
            "errors": self.errors,
            "gaps": self.gaps,
            "rates": self.rates,
            "rows": self.rows,
            "snapshots": list(self.snapshots.written),
            "schedule": asdict(self.schedule),
            "tables": on_root(self.problem.comm, self._journal.sync),
        }

    def _write_lines(self, time: float, lines: dict[str, dict[str, Any]]) -> None:
        for name, columns in lines.items():
            write_text(self.folder.file(f"lines/{file_name(name)}.csv"), table_text(columns))
            if self.problem.case.time:
                rows = [(time, *row) for row in rows_of(columns)]
                self._journal.append(f"lines/history/{file_name(name)}.csv", ["time", *columns], rows)
