"""The case of the endless duct behind an inlet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from implicitflow.case.boundaries import Boundary, Developed, Periodic
from implicitflow.case.parameters import POSITION, varies_in_space
from implicitflow.case.schema import Case
from implicitflow.case.section import Section
from implicitflow.case.values import Expression, Varying, Vector
from implicitflow.discretization.boundaries.surfaces import Surfaces
from implicitflow.discretization.data import names_in
from implicitflow.discretization.developed.plane import Plane
from implicitflow.discretization.developed.slab import FAR_END, FIRST_WALL, NEAR_END, Slab
from implicitflow.discretization.kinematics import OUT_OF_PLANE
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


class SlabSides(Boundary):
    """A pair of periodic sides. They need no condition either, since `InvariantFields` are periodic already."""

    holds = "nothing"


def section_degree(case: Case, dim: int) -> int:
    """The slab has Taylor-Hood elements, since not every family is still stable when only its trace is left."""
    return max(2, case.elements.velocity_degree(dim))


def slab_case(case: Case, inlet: Developed, surfaces: Surfaces, slab: Slab, at_inlet: Mapping[str, Node]) -> Case:
    """The same fluid and forces, between the walls that touch the inlet. `at_inlet` gives the scalars' values."""
    walls, force, neighbours = [], case.force, slab.section.neighbours
    for index in np.unique(neighbours[neighbours != INTERIOR]).tolist():
        wall = surfaces.entries[index][0]
        _check_neighbour(inlet, wall)
        if isinstance(wall, Periodic):
            if wall.pressure_drop:
                force = _with_pressure_drop(force, wall.pressure_drop, slab.shifts[index])
            wall = SlabSides.model_construct(at=wall.at, type=wall.type)
        walls.append(wall.model_copy(update={"at": [str(FIRST_WALL + index)]}))
    ends = [
        SlabEnd.model_construct(at=[str(NEAR_END)], type="end", flow_rate=inlet.flow_rate),
        SlabEnd.model_construct(at=[str(FAR_END)], type="end"),
    ]

    data: dict[str, Any] = {"fluid": case.fluid, "force": force, "initial": case.initial, "exact": case.exact}
    data |= {"boundaries": [*walls, *ends]}
    onto_inlet = _projection(slab.plane)
    data = {name: _substituted(part, at_inlet) for name, part in data.items()}
    changes = {name: _substituted(part, onto_inlet) for name, part in data.items()}
    changes |= {"scalars": {}, "mean_pressure": None}

    degree = section_degree(case, slab.domain.dim)
    as_expression = Expression(str(degree), number(degree), constant=float(degree))
    elements = {"family": "taylor-hood", "degree": as_expression, "stress": "discontinuous"}
    changes |= {"elements": case.elements.model_copy(update=elements), "formulation": "condensed"}
    changes["stabilization"] = False  # It would go by the length of the slab's cells, which is arbitrary.
    duct = case.model_copy(update=changes)
    return duct.model_copy(update={"convection": case.convection and may_flow_across(duct, slab.domain.dim)})


def may_flow_across(duct: Case, dim: int) -> bool:
    """Whether anything could drive a flow that is not along the duct. If not, convection vanishes too."""
    if any(wall.velocity or wall.is_exact for wall in duct.boundaries):
        return True
    if dim == 2 and not duct.swirl:  # Between two walls at rest, continuity forbids it.
        return False
    if duct.initial or duct.exact or not duct.fluid.equation.collinear:
        return True
    if not duct.force:
        return False
    if duct.swirl:
        return not duct.force[OUT_OF_PLANE].tree.equals(0)
    # The pressure bears a uniform force, such as gravity, unless periodic sides let the fluid go along with it.
    is_uneven = varies_in_space(names_in(duct.force))
    return is_uneven or any(isinstance(wall, SlabSides) for wall in duct.boundaries)


def _check_neighbour(inlet: Developed, wall: Boundary) -> None:
    if isinstance(wall, Periodic):
        if wall.flow_rate:
            raise InputError(
                f"the inlet {inlet.name} touches these periodic sides, and the share of their flow rate that crosses "
                "its endless duct is not known; give a pressure_drop instead",
                (*wall.key, "flow_rate"),
            )
    elif wall.holds not in ("all", "normal") or isinstance(wall, Developed):
        raise InputError(
            f"the inlet {inlet.name} touches the {wall.type} boundary {wall.name}, but an endless duct has walls "
            "all round. Put a wall or a plane of symmetry between them, or give the inlet a velocity",
            (*inlet.key, "at"),
        )


def _with_pressure_drop(force: Vector | None, drop: Expression, shift: np.ndarray) -> Vector:
    """A pressure that falls evenly over the period `shift` acts as a uniform force."""
    trees = [drop.tree * number(part) for part in shift / (shift @ shift)]
    if force:
        trees = [tree + component.tree for tree, component in zip(trees, force, strict=True)]
    return Vector(Expression(drop.text, tree) for tree in trees)


def _projection(plane: Plane) -> dict[str, Node]:
    """The coordinates of the point of the inlet that (x, y, z) lies over. Those that stay as they are are left out."""
    across = np.eye(len(plane.axis)) - np.outer(plane.axis, plane.axis)
    offset = (plane.origin @ plane.axis + _JUST_INSIDE * plane.width) * plane.axis
    return {POSITION[index]: _linear(across[index], offset[index]) for index in np.flatnonzero(plane.axis)}


def _linear(gradient: np.ndarray, constant: float) -> Node:
    terms = (number(slope) * symbol(name) for slope, name in zip(gradient, POSITION, strict=False))
    return sum(terms, number(constant))


def _substituted(part: Any, coordinates: Mapping[str, Node]) -> Any:
    """A copy of a part of a case, with these coordinates in all its expressions. Errors still name the same keys."""
    copy: Any
    if isinstance(part, Expression):
        copy = part.with_tree(substitute(part.tree, coordinates))
    elif isinstance(part, Vector):
        copy = Vector(_substituted(component, coordinates) for component in part)
        copy.key = part.key
    elif isinstance(part, Section):
        values = {name: _substituted(getattr(part, name), coordinates) for name in type(part).model_fields}
        copy = type(part).model_construct(**values)
        copy._key = part.key
    elif isinstance(part, dict):
        copy = {name: _substituted(item, coordinates) for name, item in part.items()}
    elif isinstance(part, list):
        copy = [_substituted(item, coordinates) for item in part]
    else:
        copy = part
    return copy
