import pytest

from implicitflow import InputError, load_case
from implicitflow.case.loading import case_text, parse_case, sweep_points
from tests.support import ROOT, channel

CLEAN = """\
parameters: {Bn: 2, half: Bn/2}
mesh:
  rectangle: {size: [1, 1], cells: [4, 8]}
fluid:
  law: herschel-bulkley
  consistency: 1e-5
  index: 0.5
  yield_stress: half
  regularization: {papanastasiou: 100}
force: [max(0, -4), 0]
boundaries:
  - {at: [left, right], type: pressure, value: 0}
  - {at: rest, type: no-slip}
monitors:
  E: {integral: dot(u, u)/2}
"""


def load(tmp_path, text, *settings):
    (tmp_path / "case.yaml").write_text(text, encoding="utf-8")
    return load_case(tmp_path / "case.yaml", settings)


def test_values_are_read(tmp_path):
    case = load(tmp_path, CLEAN)
    assert (float(case.fluid.consistency), float(case.fluid.yield_stress), float(case.fluid.density)) == (1e-5, 1, 1)
    assert [component.text for component in case.force] == ["max(0, -4)", "0"]
    assert case.monitors["E"].integral.text == "dot(u, u)/2"


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/**/*.yaml")), ids=lambda path: path.stem)
def test_shipped_cases_load_and_their_resolved_text_reads_back(path):
    case = load_case(path)
    again, files = parse_case(case_text(case), path), {"mesh": 0, "tables": 0}  # The text names files from anywhere.
    assert again.to_data() | files == case.to_data() | files
    assert again.scope.tables.keys() == case.scope.tables.keys()


def test_set_reaches_dependent_parameters_lists_and_new_sections(tmp_path):
    settings = ["parameters.Bn=20", "boundaries.0.value=3", "time.end=1", "fluid.regularisation=null"]
    case = load(tmp_path, CLEAN, *settings, "mesh.rectangle.cells=[2, 3]", "elements.degree=3")
    assert (float(case.fluid.yield_stress), float(case.boundaries[0].value), float(case.time.end)) == (10, 3, 1)
    assert case.fluid.regularization is None
    assert (int(case.mesh.rectangle.cells[1]), int(case.elements.degree)) == (3, 3)


