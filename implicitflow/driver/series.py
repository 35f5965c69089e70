"""A single run, an adaptive one, a convergence study or a sweep, each with its summary."""

import time
from contextlib import closing
from typing import Any

from implicitflow.case.loading import case_text, refined, sweep_points, variant
from implicitflow.case.schema import Case
from implicitflow.driver import side_by_side, wording
from implicitflow.driver.adaptive import adapt
from implicitflow.driver.cleanup import free_ended_runs
from implicitflow.driver.job import Job
from implicitflow.driver.outcome import TOTALS, Outcome
from implicitflow.driver.reporting import report
from implicitflow.driver.setup import finest_cells, first_mesh, plan_for
from implicitflow.driver.side_by_side import Point
from implicitflow.driver.single import Run, peak_memory
from implicitflow.errors import InputError
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import on_root
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder
from implicitflow.results.summary import Summary, observed_orders, read_summary, versions, write_summary
from implicitflow.results.tables import csv_text, file_name, flattened
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.timing import timed


def perform(case: Case, folder: Folder, job: Job, *, is_coarse_level: bool = False) -> Outcome:
    """Do whatever the case asks for, and write its summary.

    A study's coarser levels are coarse on purpose, so they get no report and no check of their result.
    """
    with job.log.writing_to(lambda: folder.file("run.log") if job.is_open else None):
        if case.sweep or case.study:
            outcome = (_sweep if case.sweep else _study)(case, folder, job)
        elif case.accuracy:
            outcome = adapt(case, folder, job)
        else:
            outcome = _single(case, folder, job, checks_result=not is_coarse_level)
        on_root(job.comm, lambda: write_summary(folder, outcome.summary))
        job.log.say(wording.ending(outcome.summary))
        if outcome.summary["status"] == "stopped":  # The job may have no time left to draw in.
            on_root(job.comm, lambda: folder.file("report.html").unlink(missing_ok=True))
            if case.output.report and not folder.prefix:
                job.log.say(f"`implicitflow report {folder.path}` shows the results so far.")
        elif not is_coarse_level and case.output.report:
            with timed("report"):
                report(folder, job)
        if "runs" not in outcome.summary:
            job.log.say(wording.time_spent(timed.totals()))
    return outcome


def _single(case: Case, folder: Folder, job: Job, stated: Case | None = None, *, checks_result: bool = True) -> Outcome:
    with closing(PetscOptions(case.solver.petsc)) as options:
        timed.reset()
        run = Run(case, first_mesh(case, job.comm), folder, job, options, checks_result=checks_result)
        summary = run.execute(stated or case)
        options.view_log(job.log.say)
        return Outcome(summary, (run.problem, run.state) if run.state else None)


def _part(case: Case, folder: Folder, job: Job, *, is_coarse_level: bool = False) -> Summary:
    """One run of a series. When resuming, a run that has completed is not set up again."""
    if job.resume:
        job.open_folder()
    summary = on_root(job.comm, lambda: _completed(case, folder)) if job.resume else None
    summary = summary or perform(case, folder, job, is_coarse_level=is_coarse_level).summary
    free_ended_runs(job.comm)
    return {key: value for key, value in summary.items() if key != "format"}


def _completed(case: Case, folder: Folder) -> Summary | None:
    try:
        summary = read_summary(folder.path)
        same = (folder.path / "case.yaml").read_text(encoding="utf-8") == case_text(case)
    except (InputError, OSError):
        return None
    return summary if same and summary["status"] == "completed" else None


def _state_case(case: Case, folder: Folder, job: Job) -> None:
    on_root(job.comm, lambda: write_text(folder.file("case.yaml"), case_text(case)))


def _study(case: Case, folder: Folder, job: Job) -> Outcome:
    """The finest level writes into the folder itself."""
    assert case.study is not None
    count, levels = int(case.study.levels), list[Summary]()
    build_domain(case, job.comm, lambda cells, dim: plan_for(case, job.comm, finest_cells(case, cells, dim), dim))
    for level in range(count):
        job.log.say(f"Level {level + 1} of {count}")
        if level + 1 < count:
            outcome = Outcome(
                _part(refined(case, level), folder.inside(f"level-{level + 1}"), job, is_coarse_level=True)
            )
            _state_case(case, folder, job)
        else:
            outcome = _single(refined(case, level), folder, job, case)
        if outcome.summary["status"] != "completed":
            return Outcome(outcome.summary | {"levels": levels, "monitors": {}, "errors": {}})
        levels.append({key: outcome.summary.get(key, {}) for key in ("cells", "unknowns", "errors", "monitors")})
    orders = observed_orders([level["errors"] for level in levels])
    rows = [
        {"level": index + 1, "cells": level["cells"], "unknowns": level["unknowns"]}
        | {
            heading: value
            for name, error in level["errors"].items()
            for heading, value in ((name, error), (f"{name} order", orders[name][index - 1] if index else None))
        }
        | flattened(level["monitors"])
        for index, level in enumerate(levels)
    ]
    _tabulate(rows, folder, "study.csv", job)
    return Outcome(outcome.summary | {"orders": orders, "levels": levels}, outcome.solution)


