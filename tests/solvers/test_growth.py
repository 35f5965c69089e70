"""Default steps follow a disturbance that grows, however small it is, and cost stable flows nothing.

The unstable flows are arrays of vortices in a unit square with slipping walls, held up by a force.
"""

import itertools

import numpy as np
import pytest
from scipy.optimize import curve_fit

from implicitflow import load_case, run
from implicitflow.solvers.linear.direct import DirectSolver
from implicitflow.solvers.time import growth
from implicitflow.solvers.time.spectrum import Spectrum
from tests.support import CARREAU, cavity, channel, grid

VISCOSITY = 0.01
ROW, SQUARE = (3, 1), (2, 2)
"""The vortices along x and y. A row starts to swing, and in a square two of them merge without swinging."""


def vortices(counts, *, length=1, speed=1, density=1, **time):
    """The stream function is sin(m pi x) sin(n pi y)/(n pi), in any units. `mode` is a part that it lacks."""
    (m, n), (k, l) = counts, {ROW: (2, 1), SQUARE: (1, 1)}[counts]  # noqa: E741
    x, y = f"pi*x/{length}", f"pi*y/{length}"

    def cells(m, n, size):
        return [f"{size}*sin({m}*{x})*cos({n}*{y})", f"-{size}*{m / n}*cos({m}*{x})*sin({n}*{y})"]

    viscosity = VISCOSITY * density * speed * length
    return {
        "mesh": grid(6, 4, size=[length, length]) if counts == ROW else grid(5, 5, size=[length, length]),
        "elements": {"family": "taylor-hood", "degree": 4},
        "fluid": {"law": "newtonian", "viscosity": viscosity, "density": density},
        "boundaries": [{"at": "rest", "type": "slip"}],
        "force": cells(m, n, speed * viscosity * (m**2 + n**2) * (np.pi / length) ** 2),
        "initial": [f"{a} + {b}" for a, b in zip(cells(m, n, speed), cells(k, l, 1e-7 * speed), strict=True)],
        "time": time,
        "monitors": {"mode": {"integral": f"ux*{cells(k, l, 1 / speed / length**2)[0]}"}},
    }


def fastest_mode(counts, terms=12):
    """The leading eigenvalue of the linearised vorticity equation, by Galerkin's method in a sine series."""
    x = (np.arange(4 * terms) + 0.5) / (4 * terms)
    waves = np.pi * np.array(list(itertools.product(range(1, terms + 1), repeat=2)))

    def sine(a, b):
        """sin(a x) sin(b y) and its two derivatives."""
        pairs = [(np.sin(a * x), np.sin(b * x)), (a * np.cos(a * x), np.sin(b * x)), (np.sin(a * x), b * np.cos(b * x))]
        return np.array([np.outer(*pair).ravel() for pair in pairs])

    base_wave = np.pi * np.array(counts)
    _, base_x, base_y = sine(*base_wave) / base_wave[1]
    psi, psi_x, psi_y = np.array([sine(*wave) for wave in waves]).swapaxes(0, 1)
    squares = (waves**2).sum(axis=1)
    transport = 4 * psi @ (base_y * psi_x - base_x * psi_y).T / len(x) ** 2
    matrix = -transport * (squares - base_wave @ base_wave) / squares[:, None] - VISCOSITY * np.diag(squares)
    return max(np.linalg.eigvals(matrix), key=lambda value: (round(value.real, 9), value.imag))


def observed_mode(result, guess, time_unit=1):
    """The eigenvalue that fits the monitor from t = 3, when the other modes have fallen behind."""
    time = result.history["time"] / time_unit
    late = time > 3

    def swing(t, growth, frequency, a, b):
        return np.exp((growth - guess.real) * t) * (a * np.cos(frequency * t) + b * np.sin(frequency * t))

    scaled = 1e8 * result.history["mode"][late] * np.exp(-guess.real * time[late])
    return complex(*curve_fit(swing, time[late], scaled, [guess.real, guess.imag, 1, 0])[0][:2])


@pytest.mark.parametrize(
    ("units", "changes"),
    [
        pytest.param({}, {}, id="plain", marks=pytest.mark.ranks),
        pytest.param({"length": 1e-3, "speed": 20, "density": 1200}, {}, id="SI"),
        pytest.param({}, {"fluid": CARREAU | {"viscosity": VISCOSITY, "time_constant": 0.005}}, id="Carreau"),
    ],
)
def test_a_tiny_oscillation_grows_at_its_true_rate(solve, units, changes):
    time_unit = units.get("length", 1) / units.get("speed", 1)
    result = solve(vortices(ROW, **units, end=6 * time_unit, tolerance=3e-4), **changes)
    exact = fastest_mode(ROW)
    observed = observed_mode(result, exact, time_unit)
    assert (observed.real, observed.imag) == pytest.approx((exact.real, exact.imag), rel=0.03)
    assert result.summary["warnings"] == []


