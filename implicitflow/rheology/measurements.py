"""Find the flow curve in a rheometer's file, and bring it to SI units."""

import itertools
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.spreadsheet import Row, decimal_mark, is_blank, is_number, split_rows, to_number
from implicitflow.text import fold, read_text

MAX_BYTES = 16 * 1024 * 1024

_NAMES = {
    "rate": r"rate|gamma ?(dot|p)|\bgp\b|\u03b3\u0307|scher(rate|geschw)|gradient|(vitesse|taux) de cis",
    "stress": r"stress|\btau\b|\bsigma\b|[\u03c4\u03c3]|spannung|contrainte",
    "viscosity": r"vis[ck]|\b(eta|mu)\b|[\u03b7\u03bc]",
}
_OTHER_QUANTITY = (
    r"normal|yield|kinematic|complex|flow rate|error|\b(std|sd|n1)\b|deviation|modulus|pressure|freq|strain(?! rate)"
)
_UNITS = {
    "rate": {"1/s": 1, "s-1": 1, "/s": 1, "1/sec": 1, "sec-1": 1, "1/min": 1 / 60, "min-1": 1 / 60},
    "stress": {"pa": 1, "n/m2": 1, "mpa": 1e-3, "kpa": 1e3, "MPa": 1e6, "dyn/cm2": 0.1, "dyne/cm2": 0.1, "d/cm2": 0.1},
    "viscosity": {
        "pas": 1,
        "mpas": 1e-3,
        "cp": 1e-3,
        "cps": 1e-3,
        "centipoise": 1e-3,
        "p": 0.1,
        "poise": 0.1,
        "kpas": 1e3,
    },
}


@dataclass(frozen=True)
class Measurements:
    rate: np.ndarray
    stress: np.ndarray
    notes: list[str]
    """How the file was read, for the user to check."""


def read_measurements(
    path: Path, columns: Mapping[str, str] | None = None, *, unit: str | None = None, decimal: str | None = None
) -> Measurements:
    """`columns` names or numbers the `rate` and the `stress` or `viscosity`; `unit` is the latter's."""
    text = read_text(path, limit=MAX_BYTES)
    try:
        return _read(text, columns or {}, unit, decimal)
    except InputError as error:
        raise InputError(error.message, place=f"{path}{error.place}") from None


def _read(text: str, wanted: Mapping[str, str], unit: str | None, decimal: str | None) -> Measurements:
    rows, delimiter = split_rows(text)
    start, headings = _headings(rows)
    chosen = _choose_columns(headings, wanted)
    (_, rate_column), (kind, column) = chosen.items()
    factors = [_factor("rate", headings[rate_column], None), _factor(kind, headings[column], unit)]
    notes = [f"{name}: column {index + 1} '{headings[index]}'" for name, index in chosen.items()]
    notes = [
        note + ("" if factor else ", taken to be in SI units") for note, factor in zip(notes, factors, strict=True)
    ]

    data, skipped = _data_rows(rows, start, [rate_column, column])
    mark = decimal or decimal_mark([row[index] for row in data for index in chosen.values()], delimiter)
    values = np.array([[_value(row, index, mark) for index in chosen.values()] for row in data]).reshape(-1, 2)
    rate, second = (values * [factor or 1 for factor in factors]).T
    stress = second * rate if kind == "viscosity" else second
    usable = (rate > 0) & (stress > 0) & np.isfinite(rate * stress)
    skipped += [row.line for row, good in zip(data, usable, strict=True) if not good]
    if skipped:
        notes.append(f"left out, for want of two positive values: line {', '.join(map(str, sorted(skipped)))}")
    if not usable.any():
        raise InputError("no row has a positive shear rate and stress")
    samples = [index for index, heading in enumerate(headings) if "sample" in heading.lower()]
    if any(len({row[index] for row in data}) > 1 for index in samples):
        notes.append("warning: the rows are of several samples, and are fitted as one")
    return Measurements(rate[usable], stress[usable], notes)


def _headings(rows: list[Row]) -> tuple[int, list[str]]:
    """Where the data start, and each column's name with any units under it."""
    starts = [index for index, row in enumerate(rows) if row.is_data and not (index and rows[index - 1].is_data)]
    ends = [next((i for i in range(start, len(rows)) if not rows[i].is_data), len(rows)) for start in starts]
    for start in starts:
        above = [index for index in range(max(0, start - 4), start) if not rows[index].is_data]
        named = [i for i in above if sum(any(_is_named(k, cell) for k in _NAMES) for cell in rows[i].cells) >= 2]
        if named:
            header = list(
                itertools.takewhile(lambda row: not any(map(is_number, row.cells)), rows[named[-1] + 1 : start])
            )
            start, header = named[-1] + 1 + len(header), [rows[named[-1]], *header]
            break
    else:
        start = max(zip(starts, ends, strict=True), key=lambda run: run[1] - run[0])[0]
        header = [row for row in rows[max(0, start - 2) : start] if sum(map(bool, row.cells)) > 1 and not row.is_data]
    width = max(index for index, cell in enumerate(rows[start].cells) if cell) + 1
    if header and width > max(len(row.cells) for row in header):
        message = "the row has more cells than the heading; with decimal commas, separate by semicolons or tabs"
        raise InputError(message, place=f":{rows[start].line}")
    width = max([width, *(len(row.cells) for row in header)])
    return start, [
        " ".join(
            [header[0][i], *(f"[{row[i].strip('[]()')}]" for row in header[1:] if not is_blank(row[i].strip("[]()")))]
        )
        if header
        else ""
        for i in range(width)
    ]


