"""The families of finite elements, and which of their combinations are stable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from implicitflow.case.section import Section
from implicitflow.case.values import Expression, Quantity, Range, keyword
from implicitflow.errors import InputError


@dataclass(frozen=True)
class Family:
    """A velocity-pressure pair. The velocity is continuous P_degree, with bubbles if any."""

    lowest_degree: Callable[[int], int]
    """By dimension."""
    pressure_degree: Callable[[int], int]
    """By the velocity's degree."""
    continuous_pressure: bool
    one_degree: bool = False
    bubbles: Callable[[int], tuple[int, ...]] = lambda dim: ()
    """The dimensions of the mesh entities that carry a bubble."""
    split: bool = False
    """Whether it lives on the barycentric split, where its velocity is divergence-free at every point."""
    unstable_in_3d: str = ""


FAMILIES = {
    "taylor-hood": Family(lambda dim: 2, lambda k: k - 1, True),
    "scott-vogelius": Family(lambda dim: dim, lambda k: k - 1, False, split=True),
    "mini": Family(lambda dim: 1, lambda k: 1, True, True, lambda dim: (dim,)),
    "p2-p0": Family(
        lambda dim: 2, lambda k: 0, False, True, unstable_in_3d="it has no unknown on a face to carry that face's flux"
    ),
    "crouzeix-raviart": Family(lambda dim: 2, lambda k: 1, False, True, lambda dim: tuple(range(2, dim + 1))),
}


class Elements(Section):
    """The polynomials that stand for the fields in each cell. `elements: scott-vogelius` sets the family alone."""

    family: Annotated[Literal[tuple(FAMILIES)], keyword(*FAMILIES)] = "taylor-hood"  # type: ignore[valid-type]
    """Those of the velocity and the pressure. With `scott-vogelius` the velocity is divergence-free at every point."""
    degree: Annotated[Expression, Quantity(Range(1, most=8, whole=True))] | None = None
    """The velocity's degree; the lowest stable one by default."""
    stress: Annotated[
        Literal["discontinuous", "continuous", "traceless"], keyword("discontinuous", "continuous", "traceless")
    ] = "discontinuous"
    """`continuous` needs Crouzeix-Raviart elements in 2D. `traceless` is discontinuous, and needs Scott-Vogelius."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"family": value} if isinstance(value, str) else value

    @property
    def pair(self) -> Family:
        return FAMILIES[self.family]

    def velocity_degree(self, dim: int) -> int:
        return self.pair.lowest_degree(dim) if self.degree is None else int(self.degree)

    def check(self, dim: int) -> None:
        """Refuse a combination that is not inf-sup stable."""
        lowest, degree = self.pair.lowest_degree(dim), self.velocity_degree(dim)
        if dim == 3 and self.pair.unstable_in_3d:
            reason = f"{self.family} is not stable in 3D: {self.pair.unstable_in_3d}. Use crouzeix-raviart"
            raise InputError(reason, ("elements", "family"))
        if self.pair.one_degree and degree != lowest:
            raise InputError(f"{self.family} exists only with degree {lowest}", ("elements", "degree"))
        if degree < lowest:
            reason = f"{self.family} is not inf-sup stable below degree {lowest} in {dim}D: the velocity would lock"
            raise InputError(reason, ("elements", "degree"))
        if self.stress == "continuous" and (self.family != "crouzeix-raviart" or dim != 2):
            reason = "continuous stress is stable only with crouzeix-raviart in 2D; elsewhere it cannot control D(u)"
            raise InputError(reason, ("elements", "stress"))
        if self.stress == "traceless" and not self.pair.split:
            reason = "traceless stress is stable only with scott-vogelius, whose velocity has no divergence"
            raise InputError(reason, ("elements", "stress"))
