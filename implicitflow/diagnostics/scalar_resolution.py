"""Whether the cells are fine enough for the scalars.

As for the flow, the distance of a scalar's gradient from its own continuous average estimates its error. The limits
are where errors of about 5% set in, in thermal entrances, heated cavities and fronts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from implicitflow.diagnostics import scalar_jumps
from implicitflow.diagnostics.evidence import Check, Evidence, by_cell, gathered, to_refine, with_neighbours
from implicitflow.discretization.averaging import Averaging
from implicitflow.discretization.points import dot, norm
from implicitflow.discretization.problem import Problem
from implicitflow.parallel import largest, total
from implicitflow.results.flow import Flow

_OF_ENERGY = 0.02
"""The squared error of the gradient over the gradient's square, both weighted by the conductivity. It is about the
relative error of the flux through a wall."""
_OF_VARIATION = 0.05
"""The mean error of the values, over the mean distance from their own mean."""
_OF_MIXING = 0.04
"""The false mixing over the true conduction. It is about the relative error of a flux across streamlines."""
_OF_DATA = 0.03
"""The share of the resistance, or of the heat put in, that quadrature may miss."""
_VALUE_PER_SLOPE = 0.5
"""An error in the gradient makes one in the value of about this times the cell's thickness."""
_UNIFORM = 1e-3
"""Variations under this share of a scalar's size, or of its change since the start, do not matter."""
_JUMP = 0.1
"""The nodes of a facet that holds a jump miss its value by over this share of the scalar's range."""


class ScalarErrors(NamedTuple):
    energy: np.ndarray
    """By cell, the integral of the conductivity times the gradient's squared error."""
    value: np.ndarray
    """By cell, the mean error of the value."""
    whole_energy: float
    variation: float
    """The integral of the conductivity times the gradient's square, and the mean distance from the mean."""
    is_beside_corner: np.ndarray
    of_data: np.ndarray
    """By cell, the relative error from a conductivity, a source or a flux that jumps inside it."""
    of_transport: np.ndarray
    """By cell, what the discrete convection mixes or unmixes, in the units of `energy`. Its sum is what counts."""


def scalar_errors(flow: Flow, name: str) -> ScalarErrors:
    problem, points = flow.problem, flow.spaces.points
    space, field = problem.scalars.space, flow.evaluation.values[name].ghosted
    scalar, averaging = problem.case.scalars[name], problem.scalar_averaging[name](flow.state.values)
    gradient, values = points.gradient(space, field)[0], points.values(space, field)[0]
    error = norm(averaging.at_points(averaging.project(gradient)) - gradient)
    conductivity = np.abs(flow.scalars.of(scalar.conduction, points))
    floor = _UNIFORM * problem.scalars.unknowns[name].size_of(flow.state.fields[name]) / np.sqrt(flow.spaces.volume)
    deviation = np.abs(values - problem.scalars.mean(flow.state.fields[name])) + floor
    squares = dot(gradient, gradient) + (floor / flow.spaces.length) ** 2
    whole, variation = total(problem.comm, [points.integral(conductivity * squares), points.integral(deviation)])
    return ScalarErrors(
        by_cell(points, conductivity * error**2),
        _VALUE_PER_SLOPE * error.mean(axis=1) * points.thickness,
        float(whole),
        float(variation / flow.spaces.volume),
        _beside_jumps(flow, name, averaging),
        scalar_jumps.missed_shares(flow, name, conductivity * dot(gradient, gradient) / (whole or np.inf)),
        _false_mixing(flow, name),
    )


def _false_mixing(flow: Flow, name: str) -> np.ndarray:
    """Tested with the scalar itself, true convection only carries its square about. This is what the discrete one adds.

    It is smooth, so no roughness shows it. It matters where heat is conducted across closed streamlines.
    """
    scalars, current, found = flow.problem.scalars, flow.scalars, []
    field, mean = flow.evaluation.values[name].ghosted, scalars.mean(flow.state.fields[name])
    for term in current.balances(name):
        points, (parts, given) = term.points, current.parts(term)
        deviation, capacity = given[name] - mean, current.of(flow.problem.case.scalars[name].capacity, points)
        of_divergence = (parts[1] - capacity * deviation * given["div_u"] / 2) * deviation
        found.append(
            by_cell(points, of_divergence + term.stabilization(parts, points.gradient(scalars.space, field)[0]))
        )
    return np.concatenate(found)


def _beside_jumps(flow: Flow, name: str, averaging: Averaging) -> np.ndarray:
    """The two layers of cells round each place where the prescribed value jumps, as between an inlet and a wall."""
    problem, cells = flow.problem, np.zeros(len(flow.spaces.points.cells), dtype=bool)
    field = flow.evaluation.values[name]
    span = largest(problem.comm, field.ghosted) + largest(problem.comm, -field.ghosted)
    for _, facets, value in problem.scalars.conditions[name]:
        if value is not None:
            points = problem.scalars.nodes_on(facets)
            missed = np.abs(field(points) - flow.scalars.of(value, points)).max(axis=1)
            cells[points.cells[missed > _JUMP * span]] = True
    return with_neighbours(averaging, cells)


def measure(flow: Flow) -> Evidence:
    problem, points = flow.problem, flow.spaces.points
    shares: dict[str, float] = {}
    if not problem.scalars:
        return Evidence()
    volumes, doubt = points.weights.sum(axis=1), np.zeros(len(points.cells))
    for name in problem.scalars.names:
        errors = scalar_errors(flow, name)
        energy, value = errors.energy * ~errors.is_beside_corner, errors.value * volumes / flow.spaces.volume
        counts_once = problem.comm.rank == 0
        shares |= {f"{name} energy error": energy.sum(), f"{name} energy": errors.whole_energy * counts_once}
        shares |= {f"{name} error": value.sum(), f"{name} variation": errors.variation * counts_once}
        mixing = errors.of_transport * ~errors.is_beside_corner
        shares |= {f"{name} data": errors.of_data.sum(), f"{name} mixing": mixing.sum()}
        doubt += (
            np.abs(errors.of_data) / _OF_DATA
            + energy / (_OF_ENERGY * errors.whole_energy or np.inf)
            + value / (_OF_VARIATION * errors.variation or np.inf)
        )
    return gathered(problem, shares | {"duration": float(problem.comm.rank == 0)}, points, doubt)


def judge(evidence: Evidence, problem: Problem) -> Iterator[str]:
    totals = evidence.totals
    coarse = [
        name
        for name in problem.scalars.names
        if totals[f"{name} energy error"] > _OF_ENERGY * totals[f"{name} energy"]
        or totals[f"{name} error"] > _OF_VARIATION * totals[f"{name} variation"]
        or abs(totals[f"{name} mixing"]) > _OF_MIXING * (totals[f"{name} energy"] or np.inf)
    ]
    for name in problem.scalars.names:
        if (missed := abs(totals[f"{name} data"])) > _OF_DATA * totals["duration"]:
            yield (
                f"the conductivity, the source or a flux of {name} jumps inside cells of the mesh, as near "
                f"{evidence.place}, so {name} and its fluxes may be off by about {missed / totals['duration']:.0%}. "
                f"Let the cells' facets follow the jump, or {to_refine(problem)}"
            )
    if coarse:
        yield (
            f"the mesh is too coarse for the layers or fronts of {' and '.join(coarse)}, most of all near "
            f"{evidence.place}, so values there, fluxes and all that depends on them may be off by 5% or far more. "
            f"Make the cells smaller there, or {to_refine(problem)}"
        )


CHECK = Check(measure, judge)
