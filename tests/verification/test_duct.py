"""The section of an endless duct, against closed forms and manufactured solutions."""

import numpy as np
import pytest
from scipy.special import jn_zeros

import implicitflow
from implicitflow.errors import InputError
from tests.discretization.support import problem_of
from tests.support import CARREAU, EXACT, NEWTONIAN, NO_SLIP, grid

pytestmark = pytest.mark.ranks

SQUARE = 0.0351442537
"""The flow rate of a unit square at unit gradient and viscosity, from Boussinesq's series."""
MONITORS = {"Q": {"integral": "uz"}, "G": {"mean": "pressure_gradient"}}
SINKS = [0, -3, 0]
"""A weight, which the pressure bears. It moves nothing, but makes the solver keep all three components."""
ITERATIVE = {"solver": {"linear": "iterative"}}
PLASTIC = {"law": "bingham", "viscosity": 1, "yield_stress": 0.2}


def duct(mesh=None, fluid=NEWTONIAN, boundaries=NO_SLIP, **drive):
    case = {"mesh": mesh or grid(8, 8), "geometry": "duct", "fluid": fluid, "boundaries": boundaries}
    return case | {"duct": drive or {"pressure_gradient": 1}, "monitors": MONITORS}


def pipe(cells=6):
    return {"disk": {"radius": 1, "cells": cells}}


@pytest.mark.parametrize("force", [None, SINKS], ids=["scalar", "vector"])
@pytest.mark.parametrize("solver", [{}, ITERATIVE], ids=["direct", "iterative"])
@pytest.mark.parametrize("drive", [{"pressure_gradient": 1}, {"flow_rate": SQUARE}], ids=["gradient", "rate"])
def test_a_square_duct(solve, drive, solver, force):
    result = solve(duct(**drive) | solver, force=force, monitors=MONITORS | {"drag": {"force": "rest"}})
    assert result.monitors["Q"] / result.monitors["G"] == pytest.approx(SQUARE, rel=5e-4)
    assert result.monitors["G"] == pytest.approx(1, rel=5e-4)
    assert result.monitors["drag"] == pytest.approx([0, -3 if force else 0, result.monitors["G"]], abs=1e-6)
    assert result.summary["linear_solver"] == ("iterative" if solver else "direct")
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    "method",
    [
        {"elements": "scott-vogelius"},
        {"elements": {"family": "scott-vogelius", "stress": "traceless"}},
        {"elements": "mini", "mesh": grid(24, 24)},
        {"elements": "p2-p0"},
        {"elements": {"family": "crouzeix-raviart", "stress": "continuous"}},
        {"formulation": "three-field"},
        {"formulation": "four-field"},
    ],
    ids=str,
)
def test_every_method_gives_one_answer_with_one_component_and_with_three(solve, method):
    case = duct(grid(6, 6), flow_rate=SQUARE) | method | {"convection": False}
    scalar, vector = solve(case), solve(case, force=[0, -1e-9, 0])
    assert scalar.monitors["G"] == pytest.approx(1, rel=1e-2)
    assert scalar.monitors["G"] == pytest.approx(vector.monitors["G"], rel=1e-6)
    assert scalar.summary["unknowns"] < vector.summary["unknowns"] / 2


def turning(speed):
    return [{"at": "rest", "type": "velocity", "value": [f"-{speed}*y", f"{speed}*x", 1]}]


@pytest.mark.parametrize(
    ("changes", "components"),
    [
        ({}, 1),
        ({"boundaries": turning("omega"), "parameters": {"omega": 0}}, 1),
        ({"boundaries": turning("omega"), "parameters": {"omega": 1}}, 3),
        ({"boundaries": turning("omega"), "parameters": {"omega": 0}, "continuation": {"omega": {"from": 1}}}, 3),
        ({"initial": ["y", "-x", 0], "time": {"end": 1}}, 3),
        ({"boundaries": [{"at": "rest", "type": "pressure", "value": "x"}]}, 3),
    ],
    ids=["still", "turning at zero", "turning", "continued", "stirred", "pressed"],
)
def test_only_the_axial_component_is_solved_for_unless_something_drives_the_others(changes, components):
    problem = problem_of(duct(pipe(2)) | changes)
    nodes = problem.spaces.velocity.dofmap.index_map.size_global
    assert problem.size == nodes if components == 1 else problem.size > 3 * nodes


