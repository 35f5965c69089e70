"""A unit is honoured wherever the file states it, and one that is not understood is refused."""

import pytest

from implicitflow import InputError
from tests.rheology.exports import CURVE, RATES, assert_gel, gel, rows

LBF = 4.4482216152605 / 0.3048**2 / 100


@pytest.mark.parametrize(
    ("head", "factor"),
    [
        ("rate,shear stress dynes/cm2", 0.1),
        ("rate,stress_dyn_cm2", 0.1),
        ("rate_s_1,stress_kPa_mean", 1e3),
        ("ShearRate(1/s),ShearStress(mPa)", 1e-3),
        ("rate/s^-1,stress/MPa", 1e6),
        ("shear rate / s⁻¹,τ / N m-2", 1),
        ("rate (s^(-1)),stress (up) (lb/100 sq ft)", LBF),
        ("rate [sec-1],stress lbf/100 ft²", LBF),
        ("rate per s,stress psf", 100 * LBF),
        ("rate,stress [psi]", 14400 * LBF),
        ("rate,stress\n1/s,kPa", 1e3),
        ("rate,stress\n,kPa", 1e3),
        ("Shear,Shear\nrate,stress\n(1/s),(kPa)", 1e3),
        ("1/s,kPa", 1e3),
        ("[1/s],[kPa]\nrate,stress", 1e3),
        ("Shear stress (units: kPa)\nrate,stress", 1e3),
        ("Shear Stress Unit: kPa\nrate,stress", 1e3),
        ("Stress unit,kPa\nrate,stress", 1e3),
        ("# rate in 1/s, stress in kPa\nrate,stress", 1e3),
        ("Note: all stresses are in kPa\nrate,stress", 1e3),
        ("Units: 1/s, kPa\nrate,stress", 1e3),
        ("Units: stress = kPa; rate = 1/s\nrate,stress", 1e3),
        ("Shear stress (kPa) vs shear rate (1/s)\nrate,stress", 1e3),
        ("Flow curve of gel 7 (stress in kPa)\nrate,stress", 1e3),
        ("rate,stress\nStress in kPa", 1e3),
        ("Pressure Unit: psi\nYield stress: 3 kPa\nrate,stress of carbopol", 1),
    ],
)
def test_a_unit_is_honoured_wherever_it_stands(read, head, factor):
    assert_gel(read(f"{head}\n{CURVE}"), factor=factor)


def test_units_below_and_beside_the_table_are_honoured(read):
    assert_gel(read(f"rate,stress\n{CURVE}\nStress in kPa\n"), factor=1e3)
    assert_gel(read("rate,stress,unit\n" + rows(RATES, gel(RATES), "kPa", gap=",")), factor=1e3)
    assert_gel(read("rate 1/min,viscosity lbf s/100ft2\n" + rows(60 * RATES, gel(RATES) / RATES, gap=",")), factor=LBF)


@pytest.mark.parametrize(
    "head",
    [
        "rate,stress [furlong]",
        "rate,stress ozf/in2",
        "rate,stress ksi",
        "rate,stress_mpa",
        "rate,stress (10^3 Pa)",
        "rate,stress x1000 Pa",
        "rate,stress (Pa s)",
        "rate,stress [Pa]\n1/s,kPa",
        "rate,viscosity cSt",
        "rate (rad/s),stress",
        "rate,stress\n1/s,zorks",
        "Stress Unit: zorks\nrate,stress",
        "Stress in ksi\nrate,stress",
        "Units: 1/s, ksi\nrate,stress",
        "Units: oilfield\nrate,stress",
        "All quantities in cgs units\nrate,stress",
        "Flow curve [kPa]\nrate,stress",
        "rate,kPa stress",
        "rate,stress millibar",
    ],
)
def test_an_unknown_unit_is_never_replaced_by_si(read, head):
    with pytest.raises(InputError, match=r"--(rate-)?unit"):
        read(f"{head}\n{CURVE}")
    if "viscosity" not in head:
        assert_gel(read(f"{head}\n{CURVE}", unit="kPa", rate_unit="1/s"), factor=1e3)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("ViscosityCP", 1e3 * gel(RATES) / RATES),
        ("viscositycp", 1e3 * gel(RATES) / RATES),
        ("viscPoise", 10 * gel(RATES) / RATES),
        ("ShearStressKPa", gel(RATES) / 1e3),
        ("Viscosity (kcP)", gel(RATES) / RATES),
        ("Viscosity (mPa\u30fbs)", 1e3 * gel(RATES) / RATES),
        ("Stress (kgf/cm2)", gel(RATES) / 98066.5),
        ("Stress (\u043c\u041f\u0430)", 1e3 * gel(RATES)),
        ("Stress (\u041c\u041f\u0430)", gel(RATES) / 1e6),
    ],
)
def test_units_that_are_run_together_with_the_name_or_less_usual(read, heading, values):
    assert_gel(read(f"ShearRate,{heading}\n" + rows(RATES, values, gap=",")))


@pytest.mark.parametrize("heading", ["ViscosityMPas", "StressMPa", "ViscosityKU"])
def test_an_unclear_unit_that_is_run_together_with_the_name_is_refused(read, heading):
    with pytest.raises(InputError, match="Name it with --unit"):
        read(f"ShearRate,{heading}\n{CURVE}")
