import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from implicitflow import InputError
from implicitflow.expressions import components, derivative, evaluate, parse, symbols
from implicitflow.expressions.tree import TABLE


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1e-5 + .5 + 1.", 1.50001),
        ("−3 × 2", -6),
        ("1 < 2 < 3", 1),
        ("3 > 2 > 2", 0),
        ("not 1 > 2 and 0 or 1", 1),
        ("where(1 >= 2, 5, 6)", 6),
        ("max(1, 4, 2) + min(0, -1)", 3),
        ("asinh(1) + tanh(1) + abs(-pi)", math.asinh(1) + math.tanh(1) + math.pi),
        ("lambda*2", 14),
        ("mod(7, 3) + 10*mod(-1, 3) + 100*mod(1, -4)", -279),
        ("floor(2.7) + 10*floor(-0.5) + 100*floor(3)", 292),
        ("atan2(1, -1)", 0.75 * math.pi),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {"lambda": 7.0}) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("(1).__class__(2)", "plain arithmetic"),
        ("__import__('os')", "unknown function"),
        ("0,5", "decimal comma"),
        ("2 x", "'*' is missing"),
        ("mux(1, 2)", "Did you mean 'max'"),
        ("sin(1, 2)", "takes 1"),
        ("(1 + 2", "')' is missing"),
        ("1 +", "ends too early"),
        ("1e999", "too large"),
        ("(" * 500 + "1" + ")" * 500, "depth limit"),
        ("+".join("1" * 1000), "depth limit"),
        ("1" * 20000, "longer than the limit"),
    ],
)
def test_refusals_say_why(text, reason):
    with pytest.raises(InputError) as error:
        parse(text)
    assert reason in str(error.value)


PIECES = [*"+-*/^(),.<>= 019exy", "**", "and", "not", "max(", "where(", "region(", "sqrt", "1e", "pi", "²"]


@given(st.one_of(st.text(max_size=40), st.lists(st.sampled_from(PIECES), max_size=14).map("".join)))
def test_any_text_gives_a_value_or_our_error(text):
    try:
        tree = components(parse(text), {}).item()
    except InputError:
        return
    if any(name.startswith(TABLE) for name in tree.names):  # The case refuses a call that names no table.
        return
    assert np.ndim(evaluate(tree, dict.fromkeys(tree.names, 0.5))) == 0


@pytest.mark.parametrize(
    "text",
    [
        "x^x/sqrt(x) - tan(x)*tanh(x)",
        "exp(-x)*log(x) + expm1(x) + asinh(x^2)",
        "sin(x)/cos(2*x) + abs(x - 1)",
        "max(x - 1, 0)^0.5 + min(x, 1)^2 + where(x < 1, x^3, -x)",
        "mod(x^2, 0.7) + mod(5, x) + floor(3*x)*x + atan2(x - 1, x^2)",
    ],
)
def test_derivatives_match_differences(text):
    tree, x = parse(text), np.array([0.3, 1.2])
    difference = (evaluate(tree, {"x": x + 1e-6}) - evaluate(tree, {"x": x - 1e-6})) / 2e-6
    np.testing.assert_allclose(evaluate(derivative(tree, "x"), {"x": x}), difference, rtol=1e-7)


def test_tensor_algebra():
    A, v = np.array([[1.0, 2], [2, -3]]), np.array([4.0, 5])
    values = {f"A.{i}": x for i, x in enumerate(A.ravel())} | {f"v.{i}": x for i, x in enumerate(v)}
    variables = {"A": symbols("A", (2, 2)), "v": symbols("v", (2,))}
    tree = components(parse("dot(v, A*v) + inner(A, 2*A - A^2) + norm(v/2) + tr(A)"), variables).item()
    expected = v @ A @ v + np.sum(A * (2 * A - A @ A)) + np.linalg.norm(v / 2) + np.trace(A)
    assert evaluate(tree, values) == pytest.approx(expected)
    with pytest.raises(InputError, match="a tensor and a scalar"):
        components(parse("A + 1"), variables)
