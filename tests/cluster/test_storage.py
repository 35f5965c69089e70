"""Snapshots and checkpoints on a network file system."""

import errno
import io
import os
import subprocess
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

from implicitflow import OutputError, Result
from implicitflow.parallel import total, world
from implicitflow.results import storage
from tests.support import channel, environment, snapshot_times, write_case

PAGE = 4096
real_open = Path.open


class NfsFile(io.BytesIO):
    """A client's copy of a file. It is read on opening, and each page that was touched is written back whole."""

    def __init__(self, path):
        self.server = real_open(path, "r+b", buffering=0)
        super().__init__(self.server.read())
        self.dirty = set()
        time.sleep(0.1)  # Any other client has its copy too, before this one writes back.

    def write(self, data):
        start = self.tell()
        count = super().write(data)
        self.dirty |= set(range(start // PAGE, (start + count - 1) // PAGE + 1))
        return count

    def flush(self):
        while self.dirty:
            start = self.dirty.pop() * PAGE
            self.server.seek(start)
            self.server.write(self.getvalue()[start : start + PAGE])

    def fileno(self):
        return self.server.fileno()

    def close(self):
        if not self.closed:
            with self.server:
                self.flush()
            super().close()


def mount(monkeypatch, client):
    """Files that are opened for update go through `client`. Returns the list of them."""
    opened = []

    def open_file(path, mode="r", *arguments, **options):
        if mode != "r+b":
            return real_open(path, mode, *arguments, **options)
        opened.append(path)
        return client(path)

    monkeypatch.setattr(Path, "open", open_file)
    return opened


def share(array):
    return np.array_split(array, world().size)[world().rank]


def test_the_model_of_nfs_loses_one_of_two_neighbouring_writes(tmp_path):
    (tmp_path / "file").write_bytes(b"..")
    with NfsFile(tmp_path / "file") as first, NfsFile(tmp_path / "file") as second:
        first.write(b"a")
        second.seek(1)
        second.write(b"b")
    assert (tmp_path / "file").read_bytes() == b"a."


@pytest.mark.ranks
@pytest.mark.parametrize("window", [1001, 2**23])
def test_clients_that_write_whole_pages_lose_no_rows(folder, monkeypatch, window):
    monkeypatch.setattr(storage, "WINDOW", window)
    whole = {
        "tensors": np.random.default_rng(1).random((3, 701, 2)).transpose(1, 0, 2),
        "numbers": np.arange(1, 1000, dtype=np.int32),
        "fewer rows than ranks": np.ones((1, 3)),
        "empty": np.ones((0, 3)),
    }
    opened = mount(monkeypatch, NfsFile)
    shapes = storage.write_arrays(world(), folder / "a.h5", {k: share(v) for k, v in whole.items()}, {"format": 1})
    assert total(world(), len(opened)) > 0
    with h5py.File(folder / "a.h5", locking=False) as file:
        assert dict(file.attrs) == {"format": 1}
        for name, array in whole.items():
            np.testing.assert_array_equal(file[name][()], array, strict=True)
            assert (shapes[name], file[name].chunks) == (array.shape, None)


@pytest.mark.ranks
def test_no_rank_holds_more_than_a_window_of_the_others_rows(folder, monkeypatch):
    monkeypatch.setattr(storage, "WINDOW", 2**18)
    rows = np.ones(2**20)
    tracemalloc.start()
    storage.write_arrays(world(), folder / "a.h5", {"rows": rows}, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total(world(), peak > 3 * storage.WINDOW) == 0


@pytest.mark.ranks
@pytest.mark.parametrize("moment", ["write", "close"])
def test_a_quota_that_is_met_late_fails_on_all_ranks_and_spares_both_checkpoints(folder, monkeypatch, moment):
    def save(value):
        storage.write_arrays(world(), folder / "new.h5", {"a": np.full(9, value)}, {}, previous=folder / "old.h5")

    def refuse(self, *data):
        self.server.close()
        io.BytesIO.close(self)
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    save(1)
    save(2)
    mount(monkeypatch, type("OverQuota", (NfsFile,), {moment: refuse, "__del__": lambda self: None}))
    with pytest.raises(OutputError, match="quota"):
        save(3)
    for name, value in (("old.h5", 1), ("new.h5", 2)):
        with h5py.File(folder / name, locking=False) as file:
            assert set(file["a"][()]) == {value}


@pytest.mark.ranks
def test_no_node_goes_on_taking_the_old_checkpoint_for_the_new(folder, monkeypatch):
    """The model of a node remembers which file a name stands for, until it opens the folder."""
    remembered, system_open = {}, os.open

    def open_and_forget(path, *arguments, **options):
        if path == folder:
            remembered["new.h5"] = (folder / "new.h5").stat().st_ino
        return system_open(path, *arguments, **options)

    monkeypatch.setattr(os, "open", open_and_forget)
    for _ in range(2):
        storage.write_arrays(world(), folder / "new.h5", {"a": np.ones(2)}, {}, previous=folder / "old.h5")
        remembered.setdefault("new.h5", (folder / "new.h5").stat().st_ino)
    assert remembered["new.h5"] == (folder / "new.h5").stat().st_ino


def test_a_node_that_sees_no_new_files_still_takes_part(tmp_path):
    """The worst of attribute caching: rank 1 has a folder of its own, where rank 0's results and forms never show."""
    case = write_case(tmp_path / "c.yaml", channel(drop=12, cells=(1, 2)))
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    second.mkdir()
    run = ["implicitflow", "run", case, "-o", "out"]
    blind = ["env", "IMPLICITFLOW_CACHE=cache", "CC=no-such-compiler"]
    line = ["mpirun", "-n", "1", "-wdir", first, *run, ":", "-n", "1", "-wdir", second, *blind, *run]
    done = subprocess.run(line, env=environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert Result(first / "out").summary["ranks"] == 2
    assert Result(first / "out").monitors["Q"] == pytest.approx(1)
    assert snapshot_times(first / "out") == [0]
    assert not list(second.iterdir())
