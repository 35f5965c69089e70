"""From a text file or a workbook to rows of cells."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import Row, Stored, is_number
from implicitflow.rheology.exports.units import parse_unit
from implicitflow.text import decode, match, plain

_MOST_BYTES = 64 * 1024 * 1024
"""Far more than any export holds. A larger file is the wrong one, and its cells would fill the memory."""
SPACES = " "
"""The delimiter of a file whose columns stand apart by any number of spaces."""

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""A zip archive (xlsx, ods) and a compound file (xls). Names mislead: instruments save plain text as .xls."""
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""From the full-width forms of East Asian software to ASCII."""
_SAMPLED_LINES = 2000
"""Enough lines to tell the delimiter by."""


@dataclass(frozen=True)
class Sheet:
    name: str
    """Empty for a text file."""
    rows: list[Row]
    """Those that are not empty."""
    delimiter: str = ""

    def place(self, line: int) -> str:
        """What follows the file's name in a message about a line."""
        return f", sheet '{self.name}', row {line}" if self.name else f":{line}"


def read_sheets(path: Path) -> list[Sheet]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"the file is larger than the limit of {_MOST_BYTES // 1024**2} MiB")
    return _workbook(raw) if raw.startswith(_WORKBOOK_SIGNATURES) else [_text_sheet(_text(raw))]


def pick_sheet(sheets: list[Sheet], wanted: str) -> Sheet:
    """The sheet of that name, or else of that number."""
    names = [sheet.name for sheet in sheets]
    if names == [""]:
        raise InputError("--sheet is for workbooks, and this is a text file")
    if (name := match(wanted, names)) is not None:
        return sheets[names.index(name)]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    listing = "; ".join(f"{number} '{name}'" for number, name in enumerate(names, 1))
    raise InputError(f"--sheet: there is no sheet '{wanted}'. The sheets are: {listing}")


def _workbook(raw: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(f"cannot read it as an xlsx, xls or ods workbook ({error}); export it as text") from None
    sheets = []
    for name, grid in grids.items():
        rows = [Row(line, [_cell(value) for value in values]) for line, values in enumerate(grid, 1)]
        sheets.append(Sheet(name, [row for row in rows if any(row.cells)]))
    return sheets


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return " ".join(plain(str(value)).translate(_FULL_WIDTH).split())


def _text(raw: bytes) -> str:
    try:
        text = decode(raw)
    except InputError:
        # Another code page. Its digits and delimiters are still ASCII, and a garbled unit is refused later.
        text = re.sub(r"\r\n?", "\n", raw.decode("latin-1"))
    if "\0" in text.rstrip("\0"):
        raise InputError("this is neither text nor a workbook; export the data from the instrument's software")
    return plain(text.rstrip("\0")).translate(_FULL_WIDTH)


def _text_sheet(text: str) -> Sheet:
    # A spreadsheet that took a file with tabs for one column saves each whole line in quotation marks.
    lines = re.sub(r'(?m)^"([^"\n]*\t[^"\n]*)"$', r"\1", text).split("\n")
    delimiter = _delimiter(lines[:: 1 + len(lines) // _SAMPLED_LINES])
    return Sheet("", _rows(lines, delimiter), delimiter)


def _delimiter(lines: list[str]) -> str:
    """A comma also splits decimal commas into numbers, so it is the delimiter only if no other serves as well."""
    data = {mark: [row for row in _rows(lines, mark) if row.numbers >= 2] for mark in ("\t", ";", "|", SPACES, ",")}
    if any(cell.endswith(",") for row in data[SPACES] for cell in row.cells):
        data[SPACES] = []
    most = max(map(len, data.values()))
    if not most:
        raise InputError("no row holds two numbers separated by a comma, a semicolon, a tab or spaces")
    return next(mark for mark, rows in data.items() if 2 * len(rows) > most)


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == SPACES:
        split = [(number, _words(line)) for number, line in enumerate(lines, 1)]
    else:
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            split = [(reader.line_num, cells) for cells in reader]
        except csv.Error:  # A stray quotation mark must not swallow the lines after it.
            split = [(number, _one_line(line, delimiter)) for number, line in enumerate(lines, 1)]
    rows = [Row(number, [cell.strip().replace("\n", " ") for cell in cells]) for number, cells in split]
    return [row for row in rows if any(row.cells)]


def _one_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _words(line: str) -> list[str]:
    """Headings hold single spaces, so in a line of text two or more make the gap if there are any."""
    words = line.split()
    if any(map(is_number, words)) and not line.lstrip().startswith(("#", "%")):
        return words
    line = line.strip().lstrip("#% ")
    if len(wide := re.split(r"\s{2,}", line)) > 1:
        return wide
    if any(map(is_number, words)):
        return [f"# {line}"]
    # Otherwise keep together a quoted heading, the usual names of two words, and a name with its unit.
    name = r"(?:(?:shear|normal|apparent|flow|dial|step) +)*[^\s\[(]+(?: *[\[(][^\])]*[\])])?"
    found = re.findall(rf'"[^"]*"|[\[(][^\])]*[\])]|{name}', line, re.IGNORECASE)
    headings: list[str] = []
    for word in (heading.strip('"') for heading in found):
        if headings and len(word) > 2 and parse_unit(word) and not any(map(parse_unit, headings[-1].split())):
            headings[-1] += f" {word}"
        else:
            headings.append(word)
    return headings
