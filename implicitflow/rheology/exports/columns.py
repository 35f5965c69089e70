"""Choose a table's columns of shear rate and stress, and bring them to SI units."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports import dials, quantities
from implicitflow.rheology.exports.headings import Heading, states_a_scale, words_of
from implicitflow.rheology.exports.quantities import DIMENSIONS, Likeness, likeness
from implicitflow.rheology.exports.remarks import Temperature, Text, stated_unit, stray_unit, temperature_in
from implicitflow.rheology.exports.table import Table
from implicitflow.rheology.exports.units import is_unit_word, parse_unit

_EXAMPLES = {
    "rate": "1/s or 1/min",
    "stress": "Pa, mPa, kPa, MPa, dyn/cm2, lbf/100ft2, lbf/ft2 or psi",
    "viscosity": "Pa s, mPa s, cP, P or lbf s/100ft2",
}
_HARMLESS_WORDS = re.compile(
    r"up|down|avg|mean|raw|true|app|corr|set|exp|meas|data|wall|step|run|test|xy|yx|w|[abc]|\d+"
)
"""Short words that are no unit. Any other short word after a quantity's name may be one."""


class NoSuchColumns(InputError):
    """The table is not about a shear rate and a stress."""


@dataclass(frozen=True)
class Options:
    """What the user says about the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """The name or number of the `rate` and of the `stress` or the `viscosity`."""
    unit: str | None = None
    rate_unit: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    step: str | None = None
    temperature: Temperature | None = None


@dataclass(frozen=True)
class Column:
    kind: str
    index: int
    heading: Heading
    factor: float | None
    """To SI units; None if no unit is stated."""
    remark: str = ""

    def as_stress(self, values: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """In pascals, from a stress or a viscosity as written and the rate in 1/s."""
        return values * (self.factor or 1) * (rate if self.kind == "viscosity" else 1)

    def __str__(self) -> str:
        return f"{self.kind}: column {self.index + 1} '{self.heading.text}'{self.remark}"


@dataclass(frozen=True)
class Columns:
    rate: Column
    response: Column
    """The stress or the viscosity, whichever is fitted."""
    cross_check: Column | None
    """The other of those two, to check against."""
    warnings: list[str]


def choose_columns(table: Table, text: Text, options: Options) -> Columns:
    """`text` is what the file says around the table."""
    found = {kind: _candidates(table, kind, options) for kind in (*DIMENSIONS, "speed", "dial")}
    kind = _response_kind(table, found, options)
    rate_kind = "speed" if not found["rate"] and found["speed"] and kind != "viscosity" else "rate"
    rate, response = _the_one(table, rate_kind, found), _the_one(table, kind, found)
    if rate == response:
        raise InputError(f"column {rate + 1} cannot be both the rate and the {kind}. The columns are: {table.listing}")

    warnings: list[str] = []
    if kind == "dial":
        stress = _dial(table, response, text, options, warnings)
    else:
        stress = _with_unit(table, kind, response, text, options.unit, warnings)
    if rate_kind == "speed" or (table.headings[rate].unit.lower() == "rpm" and not options.rate_unit):
        shear_rate = _speed(table, rate, text, options, has_dial=kind == "dial")
    else:
        shear_rate = _with_unit(table, "rate", rate, text, options.rate_unit, warnings)
    for column in (shear_rate, stress):
        if column.kind in options.columns and quantities.is_other_quantity(column.heading):
            warnings.append(f"'{column.heading.text}' does not look like a steady {column.kind}, but is used as one")

    other = "stress" if kind == "viscosity" else "viscosity"
    is_spare = len(found[other]) == 1 and found[other][0] not in (rate, response)
    cross_check = _cross_check(table, other, found[other][0], text) if is_spare else None
    if table.doubt and cross_check is None and not all(name.isdecimal() for name in options.columns.values() or [""]):
        raise InputError(
            f"{table.doubt}, so it is not clear which is which. Mend the headings, or give the columns by number",
            place=table.sheet.place(table.rows[0].line),
        )
    return Columns(shear_rate, stress, cross_check, warnings)


def _cross_check(table: Table, kind: str, index: int, text: Text) -> Column | None:
    if likeness(kind, table.headings[index]) <= Likeness.UNIT:
        return None
    try:
        return _with_unit(table, kind, index, text, None, [])
    except InputError:  # A column that is not fitted may have any unit.
        return None


def _candidates(table: Table, kind: str, options: Options) -> list[int]:
    """The columns that are most like the quantity."""
    if kind in options.columns:
        if not (found := table.columns_called(options.columns[kind])):
            raise NoSuchColumns(
                f"--{kind}-column: there is no column '{options.columns[kind]}'. The columns are: {table.listing}"
            )
        return found
    scores = {column: likeness(kind, heading) for column, heading in enumerate(table.headings)}
    scores = {column: score for column, score in scores.items() if score and table.has_numbers(column)}
    found = [column for column, score in scores.items() if score == max(scores.values())]
    if len(found) > 1 and options.temperature:  # Curves side by side, with their temperatures in the headings.
        stated = {column: temperature_in(table.headings[column].text) for column in found}
        found = [c for c, at in stated.items() if at and at.distance(options.temperature) < 0.5] or found
    if all(row[column] == row[found[0]] for column in found[1:] for row in table.rows):
        return found[:1]
    return found


def _response_kind(table: Table, found: dict[str, list[int]], options: Options) -> str:
    for kind in ("viscosity", "stress"):
        if kind in options.columns:
            is_dial = kind == "stress" and found[kind][0] in found["dial"]
            found["dial"] = found[kind] if is_dial else found["dial"]
            return "dial" if is_dial else kind

    def is_named(kind: str) -> bool:
        return any(likeness(kind, table.headings[column]) > Likeness.UNIT for column in found[kind])

    if is_named("stress") and not set(found["stress"]) <= set(found["dial"]):
        return "stress"
    if found["dial"] and not (found["rate"] and is_named("viscosity")):
        return "dial"
    return "viscosity" if is_named("viscosity") or (found["viscosity"] and not found["stress"]) else "stress"


def _the_one(table: Table, kind: str, found: dict[str, list[int]]) -> int:
    if len(found[kind]) == 1:
        return found[kind][0]
    flags = "--rate-column" if kind in ("rate", "speed") else "--stress-column or --viscosity-column"
    advice = f"Give a name or number with {flags}. They are: {table.listing}"
    if not found[kind]:
        raise NoSuchColumns(f"the columns are ambiguous: no one column is clearly the {kind}. {advice}")
    numbers = " and ".join(str(column + 1) for column in found[kind])
    raise InputError(f"the columns are ambiguous: columns {numbers} could each be the {kind}. {advice}")


def _with_unit(table: Table, kind: str, index: int, text: Text, given: str | None, warnings: list[str]) -> Column:
    heading, dimension = table.headings[index], DIMENSIONS[kind]
    flag = "--rate-unit" if kind == "rate" else "--unit"
    if given:
        if (unit := parse_unit(given, dimension)) is None:
            raise InputError(f"{flag}: '{given}' is not a unit of {kind}, such as {_EXAMPLES[kind]}")
        if (own := parse_unit(heading.unit, dimension)) and not np.isclose(own.factor, unit.factor, atol=0):
            warnings.append(f"{flag} {given} overrules the unit in '{heading.text}'")
        return Column(kind, index, heading, unit.factor, f", in {given}")

    stated, remark = heading.unit or _unit_beside(table, index), ""
    if not stated:
        stated = stated_unit(text, lambda words: words == heading.words or quantities.ends_with(kind, words), dimension)
        remark = f", in {stated} as the file says"
    unit = parse_unit(stated, dimension)
    if kind == "rate" and re.fullmatch(r"/ ?(s|sec|min)", heading.text[len(heading.name) :].strip()):
        unit = parse_unit(f"/{stated}", dimension) or unit  # `rate/s`
    unclear = _unclear_words(kind, heading, has_unit=bool(stated))
    if unclear or (stated and unit is None):
        raise InputError(
            f"cannot read '{unclear or stated}' as the unit of the {kind} in '{heading.text}'. "
            f"Name it with {flag}, such as {_EXAMPLES[kind]}"
        )
    if not stated and (stray := stray_unit(text, dimension, quantities.names_another)):
        raise InputError(f"the file mentions {stray}, which may be the unit of the {kind}. Name the unit with {flag}")
    if likeness(kind, heading) == Likeness.UNIT and len(heading.words) > 2:
        warnings.append(f"'{heading.text}' is taken for the {kind} by its unit alone")
    return Column(kind, index, heading, unit.factor, remark) if unit else Column(kind, index, heading, None)


def _unit_beside(table: Table, index: int) -> str:
    """The unit in a column of its own, to the right of the values."""
    if index + 1 < len(table.headings) and re.search(r"\b(units?|einheit)\b", table.headings[index + 1].words):
        return " or ".join(dict.fromkeys(row[index + 1] for row in table.rows if row[index + 1]))
    return ""


def _unclear_words(kind: str, heading: Heading, *, has_unit: bool) -> str:
    """The part of a heading that may be a unit or a scale, but is not understood as one."""
    name = re.sub(r"\d+ ?\u00b0? ?[CFK]\b", "", heading.name)  # A temperature is neither.
    if states_a_scale(name):
        return heading.text
    if has_unit and not heading.is_bare:
        return ""
    if any(len(word) > 1 and is_unit_word(word) for word in words_of(name).split()):
        return heading.text
    words = quantities.after_the_name(kind, words_of(name)).split()
    for word in itertools.takewhile(lambda word: word not in ("of", "at", "for"), words):
        if (len(word) <= 4 or not word.isalpha()) and not _HARMLESS_WORDS.fullmatch(word):
            return " ".join([*words, heading.unit]).strip()
    return ""


def _speed(table: Table, index: int, text: Text, options: Options, *, has_dial: bool) -> Column:
    heading = table.headings[index]
    if options.rate_unit:
        raise InputError(f"--rate-unit does not apply: '{heading.text}' is a rotational speed")
    if not re.fullmatch(r"(?i)|rpm|(1|r|rev|u)/min|min-1", heading.unit):
        raise NoSuchColumns(f"'{heading.text}' is a rotational speed, not a shear rate; export the shear rate too")
    dials.check_standard_speeds(table.values([index], options.decimal)[0], has_dial=has_dial)
    dials.check_standard_parts(table, text)
    remark = f", at {dials.RATE_PER_RPM} 1/s for each rpm (six-speed viscometer, R1-B1)"
    return Column("rate", index, heading, dials.RATE_PER_RPM, remark)


def _dial(table: Table, index: int, text: Text, options: Options, warnings: list[str]) -> Column:
    heading = table.headings[index]
    if options.unit or not re.fullmatch(r"(?i)|\u00b0|deg(rees?)?\.?|dial.*|\u03b8", heading.unit):
        return _with_unit(table, "stress", index, text, options.unit, warnings)
    dials.check_standard_parts(table, text)
    remark = f", at {dials.PASCALS_PER_DEGREE} Pa for each degree (six-speed viscometer, B1-F1)"
    return Column("stress", index, heading, dials.PASCALS_PER_DEGREE, remark)