def test_a_bingham_pipe_follows_buckingham_and_reiner(solve):
    plug = 0.4
    rate = np.pi / 8 * (1 - 4 * plug / 3 + plug**4 / 3)
    monitors = MONITORS | {"flowing": {"mean": "yielded"}, "wall": {"mean": "wall_shear_stress", "over": "wall"}}
    result = solve(duct(pipe(10), PLASTIC, flow_rate=rate), monitors=monitors)
    assert result.monitors["G"] == pytest.approx(1, rel=2e-4)
    assert result.monitors["flowing"] == pytest.approx(1 - plug**2, abs=0.02)
    assert result.monitors["wall"] == pytest.approx(0.5, rel=2e-3)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("force", [None, SINKS], ids=["scalar", "vector"])
@pytest.mark.parametrize(
    ("wall", "slip"),
    [
        ({"type": "navier-slip", "friction": 2}, 0.25),
        ({"type": "stick-slip", "threshold": 0.3, "friction": 2}, 0.1),
        ({"type": "velocity", "value": [0, 0, -1]}, -1),
    ],
    ids=["navier", "stick-slip", "sliding"],
)
def test_walls_that_slip_or_slide(solve, wall, slip, force):
    result = solve(duct(pipe(), boundaries=[{"at": "wall"} | wall]), force=force)
    assert result.monitors["Q"] == pytest.approx(np.pi * (1 / 8 + slip), rel=1e-4)


@pytest.mark.parametrize("surface", [{"type": "slip"}, {"type": "traction", "value": [0, 0, 0]}], ids=str)
def test_an_open_channel_is_half_a_duct(solve, surface):
    result = solve(duct(grid(8, 4, size=[1, 0.5]), boundaries=[{"at": "top"} | surface, *NO_SLIP]))
    assert result.monitors["Q"] == pytest.approx(SQUARE / 2, rel=1e-3)


def test_a_flow_rate_holds_a_plug_that_nothing_else_does(solve):
    walls = [{"at": "rest", "type": "slip"}]
    result = solve(duct(grid(2, 2), boundaries=walls, flow_rate=2), monitors=MONITORS | {"least": {"min": "uz"}})
    assert result.monitors == pytest.approx({"Q": 2, "G": 0, "least": 2}, abs=1e-8)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("force", [None, [0, -9810, 0]], ids=["scalar", "vector"])
def test_a_gradient_that_no_wall_holds_back_is_refused_unless_the_run_is_unsteady(solve, force):
    case = duct(grid(2, 2), boundaries=[{"at": "rest", "type": "slip"}]) | {"force": force}
    with pytest.raises(InputError, match="no wall holds the fluid back"):
        solve(case)
    assert solve(case, time={"end": 2, "step": 1}).monitors["Q"] == pytest.approx(2)


def test_a_turning_pipe_feels_the_torque_of_couette_flow(solve):
    walls = [{"at": "inner", "type": "velocity", "value": ["-y", "x", 0]}, *NO_SLIP]
    case = duct({"annulus": {"inner": 1, "outer": 2, "cells": [32, 6]}}, boundaries=walls)
    result = solve(case, monitors=MONITORS | {"torque": {"torque": "inner"}, "psi": {"max": "abs(stream_function)"}})
    assert result.monitors["torque"] == pytest.approx(-16 * np.pi / 3, rel=1e-4)
    assert result.monitors["Q"] == pytest.approx(np.pi / 8 * (15 - 9 / np.log(2)), rel=1e-4)
    assert result.monitors["psi"] == pytest.approx(4 / 3 * np.log(2) - 0.5, rel=1e-3)


