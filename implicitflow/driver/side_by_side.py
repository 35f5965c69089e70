"""A sweep's small runs side by side, a rank each.

A small run is slower on several ranks than on one. So each rank takes the next run that nobody has, and writes that
run's folder itself. The ranks must be on one node: they share a counter in memory, and append to one manifest.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from mpi4py import MPI

from implicitflow.case.loading import variant
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.values import Expression
from implicitflow.driver.job import Job
from implicitflow.driver.progress import Log
from implicitflow.driver.setup import first_mesh, plan_for, set_up
from implicitflow.driver.sizing import available_memory
from implicitflow.driver.team import Team
from implicitflow.errors import InputError
from implicitflow.meshing.build import unsplit_domain
from implicitflow.parallel import Comm, on_root, together
from implicitflow.results.folder import Manifest
from implicitflow.results.summary import Summary

_MOST_UNKNOWNS = 10_000
"""Up to about here a second rank gains a run little or nothing, so even ranks that get no run are no loss."""

type Point = dict[str, float]


class _Sized(Exception):
    """Ends the making of a mesh as soon as its size is known."""

    def __init__(self, cells: float, dim: int) -> None:
        self.cells, self.dim = cells, dim


def pays(case: Case, points: Sequence[Point], comm: Comm) -> bool:
    """Whether every run is small. Those of a study or of `accuracy` grow as they go. This is collective."""
    if comm.size == 1 or len(points) == 1 or case.study or case.accuracy:
        return False
    if any(name.lstrip("-") == "log_view" for name in case.solver.petsc):  # All ranks must write PETSc's log together.
        return False
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    is_one_node = node.size == comm.size
    node.Free()
    room = available_memory(comm) / comm.size
    return is_one_node and on_root(comm, lambda: all(_is_small(case, one, room) for one in _of_each_size(case, points)))


def _of_each_size(case: Case, points: Sequence[Point]) -> list[Point]:
    used = {name for item in find([case.mesh, case.elements], Expression) for name in item.tree.names}
    names = [name for name in case.sweep if used & case.scope.reached_by({name})]
    return list({tuple(point[name] for name in names): point for point in points}.values())


def _is_small(case: Case, point: Point, room: float) -> bool:
    def note(cells: float, dim: int) -> None:
        raise _Sized(cells, dim)

    with suppress(InputError):  # Each run reports its own faults, in turn.
        one = variant(case, point)
        try:
            unsplit_domain(one, MPI.COMM_SELF, note)
        except _Sized as mesh:
            planned = plan_for(one, MPI.COMM_SELF, mesh.cells, mesh.dim, need=None)
            return planned.unknowns <= _MOST_UNKNOWNS and planned.memory <= room
    return False


def open_folder(first: Case, job: Job) -> None:
    """Once the first run's input has proved sound. That also compiles the forms, which the other ranks then find."""
    if not job.resume:
        on_root(job.comm, lambda: bool(set_up(first, first_mesh(first, MPI.COMM_SELF), lambda line: None)))
    job.open_folder()


def share_out(names: Sequence[str], job: Job, run: Callable[[int, Job], Summary]) -> list[dict[int, Summary]]:
    """Call `run` for the index of each name, with a job of one rank. Returns the summaries that each rank has made.

    A run that is stopped or raises an error stops the others too. The error is then raised on all ranks.
    """
    count, comm, done = len(names), job.comm, dict[int, Summary]()
    # The cost mostly rises or falls along a sweep, and the longest run should not start last.
    order = [turn // 2 if turn % 2 == 0 else count - 1 - turn // 2 for turn in range(count)]
    with closing(Team(job, count)) as team, _joined(job) as manifest, together(comm):
        log = Log(team.display, active=True)
        alone = replace(job, comm=MPI.COMM_SELF, manifest=manifest, log=log, interruption=team)
        with team.working():
            turn = comm.rank
            while turn < count:
                index = order[turn]
                team.display.name = names[index]
                done[index] = run(index, alone)
                turn = count if done[index]["status"] == "stopped" else team.next_turn()
    return comm.allgather(done)


@contextmanager
def _joined(job: Job) -> Iterator[Manifest]:
    """A manifest for each rank, under rank 0's lock and lease. In the end rank 0's lists the files of all."""
    comm, own = job.comm, job.manifest
    names, holder = comm.bcast((own.names, own.lease and own.lease.holder))
    with closing(Manifest(own.root)) as guest:
        with together(comm):
            if comm.rank:
                guest.join(names, holder)
        yield guest if comm.rank else own
        own.names.update(*comm.gather(guest.names) or ())
