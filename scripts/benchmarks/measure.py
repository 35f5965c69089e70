"""Time whole processes: ours, and the peers."""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
NGSOLVE = "ngsolve==6.2.2608"
RELEASE = "e592e3c"
"""The commit that tables compare with, unless they are given another."""

type Rows = Iterator[list[object]]


@dataclass
class Conditions:
    """What the command line says of how to measure."""

    against: str = RELEASE
    """A folder with another checkout, or a commit of this one."""
    most_ranks: int = 2
    processor_time: bool = False


CONDITIONS = Conditions()


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    facts: dict[str, Any]
    """Our summary, or what the peer printed."""
    log: str = ""

    @property
    def answer(self) -> float:
        return self.facts["answer"] if "answer" in self.facts else next(iter(self.facts["monitors"].values()))

    def marks(self, pattern: str) -> list[float]:
        """The times of the log lines that start so."""
        return [float(mark) for mark in re.findall(rf"(?m)^\[ *([0-9.]+)\] {pattern}", self.log)]

    @property
    def steps(self) -> str:
        """Newton's, and the mean of the Krylov steps in each."""
        newton = self.facts["newton_iterations"]
        return f"{newton} steps of {self.facts['linear_iterations'] / newton:.0f}"

    def __str__(self) -> str:
        counts = [f"{self.facts['newton_iterations']} Newton steps"]
        counts += [f"{self.facts['factorizations']} factorisations"] if self.facts.get("factorizations") else []
        return ", ".join([f"{self.seconds:.3g} s", f"{self.megabytes:.0f} MB", *counts])


def timed(line: list[Any], *, may_fail: bool = False, **variables: str) -> tuple[float, float, str]:
    """The seconds, the peak megabytes and the output of a command."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(list(map(str, line)), stdout=output, env=os.environ | variables)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if CONDITIONS.processor_time:
            seconds = usage.ru_utime + usage.ru_stime
        output.seek(0)
        if status and not may_fail:
            raise SystemExit(f"{' '.join(map(str, line))} failed:\n{output.read()[-2000:]}")
        return seconds, usage.ru_maxrss / 1024, output.read()


def ours(
    case: str, *settings: str, ranks: int = 1, may_fail: bool = False, folder: str = "", **variables: str
) -> Measurement:
    """The peers draw nothing, so the report is off unless a setting turns it on. All else is written.

    The results are kept only if a `folder` is given.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder, ranks = folder or scratch, min(ranks, CONDITIONS.most_ranks)
        line = [*(["mpirun", "-n", ranks] if ranks > 1 else []), "implicitflow", "run", HERE / f"cases/{case}.yaml"]
        options = [f"--set={setting}" for setting in ("output.report=false", *settings)]
        elapsed = timed([*line, "-o", folder, *options], may_fail=may_fail, **variables)[0]
        summary = json.loads(Path(folder, "summary.json").read_text())
        return Measurement(elapsed, summary["peak_memory"] / 2**20, summary, Path(folder, "run.log").read_text())


def earlier(case: str, *settings: str, ranks: int = 1) -> Measurement:
    """The same by the other checkout, in this environment."""
    return ours(case, *settings, ranks=ranks, PYTHONPATH=str(other_checkout()))


def other_checkout() -> Path:
    root, folder = HERE.parents[1], Path(CONDITIONS.against)
    if not folder.is_dir():
        found = subprocess.run(
            ["git", "rev-parse", "--verify", "-q", f"{folder}^{{commit}}"], cwd=root, capture_output=True
        )
        if found.returncode:
            raise SystemExit(f"'{folder}' is neither a folder nor a commit; give one with --against")
        commit = found.stdout.decode().strip()
        if not (folder := root / "build" / commit).is_dir():
            archive = subprocess.run(["git", "archive", commit], cwd=root, capture_output=True, check=True).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
    if not (folder / "implicitflow/__init__.py").exists():  # Python would fall back on the installed one.
        raise SystemExit(f"{folder} holds no checkout of implicitflow")
    return folder.resolve()


def peer(name: str, *arguments: int) -> Measurement:
    python = _ngsolve_python() if name == "ngsolve" else sys.executable
    seconds, megabytes, output = timed([python, HERE / f"peer_{name}.py", *arguments])
    return Measurement(seconds, megabytes, json.loads(output.splitlines()[-1]))


def _ngsolve_python() -> Path:
    """NGSolve brings its own BLAS and MPI, so it gets an environment of its own."""
    folder = HERE.parents[1] / "build/ngsolve"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", NGSOLVE, "numpy"], check=True)
        (folder / "ready").touch()
    return folder / "bin/python"


def best(*runs: Any, rounds: int = 3) -> list[Measurement]:
    """Take turns, so that a noisy machine slows all alike, and keep each one's fastest run."""
    results = [[run() for run in runs] for _ in range(rounds)]
    return [min(column, key=lambda measurement: measurement.seconds) for column in zip(*results, strict=True)]


def check_agreement(one: float, other: float, tolerance: float) -> None:
    if not abs(one - other) <= tolerance * abs(other):
        raise SystemExit(f"the answers differ: {one} against {other}")
