"""The compile cache, shared by jobs that have no file locks."""

import errno
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
import ufl

from implicitflow import InputError
from implicitflow.discretization import compiler
from implicitflow.parallel import on_root, total, world
from tests.support import environment

JOB = """
import errno, fcntl
def no_locks(*arguments): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = no_locks
from tests.cluster.test_form_cache import integral
print(integral(2))
"""


def monomial(power):
    from dolfinx import mesh

    return ufl.SpatialCoordinate(mesh.create_unit_square(world(), 2, 2))[0] ** power * ufl.dx


def integral(power):
    from dolfinx import fem

    return total(world(), fem.assemble_scalar(compiler.compile_form(monomial(power), world())))


@pytest.fixture
def cache(folder, monkeypatch):
    monkeypatch.setenv("IMPLICITFLOW_CACHE", str(folder / "cache"))
    return folder / "cache"


@contextmanager
def job_in_mid_compilation(folder):
    """Another job, whose C compiler waits until the file `go` appears."""
    script = folder / "slow-cc"
    wait = f"touch {folder}/started; while [ ! -e {folder}/go ]; do sleep 0.05; done"
    script.write_text(f'#!/bin/sh\n{wait}\nexec cc "$@"\n')
    script.chmod(0o755)
    variables = environment(CC=str(script), TMPDIR=str(folder))
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", JOB], cwd=root, env=variables, stdout=subprocess.PIPE) as job:
        try:
            while not (folder / "started").exists():
                assert job.poll() is None
                time.sleep(0.02)
            yield job
        finally:
            (folder / "go").touch()


def test_jobs_neither_wait_for_each_other_nor_delete_each_others_files(folder, cache, monkeypatch):
    """A job that never went on, as after a kill, would therefore block nobody."""

    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with job_in_mid_compilation(folder) as other:
        theirs = list(folder.rglob("*.c"))
        assert [integral(3), integral(2)] == pytest.approx([1 / 4, 1 / 3])
        assert theirs and all(path.stat().st_size for path in theirs)
        (folder / "go").touch()
        assert float(other.communicate(timeout=120)[0]) == pytest.approx(1 / 3)
    assert [path.suffix for path in cache.iterdir()] == [".cached"] * 2
    assert not list(folder.glob("implicitflow-*"))


@pytest.mark.ranks
def test_a_damaged_entry_is_compiled_again_and_a_sound_one_is_not(cache, monkeypatch):
    integral(4)
    entry, size = on_root(world(), lambda: next((path, path.stat().st_size) for path in cache.iterdir()))
    on_root(world(), lambda: os.truncate(entry, size // 2))
    assert integral(4) == pytest.approx(1 / 5)
    assert entry.stat().st_size > 0.9 * size
    monkeypatch.setenv("CC", "no-such-compiler")
    mapped = Path("/proc/self/maps").read_text().count("libffcx")
    assert integral(4) == pytest.approx(1 / 5)
    assert Path("/proc/self/maps").read_text().count("libffcx") == mapped


@pytest.mark.ranks
def test_a_failure_to_compile_or_to_store_reaches_all_ranks(cache, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CC", "false")
        with pytest.raises(InputError, match="C compiler 'false' failed"):
            integral(5)
    on_root(world(), cache.touch)
    with pytest.raises(InputError, match="cannot use the compile cache"):
        integral(5)


@pytest.mark.skipif(not hasattr(os, "ST_NOEXEC"), reason="only Linux says how a folder is mounted")
def test_modules_are_not_loaded_from_a_temporary_folder_that_forbids_it(cache, monkeypatch):
    monkeypatch.setattr("os.statvfs", lambda path: SimpleNamespace(f_flag=os.ST_NOEXEC))
    compiler._private_folder.cache_clear()
    form = compiler.compile_form(monomial(6), world())
    compiler._private_folder.cache_clear()
    assert Path(form.module.__file__).is_relative_to(cache)


def test_the_private_folder_is_removed_at_exit_without_a_warning(tmp_path):
    script = "from implicitflow.discretization import compiler; print(compiler._build_folder())"
    line = [sys.executable, "-W", "error::ResourceWarning", "-c", script]
    done = subprocess.run(line, env=environment(TMPDIR=str(tmp_path)), capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert Path(done.stdout.strip()).name.startswith("implicitflow-")
    assert not Path(done.stdout.strip()).exists()
