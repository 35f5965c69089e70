"""The case of the endless duct behind an inlet."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from implicitflow.case.boundaries import Boundary, Developed
from implicitflow.case.parameters import POSITION
from implicitflow.case.schema import Case
from implicitflow.case.section import Section
from implicitflow.case.values import Expression, Varying, Vector
from implicitflow.discretization.developed.plane import Plane
from implicitflow.discretization.developed.slab import FAR_END, FIRST_WALL, NEAR_END, Slab
from implicitflow.errors import InputError
from implicitflow.expressions import Node, number, substitute, symbol
from implicitflow.meshing.domain import INTERIOR

_JUST_INSIDE = 1e-12
"""Data are read this share of the inlet's width inside the domain, so one that jumps there has its inner value."""


class SlabEnd(Boundary):
    """The stresses on the two ends cancel in a flow that does not vary along the slab, so they need no condition.

    The flow rate's multiplier on the near end is the drop in pressure along the slab.
    """

    flow_rate: Varying | None = None
    holds = "nothing"

    @property
    def inflow(self) -> Expression | None:
        return self.flow_rate


def section_degree(case: Case, dim: int) -> int:
    """The slab has Taylor-Hood elements, since not every family is still stable when only its trace is left."""
    return max(2, case.elements.velocity_degree(dim))


def slab_case(case: Case, inlet: Developed, entries: Sequence[Boundary], slab: Slab) -> Case:
    """The same fluid and forces, between the walls that touch the inlet. `entries` are those of the flow's surfaces."""
    walls = []
    for index in np.unique(slab.section.neighbours[slab.section.neighbours != INTERIOR]).tolist():
        wall = entries[index]
        if wall.holds not in ("all", "normal") or isinstance(wall, Developed):
            raise InputError(
                f"the inlet {inlet.name} touches the {wall.type} boundary {wall.name}, but an endless duct has walls "
                "all round. Put a wall or a plane of symmetry between them, or give the inlet a velocity",
                (*inlet.key, "at"),
            )
        walls.append(wall.model_copy(update={"at": [str(FIRST_WALL + index)]}))
    ends = [
        SlabEnd.model_construct(at=[str(NEAR_END)], type="end", flow_rate=inlet.flow_rate),
        SlabEnd.model_construct(at=[str(FAR_END)], type="end"),
    ]
    degree = section_degree(case, slab.domain.dim)
    taylor_hood = {"family": "taylor-hood", "stress": "discontinuous"}
    taylor_hood_degree = {"degree": Expression(str(degree), number(degree), constant=float(degree))}
    onto_inlet = _projection(slab.plane)
    changes = {name: _substituted(getattr(case, name), onto_inlet) for name in ("fluid", "force", "initial", "exact")}
    changes |= {
        "boundaries": [*_substituted(walls, onto_inlet), *ends],
        "elements": case.elements.model_copy(update={**taylor_hood, **taylor_hood_degree}),
        "formulation": "condensed",
    }
    duct = case.model_copy(update=changes)
    return duct.model_copy(update={"convection": case.convection and may_flow_across(duct, slab.domain.dim)})


def may_flow_across(duct: Case, dim: int) -> bool:
    """Whether anything could drive a flow that is not along the duct. If not, convection vanishes too."""
    if any(wall.velocity or wall.is_exact for wall in duct.boundaries):
        return True
    # Between two walls, continuity alone forbids it.
    has_room = dim == 3 or duct.swirl
    return has_room and bool(duct.force or duct.initial or duct.exact or not duct.fluid.equation.collinear)


def _projection(plane: Plane) -> dict[str, Node]:
    """The coordinates of the point of the inlet that (x, y, z) lies over. Those that stay as they are are left out."""
    across = np.eye(len(plane.axis)) - np.outer(plane.axis, plane.axis)
    offset = (plane.origin @ plane.axis + _JUST_INSIDE * plane.width) * plane.axis
    coordinates = {}
    for index in np.flatnonzero(plane.axis):
        terms = (number(factor) * symbol(name) for factor, name in zip(across[index], POSITION, strict=False))
        coordinates[POSITION[index]] = sum(terms, number(offset[index]))
    return coordinates


def _substituted(part: Any, coordinates: Mapping[str, Node]) -> Any:
    """A copy of a part of a case, with these coordinates in all its expressions. Errors still name the same keys."""
    copy: Any
    if isinstance(part, Expression):
        copy = Expression(part.text, substitute(part.tree, coordinates), part.allowed, part.constant)
        copy.key = part.key
    elif isinstance(part, Vector):
        copy = Vector(_substituted(component, coordinates) for component in part)
        copy.key = part.key
    elif isinstance(part, Section):
        values = {name: _substituted(getattr(part, name), coordinates) for name in type(part).model_fields}
        copy = type(part).model_construct(**values)
        copy._key = part.key
    elif isinstance(part, list):
        copy = [_substituted(item, coordinates) for item in part]
    else:
        copy = part
    return copy
