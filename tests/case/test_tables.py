"""The `tables` section, without a mesh."""

import numpy as np
import pytest

from implicitflow import InputError, load_case
from implicitflow.case.loading import case_text, parse_case, refined, variant, with_shorter_steps
from implicitflow.case.table_uses import TableCorners
from implicitflow.expressions import derivative, evaluate
from tests.rheology.exports import rows, write_workbook
from tests.support import channel, write_case

PULSE = "Time [s],Flow rate\n0,0\n0.2,1\n0.5,0.25\n0.8,0\n"


@pytest.fixture
def load(tmp_path):
    """A channel whose inlet pressure is `value`, with the table `f`."""

    def load(text=PULSE, value="f(t)", end=0.5, more=None, **keys):
        (tmp_path / "f.csv").write_text(text, encoding="utf-8")
        case = channel(drop=value) | {"tables": {"f": {"file": "f.csv"} | keys}, "time": {"end": end}} | (more or {})
        return load_case(write_case(tmp_path / "case.yaml", case))

    return load


def inlet(case, t):
    return evaluate(case.boundaries[0].value.tree, {**case.scope.values, "t": np.asarray(t, dtype=float)})


def test_a_table_is_interpolated_and_repeats(load):
    case = load(end=9, periodic=True)
    np.testing.assert_allclose(inlet(case, [0, 0.1, 0.35, 0.8, 1.95, -0.7]), [0, 0.5, 0.625, 0, 0.625, 0.5], atol=1e-14)


def test_a_jump_takes_its_value_from_the_left(load):
    square = load("0,1\n0.3,1\n0.3,5\n0.8,5\n", end=9, periodic=True)
    np.testing.assert_allclose(inlet(square, [0, 0.1 + 0.2, 0.300001, 0.8, 3 * 0.8, 2.400001]), [1, 1, 5, 5, 5, 1])
    assert "jumps from 5 back to 1" in square.scope.tables["f"].notes[0]


def test_a_table_has_a_derivative(load):
    tree = load(value="f(t^2)*t").boundaries[0].value.tree
    slope = derivative(tree, "t")
    np.testing.assert_allclose(evaluate(slope, {"t": np.array([0.3, 0.6])}), [15 * 0.09, 1.5 - 7.5 * 0.36])
    assert evaluate(derivative(slope, "t"), {"t": 0.3}) == pytest.approx(30 * 0.3)


@pytest.mark.parametrize(
    ("head", "keys", "x", "y"),
    [
        ("", {}, 1, 1),
        ("Time [ms],Flow rate [mL/min]\n", {}, 1e-3, 1e-6 / 60),
        ("t,p\nmin,mmHg\n", {}, 60, 133.322387415),
        ("time_h,Q_m3_h\n", {}, 3600, 1 / 3600),
        ("r in mm,u cm/s\n", {}, 1e-3, 1e-2),
        ("Time unit: ms\nPressure unit: bar\ntime,pressure\n", {}, 1e-3, 1e5),
        ("t,p_bar\n", {}, 1, 1e5),
        ("t [ms],u [m s-1]\n", {}, 1e-3, 1),
        ("t,F [kN]\n", {}, 1, 1e3),
        ("t,u_bar\n", {}, 1, 1),
        ("t,Q_in\n", {}, 1, 1),
        ("t [s],T [K]\n", {}, 1, 1),
        ("Time [ms],Speed [rpm]\n", {"units": "si"}, 1e-3, np.pi / 30),
        ("Time [ms],Flow [zorks]\n", {"units": "as-written"}, 1, 1),
    ],
)
def test_stated_units_are_honoured(load, head, keys, x, y):
    table = load(head + "0,2\n1,3\n", value=1, **keys).scope.tables["f"]
    np.testing.assert_allclose([table.x, table.y], [[0, x], [2 * y, 3 * y]])


def test_temperatures_are_converted_on_request(load):
    np.testing.assert_allclose(load("t,T [°F]\n0,32\n1,212\n", units="si").scope.tables["f"].y, [273.15, 373.15])


