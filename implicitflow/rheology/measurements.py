"""Find the flow curve in a rheometer's file, and bring it to SI units."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.choice import AGREEMENT, choose_steps, difference, listing
from implicitflow.rheology.exports.columns import Options
from implicitflow.rheology.exports.consistency import checked_stress
from implicitflow.rheology.exports.remarks import Temperature, scale_of
from implicitflow.rheology.exports.sheets import read_sheets
from implicitflow.rheology.exports.step import HOLD, Step
from implicitflow.rheology.exports.steps import find_steps

_NOTABLE_DRIFT = 2.0
"""Kelvins. They change the viscosity of water by 5%, and that of most other fluids by more."""


@dataclass(frozen=True)
class Ramp:
    label: str
    rate: np.ndarray
    stress: np.ndarray


@dataclass(frozen=True)
class Measurements:
    ramps: list[Ramp]
    notes: list[str]
    """How the file was read, for the user to check."""
    warnings: list[str]

    @property
    def rate(self) -> np.ndarray:
        return np.concatenate([ramp.rate for ramp in self.ramps])

    @property
    def stress(self) -> np.ndarray:
        return np.concatenate([ramp.stress for ramp in self.ramps])


def read_measurements(
    path: Path,
    columns: Mapping[str, str] | None = None,
    *,
    unit: str | None = None,
    rate_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    step: str | None = None,
    temperature: str | None = None,
) -> Measurements:
    """`columns` names or numbers the `rate` and the `stress` or `viscosity`; `unit` is the latter's."""
    if columns and "stress" in columns and "viscosity" in columns:
        raise InputError("give --stress-column or --viscosity-column, not both")
    wanted = None if temperature is None else _temperature(temperature)
    options = Options(columns or {}, unit, rate_unit, decimal, sheet, step, wanted)
    try:
        return _read(path, options)
    except InputError as error:
        raise InputError(error.message, place=f"{path}{error.place}") from None


def _temperature(text: str) -> Temperature:
    found = re.fullmatch(r"([-+]?\d+(?:[.,]\d*)?) *(.*)", text.strip())
    if not found or (found[2] and not scale_of(found[2])):
        raise InputError(f"'{text}' is not a temperature such as 25, 25C, 77F or 298K", place="--temperature")
    return Temperature(float(found[1].replace(",", ".")), scale_of(found[2]))


def _read(path: Path, options: Options) -> Measurements:
    steps = find_steps(read_sheets(path), options)
    if not steps:
        raise InputError("no row holds two numbers")
    chosen = choose_steps(steps, options)
    notes = []
    if len(steps) > 1 or chosen[0].temperature:
        notes.append(f"used:\n{listing(chosen)}")
    if others := [step for step in steps if not any(step is used for used in chosen)]:
        notes.append(f"left out:\n{listing(others)}")
    if all(step.verdict == HOLD for step in chosen) and len(chosen) > 1:
        notes.append("the last row of each hold is used")
        chosen = [replace(step, lines=step.lines[-1:], values=step.values[:, -1:], verdict="") for step in chosen]

    ramps, warnings = [], []
    for step in chosen:
        assert step.columns is not None
        checked = checked_stress(step.columns, step.values, step.lines, options)
        notes += [*checked.notes, *step.notes]
        warnings += [*step.columns.warnings, *checked.warnings, *_doubts(step)]
        ramps.append(Ramp(f"step {step.number} ({step.direction})", step.rate, checked.stress))
    if all(len(ramp.rate) == 1 for ramp in ramps):
        ramps = [Ramp("holds", *np.concatenate([[ramp.rate, ramp.stress] for ramp in ramps], axis=1))]
    return Measurements(ramps, list(dict.fromkeys(notes)), [*dict.fromkeys(warnings), *_disagreement(chosen)])


def _doubts(step: Step) -> list[str]:
    doubts = []
    if step.verdict:
        doubts.append(f"{step.title} seems to be {step.verdict}, but is fitted as a flow curve")
    if step.drift > _NOTABLE_DRIFT:
        doubts.append(f"the temperature changes by {step.drift:.2g} K during {step.title}")
    return doubts


def _disagreement(steps: list[Step]) -> list[str]:
    pairs = [(difference(first, second), first, second) for first, second in itertools.combinations(steps, 2)]
    pairs = [pair for pair in pairs if pair[0] > AGREEMENT]
    if not pairs:
        return []
    size, first, second = max(pairs, key=lambda pair: pair[0])
    is_loop = {first.direction, second.direction} == {"up", "down"}
    what = "the up and down ramps" if is_loop else "the curves"
    cause = " (hysteresis: the fluid may be thixotropic, or the ramps too fast)" if is_loop else ""
    return [
        f"{what} differ by {np.expm1(size):.0%} in stress{cause}. The fit lies between them; "
        f"take one with --step {first.number} or --step {second.number}"
    ]
