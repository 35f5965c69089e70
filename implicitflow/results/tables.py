"""CSV tables, and file names made from users' names."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def component_name(name: str, index: tuple[int, ...]) -> str:
    """`load` and (1,) give `load.y`."""
    return f"{name}.{''.join('xyz'[i] for i in index)}" if index else name


def flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """One column for each component."""
    return {
        component_name(name, index): np.asarray(value, dtype=object)[index]
        for name, value in values.items()
        for index in np.ndindex(np.shape(value))
    }


def finite_or_none(value: Any) -> Any:
    """A number or an array as plain numbers, with None for NaN and infinity."""
    return np.where(np.isfinite(value), np.asarray(value, dtype=float).astype(object), None).tolist()  # type: ignore[call-overload]


def file_name(name: str) -> str:
    """A name that stays inside its folder on any system. Distinct names stay distinct."""
    kept = (c if c.isalnum() or c in "_-=,+. " else "".join(f"%{byte:02X}" for byte in c.encode()) for c in name)
    text = "".join(kept)
    return "%2E" + text[1:] if text.startswith(".") else text


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def rows_of(columns: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """In plain numbers, which turn into text several times faster than NumPy's."""
    plain = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values())
    return list(zip(*plain, strict=True))


def table_text(columns: Mapping[str, Any]) -> str:
    return csv_text([list(columns), *rows_of(columns)])


def read_table(path: Path) -> dict[str, np.ndarray]:
    """A table of numbers by column. An empty cell is NaN, and a row cut off by a kill is dropped."""
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    heading, *rows = list(csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))) or [[]]
    values = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(len(rows), len(heading))
    return {name.removeprefix("'"): column for name, column in zip(heading, values.T, strict=True)}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if value is None or math.isnan(value) else value
