"""Find the steps in a file's tables, and which of them are flow curves."""

import itertools
import re
from dataclasses import replace

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports import dials, quantities
from implicitflow.rheology.exports.cells import is_number
from implicitflow.rheology.exports.columns import Columns, NoSuchColumns, Options, choose_columns
from implicitflow.rheology.exports.parts import parts_of, usable_rows
from implicitflow.rheology.exports.ramps import SAME_RATE
from implicitflow.rheology.exports.remarks import (
    Text,
    scale_of,
    stated_sample,
    stated_temperature,
    stated_unit,
    temperature_in,
)
from implicitflow.rheology.exports.sheets import Sheet, pick_sheet
from implicitflow.rheology.exports.step import NO_COLUMNS, OSCILLATION, Step, verdict_of_name
from implicitflow.rheology.exports.table import Table
from implicitflow.rheology.exports.tables import find_tables

_SEGMENT_AND_POINT = re.compile(r"(\d+)\|\d+")
"""Haake's first column."""
_COUNTS_READINGS = re.compile(r"|no|nr|n|index|.*\b(points?|pts?|punkt|readings?|status|steady)\b.*")
"""Columns that may go through the same values at each rate of one curve."""


def find_steps(sheets: list[Sheet], options: Options) -> list[Step]:
    """Every step of the sheets in order, numbered. A step of several ramps has the parts 2.1, 2.2 and so on."""
    found = [(sheet, find_tables(sheet)) for sheet in sheets]
    covers = [row for sheet, tables in found if not tables for row in sheet.rows]
    if options.sheet is not None:
        picked = pick_sheet(sheets, options.sheet)
        found = [(sheet, tables) for sheet, tables in found if sheet is picked]
    has_headings = any(heading.text for _, tables in found for table in tables for heading in table.headings)
    groups: list[list[Step]] = []
    for sheet, tables in found:
        footer = [row for row in sheet.rows if tables and row.line > tables[-1].rows[-1].line]
        text = [footer, covers]
        name, sample, temperature = "", "", stated_temperature(covers)
        for table in itertools.chain(*map(dials.by_speed, tables)):
            sample = stated_sample(table.above) or sample
            temperature = stated_temperature(table.above) or temperature
            text = [table.above, *text]
            # Anton Paar names a result only above the first of its intervals.
            name = table.name if table.name != sheet.name or not table.number else name or table.name
            is_named = any(heading.text for heading in table.headings)
            if is_named or not has_headings or len(table.rows) > 2:  # Otherwise these are settings with two numbers.
                groups += _steps_of(
                    table, text, Step(table, name, np.zeros(0), sample=sample, temperature=temperature), options
                )
    return _numbered(groups)


def _numbered(groups: list[list[Step]]) -> list[Step]:
    """The file's own numbers if they tell its steps apart, and otherwise their order."""
    if len(groups) == 1 and len(groups[0]) > 1:
        return [replace(step, number=str(number)) for number, step in enumerate(groups[0], 1)]
    numbers = [group[0].number for group in groups]
    if not all(numbers) or len(set(numbers)) < len(numbers):
        numbers = [str(number) for number in range(1, len(groups) + 1)]
    return [
        replace(step, number=number if len(group) == 1 else f"{number}.{part}")
        for number, group in zip(numbers, groups, strict=True)
        for part, step in enumerate(group, 1)
    ]


def _steps_of(table: Table, text: Text, blank: Step, options: Options) -> list[list[Step]]:
    """The table's steps, each as a list of its parts. `blank` holds what the text above says about all of them."""
    lines = np.array([row.line for row in table.rows])
    columns, fault, values = None, None, np.full((3, len(lines)), np.nan)
    try:
        columns = choose_columns(table, text, options)
        values = _values(table, columns, options)
    except InputError as error:
        fault = error
    temperatures, scale = _temperatures(table, text, options)
    groups = []
    for step, rows in _marked_steps(replace(blank, columns=columns), values[0]):
        stated = temperature_in(step.name) or (columns and temperature_in(columns.response.heading.text))
        step = replace(step, lines=lines[rows], temperature=stated or step.temperature)
        verdict = _verdict_of_columns(table, rows) or verdict_of_name(step.name)
        if fault:
            about = NO_COLUMNS if isinstance(fault, NoSuchColumns) else ""
            groups.append([replace(step, verdict=verdict or about, fault=fault)])
            continue
        parts = parts_of(replace(step, values=values[:, rows]), temperatures[rows], scale)
        if verdict:
            curves = [part for part in parts if not part.verdict]
            whole = curves[0] if len(parts) == len(curves) == 1 else usable_rows(replace(step, values=values[:, rows]))
            parts = [replace(whole, verdict=verdict, is_curve_in_shape=len(curves) == len(parts))]
        groups.append(parts)
    return groups


