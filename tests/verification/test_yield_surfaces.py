"""The yielded region, against flows in which it is known."""

import h5py
import numpy as np
import pytest

from scripts import rough_meshes
from tests.support import NO_SLIP, ROOT, bingham, cavity, channel, couette, grid, snapshot_times

SHARE = {"share": {"mean": "yielded"}}


def rings(inner, outer, yield_stress):
    boundaries = [{"at": "inner", "type": "velocity", "value": inner}, {"at": "outer"} | outer]
    mesh = {"file": str(ROOT / "meshes/annulus.msh")}
    return {"mesh": mesh, "fluid": bingham(yield_stress), "convection": False, "boundaries": boundaries}


def snapshot(result, index=0):
    with h5py.File(result.folder / f"fields/step-{index:06d}.h5") as fields:
        arrays = {name: data[()] for name, data in fields.items()}
    with h5py.File(result.folder / "fields/mesh-000000.h5") as mesh:
        return arrays | {"points": mesh["points"][()], "cells": mesh["cells"][()]}


@pytest.mark.ranks
@pytest.mark.parametrize("elements", ["taylor-hood", "scott-vogelius"])
def test_between_cylinders_the_fluid_yields_out_to_reiner_and_riwlins_radius(solve, elements):
    omega = 5 * (1.25 - 2 * np.log(1.5))
    case = rings([f"-{omega}*y", f"{omega}*x"], {"type": "no-slip"}, 10)
    result = solve(case, elements=elements, monitors=SHARE)
    assert result.monitors["share"] == pytest.approx(1.25 / 3, abs=0.01)
    fields = snapshot(result)
    radius, margin = np.linalg.norm(fields["points"], axis=1), fields["yield_margin"]
    assert radius[margin < 0].min() > 1.45
    assert np.quantile(radius[margin > 0], 0.99) < 1.55


def test_the_cavitys_share_is_near_its_limit_on_a_coarse_mesh(solve):
    """0.330 is the limit of three finer meshes."""
    result = solve(cavity(bingham(20), 32, lid=1), convection=False, monitors=SHARE)
    assert result.monitors["share"] == pytest.approx(0.330, abs=0.01)


@pytest.mark.ranks
@pytest.mark.parametrize("cells", [(2, 16), (1, 12, 1)], ids=["2D", "3D"])
@pytest.mark.parametrize("yield_stress", [0.05, 0.7, 1.6])
def test_a_plugs_edge_is_found_inside_cells(solve, cells, yield_stress):
    case = channel(bingham(yield_stress), cells=cells)
    case["boundaries"][2:] = [{"at": "rest", "type": "slip"}, {"at": ["top", "bottom"], "type": "no-slip"}]
    result = solve(case, monitors=SHARE)
    assert result.monitors["share"] == pytest.approx(1 - yield_stress / 2, abs=0.006)
    fields = snapshot(result)
    assert fields["yielded"].mean() == pytest.approx(result.monitors["share"])
    if len(cells) == 2:  # The margin is shear stress/yield stress - 1, and the stress is linear.
        # Near the surface, its error moves the contour by under an eighth of a cell.
        distance = np.abs(fields["points"][:, 1] - 0.5) - yield_stress / 4
        near = np.abs(distance) < 1 / 16
        np.testing.assert_allclose(fields["yield_margin"][near] * yield_stress / 4, distance[near], atol=1 / 8 / 16)


WALL_STRESS = 2.5 / (1 + np.sqrt(5 / 11))
"""For a yield stress 1.5y: the c in the stress c - 4y that equates the layers' speeds, c^2/11 and (2.5 - c)^2/5."""


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("yield_stress", "share"),
    [
        ("where(abs(y - 0.5) > 0.375, 5, 0.7)", 0.4),
        ("where(abs(y - 0.5) < 0.25, 500, 0)", 0.5),
        ("1.5*y", WALL_STRESS / 5.5 + 1 - WALL_STRESS / 2.5),
    ],
)
def test_a_yield_stress_that_varies(solve, yield_stress, share):
    assert solve(channel(bingham(yield_stress)), monitors=SHARE).monitors["share"] == pytest.approx(share, abs=0.004)


def test_a_stiff_block_does_not_lend_its_stress_to_the_soft_paste_beside_it(solve):
    """The stiff lower half bears a load that is a thousand times what the upper half could."""
    case = channel(bingham("where(y < 0.5, 1e4, 1)"), 0) | {"force": ["where(y < 0.5, 1e3, 0)", 0], "mesh": grid(8, 16)}
    case["boundaries"][0]["value"] = "where(y < 0.5, 2e3, 0)"
    assert solve(case, convection=False, monitors=SHARE).monitors["share"] == 0


def test_a_slow_flow_whose_stress_turns_has_yielded_everywhere(solve):
    """Radial flow from a source. Its stress is within 0.2% of the yield stress, less than an average loses."""
    result = solve(rings(["x", "y"], {"type": "pressure", "value": 0}, 1000), monitors=SHARE)
    assert result.monitors["share"] == pytest.approx(1)


def test_an_activated_fluid(solve):
    """In a channel it is active but for the centre line. In a cavity the share barely moves with the mesh."""
    fluid = {"law": "activated", "viscosity": 0.5, "activation_rate": 1.5}
    assert solve(channel(fluid), monitors=SHARE).monitors["share"] == pytest.approx(1)
    shares = [
        solve(cavity(fluid | {"activation_rate": 2.5}, cells), convection=False, monitors=SHARE).monitors["share"]
        for cells in (12, 32)
    ]
    assert shares[0] == pytest.approx(shares[1], abs=0.006)


def test_a_fluid_at_rest_has_not_yielded_even_at_the_brink(solve, folder):
    ends = [{"at": {"where": f"x == {x}"}, "type": "pressure", "value": 4 - 4 * x} for x in (0, 1)]
    mesh = rough_meshes.rectangle(folder / "rough.xdmf", (1, 1), (8, 8))
    result = solve({"mesh": mesh, "fluid": bingham(1.99), "boundaries": [*ends, *NO_SLIP]}, monitors=SHARE)
    assert result.monitors["share"] == 0
    assert (snapshot(result)["yield_margin"] <= 0).all()


def test_the_series_of_a_cessation_shows_the_plug_grow_until_it_fills_the_gap(solve):
    result = solve(couette(2, regularized=False, end=1, until="rest"))
    shares = [snapshot(result, index)["yielded"].mean() for index in range(len(snapshot_times(result.folder)))]
    assert len(shares) >= 25
    assert shares[0] > 0.95
    assert shares[-1] < 0.02
    assert np.diff(shares[len(shares) // 3 :]).max() < 0.01
