"""Compare the error bars of `accuracy` with the true errors, into docs/accuracy.md."""

import tempfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np

from implicitflow import Result, SolveError, run
from scripts.exact_cases import exact_case
from scripts.pages import fill, table

SEEDS = range(1200, 1308)
"""The estimates' constants were chosen on the seeds below 72, so these are a fair test."""
MOST_CELLS = 8_000
"""This bounds the time. A run that meets it still gives error bars, and they count."""
EXACT = 1e-7
"""An error under this share of the value is the solver's, or the reference's own."""


def ratios(seed: int, folder: Path) -> tuple[str, list[tuple[str, float]]]:
    """The run's status, and for each monitor its kind and its estimated error over the true one."""
    family, case, truths = exact_case(seed, folder)
    case |= {"accuracy": {"tolerance": case["accuracy"], "max_cells": MOST_CELLS}, "output": {"report": False}}
    with suppress(SolveError):
        run(case, folder / "out")
    result, found = Result(folder / "out"), []
    for name, truth in truths.items():
        value = np.array(result.monitors.get(name, result.summary["stop_time"]), dtype=float)
        estimate = np.linalg.norm(np.array(result.estimated_errors.get(name), dtype=float))
        error = np.linalg.norm(value - truth.value)
        if np.isnan(estimate):
            found.append((truth.kind, np.inf))  # The run said that it does not know.
        elif error > EXACT * np.linalg.norm(truth.value) > 0:
            found.append((truth.kind, float(estimate / error)))
    status = result.summary["status"]
    print(
        seed, family, status, result.summary["cells"], *(f"{kind}: {ratio:.2g};" for kind, ratio in found), flush=True
    )
    return status, found


def main() -> None:
    by_kind: dict[str, list[float]] = defaultdict(list)
    completed = 0
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            status, found = ratios(seed, Path(folder))
        completed += status == "completed"
        for kind, ratio in found:
            by_kind[kind].append(ratio)
    every = np.concatenate(list(by_kind.values()))
    rows = []
    for kind, values in [*sorted(by_kind.items()), ("**all**", every)]:
        known = np.array(values)[np.isfinite(values)]
        rows.append([kind, len(known), f"{np.mean(known >= 0.5):.1%}", f"{np.median(known):.1f}", f"{known.min():.2g}"])
    heading = ["Monitor", "Count", "True error within twice the bar", "Bar over true error: median", "Least"]
    ends = (
        f"Of the {len(SEEDS)} runs, {completed} met their tolerance. The others ended with exit code 1, with at most "
        f"{MOST_CELLS:,} cells allowed.\nThe table counts their bars too. "
        f"It leaves out the {np.isinf(every).sum()} that a run gave as unknown."
    )
    fill("accuracy.md", {"calibration": f"{table(heading, rows)}\n\n{ends}"})


if __name__ == "__main__":
    main()
