"""What the report finds worth showing, and on which axes and slice."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from implicitflow import run
from implicitflow.report import charts, fields, refinement
from implicitflow.report.plane import Planes, last_plane
from implicitflow.report.rebuild import rebuild_report
from implicitflow.report.runs import Run
from implicitflow.report.scales import without_spikes
from implicitflow.report.stored import StoredMesh
from implicitflow.report.streamlines import streamlines
from implicitflow.report.views import FIELDS, close_up
from implicitflow.results.xdmf import mesh_path, snapshot_path
from tests.report.pages import captions, figures, lattice, make_up, remarks, slider_data
from tests.support import EXACT, NEWTONIAN, NO_SLIP, channel, grid

PLASTIC = {"law": "bingham", "viscosity": 1, "yield_stress": 3}
HEATED = {"conductivity": 1, "source": 8, "boundaries": [{"at": ["top", "bottom"], "value": 0}]}


@pytest.mark.parametrize(("lifetimes", "scale"), [([1, 0.01], "log"), ([1, 0.2], "linear")])
def test_times_that_differ_a_hundredfold_get_a_log_axis(lifetimes, scale):
    axes, shares = Figure().subplots(), np.linspace(0, 1, 200)
    charts.draw_history(axes, {str(end): (end * shares, 1 - shares) for end in lifetimes}, "Q")
    assert axes.get_xscale() == scale
    assert axes.get_xlim()[0] < min(lifetimes) / 10


def test_two_points_get_no_line():
    axes = Figure().subplots()
    charts.draw_series(axes, {str(count): (np.arange(count), np.arange(count)) for count in (2, 3)}, "x", "y")
    assert [line.get_linestyle() for line in axes.lines] == ["None", "-"]


def test_a_spike_is_left_out_of_the_profiles_but_a_decay_is_not():
    rows = np.outer(0.1 ** np.arange(8), np.linspace(0, 1, 50))
    assert list(without_spikes(rows)) == list(range(8))
    rows[0, 1] = 50
    assert list(without_spikes(rows)) == list(range(1, 8))


@pytest.mark.parametrize(
    ("case", "said"),
    [
        (channel(PLASTIC, cells=(2, 4)), ["The fluid is at rest", "None of the fluid has yielded"]),
        (
            {"mesh": grid(3, 3), "fluid": NEWTONIAN, "force": [0, -10], "boundaries": NO_SLIP},
            ["The fluid is at rest"],
        ),
    ],
    ids=["held by its yield stress", "hydrostatic"],
)
def test_a_fluid_at_rest_gets_a_sentence_and_no_streamlines(folder, case, said):
    assert {"speed", "pressure"} <= figures(run(case, folder))
    assert [remark.partition(":")[0].rstrip(".") for remark in remarks(folder)] == said
    assert [caption[:8] for caption in captions(folder) if "peed" in caption or "ressure" in caption] == ["Pressure"]
    speed = Run(folder, {}).frames[-1].views["speed"]
    assert (speed.limits, speed.flow) == (None, None)


@pytest.mark.parametrize(
    ("case", "rate"),
    [("{}", 1e-9), ("fluid: {activation_rate: 5}", 1), ("boundaries: [{type: velocity, value: [1, 0]}]", 1)],
    ids=["a sliding plug", "an activated fluid", "a layer that is too thin for the mesh"],
)
def test_some_fluids_move_though_nothing_yields(folder, case, rate):
    constants = {"velocity": (1, 0, 0), "yielded": 0, "yield_margin": -1, "shear_rate": rate}
    make_up(folder, lattice(3, 3), case=case, **{name: lambda *_, v=v: v for name, v in constants.items()})
    assert rebuild_report(folder) == []
    assert captions(folder) == ["Speed, with streamlines"]


def test_rounding_noise_gets_no_colour_scale(folder):
    walls = [{"at": "top", "type": "velocity", "value": [1, 0]}]
    case = channel(drop=0, cells=(2, 4))
    run(case | {"boundaries": case["boundaries"][:2] + walls + NO_SLIP}, folder)
    assert remarks(folder) == ["The pressure is 0 everywhere."]
    assert Run(folder, {}).frames[-1].views["pressure"].limits is None


def test_the_creep_of_a_fluid_at_rest_is_not_shown_as_a_result(folder):
    line = {"line": ["ux", "shear_stress"], "from": [0.5, 0], "to": [0.5, 1]}
    run(channel(PLASTIC, cells=(2, 4)) | {"monitors": {"Q": {"flow_rate": "right"}, "across": line}}, folder)
    assert "across: ux is not shown, as the fluid is at rest." in remarks(folder)
    assert [caption.partition(".")[0] for caption in captions(folder)][:2] == ["Pressure", "across: shear_stress"]
    assert not any("flow curve" in caption for caption in captions(folder))
    assert "a flow rate here may be only noise" in (folder / "report.html").read_text()


def test_a_sweep_leaves_out_a_line_that_is_noise_in_every_run(folder):
    line = {"line": ["ux", "uy"], "from": [0.5, 0], "to": [0.5, 1]}
    run(channel(drop="dp", cells=(1, 2)) | {"sweep": {"dp": [1, 2]}, "monitors": {"across": line}}, folder)
    assert [caption for caption in captions(folder) if "across" in caption] == ["across: ux"]


def test_a_channel_three_cells_across_is_shown_with_its_true_extremes(folder):
    """Its peak lies between the cells' corners, and its greatest shear rate beyond the quadrature points."""
    case = channel(drop=8, cells=(2, 3)) | {"scalars": {"T": HEATED}}
    case["monitors"] = {"across": {"line": ["uy"], "from": [0.5, 0], "to": [0.5, 1]}}
    result = run(case, folder)
    plane = last_plane(folder, ("velocity", "T"))
    y = plane.xy[:, 1]
    assert 0.5 in y.round(12)
    np.testing.assert_allclose([plane.fields["velocity"][:, 0], plane.fields["T"]], [4 * y * (1 - y)] * 2, atol=1e-6)
    assert result.summary["shear_rate_range"][1] == pytest.approx(4, rel=1e-3)
    assert "across: uy is zero all along the line." in remarks(folder)


