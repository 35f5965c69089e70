"""Count the misses and false alarms of the warnings about the mesh, into docs/trust.md."""

import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from implicitflow import SolveError, run
from scripts.doubtful_cases import known_case
from scripts.pages import fill, table

SEEDS = range(1000, 1400)
"""The checks' limits were chosen on the seeds below 330, so these are a fair test."""
SOUND, WRONG = 0.01, 0.05
"""An error under the first is sound, and one over the second wrong. In between, either verdict will do."""


class Trial(NamedTuple):
    family: str
    error: float
    warnings: list[str]


def trial(seed: int, folder: Path) -> Trial:
    family, known = known_case(seed, folder)
    result = run(known.case | {"output": {"report": False, "fields": ["velocity"]}}, folder / "out", overwrite=True)
    answer = np.ravel(result.monitors["answer"])[0]
    # A fluid that should stay at rest is held to rest by the tests of the yield stress.
    return Trial(family, abs(answer / known.truth - 1) if known.truth else 0.0, result.summary["warnings"])


def main() -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    worst_miss = 0.0
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            try:
                family, error, warnings = trial(seed, Path(folder))
            except SolveError as failure:
                print(f"seed {seed} gave no answer: {failure}")
                continue
        kind = "sound" if error < SOUND else "wrong" if error > WRONG else "between"
        for name in (family, "**all**"):
            counts[name].update([kind, *([f"{kind} warned"] if warnings else [])])
        if kind == ("sound" if warnings else "wrong"):
            print(f"seed {seed}, {family}: error {error:.2%}", *warnings)
        worst_miss = max(worst_miss, 0 if warnings else error)
    counts["**all**"] = counts.pop("**all**")
    rows = [
        [name, *(f"{count[f'{kind} warned']} of {count[kind]}" for kind in ("sound", "between", "wrong"))]
        for name, count in counts.items()
    ]
    every = counts["**all**"]
    rates = (
        f"So {1 - every['wrong warned'] / every['wrong']:.1%} of the wrong answers are missed, and the worst of those "
        f"is off by {worst_miss:.0%}. Of the sound ones, {every['sound warned'] / every['sound']:.1%} raise an alarm."
    )
    heading = ["Flow", "Warned, with an error under 1%", "From 1% to 5%", "Over 5%"]
    fill("trust.md", {"calibration": f"{table(heading, rows)}\n\n{rates}"})


if __name__ == "__main__":
    main()
