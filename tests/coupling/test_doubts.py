"""What is refused, what fails with a reason, and what is warned of."""

import re

import numpy as np
import pytest

import implicitflow
from implicitflow import InputError, load_case
from tests.coupling.cases import GRAINS, HEATED, HOUSKA, driven, entrance, heated_cavity, heated_from_below, warnings
from tests.support import NEWTONIAN, channel

THINNED = {"law": "newtonian", "viscosity": "exp(-T)"}


def with_scalar(**keys):
    return {"scalars": {"T": HEATED | keys}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scalars": {"p": HEATED}}, "has a meaning already"),
        ({"scalars": {"velocity": HEATED}}, "has a meaning already"),
        ({"scalars": {"t": HEATED}}, "no other meaning"),
        (with_scalar() | {"parameters": {"T": 1}}, "a parameter has this name too"),
        (with_scalar(diffusivity=1), "two names for one key"),
        (with_scalar(conductivity=-1), "at least 0"),
        (with_scalar(source="S"), "must be a scalar"),
        (with_scalar(source="wall_shear_stress"), "only on a boundary"),
        (with_scalar(bounds=[1, 0]), "least value must come first"),
        (with_scalar(bounds=[1, None]), "0 lies outside the bounds"),
        (with_scalar(boundaries=[{"at": "top"}]), "one of value and flux"),
        (with_scalar(boundaries=[{"at": "top", "flux": 1}]), "nothing sets the level of T"),
        (with_scalar(boundaries=[{"at": "top", "value": "exact"}]), "'exact' section has no T"),
        (with_scalar() | {"fluid": NEWTONIAN | {"density": "1 - T"}}, "Put buoyancy into the force"),
        (with_scalar() | {"initial": ["T", 0], "time": {"end": 1}}, "the scalar T can be used only in"),
        (with_scalar() | {"monitors": {"q": {"flux": "top", "of": "c"}}}, "there is no scalar 'c'"),
        ({"monitors": {"q": {"flux": "top"}}}, "the case has no scalars"),
        ({"fluid": THINNED}, "Define T under 'scalars'"),
        ({"force": ["p", 0]}, "The pressure can be used only in"),
        ({"fluid": NEWTONIAN | {"density": 0}, "initial": [1, 0], "time": {"end": 1}}, "with no density"),
        (driven(GRAINS, 1), "cannot stay the same"),
        ({"fluid": GRAINS, "parameters": {"p": 1}}, "rename the parameter"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        load_case(channel() | changes)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("case", "words"),
    [
        (channel() | {"mean_pressure": 1}, "a boundary already sets the level"),
        (driven(NEWTONIAN, 1, **with_scalar(boundaries=[{"at": "left", "value": 1}])), "periodic there"),
        (entrance(HEATED | {"boundaries": [{"at": "top", "value": 0}]}, fluid=THINNED), "give T one value on all"),
    ],
)
def test_refusals_that_need_the_mesh(solve, case, words):
    with pytest.raises(InputError, match=words):
        solve(case)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("case", "words"),
    [
        (driven(THINNED, 30, 4, **with_scalar()), "T did not settle.*heat runs away"),
        (
            driven({"law": "newtonian", "viscosity": "T - 1"}, 1, 4, **with_scalar()),
            "'T - 1' is no valid viscosity at T = 0",
        ),
        (driven(NEWTONIAN, 1, 4, **with_scalar(source="log(T - 1)")), "equation of T is undefined"),
        (driven(NEWTONIAN, 9, 4, **with_scalar(conductivity="T - 1")), "'T - 1' .* conductivity"),
    ],
)
def test_failures_say_why(solve, case, words):
    with pytest.raises(implicitflow.ImplicitflowError, match=words):
        solve(case)


def test_a_still_layer_that_is_heated_from_below_is_called_unstable(solve):
    """Between walls that slip, the cell cos(pi x) sin(pi y) grows at Ra/(4 pi^2) - 2 pi^2."""
    still = solve(heated_from_below(2e3, 0, 6), elements="scott-vogelius")
    growth = re.search(r"unstable: a disturbance grows as exp\((\S+) t\)", warnings(still))
    assert float(growth[1]) == pytest.approx(30.9, abs=1)
    stable = heated_from_below(700, 0, 6)
    (artefact,) = solve(stable).summary["warnings"]
    assert artefact.startswith("the pressure bears nearly all")
    assert not warnings(solve(stable, elements="scott-vogelius"))


