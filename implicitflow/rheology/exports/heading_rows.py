"""Tell which lines above a table head its columns, and join them into one heading for each."""

import itertools
import re

from implicitflow.rheology.exports.cells import Row, is_blank, is_number
from implicitflow.rheology.exports.headings import Heading, looks_like_unit, read_heading, words_of
from implicitflow.rheology.exports.quantities import is_named, likeness
from implicitflow.rheology.exports.sheets import SPACES, Sheet

ROW_LABEL = re.compile(r".*:|variables|#", re.IGNORECASE)
"""A first cell that says what its row is, and heads no column."""
_COUNTER = re.compile(r"(no|nr|n|pt|point|pts|meas pts|index|)")
"""The headings of columns that number the rows, and so have no unit."""


def heading_row(text: list[Row], first: Row) -> int | None:
    """Which of the last lines before the data names their columns.

    It is the last one that has words over most of the numbers, and is not a row of units under another such.
    """
    numeric = [column for column, cell in enumerate(first.cells) if is_number(cell)]

    def spans_the_data(row: Row) -> bool:
        is_setting = len(row.filled) == 2 and (
            row.filled[0].endswith(":") or re.match(r"[-+]?\d+\.?\d* ", row.filled[1])
        )
        words = len(row.filled) - row.numbers
        return words >= 2 and not is_setting and (2 * len(row.filled) >= len(numeric) or _is_units(row))

    candidates = [index for index in range(max(0, len(text) - 4), len(text)) if spans_the_data(text[index])]
    if not candidates:
        return None
    start = candidates.pop()
    while candidates and candidates[-1] == start - 1:
        if not (_is_subheading(text[start], text[start - 1]) or _is_all_units(text[start - 1])):
            break
        start = candidates.pop()
    return start


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.filled if not is_blank(cell) and not ROW_LABEL.fullmatch(cell)]
    units = [cell for cell in cells if looks_like_unit(cell) or (cell[0] in "[(" and cell[-1] in "])")]
    return bool(units) and 3 * len(units) >= len(cells)


def _is_all_units(row: Row) -> bool:
    """Single letters alone, such as `m` and `s`, may as well be names."""
    return all(map(looks_like_unit, row.filled)) and any(len(cell) > 1 for cell in row.filled)


def _is_subheading(row: Row, above: Row) -> bool:
    """Units, symbols, or the second words of headings that are written on two lines."""
    wrapped = any(cell.lower() in ("shear", "apparent", "normal") for cell in above.cells)
    short = all(len(cell) <= 2 for cell in row.filled) and len(above.filled) >= len(row.filled)
    if not wrapped and _is_a_title(above, row):
        return False
    is_a_comment = above[0].startswith(("#", "%")) and " in " in above.text  # `# time in ms, pressure in kPa`
    return _is_units(row) or wrapped or (short and not is_a_comment and any(len(cell) > 2 for cell in above.cells))


def _is_a_title(above: Row, row: Row) -> bool:
    """Whether a line such as `Mud, KCl` stands over headings such as `RPM, Dial reading`, which look like units."""
    responses = ("dial", "stress", "viscosity")
    names = [words_of(read_heading(cell).name) for cell in row.filled]
    if not any(len(name) > 2 and is_named(kind, name) for name in names for kind in responses):
        return False
    return not any(
        likeness(kind, read_heading(cell)) for cell in above.filled for kind in (*responses, "rate", "speed")
    )


def read_headings(rows: list[Row], sheet: Sheet) -> tuple[list[Heading], list[Row], str]:
    """The headings in the first rows, the lines after them that are no part of them, and any doubt."""
    if len(rows) > 1 and _is_all_units(rows[0]):  # The units stand above the names.
        rows = [*rows[1:], rows[0]]
    titles, units, rest, doubt = list(rows[0].cells), Row(0, []), [], ""
    if len(rows) == 1 and _is_all_units(rows[0]):
        titles, units = [], rows[0]
    for row in rows[1:]:
        if all(map(is_blank, row.cells)):
            continue
        is_under_a_title = len(row.filled) > 1 or not row[0] or looks_like_unit(row[0])
        if _is_units(row) and is_under_a_title:
            titles = _joined(titles, units.cells)
            units = row
        elif len(row.filled) > 1 and _is_subheading(row, rows[0]):
            titles = _joined(titles, row.cells)
        else:
            rest.append(row)
    if sheet.delimiter == SPACES and titles and 0 < len(units.cells) < len(titles):
        missing = len(titles) - len(units.cells)
        if all(_COUNTER.fullmatch(words_of(title)) for title in titles[:missing]):
            units = Row(units.line, [""] * missing + units.cells)
        else:
            doubt = "there are fewer units than headings"
    names = Row(0, titles)
    width = max(names.width, units.width)
    return [read_heading(names[column], units[column]) for column in range(width)], rest, doubt


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    return [f"{a} {b}".strip() for a, b in itertools.zip_longest(upper, lower, fillvalue="")]
