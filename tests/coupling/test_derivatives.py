"""A fully coupled manufactured solution converges at the elements' orders, by Newton steps that are exact."""

from contextlib import closing

import numpy as np
import pytest

from implicitflow import load_case
from implicitflow.discretization.transfer import with_law_stress
from implicitflow.driver.setup import first_mesh, set_up
from implicitflow.parallel import world
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import Listener, SolverStatistics
from tests.support import channel, grid, smooth

CARREAU = {"law": "carreau", "viscosity": "exp(0.1*p - T)", "time_constant": "0.2*(1 + c^2)", "index": 0.6}


def coupled(cells=4, fluid=CARREAU, growth=1):
    case = smooth(cells) | {"fluid": fluid, "force": ["c", "5*T"]}
    case["exact"] |= {"T": f"{growth}*sin(x + 2*y)", "c": f"cos({growth}*x*y)"}
    heat = {"capacity": "2 + T", "conductivity": "1 + c^2 + 0.1*viscosity", "source": "0.2*inner(S, D) + c*p/5"}
    structure = {"diffusivity": 0.01, "source": "T - c*(3 + 0.1*sqrt(1 + shear_stress^2))"}
    given = {"boundaries": [{"at": "rest", "value": "exact"}]}
    return case | {"scalars": {"T": heat | given, "c": structure | given}}


def orders(solve, coarse, fine):
    first, second = (solve(case).summary["errors"] for case in (coarse, fine))
    return {name: np.log2(first[name] / second[name]) for name in first}


@pytest.mark.ranks
def test_orders_in_space(solve):
    found = orders(solve, coupled(8), coupled(16))
    assert min(found[name] for name in ("velocity_l2", "T_l2", "c_l2")) > 2.8
    assert min(found[name] for name in ("velocity_w1r", "pressure", "stress", "T_h1", "c_h1")) > 1.85


def test_orders_with_a_weak_inlet(solve):
    scalar = {"conductivity": 0.1, "boundaries": [{"at": "rest", "value": "exact"}]}
    case = channel(drop=12) | {"exact": {"velocity": ["6*y*(1 - y)", 0], "pressure": "12*(1 - x)", "T": "sin(2*x + y)"}}
    found = orders(solve, *(case | {"mesh": grid(cells, cells), "scalars": {"T": scalar}} for cells in (8, 16)))
    assert found["T_l2"] > 2.5
    assert found["T_h1"] > 1.9


def test_order_in_time(solve):
    """The fields are linear in space, so the steps make the whole error."""
    scalar = {"conductivity": "1 + T^2", "source": "inner(S, D)", "boundaries": [{"at": "rest", "value": "exact"}]}
    case = smooth(2) | {"fluid": {"law": "newtonian", "viscosity": "2 + T"}, "scalars": {"T": scalar}}
    case["exact"] = {"velocity": ["y*cos(t)", 0], "scalars": {"T": "x*sin(2*t)"}}
    coarse, fine = (case | {"time": {"end": 1, "step": step, "scheme": "bdf2"}} for step in (0.05, 0.025))
    assert orders(solve, coarse, fine)["T_l2"] == pytest.approx(2, abs=0.2)


def test_a_source_that_is_written_out_gives_the_same_solution(solve):
    """This checks the equation itself, which the source that `exact` derives shares with the solver."""
    source = "2*(ux*cos(x)*y^2 + uy*2*y*sin(x)) - 0.5*(2 - y^2)*sin(x)"
    walls = [{"at": "rest", "value": "sin(x)*y^2"}, {"at": "top", "flux": "sin(x) + sin(x)*y^2 - T"}]
    scalar = {"capacity": 2, "conductivity": 0.5, "source": source, "boundaries": walls}
    monitors = {"error": {"max": "abs(T - sin(x)*y^2)"}, "heat": {"flux": "right"}}
    found = solve(smooth(8), scalars={"T": scalar}, monitors=monitors).monitors
    assert found["error"] < 1e-4
    assert found["heat"] == pytest.approx(-0.5 * np.cos(1) / 3, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fluid": {"law": "ellis", "viscosity": "exp(0.1*p - T)", "half_stress": "3 + c", "exponent": 3}},
        {"fluid": {"law": "activated", "viscosity": "exp(-T)", "activation_rate": "0.01*(2 + c)"}, "convection": False},
        {"fluid": {"law": "custom", "relation": "S = 2*exp(-T)*D + 0.1*c*D*D"}},
        {"fluid": CARREAU | {"viscosity": "exp(-T)/300"}},
        {"formulation": "three-field"},
        {"elements": {"family": "crouzeix-raviart", "stress": "continuous"}},
    ],
    ids=["carreau", "ellis", "activated", "tensor", "stabilised", "three-field", "continuous stress"],
)
def test_one_step_squares_the_error(changes):
    case = load_case(coupled(3) | {"solver": {"tolerance": 1e-12}} | changes)
    problem = set_up(case, first_mesh(case, world()), lambda line: None).problem
    with closing(PetscOptions({})) as options:
        solver = NonlinearSolver(LinearSystem(problem, options, SolverStatistics()), Listener())
        solution = solver.solve(problem.rest(problem.data.initial))

        def error_after_a_step(size):
            random, names = np.random.default_rng(0), ("T", "c", "pressure")
            fields = {
                name: solution.fields[name] + size * random.normal(size=len(solution.fields[name])) for name in names
            }
            state = problem.admissible(solution.with_fields(fields))
            if not problem.spaces.continuous_stress:
                state = with_law_stress(problem, state)
            state = solver.newton.step(state, 1e-10)[0]
            return max(np.abs(state.fields[name] - solution.fields[name]).max() for name in (*names, "velocity"))

        assert error_after_a_step(1e-4) / error_after_a_step(1e-5) == pytest.approx(100, rel=0.1)
