"""A flow that is steady, but that the least disturbance would end, says so."""

import re

import meshio
import numpy as np
import pytest

from implicitflow import load_case, run
from implicitflow.parallel import on_root, world
from tests.solvers.test_growth import ROW, fastest_mode, vortices
from tests.support import NO_SLIP, ROOT


def unstable(result):
    return [warning for warning in result.summary["warnings"] if "unstable" in warning]


def expansion(folder, reynolds):
    """A jet of unit width and mean speed enters a channel three times as wide, on a symmetric mesh.

    It bends to one side from a Reynolds number of about 54 (Fearn, Mullin and Cliffe, 1990).
    """
    x, y = np.meshgrid(20 * np.linspace(0, 1, 17) ** 1.5, np.linspace(0, 3, 7), indexing="ij")
    nodes = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (part.ravel() for part in (nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]))
    is_below = y.ravel()[a] < 1.5
    cells = np.hstack([np.where(is_below, [a, b, d], [a, b, c]), np.where(is_below, [b, c, d], [a, c, d])]).T
    points, path = np.column_stack([x.ravel(), y.ravel()]), folder / "expansion.xdmf"
    on_root(world(), lambda: meshio.write_points_cells(path, points, {"triangle": cells}))
    ends = [
        {"at": {"where": "x == 0"}, "type": "velocity", "value": ["max(6*(y - 1)*(2 - y), 0)", 0]},
        {"at": {"where": "x == 20"}, "type": "pressure", "value": 0},
    ]
    return {
        "mesh": {"file": str(path)},
        "fluid": {"law": "newtonian", "viscosity": 1 / reynolds},
        "boundaries": ends + NO_SLIP,
        "monitors": {"drop": {"mean": "p", "over": ends[0]["at"]}},
    }


@pytest.mark.ranks
@pytest.mark.parametrize("changes", [{}, {"formulation": "three-field"}], ids=["condensed", "three-field"])
def test_a_steady_solve_gives_the_mode_that_grows(solve, changes):
    (warning,) = solve(vortices(ROW), time=None, initial=None, **changes).summary["warnings"]
    found = re.search(r"exp\((\S+) t\).*period of ([\d.]+)\.", warning)
    exact = fastest_mode(ROW)
    assert [float(found[1]), float(found[2])] == pytest.approx([exact.real, 2 * np.pi / exact.imag], rel=0.02)


def test_a_symmetric_jet_is_unstable_past_its_bifurcation(solve, folder):
    assert not unstable(solve(expansion(folder, 45)))
    assert "not symmetric" in unstable(solve(expansion(folder, 70)))[0]
    assert len(unstable(solve(expansion(folder, 70), accuracy=0.2))) == 1


def test_a_wake_that_would_shed_vortices(folder):
    """Schäfer and Turek's case 2D-2, which sheds them at a Strouhal number of 0.3."""
    case = load_case(ROOT / "configs/cylinder.yaml", {"fluid.viscosity": 2e-4, "output.report": False})
    (warning,) = run(case, folder).summary["warnings"]
    assert float(re.search(r"period of ([\d.]+)\.", warning)[1]) == pytest.approx(0.1 / 0.2 / 0.3, rel=0.15)


@pytest.mark.parametrize(
    ("reynolds", "step", "words"),
    [(120, 200, "use time.step under"), (120, 20, "ends on a steady flow that is unstable"), (40, 100, None)],
    ids=["damped", "not seeded", "stable"],
)
def test_a_few_fixed_steps_that_end_on_the_symmetric_jet(solve, folder, reynolds, step, words):
    warnings = unstable(solve(expansion(folder, reynolds), time={"end": 600, "step": step}))
    assert [words in warning for warning in warnings] == [True] * bool(words)
