"""Boundary types. Each says which part of the velocity it holds, and what acts on the rest."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field, WrapValidator, model_validator
from pydantic_core import core_schema

from implicitflow.case.parameters import POSITION, varies_in_space
from implicitflow.case.section import OneOf, Section, entry, missing_choice
from implicitflow.case.values import (
    Expression,
    Flag,
    LawNotNegative,
    Varying,
    VaryingVector,
    Vector,
    as_list,
    choose,
    keyword,
)
from implicitflow.errors import InputError
from implicitflow.rheology.laws import LAWS, Law
from implicitflow.text import fold

REST = "rest"
EXACT = "exact"


class Where(Section):
    """The boundary facets that pass a test."""

    where: Varying
    """A test in x, y and z, which a facet passes if all its corners do."""


@dataclass(frozen=True)
class _Places:
    """Marks a key as part of the boundary: a name, a number, `{where: test}`, or a list of them."""

    @staticmethod
    def read(given: Any, info: Any) -> list[str | Where]:
        places: list[str | Where] = []
        for item in as_list(given):
            if isinstance(item, dict):
                places.append(place := Where.model_validate(item, context=info.context))
                if "t" in place.where.tree.names:
                    raise InputError("a boundary cannot move, so its test cannot use t")
            elif isinstance(item, str | int) and not isinstance(item, bool):
                places.append(str(item))
            else:
                raise InputError("expected a boundary's name or number, {where: test}, or rest")
        if not places:
            raise InputError("the list of boundaries is empty")
        return places

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": ["string", "integer", "object", "array"], "title": "boundary"}


@dataclass(frozen=True)
class OrExact:
    """Lets the word `exact` stand for the exact solution's value."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        wrap = WrapValidator(lambda value, inner: EXACT if fold(value) == EXACT else inner(value))
        return wrap.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [handler(schema), {"const": EXACT}]}


Places = Annotated[list[str | Where], _Places()]


def name_of(places: Places) -> str:
    """Part of the boundary as the user wrote it."""
    return ", ".join(f"'{place if isinstance(place, str) else place.where.text}'" for place in places)


class Boundary(Section):
    """A condition on part of the boundary."""

    at: Places
    """A name, a number, `{where: test}`, a list of them, or `rest`."""
    type: str

    holds: ClassVar[Literal["all", "normal", "tangent", "nothing"]]
    """The part of the velocity that is prescribed."""

    @property
    def name(self) -> str:
        """Its places, as the user wrote them."""
        return name_of(self.at)

    @property
    def is_exact(self) -> bool:
        return getattr(self, "value", None) == EXACT

    @property
    def places(self) -> dict[str, Places]:
        """All of the boundary that the entry covers, by key."""
        return {"at": self.at}

    @property
    def velocity(self) -> Vector | None:
        """The prescribed velocity, if it is not zero."""
        return None

    @property
    def load(self) -> Expression | Vector | None:
        """The pressure or the traction that acts from outside."""
        return None

    @property
    def inflow(self) -> Expression | None:
        """The prescribed flux into the domain, which an unknown uniform pressure drives."""
        return None

    @property
    def wall_law(self) -> tuple[Law, dict[str, Expression]] | None:
        """The law between wall stress and slip speed, which stand for shear stress and shear rate."""
        return None


class NoSlip(Boundary):
    """A wall at rest, to which the fluid sticks: u = 0."""

    type: Annotated[Literal["no-slip"], keyword("no-slip")]
    holds = "all"


class Velocity(Boundary):
    """A moving wall, or an inlet with a known profile: u = value."""

    type: Annotated[Literal["velocity"], keyword("velocity")]
    value: Annotated[VaryingVector, OrExact()]
    """The velocity, or `exact`."""
    holds = "all"

    @property
    def velocity(self) -> Vector | None:
        return None if self.is_exact else self.value


class Open(Boundary):
    """A boundary that fluid can cross."""

    backflow: Flag | None = None
    """Whether to slow down fluid that enters here. By default that is done at outlets, if the inflow is prescribed."""


class Pressure(Open):
    """An opening at a given pressure. The fluid crosses it at right angles, and p - n.Sn = value."""

    type: Annotated[Literal["pressure"], keyword("pressure")]
    value: Annotated[Varying, OrExact()]
    """The pressure, or `exact`."""
    holds = "tangent"

    @property
    def load(self) -> Expression | None:
        return None if self.is_exact else self.value


