"""The shipped examples give their exact or published answers, and raise no alarm. Each is solved once as it stands."""

import numpy as np
import pytest

from implicitflow import load_case, run
from tests.support import ROOT

WITH_KNOWN_ANSWERS = ("activated", "cylinder", "rotating-cylinders")
"""These have tests of their own below."""
OTHERS = sorted(path.stem for path in ROOT.glob("configs/*.yaml") if path.stem not in WITH_KNOWN_ANSWERS)
SHORTER = {name: {"parameters.Bn": 100} for name in ("plastic-cylinder", "plastic-sphere")}
SHORTER |= {"gel-restart": {"time.end": 100}}
"""The stiffest bodies take a minute each, and `scripts/known_answers.py` runs those."""


def example(name, folder, settings=None):
    return run(load_case(ROOT / f"configs/{name}.yaml", {"output.report": False} | (settings or {})), folder)


def without_alarm(name, folder, settings=None):
    result = example(name, folder, settings)
    assert result.summary["warnings"] == []
    return result


@pytest.mark.parametrize("name", OTHERS)
def test_the_examples_raise_no_alarm(name, folder):
    without_alarm(name, folder, SHORTER.get(name))


@pytest.mark.ranks
def test_the_cylinder_benchmark(folder):
    found = without_alarm("cylinder", folder).monitors
    assert 500 * found["load"][0] == pytest.approx(5.579535, rel=5e-4)
    assert 500 * found["load"][1] == pytest.approx(0.010619, rel=1e-2)


def test_the_sphere_has_habermans_wall_factor(folder):
    assert example("sphere", folder, {"parameters.Bn": 0}).monitors["drag"][0] == pytest.approx(
        1.680 * 6 * np.pi, rel=1e-3
    )


def test_the_reiner_riwlin_torque(folder):
    assert without_alarm("rotating-cylinders", folder).monitors["torque"] == pytest.approx(-45 * np.pi, rel=1e-3)


def test_carreau_orders_of_the_paper(folder):
    result = example("carreau", folder, {"study.levels": 5})
    orders = {name: values[-1] for name, values in result.summary["orders"].items()}
    for name, printed in {"natural": 1.0071, "velocity_w1r": 1.3319, "pressure": 0.6715, "stress": 0.6716}.items():
        assert orders[name] == pytest.approx(printed, abs=0.01)


def test_activated_cavity_has_no_stress_below_its_threshold(folder):
    result = without_alarm("activated", folder)
    assert result.monitors["dissipation"] == pytest.approx(1.4407, rel=5e-3)
    line = result.lines["profile"]
    idle = (np.abs(line["y"] - 0.5) < 0.28) & (line["norm(D)"] < 2)
    assert idle.sum() > 50
    assert line["norm(S)"][idle].max() < 0.02
    outside = np.abs(line["y"] - 0.5) > 0.42
    np.testing.assert_allclose(line["norm(S)"][outside], line["norm(D)"][outside], rtol=1e-6)


def test_the_rheometer_reads_true_without_inertia(folder):
    monitors = example("cone-and-plate", folder, {"convection": False}).monitors
    assert monitors["apparent_viscosity"] == pytest.approx(0.01, rel=3e-3)
    assert monitors["torque"] == pytest.approx(2 * np.pi * 0.025**3 * 0.01 * 30 / np.radians(4) / 3, rel=3e-3)


def test_a_cylinder_in_a_stiff_bingham_fluid(folder):
    """The fit of Tokpavi, Magnin and Jay (2008) is itself good to a per cent or two."""
    drag = example("plastic-cylinder", folder, {"parameters.Bn": 1000, "accuracy": 0.03}).monitors["drag"][0]
    assert drag == pytest.approx(11.98 + 20.43 * 1000**-0.68, rel=0.02)
