"""The catalogue of laws, each written once as an equation.

Laws follow the rheometer's convention: shear_rate = sqrt(2 D:D) and shear_stress = sqrt(S:S/2).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from implicitflow.errors import InputError
from implicitflow.expressions import Node, parse, parse_equation, substitute, symbol
from implicitflow.rheology.relation import RATE, STRESS, VARIABLES, Relation
from implicitflow.text import fold


@dataclass(frozen=True)
class Coefficient:
    """One key of a law. It must be positive, or not negative if `may_vanish`."""

    meaning: str
    default: float | None = None
    may_vanish: bool = False
    units: tuple[float, float] | None = None
    """The powers of stress and of rate in its unit, from which a fit takes its first guess."""


@dataclass(frozen=True)
class Law:
    """A named relation between stress and rate, with the keys that a case gives it."""

    name: str
    relation: str
    keys: Mapping[str, Coefficient] = field(default_factory=dict)
    yield_stress: str | None = None
    """The key that is a stress threshold, which a regularisation rounds off."""
    activation_rate: str | None = None
    """The key that is a rate threshold, likewise."""
    held_in_fits: tuple[str, ...] = ()
    """Keys that a fit leaves at their defaults."""

    @property
    def threshold(self) -> str | None:
        return self.yield_stress or self.activation_rate

    @cached_property
    def is_frictional(self) -> bool:
        """Whether the relation holds the pressure `p`. Its yield stress is then its key `yield_stress` times p."""
        return "p" not in self.keys and bool(self.relation) and "p" in self.build().names

    def build(self, regularization: str | None = None) -> Relation:
        """The relation. A regularisation's own value is the symbol `regularization`."""
        sides = parse_equation(self.relation)
        replacements: dict[str, Node] = {}
        if regularization and self.threshold:
            argument = symbol(RATE if self.yield_stress else STRESS)
            factor = substitute(parse(REGULARIZATIONS[regularization]), {"s": argument})
            replacements[self.threshold] = symbol(self.threshold) * factor
        return Relation(*(substitute(side, replacements) for side in sides))


REGULARIZATIONS = {
    "papanastasiou": "-expm1(-regularization*s)",
    "bercovier-engelman": "s/sqrt(s^2 + regularization^2)",
}
"""The factor on a threshold; s is the shear rate for a yield stress, the stress for an activation rate."""

CUSTOM = "custom"
LAWS: dict[str, Law] = {}


def register_law(law: Law) -> Law:
    """Make a law known to case files, `implicitflow laws`, the schema and `fit`."""
    if fold(law.name) in map(fold, [*LAWS, CUSTOM]):
        raise InputError(f"there is already a law called '{law.name}'")
    for key in law.keys:
        if key != fold(key) or not key.isidentifier() or key in {"law", "density", "regularization", *VARIABLES}:
            raise InputError(f"'{key}' cannot be a law's key; use a lower-case name of its own")
    used = law.build().names - ({"p"} if law.is_frictional else set())
    if stray := used ^ set(law.keys):
        raise InputError(f"the relation and the keys of '{law.name}' differ in: {', '.join(sorted(stray))}")
    if law.threshold and law.threshold not in law.keys:
        raise InputError(f"the threshold '{law.threshold}' is not a key of '{law.name}'")
    LAWS[law.name] = law
    return law


_VISCOSITY = Coefficient("viscosity", units=(1, -1))
_INDEX = Coefficient("flow index; under 1 thins, over 1 thickens")
_YIELD = Coefficient("yield stress", may_vanish=True, units=(1, 0))
_PLASTIC = "; 0 makes the material perfectly plastic"
_PLASTIC_VISCOSITY = Coefficient(f"viscosity{_PLASTIC}", may_vanish=True, units=(1, -1))
_POWER = {"consistency": Coefficient("stress at unit shear rate", units=(1, -0.5)), "index": _INDEX}
_PLATEAUS = {
    "viscosity": Coefficient("viscosity at rest", units=(1, -1)),
    "viscosity_inf": Coefficient("viscosity at infinite shear rate", 0, may_vanish=True, units=(1, -1)),
    "time_constant": Coefficient("inverse of the shear rate at which thinning sets in", may_vanish=True, units=(0, -1)),
}
_CARREAU = (
    "shear_stress = shear_rate*(viscosity_inf"
    " + (viscosity - viscosity_inf)*(1 + (time_constant*shear_rate)^a)^((index - 1)/a))"
)
_CARREAU_KEYS = {
    **_PLATEAUS,
    "index": Coefficient(_INDEX.meaning, may_vanish=True),
    "a": Coefficient("sharpness of the transition", 2),
}

for _law in (
    Law("newtonian", "shear_stress = viscosity*shear_rate", {"viscosity": _VISCOSITY}),
    Law("power-law", "shear_stress = consistency*shear_rate^index", _POWER),
    Law("carreau", _CARREAU, _CARREAU_KEYS, held_in_fits=("a",)),
    Law("carreau-yasuda", _CARREAU, _CARREAU_KEYS),
    Law(
        "cross",
        "shear_stress = shear_rate*(viscosity_inf"
        " + (viscosity - viscosity_inf)/(1 + (time_constant*shear_rate)^exponent))",
        {**_PLATEAUS, "exponent": Coefficient("steepness of the thinning")},
    ),
    Law(
        "ellis",
        "shear_rate = shear_stress/viscosity*(1 + (shear_stress/half_stress)^(exponent - 1))",
        {
            "viscosity": _PLATEAUS["viscosity"],
            "half_stress": Coefficient("stress at which the viscosity has halved", units=(1, 0)),
            "exponent": Coefficient("inverse of the flow index at high stress"),
        },
    ),
    Law(
        "bingham",
        "shear_stress = yield_stress + viscosity*shear_rate",
        {"viscosity": _PLASTIC_VISCOSITY, "yield_stress": _YIELD},
        yield_stress="yield_stress",
    ),
    Law(
        "herschel-bulkley",
        "shear_stress = yield_stress + consistency*shear_rate^index",
        {
            "consistency": Coefficient(f"stress at unit shear rate{_PLASTIC}", may_vanish=True, units=(1, -0.5)),
            "index": _INDEX,
            "yield_stress": _YIELD,
        },
        yield_stress="yield_stress",
    ),
    Law(
        "casson",
        "shear_stress = (sqrt(yield_stress) + sqrt(viscosity*shear_rate))^2",
        {"viscosity": _PLASTIC_VISCOSITY, "yield_stress": _YIELD},
        yield_stress="yield_stress",
    ),
    Law(
        "activated",
        "shear_rate = activation_rate + shear_stress/viscosity",
        {
            "viscosity": _VISCOSITY,
            "activation_rate": Coefficient("shear rate below which there is no stress", may_vanish=True, units=(0, 1)),
        },
        activation_rate="activation_rate",
    ),
    # The mu(I) law of Jop, Forterre and Pouliquen (2006), with I = shear_rate*grain_size/sqrt(p/grain_density).
    Law(
        "granular",
        "shear_stress = p*(friction + (friction_inf - friction)"
        "*shear_rate/(shear_rate + inertial_number*sqrt(p/grain_density)/grain_size))",
        {
            "friction": Coefficient("shear stress over pressure at rest"),
            "friction_inf": Coefficient("shear stress over pressure in the fastest shear"),
            "inertial_number": Coefficient("inertial number at which the friction is halfway between the two"),
            "grain_size": Coefficient("diameter of a grain"),
            "grain_density": Coefficient("density of the grains' own material"),
        },
        yield_stress="friction",
    ),
):
    register_law(_law)