@pytest.mark.ranks
def test_a_slice_has_the_velocity_between_the_corners(folder):
    exact = {"velocity": ["y*y + z*z", "x*z", "x*y"], "pressure": 0}
    case = {"mesh": grid(2, 1, 2), "fluid": NEWTONIAN, "convection": False, "exact": exact, "boundaries": EXACT}
    run(case, folder)
    mesh = StoredMesh(folder / mesh_path(0), with_midpoints=True)
    x, y, z = mesh.points.T
    assert len(x) == 5 * 3 * 5
    velocity = mesh.fields(folder / snapshot_path(0), ["velocity"])["velocity"]
    np.testing.assert_allclose(velocity.T, [y * y + z * z, x * z, x * y], atol=1e-6)


def test_a_value_that_runs_away_is_seen_to():
    axes, values = Figure().subplots(), np.array([1.0, 2, 3, 4, 5])
    refinement.draw_convergence(axes, "drag", [10, 30, 90, 270, 810], values, np.array([9, 1, 1, 1, np.nan]))
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), values)
    assert 0 < axes.get_ylim()[0] < 1 < 5 < axes.get_ylim()[1] < 6


@pytest.mark.parametrize(("rate", "is_missed"), [(100, True), (1, False)])
def test_the_slider_says_if_its_snapshots_pass_over_the_start_up(folder, rate, is_missed):
    make_up(folder, lattice(3, 3), [0, 1, 2, 3], velocity=lambda x, y, z, t: (y * (1 - np.exp(-rate * t)), 0, 0))
    assert rebuild_report(folder) == []
    assert ("over by the second snapshot, at t = 1" in slider_data(folder)[0]["note"]) == is_missed


def test_a_flow_that_stops_is_pictured_before_it_does_but_a_scalar_at_the_end(folder):
    flow = {"velocity": lambda x, y, z, t: (y * max(1 - t, 1e-9), 0, 0), "c": lambda x, y, z, t: x * t}
    assert rebuild_report(make_up(folder, lattice(3, 3), [0, 0.3, 0.6, 0.9, 1.2], **flow)) == []
    assert captions(folder) == ["Speed, with streamlines, at t = 0.6, before the flow stops", "c, at t = 1.2"]


@pytest.mark.parametrize(("low", "high"), [(-100.2, 100.1), (293, 293.004), (-4.1e-9, 4e-9), (0, 1.6e5), (0.95, 1.05)])
def test_ticks_are_inside_the_range_and_read_as_their_values(low, high):
    values, labels = fields.ticks(low, high, 6)
    assert [float(label) for label in labels] == pytest.approx(values, rel=1e-12, abs=0)
    assert len(values) >= 3
    assert low - 1e-9 * (high - low) <= values.min() < values.max() <= high + 1e-9 * (high - low)


