"""Whether a steady flow is stable. Newton's method finds an unstable one just as readily, but no experiment does."""

import math

from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.progress import NotConverged
from implicitflow.solvers.time.coupled_spectrum import feedback_rate, spectrum_of
from implicitflow.solvers.time.spectrum import shear_scales

_LEAST_REYNOLDS = 25.0
"""By the mean speed and the hydraulic diameter. Taylor vortices set in at about 60, and a jet bends aside at 120."""
_SHIFT = 0.5
"""Of the typical frequency. From here one search reaches both a wake's shedding and the slow drift of a jet."""
_VECTORS, _VECTORS_OF_SCALARS = 20, 10
"""The least size of the search. Where only the scalars could upset the flow, few modes are slow."""
_DAMPING = 0.1
"""The search goes on for an oscillation that seems to decay at less than this share of its angular frequency."""
_NEUTRAL = 1e-3
"""Growth under this share of the shift is not told from none, which is what a rigid motion has."""


def may_be_unstable(problem: Problem, state: State) -> bool:
    """An unsteady run has a watch of its own for growing modes."""
    return problem.case.time is None and _frequency(problem, state) > 0


def _frequency(problem: Problem, state: State) -> float:
    reynolds, frequency = shear_scales(problem, state)
    return max(frequency * (reynolds > _LEAST_REYNOLDS), feedback_rate(problem, state))


def warnings(linear: LinearSystem, state: State) -> list[str]:
    """The search takes some twenty solves. With the iterative solver that is several runs' worth, so it is left out."""
    if linear.iterative:
        return []
    shift = _SHIFT * _frequency(linear.problem, state)
    is_fast = shear_scales(linear.problem, state).reynolds > _LEAST_REYNOLDS
    vectors = _VECTORS if is_fast else _VECTORS_OF_SCALARS
    try:
        modes = spectrum_of(linear, weak_damping=_DAMPING).critical_modes(state, shift, vectors)
    except NotConverged as failure:
        return [f"whether this steady flow is stable could not be found, since {failure}; a run in time would show it"]
    mode = max(modes, key=lambda mode: mode.real, default=0j)
    if mode.real <= _NEUTRAL * shift:
        return []
    outcome = (
        f"swing, at first with a period of {2 * math.pi / mode.imag:.2g}"
        if mode.imag
        else "leave it for another, such as one that is not symmetric"
    )
    if not (mode.imag or is_fast or linear.problem.loads.buoyancy):
        names = " or ".join(sorted(linear.problem.flow_inputs - {"p"}))
        return [
            f"this steady flow is unstable: a disturbance grows as exp({mode.real:.2g} t), so a real fluid would leave "
            f"it for a faster or a slower flow, or form bands. Start from a lower or a higher `initial` {names}, or "
            "add a `time` section"
        ]
    seed = " or ".join(
        ["velocity"] * linear.problem.case.fluid.has_inertia + sorted(linear.problem.flow_inputs - {"p"})
    )
    return [
        f"this steady flow is unstable: a disturbance grows as exp({mode.real:.2g} t), so a real flow would {outcome}. "
        f"To see that flow, add `time: {{end: {float(f'{20 / mode.real:.1g}'):g}}}` and an `initial` {seed} that has "
        "no symmetry. Cells that are coarse for the Reynolds number can also make a stable flow seem unstable; then "
        "a finer mesh ends this warning"
    ]
