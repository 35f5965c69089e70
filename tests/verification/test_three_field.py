"""implicitflow against a reference that poses G(S, D) = 0 weakly and shares no code with it.

A rule of degree two has three points in a triangle, as many as a linear stress has values. With that
rule the weak law holds at each point, so the two solve the same discrete problem by different routes,
and may differ only by the solvers' tolerances.
"""

import pytest
import ufl

from tests.support import cavity
from tests.verification.three_field import ThreeFieldCavity, integral

TOLERANCE = 1e-10
"""The tightest at which implicitflow still lowers its smoothing of the law."""


def magnitude(tensor):
    """The Frobenius norm, with a derivative at zero."""
    return ufl.sqrt(ufl.inner(tensor, tensor) + 1e-40)


def carreau(S, D):
    return S - 2 * 0.2 * (1 + 0.5**2 * 2 * ufl.inner(D, D)) ** ((0.5 - 1) / 2) * D


def explicit_in_neither(S, D):
    return (1 + ufl.inner(S, S)) ** 0.4 * S - (1 + ufl.inner(D, D)) ** -0.2 * D


def papanastasiou(S, D):
    rate = ufl.sqrt(2) * magnitude(D)
    half = ufl.tanh(10 * rate / 2)
    switch = 2 * half / (1 + half)  # This is 1 - exp(-10 rate), without its cancellation at rest.
    return S - 2 * (0.2 + 0.5 * switch / rate) * D


def activated(S, D):
    return (1 / 0.2 + 0.7 / ufl.sqrt(ufl.inner(S, S) / 2 + 0.05**2)) * S - 2 * D


LAWS = {
    "carreau": (carreau, {"law": "carreau", "viscosity": 0.2, "time_constant": 0.5, "index": 0.5}),
    "explicit in neither": (
        explicit_in_neither,
        {"law": "custom", "relation": "(1 + norm(S)^2)^0.4*S = (1 + norm(D)^2)^(-0.2)*D"},
    ),
    "bingham": (
        papanastasiou,
        {"law": "bingham", "viscosity": 0.2, "yield_stress": 0.5, "regularization": {"papanastasiou": 10}},
    ),
    "activated": (
        activated,
        {"law": "activated", "viscosity": 0.2, "activation_rate": 0.7, "regularization": {"bercovier-engelman": 0.05}},
    ),
}


def ours(solve, law, cells=4, **sections):
    case = cavity(LAWS[law][1], cells, lid="16*x^2*(1 - x)^2") | {"force": ["y^2", "3*x*y"], "convection": True}
    return solve(case, solver={"tolerance": TOLERANCE}, **sections).functions


def reference_on(functions, law, **options):
    mesh = functions["velocity"].function_space.mesh
    return ThreeFieldCavity(
        mesh, LAWS[law][0], lid=lambda x: 16 * x**2 * (1 - x) ** 2, force=lambda x, y: (y**2, 3 * x * y), **options
    )


def differences(functions, reference):
    """For each field, the relative distance in L2."""
    found = {}
    for name, expected in reference.solution().items():
        error = functions[name] - expected
        squares = [integral(ufl.inner(field, field), reference.mesh) for field in (error, expected)]
        found[name] = (squares[0] / squares[1]) ** 0.5
    return found


def assert_agree(functions, reference):
    found = differences(functions, reference)
    assert max(found.values()) < 10 * TOLERANCE, found


@pytest.mark.parametrize("law", LAWS)
def test_steady_flows_agree(solve, law):
    functions = ours(solve, law)
    reference = reference_on(functions, law)
    reference.solve_steady()
    assert_agree(functions, reference)


@pytest.mark.parametrize("scheme", ["euler", "bdf2"])
@pytest.mark.parametrize("law", LAWS)
def test_time_steps_agree(solve, law, scheme):
    """The initial velocity has a divergence and misses the walls' values, so its projection counts too."""
    functions = ours(solve, law, initial=["y^2", "x*y"], time={"end": 0.06, "step": 0.02, "scheme": scheme})
    reference = reference_on(functions, law)
    reference.march(lambda x, y: (y**2, x * y), step=0.02, count=3, scheme=scheme)
    assert_agree(functions, reference)


def test_scott_vogelius_flows_agree(solve):
    functions = ours(solve, "explicit in neither", elements="scott-vogelius")
    reference = reference_on(functions, "explicit in neither", continuous_pressure=False)
    reference.solve_steady()
    assert_agree(functions, reference)


def test_a_finer_rule_for_the_law_changes_the_flow_only_at_the_order_of_the_elements(solve):
    """The weak law then no longer holds at points, and the two are different discretisations."""
    found = []
    for cells in (8, 16):
        functions = ours(solve, "explicit in neither", cells)
        reference = reference_on(functions, "explicit in neither", law_degree=6)
        reference.solve_steady()
        found.append(differences(functions, reference))
    coarse, fine = found
    assert fine["stress"] > 1000 * TOLERANCE
    assert coarse["stress"] / fine["stress"] > 2**2 * 0.9
    assert coarse["velocity"] / fine["velocity"] > 2**3 * 0.9
