"""The steps of a test, and which of them are flow curves."""

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports import dials, quantities, ramps
from implicitflow.rheology.exports.cells import is_number
from implicitflow.rheology.exports.columns import Columns, NoSuchColumns, Options, choose_columns
from implicitflow.rheology.exports.consistency import line_list
from implicitflow.rheology.exports.headings import words_of
from implicitflow.rheology.exports.remarks import (
    Temperature,
    Text,
    scale_of,
    stated_sample,
    stated_temperature,
    stated_unit,
    temperature_in,
)
from implicitflow.rheology.exports.sheets import Sheet, pick_sheet
from implicitflow.rheology.exports.tables import Table, find_tables

_FLOW_CURVE = re.compile(
    r"flow (curve|sweep|ramp)|flie(ss|\u00df)kurve|(rate|stress) (sweep|ramp|table)|viscosity curve"
    r"|(?<!temperature )(?<!temp )\bramp"
)
_OTHER_TESTS = {
    "an oscillatory test": r"oscillat\w*|(amplitude|frequency|strain) sweep|[sl]aos",
    "a hold": r"(peak )?hold|pre ?shear\w*|conditioning|time sweep|start ?up|stress growth|single shear rate|rest",
    "a relaxation": r"relaxation",
    "a creep test": r"creep|recovery",
    "a temperature ramp": r"temp(erature)? (ramp|sweep)",
    "a calibration": r"calibration",
}
"""What a step's name may say that it is."""
_TEMPERATURE_GAP = 1.5
"""Kelvins between two rows' temperatures that part them. A thermostat wanders by less."""
_TEMPERATURE_RAMP = 10.0
"""Kelvins over which a ramp is no longer a curve at one temperature."""
_SEGMENT_AND_POINT = re.compile(r"(\d+)\|\d+")
"""Haake's first column."""


@dataclass(frozen=True)
class Step:
    """Rows that belong together. It is a flow curve unless it has a `verdict` or a `fault`."""

    table: Table
    name: str
    lines: np.ndarray
    number: str = ""
    sample: str = ""
    columns: Columns | None = None
    values: np.ndarray = field(default_factory=lambda: np.zeros((3, 0)))
    """The rate in 1/s, and the response and the witness as written."""
    direction: str = ""
    temperature: Temperature | None = None
    drift: float = 0.0
    """The range of the temperature, in kelvins."""
    verdict: str = ""
    """What it is instead of a flow curve."""
    is_curve_in_shape: bool = False
    """The numbers would make a flow curve, so the user may overrule the verdict."""
    fault: InputError | None = None
    notes: tuple[str, ...] = ()

    @property
    def rate(self) -> np.ndarray:
        return self.values[0]

    @property
    def stress(self) -> np.ndarray:
        """Before the check against the witness, which may still tell the unit."""
        assert self.columns is not None
        response = self.columns.response
        return self.values[1] * (response.factor or 1) * (self.rate if response.kind == "viscosity" else 1)

    @property
    def is_called_a_curve(self) -> bool:
        return bool(_FLOW_CURVE.search(words_of(self.name)))

    @property
    def title(self) -> str:
        names = [self.name, self.table.sheet.name]
        quoted = " in ".join(f"'{name}'" for name in dict.fromkeys(filter(None, names)))
        return f"step {self.number} {quoted}".strip()

    def __str__(self) -> str:
        facts = [line_list([*range(self.lines.min(), self.lines.max() + 1)])]
        if self.verdict or self.fault:
            facts.append(self.verdict or "cannot be read")
        else:
            ends = np.sort(self.rate)[[-1, 0] if self.direction == "down" else [0, -1]]
            way = f"{self.direction} " if self.direction in ("up", "down") else ""
            facts.append(f"{len(self.rate)} points {way}from {ends[0]:.3g} to {ends[1]:.3g} 1/s")
            facts += [f"at {self.temperature}"] if self.temperature else []
        return f"{self.title}: {', '.join(facts)}"


