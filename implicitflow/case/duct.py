"""The `duct` section: what drives the flow along an endless duct."""

from typing import Annotated, Any, Self

from pydantic import WrapValidator, model_validator

from implicitflow.case.parameters import varies_in_space
from implicitflow.case.section import Section
from implicitflow.case.values import Expression, Varying
from implicitflow.errors import InputError


def _one_number(value: Any, read: Any) -> Expression:
    expression: Expression = read(value)
    if varies_in_space(expression.tree.names):
        raise InputError("this is one number for the whole section, so it may depend on t but not on the position")
    return expression


class Duct(Section):
    """What drives the flow along z, with `geometry: duct`. Give one of the two; either may depend on t."""

    pressure_gradient: Annotated[Varying, WrapValidator(_one_number)] | None = None
    """By how much the pressure falls per length. A positive one drives the fluid towards +z."""
    flow_rate: Annotated[Varying, WrapValidator(_one_number)] | None = None
    """The volume per time through the section, towards +z. The pressure gradient is then found."""

    @model_validator(mode="after")
    def _one_drive(self) -> Self:
        if (self.pressure_gradient is None) == (self.flow_rate is None):
            raise InputError("give one of pressure_gradient and flow_rate")
        return self