@pytest.mark.ranks
@pytest.mark.parametrize("changes", [{"solver": {"linear": "iterative"}}, {"formulation": "three-field"}])
def test_other_solvers_find_the_same_mode(solve, changes):
    """Its step is the one whose local error, 2 |mode step|^3/9, is the tolerance."""
    result = solve(vortices(ROW, end=1.5, tolerance=3e-3), **changes)
    expected = (4.5 * 3e-3) ** (1 / 3) / abs(fastest_mode(ROW))
    assert result.history["step_size"].max() == pytest.approx(expected, rel=0.015)


def test_euler_follows_it_too(solve):
    exact = fastest_mode(ROW)
    result = solve(vortices(ROW, end=5, scheme="euler", tolerance=1e-3))
    assert observed_mode(result, exact).real == pytest.approx(exact.real, rel=0.06)


def test_a_mode_that_does_not_swing_grows_at_its_true_rate(solve):
    history = solve(vortices(SQUARE, end=7)).history
    early, late = np.interp([5, 7], history["time"], np.log(np.abs(history["mode"])))
    assert (late - early) / 2 == pytest.approx(fastest_mode(SQUARE).real, rel=0.015)


def test_an_unstable_flow_is_not_steady(solve):
    assert solve(vortices(ROW, end=2, until={"rate": 0.1})).summary["stop_time"] is None


@pytest.mark.parametrize(
    ("time", "advice"),
    [
        ({"step": 0.5}, "use time.step under 0.07"),
        ({"step": 0.2, "scheme": "euler"}, "use time.scheme: bdf2"),
        ({"step": 1, "until": {"rate": 0.1}}, "use time.step under 0.07"),
        ({"step": 0.1}, None),
    ],
)
def test_steps_too_long_for_the_mode_are_reported(solve, time, advice):
    warnings = [text for text in solve(vortices(ROW, end=5, **time)).summary["warnings"] if "unstable" in text]
    assert len(warnings) == (advice is not None)
    assert all(advice in text and "period of 2.9" in text for text in warnings)


@pytest.mark.ranks
@pytest.mark.parametrize("time", [{"tolerance": 3e-3}, {"step": 0.25, "scheme": "euler"}], ids=["adaptive", "fixed"])
def test_a_stop_changes_neither_the_steps_nor_the_warning(folder, run_in_parts, time):
    case = load_case(vortices(ROW, end=5, **time), {"output.report": False})
    whole = run(case, folder / "whole")
    broken = run_in_parts(case, every=25)
    np.testing.assert_allclose(broken.history["time"], whole.history["time"], rtol=1e-4)
    assert broken.monitors["mode"] == pytest.approx(whole.monitors["mode"], rel=1e-2)
    assert broken.summary["warnings"] == whole.summary["warnings"]


@pytest.mark.parametrize(
    "case",
    [
        cavity({"law": "newtonian", "viscosity": 2e-3}, 8),
        channel({"law": "newtonian", "viscosity": 1e-3}, 0.06) | {"mesh": grid(10, 8, size=[5, 1])},
    ],
    ids=["cavity", "channel"],
)
def test_a_flow_that_settles_takes_no_more_steps(solve, monkeypatch, case):
    watched = solve(case, time={"end": 1e4}).summary["steps"]
    monkeypatch.setattr(growth, "_LEAST_REYNOLDS", np.inf)
    assert watched == solve(case, time={"end": 1e4}).summary["steps"]


def test_a_search_that_fails_is_reported(solve, monkeypatch):
    monkeypatch.setattr(DirectSolver, "solve_again", lambda self, tolerance: 1.0)
    (warning,) = solve(vortices(ROW, end=0.5, step=0.25)).summary["warnings"]
    assert "failed in 1 of the searches for growing disturbances" in warning


@pytest.mark.parametrize(("last_growth", "is_followed"), [(1, True), (-2, False)])
def test_the_steps_shorten_before_a_mode_starts_to_grow(solve, monkeypatch, last_growth, is_followed):
    """A made-up oscillation of frequency 20, whose growth rate moves from -3 to its last value as the lid speeds up."""

    def made_up(self, state, shift, fewest_vectors):
        return [complex(-3 + (last_growth + 3) * state.time / 2, 20)]

    monkeypatch.setattr(Spectrum, "critical_modes", made_up)
    case = cavity({"law": "newtonian", "viscosity": 1e-2}, 3, lid="(10 + t)*x^2*(1 - x)^2")
    history = solve(case, time={"end": 2}).history
    before_onset = (history["time"] > 1.3) & (history["time"] < 1.5)
    expected = 2.5 * 0.0766 / 20 if is_followed else 2 / 100
    assert history["step_size"][before_onset] == pytest.approx(expected, rel=0.01)
