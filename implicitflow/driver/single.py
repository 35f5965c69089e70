"""One run: set the problem up, solve it, and record it."""

import resource
import time
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from implicitflow.adaptivity import facets
from implicitflow.adaptivity.indicators import Indicators
from implicitflow.case.loading import case_text
from implicitflow.case.schema import Case
from implicitflow.case.table_uses import TableCorners
from implicitflow.diagnostics import limit_load
from implicitflow.diagnostics.audit import Audit
from implicitflow.diagnostics.inlets import explain_failure
from implicitflow.discretization.state import State
from implicitflow.driver.cleanup import watch
from implicitflow.driver.identity import adjustable, check_resumable, identity
from implicitflow.driver.job import Job
from implicitflow.driver.setup import set_up
from implicitflow.errors import InputError, OutputError
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import Comm, on_root, total
from implicitflow.results.checkpoint import Checkpoint, find_checkpoint, write_checkpoint
from implicitflow.results.files import write_text
from implicitflow.results.flow import Flow
from implicitflow.results.folder import Folder
from implicitflow.results.recorder import Recorder
from implicitflow.results.snapshots import SnapshotWriter
from implicitflow.results.summary import Summary, versions, write_summary
from implicitflow.results.table_ranges import OutsideTable, TableRanges
from implicitflow.results.tables import flattened
from implicitflow.solvers.controller import SolveController
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear import proximal
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import Listener, NotConverged, SolverBreakdown, SolverStatistics
from implicitflow.solvers.time.clock import Clock
from implicitflow.solvers.time.stepper import Stepper
from implicitflow.timing import timed

_STEADY_ADVICE = (
    "Try a finer mesh, a `continuation` from easier parameters, a regularisation, or more solver.max_iterations; "
    "if the flow has no steady state, add a `time` section."
)
_UNSTEADY_ADVICE = "Try a finer mesh, a regularisation or more solver.max_iterations, and check the data at that time."


