"""The `tables` section: measured values that expressions call like functions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from implicitflow.case.section import Section
from implicitflow.case.values import Flag, keyword
from implicitflow.errors import InputError
from implicitflow.expressions import FUNCTIONS, Table
from implicitflow.text import named_path

_TAKEN = {*FUNCTIONS, "and", "or", "not", "pi"}
_Name = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
"""A name, or a number that counts from 1."""


class TableFile(Section):
    """Two columns of a text file or a workbook, joined by straight lines."""

    file: str
    """Relative to the case file."""
    periodic: Flag = False
    """Repeat from the first row to the last. Otherwise an argument outside them is refused."""
    columns: list[_Name] | None = None
    """The headings or numbers of the argument's column and the value's, if the file has more than two."""
    sheet: _Name | None = None
    """The name or number of a workbook's sheet, if several have tables."""
    units: Annotated[Literal["si", "as-written"], keyword("si", "as-written")] | None = None
    """Stated units are converted to SI, but degrees, rpm and % only with `si`. `as-written` converts nothing."""
    decimal: Annotated[Literal["point", "comma"], keyword("point", "comma")] | None = None
    """The decimal mark, if the file leaves it open."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @field_validator("columns")
    @classmethod
    def _two_columns(cls, columns: list[str] | None) -> list[str] | None:
        if columns is not None and len(columns) != 2:
            raise InputError("give two columns: the argument's and the value's")
        return columns

    def path(self, folder: Path) -> Path:
        return named_path(folder, self.file)


def read_tables(files: Mapping[str, TableFile], folder: Path) -> dict[str, Table]:
    return {name: _read(name, file, folder) for name, file in files.items()}


def _read(name: str, file: TableFile, folder: Path) -> Table:
    from implicitflow.rheology.exports.waveform import read_waveform

    if name.lower() in _TAKEN or not name.isidentifier():
        raise InputError("a table needs a name of letters, digits and '_' that is not a function's", ("tables", name))
    path, mark = file.path(folder), {"point": ".", "comma": ",", None: None}[file.decimal]
    try:
        x, y, notes = read_waveform(
            path, sheet=file.sheet, columns=file.columns, decimal=mark, conversion=file.units, periodic=file.periodic
        )
    except InputError as error:
        # The reader speaks of the flags of `fit`, which are keys here.
        message = error.message.replace("--decimal", "'decimal: point' or 'decimal: comma'").replace("--sheet", "sheet")
        raise InputError(f"{path}{error.place}: {message}", ("tables", name, "file")) from None
    if file.periodic and abs(y[-1] - y[0]) > 1e-6 * abs(y).max():
        notes.append(f"it jumps from {y[-1]:.6g} back to {y[0]:.6g} at the end of each period")
    return Table(name, x, y, file.periodic, tuple(notes))