def test_columns_and_sheets_can_be_named(load, tmp_path):
    table = load("n;p;t\n1;5;1,0\n2;n/a;0,7\n3;7;0,0\n", columns=["t", 2]).scope.tables["f"]
    np.testing.assert_allclose([table.x, table.y], [[0, 1], [7, 5]])
    assert "line 3" in table.notes[0]
    write_workbook(tmp_path / "f.xlsx", {"a": [[0, 1], [1, 2]], "b": [["t", "p [kPa]"], [0, 3], [1, 4]]})
    assert inlet(load(file="f.xlsx", sheet="b"), 0.5) == pytest.approx(3500)
    with pytest.raises(InputError, match="name one with 'sheet'"):
        load(file="f.xlsx")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"end": 1}, r"boundaries.0.value: the table 'f' is used outside its range of 0 to 0.8, at 1\b"),
        ({"value": "where(f(t - 0.1) > 0, 1, 0)"}, "0.8, at -0.1"),
        ({"value": "f(2)"}, "0.8, at 2"),
        ({"value": "a", "more": {"parameters": {"a": "f(2)"}}}, "parameters.a: .*0.8, at 2"),
        ({"value": "f(k*t)", "more": {"sweep": {"k": [1, 2]}}}, r"0.8, at 1\b.*with k = 2"),
        ({"value": "f"}, r"needs an argument, as in f\(t\)"),
        ({"value": "F(t)"}, "unknown function 'F'. Did you mean 'f'"),
        ({"value": "sqr(t)"}, "Did you mean 'sqrt'"),
        ({"value": "f(t, x)"}, "a table takes one argument"),
        ({"more": {"monitors": {"m": {"integral": "f(u)"}}}}, "a table takes a scalar, not a vector"),
        ({"more": {"parameters": {"f": 1}}}, "a table has this name too"),
        ({"more": {"tables": {"Sin": "f.csv"}}}, "not a function's"),
        ({"file": "gone.csv"}, r"case.yaml:\d+: tables.f.file: .*gone.csv: cannot read"),
        ({"periodc": True}, "tables.f.periodc: .*Did you mean 'periodic'"),
        ({"text": "0,1\n2,1\n1,1\n3,1\n"}, "f.csv:3: the first column turns back"),
        ({"text": "0,1\n1,1\n1,2\n1,3\n2,3\n"}, "f.csv:4: three rows"),
        ({"text": "t,p\n0,1\n1,2\n2,\n", "periodic": True}, "f.csv:4: a value is missing"),
        ({"text": "p,time\n0,0\n1,2\n"}, "the time is not the first column"),
        ({"text": "Pump test (mL/min)\nt,Q\n0,0\n1,2\n"}, "mentions mL/min"),
        ({"text": "0,1\n"}, "two rows or more"),
        ({"text": "0,1,2\n1,2,3\n"}, "3 columns of numbers"),
        ({"text": "t,p\n0,1\n1,2x\n"}, "f.csv:3: '2x' is not a number"),
        ({"text": "t;p\n0;1,000\n1;2,000\n"}, "'decimal: comma'"),
        ({"text": PULSE + "\nt,p\n1,1\n2,2\n"}, "several tables"),
        ({"text": "t,Q [zorks]\n0,1\n1,2\n"}, "'zorks' .* is not known"),
        ({"text": "t,Q gal/fortnight\n0,1\n1,2\n"}, "is not known"),
        ({"text": "t,T [°C]\n0,1\n1,2\n"}, "'units: si' to convert it to K"),
        ({"text": "t,signal h\n0,1\n1,2\n"}, "may be a unit or part of the name"),
    ],
)
def test_refusals_say_why(load, given, words):
    with pytest.raises(InputError, match=words):
        load(**given)


def test_where_guards_a_table(load):
    case = load(value="where(t < 0.5, f(t), where(t < 4, 7, f(t - 4)))", end=4.5)
    np.testing.assert_allclose(inlet(case, [0.1, 3, 4.2]), [0.5, 7, 1])


def test_parameters_may_have_the_names_of_the_newer_functions():
    case = load_case(
        channel(drop="floor*floor(mod) + mod(atan2, 3)") | {"parameters": {"floor": 10, "mod": 2.5, "atan2": 4}}
    )
    assert float(case.boundaries[0].value) == 21


