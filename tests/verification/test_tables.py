"""Tables, mod, floor and atan2 in runs, against the same data written as formulas."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from implicitflow import InputError, Result, load_case, run
from implicitflow.discretization.compiler import compile_form
from implicitflow.discretization.data import Data
from implicitflow.discretization.points import Points
from implicitflow.driver.preflight import check
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import on_root, total, world
from tests.support import EXACT, NEWTONIAN, cavity, channel, difference, grid

pytestmark = pytest.mark.ranks

TENT = [[0, 0], [0.4, 1], [1, 0.4]]


def tent(argument):
    return f"min(2.5*({argument}), 1.4 - ({argument}))"


def with_table(case, folder, rows=TENT, **keys):
    on_root(world(), lambda: np.savetxt(folder / "f.csv", rows, delimiter=","))
    return case | {"tables": {"f": {"file": str(folder / "f.csv")} | keys}, "output": {"report": False}}


def both_routes(case, time=0.0):
    """The integral of x times the force in UFL and in NumPy, and the form's signature."""
    case = load_case(case)
    domain = build_domain(case, world())
    data, points = Data(domain, case.scope), Points.quadrature(domain, 4)
    integrand = data.to_ufl(case.force[0]) * ufl.SpatialCoordinate(domain.mesh)[0]
    form = integrand * ufl.dx(domain.mesh, metadata={"quadrature_degree": 4})
    values = {**data.initial, "t": time}
    data.bind(values)
    in_ufl = fem.assemble_scalar(compile_form(form, world()))
    in_numpy = np.sum(data.at(points, [case.force[0]], values)[0] * points.x[0] * points.weights)
    return total(world(), in_ufl), total(world(), in_numpy), form.signature()


def forced(expression):
    return cavity(cells=4) | {"force": [expression, 0], "time": {"end": 1}}


def test_forms_agree_with_numpy_and_are_the_same_for_every_table(folder):
    fine = np.linspace(0, 1, 3001)
    noisy = np.column_stack([fine[::100], np.random.default_rng(0).random(31)])
    jump = [[0, 1], [0.3, 1], [0.3, 4], [0.7, 2]]
    signatures = set()
    for rows, tolerance in (
        (TENT, 1e-12),
        (noisy, 1e-12),
        (jump, 1e-12),
        (np.c_[fine, 2 + np.sin(2 * np.pi * fine)], 3e-4),
    ):
        case = with_table(forced("f(x*y - 3*t)"), folder, rows, periodic=True)
        in_ufl, in_numpy, signature = both_routes(case, time=0.77)
        assert in_ufl == pytest.approx(in_numpy, rel=tolerance)
        signatures.add(signature)
    assert len(signatures) == 1


def test_mod_floor_and_atan2_in_forms():
    in_ufl, in_numpy, _ = both_routes(forced("floor(7*x - 3) + mod(y - x, 0.37) + atan2(y - 0.4, x - 0.6)"))
    assert in_ufl == pytest.approx(in_numpy, rel=1e-12)


def test_a_table_is_its_formula_in_every_part_of_a_case(folder):
    def case(f):
        return {
            "parameters": {"level": f("0.2"), "shape": f("y")},
            "mesh": grid(3, 3),
            "fluid": {"law": "newtonian", "viscosity": f"level + {f('x*t')}", "density": f"1 + {f('y')}"},
            "force": [f("x*y"), f("t")],
            "initial": ["shape*(1 - y)", 0],
            "boundaries": [
                {"at": "left", "type": "velocity", "value": [f"shape*(1 - y)*(1 + {f('t')})", 0]},
                {"at": "right", "type": "pressure", "value": f("y + x - 1")},
                {"at": "rest", "type": "no-slip"},
            ],
            "time": {"end": 0.6, "step": 0.2},
            "monitors": {"m": {"integral": f("min(norm(u), 1)")}, "edge": {"mean": f("x - 1"), "over": "right"}},
            "output": {"report": False},
        }

    tabled, written = run(with_table(case("f({})".format), folder), folder / "a"), run(case(tent), folder / "b")
    assert difference(tabled, written) < 1e-9
    assert tabled.monitors == pytest.approx(written.monitors, abs=1e-9)
    assert difference(Result(folder / "a"), written) < 1e-9


