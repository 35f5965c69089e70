"""Ranks of one node that work apart, each on runs of its own."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from implicitflow.driver.job import Job
from implicitflow.driver.progress import Display
from implicitflow.errors import ImplicitflowError
from implicitflow.interruption import Interruption

_PAUSE = 0.01
"""Seconds that an idle rank sleeps between its looks at the others. In MPI's own wait it would keep a core busy."""
_STATUS_PAUSE = 0.2
"""Seconds between a rank's reports of its progress."""
_NOTICE = np.dtype([("ended", np.int64), ("stops", np.int64), ("reason", "S112")])
"""What a rank posts for all to read: how many runs it has ended, and whether and why the job is to stop."""


class _Relay(Display):
    """Passes each line on with the name of its run."""

    def __init__(self, send: Callable[[str, bool], None]) -> None:
        self.name, self._send, self._sent = "", send, 0.0

    def say(self, message: str) -> None:
        self._send("\n".join(f"[{self.name}] {line}" for line in message.splitlines()), True)

    def status(self, fraction: float | None, message: str) -> None:
        if (now := time.monotonic()) > self._sent + _STATUS_PAUSE:
            self._sent = now
            self._send(f"[{self.name}] {message}", False)


class Team(Interruption):
    """What the ranks share: the next turn, the display, and any reason to stop, whichever of them hears of it.

    No rank waits for another while it has work. Rank 0 shows the others' lines whenever it asks whether to stop.
    """

    def __init__(self, job: Job, count: int) -> None:
        super().__init__()
        self._job, self._count, self._comm = job, count, job.comm.Dup()
        self.display = _Relay(self._send)
        self._sending: list[MPI.Request] = []
        self._working = self._comm.size
        """On rank 0, how many ranks have yet to say that they are done."""
        rank, size = self._comm.rank, self._comm.size
        # The counter of turns comes first. Nothing is locked, since MPICH's locks wait until rank 0 next calls MPI.
        self._window = MPI.Win.Allocate_shared(0 if rank else 8 + size * _NOTICE.itemsize, 1, comm=self._comm)
        self._window.Lock_all(MPI.MODE_NOCHECK)
        memory = self._window.Shared_query(0)[0]
        self._notices = np.frombuffer(memory, _NOTICE, size, offset=8)
        self._notices[rank] = (0, 0, b"")
        if rank == 0:
            np.frombuffer(memory, np.int64, 1)[0] = size
        self._window.Sync()
        self._comm.barrier()
        self._window.Sync()

    def close(self) -> None:
        if not self._working:  # After an unexpected error the job is aborted, and must not wait here.
            self._window.Unlock_all()
            self._window.Free()
            self._comm.Free()

    def reason(self) -> str | None:
        self._show_lines()
        return self._stop_for(self._job.interruption.reason())

    def next_turn(self) -> int:
        """Call it when a run has ended. Each rank's first turn is its own number."""
        self._notices["ended"][self._comm.rank] += 1
        turn = np.zeros(1, np.int64)
        self._window.Fetch_and_op(np.ones(1, np.int64), turn, 0)
        self._window.Flush(0)
        return int(turn[0])

    @contextmanager
    def working(self) -> Iterator[None]:
        """Afterwards, wait for the other ranks. Rank 0 goes on showing their lines, and any may yet hear a signal."""
        try:
            yield
        except (ImplicitflowError, OSError):
            self._stop_for("an error in another run")
            self._wait()
            raise
        self._wait()

    def _wait(self) -> None:
        self._sending.append(self._comm.isend(None, 0))
        while self._comm.rank == 0 and self._working:
            self._idle()
        barrier = self._comm.Ibarrier()
        while not barrier.Test():
            self._idle()
        MPI.Request.waitall(self._sending)
        self._working = 0

    def _idle(self) -> None:
        self.reason()
        time.sleep(_PAUSE)

    def _stop_for(self, reason: str | None) -> str | None:
        """Post this rank's reason, if it has one, and return any rank's."""
        notices, rank = self._notices, self._comm.rank
        if reason and not notices["stops"][rank]:
            notices["reason"][rank] = reason.encode()
            self._window.Sync()  # So that nobody reads half of it.
            notices["stops"][rank] = 1
        self._window.Sync()
        stopping = np.flatnonzero(notices["stops"])
        return notices["reason"][stopping[0]].decode() if len(stopping) else None

    def _send(self, text: str, is_kept: bool) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.isend((text, is_kept), 0))
        self._show_lines()

    def _show_lines(self) -> None:
        while self._comm.rank == 0 and (message := self._comm.improbe()):
            match message.recv():
                case None:
                    self._working -= 1
                case text, True:
                    self._job.log.say(text)
                case text, _:
                    self._job.log.status(int(self._notices["ended"].sum()) / self._count, text)
