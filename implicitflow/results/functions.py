"""The solution as DOLFINx functions."""

import numpy as np
from dolfinx import fem

from implicitflow.discretization.kinematics import OUT_OF_PLANE
from implicitflow.discretization.points import Points
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.results.flow import Flow


def final_functions(problem: Problem, state: State) -> dict[str, fem.Function]:
    """Tensors are discontinuous. They are 2x2 in planar 2D flow and otherwise 3x3, with any hoop entry last."""
    spaces, flow = problem.spaces, Flow(problem, state)
    size = spaces.kinematics.tensor_size
    element = spaces.broken_stress_element
    tensors = spaces.space(element, (size, size))
    sample = flow.at(Points.in_cells(spaces.domain, element.basix_element.points))

    def function(name: str, space: fem.FunctionSpace, values: np.ndarray) -> fem.Function:
        result = fem.Function(space, name=name)
        if values.ndim > 1:
            result.x.array.reshape(-1, size, size)[space.dofmap.list] = values[:size, :size].transpose(2, 3, 0, 1)
        else:
            result.x.array[:] = values
        return result

    velocity = spaces.velocity, flow.velocity
    if spaces.kinematics.is_unidirectional:  # Callers get all three components, however few were solved for.
        vectors = spaces.space(spaces.velocity.ufl_element().sub_elements[0], (3,))
        nodal = np.zeros((len(flow.velocity), 3))
        nodal[vectors.dofmap.list, OUT_OF_PLANE] = flow.velocity[spaces.velocity.dofmap.list]
        velocity = vectors, nodal.ravel()
    fields = {
        "velocity": velocity,
        "pressure": (spaces.pressure, flow.pressure),
        "stress": (tensors, sample.S),
        "strain_rate": (tensors, sample.D),
    }
    fields |= {
        name: (problem.scalars.space, np.clip(given.ghosted, *given.limits))
        for name in problem.scalars.names
        for given in [flow.evaluation.values[name]]
    }
    return {name: function(name, *field) for name, field in fields.items()}
