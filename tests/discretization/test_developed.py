"""A developed inlet's place in the state, and the inlets that are refused."""

import numpy as np
import pytest

from implicitflow import InputError, Result, SolveError, load_case, run
from implicitflow.discretization.transfer import transfer
from implicitflow.parallel import largest, world
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.solvers.linear.system import LinearSystem
from implicitflow.solvers.nonlinear.continuation import Continuation
from implicitflow.solvers.nonlinear.strategies import NonlinearSolver
from implicitflow.solvers.progress import Listener, SolverStatistics
from implicitflow.solvers.time.stepper import Stepper
from tests.discretization.support import problem_of
from tests.meshing.parts import bent, block, saved, together
from tests.support import NEWTONIAN, command, difference, grid, write_case
from tests.verification.test_developed_inlets import AXIS, OUTLET, WALLS, fed, inlet

PULSATING = fed(
    {"at": "rest", "type": "stick-slip", "threshold": 3, "friction": 2},
    flow_rate="sin(20*t)",
    cells=(2, 4),
    fluid={"law": "bingham", "viscosity": 0.3, "yield_stress": 1},
    time={"end": 0.12, "step": 0.02},
)
PULSATING["monitors"]["middle"] = {"probe": "ux", "at": [0, 0.5]}
SIDES = {"at": "back", "type": "periodic", "with": "front"}


@pytest.mark.ranks
def test_a_checkpoint_holds_the_inlets_history(folder, stop_after):
    case = load_case(PULSATING, {"output.report": False})
    whole = run(case, folder / "whole")
    stop_after(35)
    stopped = run(case, folder / "broken")
    assert 0 < stopped.summary["time"] < 0.1
    stop_after(0)
    resumed = run(case, folder / "broken", resume=True)
    assert difference(whole, resumed) < 1e-7
    np.testing.assert_allclose(resumed.history["middle"], whole.history["middle"], rtol=1e-7)


def test_a_run_goes_on_with_other_ranks(tmp_path):
    """With three ranks, some have no part of the inlet."""
    case = fed(flow_rate="sin(20*t)", mesh=grid(6, 4, size=[6, 1]), convection=False, output={"report": False})
    case |= {"time": {"end": 0.08, "step": 0.02}, "monitors": PULSATING["monitors"]}
    whole = run(case, tmp_path / "whole")
    for ranks, end in ((3, 0.04), (1, 0.08)):
        write_case(tmp_path / "case.yaml", case | {"time": {"end": end, "step": 0.02}})
        done = command("run", "case.yaml", "-o", "broken", "--resume", ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(Result(tmp_path / "broken").history["middle"], whole.history["middle"], rtol=1e-6)


@pytest.mark.ranks
def test_the_history_moves_to_a_finer_mesh():
    """The last step is solved again there, and the inlet must still lag as it does in a run on that mesh alone."""
    case = fed(flow_rate="sin(20*t)", time={"end": 0.16, "step": 0.02})
    coarse, fine = (problem_of(case | {"mesh": grid(1, cells)}) for cells in (12, 24))
    options = PetscOptions({})
    try:
        solvers = [NonlinearSolver(LinearSystem(p, options, SolverStatistics()), Listener()) for p in (coarse, fine)]
        steppers = [Stepper(solver, Continuation(solver)) for solver in solvers]
        for stepper in steppers:
            stepper.start()
            while not stepper.finished:
                stepper.advance()
        moved = solvers[1].solve(transfer(steppers[0].states[-1], coarse, fine))
    finally:
        options.close()
    name = fine.inlets[0].names.velocity
    wanted = steppers[1].states[-1].fields[name]
    size = largest(world(), np.abs(wanted))
    assert size > 0.1  # The flow rate is passing zero, so this is all history.
    assert largest(world(), np.abs(moved.fields[name] - wanted)) < 2e-3 * size


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("case", "words"),
    [
        (fed(boundaries=[inlet(at=["left", "top"]), OUTLET, WALLS]), "'left', 'top' is not flat"),
        (fed(boundaries=[inlet(at=["left", "right"]), WALLS]), "'left', 'right' is not flat"),
        (fed(boundaries=[inlet(at="top"), OUTLET, AXIS, WALLS], geometry="axisymmetric"), "square to the axis"),
        (fed(WALLS, OUTLET | {"at": "top"}), "'left' touches the pressure boundary 'top'"),
        (fed(WALLS, {"at": "top", "type": "velocity", "value": [0, -1]}), "inlet 'left'.* net flux through them"),
        (fed(cells=(2, 1), elements="mini"), "'left' lie on its rim"),
        (fed(flow_rate="y"), "may depend on t but not on x"),
        (fed(boundaries=[inlet(), inlet(-1.1, "right"), WALLS]), "net flux of 0.1 out of it"),
        (fed(exact={"velocity": ["1 + x", "-y"]}), "inlet 'left', along which nothing varies.* divergence-free"),
        (fed(geometry="duct", duct={"flow_rate": 1}), "developed already"),
        (fed(SIDES | {"flow_rate": 1}, WALLS, cells=(1, 2, 2)), "'left' touches these periodic sides"),
        (
            fed(cells=(1, 2, 2), boundaries=[inlet(1, {"where": "x == 0 and z <= 0.5"}), OUTLET, SIDES, WALLS]),
            "must span the whole period",
        ),
        (
            fed(AXIS, {"at": "top", "type": "slip"}, geometry="axisymmetric", swirl=True, force=[0, 0, "y"]),
            "no wall stops the fluid from turning",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_inlet_without_an_endless_duct_is_refused(case, words):
    with pytest.raises(InputError, match=words):
        problem_of(case)


@pytest.mark.ranks
def test_a_curved_inlet_is_refused(folder):
    mesh = saved(folder, bent(block([1, 0], [2, 0.2], [2, 1]), curved=True))
    with pytest.raises(InputError, match="is not flat"):
        problem_of(fed(mesh=mesh, boundaries=[inlet(0, {"where": "x^2 + y^2 < 1.01"}), WALLS]))


def test_a_closed_piece_cannot_take_a_share_of_the_flow_rate(folder):
    mesh = saved(folder, together(block([0, 0], [1, 1], [2, 2]), block([0, 2], [1, 3], [2, 2])))
    boundaries = [inlet(1, {"where": "x == 0"}), OUTLET | {"at": {"where": "x == 1 and y < 1.5"}}, WALLS]
    with pytest.raises(InputError, match="one of them is closed"):
        problem_of(fed(mesh=mesh, boundaries=boundaries))


@pytest.mark.ranks
def test_a_duct_that_is_not_solved_fails_the_run_by_name(solve):
    case = fed(fluid=NEWTONIAN | {"law": "bingham", "yield_stress": 20}, solver={"max_iterations": 1})
    with pytest.raises(SolveError, match="in the endless duct of the inlet 'left'"):
        solve(case)


@pytest.mark.ranks
def test_a_duct_that_collapses_fails_the_run_on_every_rank(solve):
    case = fed(fluid={"law": "bingham", "viscosity": 0, "yield_stress": 1}, convection=False, force=["100*y", 0])
    with pytest.raises(SolveError, match="in the endless duct of the inlet 'left', the load is over the limit"):
        solve(case)