def _values(table: Table, columns: Columns, options: Options) -> np.ndarray:
    values = np.full((3, len(table.rows)), np.nan)
    values[:2] = table.values([columns.rate.index, columns.response.index], options.decimal)
    values[0] *= columns.rate.factor or 1
    if columns.cross_check:
        values[2] = table.side_values(columns.cross_check.index, options.decimal)
    return values


def _temperatures(table: Table, text: Text, options: Options) -> tuple[np.ndarray, str]:
    """Each row's temperature as written, and the scale. The shortest heading is the sample's, not the bath's."""
    found = [
        c for c, heading in enumerate(table.headings) if quantities.is_temperature(heading) and table.has_numbers(c)
    ]
    if not found:
        return np.full(len(table.rows), np.nan), ""
    column = min(found, key=lambda c: len(table.headings[c].words.removeprefix("sample ").split()))
    heading, values = table.headings[column], table.side_values(column, options.decimal)
    unit = heading.unit or re.split("[ /]", heading.words)[-1]
    scale = scale_of(unit) or scale_of(stated_unit(text, lambda words: words.startswith("temp"), None))
    # Spreadsheets often give a temperature only in the first row that has it.
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return values[latest], scale


def _marked_steps(blank: Step, rate: np.ndarray) -> list[tuple[Step, np.ndarray]]:
    """Divide the rows by the columns that name their step and their sample."""
    table = blank.table
    samples = _labels(table, [c for c, h in enumerate(table.headings) if quantities.is_sample(h)], rate)
    marks = _labels(table, [c for c, h in enumerate(table.headings) if quantities.is_step(h)], rate)
    segments = [_SEGMENT_AND_POINT.fullmatch(row[0]) for row in table.rows]
    if all(segments):
        marks = [segment[1] for segment in segments if segment]
    elif not any(samples) and not any(marks):
        marks = _alternating_setting(table, rate)

    keys = list(zip(samples, marks, strict=True))
    runs = [(key, [index for index, _ in run]) for key, run in itertools.groupby(enumerate(keys), lambda item: item[1])]
    if 2 * len(runs) > len(keys):  # The rows are sorted by something else, such as the rate.
        rows_of: dict[tuple[str, str], list[int]] = {}
        for index, key in enumerate(keys):
            rows_of.setdefault(key, []).append(index)
        runs = list(rows_of.items())
    steps = []
    for (sample, mark), rows in runs:
        own = " ".join(filter(None, [sample, "" if mark.isdecimal() else mark]))
        number = mark if mark.isdecimal() else table.number
        step = replace(blank, name=own if mark else own or blank.name, number=number, sample=sample or blank.sample)
        if len(runs) == 1 and blank.name:
            step = replace(step, name=" ".join(dict.fromkeys(filter(None, [blank.name, own]))))
        steps.append((step, np.array(rows)))
    return steps


def _alternating_setting(table: Table, rate: np.ndarray) -> list[str]:
    """Each row's label, if a column such as a concentration goes through the same values at every rate."""
    for column, heading in enumerate(table.headings):
        if (
            quantities.is_time(heading)
            or quantities.is_temperature(heading)
            or _COUNTS_READINGS.fullmatch(heading.words)
        ):
            continue
        cells = [row[column] for row in table.rows]
        period = len(set(cells))
        repeats = len(cells) // period
        if period > 1 and repeats >= 3 and all(cells) and cells == cells[:period] * repeats:
            by_rate = rate.reshape(repeats, period)
            if np.allclose(by_rate, by_rate[:, :1], rtol=SAME_RATE, atol=0):
                return [f"{heading.name} {cell}" for cell in cells]
    return [""] * len(table.rows)


def _labels(table: Table, columns: list[int], rate: np.ndarray) -> list[str]:
    """Each row's label; an empty cell goes on with the one above.

    Numbers that change with every rate only count the points of one curve, as Brookfield's steps do.
    """
    kept = []
    for column in columns:
        labels: list[str] = []
        for row in table.rows:
            labels.append(row[column] or (labels[-1] if labels else ""))
        rates: dict[str, list[float]] = {}
        for label, value in zip(labels, rate.tolist(), strict=True):
            rates.setdefault(label, []).extend([value] if value > 0 else [])
        counts_points = all(map(is_number, rates)) and all(max(r) < 1.1 * min(r) for r in rates.values() if r)
        if not counts_points:
            kept.append(labels)
    return [" ".join(labels).strip() for labels in zip(*kept, strict=True)] if kept else [""] * len(table.rows)


def _verdict_of_columns(table: Table, rows: np.ndarray) -> str:
    """A table of all steps has columns for oscillation throughout, which are empty or zero in the other steps."""
    for column, heading in enumerate(table.headings):
        if quantities.is_oscillatory(heading):
            cells = [table.rows[index][column] for index in rows]
            if 2 * sum(is_number(cell) and bool(re.match(r"[^eE]*[1-9]", cell)) for cell in cells) > len(cells):
                return OSCILLATION
    return ""