def peak_memory(comm: Comm) -> int:
    """In bytes, summed over the ranks."""
    return int(total(comm, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


class _Stop(Exception):
    """Unwinds the solvers when the job is asked to stop."""


class Run:
    """`execute` returns a summary, whose status may be `failed`; it raises only for bad input or a full disk."""

    def __init__(
        self,
        case: Case,
        mesh: Domain,
        folder: Folder,
        job: Job,
        options: PetscOptions,
        *,
        checks_result: bool = True,
        is_repeat: bool = False,
    ) -> None:
        """A repeat follows a run of the same case on another mesh: it has its own time, and a silent set-up."""
        self._started = timed.elapsed if is_repeat else 0.0
        self.has_not_converged = False
        self._checks_result, self._mesh = checks_result, mesh
        self.case, self.folder, self.job, self.log = case, folder, job, job.log
        self.problem, self.monitors, plan, self._warnings = set_up(
            case, mesh, job.log.detail if is_repeat else job.log.say
        )
        self._table_ranges = TableRanges(self.problem)
        self._table_corners = TableCorners(case)
        job.open_folder()
        self._identity = on_root(job.comm, lambda: identity(case))
        checkpoint = on_root(job.comm, self._find_checkpoint) if job.resume else None
        saved = checkpoint.record if checkpoint else {}
        self.statistics = SolverStatistics(**saved.get("statistics", {}))
        with timed("set-up"):
            iterative = plan.linear == "iterative"
            linear = LinearSystem(
                self.problem, options, self.statistics, iterative=iterative, may_factorize=plan.may_factorize
            )
            self.controller = SolveController(NonlinearSolver(linear, Listener(self.log.say, self._detail, self._poll)))
        self.earlier_seconds = saved.get("seconds", 0.0)
        watch(job.comm, self.problem)
        self.missed_data: dict[str, str] = saved.get("table_warnings", {})
        self._solved = False
        self._saved_at = time.monotonic()
        self.is_resumed = checkpoint is not None
        sums = self._load(checkpoint) if checkpoint else {}
        self.indicators = Indicators(self.problem, sums, saved.get("indicators_time", 0.0))
        keeps_records = checkpoint is not None and (case.time is not None or self._solved)
        self.recorder = Recorder(self.problem, self.monitors, folder, saved["recorder"] if keeps_records else {})
        # An audit that is left for later outlives the run, and must not keep its factors alive.
        anew = partial(LinearSystem, self.problem, options, SolverStatistics(), iterative=linear.iterative)
        self.audit = Audit(self.problem, saved.get("audit", {}), (lambda: linear) if checks_result else anew)

    @property
    def state(self) -> State | None:
        """The answer of a steady run, or the last accepted step of an unsteady one."""
        if stepper := self.controller.stepper:
            return stepper.states[-1] if stepper.states else None
        return self.controller.iterate if self._solved else None

    def execute(self, stated: Case) -> Summary:
        """`stated` is the case to keep as `case.yaml`."""
        on_root(self.job.comm, lambda: self._begin(stated))
        try:
            status, message = self._solve()
            if self.state is not None:
                self.recorder.write_flow_curve(self.state)
        except (InputError, OutputError) as error:
            self.log.detail(str(error))
            with suppress(OutputError):
                # Data may turn invalid on the way.
                if isinstance(error, InputError) and not isinstance(error, OutsideTable):
                    self._keep_last_good()
                summary = self._summary("failed", str(error))
                on_root(self.job.comm, lambda: write_summary(self.folder, summary))
            raise
        return self._summary(status, message)

    def _solve(self) -> tuple[str, str | None]:
        try:
            self._unsteady(self.controller.stepper) if self.controller.stepper else self._steady()
        except _Stop as stop:
            self._save()
            return "stopped", f"Stopped by {stop}. Add --resume to go on from the checkpoint."
        except NotConverged as failure:
            self.has_not_converged = True
            return "failed", f"The solve failed: {failure}. {self._advice()}{self._keep_last_good()}"
        except SolverBreakdown as failure:
            return "failed", f"The solve failed: {failure}.{self._keep_last_good()}"
        self._save()
        if self._checks_result and self.state is not None:
            self._warnings += self._doubts(self.state)
        if names := self.recorder.undefined_now():
            return (
                "failed",
                f"The flow is solved, but {', '.join(names)} came out undefined or infinite; check the expression.",
            )
        return "completed", None

    def _doubts(self, state: State) -> list[str]:
        stepper, flow = self.controller.stepper, Flow(self.problem, state)
        with timed("checking the result"):
            return [
                *(stepper.step_warnings() if stepper else ()),
                *proximal.warnings(self.controller.solver.linear, state),
                *self.audit.warnings(state),
                *limit_load.verdict(flow, self.controller.solver.linear).warnings,
                *facets.warnings(self._mesh, flow),
            ]

    def _advice(self) -> str:
        iterate = self.controller.iterate
        cause = explain_failure(Flow(self.problem, iterate)) if iterate is not None else None
        return cause or (_UNSTEADY_ADVICE if self.case.time else _STEADY_ADVICE)

    def _summary(self, status: str, message: str | None) -> Summary:
        stepper = self.controller.stepper
        gaps = [f"{name} is undefined at some times, where history.csv has a gap" for name in self.recorder.gaps]
        return {
            "status": status,
            **({"message": message} if message else {}),
            "warnings": self._warnings + ([*self.missed_data.values(), *gaps, *stepper.warnings] if stepper else []),
            "ranks": self.job.comm.size,
            "cells": self.problem.spaces.domain.cell_count,
            "unknowns": self.problem.size,
            "seconds": self.earlier_seconds + timed.elapsed - self._started,
            "peak_memory": peak_memory(self.job.comm),
            "linear_solver": "iterative" if self.controller.solver.linear.iterative else "direct",
            "versions": versions(),
            **asdict(self.statistics),
            "time": stepper.time if stepper else 0.0,
            "stop_time": stepper.clock.stop_time if stepper else None,
            "shear_rate_range": self.recorder.rates,
            "monitors": self.recorder.values,
            **({"errors": self.recorder.errors} if self.case.exact else {}),
        }

    def _begin(self, stated: Case) -> None:
        for outdated in ("summary.json", "report.html"):
            self.folder.file(outdated).unlink(missing_ok=True)
        write_text(self.folder.file("case.yaml"), case_text(stated))

    def _steady(self) -> None:
        if not self._solved:
            state = self.controller.solve_steady()
            self._observe(state, 0.0, self.statistics.newton_iterations)
            self.recorder.snapshot(state)
            self._solved = True

    def _unsteady(self, stepper: Stepper) -> None:
        if not stepper.states:
            stepper.start()
            self._observe(stepper.states[-1], 0.0, 0)
            self.recorder.snapshot(stepper.states[-1])
        while not stepper.finished:
            self._stop_or_save_if_due()
            self._step(stepper)
        self.recorder.snapshot(stepper.states[-1])

    def _observe(self, state: State, step_size: float, newton_iterations: int) -> None:
        self._table_ranges.check(state)
        self.recorder.observe(state, step_size, newton_iterations)

    def _advance(self, stepper: Stepper) -> bool:
        """Returns whether the step gets a snapshot. It is solved further if so, and may yet fail or be stopped."""
        schedule, is_due = self.recorder.schedule, False

        def is_shown(clock: Clock) -> bool:
            nonlocal schedule, is_due
            schedule = replace(self.recorder.schedule)
            is_due = schedule.is_due(stepper, clock)
            return is_due

        stepper.advance(is_shown)
        self.recorder.schedule = schedule
        return is_due

    def _step(self, stepper: Stepper) -> None:
        before, iterations = stepper.time, self.statistics.newton_iterations
        is_shown = self._advance(stepper)
        state = stepper.states[-1]
        self._observe(state, stepper.time - before, self.statistics.newton_iterations - iterations)
        missed = self._table_corners.warnings(before, stepper.time)
        if stepper.control.fixed and not missed:
            missed = stepper.lookahead.warnings(before, stepper.time)
        for name, warning in missed.items():
            if name not in self.missed_data:
                self.missed_data[name] = warning
                self.log.say(f"Warning: {warning}.")
        self.audit.after_step(self.recorder.rows - 1, state)
        if self.case.accuracy:
            self.indicators.after_step(self.recorder.rows - 1, state)
        if is_shown:
            self.recorder.snapshot(state)
        values = [
            f"{name} = {value:.6g}" for name, value in flattened(self.recorder.values).items() if value is not None
        ]
        message = ", ".join([f"step {self.recorder.rows - 1}: t = {stepper.time:.6g}", *values[:3]])
        self.log.detail(message)
        self.log.status(stepper.time / stepper.end, message)

    def _detail(self, message: str) -> None:
        self.log.detail(message)
        if self.case.time is None:
            self.log.status(self.controller.continuation.path.position if self.case.continuation else None, message)

    def _poll(self, iterate: State) -> None:
        self.controller.iterate = iterate
        self._stop_or_save_if_due()

    def _stop_or_save_if_due(self) -> None:
        if reason := self.job.stop_reason():
            raise _Stop(reason)
        if self.job.comm.bcast(time.monotonic() - self._saved_at > float(self.case.output.checkpoint)):
            self._save()

    def _keep_last_good(self) -> str:
        state = self.controller.rewind()
        if state is None:
            return ""
        if self.case.time:
            self.recorder.snapshot(state)
            kept = f" The results up to t = {state.time:.6g} are kept."
        else:
            SnapshotWriter(self.problem, self.folder.inside("last-good"), []).write(state)
            kept = " The last stage that converged, loosely, is in last-good/fields.xdmf."
        self._save()
        return kept

    def _save(self) -> None:
        with timed("checkpoints"):
            states, progress = self.controller.save()
            record = {
                "identity": self._identity,
                "adjustable": adjustable(self.case),
                "solved": self._solved,
                "seconds": self.earlier_seconds + timed.elapsed - self._started,
                "statistics": asdict(self.statistics),
                "progress": progress,
                "table_warnings": self.missed_data,
                "indicators_time": self.indicators.time,
                "audit": self.audit.record(),
                "recorder": self.recorder.record(),
            }
            write_checkpoint(self.problem, self.folder, states, self.indicators.sums, record)
        self._saved_at = time.monotonic()

    def _find_checkpoint(self) -> Checkpoint | None:
        checkpoint, damaged = find_checkpoint(self.folder.path)
        for name in damaged:
            self.log.say(f"Warning: {name} is damaged, so the run goes on from the checkpoint before it.")
            self.folder.file(name).unlink()
        if checkpoint:
            check_resumable(checkpoint.record["identity"], self._identity)
        return checkpoint

    def _load(self, checkpoint: Checkpoint) -> dict[str, np.ndarray]:
        """A run that had ended goes on if the settings that ended it have changed. Returns the saved indicators."""
        record: dict[str, Any] = checkpoint.record
        changed = {name for name, value in adjustable(self.case).items() if record["adjustable"][name] != value}
        self._solved = record["solved"] and not changed
        states, indicators = checkpoint.read(self.problem)
        self.controller.load(states, record["progress"])
        if stepper := self.controller.stepper:
            stepper.clock.stop_time = None if "until" in changed else stepper.clock.stop_time
        self.log.say(f"Resuming from t = {stepper.time:.6g}." if stepper else "Resuming from the checkpoint.")
        return indicators