def find_steps(sheets: list[Sheet], options: Options) -> list[Step]:
    """Every step of the sheets in order, numbered. A step of several ramps has the parts 2.1, 2.2 and so on."""
    found = [(sheet, find_tables(sheet)) for sheet in sheets]
    covers = [row for sheet, tables in found if not tables for row in sheet.rows]
    if options.sheet is not None:
        picked = pick_sheet(sheets, options.sheet)
        found = [(sheet, tables) for sheet, tables in found if sheet is picked]
    has_headings = any(heading.text for _, tables in found for table in tables for heading in table.headings)
    groups: list[list[Step]] = []
    for sheet, tables in found:
        footer = [row for row in sheet.rows if tables and row.line > tables[-1].rows[-1].line]
        text = [footer, covers]
        name, sample, temperature = "", "", stated_temperature(covers)
        for table in itertools.chain(*map(dials.by_speed, tables)):
            sample = stated_sample(table.above) or sample
            temperature = stated_temperature(table.above) or temperature
            text = [table.above, *text]
            # Anton Paar names a result only above the first of its intervals.
            name = table.name if table.name != sheet.name or not table.number else name or table.name
            is_named = any(heading.text for heading in table.headings)
            if is_named or not has_headings or len(table.rows) > 2:  # Otherwise these are settings with two numbers.
                groups += _steps_of(
                    table, text, Step(table, name, np.zeros(0), sample=sample, temperature=temperature), options
                )
    return _numbered(groups)


def _numbered(groups: list[list[Step]]) -> list[Step]:
    """The file's own numbers if they tell its steps apart, and otherwise their order."""
    if len(groups) == 1 and len(groups[0]) > 1:
        return [replace(step, number=str(number)) for number, step in enumerate(groups[0], 1)]
    numbers = [group[0].number for group in groups]
    if not all(numbers) or len(set(numbers)) < len(numbers):
        numbers = [str(number) for number in range(1, len(groups) + 1)]
    return [
        replace(step, number=number if len(group) == 1 else f"{number}.{part}")
        for number, group in zip(numbers, groups, strict=True)
        for part, step in enumerate(group, 1)
    ]


def _steps_of(table: Table, text: Text, blank: Step, options: Options) -> list[list[Step]]:
    """The table's steps, each as a list of its parts. `blank` holds what the text above says about all of them."""
    lines = np.array([row.line for row in table.rows])
    columns, fault, values = None, None, np.full((3, len(lines)), np.nan)
    try:
        columns = choose_columns(table, text, options)
        values = _values(table, columns, options)
    except InputError as error:
        fault = error
    temperatures, scale = _temperatures(table, text, options)
    groups = []
    for step, rows in _marked_steps(replace(blank, columns=columns), values[0]):
        stated = temperature_in(step.name) or (columns and temperature_in(columns.response.heading.text))
        step = replace(step, lines=lines[rows], temperature=stated or step.temperature)
        verdict = _verdict_of_columns(table, rows) or _verdict_of_name(step.name)
        if fault:
            about = "no shear rate with a stress" if isinstance(fault, NoSuchColumns) else ""
            groups.append([replace(step, verdict=verdict or about, fault=fault)])
            continue
        parts = _parts(replace(step, values=values[:, rows]), temperatures[rows], scale)
        if verdict:
            curves = [part for part in parts if not part.verdict]
            whole = curves[0] if len(parts) == len(curves) == 1 else _usable(replace(step, values=values[:, rows]))
            parts = [replace(whole, verdict=verdict, is_curve_in_shape=len(curves) == len(parts))]
        groups.append(parts)
    return groups


def _values(table: Table, columns: Columns, options: Options) -> np.ndarray:
    values = np.full((3, len(table.rows)), np.nan)
    values[:2] = table.values([columns.rate.index, columns.response.index], options.decimal)
    values[0] *= columns.rate.factor or 1
    if columns.witness:
        values[2] = table.side_values(columns.witness.index, options.decimal)
    return values


