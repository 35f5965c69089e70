"""The environments that launchers give, with the real MPI library. No server stands behind their variables."""

import os
import pty
import shlex
import subprocess
import sys

import pytest

from implicitflow.driver.sizing import available_memory
from implicitflow.parallel import world
from tests.support import command, environment

PROGRAM = """
import sys
from implicitflow import InputError
from implicitflow.launcher import start_mpi
try:
    start_mpi()
    from implicitflow.parallel import world
    sys.stdout.write(f"one of {world().size}\\n")
except InputError as error:
    print(error)
"""
PYTHON = shlex.join([sys.executable, "-c", PROGRAM])

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
PTY = STEP | {"SLURM_PTY_PORT": "1"}
PMIX = {"PMIX_NAMESPACE": "job", "PMIX_RANK": "0"}
PMI2 = {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "99"}

needs_our_mpich = pytest.mark.skipif(
    "pypi" not in sys.modules["mpi4py.MPI"].Get_library_version(), reason="another MPI may have PMIx"
)


def as_task(line, variables):
    """Run a line in a shell that is a Slurm task."""
    script = f"export SLURM_TASK_PID=$$; {line}; exit"
    variables = environment(**variables)
    options = {"capture_output": True, "text": True, "timeout": 120, "start_new_session": True}
    return subprocess.run(["bash", "-c", script], env=variables, **options).stdout


def at_the_prompt(line, variables):
    """The same in an interactive shell on a terminal, as `srun --pty bash` gives."""
    ours, theirs = pty.openpty()
    login = "import os, sys; os.login_tty(os.dup(0)); os.dup2(int(sys.argv[1]), 1); os.execvp('bash', sys.argv[2:])"
    reader, writer = os.pipe()
    shell = ["bash", "--norc", "-ic", f"export SLURM_TASK_PID=$$; {line}; exit"]
    start = [sys.executable, "-c", login, str(writer), *shell]
    subprocess.run(start, stdin=theirs, pass_fds=[writer], env=environment(**variables), timeout=120)
    for descriptor in (ours, theirs, writer):
        os.close(descriptor)
    with os.fdopen(reader) as output:
        return output.read()


@pytest.mark.parametrize("plugin", [{}, PMI2, PMIX], ids=["none", "pmi2", "pmix"])
def test_a_serial_command_runs_in_an_interactive_step_of_four_tasks(plugin):
    assert at_the_prompt(PYTHON, PTY | plugin) == "one of 1\n"


@needs_our_mpich
@pytest.mark.parametrize(("ranks", "variables"), [(1, STEP), (2, PTY | PMIX), (2, PTY | {"SLURM_STEP_NUM_TASKS": "2"})])
def test_mpirun_overrules_the_step_that_it_is_in(ranks, variables):
    assert at_the_prompt(f"mpirun -n {ranks} {PYTHON} </dev/null", variables) == f"one of {ranks}\n" * ranks


@pytest.mark.parametrize(
    ("line", "variables"),
    [(PYTHON, STEP), (f"exec {PYTHON}", PTY), (PYTHON, PTY | {"SLURM_PROCID": "1"})],
    ids=["through a wrapper", "started by srun from the interactive shell", "the same, through a wrapper"],
)
def test_copies_that_srun_did_start_are_still_refused(line, variables):
    assert "started 4 copies" in as_task(line, variables)


@needs_our_mpich
@pytest.mark.parametrize("launcher", [{"OMPI_COMM_WORLD_SIZE": "2"}, STEP, {}], ids=["Open MPI", "srun", "unknown"])
def test_a_pmix_launcher_gets_a_plain_message_from_any_rank(launcher):
    done = command("check", "case.yaml", **PMIX | launcher | {"PMIX_RANK": "1"})
    assert done.returncode == 2
    assert done.stderr.startswith("Error: the launcher uses PMIx")
    assert "srun with --mpi=pmi2" in done.stderr


@needs_our_mpich
def test_a_single_copy_needs_no_pmix():
    assert as_task(PYTHON, PMIX | {"OMPI_COMM_WORLD_SIZE": "1"}) == "one of 1\n"


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "4"}, 400),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "1", "JOB_CPUS_PER_NODE": "6"}, 600),
        ({"MEM_PER_CPU": "10", "JOB_CPUS_PER_NODE": "72(x2),36"}, 720),
        ({"MEM_PER_CPU": "100", "CPUS_PER_TASK": "3"}, 300 * world().size),
        ({"MEM_PER_NODE": "500", "CPUS_ON_NODE": "4"}, 500),
        ({"MEM_PER_NODE": "0"}, 1000),
        ({"MEM_PER_CPU": "0", "JOB_CPUS_PER_NODE": "4"}, 1000),
        ({"MEM_PER_CPU": "lots", "JOB_CPUS_PER_NODE": "0"}, 1000),
        ({"MEM_PER_CPU": "900", "CPUS_ON_NODE": "4"}, 1000),
    ],
)
def test_slurms_memory_on_a_node_of_1000_mebibytes(monkeypatch, variables, mebibytes):
    monkeypatch.setattr("implicitflow.driver.sizing._limits", lambda: [1000 * 2**20])
    monkeypatch.setattr("os.environ", {f"SLURM_{name}": value for name, value in variables.items()})
    assert available_memory(world()) == pytest.approx(min(mebibytes, 1000) * 2**20)
