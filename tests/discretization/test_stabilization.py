"""The stabilised convection: idle where it is not needed, exact where the plain method is, and of use elsewhere."""

from dataclasses import replace

import numpy as np
import pytest

from implicitflow.diagnostics import resolution
from implicitflow.discretization.dofs import node_means
from implicitflow.discretization.matrices import apply
from implicitflow.discretization.transfer import with_law_stress
from implicitflow.parallel import total, world
from implicitflow.results.flow import Flow
from implicitflow.rheology.flow_curve import Regularization
from scripts.hard_cases import INVISCID_CORES, activated
from scripts.random_fluids import draw, flow_rate
from tests.discretization.support import length, problem_of
from tests.periodic.cases import periodic
from tests.support import ACTIVATED, CARREAU, EXACT, NEWTONIAN, NO_SLIP, cavity, channel, difference, grid

pytestmark = pytest.mark.ranks

HEAVY = {"density": 1e4}
BOX = {"mesh": grid(3, 3), "fluid": CARREAU | HEAVY, "boundaries": NO_SLIP}
SWIRL = {"mesh": grid(3, 3, origin=[0, 1]), "geometry": "axisymmetric", "swirl": True}


def flowing(problem, velocity):
    """The state whose velocity has the nodal values of a function of (x, y, ...)."""
    spaces, state = problem.spaces, problem.rest(problem.data.initial)
    x = node_means(spaces.velocity, spaces.velocity_nodes.x).T
    nodal = np.column_stack(np.broadcast_arrays(*velocity(*x))).ravel()
    return with_law_stress(
        problem, replace(state.with_fields({"velocity": nodal}), regularization=Regularization(1, 1))
    )


def stabilizing(problem, state):
    """The number of cells that have the terms, their largest nodal force, and their dissipation."""
    batches = list(problem.stabilization(problem.evaluate(state)))
    sums = total(world(), [sum(len(b.cells) for b in batches), sum(b.dissipation().sum() for b in batches)])
    return sums[0], max(world().allgather(max((np.abs(b.residual()).max() for b in batches), default=0))), sums[1]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fluid": ACTIVATED | {"density": 30}},
        {"fluid": CARREAU | {"density": "300*(1 + x)"}},
        {"elements": "mini"},
        {"formulation": "three-field"},
        SWIRL | {"fluid": ACTIVATED | HEAVY},
        {"mesh": grid(2, 2, 2)},
    ],
    ids=["thinning", "activated", "near the onset", "mini", "three-field", "swirl", "3D"],
)
def test_the_terms_take_energy_out_and_have_an_exact_jacobian(changes):
    problem, plain = (problem_of(BOX | changes | {"stabilization": on}) for on in (True, False))
    random, size = np.random.default_rng(0), problem.spaces.kinematics.components
    state = flowing(problem, lambda x, *_: random.normal(0.5, size=(size, len(x))))
    direction = random.normal(size=problem.primal_size)
    assert stabilizing(problem, state)[2] > 0

    def added(distance):
        moved = state.with_fields(problem.split(problem.primal(state) + distance * direction))
        moved = with_law_stress(problem, moved)
        return problem.residual(problem.evaluate(moved)) - plain.residual(plain.evaluate(moved))

    predicted = np.subtract(*(apply(p.jacobian(p.evaluate(state)), direction) for p in (problem, plain)))
    assert length((added(1e-6) - added(-1e-6)) / 2e-6 - predicted) < 1e-6 * length(predicted)


@pytest.mark.parametrize(
    ("changes", "velocity"),
    [
        ({}, lambda x, y: (2 * (x - 2 * y) ** 2, (x - 2 * y) ** 2)),
        ({}, lambda x, y: (x - 3 * y, 2 * x - y)),
        ({"elements": "scott-vogelius"}, lambda x, y: (y * (1 - y), 0)),
        (SWIRL, lambda x, y: (4 - y**2, 0, y**2)),
        ({"mesh": grid(2, 2, 2)}, lambda x, y, z: (2 - y**2 - z**2, 0, 0)),
    ],
    ids=["oblique Poiseuille", "linear", "Scott-Vogelius", "helical", "3D"],
)
def test_the_terms_vanish_in_parallel_and_linear_flows(changes, velocity):
    problem = problem_of(BOX | changes | {"fluid": ACTIVATED | HEAVY})
    cells, force, _ = stabilizing(problem, flowing(problem, velocity))
    assert cells >= 18
    assert force < 1e-12 * HEAVY["density"]


