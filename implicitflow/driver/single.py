"""One run: set the problem up, solve it, and record it."""

import math
import resource
import time
from dataclasses import asdict, replace
from typing import Any

from implicitflow.case.loading import case_text
from implicitflow.case.schema import Case
from implicitflow.discretization.problem import State
from implicitflow.driver.identity import check_resumable, identity
from implicitflow.driver.job import Job
from implicitflow.driver.setup import set_up
from implicitflow.errors import ImplicitflowError, SolveError
from implicitflow.parallel import on_root, total
from implicitflow.results.checkpoint import Checkpoint, find_checkpoint, write_checkpoint
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder
from implicitflow.results.recorder import Recorder
from implicitflow.results.snapshots import SnapshotWriter
from implicitflow.results.summary import Summary, versions, write_summary
from implicitflow.results.tables import flattened
from implicitflow.rheology.flow_curve import Smoothing
from implicitflow.solvers.continuation import Continuation
from implicitflow.solvers.effort import Effort, Listener, NotConverged
from implicitflow.solvers.linear import LinearSystem
from implicitflow.solvers.nonlinear import NonlinearSolver, Position
from implicitflow.solvers.options import PetscOptions
from implicitflow.solvers.scales import Scales
from implicitflow.solvers.stepping import Clock, Stepper
from implicitflow.timing import timed

SNAPSHOTS = 50
"""About how many snapshots an unsteady run writes when it has no `output.interval`."""

_STEADY_ADVICE = (
    "Try a finer mesh, a `continuation` from easier parameters, a regularisation, or more solver.max_iterations; "
    "if the flow has no steady state, add a `time` section."
)
_UNSTEADY_ADVICE = "Try a finer mesh, a regularisation or more solver.max_iterations, and check the data at that time."


class _Stop(Exception):
    """Unwinds the solvers when the job is asked to stop."""