def _temperatures(table: Table, text: Text, options: Options) -> tuple[np.ndarray, str]:
    """Each row's temperature as written, and the scale. The shortest heading is the sample's, not the bath's."""
    found = [
        c for c, heading in enumerate(table.headings) if quantities.is_temperature(heading) and table.has_numbers(c)
    ]
    if not found:
        return np.full(len(table.rows), np.nan), ""
    column = min(found, key=lambda c: len(table.headings[c].words.removeprefix("sample ").split()))
    heading, values = table.headings[column], table.side_values(column, options.decimal)
    unit = heading.unit or re.split("[ /]", heading.words)[-1]
    scale = scale_of(unit) or scale_of(stated_unit(text, lambda words: words.startswith("temp"), None))
    # Spreadsheets often give a temperature only in the first row that has it.
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return values[latest], scale


def _marked_steps(blank: Step, rate: np.ndarray) -> list[tuple[Step, np.ndarray]]:
    """Divide the rows by the columns that name their step and their sample."""
    table = blank.table
    samples = _labels(table, [c for c, h in enumerate(table.headings) if quantities.is_sample(h)], rate)
    marks = _labels(table, [c for c, h in enumerate(table.headings) if quantities.is_step(h)], rate)
    segments = [_SEGMENT_AND_POINT.fullmatch(row[0]) for row in table.rows]
    if all(segments):
        marks = [segment[1] for segment in segments if segment]

    keys = list(zip(samples, marks, strict=True))
    runs = [(key, [index for index, _ in run]) for key, run in itertools.groupby(enumerate(keys), lambda item: item[1])]
    if 2 * len(runs) > len(keys):  # The rows are sorted by something else, such as the rate.
        rows_of: dict[tuple[str, str], list[int]] = {}
        for index, key in enumerate(keys):
            rows_of.setdefault(key, []).append(index)
        runs = list(rows_of.items())
    steps = []
    for (sample, mark), rows in runs:
        own = " ".join(filter(None, [sample, "" if mark.isdecimal() else mark]))
        number = mark if mark.isdecimal() else table.number
        step = replace(blank, name=own if mark else own or blank.name, number=number, sample=sample or blank.sample)
        if len(runs) == 1 and blank.name:
            step = replace(step, name=" ".join(dict.fromkeys(filter(None, [blank.name, own]))))
        steps.append((step, np.array(rows)))
    return steps


def _labels(table: Table, columns: list[int], rate: np.ndarray) -> list[str]:
    """Each row's label; an empty cell goes on with the one above.

    Numbers that change with every rate only count the points of one curve, as Brookfield's steps do.
    """
    kept = []
    for column in columns:
        labels: list[str] = []
        for row in table.rows:
            labels.append(row[column] or (labels[-1] if labels else ""))
        rates: dict[str, list[float]] = {}
        for label, value in zip(labels, rate.tolist(), strict=True):
            rates.setdefault(label, []).extend([value] if value > 0 else [])
        counts_points = all(map(is_number, rates)) and all(max(r) < 1.1 * min(r) for r in rates.values() if r)
        if not counts_points:
            kept.append(labels)
    return [" ".join(labels).strip() for labels in zip(*kept, strict=True)] if kept else [""] * len(table.rows)


def _verdict_of_columns(table: Table, rows: np.ndarray) -> str:
    """A table of all steps has columns for oscillation throughout, which are empty or zero in the other steps."""
    for column, heading in enumerate(table.headings):
        if quantities.is_oscillatory(heading):
            cells = [table.rows[index][column] for index in rows]
            if 2 * sum(is_number(cell) and bool(re.match(r"[^eE]*[1-9]", cell)) for cell in cells) > len(cells):
                return "an oscillatory test"
    return ""


