import numpy as np
import pytest

from implicitflow import Coefficient, InputError, Law, register_law
from implicitflow.expressions import parse_equation
from implicitflow.rheology.flow_curve import FlowCurve, Regularization
from implicitflow.rheology.inspection import curve_warnings
from implicitflow.rheology.laws import LAWS
from implicitflow.rheology.relation import Relation

VALUES = {"viscosity": 2.0, "viscosity_inf": 0.1, "time_constant": 3.0, "index": 0.4, "a": 1.5, "consistency": 2.0}
VALUES |= {"exponent": 0.8, "half_stress": 1.5, "yield_stress": 0.7, "activation_rate": 0.3, "regularization": 5.0}
VALUES |= {"p": 2, "friction": 0.4, "friction_inf": 0.7, "inertial_number": 0.3, "grain_size": 0.1, "grain_density": 2}
CURVES = [(name, None) for name in LAWS] + [(name, "papanastasiou") for name in ("casson", "activated")]
RATES = np.geomspace(1e-4, 1e4, 17)


@pytest.mark.parametrize(("name", "regularization"), CURVES)
def test_the_index_is_the_slope_and_the_two_directions_agree(name, regularization):
    curve, smoothing = FlowCurve(LAWS[name].build(regularization), VALUES), Regularization(1e-2, 1e-2)
    viscosity, index = curve.at_rate(RATES, smoothing)
    nearby = curve.at_rate(RATES * np.exp(1e-6), smoothing).viscosity
    np.testing.assert_allclose(index, 1 + np.log(nearby / viscosity) / 1e-6, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(curve.at_stress(viscosity * RATES, smoothing), (viscosity, index), rtol=1e-6)
    assert np.isfinite(curve.at_rate(np.zeros(1), smoothing)).all()


def test_smoothing_a_threshold_is_bercovier_engelman():
    for name in ("bingham", "activated"):
        smoothed = FlowCurve(LAWS[name].build(), VALUES).at_rate(
            RATES, Regularization(*((5, 0) if name == "bingham" else (0, 5)))
        )
        rounded = FlowCurve(LAWS[name].build("bercovier-engelman"), VALUES)
        np.testing.assert_allclose(smoothed.viscosity * RATES, rounded.stress(RATES), rtol=1e-9)


def test_papanastasiou_keeps_its_digits_near_rest():
    assert FlowCurve(LAWS["bingham"].build("papanastasiou"), VALUES).stress(1e-20) == pytest.approx(
        5.5e-20, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("relation", "words"),
    [
        ("shear_rate = max(shear_stress - 1, 0)", None),
        ("S = (2 + 1/norm(D))*D", None),
        ("shear_rate = shear_stress/(1 - shear_stress)", None),
        ("shear_stress = shear_rate/(1 + (shear_rate/10)^2)", "stress falls as the shear rate rises from 10 upwards"),
        ("shear_rate = shear_stress*(0.01 + 100/(1 + shear_stress^2))", "rate falls as the stress rises from 1 to 100"),
        ("shear_stress = 3 + shear_rate", "misses the origin: stresses from 0 to 3"),
        ("shear_stress = shear_rate - 2", "misses the origin: shear rates from 0 to 2"),
        ("S = 2*D + I", "misses the origin"),
        ("shear_stress = -shear_rate", "no point with a positive stress"),
    ],
)
def test_warnings_give_the_offending_range(relation, words):
    warnings = curve_warnings(Relation(*parse_equation(relation)), {}, check_origin=True)
    assert words in " ".join(warnings) if words else warnings == []


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (Law("Bingham", "S = D"), "already a law"),
        (Law("new", "shear_stress = k*shear_rate"), "differ in: k"),
        (Law("new", "shear_stress = k", {"k": Coefficient("k")}), "both a stress"),
        (Law("new", "S = D + 1"), "a tensor and a scalar"),
    ],
)
def test_a_faulty_law_cannot_be_registered(law, words):
    with pytest.raises(InputError, match=words):
        register_law(law)
