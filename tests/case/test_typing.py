"""A case as people really type and save it, and text that is no case at all."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from implicitflow import InputError, load_case
from implicitflow.case.loading import case_text, parse_case
from tests.case.test_loading import CLEAN

TYPED = """\
Parameters: {Bn: 2, half: Bn/2}
MESH:
  Rectangle: {Size: [1,1], cells: [4, 8]}\t# café
Fluid:
  Law:\u00a0Herschel_Bulkley
  consistency:\t1E-5
  index: .5
  yield stress: “half”
  Regularisation: {Papanastasiou: 100}
convection: Yes
force: [max(0, -4), 0]
boundaries:
  - {at: [left, right], type: Pressure, value: "0"}
  - {At: rest, type: no slip}
monitors:
  E: {Integral: dot(u,u)/2}
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_spellings_and_encodings_give_the_clean_case(tmp_path, encoding, newline):
    (tmp_path / "é a.yaml").write_text(TYPED, encoding=encoding, newline=newline)
    assert case_text(load_case(tmp_path / "é a.yaml")) == case_text(parse_case(CLEAN, Path("a.yaml")))


def test_a_unicode_minus_and_aliases():
    text = CLEAN.replace("value: 0}", "value: −1e−3}").replace("{papanastasiou: 100}", "{<<: &r {papanastasiou: 100}}")
    case = parse_case(text, Path("a.yaml"))
    assert (float(case.boundaries[0].value), float(case.fluid.regularization.papanastasiou)) == (-1e-3, 100)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12))
CHAIN = "parameters:\n  p0: x\n" + "".join(f"  p{i}: p{i - 1} + p{i - 1}\n" for i in range(1, 600))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 300_000, "limit of 256 KiB"),
        ("a: " + "[" * 100_000, "limit of 20 levels"),
        ("".join(f"{' ' * i}a:\n" for i in range(300)), "limit of 20 levels"),
        ("a: &a [*a]", "limit of 20 levels"),
        (BOMB, "limit of 20000 values"),
        (CHAIN, "depth limit"),
        ("", "needs the keys"),
        ("\0\1\2binary data", "not YAML text"),
        ("a: 1\n---\nb: 2", "single document"),
    ],
    ids=range(9),
)
def test_limits_are_stated_and_enforced(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_case(tmp_path / "c.yaml")


FULL = (
    CLEAN
    + "time: {end: 1, until: {rate: 1}}\nsweep: {Bn: [1, 2]}\ncontinuation: {Bn: {from: 0, step: 1}}\nelements: mini\n"
)
FULL += "solver: {petsc: {a: 1}}\noutput: {fields: [stress]}\nstudy: {levels: 2}\npenalty: {l: 1, r: 2}\n"
WORDS = [
    "[]",
    "{}",
    "null",
    "0",
    "-1",
    "1e400",
    "x",
    "t",
    "u",
    "S",
    "rest",
    "exact",
    "[1, 2]",
    "[[1]]",
    "{a: b}",
    "*a",
    "&a",
    "\t",
]
WORDS += [
    ": ",
    "- ",
    ",",
    "\n",
    "'",
    "custom",
    "{where: 1}",
    "region(a)",
    "!!set",
    "? ",
    "1e308",
    "1e-320",
    "[null]",
    "<<",
]


def gives_a_case_or_our_error(text, *overrides):
    try:
        case = parse_case(text, Path("a.yaml"), overrides)
    except InputError as error:
        assert str(error).startswith(("a.yaml", "--set"))
    else:
        assert case_text(parse_case(case_text(case), Path("a.yaml"))) == case_text(case)


@given(st.text(max_size=200))
def test_any_text(text):
    gives_a_case_or_our_error(text)


@settings(max_examples=300)
@given(st.integers(0, len(FULL)), st.integers(0, 12), st.sampled_from(WORDS) | st.text(max_size=3))
def test_any_slip_in_a_case(start, length, word):
    gives_a_case_or_our_error(FULL[:start] + word + FULL[start + length :])


KEYS = sorted(".".join(key) for key in parse_case(FULL, Path("a.yaml")).source.lines)


@settings(max_examples=300)
@given(st.sampled_from(KEYS), st.sampled_from(WORDS))
def test_any_value_for_any_key(key, word):
    gives_a_case_or_our_error(FULL, f"{key}={word}")
