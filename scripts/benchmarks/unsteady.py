"""The benchmarks of unsteady flow: the main job beside another checkout, and shedding beside the best fixed step."""

import json
import math
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from implicitflow.results.tables import read_table
from scripts.benchmarks.measure import CONDITIONS, Measurement, Rows, best, check_agreement, other_checkout, ours, timed

ROOT = Path(__file__).parents[2]
NEWTONIAN_Q = 4 / math.pi**2 * math.exp(-(math.pi**2) / 2)
"""Q(1) at Bn = 0, from the first term of its Fourier series. The next is 1e-18 of it."""
TRUE_YIELD = ("parameters.Bn=20", "fluid={law: bingham, viscosity: 0.5, yield_stress: Bn/sqrt(2)}")
LIFT_ERROR = 0.02
REFERENCE_STEP = 0.002
STEPS = (0.01, 0.008, 0.0064, 0.005, 0.004, 0.003)
TOLERANCES = (1e-4, 3e-5, 1e-5)
"""From the default down."""


def _main_job(checkout: Path, ranks: int, *settings: str) -> Measurement:
    """This checkout's `configs/bingham.yaml` with its reports, run by that one's code."""
    with tempfile.TemporaryDirectory() as folder:
        line: list[object] = ["mpirun", "-n", ranks] if ranks > 1 else []
        line += [sys.executable, "-P", "-m", "implicitflow", "run", ROOT / "configs/bingham.yaml", "-o", folder]
        seconds = timed([*line, *(f"--set={setting}" for setting in settings)], PYTHONPATH=str(checkout))[0]
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Measurement(seconds, summary["peak_memory"] / 2**20, summary)


def _cost(run: Measurement) -> str:
    return f"{run.seconds:.3g} s, {run.facts['steps']:,} time steps, {run.facts['newton_iterations']:,} Newton steps"


def cessation() -> Rows:
    checkouts = [other_checkout(), ROOT]

    def row(work: str, ranks: int, *settings: str) -> tuple[list[object], list[Measurement]]:
        runs = best(*(partial(_main_job, checkout, ranks, *settings) for checkout in checkouts), rounds=2)
        before, now = runs
        for theirs, mine in zip(*(run.facts.get("runs", [run.facts]) for run in runs), strict=True):
            check_agreement(mine["time"], theirs["time"], 2e-4)
        return [work, *map(_cost, runs), f"**{before.seconds / now.seconds:.1f}x** faster"], runs

    yield ["Work", "Before", "Now", "Result"]
    if CONDITIONS.most_ranks > 1:
        yield row("`bingham.yaml` with its reports, on two ranks", 2)[0]
    cells, runs = row("`bingham.yaml` with its reports, on one rank", 1)
    yield cells
    errors = (run.facts["runs"][0]["monitors"]["Q"] / NEWTONIAN_Q - 1 for run in runs)
    yield ["The error in its Newtonian Q(1)", *(f"{error:+.3%}" for error in errors), ""]
    yield row("Bn = 20 with a true yield stress, on one rank", 1, *TRUE_YIELD)[0]


def _shedding(setting: str) -> tuple[Measurement, float]:
    """A run, and its largest lift: the top of the parabola through the three rows about it."""
    with tempfile.TemporaryDirectory() as folder:
        run = ours("shedding", setting, folder=folder)
        history = read_table(Path(folder, "history.csv"))
    time, lift = history["time"], history["load.y"]
    top = 1 + int(np.argmax(lift[1:-1]))
    curvature, slope, value = np.polyfit(time[top - 1 : top + 2] - time[top], lift[top - 1 : top + 2], 2)
    return run, float(value - slope**2 / (4 * curvature))


def shedding() -> Rows:
    reference = _shedding(f"time.step={REFERENCE_STEP}")[1]

    def first_to_reach(key: str, values: Iterable[float]) -> tuple[Measurement, list[object]]:
        for value in values:
            run, lift = _shedding(f"time.{key}={value}")
            if abs(error := lift / reference - 1) <= LIFT_ERROR:
                return run, [f"`time.{key}: {value:g}`", f"{error:+.1%}", _cost(run)]
        raise SystemExit(f"no time.{key} brings the lift within {LIFT_ERROR:.0%} of {reference}")

    yield ["Steps", "Error in the largest lift", "Cost", "Result"]
    fixed, cells = first_to_reach("step", STEPS)
    yield [*cells, ""]
    adaptive, cells = first_to_reach("tolerance", TOLERANCES)
    yield [*cells, f"**{adaptive.seconds / fixed.seconds:.2f}** of the time"]


TABLES = (cessation, shedding)
