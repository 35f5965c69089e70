"""The report at the end of a run. The results are safe by then, so no fault in plotting may end the run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from implicitflow.driver.job import Job
from implicitflow.results.folder import Folder
from implicitflow.results.summary import read_summary

_DRAWING_RANKS = 4
"""Drawing takes most of a report's time, so some ranks share it. Each must first load Matplotlib, so not all do."""


@contextmanager
def _few_collections() -> Iterator[None]:
    """Matplotlib makes so many objects that full searches for garbage would take a tenth of the report's time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_few_collections()
def report(folder: Folder, job: Job) -> None:
    """Rank 0 alone reads and writes the files."""
    comm, page, render, faults = job.comm, None, None, list[str]()
    ranks = min(comm.size, _DRAWING_RANKS)
    with _noting(faults):
        if comm.rank < ranks:
            from implicitflow.report import rendering

            render = rendering.render
        if comm.rank == 0:
            from implicitflow.report.page import Page
            from implicitflow.report.runs import SHOWN_RUNS, Run

            page = Page(folder.path, Run(folder.path, read_summary(folder.path), reported=job.reported))
            if len(job.reported) < SHOWN_RUNS and not page.faults and page.run.fits_any_sweep:
                job.reported[folder.path] = page.run
    drawings = page.to_draw if page else []
    # Rank 0 has the page to make too, so it comes last.
    shares = [range(ranks - 1 - rank, len(drawings), ranks) if rank < ranks else () for rank in range(comm.size)]
    first, *others = ({index: drawings[index] for index in share} for share in shares)
    own = comm.scatter([None, *others]) or first
    drawn = comm.gather({index: render(drawing) if render else faults[0] for index, drawing in own.items()})
    if page and drawn:
        images = {index: image for share in drawn for index, image in share.items()}
        with _noting(faults):
            page.write(folder, [images[index] for index in range(len(drawings))])
        faults += page.faults
    for fault in faults:
        job.log.say(f"Warning: the report is not complete ({fault}). The results are not affected.")
    comm.barrier()


@contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        faults.append(f"{type(error).__name__}: {error}")
