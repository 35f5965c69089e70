"""Find the tables in a sheet: runs of rows of numbers, each with the headings and the text above it."""

import itertools
import re
from dataclasses import replace

from implicitflow.rheology.exports.cells import Row, is_blank, is_number
from implicitflow.rheology.exports.heading_rows import ROW_LABEL, heading_row, read_headings
from implicitflow.rheology.exports.headings import Heading, read_heading
from implicitflow.rheology.exports.sheets import Sheet
from implicitflow.rheology.exports.table import Table

_SUMMARY = re.compile(r"#.*|(total|sum|mean|average|avg|min|max|minimum|maximum|median|std|stdev|sd)\b.*", re.I)
_MUD_VALUE = re.compile(r"gel|pv\b|yp\b|10 ?(s|min)", re.IGNORECASE)
"""Gel strengths, the plastic viscosity and the yield point, which a mud report lists under its readings."""
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
"""Such as #DIV/0!, which is a missing value and not a comment."""
_OFTEN_EMPTY = re.compile(r"status|comment|note|remark|flag|error|accuracy|aux")
"""Last columns whose cells a row may leave out without moving any other."""


def find_tables(sheet: Sheet) -> list[Table]:
    tables: list[Table] = []
    text: list[Row] = []
    for row, following in itertools.pairwise([*sheet.rows, Row(0, [])]):
        last = tables[-1].rows[-1] if tables and not text else None
        if last and _is_summary(row, last, following):
            tables[-1].summaries.append(row.line)
        elif _is_data(row, last, following):
            if last is None:
                _open_table(tables, sheet, text, row)
                text = []
            tables[-1].rows.append(row)
        else:
            if last and row.numbers and len(row.cells) == len(last.cells) and not row.filled[0].endswith(":"):
                tables[-1].summaries.append(row.line)  # It may be a last row with a typo, so it is to be listed.
            text.append(row)
    return [_aligned(_upright(table)) for table in tables]


def _is_summary(row: Row, last: Row, following: Row) -> bool:
    """A mean or a total, or a row of numbers that is commented out."""
    label = row.filled[0]
    if is_number(label) or label in (last.filled[0], following[0]) or _SPREADSHEET_ERROR.fullmatch(label):
        return False
    return row.numbers > 0 and bool(_SUMMARY.fullmatch(label) or (row.numbers == 1 and _MUD_VALUE.match(label)))


def _is_data(row: Row, last: Row | None, following: Row) -> bool:
    """`last` is the line before, if that was data."""
    first = row.filled[0]
    if first.endswith(":") or (first.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(first)):
        return False
    if row.numbers >= 2:
        return not _is_settings(row, last)
    words = [cell for cell in row.cells if not (is_number(cell) or is_blank(cell))]
    if not words:
        return (row.numbers == 1 and len(row.cells) > 1) or last is not None
    if not row.numbers:
        return False
    # One number among words is a setting, unless the row is shaped like the data beside it: then it has a typo.
    beside = last or (following if following.numbers >= 2 and not following.filled[0].endswith(":") else None)
    if beside is None or len(row.cells) != len(beside.cells):
        return False
    mistyped = [cell for cell, other in zip(row.cells, beside.cells, strict=True) if cell in words and is_number(other)]
    is_inside = last is not None and (is_number(row[0]) or following.numbers >= 2)
    return is_inside or all(re.search(r"\d", cell) for cell in mistyped)


def _is_settings(row: Row, last: Row | None) -> bool:
    """Words with some numbers among them, such as `Gap: 1 mm at 25 C` in a file that spaces divide."""
    words = [cell for cell in row.filled if not (is_number(cell) or is_blank(cell))]
    return last is None and any(word.endswith((":", "=")) for word in words)


def _open_table(tables: list[Table], sheet: Sheet, text: list[Row], first: Row) -> None:
    """Start the table that `text` leads up to, unless it only repeats the headings of the one before."""
    previous = tables[-1] if tables else None
    start = heading_row(text, first)
    if start is not None:
        headings, above, doubt = read_headings(text[start:], sheet)
        above = text[:start] + above
    elif previous and first.width <= len(previous.headings) and any(h.text for h in previous.headings):
        headings, above, doubt = previous.headings, text, previous.doubt
    else:
        headings, above, doubt = [], text, ""
    if not (previous and not above and headings == previous.headings):
        tables.append(Table(sheet, headings, above, doubt=doubt))


def _upright(table: Table) -> Table:
    """Turn a table that has a quantity in each row, with its name in the first cell."""
    rows = table.rows
    labelled = all(not is_number(row[0]) and row[0] and row.numbers == row.width - 1 for row in rows)
    if table.headings or not labelled or len({row[0] for row in rows}) < max(2, len(rows)):
        return table
    turned = [Row(rows[0].line, [row[column] for row in rows]) for column in range(1, max(r.width for r in rows))]
    return replace(table, headings=[read_heading(row[0]) for row in rows], rows=turned)


def _aligned(table: Table) -> Table:
    """Give nameless columns a heading, and see whether the headings can be trusted to stand over their columns."""
    headings, longest = table.headings, max(len(row.cells) for row in table.rows)
    if not headings:
        return replace(table, headings=[Heading("", "")] * max(row.width for row in table.rows))
    if table.sheet.name:  # A workbook's cells cannot slip, and may have remarks beside them.
        return replace(table, headings=headings + [Heading("", "")] * (longest - len(headings)))
    if longest == len(headings) - 1 and ROW_LABEL.fullmatch(headings[0].text or "#") and is_number(table.rows[0][0]):
        return replace(table, headings=headings[1:])
    if not all(_OFTEN_EMPTY.search(heading.words) for heading in headings[longest:]):
        return replace(table, doubt=f"the rows have {longest} cells under {len(headings)} headings")
    return table
