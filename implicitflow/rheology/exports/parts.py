"""Divide a step by its numbers: by temperature, and into holds and ramps."""

from dataclasses import replace

import numpy as np

from implicitflow.rheology.exports import quantities, ramps
from implicitflow.rheology.exports.cells import line_list
from implicitflow.rheology.exports.remarks import Temperature
from implicitflow.rheology.exports.step import CREEP, HOLD, Step

_TEMPERATURE_GAP = 1.5
"""Kelvins between two rows' temperatures that part them. A thermostat wanders by less."""
_SET_TEMPERATURE_GAP = 0.9
"""The same where each value comes three times or more, and so is a set one. Those differ by whole degrees."""
_TEMPERATURE_RAMP = 10.0
"""Kelvins over which a ramp is no longer a curve at one temperature."""
_HELD_STRESS = 0.002
"""A stress that varies by less than this share while the rate changes is held by the instrument."""
_SUMMARY_LINES = 5
"""Totals so far below a step are still its own. That leaves room for a mean, a deviation and the extremes."""


def _select(step: Step, rows: np.ndarray) -> Step:
    return replace(step, lines=step.lines[rows], values=step.values[:, rows])


def _is_usable(step: Step) -> np.ndarray:
    return (step.values[0] > 0) & (step.values[1] > 0) & np.isfinite(step.values[0] * step.values[1])


def usable_rows(step: Step) -> Step:
    usable = _is_usable(step)
    return _select(step, usable) if usable.any() else replace(step, values=np.zeros((3, 0)))


def parts_of(step: Step, temperatures: np.ndarray, scale: str) -> list[Step]:
    """Divide a step by its temperatures, and then into holds and ramps."""
    usable = _is_usable(step)
    if not usable.any():
        return [replace(usable_rows(step), verdict="no row has a positive shear rate and stress")]
    notes = []
    if not usable.all():
        notes.append(f"left out, for want of two positive values: {line_list(step.lines[~usable].tolist())}")
    if summaries := [
        line for line in step.table.summaries if step.lines.min() < line <= step.lines.max() + _SUMMARY_LINES
    ]:
        notes.append(f"left out, as comments or totals: {line_list(summaries)}")
    step, temperatures = replace(_select(step, usable), notes=tuple(notes)), temperatures[usable]
    timed = any(map(quantities.is_time, step.table.headings))
    if step.rate.max() < (1 + ramps.HELD_RATE) * step.rate.min():
        return [replace(step, verdict=HOLD if len(step.rate) > 1 else "a single point")]
    if timed and len(step.rate) > 3 and step.stress.max() < (1 + _HELD_STRESS) * step.stress.min():
        return [replace(step, verdict=CREEP, is_curve_in_shape=True)]

    celsius = np.array([Temperature(value, scale).celsius for value in temperatures.tolist()])
    groups = _by_temperature(celsius)
    if 2 * len(groups) > len(celsius):
        return [replace(step, verdict="its temperature changes from row to row")]
    parts, strays = [], []
    for group in groups:
        for kind, rows in ramps.cut(step.rate[group], step.stress[group], timed=timed):
            part = _select(step, group[rows])
            if np.isfinite(known := temperatures[group[rows]]).any():
                drift = float(np.nanmax(celsius[group[rows]]) - np.nanmin(celsius[group[rows]]))
                part = replace(part, temperature=Temperature(float(np.nanmedian(known)), scale), drift=drift)
            if kind == "stray" or len(rows) == 1:
                strays += part.lines.tolist()
            elif kind == "hold" or part.drift > _TEMPERATURE_RAMP:
                parts.append(replace(part, verdict=HOLD if kind == "hold" else "its temperature changes"))
            else:
                skipped = timed and len(rows) < rows.max() - rows.min()
                extra = ("of several rows at one rate, the last is used",) if skipped else ()
                parts.append(replace(part, direction=kind, notes=part.notes + extra))
    if all(part.verdict for part in parts):
        verdicts = {part.verdict for part in parts} - {HOLD}
        return [replace(step, verdict=verdicts.pop() if verdicts else "holds, with no ramp of three rates or more")]
    if strays:
        note = f"left out, as no part of a ramp: {line_list(strays)}"
        parts = [replace(part, notes=(*part.notes, note)) for part in parts]
    return sorted(parts, key=lambda part: part.lines[0])


def _by_temperature(celsius: np.ndarray) -> list[np.ndarray]:
    """The rows of each temperature, in their order."""
    known = np.nan_to_num(celsius, nan=-1e3)
    values, counts = np.unique(known, return_counts=True)
    gap = _SET_TEMPERATURE_GAP if counts.min() >= 3 else _TEMPERATURE_GAP
    group = np.searchsorted(values[1:][np.diff(values) > gap], known, side="right")
    return [np.flatnonzero(group == number) for number in np.unique(group)]
