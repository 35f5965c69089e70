"""Two columns of a file, as a quantity and what it depends on."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports import units
from implicitflow.rheology.exports.cells import line_list
from implicitflow.rheology.exports.headings import Heading, states_a_scale
from implicitflow.rheology.exports.quantities import is_time
from implicitflow.rheology.exports.remarks import Temperature, Text, scale_of, stated_unit, stray_unit
from implicitflow.rheology.exports.sheets import pick_sheet, read_sheets
from implicitflow.rheology.exports.table import Table
from implicitflow.rheology.exports.tables import find_tables
from implicitflow.rheology.exports.units import ALSO_WORDS, SI_NAMES, Dimension, may_be_a_unit, parse_unit, two_meanings

_USUAL_NAMES: dict[Dimension, str] = {
    units.TIME: r"t|.*\b(time|zeit)\b.*",
    units.LENGTH: r"[xyzr]|.*\b(position|distance|radius|height|length|depth|gap)\b.*",
    units.STRESS: r"d?p|.*\b(pressure|stress)\b.*",
    units.FLOW_RATE: r"q|.*\b(flow|flowrate|flux|discharge)\b.*",
    units.VELOCITY: r"[uvw][xyz]?|.*\b(velocity|speed)\b.*",
    units.VISCOSITY: r"mu|eta|.*\bviscosity\b.*",
}
_BY_REQUEST = {"rpm": (np.pi / 30, "rad/s"), "%": (0.01, "fractions"), "deg": (np.pi / 180, "rad")}
"""Units that an expression may well expect as they are written, so they are converted only on request."""
_ALREADY_SI = re.compile(r"K|kelvin|rad(/s(ec)?)?")


class Waveform(NamedTuple):
    x: np.ndarray
    """Never decreasing."""
    y: np.ndarray
    notes: list[str]
    """What was converted or left out."""


def read_waveform(
    path: Path,
    *,
    sheet: str | None,
    columns: Sequence[str] | None,
    decimal: str | None,
    conversion: str | None,
    periodic: bool,
) -> Waveform:
    """`conversion` is `si`, `as-written`, or None to convert what can only be meant one way."""
    sheets = read_sheets(path)
    table = _the_table([t for one in ([pick_sheet(sheets, sheet)] if sheet else sheets) for t in find_tables(one)])
    chosen = _two_columns(table, columns)
    values, lines = table.values(chosen, decimal), np.array([row.line for row in table.rows])
    text = [table.above, [row for row in table.sheet.rows if row.line > table.rows[-1].line]]

    notes = []
    for index, column in enumerate(chosen if conversion != "as-written" else ()):
        heading = table.headings[column]
        factor, offset, name = _conversion(heading, text, on_request=conversion == "si")
        if (factor, offset) != (1, 0):
            values[index] = factor * values[index] + offset
            notes.append(f"'{heading.text}' is converted to {name}")
    complete = np.isfinite(values).all(axis=0)
    if periodic and not complete[[0, -1]].all():
        place = table.sheet.place(lines[-1 if complete[0] else 0])
        raise InputError("a value is missing in a row that starts or ends the period", place=place)
    if left_out := [*lines[~complete].tolist(), *table.summaries]:
        notes.append(f"left out, for want of two values: {line_list(left_out)}")
    x, y = _in_order(table, values[:, complete], lines[complete])
    return Waveform(x, y, notes)


def _the_table(tables: list[Table]) -> Table:
    tables = [table for table in tables if len(table.rows) > 1] or tables
    if not tables:
        raise InputError("no row holds two numbers")
    if len(tables) > 1:
        starts = "; ".join(table.sheet.place(table.rows[0].line).lstrip(", ").replace(":", "line ") for table in tables)
        advice = "name one with 'sheet'" if tables[0].sheet is not tables[1].sheet else "keep one in the file"
        raise InputError(f"the file has several tables, which start at {starts}; {advice}")
    return tables[0]


def _two_columns(table: Table, wanted: Sequence[str] | None) -> list[int]:
    if table.doubt and not (wanted and all(name.isdecimal() for name in wanted)):
        raise InputError(f"{table.doubt}. Mend the headings, or give 'columns' by number")
    if wanted is None:
        numeric = [column for column in range(len(table.headings)) if table.has_numbers(column)]
        if len(numeric) != 2:
            raise InputError(
                f"the table has {len(numeric)} columns of numbers; name two, as in 'columns: [1, 2]'. "
                f"They are: {table.listing}"
            )
        if table.headings[numeric[1]].name.strip() in ("t", "time", "Time", "TIME"):
            raise InputError("the time is not the first column; give the order, as in 'columns: [2, 1]'")
        clocks = [
            heading for column, heading in enumerate(table.headings) if column not in numeric and is_time(heading)
        ]
        if clocks and not is_time(table.headings[numeric[0]]):
            raise InputError(
                f"'{clocks[0].text}' holds no plain numbers. Write the times as numbers, or name two other columns, "
                f"as in 'columns: [{numeric[0] + 1}, {numeric[1] + 1}]'"
            )
        return numeric
    found = [table.columns_called(name) for name in wanted]
    for name, columns in zip(wanted, found, strict=True):
        if len(columns) != 1:
            raise InputError(f"there is no one column '{name}'. The columns are: {table.listing}")
    if found[0] == found[1]:
        raise InputError("'columns' names the same column twice")
    return [columns[0] for columns in found]


def _conversion(heading: Heading, text: Text, *, on_request: bool) -> tuple[float, float, str]:
    """The factor and the offset that give SI units, and the name of those."""
    stated = _unit_of(heading, text)
    if not stated or _ALREADY_SI.fullmatch(stated):
        return 1, 0, ""
    if meanings := two_meanings(stated):
        raise InputError(
            f"the unit '{stated}' of '{heading.text}' may mean {meanings}. "
            "Convert the column and its heading to SI units, or add 'units: as-written'"
        )
    if unit := parse_unit(stated):
        return unit.factor, 0, SI_NAMES[unit.dimension]
    special = re.sub(r"^(\u00b0|deg(rees?)?\.?)$", "deg", stated.lower())
    if not (scale := scale_of(stated)) and special not in _BY_REQUEST:
        raise InputError(
            f"the unit '{stated}' of '{heading.text}' is not known. Convert the column, or add 'units: as-written'"
        )
    factor, name = (0.0, "K") if scale else _BY_REQUEST[special]
    if not on_request:
        raise InputError(
            f"'{heading.text}' is in {stated}. Add 'units: si' to convert it to {name}, "
            "or 'units: as-written' to keep the numbers of both columns"
        )
    if scale:
        zero, one = (Temperature(value, scale).celsius + 273.15 for value in (0, 1))
        return one - zero, zero, name
    return factor, 0, name


def _unit_of(heading: Heading, text: Text) -> str:
    usual = next((dimension for dimension, names in _USUAL_NAMES.items() if re.fullmatch(names, heading.words)), None)
    if heading.is_bare and heading.unit.lower() in ALSO_WORDS and (unit := parse_unit(heading.unit)):
        if usual is None:
            raise InputError(
                f"in '{heading.text}', '{heading.unit}' may be a unit or part of the name. "
                "Put a unit in brackets, or add 'units: as-written'"
            )
        if usual != unit.dimension:
            heading = Heading(heading.text, heading.text)
    if not heading.unit and (found := re.search(r"[ _](\S*[/^]\S+)$|^(?i:t|temp\w*)[ _]([CF])$", heading.text)):
        return found[1] or found[2]  # It looks like a unit, though not one that is known.
    _refuse_unclear_name(heading, usual)
    if heading.unit:
        return heading.unit

    def is_about(words: str) -> bool:
        return bool(words) and (words == heading.words or bool(usual and re.fullmatch(_USUAL_NAMES[usual], words)))

    unit_line = stated_unit(text, is_about, usual)
    if not unit_line and not heading.text and any(re.search(r"(?i)\bunits?\b|\[.+\]", row.text) for row in text[0]):
        raise InputError("the text above the table speaks of units, but the columns have no headings; add those")
    if not unit_line and usual and (stray := stray_unit(text, usual, lambda words: False)):
        raise InputError(
            f"the file mentions {stray}, which may be the unit of '{heading.text}'. "
            "Put the unit in the heading, or add 'units: as-written'"
        )
    return unit_line


def _refuse_unclear_name(heading: Heading, usual: Dimension | None) -> None:
    """What is left of a heading beside its unit must not change what the numbers mean."""
    advice = "Put the column's unit in brackets, or add 'units: as-written'"
    if states_a_scale(re.sub(r"(?<![x\u00d7*/] )(?<![x\u00d7*/])\b100+\b(?![\^*])", "", heading.name)):
        raise InputError(
            f"'{heading.text}' has a power of ten, which may multiply or divide. "
            "Convert the column, or add 'units: as-written'"
        )
    if heading.unit and not heading.is_bare:
        return
    for word in heading.words.split()[1:]:
        if may_be_a_unit(word):
            raise InputError(f"in '{heading.text}', '{word}' may be a unit or part of the name. {advice}")
    unit = parse_unit(heading.unit)
    if unit and unit.dimension != usual and re.search(r"\b\d+$", heading.words):  # `Velocity at 10 mm`
        raise InputError(f"in '{heading.text}', '{heading.unit}' may belong to the number before it. {advice}")


def _in_order(table: Table, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The first column must rise or fall throughout. Two rows with the same value of it make a jump."""
    if values.shape[1] < 2 or np.ptp(values[0]) == 0:
        raise InputError("a table needs two rows or more, with different values in the first column")
    if (np.diff(values[0]) <= 0).mean() > 0.5 and values[0, -1] < values[0, 0]:
        values, lines = values[:, ::-1], lines[::-1]
    steps = np.diff(values[0])
    if (wrong := np.flatnonzero(steps < 0)).size:
        place = table.sheet.place(lines[wrong[0] + 1])
        raise InputError("the first column turns back here; it must rise or fall throughout", place=place)
    if (wrong := np.flatnonzero((steps[1:] == 0) & (steps[:-1] == 0))).size:
        place = table.sheet.place(lines[wrong[0] + 2])
        raise InputError("three rows have the same value in the first column; write it with more digits", place=place)
    return np.ascontiguousarray(values)
