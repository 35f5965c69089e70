"""Units as instruments spell them: `mPa·s`, `s-1`, `lbf/100ft²`, `dyn_cm2`."""

import itertools
import math
import re
import unicodedata
from typing import NamedTuple

type Dimension = tuple[int, int, int]
"""The powers of mass, length and time."""

TIME: Dimension = (0, 0, 1)
RATE: Dimension = (0, 0, -1)
LENGTH: Dimension = (0, 1, 0)
VELOCITY: Dimension = (0, 1, -1)
FLOW_RATE: Dimension = (0, 3, -1)
STRESS: Dimension = (1, -1, -2)
VISCOSITY: Dimension = (1, -1, -1)
_MASS: Dimension = (1, 0, 0)
_FORCE: Dimension = (1, 1, -2)
_VOLUME: Dimension = (0, 3, 0)

SI_NAMES: dict[Dimension, str] = {
    TIME: "s",
    RATE: "1/s",
    LENGTH: "m",
    VELOCITY: "m/s",
    FLOW_RATE: "m3/s",
    STRESS: "Pa",
    VISCOSITY: "Pa s",
    _MASS: "kg",
    _FORCE: "N",
    _VOLUME: "m3",
    (0, 2, 0): "m2",
    (0, 2, -1): "m2/s",
    (0, 1, -2): "m/s2",
    (1, 0, -1): "kg/s",
    (1, -3, 0): "kg/m3",
    (1, -2, -2): "Pa/m",
    (1, 2, -2): "N m",
    (1, 2, -3): "W",
    (1, 0, -3): "W/m2",
    (1, -1, -3): "W/m3",
}
"""The kinds of quantity that a file may hold."""


class Unit(NamedTuple):
    factor: float
    """Turns a value in this unit into SI."""
    dimension: Dimension


_POUND_FORCE, _FOOT, _INCH = 4.4482216152605, 0.3048, 0.0254
_SYMBOLS = {
    "P": Unit(0.1, VISCOSITY),
    "N": Unit(1, _FORCE),
    "mN": Unit(1e-3, _FORCE),
    "mPa": Unit(1e-3, STRESS),
    "MPa": Unit(1e6, STRESS),
    "mPas": Unit(1e-3, VISCOSITY),
    "MPas": Unit(1e6, VISCOSITY),
    "\u043c\u041f\u0430": Unit(1e-3, STRESS),  # mPa and MPa in Cyrillic.
    "\u041c\u041f\u0430": Unit(1e6, STRESS),
    "D": Unit(1e-5, _FORCE),  # Brookfield's dyne.
    "W": Unit(1, (1, 2, -3)),
    "kW": Unit(1e3, (1, 2, -3)),
}
"""Symbols whose letter case matters."""
_SPELLINGS = {
    "s sec secs second seconds \u0441 \u0441\u0435\u043a": Unit(1, TIME),
    "ms msec millisecond milliseconds": Unit(1e-3, TIME),
    "us \u03bcs microsecond microseconds": Unit(1e-6, TIME),
    "min mins minute minutes": Unit(60, TIME),
    "h hr hrs hour hours": Unit(3600, TIME),
    "d day days": Unit(86400, TIME),
    "hz": Unit(1, RATE),
    "m meter meters metre metres": Unit(1, LENGTH),
    "km": Unit(1e3, LENGTH),
    "cm": Unit(1e-2, LENGTH),
    "mm millimeter millimeters millimetre millimetres": Unit(1e-3, LENGTH),
    "um \u03bcm micron microns": Unit(1e-6, LENGTH),
    "ft foot feet": Unit(_FOOT, LENGTH),
    "in inch inches": Unit(_INCH, LENGTH),
    "sqft": Unit(_FOOT**2, (0, 2, 0)),
    "l liter liters litre litres": Unit(1e-3, _VOLUME),
    "ml cc": Unit(1e-6, _VOLUME),
    "ul \u03bcl": Unit(1e-9, _VOLUME),
    "bbl": Unit(0.158987294928, _VOLUME),
    "lpm": Unit(1e-3 / 60, FLOW_RATE),
    "lps": Unit(1e-3, FLOW_RATE),
    "lph": Unit(1e-3 / 3600, FLOW_RATE),
    "mlps": Unit(1e-6, FLOW_RATE),
    "mlpm": Unit(1e-6 / 60, FLOW_RATE),
    "gpm": Unit(3.785411784e-3 / 60, FLOW_RATE),
    "kg": Unit(1, _MASS),
    "g": Unit(1e-3, _MASS),
    "kn": Unit(1e3, _FORCE),
    "\u03bcn": Unit(1e-6, _FORCE),
    "kgf": Unit(9.80665, _FORCE),
    "dyn dyne dynes": Unit(1e-5, _FORCE),
    "lbf lb lbs": Unit(_POUND_FORCE, _FORCE),  # Oilfield reports write lb for the pound-force.
    "pa pascal pascals \u043f\u0430": Unit(1, STRESS),
    "upa \u03bcpa": Unit(1e-6, STRESS),
    "millipascal millipascals": Unit(1e-3, STRESS),
    "dpa": Unit(0.1, STRESS),
    "hpa mbar": Unit(100, STRESS),
    "kpa kilopascal kilopascals \u043a\u043f\u0430": Unit(1e3, STRESS),
    "megapascal megapascals": Unit(1e6, STRESS),
    "gpa": Unit(1e9, STRESS),
    "bar": Unit(1e5, STRESS),
    "atm": Unit(101325, STRESS),
    "mmhg": Unit(133.322387415, STRESS),
    "torr": Unit(101325 / 760, STRESS),
    "cmh2o": Unit(98.0665, STRESS),
    "psi psig psia": Unit(_POUND_FORCE / _INCH**2, STRESS),
    "psf": Unit(_POUND_FORCE / _FOOT**2, STRESS),
    "pas kcp": Unit(1, VISCOSITY),
    "mpas cp cps cpoise centipoise \u0441\u043f \u0441\u043f\u0437": Unit(1e-3, VISCOSITY),
    "dpas poise": Unit(0.1, VISCOSITY),
    "kpas": Unit(1e3, VISCOSITY),
}
_WORDS = {word: unit for words, unit in _SPELLINGS.items() for word in words.split()}
ALSO_WORDS = {"in", "min", "h", "d", "l", "p", "g", "bar"}
"""Units that may as well be part of a name, as in `Q_in`, `u_bar` and `Height h`."""
_TERM = re.compile(r"(?P<hundred>100 ?)?(?P<symbol>cmH2O|[^\W\d_]+)(?P<power>-?[1-3])? *", re.IGNORECASE)
_ABBREVIATION = re.compile(
    r"s?(cc|cf)[smh]|s?lp?m|([mun\u03bc]?l|cc|m3)p?(s|sec|min|h|hr)|[mun\u03bc]lp?m|([gbmfik]|[cm]m)p[smhd]|[cm]ms"
    r"|(in|ft|[cm]?m)(hg|h2o|wc)|ksi|cst|[mk]v|volts?"
)
"""Such as sccm, mlmin, fps and inH2O. Some have several meanings, and a sensor's volts need its calibration."""
_TWO_MEANINGS = {
    r"ms-1": "m/s or 1/ms",
    r"g": "grams or multiples of gravity",
    r"kn": "knots or kN",
    r"M[Ll] ?/ ?(d|day)|Mm3.*": "millions or thousandths of a unit",
    r"(?i)lbs? ?(/ ?(ft3|in3|bbl|ft ?[ /] ?(s|sec|h|hr))|(ft|in)-3)": "pounds of mass or of force",
}
"""Spellings that `parse_unit` reads in one way, but that are often meant in another."""


