"""Rheometers' files give their flow curve in SI units, or are refused with the reason."""

import numpy as np
import pytest
import yaml

from implicitflow import InputError
from implicitflow.rheology.measurements import read_measurements
from tests.rheology import exports
from tests.rheology.exports import CURVE, RATES, assert_gel, gel, rows, write_workbook
from tests.support import command


@pytest.mark.parametrize(
    ("text", "encoding", "rates", "left_out"),
    [
        (exports.trios(), "utf-8", [*RATES[::-1], *RATES], ["a hold", "an oscillatory test", "a relaxation"]),
        (exports.trios(","), "cp1252", [*RATES[::-1], *RATES], ["step 1 'Peak hold - 1'"]),
        (exports.rheocompass(), "utf-16", RATES, ["a hold"]),
        (exports.rheoplus(), "cp1252", RATES, ["no row has a positive"]),
        (exports.rspace(), "cp1252", RATES, ["'Pre Shear'", "an oscillatory test"]),
        (exports.rheowin(), "cp1252", RATES, ["step 1"]),
        (exports.rheocalc(), "cp1252", RATES, ["the last is used"]),
        (exports.chandler(), "utf-8", RATES, ["a calibration", "a hold"]),
    ],
    ids=["trios", "trios-csv", "rheocompass", "rheoplus", "rspace", "rheowin", "rheocalc", "chandler"],
)
def test_each_instrument_gives_its_flow_curve_unedited(read, text, encoding, rates, left_out):
    data = read(text, encoding=encoding)
    assert_gel(data, rates)
    assert not data.warnings
    for words in left_out:
        assert words in "\n".join(data.notes)


def test_sweeps_at_several_temperatures_are_a_choice(read):
    with pytest.raises(InputError, match=r"(?s)--temperature or --step.*step 2.1.*at 104 °F.*step 3.2.*at 158 °F"):
        read(exports.ofite())
    loop = [100, 75, 50, 25, 25, 50, 75, 100]
    for option in ({"temperature": "158"}, {"temperature": "70 °C"}, {"step": "3"}, {"step": "sweep: 2"}):
        assert_gel(read(exports.ofite(), **option), loop)
    assert_gel(read(exports.ofite(), temperature="313K", step="up"), loop[4:], factor=2)
    with pytest.raises(InputError, match="no flow curve is at 20"):
        read(exports.ofite(), temperature="20")
    with pytest.raises(InputError, match="states no temperature"):
        read("rate,stress\n" + CURVE, temperature="20")


@pytest.mark.parametrize(
    "text",
    [
        "T (C),rate,stress\n" + rows([20, 40] * 8, np.repeat(RATES, 2), np.outer(gel(RATES), [3, 1]).ravel(), gap=","),
        "Temperature: 39 °C\nrate,stress\n" + CURVE.replace("1", "2") + "Temperature: 40 °C\nrate,stress\n" + CURVE,
        "rate,stress\n# 20 °C\n" + rows(RATES, 3 * gel(RATES), gap=",") + "# 40 °C\n" + CURVE,
        "rate,Stress 20°C [Pa],Stress 40°C [Pa]\n" + rows(RATES, 3 * gel(RATES), gel(RATES), gap=","),
    ],
    ids=["interleaved", "lines", "comments", "side-by-side"],
)
def test_temperatures_are_never_pooled(read, text):
    with pytest.raises(InputError):
        read(text)
    assert_gel(read(text, temperature="40"))
    assert_gel(read(text, temperature="104F"))


def test_steps_are_picked_by_number_name_or_direction(read):
    text = exports.trios(back=1.3)
    for step in ("3", "Flow sweep - 3", "flow sweep 3", "down"):
        assert_gel(read(text, step=step), RATES[::-1])
    assert_gel(read(text, step="4"), factor=1.3)
    with pytest.raises(InputError, match=r"(?s)no step '9'.*step 5 'Stress relaxation - 5'"):
        read(text, step="9")
    with pytest.raises(InputError, match="names no flow curve"):
        read(text, step="1")
    assert "seems to be an oscillatory test" in read(text, step="2").warnings[0]


def test_ramps_that_differ_are_shown_apart_with_a_warning(tmp_path):
    (tmp_path / "loop.txt").write_text(exports.trios(back=1.3))
    done = command("fit", tmp_path / "loop.txt", "--law", "herschel-bulkley", "--plot", tmp_path / "fit.png")
    alone = {line.split()[2]: float(line.split()[5]) for line in done.stderr.splitlines() if line.startswith("step ")}
    assert alone == pytest.approx({"(down)": 10, "(up)": 13}, rel=1e-3)
    assert yaml.safe_load(done.stdout)["fluid"]["yield_stress"] == pytest.approx(10 * 1.3**0.5, rel=1e-3)
    for stream in (done.stderr, done.stdout):
        assert "Warning: the up and down ramps differ by 30%" in stream
    one = command("fit", tmp_path / "loop.txt", "--law", "herschel-bulkley", "--step", "4", "--temperature", "25")
    assert yaml.safe_load(one.stdout)["fluid"]["yield_stress"] == pytest.approx(13, rel=1e-3)
    assert "Warning" not in one.stderr


