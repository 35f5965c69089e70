"""Numbers as instruments and spreadsheets write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from implicitflow.errors import InputError

_EXPONENT = r"(?:(?:[eE][-+]?|D[-+])[0-9]+)?"  # Fortran writes 0.15D+01.
_WHOLE = "(?:[0-9]+|[1-9][0-9]{0,2}(?:[%s '\u2019][0-9]{3})+)"
_STYLES = {
    mark: re.compile(rf"[-+]?(?:{_WHOLE % other}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}")
    for mark, other in ((".", ","), (",", "."))
}
"""The numbers of each decimal mark; the other mark may separate thousands."""
_ANY_STYLE = re.compile("|".join(style.pattern for style in _STYLES.values()))
_SEPARATOR = re.compile("[, '\u2019]")
_NO_VALUE = re.compile(r"[-*?\u2014.]*|x+[.,]x+|x{3,}|n[/.]?a\.?|nan|none|null|-?inf(inity)?|#.*|invalid.*", re.I)
_MOST_RANGES = 12
"""A list of lines is cut off here, to fit in a message."""


class Stored(str):
    """A cell that a workbook stores as a number, so that its decimal mark is not in question."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def numbers(self) -> int:
        """How many cells are numbers."""
        return sum(map(is_number, self.cells))

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def width(self) -> int:
        """The number of cells up to the last one that is not empty."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)

    @property
    def text(self) -> str:
        return " ".join(self.filled)


def is_number(cell: str) -> bool:
    return bool(_ANY_STYLE.fullmatch(cell))


def is_blank(cell: str) -> bool:
    """Whether the cell says, in one of the usual ways, that there is no value."""
    return bool(_NO_VALUE.fullmatch(cell))


def decimal_mark(cells: Iterable[str], others: Iterable[str], delimiter: str) -> str:
    """The mark that reads every number in `cells`.

    Where both marks do, and give different values, the table's `others` may tell. Failing that, only a point
    in a file without semicolons is taken as decimal.
    """
    marked = _marked(cells)
    if not marked:
        return "."
    fits = _marks_that_read(marked)
    if not fits:
        examples = (next(cell for cell in marked if not style.fullmatch(cell)) for style in _STYLES.values())
        raise InputError("the numbers mix decimal commas and points, as in '{}' and '{}'".format(*examples))
    if len(fits) > 1:
        fits = _marks_that_read(_marked(others))
    if len(fits) == 1:
        return fits[0]
    if all("," not in cell for cell in marked) and delimiter != ";":
        return "."
    raise InputError(f"'{marked[0]}' may have a decimal mark or a thousands separator; say which with --decimal")


def _marked(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if ("." in cell or "," in cell) and not isinstance(cell, Stored) and is_number(cell)]


def _marks_that_read(cells: list[str]) -> list[str]:
    return [mark for mark, style in _STYLES.items() if all(map(style.fullmatch, cells))]


def to_number(cell: str, mark: str) -> float:
    if isinstance(cell, Stored):
        return float(cell)
    if not _STYLES[mark].fullmatch(cell):
        detail = f" with the decimal mark '{mark}'" if is_number(cell) else ""
        raise InputError(f"'{cell}' is not a number{detail}")
    cell = cell.replace("D", "E")
    if mark == "." and not _SEPARATOR.search(cell):
        return float(cell)
    return float(re.sub(rf"[^-+0-9eE{mark}]", "", cell).replace(",", "."))


def line_list(lines: list[int]) -> str:
    """`line 3` or `lines 3-5, 9`."""
    runs: list[list[int]] = []
    for line in sorted(set(lines)):
        if runs and line == runs[-1][1] + 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    texts = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    more = " and more" * (len(texts) > _MOST_RANGES)
    return f"line{'s' * (len(set(lines)) > 1)} {', '.join(texts[:_MOST_RANGES])}{more}"