def two_meanings(text: str) -> str:
    """Words for what the unit could mean, if its spelling leaves that open."""
    pairs = itertools.product(_TWO_MEANINGS, _readings(text))
    return next((_TWO_MEANINGS[pattern] for pattern, spelling in pairs if re.fullmatch(pattern, spelling)), "")


def may_be_a_unit(word: str) -> bool:
    """Whether a lower-case word in a heading is likelier a unit, known or not, than part of a name."""
    if len(word) < 2 or word in ALSO_WORDS:
        return False
    return is_unit_word(word) or bool(parse_unit(word) or _ABBREVIATION.fullmatch(word))


def is_unit_word(word: str) -> bool:
    """Whether a lower-case word is a unit, or ends like one that has a prefix."""
    return word in _WORDS or bool(re.search(r"^mpa$|(pascal|dyne|bar|poise|stoke|newton|pound)s?$", word))


def parse_unit(text: str, dimension: Dimension | None = None) -> Unit | None:
    """The unit that all of `text` spells, if it has that dimension or, given none, any in `SI_NAMES`."""
    for spelling in _readings(text):
        above, _, below = spelling.partition("/")
        top, bottom = _product("" if below and above.strip() == "1" else above), _product(below.replace("/", " "))
        if top and bottom:
            unit = _times(top, bottom, -1)
            if unit.dimension == dimension or (dimension is None and unit.dimension in SI_NAMES):
                return unit
    return None


def _readings(text: str) -> list[str]:
    """The text in plain spelling. Names in scripts have `_` for `/` and `-` too: `m3_s`, `s_1`."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    text = re.sub(r"[\^{}()\[\]$\u00c2]|\*\*", "", text)  # UTF-8 that was read as Latin-1 gains an A-circumflex.
    scripted = "_" in text and "/" not in text
    text = re.sub(r"[\s_\u00b7\u22c5\u2022\u2219\u30fb\u00d7\ufffd*.]+|-(?=[^\W\d])", " ", text).strip()
    text = re.sub(r"(?i)\b(per|inv|inverse|reciprocal)\b", "/", text)
    text = re.sub(r"(?i)\b(?:sq|square) (ft|feet|in|cm|m)\b", r"\g<1>2", text)
    text = re.sub(r"\b([mkMK]) (?=Pa)", r"\1", text)
    text = re.sub(r"(?i)^s 1$", "s-1", text)
    text = re.sub(r"(?i)\blb f\b", "lbf", text)
    text = re.sub(r"^[dn](?= ?/ ?c?m2$)", lambda found: found[0].upper(), text)
    if not scripted:
        return [text]
    return [text, re.sub(r" (?=\d$)", "-", text), text.replace(" ", "/", 1)]


def _product(text: str) -> Unit | None:
    result, rest = Unit(1, (0, 0, 0)), text.strip()
    while rest:
        term = _TERM.match(rest)
        unit = term and _symbol(term["symbol"], by_the_hundred=term["hundred"] is not None)
        if not (term and unit):
            return None
        result = _times(result, unit, int(term["power"] or 1))
        result = result._replace(factor=result.factor * (100 if term["hundred"] else 1))
        rest = rest[term.end() :]
    return result


def _symbol(word: str, *, by_the_hundred: bool) -> Unit | None:
    """Only feet come by the hundred, as in lbf/100ft2; any other number is a scale that could be meant either way."""
    if by_the_hundred and word.lower() not in ("ft", "feet", "sqft"):
        return None
    return _SYMBOLS.get(word) or _WORDS.get(word.lower())


def _times(first: Unit, second: Unit, power: int) -> Unit:
    mass, length, time = (a + power * b for a, b in zip(first.dimension, second.dimension, strict=True))
    return Unit(first.factor * math.pow(second.factor, power), (mass, length, time))
