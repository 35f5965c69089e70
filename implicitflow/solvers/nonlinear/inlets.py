"""Solve the endless ducts of the developed inlets. Nothing downstream acts on them, so they come before the flow."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from implicitflow.discretization.developed.duct import EndlessDuct
from implicitflow.discretization.developed.inlet import DevelopedInlet
from implicitflow.discretization.state import State
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.progress import Listener, NotConverged, SolverBreakdown

if TYPE_CHECKING:
    from implicitflow.solvers.nonlinear.strategies import NonlinearSolver

type DuctWork = Callable[[EndlessDuct, NonlinearSolver], dict[str, np.ndarray]]
"""Takes a duct and its solver, and gives some of the inlet's fields."""


class InletSolver:
    """Gives one inlet's duct a nonlinear solver of the same kind as the flow's. Every method is collective."""

    def __init__(
        self,
        inlet: DevelopedInlet,
        listener: Listener,
        make_solver: Callable[[LinearSystem, Listener], NonlinearSolver],
    ) -> None:
        from implicitflow.solvers.linear.invariant import InvariantSystem  # SciPy is slow to load.

        self.inlet = inlet
        self._listener = listener
        # The duct's solver runs on one rank, and so must not call a listener that expects all of them.
        self._solver = inlet.on_duct(lambda duct: make_solver(InvariantSystem(duct), Listener()))

    def developed(self, state: State) -> State:
        """The state with the profile that belongs to its time and its parameters."""
        return self.updated(state, partial(_solve, state))

    def updated(self, state: State, work: DuctWork) -> State:
        """The state with the fields that some work on the duct gives. If that fails, it does so on all ranks."""
        inlet, solver = self.inlet, self._solver
        failure: Exception | None = None
        steps = 0

        def attempt(duct: EndlessDuct) -> dict[str, np.ndarray]:
            nonlocal failure, steps
            assert solver is not None
            before = solver.statistics.newton_iterations
            try:
                return work(duct, solver)
            except (NotConverged, SolverBreakdown) as error:
                failure = type(error)(f"in the endless duct of the inlet {inlet.entry.name}, {error}")
                return {}
            finally:
                steps = solver.statistics.newton_iterations - before

        fields = inlet.on_duct(attempt) or {}
        names, failure, steps = inlet.comm.bcast((list(fields), failure, steps))
        if failure:
            raise failure
        if steps:
            self._listener.detail(
                f"the profile of the inlet {inlet.entry.name}: {steps} Newton step{'s' * (steps != 1)}"
            )
        return state.with_fields({name: fields.get(name, np.zeros(0)) for name in names})


def _solve(flow: State, duct: EndlessDuct, solver: NonlinearSolver) -> dict[str, np.ndarray]:
    duct.check_walls(flow.values)
    return duct.stored(solver.solve(duct.posed_by(flow)))
