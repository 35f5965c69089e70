"""Keep a second run out of an output folder where file locks are missing, or hold only within a node.

The run that writes in a folder names itself in a file there, and touches that file every few seconds.
Another run takes the folder once the touching has stopped. It watches for a change, so the nodes'
clocks need not agree.
"""

import errno
import json
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

from implicitflow.errors import InputError

LEASE = ".implicitflow.lease"

HEARTBEAT = 3.0
"""Seconds between touches: no load on a file server, and a second run is soon refused."""

TIMEOUT = 30.0
"""Seconds without a touch after which the holder counts as dead; long enough for a busy file server."""

# A process, since a thread would stand still while a factorisation holds Python's interpreter lock.
# It ends when its input closes, as it does however the run dies.
_HEARTBEAT_SCRIPT = """
import os, select, signal, sys
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
    signal.signal(number, signal.SIG_IGN)
while not select.select([0], [], [], float(sys.argv[2]))[0]:
    try:
        os.utime(sys.argv[1])
    except OSError:
        pass
"""


def occupied(folder: Path, host: str | None = None) -> InputError:
    who = f"another run is writing in this folder, from {host}" if host else "another run is writing in this folder"
    return InputError(f"{who}; wait for it, or choose another with -o", place=str(folder))


def is_held(folder: Path) -> bool:
    """Whether a run seems to be writing in the folder. This only looks, so it is no guard against a second run."""
    try:
        with (folder / LEASE).open(errors="replace") as file:
            (host, pid), touched = _holder(file.read()), os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return False
    return _is_running(pid) if host == socket.gethostname() else time.time() - touched < TIMEOUT


class Tenancy:
    """A lease as any process of the job that holds it sees it. `holder` is the text that names that job."""

    def __init__(self, folder: Path, holder: str) -> None:
        self._path = folder.absolute() / LEASE
        self.holder = holder

    def confirm(self) -> None:
        """Call this before writing. A job that was suspended looks dead, and may have lost the folder meanwhile."""
        if self._read()[0] != self.holder:
            reason = f"another run has taken the folder, or {LEASE} was removed from it"
            raise OSError(errno.EBUSY, reason, str(self._path.parent))

    def release(self) -> None:
        """That is left to the process that took the lease."""

    def _read(self) -> tuple[str | None, int]:
        """The lease's text, if any, and when it was touched. NFS asks its server on `open`, but may not on `stat`."""
        try:
            with self._path.open(errors="replace") as file:
                return file.read(), os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return None, 0


class Lease(Tenancy):
    """Takes the folder, or raises `InputError`. `has_lock` says that we hold a file lock on the folder too."""

    def __init__(self, folder: Path, *, has_lock: bool) -> None:
        super().__init__(
            folder, json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "run": uuid.uuid4().hex})
        )
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            self._wait_for_holder(folder, has_lock)
        # In place: another node may go on reading a file that was replaced, but sees new contents when it opens one.
        self._path.write_text(self.holder)
        self._heartbeat = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _HEARTBEAT_SCRIPT, str(self._path), str(HEARTBEAT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def release(self) -> None:
        self._heartbeat.kill()
        self._heartbeat.communicate()
        with suppress(OSError):  # A lease that stays behind only delays the next run.
            if self._read()[0] == self.holder:
                self._path.unlink()

    def _wait_for_holder(self, folder: Path, has_lock: bool) -> None:
        first = self._read()
        host, pid = _holder(first[0])
        # Even a lock that holds only within a node shows that a holder on this node is dead.
        if host == socket.gethostname() and (has_lock or not _is_running(pid)):
            return
        notice = f"Waiting up to {TIMEOUT:.0f} s to see whether the run on {host or 'another node'} still uses {folder}"
        print(notice, file=sys.stderr, flush=True)
        deadline = time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 4)
            now = self._read()
            if now[0] is None:
                return
            if now != first:
                raise occupied(folder, _holder(now[0])[0])


def _holder(text: str | None) -> tuple[str | None, int]:
    """The host and the process that a lease names; a kill may have left it empty."""
    try:
        record = json.loads(text or "")
        return str(record["host"]), int(record["pid"])
    except (ValueError, LookupError, TypeError):
        return None, 0


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # Signal 0 only asks.
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass  # It is another user's.
    return True
