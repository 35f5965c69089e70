"""What the text around a table says about it: units, the temperature and the sample."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

from implicitflow.rheology.exports.cells import Row, is_number
from implicitflow.rheology.exports.headings import looks_like_unit, read_heading, words_of
from implicitflow.rheology.exports.units import ALSO_WORDS, Dimension, parse_unit

type Text = list[list[Row]]
"""The passages of a file that bear on a table, the nearest first."""

_DEGREES = r"(?:[\u00b0\u00ba\u02da\ufffd]|deg(?:rees?)?)"
_TEMPERATURE = re.compile(rf"(?<![\d.,])(-?\d+(?:[.,]\d+)?)[ _]*\u00c2?({_DEGREES} ?[CF]|[\u2103\u2109CFK])(?![^\W_])")
_TEMPERATURE_LINE = re.compile(
    r"[#% ]*(?:(?:test|sample|set|measuring) )?(?:temperatur[ea]?|temp\.?|T) *(?:[\[(]([^\])]*)[\])])?[ :=]*"
    r"(-?\d+(?:[.,]\d+)?) *(\S*(?: ?[CF])?)",
    re.IGNORECASE,
)
_SAMPLE_LINE = re.compile(r"[#% ]*(?:sample(?: name| id)?|material name|name:|test:|probe:)[ :=]+(.+)", re.IGNORECASE)
_FILLERS = re.compile(r"\b(note|all|the|is|are|values?|data|given|measured|reported|expressed)\b")
_SCALES = {"C": (1.0, 0.0), "K": (1.0, -273.15), "F": (5 / 9, -160 / 9)}
"""The factor and the offset that give degrees Celsius."""


@dataclass(frozen=True)
class Temperature:
    value: float
    scale: str = ""
    """C, F or K; empty if the file does not say, and then differences count as kelvins."""

    @property
    def celsius(self) -> float:
        factor, offset = _SCALES[self.scale or "C"]
        return factor * self.value + offset

    def distance(self, wanted: "Temperature") -> float:
        """In kelvins. If `wanted` has no scale, it is in this one's."""
        return abs(self.celsius - Temperature(wanted.value, wanted.scale or self.scale).celsius)

    def __str__(self) -> str:
        return f"{round(self.value, 1):g}" + {"": " degrees", "K": " K"}.get(self.scale, f" \u00b0{self.scale}")


def scale_of(unit: str) -> str:
    """The temperature scale that a unit names."""
    unit = unit.replace("\u2103", "C").replace("\u2109", "F")
    found = re.fullmatch(rf"\u00c2?{_DEGREES}?[ _.]?(?:(c)(?:elsius)?|(f)(?:ahrenheit)?|(k)(?:elvin)?)", unit, re.I)
    return found[found.lastindex or 0].upper() if found else ""


def temperature_in(text: str) -> Temperature | None:
    """The temperature in a name such as `Flow sweep 25 °C`, if there is just one."""
    found = _TEMPERATURE.findall(text)
    return Temperature(float(found[0][0].replace(",", ".")), scale_of(found[0][1])) if len(found) == 1 else None


def stated_temperature(rows: list[Row]) -> Temperature | None:
    """That of the last line such as `Temperature: 25 °C`."""
    for row in reversed(rows):
        if found := _TEMPERATURE_LINE.fullmatch(row.text):
            return Temperature(float(found[2].replace(",", ".")), scale_of(found[1] or found[3]))
    return None


def stated_sample(rows: list[Row]) -> str:
    return " ".join(found[1] for row in rows if (found := _SAMPLE_LINE.fullmatch(row.text)))


def stated_unit(text: Text, is_about: Callable[[str], bool], dimension: Dimension | None) -> str:
    """The unit that lines of text give a quantity. `is_about` knows the quantity by the words of its name.

    Such lines are `Shear Stress Unit: Pa`, `stress in kPa, rate in 1/s`, `Stress [kPa]` and `Units: 1/s, kPa`.
    """
    for passage in text:
        # The delimiter may have parted several statements, or cut one into its words.
        units = [
            unit
            for row in passage
            for unit in _units_in("; ".join(row.filled), is_about, dimension)
            or _units_in(row.text, is_about, dimension)
        ]
        if len({parse_unit(unit, dimension) or unit for unit in units}) > 1:
            return " or ".join(units)  # No reader takes this for a unit, so the user has to name one.
        if units:
            return units[0]
    return ""


def stray_unit(text: Text, dimension: Dimension, is_about_another: Callable[[str], bool]) -> str:
    """A unit other than SI that the text mentions without saying of what. It is not that of a number beside it."""
    for row in itertools.chain(*text):
        if system := re.search(r"(?i)\b(cgs|oilfield|field|imperial|english) units\b", row.text):
            return system[0]
        words = re.findall(r"[^\s()\[\],;:=]+", row.text.rstrip("."))
        for start, length in itertools.product(range(len(words)), (3, 2, 1)):
            spelling = " ".join(words[start : start + length])
            unit = parse_unit(spelling, dimension) if spelling.lower() not in ALSO_WORDS else None
            follows_a_number = start > 0 and is_number(words[start - 1])
            if (
                unit
                and unit.factor != 1
                and not follows_a_number
                and not is_about_another(words_of(" ".join(words[:start])))
            ):
                return spelling
    return ""


def _units_in(line: str, is_about: Callable[[str], bool], dimension: Dimension | None) -> list[str]:
    line = re.sub(r"(?i)([:=]|\bunits?);", r"\1", line).strip("#%. ")
    line = re.sub(r"(?i)[(\[](units?\b[^()\[\]]*)[)\]]", r"\1", line)  # `Stress (unit: kPa)`
    listed = re.match(r"(?i)(?:all )?(?:units?|einheiten)\b(?! (?:of|for))[ :=]*(.*)", line)
    # Brackets round a whole statement, as in `Gel 7 (stress in kPa)`, part it from the rest.
    line = re.sub(r"[(\[]([^()\[\]]*(?: in |[:=])[^()\[\]]*)[)\]]", r";\1;", listed[1] if listed else line)
    units, unexplained = [], []
    for statement in filter(None, map(str.strip, re.split(r"[;,]| and | vs\.? | versus ", line))):
        name, unit, is_surely_a_unit = _name_and_unit(statement)
        if listed and dimension and parse_unit(statement, dimension):
            units.append(statement)
        elif unit and is_about(name) and (is_surely_a_unit or listed or parse_unit(unit, dimension)):
            units.append(unit)
        elif listed and not unit and not looks_like_unit(statement) and statement.upper() not in ("SI", "MKS"):
            unexplained.append(statement)  # Such as `cgs` or `oilfield`.
    return units or unexplained


def _name_and_unit(statement: str) -> tuple[str, str, bool]:
    """The words of a name, what may be its unit, and whether that is one even if it is not known."""
    for pattern in (r"units? (?:of|for) (.+?)(?: *[:=]| is) *(.+)", r"(.+?)[ _]units?\b(?! of)(?: is| are)?[ :=]*(.+)"):
        if found := re.fullmatch(pattern, statement, re.IGNORECASE):
            return words_of(found[1]), found[2].strip("[]() "), True
    if found := re.fullmatch(r"(.+) in(?: units of)? (.+)", statement) or re.fullmatch(r"(.+)[:=](.+)", statement):
        name, unit = _FILLERS.sub("", words_of(found[1])).strip(), found[2].strip("[]() ")
    else:
        heading = read_heading(statement)
        name, unit = heading.words, heading.unit
    return name, unit, bool(re.fullmatch(r"[^\W\d]{1,4}|[^\W\d]\S*/\S+", unit))
