"""A state is a value: the problem is a function of it, and it can be saved and moved to another mesh."""

import copy
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from implicitflow.discretization.matrices import apply
from implicitflow.discretization.state import combine, history_of
from implicitflow.discretization.transfer import transfer, with_law_stress
from implicitflow.parallel import on_root, world
from implicitflow.results.checkpoint import find_checkpoint, write_checkpoint
from implicitflow.results.folder import Folder, Manifest
from implicitflow.results.monitors import Monitors
from implicitflow.rheology.flow_curve import Regularization
from scripts import rough_meshes
from tests.discretization.support import length, problem_of, solved
from tests.support import ACTIVATED, BINGHAM, CARREAU, NO_SLIP, ROOT, cavity, channel, grid

pytestmark = pytest.mark.ranks

SLIPPING = channel(BINGHAM, walls={"type": "stick-slip", "threshold": 1, "friction": 2}, cells=(3, 4))
SLIPPING["boundaries"][0] = {"at": "left", "type": "flow-rate", "value": 1}
UNSTEADY = SLIPPING | {"time": {"end": 1}, "force": ["t*y", 0]}


def stirred(problem, seed=0):
    """A state with a random velocity and every setting in use."""
    random, state = np.random.default_rng(seed), problem.rest(problem.data.initial)
    velocity = random.normal(size=state.fields["velocity"].shape)
    state = state.with_fields({"velocity": velocity, history_of("velocity"): velocity[::-1].copy()}).at_time(0.5)
    backflow = dict.fromkeys(problem.equations.openings, 1.0)
    settings = {"inertia": 0.7, "time_weight": 3.0, "force_quadrature": ((0.2, 0.5), (0.4, 0.5)), "backflow": backflow}
    return with_law_stress(problem, replace(state, regularization=Regularization(0.3, 0.3), **settings))


def test_the_residual_depends_on_the_state_alone():
    problem = problem_of(UNSTEADY)
    state = stirred(problem)
    first = problem.residual(problem.evaluate(state))
    changes = [
        {"inertia": 1.0},
        {"time_weight": 1.0},
        {"backflow": {}},
        {"force_quadrature": ()},
        {"regularization": Regularization(1, 1)},
        {"fields": stirred(problem, seed=1).fields},
    ]
    for change in changes:
        assert length(problem.residual(problem.evaluate(replace(state, **change))) - first) > 1e-5 * length(first), (
            change
        )
        assert length(problem.residual(problem.evaluate(state)) - first) < 1e-13 * length(first)


@pytest.mark.parametrize(
    "case",
    [
        UNSTEADY,
        cavity(ACTIVATED, 3) | {"penalty": {"l": 1, "r": 1.5}},
        cavity({"law": "custom", "relation": "S + 0.002*(S*D + D*S) = 2*(1 + norm(D)^2)^(-0.2)*D"}, 3),
        cavity(CARREAU, 3) | {"formulation": "three-field"},
        cavity(CARREAU, 3) | {"formulation": "four-field"},
    ],
    ids=["walls and openings", "solved for the rate", "tensor law", "three-field", "four-field"],
)
def test_the_jacobian_is_the_derivative_of_the_residual_and_needs_no_call_before_it(case):
    problem = problem_of(case)
    state, direction = stirred(problem), problem.primal(stirred(problem, seed=1))
    predicted = apply(problem.jacobian(problem.evaluate(state)), direction)

    def residual_at(distance):
        moved = state.with_fields(problem.split(problem.primal(state) + distance * direction))
        return problem.residual(problem.evaluate(moved))

    assert length((residual_at(1e-6) - residual_at(-1e-6)) / 2e-6 - predicted) < 1e-6 * length(predicted)


def test_solving_changes_nothing_in_the_state_that_it_is_given():
    problem = problem_of(SLIPPING)
    guess, _ = solved(problem)
    guess = combine([1.1], [guess], ["velocity"])
    kept = copy.deepcopy(guess)
    state, _ = solved(problem, guess)
    assert guess.settings() == kept.settings()
    for name, values in kept.fields.items():
        np.testing.assert_array_equal(guess.fields[name], values)
    assert length(1.1 * state.fields["velocity"] - guess.fields["velocity"]) < 1e-7 * length(guess.fields["velocity"])


def test_a_checkpoint_gives_back_the_whole_state(folder):
    problem = problem_of(UNSTEADY)
    state = stirred(problem)
    with closing(Manifest(folder)) as manifest:
        on_root(world(), manifest.open)
        write_checkpoint(problem, Folder(manifest), [state.only(["velocity"]), state], {}, {})
    (earlier, again), _ = find_checkpoint(folder)[0].read(problem)
    assert list(earlier.fields) == ["velocity"]
    assert again.fields.keys() == problem.fields.keys() - {"step_error"}
    assert replace(again, fields={}) == replace(state, fields={})
    for name, values in state.fields.items():
        np.testing.assert_array_equal(again.fields[name], values)


MEASURES = {name: {"integral": text} for name, text in (("u", "dot(u, u)"), ("p", "p*x"), ("S", "inner(S, S)"))}
RING = {
    "mesh": {"file": str(ROOT / "meshes/annulus.msh")},
    "fluid": CARREAU,
    "boundaries": [{"at": "inner", "type": "velocity", "value": ["-y", "x"]}, *NO_SLIP],
    "force": ["x*y", 0],
}


@pytest.mark.parametrize(
    ("case", "error"),
    [
        (SLIPPING, 1e-10),
        (cavity(CARREAU, 3) | {"formulation": "four-field"}, 1e-10),
        (channel(CARREAU, cells=(2, 2, 2)), 1e-10),
        (RING, 1e-6),
    ],
    ids=["walls and openings", "four-field", "3D", "curved"],
)
def test_a_state_moves_whole_to_a_refined_mesh(case, error):
    case = case | {"monitors": MEASURES}
    coarse, fine = (problem_of(case | {"mesh": case["mesh"] | {"refine": level}}) for level in (0, 1))
    state, _ = solved(coarse)
    moved = transfer(state, coarse, fine)
    assert moved.fields.keys() == state.fields.keys()
    assert Monitors(fine).values(moved) == pytest.approx(Monitors(coarse).values(state), rel=error)


def test_a_state_from_an_unrelated_mesh_is_a_good_first_guess(folder):
    case = cavity(CARREAU | {"time_constant": 100, "index": 0.3}) | {"convection": False}
    case["boundaries"] = [case["boundaries"][0] | {"at": {"where": "y == 1"}}, *NO_SLIP]
    rough = on_root(world(), lambda: rough_meshes.rectangle(folder / "rough.xdmf", (1, 1), (13, 13)))
    source, target = problem_of(case | {"mesh": rough}), problem_of(case | {"mesh": grid(16, 16)})
    cold, cold_steps = solved(target)
    warm, warm_steps = solved(target, transfer(solved(source)[0], source, target))
    assert length(warm.fields["velocity"] - cold.fields["velocity"]) < 1e-7 * length(cold.fields["velocity"])
    assert warm_steps < cold_steps