def test_the_labels_of_a_peaked_pressures_colour_bar_do_not_overlap(folder):
    make_up(folder, lattice(60, 12, high=[5, 1]), pressure=lambda x, y, z, t: 1 / (x + y + 1e-3) - 1 / (6.001 - x - y))
    stored, figure = Run(folder, {}), Figure(fields.picture_size(last_plane(folder, ())))
    fields.draw_view(axes := figure.subplots(), stored.last_plane, stored.frames[-1].views["pressure"])
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.child_axes[0].get_yticklabels()]
    assert len(boxes) > 1
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_the_streamlines_of_a_rigid_rotation_are_circles(folder):
    plane = last_plane(make_up(folder, lattice(7, 7, low=-1), velocity=lambda x, y, z, t: (-y, x, 0)), FIELDS)
    drawn = streamlines(plane, plane.fields["velocity"][:, :2])
    assert len(drawn) > 20
    for line, (barb, tip, _) in zip(drawn[::2], drawn[1::2], strict=True):
        assert np.ptp(np.linalg.norm(line, axis=1)) < 1e-3
        assert np.linalg.det([barb, tip]) > 0


def test_cells_that_format_1_marks_whole_give_zones(folder):
    make_up(folder, lattice(5, 5), yielded=lambda x, y, z, t: y > 0.5)
    zones, y = Run(folder, {}).frames[-1].views["yielded"], last_plane(folder, ()).xy[:, 1]
    assert zones.is_worth_showing
    assert list(np.sign(zones.values)[y != 0.5]) == list(np.sign(y - 0.5)[y != 0.5])


def test_a_small_yielded_envelope_gets_a_close_up(folder):
    make_up(folder, lattice(41, 41, low=-10, high=10), yielded=lambda x, y, z, t: np.maximum(abs(x - 3), abs(y)) < 1)
    np.testing.assert_allclose(close_up(last_plane(folder, FIELDS)).bounds, [[1.6, -1.4], [4.4, 1.4]])


def test_a_yielded_layer_along_a_wall_gets_none(folder):
    make_up(folder, lattice(3, 41, high=[1, 10]), yielded=lambda x, y, z, t: y > 9)
    assert close_up(last_plane(folder, FIELDS)).window is None


def test_a_scalar_that_is_flat_at_its_bound_is_coloured_all_over(folder):
    make_up(folder, lattice(3, 40), c=lambda x, y, z, t: np.minimum(3 * y, 1) - 2e-16 * ((y > 0.6) & (y < 0.8)))
    assert rebuild_report(folder) == []
    image = imread(folder / "figures/scalar-c.png")
    assert not (image[60:400, 300] == 1).all(axis=1).any()


def bump(*offsets):
    return np.exp(-sum(offset**2 for offset in offsets) / 0.03)


@pytest.mark.parametrize(
    ("velocity", "has_symmetry", "position"),
    [
        (lambda x, y, z, t: (z * (1 - z), 0, 0), False, "y = 0.5"),
        (lambda x, y, z, t: (0, 0.5 - z, y - 0.5), False, "x = 0.5"),
        (lambda x, y, z, t: (1 - bump(x - 0.5, (y - 0.25) / 2, z - 0.25), 0, 0), False, "z = 0.25"),
        (lambda x, y, z, t: (y * (1 - y) * (1 - z**2 / 2), 0, 0), True, "z = 0"),
        (lambda x, y, z, t: (y**8 * np.sin(np.pi * x) * (z % 1 > 0), y**9 * (0.5 - x) / 3, 0), False, "z = 0.5"),
        (lambda x, y, z, t: (z * (1 - z) * (t == 0.5), 0, 0), False, "y = 0.5"),
    ],
    ids=["between plates", "rotation", "a body off the centre", "half a duct", "under a lid", "starts and stops"],
)
def test_the_slice_is_where_the_flow_happens(folder, velocity, has_symmetry, position):
    make_up(folder, lattice(9, 9, 9), [0, 0.5, 1], velocity=velocity)
    assert Planes(folder, has_symmetry=has_symmetry).read(-1, ()).position == position


def test_a_slice_holds_a_linear_field_and_says_where_it_is(folder):
    case = {"mesh": grid(3, 2, 3, size=[2, 1, 1]), "fluid": NEWTONIAN, "convection": False}
    case |= {"boundaries": EXACT, "exact": {"velocity": ["y + z", "x", 0]}}
    plane = last_plane(run(case, folder).folder, ("velocity",))
    x, y, z = plane.points.T
    np.testing.assert_allclose(plane.fields["velocity"].T, [y + z, x, 0 * x], atol=1e-9)
    assert plane.areas.sum() == pytest.approx(2)
    assert "Speed, with streamlines, on the slice z = 0.5" in captions(folder)
