"""One table of a sheet: its name, its columns and their numbers."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import Row, decimal_mark, is_blank, is_number, to_number
from implicitflow.rheology.exports.headings import Heading
from implicitflow.rheology.exports.sheets import SPACES, Sheet
from implicitflow.text import fold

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
