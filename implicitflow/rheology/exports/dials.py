"""The direct-indicating viscometer of drilling fluids, with the standard rotor R1, bob B1 and spring F1."""

import itertools
import re
from dataclasses import replace

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import Row, is_number
from implicitflow.rheology.exports.headings import read_heading
from implicitflow.rheology.exports.quantities import likeness
from implicitflow.rheology.exports.remarks import Text
from implicitflow.rheology.exports.table import Table

RATE_PER_RPM = 1.7023
PASCALS_PER_DEGREE = 0.511
"""The shear rate at the bob and the stress on it, for those parts."""

_STANDARD_SPEEDS = (0.9, 1, 1.8, 2, 3, 6, 10, 20, 30, 60, 90, 100, 180, 200, 300, 600)
"""In rpm: those of the six-speed viscometer, and of its kin that have more."""
_OTHER_SPRINGS = r"(?:0?[.,][25]|[2-5]|10)"
_OTHER_PARTS = re.compile(rf"(?<![A-Za-z])(?:[RB][- ]?[2-5]|F[- ]?{_OTHER_SPRINGS})(?!\d)")
_LABEL = r"(?:[ _](?:no|nr|number|size|type))?\.?[ :=#]*"
_OTHER_NUMBERS = re.compile(
    rf"(?i)\b(?:(?:rotor|bob){_LABEL}[2-5]|spring{_LABEL}{_OTHER_SPRINGS}|^f *= *{_OTHER_SPRINGS})"
    r"(?:[.,]0+)?(?![.,/-]?\d)"
)
"""A part by its number alone, as in `Bob: 2`."""
_SPRING_CONSTANT = re.compile(
    r"(?i)\bspring[ _](?:factor|constant)(?: *[(\[].*?[)\]])?[ ,:=fk]*(\d*[.,]?\d+(?:e[-+]?\d+)?)"
)
_STANDARD_SPRING = (1, 386, 3.86e-5)
"""F1 as a factor, in dyn cm per degree, and in N m per degree."""
_READING_AT = re.compile(r"(?i)(?:\u03b8|\u03c6|theta|r|dial|fann|rpm)[ _@]*(\d+)|(?:\D* )?(\d+)[ _]?rpm\b.*")


def check_standard_parts(table: Table, text: Text) -> None:
    """The parts may be named in the text round the table, or in a column of it."""
    statements = [row.text for row in itertools.chain(*text)]
    for column, heading in enumerate(table.headings):
        if re.search(r"\b(rotor|bob|spring|geometry)\b", heading.words) and not likeness("speed", heading):
            statements += dict.fromkeys(f"{heading.name} {row[column]}" for row in table.rows)
    for statement in statements:
        if part := _other_part(statement):
            raise InputError(
                f"the file names the viscometer part {part}, but speeds and dial readings are converted only for "
                "R1, B1 and F1; give the shear rate and the stress"
            )


def _other_part(statement: str) -> str:
    if re.search(r"(?i)rotor|bob|spring|geometry|R\d.?B\d", statement) and (found := _OTHER_PARTS.search(statement)):
        return found[0]
    if found := _OTHER_NUMBERS.search(statement):
        return f"'{found[0]}'"
    if found := _SPRING_CONSTANT.search(statement):
        is_standard = np.isclose(float(found[1].replace(",", ".")), _STANDARD_SPRING, rtol=0.01, atol=0).any()
        return "" if is_standard else f"'{found[0]}'"
    return ""


def check_standard_speeds(rpm: np.ndarray, *, has_dial: bool) -> None:
    """Other viscometers have speeds and dials too, but other constants. They do not stop at 300 or 600 rpm."""
    rpm = rpm[rpm > 0]
    is_standard = np.isclose(rpm[:, None], _STANDARD_SPEEDS, rtol=0.01).any(axis=1).all()
    has_top_speed = np.isclose(rpm[:, None], (300, 600), rtol=0.01).any()
    if not (has_top_speed and (has_dial or is_standard)):
        raise InputError(
            "the table has a rotational speed but no shear rate, which depends on the geometry. Speeds are converted "
            "only for the six-speed viscometer of drilling fluids; export the shear rate too"
        )


def by_speed(table: Table) -> list[Table]:
    """A mud report has a column for each speed and a row for each mud. Make a table of each row."""
    found = {column: _READING_AT.fullmatch(heading.text) for column, heading in enumerate(table.headings)}
    speeds = {column: match[1] or match[2] for column, match in found.items() if match}
    if not {"300", "600"} <= set(speeds.values()):
        return [table]
    tables = []
    for row in table.rows:
        others = [column for column in range(len(table.headings)) if column not in speeds]
        title = next((row[column] for column in others if row[column] and not is_number(row[column])), "")
        unit = table.headings[next(iter(speeds))].unit
        reading = "Dial reading" if unit.lower() in ("", "rpm") else f"Dial reading [{unit}]"
        headings = [read_heading("RPM"), read_heading(reading), *(table.headings[column] for column in others)]
        rows = [Row(row.line, [rpm, row[column], *(row[other] for other in others)]) for column, rpm in speeds.items()]
        above = [*table.above, Row(row.line, [f"Sample {title or f'of line {row.line}'}"])]
        tables.append(replace(table, headings=headings, rows=rows, above=above))
    return tables