def test_an_exact_solution_may_use_tables(folder):
    """The velocity is quadratic in each cell and linear in each step, so there is no error."""
    exact = {"velocity": ["y*f(y)*f(t)", 0], "pressure": 0}
    case = {"mesh": grid(2, 5), "fluid": NEWTONIAN, "exact": exact, "boundaries": EXACT}
    case |= {"time": {"end": 0.8, "step": 0.2, "scheme": "euler"}, "monitors": {"u": {"probe": "ux", "at": [0.5, 0.3]}}}
    result = run(with_table(case, folder), folder / "out")
    assert result.monitors["u"] == pytest.approx(0.3 * 0.75 * 0.6, rel=1e-7)


def test_a_law_may_be_a_table(folder):
    """Between the plates the stress is 4 y, so the flow rate is the integral of 2 y times the shear rate."""
    curve = [[0, 0], [0.5, 1], [3, 2.25]]
    case = channel({"law": "custom", "relation": "shear_stress = f(shear_rate)"})
    y = np.linspace(0, 0.5, 10001)
    exact = np.trapezoid(2 * y * np.interp(4 * y, [0, 1, 2.25], [0, 0.5, 3]), y)
    assert run(with_table(case, folder, curve), folder / "a").monitors["Q"] == pytest.approx(exact, rel=1e-5)
    with pytest.raises(InputError, match=r"fluid.relation: .*outside its range of 0 to 1, at .* in this flow"):
        run(with_table(case, folder, [[0, 0], [0.5, 1], [1, 1.25]]), folder / "b")


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"fluid": {"law": "newtonian", "viscosity": "f(4*x) + 0.1"}}, "fluid.viscosity"),
        ({"monitors": {"m": {"max": "f(x + t)", "over": "top"}}, "time": {"end": 0.5}}, "monitors.m.max"),
        ({"monitors": {"m": {"probe": "f(2*x)", "at": [0.75, 0.5]}}}, "monitors.m.probe"),
        ({"boundaries": channel(drop="f(y + 0.5)")["boundaries"]}, "boundaries.0.value"),
    ],
)
def test_check_finds_an_argument_outside_the_table(folder, change, key):
    with pytest.raises(InputError, match=f"{key}: the table 'f' is used outside its range of 0 to 1"):
        check(load_case(with_table(channel(cells=(2, 2)) | change, folder)), world(), lambda line: None)


def test_a_step_that_passes_over_a_spike_says_so(folder):
    spike = [[0, 0], [0.3, 0], [0.301, 1], [0.302, 0], [1, 0]]
    case = channel(drop="f(t)", cells=(2, 2)) | {"time": {"end": 0.6, "step": 0.2}}
    (warning,) = run(with_table(case, folder, spike), folder / "a").summary["warnings"]
    assert "passed over a peak or dip of the table 'f' at t = 0.301" in warning
    assert "passed over" not in str(run(with_table(case, folder), folder / "b").summary["warnings"])


def test_a_changed_table_is_refused_on_resuming(folder):
    def case(end, rows=TENT):
        return with_table(channel(drop="f(t)", cells=(2, 2)) | {"time": {"end": end, "step": 0.2}}, folder, rows)

    run(case(0.2), folder / "out")
    resumed = run(case(0.6), folder / "out", resume=True)
    assert resumed.monitors == pytest.approx(run(case(0.6), folder / "whole").monitors, rel=1e-9)
    with pytest.raises(InputError, match="cannot resume: 'tables' differs"):
        run(case(0.8, [[0, 0], [0.4, 1.01], [1, 0.4]]), folder / "out", resume=True)