def test_the_start_up_of_a_pipe_follows_szymanski(solve):
    roots = jn_zeros(0, 50)
    expected = np.pi / 8 * (1 - 32 * np.sum(np.exp(-0.2 * roots**2) / roots**4))
    assert solve(duct(pipe()), time={"end": 0.2, "tolerance": 1e-5}).monitors["Q"] == pytest.approx(expected, rel=1e-3)


def test_a_flow_rate_that_varies_resumes_with_its_gradient(folder, stop_after):
    """Once the start is forgotten, Q = t needs the gradient 8/pi (t + 1/6)."""
    case = duct(pipe(4), flow_rate="t") | {"time": {"end": 1, "step": 0.05}, "output": {"report": False}}
    stop_after(15)
    assert implicitflow.run(case, folder / "run").status == "stopped"
    result = implicitflow.run(case, folder / "run", resume=True)
    assert result.monitors == pytest.approx({"Q": 1, "G": 8 / np.pi * 7 / 6}, rel=2e-4)


def test_a_run_does_not_stop_before_its_gradient_starts(solve):
    case = duct(pipe(3), pressure_gradient="where(t > 2, 1, 0)")
    result = solve(case, time={"end": 20, "step": 0.25, "until": {"rate": 1e-5}})
    assert result.monitors["Q"] == pytest.approx(np.pi / 8, rel=1e-3)


@pytest.mark.parametrize("in_plane", [False, True], ids=["scalar", "vector"])
def test_the_order_of_convergence(solve, in_plane):
    exact = {"velocity": [0, 0, "exp(x)*sin(2*y)"]}
    if in_plane:
        exact = {"velocity": ["sin(x)*cos(y)", "-cos(x)*sin(y)", "exp(x)*sin(2*y)"], "pressure": "cos(2*x)*y"}
    mesh = {"annulus": {"inner": 0.4, "outer": 1, "offset": 0.2, "cells": [16, 2]}}
    orders = solve(duct(mesh, CARREAU, EXACT), exact=exact, study={"levels": 3}).summary["orders"]
    assert orders["velocity_l2"][-1] == pytest.approx(3, abs=0.25)
    assert orders["natural"][-1] == pytest.approx(2, abs=0.15)


def test_an_exact_solution_must_carry_the_given_flow_rate(solve):
    exact = {"velocity": [0, 0, "6*y*(1 - y)"]}
    assert max(solve(duct(grid(2, 2), boundaries=EXACT, flow_rate=1), exact=exact).summary["errors"].values()) < 1e-9
    with pytest.raises(InputError, match="it is 2, but the exact solution carries 1"):
        solve(duct(grid(2, 2), boundaries=EXACT, flow_rate=2), exact=exact)


def test_accuracy_follows_the_circles_of_an_eccentric_annulus(solve):
    """The series of Piercy, Hooper and Winny (1933), for radii 1 and 1/2 and an offset of 1/4."""
    outer, inner, offset = 1, 0.5, 0.25
    mean = (outer**2 - inner**2 + offset**2) / (2 * offset)
    focus = np.sqrt(mean**2 - outer**2)
    alpha, beta = (np.arctanh(focus / centre) for centre in (mean, mean - offset))
    n = np.arange(1, 60)
    series = 1 / (beta - alpha) + 2 * np.sum(n * np.exp(-n * (beta + alpha)) / np.sinh(n * (beta - alpha)))
    expected = np.pi / 8 * (outer**4 - inner**4 - 4 * offset**2 * focus**2 * series)

    mesh = {"annulus": {"inner": inner, "outer": outer, "offset": offset, "cells": [8, 2]}}
    result = solve(duct(mesh, flow_rate=expected), accuracy=1e-4)
    assert abs(result.monitors["G"] - 1) <= result.summary["estimated_errors"]["G"] <= 1e-4