def test_setting_a_swept_parameter_takes_it_out_of_the_sweep(tmp_path):
    case = load(tmp_path, CLEAN + "sweep: {Bn: [1, 2], half: [3, 4]}", "parameters.Bn=7")
    assert sweep_points(case) == [{"half": 3}, {"half": 4}]
    assert case.scope.values["Bn"] == 7


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("parameters.Bm=3", "no such parameter. Choose from: Bn, half"),
        ("sweep.bn=[1, 2]", "sweep.bn: the case uses no such parameter. Did you mean 'Bn'"),
        ("parameters.n=3", "no such parameter"),
        ("fluid.index=-1", "(--set): fluid.index: must be greater than 0"),
        ("boundaries.5.value=1", "index from 0 to 1"),
        ("fluid", "KEY=VALUE"),
    ],
)
def test_bad_settings(tmp_path, setting, words):
    with pytest.raises(InputError) as error:
        load(tmp_path, CLEAN, setting)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("index:", "indx:", ":7: fluid.indx: unknown key 'indx'. Did you mean 'index'?"),
        ("herschel-bulkley", "hershel-bulkly", ":5: fluid.law: unknown choice"),
        ("  index: 0.5\n", "", ":4: fluid.index: this key is required"),
        ("0.5", "-0.5", ":7: fluid.index: must be greater than 0, not -0.5"),
        ("0.5", "1/0", ":7: fluid.index: must be finite"),
        ("0.5", "n", ":7: fluid.index: unknown name 'n'"),
        ("0.5", "0.5 + t", ":7: fluid.index: it uses t"),
        ("0.5", "0.5 + z", ":7: fluid.index: there is no 'z'"),
        ("0.5", "0,5", ":7: fluid.index: cannot read '0,5': write a decimal point"),
        ("value: 0}", "value: 0,5}", ":12: boundaries.0: a comma cuts a number"),
        ("[1, 1]", "[0,5, 1]", ":3: mesh.rectangle.size: '0,5' looks like a decimal comma"),
        ("[1, 1]", "[1, x]", ":3: mesh.rectangle.size: this must be a constant"),
        ("[4, 8]", "[4, 8.5]", ":3: mesh.rectangle.cells: must be a whole number"),
        ("-4), 0]", "-4), 0, 0]", ":10: force: the mesh is 2D, so give 2 components, not 3"),
        ("Bn: 2", "Bn: 2*half", ":1: parameters.Bn: circular definition"),
        ("Bn: 2", "Bn: 2, x: 1", ":1: parameters.x: a parameter needs a name"),
        ("  index", "\tindex", ":7: this is not valid YAML: a tab indents this line"),
        (
            "  index: 0.5",
            "  index: 0.5\n  index: 1",
            ":8: fluid.index: this key is given twice; the first is on line 7",
        ),
        ("  index: 0.5", "  index: 0.5\n  Index: 1", ":8: fluid.Index: the key 'index' is given twice"),
        ("index: 0.5", "index: !!python/name:os.system", ":7: fluid.index: YAML tags"),
        ("no-slip", "no-slip, value: 1", ":13: boundaries.1.value: unknown key"),
        ("value: 0", "value: exact", ":12: boundaries.0.value: the case has no 'exact' section"),
        ("integral: dot(u, u)/2", "max: u", ":15: monitors.E.max: min and max need a scalar"),
        ("dot(u, u)/2", "u + 1", ":15: monitors.E.integral: '+' cannot take a vector and a scalar"),
        ("force:", "initial:", ":10: initial: a steady run has no initial state"),
        ("force:", "time: {end: 1, step: 0.1, tolerance: 1e-3}\nforce:", ":10: time.tolerance: a tolerance has no"),
        ("force:", "continuation: {Bm: {from: 0}}\nforce:", ":10: continuation.Bm: 'Bm' is not a constant parameter"),
        ("force:", "sweep: {Bn: [1, -1]}\nforce:", "fluid.yield_stress: must be at least 0, not -0.5 (with Bn = -1)"),
    ],
)
def test_errors_name_the_file_line_and_key(tmp_path, old, new, words):
    with pytest.raises(InputError) as error:
        load(tmp_path, CLEAN.replace(old, new))
    assert str(error.value).startswith(str(tmp_path / "case.yaml"))
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"elements": {"family": "taylor-hood", "degree": 1}}, "not inf-sup stable"),
        ({"elements": {"family": "mini", "degree": 2}}, "only with degree 1"),
        ({"elements": {"stress": "continuous"}}, "only with crouzeix-raviart in 2D"),
        ({"elements": {"stress": "traceless"}}, "only with scott-vogelius"),
        ({"elements": {"family": "crouzeix-raviart", "stress": "continuous"}, "formulation": "condensed"}, "cell by"),
        (channel(cells=(1, 1, 1)) | {"elements": "p2-p0"}, "not stable in 3D"),
        (channel(cells=(1, 1, 1)) | {"elements": {"family": "scott-vogelius", "degree": 2}}, "below degree 3 in 3D"),
    ],
)
def test_unstable_elements_are_refused_with_the_reason(sections, reason):
    with pytest.raises(InputError, match=reason):
        load_case(channel() | sections)


@pytest.mark.parametrize(("name", "word"), [("T", "temperature"), ("p", "pressure")])
def test_temperature_and_pressure_are_not_taken_for_slips_of_the_pen(name, word):
    with pytest.raises(InputError, match=word) as refusal:
        load_case(channel(drop=f"exp(-{name})"))
    assert "Did you mean" not in str(refusal.value)
