"""A column's heading, taken apart into a name and a unit."""

import re
import unicodedata
from dataclasses import dataclass

from implicitflow.rheology.exports.units import parse_unit

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}")
_REMARK = re.compile(
    r"up|down|step|action|sequence|sample|avg|average|mean|measured|raw|true|apparent|corrected|set|target|cmd"
    r"|.* component|[txyz\u03c4\u03c3\u03b7\u03bc]|\u03b3\u0307?|tau|eta|sigma",
    re.IGNORECASE,
)
"""What brackets may hold besides a unit."""
_NO_UNIT = re.compile(r"[-#1]?|none|n/a", re.IGNORECASE)
_OTHER_UNITS = re.compile(r"rpm|%|rad(/s(ec)?)?|(\u00b0|deg(rees?)?\.?)[ _]?[CFK]?|celsius|fahrenheit|kelvin", re.I)
"""Units that are no plain multiple of an SI unit."""
_SCALE = re.compile(
    r"10 ?[\^*]|10[\u207b\u00b2\u00b3\u2074-\u2079]|(?<![a-z])[x\u00d7*/] ?10|\b1e[-+]?\d|\b100+\b", re.I
)
"""A power of ten beside a unit, which some authors multiply by and others divide by."""
_RUN_TOGETHER = re.compile(r"(.*(?:viscosity|visc|stress|pressure|velocity|flow|rate|time))(\w{2,})", re.IGNORECASE)
"""A name with what may be its unit straight after it."""


@dataclass(frozen=True)
class Heading:
    text: str
    """As written, with what stands under it in a row of units."""
    name: str
    unit: str = ""
    is_bare: bool = False
    """The unit is merely the heading's last word, so it may be part of the name, as in `Height h`."""

    @property
    def words(self) -> str:
        return words_of(self.name)


def words_of(text: str) -> str:
    """Lower-case words with single spaces between them, also from `ShearRate` and `shear_rate`."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.sub(r"[\s_.,:;#()\[\]$\\-]+", " ", text.lower()).split())


def looks_like_unit(text: str) -> bool:
    text = text.strip("[](){} ")
    return bool(text) and bool(parse_unit(text) or _OTHER_UNITS.fullmatch(text))


def states_a_scale(name: str) -> bool:
    return bool(_SCALE.search(name))


def read_heading(title: str, below: str = "") -> Heading:
    """`below` is the column's cell in a row of units."""
    title, below = title.lstrip("#% "), _unwrapped(below)
    heading = _split(title)
    if _NO_UNIT.fullmatch(below):
        return heading
    text = f"{title} [{below}]".strip()
    if heading.unit and not heading.is_bare and parse_unit(heading.unit) != parse_unit(below):
        return Heading(text, heading.name, f"{heading.unit} or {below}")  # No reader takes this for a unit.
    return Heading(
        text, title if heading.is_bare and parse_unit(heading.unit) != parse_unit(below) else heading.name, below
    )


def _unwrapped(text: str) -> str:
    text = re.sub(r"^(in |units?: *)", "", text.strip())
    found = _BRACKETS.fullmatch(text)
    return (found[found.lastindex or 0] if found else text).strip()


def _split(title: str) -> Heading:
    # Brackets straight after a caret or a slash belong to a unit: s^(-1), kg/(m s).
    groups = [found for found in _BRACKETS.finditer(title) if not title[: found.start()].endswith(("^", "/"))]
    stated = [found for found in groups if not _REMARK.fullmatch(_unwrapped(found[0]))]
    if stated:
        known = [found for found in stated if parse_unit(_unwrapped(found[0]))]
        found = (known or stated)[-1]
        name, unit = f"{title[: found.start()]} {title[found.end() :]}".strip(), _unwrapped(_unwrapped(found[0]))
        return Heading(title, name, "" if _NO_UNIT.fullmatch(unit) else unit)
    if looks_like_unit(title) and len(title) > 1 and not title.islower():
        return Heading(title, "", title, is_bare=True)
    return _split_without_brackets(title)


def _split_without_brackets(title: str) -> Heading:
    """`Tau in Pa`, `stress / kPa`, `rate_1/s`, and with words after the unit `stress_kPa_mean`."""
    found = re.fullmatch(r"(.+?)(?: in |, *| / )(.+)", title)
    if found and looks_like_unit(found[2]):
        return Heading(title, found[1], found[2])
    gaps = list(re.finditer(r"[\s_,:/]+|\.(?=\D)|(?<=[a-z])-(?=[A-Za-z1])", title))
    for gap in gaps:
        for end in [len(title), *(later.start() for later in reversed(gaps) if later.start() > gap.end())]:
            unit, rest = title[gap.end() : end], title[end:]
            if "/" in gap[0] and re.search(r"[ _]$", title[: gap.start()] + gap[0][0]) and gap[0].endswith("/"):
                unit = f"/{unit}" if looks_like_unit(f"/{unit}") else unit  # `rate /s`
            if looks_like_unit(unit) and (not rest or _REMARK.fullmatch(words_of(rest)) or words_of(rest).isdecimal()):
                return Heading(title, title[: gap.start()] + rest, unit, is_bare="/" not in gap[0])
    return _split_run_together(title)


def _split_run_together(title: str) -> Heading:
    """`ViscosityCP`, `timems` and `FlowMlMin`."""
    if found := _RUN_TOGETHER.fullmatch(title):
        name, rest = found.groups()
        if rest.startswith("MPa"):  # The capital may only mark the start of a word.
            return Heading(title, name, f"m{rest[1:]} or {rest}")
        for unit in (rest, re.sub(r"(?<=[a-z\d])(?=[A-Z])", "_", rest)):
            if looks_like_unit(unit):
                return Heading(title, name, unit, is_bare=True)
    return Heading(title, title)