class Traction(Open):
    """A boundary with a given force per area: Sn - pn = value."""

    type: Annotated[Literal["traction"], keyword("traction")]
    value: Annotated[VaryingVector, OrExact()]
    """The force per area on the fluid, or `exact`."""
    holds = "nothing"

    @property
    def load(self) -> Vector | None:
        return None if self.is_exact else self.value


def _uniform(value: Any, read: Any) -> Expression:
    expression: Expression = read(value)
    if varies_in_space(expression.tree.names):
        raise InputError(f"this is one number, so it may depend on t but not on {', '.join(POSITION)}")
    return expression


Uniform = Annotated[Varying, WrapValidator(_uniform)]


class FlowRate(Open):
    """An opening with a given flow rate. The fluid crosses it at right angles, and its uniform pressure is found."""

    type: Annotated[Literal["flow-rate"], keyword("flow-rate")]
    value: Uniform
    """The volume per time that enters the domain."""
    holds = "tangent"

    @property
    def inflow(self) -> Expression:
        return self.value


class Developed(Boundary):
    """A flat inlet with a fully developed profile, as if an endless duct of the same section led up to it."""

    type: Annotated[Literal["developed"], keyword("developed")]
    flow_rate: Uniform
    """The volume per time that enters the domain."""
    holds = "all"


class Periodic(Boundary):
    """What leaves by one side enters by the other. Every field is the same on both, but for a drop in pressure."""

    type: Annotated[Literal["periodic"], keyword("periodic")]
    partner: Places = Field(alias="with")
    """The other side: a shifted copy of `at`, with a matching mesh."""
    pressure_drop: Uniform | None = None
    """The pressure on `at` minus that on `with`; 0 by default."""
    flow_rate: Uniform | None = None
    """The volume per time that enters through `at`. The drop is then found."""
    holds = "nothing"

    @model_validator(mode="after")
    def _one_drive(self) -> "Periodic":
        if self.pressure_drop is not None and self.flow_rate is not None:
            raise InputError("give pressure_drop or flow_rate, not both: each follows from the other", ("flow_rate",))
        return self

    @property
    def places(self) -> dict[str, Places]:
        return {"at": self.at, "with": self.partner}

    @property
    def drives(self) -> bool:
        return self.pressure_drop is not None or self.flow_rate is not None


class Slip(Boundary):
    """A frictionless wall or a plane of symmetry: no fluid crosses it, and it has no shear stress."""

    type: Annotated[Literal["slip", "symmetry"], keyword("slip", "symmetry")]
    holds = "normal"


class Axis(Boundary):
    """The axis of revolution, y = 0."""

    type: Annotated[Literal["axis"], keyword("axis")]
    holds = "normal"


class NavierSlip(Boundary):
    """A wall on which the fluid slips, with wall shear stress = friction * slip speed."""

    type: Annotated[Literal["navier-slip"], keyword("navier-slip")]
    friction: LawNotNegative
    """Wall shear stress per slip speed."""
    holds = "normal"

    @property
    def wall_law(self) -> tuple[Law, dict[str, Expression]]:
        return LAWS["newtonian"], {"viscosity": self.friction}


class StickSlip(Boundary):
    """A wall with no slip up to a threshold. Beyond it, wall shear stress = threshold + friction * slip speed."""

    type: Annotated[Literal["stick-slip"], keyword("stick-slip")]
    threshold: LawNotNegative
    """The wall shear stress at which slip starts."""
    friction: LawNotNegative
    """Further wall shear stress per slip speed."""
    holds = "normal"

    @property
    def wall_law(self) -> tuple[Law, dict[str, Expression]]:
        return LAWS["bingham"], {"viscosity": self.friction, "yield_stress": self.threshold}


BOUNDARY_TYPES: dict[str, type[Boundary]] = {
    name: section
    for section in (
        NoSlip,
        Velocity,
        Pressure,
        FlowRate,
        Developed,
        Periodic,
        Traction,
        Slip,
        Axis,
        NavierSlip,
        StickSlip,
    )
    for name in get_args(section.model_fields["type"].annotation)
}


def _pick(given: Any) -> type[Boundary]:
    if entry(given, "type") is None:
        raise missing_choice(given, "type", BOUNDARY_TYPES)
    try:
        return BOUNDARY_TYPES[choose(entry(given, "type"), BOUNDARY_TYPES)]
    except InputError as error:
        raise InputError(error.message, ("type",)) from None


AnyBoundary = Annotated[Boundary, OneOf(_pick, BOUNDARY_TYPES.values)]
