"""The `fluid` section, whose keys come from the catalogue of laws."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, create_model, model_validator
from pydantic_core import core_schema

from implicitflow.case.parameters import as_text
from implicitflow.case.section import OneOf, Section, default, entry, missing_choice
from implicitflow.case.values import (
    NOT_NEGATIVE,
    POSITIVE,
    Expression,
    LawNotNegative,
    LawPositive,
    Quantity,
    choose,
    keyword,
    parameters_of,
)
from implicitflow.errors import InputError
from implicitflow.expressions import Node, parse_equation
from implicitflow.rheology.laws import CUSTOM, LAWS, Law
from implicitflow.rheology.relation import VARIABLES, Relation


class Regularization(Section):
    """Rounds off a threshold, to reproduce work that did so. Without it you get the flow with the true threshold."""

    papanastasiou: LawPositive | None = None
    """m: multiplies a yield stress by 1 - exp(-m rate), an activation rate by 1 - exp(-m stress)."""
    bercovier_engelman: LawPositive | None = Field(None, alias="bercovier-engelman")
    """e: multiplies a yield stress by rate/sqrt(rate^2 + e^2), an activation rate likewise in the stress."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.papanastasiou is None) == (self.bercovier_engelman is None):
            raise InputError("give one of papanastasiou and bercovier-engelman")
        return self

    @property
    def choice(self) -> tuple[str, Expression]:
        if self.bercovier_engelman is not None:
            return "bercovier-engelman", self.bercovier_engelman
        assert self.papanastasiou is not None
        return "papanastasiou", self.papanastasiou


def _density(density: Expression, info: ValidationInfo) -> Expression:
    for name in sorted(density.tree.names & parameters_of(info).inputs):
        raise InputError(
            f"the fluid is incompressible, so its density cannot depend on {name}. Put buoyancy into the force, as in "
            "[0, rho*g*beta*(T - T0)], with those as parameters"
        )
    if density.constant is None:  # A fluid has inertia everywhere or nowhere.
        density.allowed = POSITIVE
    return density


class Fluid(Section):
    """What every law's section has."""

    law: str
    density: Annotated[Expression, Quantity(NOT_NEGATIVE, field=True, pressure=True), AfterValidator(_density)] = (
        default(1)
    )
    """Mass per volume. With 0 there is no inertia, so the flow responds to any change at once."""

    definition: ClassVar[Law]

    @property
    def has_inertia(self) -> bool:
        return self.density.constant != 0

    @cached_property
    def equation(self) -> Relation:
        rounding: Regularization | None = getattr(self, "regularization", None)
        return self.definition.build(rounding.choice[0] if rounding else None)

    @cached_property
    def sharp_equation(self) -> Relation:
        """The law without its regularisation."""
        return self.definition.build() if getattr(self, "regularization", None) else self.equation

    @property
    def coefficients(self) -> dict[str, Expression]:
        """The expression for each symbol that the law's equation leaves open."""
        rounding: Regularization | None = getattr(self, "regularization", None)
        given = {name: getattr(self, name) for name in self.definition.keys}
        return given | ({"regularization": rounding.choice[1]} if rounding else {})


class _Equation:
    """Marks a key as `left = right` in the variables of a law."""

    @staticmethod
    def read(value: Any, info: Any) -> Expression:
        text = as_text(value)
        parameters = parameters_of(info)
        variables = VARIABLES | parameters.inputs
        left, right = (parameters.resolve(side, field=True, variables=variables) for side in parse_equation(text))
        Relation(left, right)
        return Expression(text, Node("-", left, right))

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": "string", "title": "equation"}


class CustomFluid(Fluid):
    """The user's own law."""

    law: Annotated[Literal["custom"], keyword(CUSTOM)]
    relation: Annotated[Expression, _Equation()]
    """A tensor equation in S, D and I, or a scalar one in shear_stress and shear_rate."""

    definition = Law(CUSTOM, "")

    @cached_property
    def equation(self) -> Relation:
        return Relation(*self.relation.tree.args)


_SECTIONS: dict[str, type[Fluid]] = {CUSTOM: CustomFluid}


def fluid_section(name: str) -> type[Fluid]:
    """The section for a law, made when first needed because users can register laws."""
    if name not in _SECTIONS:
        law = LAWS[name]
        fields: dict[str, Any] = {"law": (Annotated[Literal[name], keyword(name)], ...)}
        for key, coefficient in law.keys.items():
            fallback = ... if coefficient.default is None else coefficient.default
            kind = LawNotNegative if coefficient.may_vanish else LawPositive
            fields[key] = (kind, Field(fallback, description=f"{coefficient.meaning.capitalize()}."))
        if law.threshold:
            fields["regularization"] = (Regularization | None, Field(None, description=Regularization.__doc__))
        _SECTIONS[name] = create_model(name, __base__=Fluid, __doc__=f"`{law.relation}`", **fields)
        _SECTIONS[name].definition = law
    return _SECTIONS[name]


def _pick(given: Any) -> type[Fluid]:
    names = [*LAWS, CUSTOM]
    if entry(given, "law") is None:
        raise missing_choice(given, "law", names)
    try:
        section = fluid_section(choose(entry(given, "law"), names))
    except InputError as error:
        raise InputError(error.message, ("law",)) from None
    if entry(given, "regularization") is not None and "regularization" not in section.model_fields:
        reason = "write it into the relation" if section is CustomFluid else "this law has no threshold to round off"
        raise InputError(f"it does not apply: {reason}", ("regularization",))
    return section


AnyFluid = Annotated[Fluid, OneOf(_pick, lambda: map(fluid_section, [*LAWS, CUSTOM]))]