def test_a_resolved_flow_is_left_to_the_last_digit(solve):
    case = cavity(NEWTONIAN | {"density": 100})
    assert difference(solve(case), solve(case, stabilization=False)) < 1e-14


def test_a_convected_flow_converges_at_second_order_or_better_while_the_cells_are_coarse(solve):
    velocity = ["1 + sin(pi*x)*cos(pi*y)/2", "0.5 - cos(pi*x)*sin(pi*y)/2"]
    exact = {"velocity": velocity, "pressure": "(cos(2*pi*x) + cos(2*pi*y))/8"}
    case = {"fluid": NEWTONIAN | {"viscosity": 1e-3}, "exact": exact, "boundaries": EXACT}
    runs = [solve(case, mesh=grid(n, n), stabilization=on) for n, on in [(8, False), (8, True), (16, True)]]
    plain, coarse, fine = (run.summary["errors"]["velocity_l2"] for run in runs)
    assert coarse < plain / 2
    assert fine < coarse / 4


def test_the_walls_bear_the_whole_force_on_the_fluid(solve):
    case = BOX | {"mesh": grid(4, 4), "fluid": NEWTONIAN | {"viscosity": 1e-3}, "elements": "scott-vogelius"}
    case |= {"force": ["0.2*y", 0], "monitors": {"load": {"force": ["left", "right", "bottom", "top"]}}}
    result = solve(case, mesh=grid(2, 2))
    assert stabilizing(*result._solution)[0] > 0
    assert result.monitors["load"] == pytest.approx([0.1, 0], abs=1e-9)


def test_short_periodic_cells_leave_a_laminar_pipe_flow_exact_and_stable(solve):
    """Pipe flow is linearly stable at any Reynolds number. This one's is 1000."""
    walls = [{"at": "bottom", "type": "axis"}, *NO_SLIP]
    case = {"mesh": grid(4, 4, size=[2, 0.5]), "geometry": "axisymmetric", "fluid": NEWTONIAN | {"density": 1000}}
    case |= {"boundaries": [periodic("x", flow_rate="pi/4"), *walls], "monitors": {"G": {"mean": "pressure_gradient"}}}
    result = solve(case)
    assert result.monitors["G"] == pytest.approx(32, rel=1e-8)
    assert result.summary["warnings"] == []
    assert "unstable" in solve(case, stabilization=False).summary["warnings"][0]


def test_a_fast_core_that_enters_through_a_pressure_inlet(solve):
    result = solve(INVISCID_CORES["channel, fast core"])
    assert result.monitors["Q"] == pytest.approx(flow_rate(*draw(81)), rel=4e-3)
    assert result.summary["newton_iterations"] <= 20


def test_a_flow_rate_that_does_not_activate_the_fluid_needs_no_pressure(solve):
    result = solve(INVISCID_CORES["channel, below activation"], monitors={"p": {"mean": "p", "over": "left"}})
    assert abs(result.monitors["p"]) < 1e-6
    assert result.summary["newton_iterations"] <= 25


def test_a_true_activated_cavity_is_the_limit_of_regularised_ones(solve):
    case = cavity(activated(2, 1.5), 9)
    true, smooth = solve(case), solve(case, fluid=case["fluid"] | {"regularization": {"papanastasiou": 1e6}})
    assert true.summary["newton_iterations"] <= 40
    assert difference(true, smooth) < 0.01


def test_an_activated_channel_flow_stays_exact(solve):
    """The shear rate is 1.5 + 8|y - 1/2|, so the velocity is quadratic on either side of the middle."""
    result = solve(channel(activated(1.5, 10) | {"viscosity": 0.5}, cells=(4, 8)))
    assert result.monitors["Q"] == pytest.approx(25 / 24, rel=1e-6)


@pytest.mark.parametrize(("density", "is_coarse"), [(300, False), (3000, True)])
def test_the_power_that_the_terms_take_tells_of_a_coarse_mesh_even_if_they_left_no_wiggles(solve, density, is_coarse):
    problem, state = solve(cavity(NEWTONIAN | {"density": density}))._solution
    evidence = resolution.measure(Flow(problem, state))
    assert evidence.totals["stabilization"] > 0
    evidence.totals |= {"roughness": 0, "energy error": 0, "misfit": 0}
    assert bool(list(resolution.judge(evidence, problem))) == is_coarse