def _verdict_of_name(name: str) -> str:
    words = words_of(name)
    if _FLOW_CURVE.search(words) and not re.search(r"oscillat", words):
        return ""
    words = re.split(r"\b(after|with|without|no)\b", words)[0]
    return next((verdict for verdict, names in _OTHER_TESTS.items() if re.search(rf"\b({names})\b", words)), "")


def _select(step: Step, rows: np.ndarray) -> Step:
    return replace(step, lines=step.lines[rows], values=step.values[:, rows])


def _is_usable(step: Step) -> np.ndarray:
    return (step.values[0] > 0) & (step.values[1] > 0) & np.isfinite(step.values[0] * step.values[1])


def _usable(step: Step) -> Step:
    usable = _is_usable(step)
    return _select(step, usable) if usable.any() else replace(step, values=np.zeros((3, 0)))


def _parts(step: Step, temperatures: np.ndarray, scale: str) -> list[Step]:
    """Divide a step by its temperatures, and then into holds and ramps."""
    usable = _is_usable(step)
    if not usable.any():
        return [replace(_usable(step), verdict="no row has a positive shear rate and stress")]
    notes = []
    if not usable.all():
        notes.append(f"left out, for want of two positive values: {line_list(step.lines[~usable].tolist())}")
    if summaries := [line for line in step.table.summaries if step.lines.min() < line <= step.lines.max() + 5]:
        notes.append(f"left out, as comments or totals: {line_list(summaries)}")
    step, temperatures = replace(_select(step, usable), notes=tuple(notes)), temperatures[usable]
    timed = any(map(quantities.is_time, step.table.headings))
    if step.rate.max() < (1 + 5 * ramps.SAME_RATE) * step.rate.min():
        return [replace(step, verdict="a hold" if len(step.rate) > 1 else "a single point")]
    if timed and len(step.rate) > 3 and step.stress.max() < 1.002 * step.stress.min():
        return [replace(step, verdict="a creep test", is_curve_in_shape=True)]

    celsius = np.array([Temperature(value, scale).celsius for value in temperatures.tolist()])
    groups = _by_temperature(celsius)
    if 2 * len(groups) > len(celsius):
        return [replace(step, verdict="its temperature changes from row to row")]
    parts, strays = [], []
    for group in groups:
        for kind, rows in ramps.cut(step.rate[group], step.stress[group], timed=timed):
            part = _select(step, group[rows])
            if np.isfinite(known := temperatures[group[rows]]).any():
                drift = float(np.nanmax(celsius[group[rows]]) - np.nanmin(celsius[group[rows]]))
                part = replace(part, temperature=Temperature(float(np.nanmedian(known)), scale), drift=drift)
            if kind == "stray" or len(rows) == 1:
                strays += part.lines.tolist()
            elif kind == "hold" or part.drift > _TEMPERATURE_RAMP:
                parts.append(replace(part, verdict="a hold" if kind == "hold" else "its temperature changes"))
            else:
                skipped = timed and len(rows) < rows.max() - rows.min()
                extra = ("of several rows at one rate, the last is used",) if skipped else ()
                parts.append(replace(part, direction=kind, notes=part.notes + extra))
    if all(part.verdict for part in parts):
        verdicts = {part.verdict for part in parts} - {"a hold"}
        return [replace(step, verdict=verdicts.pop() if verdicts else "holds, with no ramp of three rates or more")]
    if strays:
        note = f"left out, as no part of a ramp: {line_list(strays)}"
        parts = [replace(part, notes=(*part.notes, note)) for part in parts]
    return sorted(parts, key=lambda part: part.lines[0])


def _by_temperature(celsius: np.ndarray) -> list[np.ndarray]:
    """The rows of each temperature, in their order. Set values that are written exactly part at any difference."""
    known = np.nan_to_num(celsius, nan=-1e3)
    values, counts = np.unique(known, return_counts=True)
    gap = 0.9 if counts.min() >= 3 else _TEMPERATURE_GAP
    group = np.searchsorted(values[1:][np.diff(values) > gap], known, side="right")
    return [np.flatnonzero(group == number) for number in np.unique(group)]
