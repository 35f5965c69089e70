import numpy as np
import pytest
import yaml

from implicitflow import InputError, load_case
from implicitflow.rheology.fitting import fit_law, misfit_warnings, rank_laws
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import LAWS
from implicitflow.rheology.measurements import read_measurements
from tests.support import channel, command

RATES = np.geomspace(1e-2, 1e3, 30)
FLUIDS = {
    "newtonian": {"viscosity": 1e-3},
    "power-law": {"consistency": 4e4, "index": 0.25},
    "carreau": {"viscosity": 30, "viscosity_inf": 0.2, "time_constant": 2, "index": 0.3, "a": 2},
    "carreau-yasuda": {"viscosity": 30, "viscosity_inf": 0.2, "time_constant": 2, "index": 0.3, "a": 1.3},
    "ellis": {"viscosity": 12, "half_stress": 40, "exponent": 3},
    "bingham": {"viscosity": 0.05, "yield_stress": 8},
    "herschel-bulkley": {"consistency": 18, "index": 0.6, "yield_stress": 22},
    "casson": {"viscosity": 3e-3, "yield_stress": 5e-3},
}


@pytest.mark.parametrize("name", FLUIDS)
def test_exact_data_give_back_their_law(name):
    best = rank_laws(RATES, FlowCurve(LAWS[name].build(), FLUIDS[name]).stress(RATES))[0]
    assert best.law.name == name
    assert best.values == pytest.approx(FLUIDS[name], rel=1e-5)


def test_a_power_law_fit_is_the_straight_line_with_its_standard_errors():
    stress = 3 * RATES**0.5 * np.exp(np.random.default_rng(1).normal(0, 0.05, len(RATES)))
    (slope, intercept), covariance = np.polyfit(np.log(RATES), np.log(stress), 1, cov=True)
    fit = fit_law(LAWS["power-law"], RATES, stress)
    assert fit.values == pytest.approx({"consistency": np.exp(intercept), "index": slope})
    errors = np.sqrt(np.diag(covariance)) * [1, np.exp(intercept)]
    assert fit.uncertainties == pytest.approx({"index": errors[0], "consistency": errors[1]}, rel=1e-4)


def test_the_reported_values_have_the_reported_residual():
    """Cross's law fits this scatter by a sharp step between two rates. Its time constant then has no slope."""
    rates = np.geomspace(1e-2, 1e3, 15)
    stress = 2 * rates * np.exp(np.random.default_rng(2).normal(0, 0.02, len(rates)))
    fit = fit_law(LAWS["cross"], rates, stress)
    assert np.sqrt(np.mean(np.log(fit.stress(rates) / stress) ** 2)) == pytest.approx(fit.residual, rel=1e-2)


def test_a_key_that_the_data_do_not_need_is_zero():
    assert fit_law(LAWS["herschel-bulkley"], RATES, 3 * RATES**0.5).values["yield_stress"] == 0


def test_a_fit_that_is_far_off_its_data_says_so():
    def warnings(law, stress):
        return " ".join(misfit_warnings(fit_law(LAWS[law], RATES, stress), RATES, stress))

    stress = 22 + 18 * RATES**0.6
    assert not warnings("herschel-bulkley", stress * np.exp(np.random.default_rng(1).normal(0, 0.03, len(RATES))))
    assert "far off its data" in warnings("newtonian", stress)
    assert "part of its data: at 0.01 1/s" in warnings("herschel-bulkley", stress * np.where(RATES < 0.011, 0.6, 1))
    assert "stress falls" in warnings("bingham", 5 * RATES**-0.01)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("shear_rate_1/s,stress_Pa\n0.5,3\n2,1200\n", "utf-8-sig"),
        (
            "Gel 7, run 2\n\nNo.;Shear Rate;Shear Stress;Normal Stress\n;[1/s];[Pa];[Pa]\n1;0,5;3;9\n2;2;1.200,0;9\n",
            "cp1252",
        ),
        ("Temp (°C)\tShear rate (s⁻¹)\tViscosity (mPa·s)\r\n20\t0.5\t6000\r\n20\t2\t6E5\r\n", "utf-16"),
        ("Viskosität [mPa·s];Scherrate [1/s]\n6000;0,5\n600000;2\n", "cp1252"),
        ('rate,viscosity_cP\n"0,5",6000\n2,600000\n0,0\n', "utf-8"),
        ("# shear rate (1/s)   stress (kPa)\n0.5  0.003\n2    1.2\n", "utf-8"),
        ("sep=;\nγ̇ in 1/s;τ in dyn/cm²;η in Pa·s\n0.5;30;6\n1;n/a;\n2;12000;600\n;;\n", "utf-8"),
        ("Temperature,25,26\nrate,stress\n0.5,3\nrate,stress\n2,1200\n", "utf-8"),
    ],
)
def test_files_as_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    data = read_measurements(tmp_path / "data.csv")
    np.testing.assert_allclose([data.rate, data.stress], [[0.5, 2], [3, 1200]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3,4\n", "ambiguous.*--rate-column"),
        ("rate,stress up,stress down\n1,2,3\n", "columns 2 and 3 could each be the stress.*--stress-column"),
        ("rate;stress\n1,000;2,500\n", "--decimal"),
        ("rate;stress\n1,5;2.5\n", "mix decimal commas and points"),
        ("rate,stress\n0,5,3,1\n", ":2: the row has more cells"),
        ("rate,stress\n1,2\n3,4x\n", ":3: '4x' is not a number"),
        ("", "no row holds two numbers"),
    ],
)
def test_ambiguous_files_are_refused(tmp_path, text, words):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_measurements(tmp_path / "data.csv")


def test_the_command_prints_a_block_that_a_case_accepts(tmp_path):
    np.savetxt(tmp_path / "data.txt", np.column_stack([RATES, 1e3 * (22 + 18 * RATES**0.6) / RATES]))
    flags = ["--rate-column", 1, "--viscosity-column", 2, "--unit", "cP", "--plot", tmp_path / "fit.png"]
    done = command("fit", tmp_path / "data.txt", *flags)
    fluid = yaml.safe_load(done.stdout)["fluid"]
    assert fluid == {"law": "herschel-bulkley"} | FLUIDS["herschel-bulkley"]
    assert load_case(channel(fluid)).fluid.law == "herschel-bulkley"
    assert "casson" in done.stderr
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
