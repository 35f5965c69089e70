"""Read a checkpoint of format 1.

It holds the unknowns of every state as `NAME0`, `NAME1` and so on, but the pressure and the fields at quadrature
points (`carried`, `wall0`, ...) only once. What decides the equation stands in the record's `course`, once for the
accepted time steps and once for an iterate. It does not say which outlets damp backflow, so they are judged again.
"""

from typing import Any

import numpy as np

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import HomotopyState, Scales, State
from implicitflow.rheology.flow_curve import Regularization


def record(old: dict[str, Any]) -> dict[str, Any]:
    """The record with the keys that a run now looks for."""
    course = old["course"]
    progress = {
        "has_iterate": bool(course["iterate"]),
        "continuation": course["continuation"],
        "clock": course["clock"],
    }
    return old | {"progress": progress, "statistics": old["effort"]}


def states(problem: Problem, old: dict[str, Any], rows: dict[str, np.ndarray]) -> list[State]:
    arrays = {"pressure": "pressure", problem.fluid.name: "carried"}
    arrays |= {wall.material.name: f"wall{index}" for index, wall in enumerate(problem.walls)}
    shared = {name: problem.fields[name].from_rows(rows[array]) for name, array in arrays.items()}
    if old["opening_pressures"]:
        shared["opening_pressures"] = np.array(old["opening_pressures"] if problem.comm.rank == 0 else [], dtype=float)

    course, found = old["course"], []
    times = course["clock"]["times"] if course["clock"] else [0.0]
    for index in range(old["states"]):
        is_iterate = course["iterate"] and index == old["states"] - 1
        standing = course["iterate" if is_iterate else "accepted"]
        position = standing["position"]
        unknowns = {name: unknown.from_rows(rows[f"{name}{index}"]) for name, unknown in problem.unknowns.items()}
        state = State(
            unknowns | shared,
            {**problem.data.initial, "t": times[min(index, len(times) - 1)]},
            Regularization(*standing["smoothing"]),
            position["inertia"],
            homotopy=HomotopyState(Scales(**position["reference"]), position["level"]),
        )
        found.append(state)
    return found