def test_normal_stresses_drive_a_secondary_flow_in_a_square_but_not_in_a_pipe(solve):
    """Green and Rivlin (1956). The viscosity must vary too, or the pressure would bear the normal stresses."""
    fluid = {"law": "custom", "relation": "S = 2*(1 + 2*inner(D, D))^(-0.25)*D + 0.3*D^2"}
    monitors = {"across": {"mean": "sqrt(ux^2 + uy^2)"}, "along": {"mean": "uz"}}
    square, finer, round_ = (
        solve(duct(mesh, fluid, pressure_gradient=gradient), monitors=monitors, convection=False).monitors
        for mesh, gradient in [(grid(8, 8), 8), (grid(12, 12), 8), (pipe(6), 4)]
    )
    assert square["across"] == pytest.approx(finer["across"], rel=0.15)
    assert finer["across"] / finer["along"] > 20 * round_["across"] / round_["along"]


def test_the_limit_load_check_sees_the_gradient(solve):
    """A square is blocked from a yield stress of 1/(2 + sqrt(pi)) = 0.265 (Mosolov and Miasnikov, 1965)."""
    near, far = (solve(duct(fluid=PLASTIC | {"yield_stress": limit})).summary["warnings"] for limit in (0.264, 0.4))
    assert len(near) == 1 and "may be enough to move the fluid" in near[0]
    assert far == []


def test_the_functions_have_three_components(solve):
    functions = solve(duct(pipe(3)), monitors={"psi": {"max": "abs(stream_function)"}}).functions
    x, y, _ = functions["velocity"].function_space.tabulate_dof_coordinates().T
    expected = np.column_stack([0 * x, 0 * x, (1 - x**2 - y**2) / 4])
    assert functions["velocity"].x.array.reshape(-1, 3) == pytest.approx(expected, abs=5e-4)
    assert functions["stress"].ufl_shape == (3, 3)
    assert not functions["pressure"].x.array.any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duct": None}, "nothing drives the flow"),
        ({"duct": {"flow_rate": 1, "pressure_gradient": 1}}, "give one of"),
        ({"duct": {"pressure_gradient": "x"}}, "one number for the whole section"),
        ({"duct": {"flow_rate": "t"}}, "the run is steady"),
        ({"geometry": "planar"}, "needs 'geometry: duct'"),
        ({"geometry": "planar", "duct": None}, "pressure_gradient exists only"),
        ({"mesh": grid(1, 1, 1)}, "2D mesh of its section"),
        ({"force": [0, 1]}, "give 3 components"),
        ({"force": [0, 0, "z"]}, "there is no 'z'"),
        ({"monitors": {"u": {"probe": "uz", "at": [0, 0, 0]}}}, "give 2 components"),
        ({"parameters": {"pressure_gradient": 3}}, "rename the parameter"),
        ({"swirl": True}, "all three components already"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        implicitflow.load_case(duct() | changes)


def test_a_parameter_may_still_be_called_pressure_gradient(solve):
    case = {"mesh": grid(2, 2), "fluid": NEWTONIAN, "boundaries": NO_SLIP, "parameters": {"pressure_gradient": 3}}
    assert solve(case, monitors={"G": {"mean": "pressure_gradient"}}).monitors["G"] == pytest.approx(3)


@pytest.mark.parametrize(("centre", "warnings"), [(0, 1), (0.2, 0)])
def test_a_pipe_that_turns_about_the_wrong_centre_is_pointed_out(solve, centre, warnings):
    mesh = {"annulus": {"inner": 1, "outer": 2, "offset": 0.2, "cells": [16, 3]}}
    boundaries = [{"at": "inner", "type": "velocity", "value": ["-y", f"x - {centre}", 0]}, *NO_SLIP]
    case = {"mesh": mesh, "geometry": "duct", "duct": {"pressure_gradient": 1}, "fluid": NEWTONIAN}
    found = solve(case, boundaries=boundaries).summary["warnings"]
    assert sum("its own centre" in warning for warning in found) == warnings