def test_a_table_without_marks_is_cut_by_its_rates(read):
    rate = np.concatenate([np.full(8, 100), RATES, RATES[-2::-1]])
    stress = np.concatenate([np.linspace(60, 40, 8), gel(RATES), 0.8 * gel(RATES[-2::-1])])
    text = "rate,stress\n" + rows(rate, stress, gap=",")
    assert [len(ramp.rate) for ramp in read(text).ramps] == [8, 7]
    assert "ramps differ" in read(text).warnings[0]
    assert_gel(read(text, step="2"))


@pytest.mark.parametrize(
    "rates",
    [np.repeat(RATES, 5), np.tile(RATES, 3), np.tile(np.linspace(1, 500, 500), 2), RATES[[3, 7, 0, 5, 1, 6, 2, 4]]],
    ids=["repeats", "repeated-curves", "dense", "shuffled"],
)
def test_rows_of_one_curve_are_all_used(read, rates):
    assert_gel(read("rate,stress\n" + rows(rates, gel(rates), gap=",")), rates)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("100,60\n100,50\n100,45\n", ""),
        ("", "10,30\n10,25\n10,20\n"),
        ("", rows([1e-4, 3e-5, 5e-5, 1e-6, 2e-5, 1e-5, 3e-6, 8e-6], np.linspace(9, 3, 8), gap=",")),
    ],
    ids=["pre-shear", "hold", "relaxation"],
)
def test_unmarked_rows_around_a_ramp_are_left_out_and_listed(read, before, after):
    data = read(f"rate,stress\n{before}{CURVE}{after}")
    assert_gel(data)
    assert "left out" in "".join(data.notes)


def test_columns_that_spaces_divide(read):
    for head in ("Shear rate 1/s Shear stress kPa", "Stress in kPa\nrate stress", "# rate stress\n# 1/s kPa"):
        assert_gel(read(f"{head}\n{CURVE.replace(',', '  ')}"), factor=1e3)


def test_a_stress_ramp_is_one_curve_though_its_rate_wanders(read):
    rate = [3e-5, 1e-6, 8e-5, 2e-6, 1e-5, 1, 10, 100]
    assert len(read("rate,stress\n" + rows(rate, range(2, 10), gap=",")).ramps[0].rate) == 8


@pytest.mark.parametrize(
    "text",
    [
        "rate,stress\n" + rows(RATES, 2 * gel(RATES), gap=",") + CURVE,
        "Gel A\nrate,stress\n" + rows(RATES, 2 * gel(RATES), gap=",") + "\nGel B\n" + CURVE,
        "sample,rate,stress\n"
        + rows("A", RATES[::-1], gel(RATES[::-1]), gap=",")
        + rows("B", RATES, gel(RATES), gap=","),
        "rate,stress\n" + rows(RATES, 0.1 * gel(RATES), gap=",") + CURVE,
        "wt%,rate,stress\n" + rows(4, RATES[::-1], 2 * gel(RATES[::-1]), gap=",") + rows(2, RATES, gel(RATES), gap=","),
        "rate,stress\n1,2\n3,4x\n\nrate,viscosity\n" + rows(RATES, gel(RATES) / RATES, gap=","),
    ],
)
def test_a_real_choice_is_listed_with_its_flag(read, text):
    with pytest.raises(InputError, match=r"(?s)--step.*step 1.*step 2"):
        read(text)
    assert_gel(read(text, step="2"))


