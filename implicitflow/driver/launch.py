"""The entry to every run."""

import sys
import traceback
from contextlib import closing
from pathlib import Path

from implicitflow.case.schema import Case
from implicitflow.driver.cleanup import free_ended_runs
from implicitflow.driver.job import Job
from implicitflow.driver.outcome import Outcome
from implicitflow.driver.progress import Display, Log
from implicitflow.driver.series import perform
from implicitflow.errors import ImplicitflowError, InputError
from implicitflow.interruption import Interruption
from implicitflow.parallel import Comm
from implicitflow.results.folder import Folder, Manifest


def launch(
    case: Case,
    output: Path,
    *,
    comm: Comm,
    display: Display,
    interruption: Interruption,
    resume: bool,
    overwrite: bool,
) -> Outcome:
    """Run a case into a folder. Our own errors are raised on all ranks; any other ends them all."""
    if resume and overwrite:
        raise InputError("--resume keeps the earlier results and --overwrite removes them; give one of the two")
    if comm.size > 1:  # A script may call `run` any number of times.
        free_ended_runs(comm)
    try:
        with closing(Manifest(output)) as manifest:
            job = Job(case, comm, manifest, Log(display, active=comm.rank == 0), interruption, resume, overwrite)
            outcome = perform(case, Folder(manifest), job)
            job.finish_overwriting()
            return outcome
    except InputError as error:
        raise (case.source.locate(error) if error.key else error) from None
    except ImplicitflowError:
        raise
    except Exception:
        if comm.size > 1:  # The other ranks may be waiting for this one, for ever.
            print(f"Rank {comm.rank} met an unexpected error:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
            comm.Abort(1)
        raise