def _is_named(kind: str, heading: str) -> bool:
    words = re.sub(r"[_.-]+", " ", unicodedata.normalize("NFKC", heading).lower())
    return bool(re.search(_NAMES[kind], words)) and not re.search(_OTHER_QUANTITY, words)


def _choose_columns(headings: list[str], wanted: Mapping[str, str]) -> dict[str, int]:
    listing = "; ".join(f"{index} '{heading}'" for index, heading in enumerate(headings, 1))

    def candidates(kind: str) -> list[int]:
        if kind in wanted:
            spellings = [(str(i + 1), fold(h), fold(re.sub(r"\s*[\[(].*", "", h))) for i, h in enumerate(headings)]
            if not (found := [index for index, names in enumerate(spellings) if fold(wanted[kind]) in names]):
                raise InputError(f"--{kind}-column: there is no column '{wanted[kind]}'. The columns are: {listing}")
            return found
        free = [i for i, h in enumerate(headings) if not any(_is_named(other, h) for other in _NAMES if other != kind)]
        named = [index for index, heading in enumerate(headings) if _is_named(kind, heading)]
        by_unit = [
            i for i in free if _unit_in(kind, headings[i]) and not re.search(_OTHER_QUANTITY, headings[i].lower())
        ]
        return (
            [index for index in named if index in free] or [i for i in named if _unit_in(kind, headings[i])] or by_unit
        )

    if "stress" in wanted and "viscosity" in wanted:
        raise InputError("give --stress-column or --viscosity-column, not both")
    second = (
        "viscosity" if "viscosity" in wanted or (not candidates("stress") and candidates("viscosity")) else "stress"
    )
    chosen = {kind: candidates(kind) for kind in ("rate", second)}
    for kind, found in chosen.items():
        if len(found) != 1 or chosen["rate"] == chosen[second]:
            flags = "--rate-column" if kind == "rate" else "--stress-column or --viscosity-column"
            what = (
                f"columns {' and '.join(str(i + 1) for i in found)} could each be"
                if found[1:]
                else "no one column is clearly"
            )
            raise InputError(
                f"the columns are ambiguous: {what} the {kind}. Give a name or number with {flags}. They are: {listing}"
            )
    return {kind: found[0] for kind, found in chosen.items()}


def _unit_in(kind: str, heading: str) -> float | None:
    """The factor to SI of the longest known unit that ends the heading."""
    words = re.findall(r"[^\s_\[\](),]+", unicodedata.normalize("NFKC", heading).replace("\u2212", "-"))
    for start in range(len(words)):
        whole = re.sub(r"[\u00b7\u22c5\u2022*.^{}]|-(?=s)", "", "".join(words[start:])).replace("per", "/")
        for unit in (whole, *([whole.partition("/")[2]] if len(whole.partition("/")[0]) > 4 else [])):
            if factor := _UNITS[kind].get(unit) or _UNITS[kind].get(unit.lower()):
                return factor
    return None


def _factor(kind: str, heading: str, given: str | None) -> float | None:
    factor = _unit_in(kind, given or heading)
    if factor is None and (given or re.search(r"[\[(]\s*[^\s\])-]", heading)):
        advice = "convert the column to 1/s" if kind == "rate" else "name one with --unit"
        raise InputError(f"the unit of '{given or heading}' is not one of {', '.join(_UNITS[kind])}; {advice}")
    return factor


def _data_rows(rows: list[Row], start: int, columns: list[int]) -> tuple[list[Row], list[int]]:
    """The rows with both values, and the lines of those that lack one. A repeated heading is passed over."""
    data, skipped = [], []
    seen = {(column, row[column]) for row in rows[:start] for column in columns}
    for row in rows[start:]:
        cells = [row[column] for column in columns]
        if row.cells[0].lower().startswith(("#", "total", "sum", "mean", "average")) and not is_number(row.cells[0]):
            skipped += [row.line] * any(map(is_number, cells))
        elif all(map(is_number, cells)):
            data.append(row)
        elif any(map(is_number, cells)) and all(is_number(cell) or is_blank(cell) for cell in cells):
            skipped.append(row.line)
        elif any(map(is_number, cells)) and (row.is_data or len(row.cells) == len(rows[start].cells)):
            raise InputError(f"'{next(c for c in cells if not is_number(c))}' is not a number", place=f":{row.line}")
        elif all(cells) and any(
            (c, row[c]) not in seen and any(_is_named(k, row[c]) or _unit_in(k, row[c]) for k in _NAMES)
            for c in columns
        ):
            raise InputError(
                "a table with other columns or units starts here; keep one in the file", place=f":{row.line}"
            )
    return data, skipped


def _value(row: Row, column: int, mark: str) -> float:
    try:
        return to_number(row[column], mark)
    except InputError as error:
        raise InputError(error.message, place=f":{row.line}") from None