def _sweep(case: Case, folder: Folder, job: Job) -> Outcome:
    """A run that fails does not stop the others."""
    points, start = sweep_points(case), time.monotonic()
    is_shared_out = side_by_side.pays(case, points, job.comm)
    shares = (_side_by_side if is_shared_out else _in_turn)(case, points, folder, job)
    runs = [run for _, run in sorted(item for share in shares for item in share.items())]
    rows = [
        run["parameters"]
        | {key: run[key] for key in ("status", *(("time", "stop_time") if case.time else ()))}
        | {
            f"{name} (monitor)" if name in run["parameters"] else name: value
            for name, value in flattened(run["monitors"]).items()
        }
        | flattened({f"estimated error of {name}": error for name, error in run.get("estimated_errors", {}).items()})
        | run.get("errors", {})
        for run in runs
    ]
    _tabulate(rows, folder, "sweep.csv", job)
    failed = [run["folder"] for run in runs if run["status"] == "failed"]
    summary: Summary = {"status": "completed"}
    if stopped := [run for run in runs if run["status"] == "stopped"]:
        summary = {key: stopped[0][key] for key in ("status", "message")}
    elif failed:
        summary = {"status": "failed", "message": f"{len(failed)} of {len(runs)} runs failed: {'; '.join(failed)}"}
    last_valid = next(run for run in reversed(runs) if run["cells"])
    summary |= {key: last_valid[key] for key in ("cells", "unknowns", "peak_memory", "versions")}
    summary |= {"ranks": job.comm.size, "warnings": _joint_warnings(runs)}
    summary |= {key: sum(run[key] for run in runs) for key in TOTALS}
    if is_shared_out:
        summary["peak_memory"] = peak_memory(job.comm)
    seconds = max(time.monotonic() - start, *(sum(run["seconds"] for run in share.values()) for share in shares))
    return Outcome(summary | {"seconds": seconds, "time": None, "stop_time": None, "monitors": {}, "runs": runs})


def _in_turn(case: Case, points: list[Point], folder: Folder, job: Job) -> list[dict[int, Summary]]:
    """Each run on all the ranks. The summaries are by their points' indices, as those of ranks that work apart."""
    runs = {}
    for index in range(len(points)):
        runs[index] = _run_at(case, points, index, folder, job)
        if index == 0:
            _begin_sweep(case, folder, job)
        if runs[index]["status"] == "stopped":
            break
    return [runs]


def _side_by_side(case: Case, points: list[Point], folder: Folder, job: Job) -> list[dict[int, Summary]]:
    def run(index: int, alone: Job) -> Summary:
        return _run_at(case, points, index, Folder(alone.manifest, folder.prefix), alone)

    side_by_side.open_folder(variant(case, points[0]), job)
    _begin_sweep(case, folder, job)
    job.log.say(f"The {len(points)} runs are small, so they go side by side, a rank each.")
    return side_by_side.share_out([_name(point) for point in points], job, run)


def _begin_sweep(case: Case, folder: Folder, job: Job) -> None:
    _state_case(case, folder, job)
    on_root(job.comm, lambda: folder.file("summary.json").unlink(missing_ok=True))


def _name(point: Point) -> str:
    return ",".join(f"{key}={value:.15g}" for key, value in point.items())


def _run_at(case: Case, points: list[Point], index: int, folder: Folder, job: Job) -> Summary:
    """Bad input ends the sweep only in its first run."""
    point, name = points[index], _name(points[index])
    job.log.say(f"Run {index + 1} of {len(points)}: {name}")
    name = file_name(name) if len(name.encode()) < 120 else f"run-{index + 1}"
    try:
        summary = _part(variant(case, point), folder.inside(name), job)
    except InputError as error:
        if index == 0:
            raise
        job.log.say(f"Error: {case.source.locate(error)}")
        summary = _invalid_run(error, job)
    return summary | {"parameters": point, "folder": name}


def _invalid_run(error: InputError, job: Job) -> Summary:
    """The summary of a sweep's run whose input is wrong. It has no size and no results."""
    zeros = dict.fromkeys([*TOTALS, "seconds", "cells", "unknowns", "peak_memory"], 0)
    nothing: Summary = {"time": None, "stop_time": None, "linear_solver": None, "shear_rate_range": [], "warnings": []}
    context = {"ranks": job.comm.size, "versions": versions()}
    return {"status": "failed", "message": str(error), "monitors": {}, "errors": {}} | zeros | nothing | context


def _joint_warnings(runs: list[Summary]) -> list[str]:
    """Each of the runs' warnings once, with the runs that it is about."""
    folders: dict[str, list[str]] = {}
    for run in runs:
        for warning in run["warnings"]:
            folders.setdefault(warning, []).append(run["folder"])
    return [
        f"in {'every run' if len(names) == len(runs) else '; '.join(names)}, {warning}"
        for warning, names in folders.items()
    ]


def _tabulate(rows: list[dict[str, Any]], folder: Folder, name: str, job: Job) -> None:
    heading = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(key) for key in heading] for row in rows]
    on_root(job.comm, lambda: write_text(folder.file(name), csv_text([heading, *cells])))
    job.log.say(wording.table(heading, cells))