def test_holds_make_a_curve_only_when_listed(read):
    steps = [
        f"[step]\nPeak hold - {n}\nrate,stress\n" + rows(r, gel(r) * np.array([2, 1.1, 1]), gap=",")
        for n, r in enumerate(RATES[:4], 1)
    ]
    with pytest.raises(InputError, match="--step 1,2,3"):
        read("".join(steps))
    assert_gel(read("".join(steps), step="1,2,3,4"), RATES[:4])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("RPM,Dial reading\n60,80\n30,55\n12,30\n6,20\n", "depends on the geometry"),
        ("Speed [1/min],Stress [Pa]\n" + CURVE, "depends on the geometry"),
        ("Bob: B5\nRPM,Dial\n600,145\n300,108\n200,92\n", "part B5"),
        ("omega_rad/s,Gp_Pa,Gpp_Pa\n" + rows(RATES, RATES, RATES, gap=","), "oscillatory"),
        ("w (1/s),G' (Pa)\n" + CURVE, "oscillatory"),
        ("Frequency [Hz],Shear rate [1/s],Stress [Pa]\n" + rows(RATES, RATES, RATES, gap=","), "oscillatory"),
        ("Shear rate [1/s],N1 [Pa],Normal stress [Pa]\n" + rows(RATES, RATES, RATES, gap=","), "clearly the stress"),
        ("Shifted shear rate [1/s],Stress [Pa]\n" + CURVE, "clearly the rate"),
        ("log(rate),log(stress)\n" + CURVE, "clearly the rate"),
        ("No,rate,stress,torque\n" + rows(RATES, gel(RATES), 7, gap=","), "3 cells under 4 headings"),
        ("rate,stress\n" + rows(range(8), RATES, gel(RATES), gap=","), "more cells than the heading"),
        ("rate stress torque\n1 12 5\n3 6\n10 16 7\n", ":3: the row has 2 cells"),
        ("time,rate,stress\n" + rows(range(8), RATES, 50, gap=","), "a creep test"),
        ("rate,stress\nabout 1,12\n3,13\n10,16\n", ":2: 'about 1' is not a number"),
        ("rate,stress\n" + rows(50, RATES, gap=","), "a hold"),
        ("T [°C],rate,stress\n" + rows(range(20, 60, 5), RATES, gel(RATES), gap=","), "temperature changes"),
        ("\x01\x02\0\0binary of some kind", "neither text nor a workbook"),
        ("PK\x03\x04 cut off", "cannot read it as an xlsx"),
    ],
)
def test_what_is_no_flow_curve_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_stress_is_checked_against_viscosity_times_rate(read):
    table = rows(RATES, 10 * gel(RATES), 1e3 * gel(RATES) / RATES, gap=",")
    with pytest.raises(InputError, match=r"10 times the stress.*--stress-column or --viscosity-column"):
        read("rate,stress [Pa],viscosity [cP]\n" + table)
    trusted = read("rate,stress [Pa],viscosity [cP]\n" + table, {"viscosity": "viscosity"})
    assert_gel(trusted)
    assert "do not agree" in trusted.warnings[0]
    assert_gel(read("rate,stress,viscosity [cP]\n" + table))
    with pytest.raises(InputError, match="do not agree"):
        read("rate,stress,viscosity\n" + table)
    assert "line 4" in read("rate,stress,viscosity\n1,2,2\n2,4,2\n3,60,2\n4,8,2\n").warnings[0]


def test_a_row_that_lost_a_cell_is_left_out(read):
    data = read("rate,stress,torque\n1,12,5\n13.5,6\n100,30,7\n")
    assert_gel(data, [1, 100])
    assert "line 3" in data.notes[-1]


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_workbooks(tmp_path, suffix):
    def sheet(rate, factor):
        return [["Shear rate", "Stress"], *np.column_stack([rate, factor * gel(rate)]).tolist()]

    details = {"Details": [["Operator", "me"], ["Stress unit", "kPa"]]}
    steps = details | {"Flow sweep - 1": sheet(RATES, 1), "Flow sweep - 2": sheet(RATES[::-1], 1)}
    path = write_workbook(tmp_path / f"steps{suffix}", steps)
    assert_gel(read_measurements(path, decimal=","), [*RATES, *RATES[::-1]], factor=1e3)
    path = write_workbook(tmp_path / f"gels{suffix}", {"Gel A": sheet(RATES[::-1], 2), "Gel B": sheet(RATES, 1)})
    with pytest.raises(InputError, match=r"(?s)--sheet.*'Gel A'.*'Gel B'"):
        read_measurements(path)
    for name in ("gel b", "2"):
        assert_gel(read_measurements(path, sheet=name))
    with pytest.raises(InputError, match="The sheets are: 1 'Gel A'; 2 'Gel B'"):
        read_measurements(path, sheet="C")


def test_curves_whose_rows_alternate_are_told_apart_by_their_setting(read):
    rates = np.repeat(RATES, 2)
    body = rows(np.tile([1, 2], len(RATES)), rates, gel(rates) * np.tile([1, 1.15], len(RATES)), gap=",")
    text = f"Conc (wt%),Shear rate (1/s),Stress (Pa)\n{body}"
    with pytest.raises(InputError, match=r"(?s)several flow curves.*'Conc 1'.*'Conc 2'"):
        read(text)
    assert_gel(read(text, step="2"), factor=1.15)
    assert len(read(text.replace("Conc (wt%)", "Point")).rate) == len(rates)
