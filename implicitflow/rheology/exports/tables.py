"""Find the tables in a sheet: runs of rows of numbers, each with the headings and the text above it."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import Row, decimal_mark, is_blank, is_number, to_number
from implicitflow.rheology.exports.headings import Heading, looks_like_unit, read_heading, words_of
from implicitflow.rheology.exports.quantities import is_named, likeness
from implicitflow.rheology.exports.sheets import SPACES, Sheet
from implicitflow.text import fold

_SUMMARY = re.compile(r"#.*|(total|sum|mean|average|avg|min|max|minimum|maximum|median|std|stdev|sd)\b.*", re.I)
_MUD_VALUE = re.compile(r"gel|pv\b|yp\b|10 ?(s|min)", re.IGNORECASE)
"""Gel strengths, the plastic viscosity and the yield point, which a mud report lists under its readings."""
_ROW_LABEL = re.compile(r".*:|variables|#", re.IGNORECASE)
"""A first cell that says what its row is, and heads no column."""
_OFTEN_EMPTY = re.compile(r"status|comment|note|remark|flag|error|accuracy|aux")
_COUNTER = re.compile(r"(no|nr|n|pt|point|pts|meas pts|index|)")
_NAME_OF_STEP = re.compile(r"(?:step name|step|result|action|segment)\s*:?\s+(?!\d+$)(.+)", re.IGNORECASE)
_NUMBER_OF_STEP = re.compile(r"(?:interval|step|segment|abschnitt)(?: and data points)?\s*:?\s+(\d+)\b.*", re.I)


@dataclass
class Table:
    sheet: Sheet
    headings: list[Heading]
    above: list[Row]
    """The text between the table before and this one's headings."""
    rows: list[Row] = field(default_factory=list)
    summaries: list[int] = field(default_factory=list)
    """The lines of comments, totals and means among the rows."""
    doubt: str = ""
    """Why the headings may not stand over their own columns."""

    @property
    def name(self) -> str:
        """What the file calls the table, if anything."""
        texts = [row.text for row in self.above]
        for previous, text in reversed(list(itertools.pairwise(["", *texts]))):
            if found := _NAME_OF_STEP.fullmatch(text):
                return found[1]
            if previous.lower() == "[step]" or re.fullmatch(r"[-=*]{2,} *\w.*[-=*]{2,}", text):
                return text.strip("-=* ")
        lone = [row.text for row in self.above[-2:] if len(row.filled) == 1 or self.sheet.delimiter == SPACES]
        titles = [text.strip("#%[]:-=* ") for text in lone if not re.search(r"[:=] *\S", text)]
        return next(filter(None, reversed(titles)), self.sheet.name)

    @property
    def number(self) -> str:
        """The number that the file gives the table, as in `Interval: 2` and `Flow sweep - 2`."""
        for row in reversed(self.above):
            if found := _NUMBER_OF_STEP.fullmatch(row.text):
                return found[1]
        found = re.search(r" - (\d+)$", self.name)
        return found[1] if found else ""

    @property
    def listing(self) -> str:
        return "; ".join(f"{number} '{heading.text}'" for number, heading in enumerate(self.headings, 1))

    def columns_called(self, wanted: str) -> list[int]:
        """The columns with that heading, or else that name without a unit, or else that number."""
        for spellings in ([h.text for h in self.headings], [h.name for h in self.headings]):
            if found := [column for column, spelling in enumerate(spellings) if fold(spelling) == fold(wanted)]:
                return found
        return [int(wanted) - 1] if wanted.isdecimal() and 1 <= int(wanted) <= len(self.headings) else []

    def has_numbers(self, column: int) -> bool:
        return any(is_number(row[column]) for row in self.rows)

    def values(self, columns: Sequence[int], decimal: str | None) -> np.ndarray:
        """The numbers of each column, with NaN where there is none."""
        width = len(self.headings)
        for row in self.rows:
            if row.width > width or (self.sheet.delimiter == SPACES and row.width < width):
                raise InputError(self._misfit(row), place=self.sheet.place(row.line))
        cells = (row[column] for row in self.rows for column in columns)
        others = (cell for row in self.rows for cell in row.cells)
        mark = decimal or decimal_mark(cells, others, self.sheet.delimiter)
        result = np.full((len(columns), len(self.rows)), np.nan)
        for index, row in enumerate(self.rows):
            if self._lacks_a_cell(index):
                continue
            try:
                result[:, index] = [np.nan if is_blank(row[c]) else to_number(row[c], mark) for c in columns]
            except InputError as error:
                raise InputError(error.message, place=self.sheet.place(row.line)) from None
        return result

    def side_values(self, column: int, decimal: str | None) -> np.ndarray:
        """The numbers of a column that only serves for checks: whatever cannot be read counts as missing."""
        cells = [row[column] for row in self.rows]
        try:
            mark = decimal or decimal_mark(cells, (c for row in self.rows for c in row.cells), self.sheet.delimiter)
            numbers = {cell: to_number(cell, mark) for cell in set(cells) if is_number(cell)}
        except InputError:
            numbers = {}
        return np.array([numbers.get(cell, np.nan) for cell in cells])

    def _misfit(self, row: Row) -> str:
        if self.sheet.delimiter == SPACES:
            return f"the row has {row.width} cells under {len(self.headings)} headings; separate them by tabs"
        return "the row has more cells than the heading; with decimal commas, separate by semicolons or tabs"

    def _lacks_a_cell(self, index: int) -> bool:
        """Whether the row is shorter than the numbers of its neighbours, so that its own may have moved left."""
        length = len(self.rows[index].cells)
        neighbours = [self.rows[i] for i in (index - 1, index + 1) if 0 <= i < len(self.rows)]
        return bool(neighbours) and all(
            len(row.cells) > length and any(map(is_number, row.cells[length:])) for row in neighbours
        )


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
    if is_number(label) or label in (last.filled[0], following[0]) or re.match(r"#[A-Z/0]+[!?]?$", label):
        return False
    return row.numbers > 0 and bool(_SUMMARY.fullmatch(label) or (row.numbers == 1 and _MUD_VALUE.match(label)))


def _is_data(row: Row, last: Row | None, following: Row) -> bool:
    """`last` is the line before, if that was data."""
    first = row.filled[0]
    if first.endswith(":") or (first.startswith("#") and not re.match(r"#[A-Z/0]+[!?]?$", first)):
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
    start = _heading_row(text, first)
    if start is not None:
        headings, above, doubt = _headings(text[start:], sheet)
        above = text[:start] + above
    elif previous and first.width <= len(previous.headings) and any(h.text for h in previous.headings):
        headings, above, doubt = previous.headings, text, previous.doubt
    else:
        headings, above, doubt = [], text, ""
    if not (previous and not above and headings == previous.headings):
        tables.append(Table(sheet, headings, above, doubt=doubt))


def _heading_row(text: list[Row], first: Row) -> int | None:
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
    cells = [cell for cell in row.filled if not is_blank(cell) and not _ROW_LABEL.fullmatch(cell)]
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


def _headings(rows: list[Row], sheet: Sheet) -> tuple[list[Heading], list[Row], str]:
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
    if longest == len(headings) - 1 and _ROW_LABEL.fullmatch(headings[0].text or "#") and is_number(table.rows[0][0]):
        return replace(table, headings=headings[1:])
    if not all(_OFTEN_EMPTY.search(heading.words) for heading in headings[longest:]):
        return replace(table, doubt=f"the rows have {longest} cells under {len(headings)} headings")
    return table
