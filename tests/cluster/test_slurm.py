"""The job template, under stand-ins that pass signals on as the manuals of Slurm and Open MPI say.

sbatch --signal=B: and scancel --batch signal the batch shell alone, and scancel --full its descendants too.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from implicitflow import Result
from tests.support import ROOT, couette, environment, write_case

TEMPLATE = ROOT / "scripts/slurm.sbatch"

# Requeues a job in any state, unless it is told `Incomplete`.
SCONTROL = """#!/bin/sh
[ "$*" = "requeue 42" ] || { [ "$*" = "requeue Incomplete 42" ] && [ ! -e cancelled ]; } && echo >>requeued
"""

# Passes USR1 on. On TERM it passes that on, and soon kills the rank.
OPEN_MPI = f"""#!{sys.executable} -S
import signal, subprocess, sys, time
def end(number, frame):
    rank.terminate(); time.sleep(0.05); rank.kill(); sys.exit(1)
signal.signal(signal.SIGTERM, end)
signal.signal(signal.SIGUSR1, lambda number, frame: rank.send_signal(number))
rank = subprocess.Popen(sys.argv[3:])
open("launched", "w").close()
status = rank.wait()
sys.exit(status if status >= 0 else 128 - status)
"""

# Takes longer to save than Open MPI waits. PHASE=starting has no handlers yet.
SOLVER = f"""#!{sys.executable} -S
import os, signal, sys, time
asked = []
if os.environ.get("PHASE") != "starting":
    for number in (signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda *_: asked.append(1))
while not os.path.exists("launched"):
    time.sleep(0.01)
open("running", "w").close()
while not asked and "STATUS" not in os.environ:
    time.sleep(0.01)
time.sleep(0.4 * bool(asked))
open("checkpoint", "w").close()
sys.exit(int(os.environ.get("STATUS", 3)))
"""


def sbatch(folder, programs, *arguments, **variables):
    for name, text in {"scontrol": SCONTROL, **programs}.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    variables = environment(**{"SLURM_NTASKS": "2", "SLURM_JOB_ID": "42"} | variables)
    variables["PATH"] = f"{folder}:{variables['PATH']}"
    return subprocess.Popen(["bash", TEMPLATE, *arguments], cwd=folder, env=variables, stdin=subprocess.DEVNULL)


def open_mpi_job(folder, **variables):
    return sbatch(folder, {"mpirun": OPEN_MPI, "implicitflow": SOLVER}, "case.yaml", **variables)


def wait_until(job, condition):
    while not condition():
        assert job.poll() is None
        time.sleep(0.01)


def scancel(job, number, *, full=False):
    family = [job.pid]
    for member in family if full else []:
        with suppress(OSError):
            family += map(int, Path(f"/proc/{member}/task/{member}/children").read_text().split())
    for member in family:
        with suppress(ProcessLookupError):
            os.kill(member, number)


def requested_signal():
    return signal.Signals["SIG" + re.search(r"(?m)^#SBATCH --signal=B:(\w+)@", TEMPLATE.read_text())[1]]


def outcome(job, folder):
    return job.wait(120), (folder / "checkpoint").exists(), (folder / "requeued").exists()


@pytest.mark.parametrize(
    ("number", "full", "saved", "requeued"),
    [
        (signal.SIGUSR1, False, True, True),
        (signal.SIGUSR1, True, True, True),
        (signal.SIGTERM, False, True, True),
        (signal.SIGTERM, True, False, True),  # Open MPI's own TERM is fatal, so the last checkpoint has to do.
        (signal.SIGUSR2, False, True, False),
    ],
)
def test_a_signal_under_open_mpi(tmp_path, number, full, saved, requeued):
    job = open_mpi_job(tmp_path)
    wait_until(job, (tmp_path / "running").exists)
    scancel(job, number, full=full)
    assert outcome(job, tmp_path) == (3, saved, requeued)


def test_a_cancelled_job_is_not_revived_and_further_signals_do_not_cut_the_saving_short(tmp_path):
    job = open_mpi_job(tmp_path)
    wait_until(job, (tmp_path / "running").exists)
    scancel(job, signal.SIGUSR1)
    time.sleep(0.1)
    (tmp_path / "cancelled").touch()
    scancel(job, signal.SIGTERM)
    assert outcome(job, tmp_path) == (3, True, False)


def test_a_signal_that_kills_ranks_as_they_start_still_requeues(tmp_path):
    job = open_mpi_job(tmp_path, PHASE="starting")
    wait_until(job, (tmp_path / "running").exists)
    scancel(job, requested_signal())
    assert outcome(job, tmp_path) == (3, False, True)


@pytest.mark.parametrize(("status", "restarts"), [(0, 0), (1, 0), (2, 0), (3, 20)])
def test_no_requeue_when_done_failed_or_restarted_too_often(tmp_path, status, restarts):
    job = open_mpi_job(tmp_path, STATUS=str(status), SLURM_RESTART_COUNT=str(restarts))
    assert outcome(job, tmp_path) == (status, True, False)


def test_a_real_run_is_saved_and_requeued_at_the_warning_and_at_scancel_full(tmp_path):
    from implicitflow.discretization.form_cache import cache_folder

    case = write_case(tmp_path / "c.yaml", couette(2, cells=4, end=10, step=1e-4))
    log, steps = tmp_path / "out/run.log", []
    for number, full in ((requested_signal(), False), (signal.SIGUSR1, True)):
        job = sbatch(tmp_path, {}, case, "-o", "out", IMPLICITFLOW_CACHE=str(cache_folder()))
        goal = f"] step {max(steps, default=0) + 1}:"
        wait_until(job, lambda goal=goal: log.exists() and goal in log.read_text())
        scancel(job, number, full=full)
        assert job.wait(120) == 3
        assert "Stopped by SIGUSR1" in Result(tmp_path / "out").summary["message"]
        steps.append(Result(tmp_path / "out").summary["steps"])
    assert log.read_text().count("] step 1:") == 1
    assert (tmp_path / "requeued").read_text() == "\n\n"
