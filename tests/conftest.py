"""Fixtures. Tests marked `ranks` also run under mpirun, from test_ranks.py."""

import gc
import itertools
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import implicitflow
from implicitflow.interruption import Interruption
from implicitflow.parallel import world

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Each run starts by collecting garbage, which takes 0.1 s if it must search all the modules and the tests."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    comm = world()
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def solve(folder):
    """Runs a case given as a dict, with some sections replaced, and without the report."""
    numbers = itertools.count()

    def run(case, **sections):
        case = implicitflow.load_case(case | sections, {"output.report": False})
        return implicitflow.run(case, folder / f"run{next(numbers)}")

    return run


@pytest.fixture
def stop_after(monkeypatch):
    """Makes the next run stop at its nth chance. With 0 it does not stop."""

    def arrange(count):
        chances = itertools.count(1)
        monkeypatch.setattr(Interruption, "reason", lambda self: "the test" if next(chances) == count else None)

    return arrange


@pytest.fixture
def run_in_parts(folder, stop_after):
    """Runs a case into `broken`, stops it at each nth chance and resumes it. It must stop at least `stops` times."""

    def run(case, every, stops=1):
        for count in itertools.count():
            stop_after(every)
            if (result := implicitflow.run(case, folder / "broken", resume=True)).status != "stopped":
                assert count >= stops
                stop_after(0)
                return result

    return run
