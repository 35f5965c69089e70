"""Tell from its heading what a column of a rheometer's table holds."""

import re
from enum import IntEnum

from implicitflow.rheology.exports import units
from implicitflow.rheology.exports.headings import Heading
from implicitflow.rheology.exports.units import Dimension, parse_unit

DIMENSIONS: dict[str, Dimension] = {"rate": units.RATE, "stress": units.STRESS, "viscosity": units.VISCOSITY}

_NAMES = {
    "rate": (
        r"(shear ?|s |strain ?|deformation )?rates?|rate of shear|(gamma|\u03b3|g) ?(dot|p|punkt)|\u03b3\u0307|sr"
        r"|scher(rate|geschw\w*|gef\w*)|(velocity |speed )?gradient( de vitesse)?|(vitesse|taux) de cis\w*"
        r"|(velocidad|tasa|taxa) de (corte|cizall\w*|cisalhamento)"
        r"|скорость сдвига|剪切速率|せん断速度"
    ),
    "stress": (
        r"(shear ?|s )?stress(es)?|tau|sigma|[\u03c4\u03c3]|ss|(schub|scher)?spannung|contrainte( de cis\w*)?"
        r"|(esfuerzo|tensi\u00f3n|tens\u00e3o)( de (corte|cizall\w*|cisalhamento)| cortante)?"
        r"|напряжение( сдвига)?|剪切应力|せん断応力"
    ),
    "viscosity": r"(shear ?)?vis[ck]\w*|eta|mu|[\u03b7\u03bc]|вязкость|[粘黏]度",
    "dial": r"(fann |viscometer )?(dial( reading| deflection)?s?|readings?|deflection|theta|\u03b8)|dr",
    "speed": r"(rotor |rotation(al)? |fann )?speed|rpm|drehzahl|n",
}
_OTHER_QUANTITY = re.compile(
    # Other stresses, viscosities and rates:
    r"normal|yield|pressure|druck|axial|tensile|extension|elongation|gel strength|kinematic|plastic|intrinsic|specific"
    r"|zero|infinit|growth|strain(?! ?rate)|flow ?rate|heat|cool|ramp rate|sampling|torque|rotation|angular|drehzahl"
    r"|speed(?! gradient)|\bn[12]\b|^(p|dp|e|(sigma|\u03c3) ?n|tau ?[0y]|\u03c4 ?[0y])$"
    # Those of oscillation:
    r"|complex|modul|freq|oscillat|amplitude|storage|loss|elastic|viscous c|out of phase|['\u2032\u2033\"*]"
    r"|prime\b|\b(gpp|star|delta)\b|^(g ?\d?|f|w|omega|\u03c9)$"
    # Errors, settings, and values that are shifted, scaled or fitted:
    r"|error|uncertain|deviation|variance|tolerance|accuracy|limit|coefficient|constant|relative|reduced|shifted|model"
    r"|[\u221a@\u00b1]|\b(std|stdev|sd|se|sem|err|ratio|log|log10|ln|lg|sqrt|fit|fitted|at|a t)\b"
)
"""Quantities that share a word or a unit with those of a flow curve, and those that are derived from them."""
_OSCILLATION = re.compile(
    r"(storage|loss|elastic|viscous|complex)( shear)? modul|modulus (elastic|viscous|complex)|(speicher|verlust)modul"
    r"|complex (shear )?visc|^(angular |oscillation |kreis)?freq|^(omega|\u03c9)$"
    r"|^\|?(g|eta|\u03b7) ?['\u2032\u2033\"*]"
    r"|^(gpp|g ?(double ?)?prime)$|^tan ?(delta|\u03b4)|^oscillation (stress|strain)"
)
_STEP = re.compile(
    r"(step|interval|segment|seg|action|sweep|ramp|run|cycle|direction|curve|series|test|result|experiment|abschnitt"
    r"|replicate|repeat|trial|branch)( (no|nr|number|name|id|index|type|state))?"
)
_SAMPLE = re.compile(r"(sample|material|fluid|batch|formulation|specimen|mud)( (no|number|name|id|description))?")
_TEMPERATURE = re.compile(
    r"((avg|average|mean|sample|fluid|test|actual) )*(temp|temp[e\u00e9]ratur[ea]?|температура)\b.*"
)


