"""The output folder where file locks are missing, or hold only within a node."""

import ctypes
import errno
import subprocess
import sys
import time
from contextlib import closing

import pytest

from implicitflow import InputError, OutputError, run
from implicitflow.driver.single import Run
from implicitflow.parallel import on_root, world
from implicitflow.results import lease
from implicitflow.results.folder import Manifest
from tests.support import channel

CASE = channel(drop=12, cells=(1, 2)) | {"output": {"report": False}}

HOLDER = """
import pathlib, socket, sys
from implicitflow.results import lease
socket.gethostname, lease.HEARTBEAT = lambda: sys.argv[2], 0.05
held = lease.Lease(pathlib.Path(sys.argv[1]), has_lock=False)
print(flush=True)
input()
"""


def no_locks(descriptor, operation):
    raise OSError(errno.ENOSYS, "Function not implemented")


def locks_of_another_node(descriptor, operation):
    """Lustre's localflock and NFS's nolock grant a lock whatever other nodes hold."""


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)


def move_to(monkeypatch, host, flock):
    monkeypatch.setattr("socket.gethostname", lambda: host)
    monkeypatch.setattr("fcntl.flock", flock)


def kill_a_run_in(folder, host):
    line = [sys.executable, "-c", HOLDER, folder, host]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        holder.kill()
    assert (folder / lease.LEASE).exists()


@pytest.mark.parametrize(("host", "flock"), [("a", no_locks), ("b", no_locks), ("b", locks_of_another_node)])
def test_a_live_run_keeps_its_folder(tmp_path, monkeypatch, host, flock):
    move_to(monkeypatch, "a", flock)
    with closing(Manifest(tmp_path)) as first:
        first.open()
        move_to(monkeypatch, host, flock)
        with pytest.raises(InputError, match="another run is writing in this folder, from a;"):
            run(CASE, tmp_path, overwrite=True)
        first.claim("still mine")
    assert not (tmp_path / lease.LEASE).exists()


def test_the_heart_beats_while_python_stands_still(tmp_path):
    with closing(Manifest(tmp_path)) as manifest:
        manifest.open()
        before = (tmp_path / lease.LEASE).stat().st_mtime_ns
        for _ in range(100):
            ctypes.PyDLL(None).usleep(100_000)  # This keeps the interpreter lock, as PETSc does.
            if (tmp_path / lease.LEASE).stat().st_mtime_ns != before:
                return
    pytest.fail("the lease was never touched")


@pytest.mark.parametrize(("host", "waits"), [("a", False), ("b", True)])
def test_a_killed_run_does_not_block_its_folder(tmp_path, monkeypatch, capsys, host, waits):
    kill_a_run_in(tmp_path, "a")
    move_to(monkeypatch, host, no_locks)
    monkeypatch.setattr(lease, "TIMEOUT", 0.3)
    time.sleep(0.2)  # for the last beat
    assert run(CASE, tmp_path, resume=True).monitors["Q"] == pytest.approx(1)
    assert ("whether the run on a still uses" in capsys.readouterr().err) == waits


@pytest.mark.parametrize("text", [b"", b'{"host": "a', b"[]", b"\xff\0"])
def test_nor_does_a_lease_that_was_cut_off(tmp_path, monkeypatch, text):
    (tmp_path / lease.LEASE).write_bytes(text)
    monkeypatch.setattr(lease, "TIMEOUT", 0.1)
    with closing(Manifest(tmp_path)) as manifest:
        manifest.open()
        manifest.claim("mine")
    assert not (tmp_path / lease.LEASE).exists()


@pytest.mark.ranks
def test_a_run_that_lost_its_folder_while_suspended_writes_no_more(folder, monkeypatch):
    solve = Run._solve

    def taken_over(self):
        on_root(world(), lambda: (folder / lease.LEASE).write_text("another run's"))
        return solve(self)

    monkeypatch.setattr(Run, "_solve", taken_over)
    with pytest.raises(OutputError, match="another run has taken the folder"):
        run(CASE, folder)
    assert not [*folder.rglob("*.h5"), *folder.glob("history.csv"), *folder.glob("summary.json")]
    assert (folder / lease.LEASE).read_text() == "another run's"
