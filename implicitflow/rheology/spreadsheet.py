"""A table of numbers as rheometers and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from implicitflow.errors import InputError
from implicitflow.text import plain

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_WHOLE = "(?:[0-9]+|[1-9][0-9]{0,2}(?:[%s '\u2019][0-9]{3})+)"
_STYLES = {
    mark: re.compile(rf"[-+]?(?:{_WHOLE % other}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}")
    for mark, other in ((".", ","), (",", "."))
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NO_VALUE = re.compile(r"|-+|n/?a|nan|none|null|inf|#.*|invalid.*", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_data(self) -> bool:
        return sum(map(is_number, self.cells)) >= 2


def is_number(cell: str) -> bool:
    return any(style.fullmatch(cell) for style in _STYLES.values())


def is_blank(cell: str) -> bool:
    """Whether the cell says, in one of the usual ways, that there is no value."""
    return bool(_NO_VALUE.fullmatch(cell))


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter.

    A comma also splits decimal commas into numbers, so it is the delimiter only if no other serves as well.
    """
    tables = {delimiter: _rows(plain(text).translate(_FULL_WIDTH), delimiter) for delimiter in "\t;| ,"}
    counts = {delimiter: sum(row.is_data for row in rows) for delimiter, rows in tables.items()}
    if any(cell.endswith(",") for row in tables[" "] if row.is_data for cell in row.cells):
        counts[" "] = 0
    if not any(counts.values()):
        raise InputError("no row holds two numbers separated by a comma, a semicolon, a tab or spaces")
    delimiter = next(delimiter for delimiter, count in counts.items() if 2 * count > max(counts.values()))
    return tables[delimiter], delimiter


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        split = [(number, _words(line)) for number, line in enumerate(text.split("\n"), 1)]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            split = [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            return []
    return [Row(number, [cell.strip() for cell in cells]) for number, cells in split if any(map(str.strip, cells))]


def _words(line: str) -> list[str]:
    """Headings hold single spaces, so in a line of text two or more make the gap if there are any."""
    words = line.lstrip("# ").split()
    wide = re.split(r"\s{2,}", line.lstrip("# ").strip())
    return wide if len(wide) > 1 and not any(map(is_number, words)) else words


def decimal_mark(cells: Sequence[str], delimiter: str) -> str:
    """The mark that reads every number. Where both do, and give other values, only a plain case is decided."""
    fits = [mark for mark, style in _STYLES.items() if all(style.fullmatch(cell) for cell in cells)]
    if not fits:
        examples = (next(cell for cell in cells if not style.fullmatch(cell)) for style in _STYLES.values())
        raise InputError("the numbers mix decimal commas and points, as in '{}' and '{}'".format(*examples))
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    if len(fits) == 1 or not marked:
        return fits[0]
    if "." in marked[0] and delimiter != ";":
        return "."
    raise InputError(f"'{marked[0]}' may have a decimal mark or a thousands separator; say which with --decimal")


def to_number(cell: str, mark: str) -> float:
    if not _STYLES[mark].fullmatch(cell):
        raise InputError(f"'{cell}' is not a number with the decimal mark '{mark}'")
    return float(re.sub(rf"[^-+0-9eE{mark}]", "", cell).replace(",", "."))
