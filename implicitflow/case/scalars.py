"""The `scalars` section: fields that the flow carries, such as a temperature or the structure of a gel."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from implicitflow.case.boundaries import EXACT, OrExact, Places, name_of
from implicitflow.case.monitors import FLOW_VARIABLES, Observed
from implicitflow.case.section import Section, default
from implicitflow.case.values import NOT_NEGATIVE, POSITIVE, Expression, Number, Quantity, as_list
from implicitflow.errors import InputError
from implicitflow.text import fold

_Capacity = Annotated[Expression, Quantity(POSITIVE, field=True, variables=frozenset(FLOW_VARIABLES), scalars=True)]
_Conductivity = Annotated[
    Expression, Quantity(NOT_NEGATIVE, field=True, variables=frozenset(FLOW_VARIABLES), scalars=True)
]


class ScalarBoundary(Section):
    """A scalar's condition on part of the boundary. Where there is none, nothing is conducted through it."""

    at: Places
    """A name, a number, `{where: test}`, a list of them, or `rest`: all that this scalar's other entries leave."""
    value: Annotated[Observed, OrExact()] | None = None
    """The scalar's value there, or `exact`."""
    flux: Observed | None = None
    """What is conducted into the fluid, per area and time. It may use the scalar itself, as in `50*(350 - T)`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.value is None) == (self.flux is None):
            raise InputError("give one of value and flux")
        return self

    @property
    def name(self) -> str:
        return name_of(self.at)

    @property
    def is_exact(self) -> bool:
        return isinstance(self.value, str) and self.value == EXACT


def _open_ends(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError("expected the least and the greatest value, such as [0, 1]; null leaves an end open")
    return [None if fold(end).strip("+_.") in ("inf", "infinity", "none") else end for end in given]


class Scalar(Section):
    """A field c with capacity (dc/dt + u.grad c) = div(conductivity grad c) + source."""

    capacity: _Capacity = default(1)
    """For a temperature, the density times the specific heat."""
    conductivity: _Conductivity | None = None
    """0 by default."""
    diffusivity: _Conductivity | None = None
    """Another name for `conductivity`. It is not multiplied by the capacity."""
    source: Observed = default(0)
    """Per volume and time. Viscous heating is `inner(S, D)`."""
    initial: Observed | None = None
    """The value at t = 0, which is 0 by default. A steady solve starts from it, or else from the boundaries' mean."""
    bounds: Annotated[list[Number | None], BeforeValidator(_open_ends)] | None = None
    """The least and the greatest value that laws, forces and monitors are to see. `null` leaves an end open."""
    boundaries: Annotated[list[ScalarBoundary], BeforeValidator(as_list)] = Field(default_factory=list)
    """Where entries overlap, the later one holds."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {} if value is None else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.conductivity is not None and self.diffusivity is not None:
            raise InputError("conductivity and diffusivity are two names for one key; give one", ("diffusivity",))
        if self.limits[0] >= self.limits[1]:
            raise InputError("the least value must come first, and be under the greatest", ("bounds",))
        return self

    @property
    def conduction(self) -> Expression | None:
        """The conductivity, by either of its names."""
        return self.diffusivity if self.conductivity is None else self.conductivity

    @property
    def conducts(self) -> bool:
        return self.conduction is not None and self.conduction.constant != 0

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, with infinity for an open end."""
        low, high = self.bounds or (None, None)
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    @property
    def terms(self) -> list[Expression]:
        """The expressions in its equation and its boundary conditions."""
        on_boundaries = [given for entry in self.boundaries for given in (entry.value, entry.flux)]
        parts = [self.capacity, self.conduction, self.source, *on_boundaries]
        return [part for part in parts if isinstance(part, Expression)]