class Likeness(IntEnum):
    """What a heading has of a quantity, from the weakest evidence to the strongest."""

    NONE = 0
    UNIT = 1
    NAME_AMONG_WORDS = 2
    NAME = 3


def is_named(kind: str, words: str) -> bool:
    """Whether the words are a name of the quantity, with nothing added."""
    return bool(re.fullmatch(_NAMES[kind], words))


def _names_in(kind: str, words: str) -> list[re.Match[str]]:
    return list(re.finditer(rf"(?<!\w)(?:{_NAMES[kind]})(?![^\W\d])", words))


def after_the_name(kind: str, words: str) -> str:
    """The words that follow the quantity's name."""
    found = _names_in(kind, words)
    return words[found[-1].end() :] if found else ""


def ends_with(kind: str, words: str) -> bool:
    """Whether some words of a sentence end in the quantity's name, and are not about another, as `yield stress` is."""
    return bool(_names_in(kind, words)) and not after_the_name(kind, words) and not names_another(words)


def names_another(words: str) -> bool:
    return bool(_OTHER_QUANTITY.search(words))


def is_other_quantity(heading: Heading) -> bool:
    words = re.sub(r"\b(at|@) ?-?\d+.*[cfk]$", "", heading.words)  # `Stress at 20 C` is still a stress.
    return names_another(words)


def likeness(kind: str, heading: Heading) -> Likeness:
    words, unit = heading.words, parse_unit(heading.unit)
    if kind == "speed":
        return Likeness.NAME if heading.unit.lower() == "rpm" or is_named(kind, words) else Likeness.NONE
    if kind == "dial":
        in_degrees = re.match(r"(?i)deg|\u00b0$|dial", heading.unit) and likeness("stress", Heading("", heading.name))
        return Likeness.NAME if is_named(kind, words) or in_degrees else Likeness.NONE
    fits = unit is not None and unit.dimension == DIMENSIONS[kind]
    if is_other_quantity(heading) or heading.unit.lower() == "rpm":
        return Likeness.NONE
    if words in ("gp", "sr", "ss") and heading.unit and not fits:  # Haake's GP is the rate, but Gp in Pa is G'.
        return Likeness.NONE
    if is_named(kind, words):
        return Likeness.NAME
    named = [other for other in DIMENSIONS if _names_in(other, words)]
    if named == [kind] or (kind in named and fits):
        return Likeness.NAME_AMONG_WORDS
    has_only_the_unit = fits and not named and heading.unit.lower() != "hz" and words != "n"
    return Likeness.UNIT if has_only_the_unit else Likeness.NONE


def is_oscillatory(heading: Heading) -> bool:
    is_modulus = heading.words == "gp" and parse_unit(heading.unit, units.STRESS) is not None
    is_frequency = heading.words in ("f", "w") and heading.unit.lower() in ("hz", "rad/s")
    return is_modulus or is_frequency or bool(_OSCILLATION.search(heading.words))


def is_temperature(heading: Heading) -> bool:
    if heading.text == "T":
        return True
    if heading.words == "t":
        return bool(re.search(r"(?i)[cfk\u2103]$", heading.unit)) and parse_unit(heading.unit) is None
    return bool(_TEMPERATURE.fullmatch(heading.words) or re.fullmatch(r"t ?/? ?[cfk]", heading.words))


def is_time(heading: Heading) -> bool:
    return parse_unit(heading.unit, units.TIME) is not None or bool(re.search(r"\btime\b|zeit|^e t$", heading.words))


def is_step(heading: Heading) -> bool:
    return bool(_STEP.fullmatch(heading.words))


def is_sample(heading: Heading) -> bool:
    return bool(_SAMPLE.fullmatch(heading.words))