def test_the_stored_case_loads_from_anywhere_and_every_series_keeps_its_tables(load, tmp_path):
    case = load(value="k*f(t)", more={"sweep": {"k": [1, 2]}})
    assert inlet(parse_case(case_text(case), tmp_path / "elsewhere" / "case.yaml"), 0.1) == pytest.approx(0.5)
    (tmp_path / "f.csv").unlink()
    assert inlet(variant(case, {"k": 2}), 0.1) == pytest.approx(1)
    assert inlet(refined(case, 1), 0.1) == inlet(with_shorter_steps(case, 1), 0.1) == pytest.approx(0.5)


def landings(case, step, tolerance=1e-3):
    corners, times, end = TableCorners(case), [0.0], float(case.time.end)
    while times[-1] < end:
        times.append(corners.step_end(times[-1], min(end, times[-1] + step), tolerance))
    return times


def test_steps_can_land_on_a_short_feature_and_pass_smooth_rows(load):
    spike = "0,0\n5,0\n5.001,1\n5.002,0\n7,0\n7,1\n10,1\n"
    np.testing.assert_allclose(landings(load(spike, "f(2*t)", end=5), 9), [0, 2.5, 2.5005, 2.501, 3.5, 5])
    np.testing.assert_allclose(landings(load(end=1.6, periodic=True), 9), [0, 0.2, 0.5, 0.8, 1, 1.3, 1.6])
    fine = np.linspace(0, 1, 5001)
    assert len(landings(load(rows(fine, np.sin(6 * fine)), end=1), 1)) < 60


@pytest.mark.parametrize(
    ("headings", "x", "y"),
    [
        ("TimeMs,FlowLpm", 1e-3, 1e-3 / 60),
        ("TimeSec,FlowMlMin", 1, 1e-6 / 60),
        ("time_s,Q_mLps", 1, 1e-6),
        ("# time in ms, pressure in kPa\nt,p", 1e-3, 1e3),
        ("t,FlowIn", 1, 1),
        ("t,Flow LAD", 1, 1),
        ("t,Pressure 2 kPa", 1, 1e3),
        ("t,Velocity at 100 mm (cm/s)", 1, 1e-2),
    ],
)
def test_units_in_the_headings_of_scripts_and_loggers(load, headings, x, y):
    table = load(f"{headings}\n0,1\n1000,3\n").scope.tables["f"]
    np.testing.assert_allclose([table.x, table.y], [[0, 1000 * x], [y, 3 * y]])


@pytest.mark.parametrize(
    ("heading", "reason"),
    [
        ("Flow sccm", "may be a unit"),
        ("Pressure kPa inlet", "may be a unit"),
        ("flow_ml_min_aorta", "may be a unit"),
        ("p_inH2O", "may be a unit"),
        ("Q x 1e6 (m3/s)", "power of ten"),
        ("p x 1000 (Pa)", "power of ten"),
        ("Velocity at 10 mm", "the number before it"),
        ("Velocity (ms^-1)", "may mean m/s or 1/ms"),
        ("u_ms_1", "may mean m/s or 1/ms"),
        ("Acceleration [g]", "multiples of gravity"),
        ("Speed [kn]", "knots"),
        ("Q [ML/day]", "millions"),
        ("Density [lb/ft3]", "pounds of mass"),
        ("Viscosity [lb/(ft s)]", "pounds of mass"),
    ],
)
def test_a_heading_that_may_hide_a_unit_or_a_scale_is_refused(load, heading, reason):
    text = f"t,{heading}\n0,1\n1,3\n"
    with pytest.raises(InputError, match=reason):
        load(text)
    assert load(text, units="as-written").scope.tables["f"].y.tolist() == [1, 3]


def test_clock_times_are_not_passed_over(load):
    text = "Time,Volume,Pressure\n00:00:00,0,5\n00:00:10,1,7\n"
    with pytest.raises(InputError, match="'Time' holds no plain numbers"):
        load(text)
    assert load(text, columns=[2, 3]).scope.tables["f"].y.tolist() == [5, 7]


def test_fortran_exponents(load):
    assert load("0.0D+00 0.15D+01\n0.1D+01 0.25D-01\n").scope.tables["f"].y.tolist() == [1.5, 0.025]