def test_long_steps_do_not_damp_the_onset_of_convection(solve):
    result = solve(heated_from_below(2e3, 1e-6, 6), time={"end": 2, "tolerance": 3e-3})
    assert result.monitors["Nu"] == pytest.approx(solve(heated_from_below(2e3, 0.01, 6)).monitors["Nu"], rel=1e-3)
    assert result.monitors["Nu"] > 2


@pytest.mark.ranks
def test_a_thermal_layer_that_the_cells_miss(solve):
    walls = [{"at": "left", "value": 0}, {"at": ["top", "bottom"], "value": 1}]
    coarse, fine = (solve(entrance({"conductivity": k, "boundaries": walls}, (24, 16))) for k in (1e-5, 1e-2))
    assert "too coarse for the layers or fronts of T" in warnings(coarse)
    assert not warnings(fine)
    assert not warnings(solve(heated_cavity(1e4)))


def test_an_inlet_that_gives_no_value(solve):
    scalar = {"conductivity": 1e-2, "boundaries": [{"at": "top", "value": 1}]}
    assert "fluid enters where T has no value" in warnings(solve(entrance(scalar)))


def test_a_still_plug_that_nothing_reaches(solve):
    case = channel(HOUSKA | {"yield_stress": 5, "viscosity": 1}, cells=(2, 4))
    result = solve(case, scalars={"dye": {"initial": 0, "boundaries": [{"at": "left", "value": 1}]}})
    assert "neither flow nor conduction reaches dye in 100%" in warnings(result)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("scheme", "step", "is_too_long"), [("euler", 0.25, True), ("bdf2", 0.5, True), ("bdf2", 0.05, False)]
)
def test_fixed_steps_that_are_too_long_for_a_scalar(solve, scheme, step, is_too_long):
    case = channel(drop=0, cells=(2, 2)) | {"scalars": {"c": {"source": "-2*c", "initial": 1}}}
    result = solve(case, monitors={"c": {"mean": "c"}}, time={"end": 1, "step": step, "scheme": scheme})
    assert (abs(result.monitors["c"] / np.exp(-2) - 1) > 0.04) == is_too_long
    assert ("too long for c" in warnings(result)) == is_too_long


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"conductivity": "where(abs(y - 0.55) < 0.04, 0.05, 1)"}, "jumps inside cells"),
        ({"source": "abs(y - 0.55) < 0.04"}, "jumps inside cells"),
        ({"boundaries": [{"at": "top", "value": 0}, {"at": "bottom", "flux": "x < 0.12"}]}, "jumps inside cells"),
        ({"conductivity": "where(y < 0.5, 0.05, 1)"}, None),
        ({"conductivity": None, "diffusivity": 1, "capacity": 2}, "not multiplied by its capacity"),
        ({"capacity": "1 + x*exp(-T^2)"}, "pass over a narrow peak"),
    ],
)
def test_doubtful_keys(solve, keys, words):
    scalar = {"conductivity": 1, "boundaries": [{"at": "top", "value": 0}, {"at": "bottom", "value": 1}]}
    found = warnings(solve(channel(drop=0, cells=(2, 4)), scalars={"T": scalar | keys}))
    assert words in found if words else not found


def test_a_temperature_in_kelvins_that_starts_at_zero(solve):
    scalars = with_scalar(boundaries=[{"at": "top", "value": 300}])
    assert "starts at 0, far from the 300" in warnings(
        solve(channel(cells=(2, 2)) | scalars, time={"end": 1, "step": 1})
    )


def test_false_mixing_across_closed_streamlines(solve):
    walls = [{"at": "inner", "value": 1}, {"at": "outer", "value": 0}]
    case = {"mesh": {"annulus": {"inner": 1, "outer": 2, "cells": [24, 6]}}, "fluid": NEWTONIAN | {"viscosity": 0.1}}
    case |= {
        "boundaries": [{"at": "inner", "type": "velocity", "value": ["-y", "x"]}, {"at": "outer", "type": "no-slip"}]
    }
    for conductivity, is_wrong in ((1e-5, True), (1e-3, False)):
        scalars = {"T": {"conductivity": conductivity, "boundaries": walls}}
        result = solve(case, scalars=scalars, monitors={"heat": {"flux": "outer"}})
        assert (abs(result.monitors["heat"] * np.log(2) / (2 * np.pi * conductivity) - 1) > 0.05) == is_wrong
        assert ("too coarse" in warnings(result)) == is_wrong