class Run:
    """`execute` returns a summary, whose status may be `failed`; it raises only for bad input or a full disk."""

    def __init__(self, case: Case, folder: Folder, job: Job, options: PetscOptions) -> None:
        timed.reset()
        self.case, self.folder, self.job, self.log = case, folder, job, job.log
        self.problem, monitors, plan, self._warnings = set_up(case, job.comm, job.log.say)
        job.open_folder()
        self._identity = on_root(job.comm, lambda: identity(case))
        checkpoint = on_root(job.comm, self._find_checkpoint) if job.resume else None
        saved = checkpoint.record if checkpoint else {}
        self.effort = Effort(**saved.get("effort", {}))
        listener = Listener(self.log.say, self._detail, self._pulse)
        with timed("set-up"):
            linear = LinearSystem(
                self.problem,
                options,
                self.effort,
                iterative=plan.linear == "iterative",
                may_factorize=plan.may_factorize,
            )
            self.solver = NonlinearSolver(self.problem, linear, self.effort, listener)
        self.stepper = Stepper(self.solver) if case.time else None
        self.continuation = Continuation(self.solver)
        self._earlier_seconds = saved.get("seconds", 0.0)
        self._solved = False
        self._saved_at = time.monotonic()
        self._settled = self._solver_record()
        if checkpoint:
            self._load(checkpoint)
        self.recorder = Recorder(self.problem, monitors, folder, saved.get("recorder", {}))

    def execute(self, stated: Case) -> Summary:
        """`stated` is the case to keep as `case.yaml`."""
        on_root(self.job.comm, lambda: self._begin(stated))
        status, message = "completed", None
        try:
            try:
                self._unsteady(self.stepper) if self.stepper else self._steady()
            except _Stop as stop:
                status, message = "stopped", f"Stopped by {stop}. Add --resume to go on from the checkpoint."
            except SolveError as failure:
                status, message = "failed", f"The solve failed: {failure}{self._keep_last_good()}"
            if status != "failed" or self.stepper:
                self._save()
            self.recorder.write_flow_curve()
        except ImplicitflowError as error:
            self.log.detail(str(error))
            self._write_failure(str(error))
            raise
        return self.summary(status, message)

    def summary(self, status: str, message: str | None) -> Summary:
        has_values = self.stepper is not None or status == "completed"
        return {
            "status": status,
            **({"message": message} if message else {}),
            "warnings": self._warnings,
            "ranks": self.job.comm.size,
            "cells": self.problem.spaces.domain.cell_count,
            "unknowns": self.problem.unknowns,
            "seconds": self._earlier_seconds + timed.elapsed,
            "peak_memory": int(total(self.job.comm, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)),
            "linear_solver": "iterative" if self.solver.linear.iterative else "direct",
            "versions": versions(),
            **asdict(self.effort),
            "time": self.stepper.time if self.stepper else 0.0,
            "stop_time": self.stepper.clock.stop_time if self.stepper else None,
            "shear_rate_range": self.recorder.rates,
            "monitors": self.recorder.values if has_values else {},
            **({"errors": self.recorder.errors} if self.case.exact and has_values else {}),
        }

    def _begin(self, stated: Case) -> None:
        for outdated in ("summary.json", "report.html"):
            self.folder.file(outdated).unlink(missing_ok=True)
        write_text(self.folder.file("case.yaml"), case_text(stated))

    def _write_failure(self, message: str) -> None:
        try:
            summary = self.summary("failed", message)
            on_root(self.job.comm, lambda: write_summary(self.folder, summary))
        except ImplicitflowError:
            self.log.detail("summary.json could not be written either")

    def _steady(self) -> None:
        if not self._solved:
            try:
                (self.continuation if self.case.continuation else self.solver).solve(self.problem.state)
            except NotConverged as failure:
                raise SolveError(f"{failure}. {_STEADY_ADVICE}") from None
            self.recorder.observe(0.0, 0.0, self.effort.newton_iterations)
            self.recorder.snapshot(0.0)
            self._solved = True

    def _unsteady(self, stepper: Stepper) -> None:
        try:
            if not stepper.states:
                stepper.start()
                self._settled = self._solver_record()
                self.recorder.observe(0.0, 0.0, 0)
                self.recorder.snapshot(0.0)
            while not stepper.finished:
                self._pulse()
                self._step(stepper)
        except NotConverged as failure:
            raise SolveError(f"{failure}. {_UNSTEADY_ADVICE}") from None
        self.recorder.snapshot(stepper.time)

    def _step(self, stepper: Stepper) -> None:
        before, iterations = stepper.time, self.effort.newton_iterations
        stepper.advance()
        self._settled = self._solver_record()
        self.recorder.observe(stepper.time, stepper.time - before, self.effort.newton_iterations - iterations)
        interval = stepper.interval or stepper.end / SNAPSHOTS
        if math.floor(stepper.time / interval + 1e-7) > math.floor(before / interval + 1e-7):
            self.recorder.snapshot(stepper.time)
        values = [f"{name} = {value:.6g}" for name, value in list(flattened(self.recorder.values).items())[:3]]
        message = ", ".join([f"step {self.recorder.rows - 1}: t = {stepper.time:.6g}", *values])
        self.log.detail(message)
        self.log.status(stepper.time / stepper.end, message)

    def _detail(self, message: str) -> None:
        self.log.detail(message)
        if self.stepper is None:
            self.log.status(self.continuation.path.position if self.case.continuation else None, message)

    def _pulse(self) -> None:
        if reason := self.job.stop_reason():
            raise _Stop(reason)
        if self.job.comm.bcast(time.monotonic() - self._saved_at > float(self.case.output.checkpoint)):
            self._save()

    def _keep_last_good(self) -> str:
        if self.stepper and self.stepper.states:
            self.stepper.rewind(Smoothing(*self._settled["smoothing"]))
            self.recorder.snapshot(self.stepper.time)
            return f" The results up to t = {self.stepper.time:.6g} are kept."
        if self.continuation.rewind():
            SnapshotWriter(self.problem, self.folder.inside("last-good"), []).write(0.0)
            self._save()
            return " The last stage that converged, loosely, is in last-good/fields.xdmf."
        return ""

    def _solver_record(self) -> dict[str, Any]:
        return {"position": asdict(self.solver.position), "smoothing": self.problem.smoothing}

    def _save(self) -> None:
        """An unsteady run saves its last accepted step, a steady one its current iterate."""
        states: list[State] = self.stepper.states if self.stepper else [self.problem.state]
        if not states:
            return
        with timed("checkpoints"):
            record = {
                "identity": self._identity,
                "solved": self._solved,
                "seconds": self._earlier_seconds + timed.elapsed,
                "effort": asdict(self.effort),
                "solver": self._settled if self.stepper else self._solver_record(),
                "continuation": self.continuation.path.position,
                "clock": asdict(self.stepper.clock) if self.stepper else None,
                "recorder": self.recorder.record(),
            }
            write_checkpoint(self.problem, self.folder, states, record)
        self._saved_at = time.monotonic()

    def _find_checkpoint(self) -> Checkpoint | None:
        checkpoint, damaged = find_checkpoint(self.folder.path)
        for name in damaged:
            self.log.say(f"Warning: {name} is damaged, so the run goes on from the checkpoint before it.")
            self.folder.file(name).unlink()
        if checkpoint:
            check_resumable(checkpoint.record["identity"], self._identity)
        return checkpoint

    def _load(self, checkpoint: Checkpoint) -> None:
        record, states = checkpoint.record, checkpoint.states(self.problem)
        self._solved, self._settled = record["solved"], record["solver"]
        position, smoothing = record["solver"]["position"], Smoothing(*record["solver"]["smoothing"])
        self.solver.resume(replace(Position(**position), reference=Scales(**position["reference"])))
        self.continuation.path.position = record["continuation"]
        if self.stepper:
            self.stepper.resume(Clock(**record["clock"]), states, smoothing)
        else:
            self.problem.restore(states[-1], smoothing)
        self.log.say(f"Resuming from t = {self.stepper.time:.6g}." if self.stepper else "Resuming from the checkpoint.")
