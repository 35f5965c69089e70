"""What befalls a batch job: signals, kills, a full disk, a wrong launcher."""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from implicitflow import Result
from tests.support import ROOT, channel, command, couette, environment, launcher, snapshot_times, write_case

LONG = couette(2, cells=4, end=0.05, step=1e-4) | {"output": {"report": False, "checkpoint": 0.03, "interval": 4e-4}}


def start(case, out, ranks):
    """Start or resume a run, and return once it has taken a step."""
    log = out / "run.log"
    steps = log.read_text().count("] step") if log.exists() else 0
    line = [*launcher(ranks), "implicitflow", "run", case, "-o", out, "--resume"]
    process = subprocess.Popen(line, env=environment(), stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(FileNotFoundError):
            count = log.read_text().count("] step")
            if count > steps:
                break
            steps = min(steps, count)
        time.sleep(0.005)
    return process


def kill_tree(pid):
    """MPI's launcher puts its ranks in sessions of their own, so they are found as its descendants."""
    family = [pid]
    for member in family:
        with suppress(OSError):
            family += map(int, Path(f"/proc/{member}/task/{member}/children").read_text().split())
    for member in reversed(family):
        with suppress(ProcessLookupError):
            os.kill(member, signal.SIGKILL)


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    case = write_case(folder / "long.yaml", LONG)
    assert command("run", case, "-o", folder / "whole").returncode == 0
    return case, Result(folder / "whole")


def assert_finishes_like(whole, case, out, ranks):
    done = command("run", case, "-o", out, "--resume", ranks=ranks)
    assert done.returncode == 0, done.stderr
    for name in ("time", "step", "Q"):
        np.testing.assert_allclose(Result(out).history[name], whole.history[name], rtol=1e-7)
    assert snapshot_times(out) == snapshot_times(whole.folder)


def test_twenty_kills_at_random_moments(long_run, tmp_path):
    (case, whole), out, chance = long_run, tmp_path / "out", random.Random(7)
    for _ in range(20):
        process = start(case, out, chance.choice([1, 2]))
        time.sleep(chance.uniform(0, 0.12))
        kill_tree(process.pid)
        assert process.wait() != 0
        times = snapshot_times(out)
        assert times == snapshot_times(whole.folder)[: len(times)]
    assert len(times) > 2
    assert_finishes_like(whole, case, out, 1)


@pytest.mark.parametrize("ranks", [1, 2])
def test_signals_write_a_checkpoint_and_exit_3(long_run, tmp_path, ranks):
    (case, whole), out = long_run, tmp_path / "out"
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
        process = start(case, out, ranks)
        process.send_signal(number)
        assert process.wait(60) == 3, number
        assert number.name in Result(out).summary["message"]
    assert_finishes_like(whole, case, out, 3 - ranks)


def test_a_signal_during_the_imports_stops_the_run(long_run, tmp_path):
    """It is sent as the first library loads."""
    script = f"""
import os, signal, sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "typer" and os.kill(os.getpid(), signal.SIGUSR1))
sys.argv = ["implicitflow", "run", {str(long_run[0])!r}, "-o", {str(tmp_path)!r}]
from implicitflow.cli.main import main
main()
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 3
    assert "SIGUSR1" in Result(tmp_path).summary["message"]


def test_the_wall_time_limit_and_three_ranks(long_run, tmp_path):
    brief = ["run", long_run[0], "-o", tmp_path, "--resume", "--set", "time.end=4e-4"]
    assert command(*brief, "--wall-time", "00:00:00").returncode == 3
    assert Result(tmp_path).status == "stopped"
    assert command(*brief, "--wall-time", "1:00:00", ranks=3).returncode == 0
    np.testing.assert_allclose(Result(tmp_path).history["Q"], long_run[1].history["Q"][:5], rtol=1e-8)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_spares_the_earlier_snapshots(long_run, tmp_path, ranks):
    (tmp_path / "fields").mkdir()
    (tmp_path / "fields/step-000005.h5.partial").symlink_to("/dev/full")
    done = command("run", long_run[0], "-o", tmp_path, ranks=ranks)
    assert (done.returncode, Result(tmp_path).status) == (1, "failed")
    assert "No space left" in done.stderr
    assert "Traceback" not in done.stderr
    assert len(snapshot_times(tmp_path)) == 5


def test_an_error_on_one_rank_ends_them_all(long_run, tmp_path):
    script = (
        "import implicitflow, sys\nfrom implicitflow.solvers.nonlinear import convergence\n"
        "from implicitflow.parallel import world\n"
        "if world().rank == 1: convergence.Newton.step = None\nimplicitflow.run(*sys.argv[1:])"
    )
    line = [*launcher(2), sys.executable, "-c", script, long_run[0], tmp_path]
    done = subprocess.run(line, env=environment(), capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "Rank 1 met an unexpected error" in done.stderr


def test_a_launcher_from_another_mpi_is_detected(long_run, tmp_path):
    done = command("run", long_run[0], "-o", tmp_path / "out", OMPI_COMM_WORLD_SIZE="4")
    assert done.returncode == 2
    assert "4 copies" in done.stderr
    assert not (tmp_path / "out").exists()


def test_the_compile_cache(tmp_path):
    """It can be moved, a new number compiles nothing, and a form that has gone missing is compiled again."""
    case, cache = write_case(tmp_path / "c.yaml", channel(cells=(1, 2)) | {"force": ["2*x^2", 0]}), tmp_path / "cache"
    assert command("check", case, IMPLICITFLOW_CACHE=str(cache)).returncode == 0
    marks = sorted(cache.glob("*.cached"))
    marks[0].unlink()
    settings = ["--set=force=[5*x^3, 1]", "--set=fluid.viscosity=7", "--set=boundaries.0.value=9"]
    assert command("run", case, *settings, cwd=tmp_path, IMPLICITFLOW_CACHE=str(cache)).returncode == 0
    assert sorted(cache.glob("*.cached")) == marks
    done = command("check", case, IMPLICITFLOW_CACHE=str(tmp_path / "empty"), CC="no-such-compiler")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "C compiler 'no-such-compiler' is missing" in done.stderr


def test_the_slurm_template_requeues_until_done(tmp_path):
    (tmp_path / "scontrol").write_text(f'#!/bin/sh\necho "$@" >>{tmp_path}/calls\n')
    (tmp_path / "scontrol").chmod(0o755)
    case = write_case(tmp_path / "c.yaml", couette(0, cells=4, end=0.01, step=0.005))
    variables = environment(SLURM_NTASKS="1", SLURM_JOB_ID="42", IMPLICITFLOW_CACHE=str(tmp_path / "cache"))
    variables["PATH"] = f"{tmp_path}:{variables['PATH']}"
    line = ["bash", ROOT / "scripts/slurm.sbatch", case]
    codes = [
        subprocess.run(line, cwd=tmp_path, env=variables | {"WALL_TIME": t}).returncode for t in ("0:00:00", "1:00:00")
    ]
    assert codes == [3, 0]
    assert (tmp_path / "calls").read_text() == "requeue 42\n"
