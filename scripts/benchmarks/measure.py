"""Time whole processes: ours, and the peers."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
NGSOLVE = "ngsolve==6.2.2608"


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
        output.seek(0)
        if status and not may_fail:
            raise SystemExit(f"{' '.join(map(str, line))} failed:\n{output.read()[-2000:]}")
        return seconds, usage.ru_maxrss / 1024, output.read()


def ours(
    case: str, *settings: str, ranks: int = 1, seconds: int = 0, folder: str = "", **variables: str
) -> Measurement:
    """The peers draw nothing, so the report is off unless a setting turns it on. All else is written.

    With `seconds` the run is given that long, and may fail. The results are kept only if a `folder` is given.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or scratch
        line = [*(["mpirun", "-n", ranks] if ranks > 1 else []), "implicitflow", "run", HERE / f"cases/{case}.yaml"]
        options = [f"--set={setting}" for setting in ("output.report=false", *settings)]
        options += [f"--wall-time=0:{seconds // 60}:{seconds % 60}"] * bool(seconds)
        elapsed = timed([*line, "-o", folder, *options], may_fail=bool(seconds), **variables)[0]
        summary = json.loads(Path(folder, "summary.json").read_text())
        return Measurement(elapsed, summary["peak_memory"] / 2**20, summary, Path(folder, "run.log").read_text())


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
