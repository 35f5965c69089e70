"""The runs that `accuracy` makes, one for each mesh and length of time step, each in a folder of its own.

Each is an ordinary run with its own checkpoint, and each mesh is stored before it is used. So to resume is simply to
go through them all again, and those that had ended take no step.
"""

import os
import shutil
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from implicitflow.adaptivity.indicators import MeshEstimate
from implicitflow.adaptivity.magnitudes import magnitudes
from implicitflow.case.loading import case_text, with_shorter_steps
from implicitflow.case.schema import Case
from implicitflow.diagnostics import limit_load
from implicitflow.diagnostics.audit import Audit
from implicitflow.discretization.transfer import transfer
from implicitflow.driver.cleanup import free_ended_runs
from implicitflow.driver.job import Job
from implicitflow.driver.outcome import TOTALS
from implicitflow.driver.single import Run
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import on_root
from implicitflow.results.files import partial_path, write_text
from implicitflow.results.flow import Flow
from implicitflow.results.folder import Folder
from implicitflow.results.mesh_file import ADAPTED_MESH, read_mesh, write_mesh
from implicitflow.results.summary import Summary, write_summary
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.nonlinear.stages import at_level
from implicitflow.timing import timed

FOLDER = "refinements"
_WARM_LEVEL = 0.01
"""The plugs of a coarser mesh are a cell out of place. Rounding the law off again saves a tenth of the Newton steps."""


@dataclass
class LevelSolution:
    """What is kept of a solved run once its matrices are freed."""

    flow: Flow
    estimate: MeshEstimate
    magnitudes: dict[str, float]
    audit: Audit
    limit: limit_load.Verdict
    last_step: float
    misses_data: bool
    """Whether fixed time steps passed over a peak of the data."""


@dataclass
class Level:
    number: int
    mesh: Domain
    """Before any barycentric split."""
    folder: Folder
    summary: Summary
    solution: LevelSolution | None
    """None unless the run completed."""
    has_not_converged: bool


class Levels:
    def __init__(self, case: Case, first: Domain, folder: Folder, job: Job, options: PetscOptions) -> None:
        self.case, self.first, self.folder, self.job, self.options = case, first, folder, job, options
        self.totals: Counter[str] = Counter(dict.fromkeys(TOTALS, 0))
        self.earlier_seconds = 0.0
        """Those spent before the job was resumed."""

    def solve(self, number: int, mesh: Domain, halvings: int = 0, guess: LevelSolution | None = None) -> Level:
        """On mesh `number`, with the time steps halved so many times. A steady solve starts from `guess`."""
        free_ended_runs(self.job.comm)
        case = with_shorter_steps(self.case, halvings) if halvings else self.case
        folder = self.folder.inside(FOLDER).inside(_name(number, case))
        run = Run(
            case, mesh, folder, self.job, self.options, checks_result=False, is_repeat=number > 1 or halvings != 0
        )
        if guess and not case.time and not run.is_resumed:
            with timed("adapting the mesh"):
                start = transfer(guess.flow.state, guess.flow.problem, run.problem)
                run.controller.start_from(at_level(start, _WARM_LEVEL))
        summary = run.execute(case)
        self.totals.update({key: summary[key] for key in TOTALS})
        self.earlier_seconds += run.earlier_seconds

        def complete_folder() -> None:
            if number > 1:
                _link(self._mesh_path(number), folder.file(ADAPTED_MESH))
            write_summary(folder, summary)

        on_root(self.job.comm, complete_folder)
        solution = _solution(run) if summary["status"] == "completed" else None
        return Level(number, mesh, folder, summary, solution, run.has_not_converged)

    def mesh(self, number: int, make: Callable[[], Domain | None]) -> Domain | None:
        """The stored one, if the job has made it before."""
        path = self._mesh_path(number)
        with timed("adapting the mesh"):
            if self.job.resume and on_root(self.job.comm, path.exists):
                return read_mesh(self.first, path)
            if (mesh := make()) is not None:
                on_root(self.job.comm, lambda: self.folder.file(str(path.relative_to(self.folder.path))))
                write_mesh(mesh, path)
            return mesh

    def publish(self, level: Level) -> None:
        """Make a run's results those of the case's own folder. Only rank 0 calls this."""
        self.withdraw()
        for name in level.folder.names():
            if name not in ("case.yaml", "summary.json") and (level.folder.path / name).is_file():
                _link(level.folder.path / name, self.folder.file(name))
        write_text(self.folder.file("case.yaml"), case_text(self.case))

    def withdraw(self) -> None:
        """Remove what was published before. The runs keep their own copies."""
        for name in self.folder.names():
            if not name.startswith((f"{FOLDER}/", ".")) and name not in ("run.log", "case.yaml"):
                (self.folder.path / name).unlink(missing_ok=True)

    def _mesh_path(self, number: int) -> Path:
        return self.folder.path / FOLDER / f"mesh-{number}.h5"


def _name(number: int, case: Case) -> str:
    if case.time and case.time.step:
        return f"mesh-{number},step={float(case.time.step):.6g}"
    if case.time and case.time.tolerance:
        return f"mesh-{number},tolerance={float(case.time.tolerance):.6g}"
    return f"mesh-{number}"


def _solution(run: Run) -> LevelSolution:
    assert run.state is not None
    with timed("error estimates"):
        flow = run.monitors.flow(run.state)
        limit = limit_load.verdict(flow, run.controller.solver.linear)
        times = stepper.clock.times if (stepper := run.controller.stepper) else [0.0]
        estimate, last_step = run.indicators.final(flow), float(np.ptp(times[-2:]))
        return LevelSolution(flow, estimate, magnitudes(flow), run.audit, limit, last_step, bool(run.missed_data))


def _link(source: Path, target: Path) -> None:
    """HDF5 files are large and never changed in place, so they are shared where the file system allows it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(target)
    partial.unlink(missing_ok=True)
    try:
        os.link(source, partial) if source.suffix == ".h5" else shutil.copyfile(source, partial)
    except OSError:
        shutil.copyfile(source, partial)
    partial.replace(target)
    partial.unlink(missing_ok=True)  # A rename does nothing if both names are of one file.
