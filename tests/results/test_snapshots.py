import shutil
import subprocess

import meshio
import numpy as np
import pytest

from tests.support import EXACT, grid

GRADIENT = np.array([[1.0, 2, 0], [5, -1, 0], [0, 0, 0]])
LINEAR = {
    "mesh": grid(3, 2, size=[2, 1]),
    "fluid": {"law": "newtonian", "viscosity": 3},
    "convection": False,
    "exact": {"velocity": ["t*(x + 2*y)", "t*(5*x - y)"], "pressure": "t*(x - 1)"},
    "boundaries": EXACT,
    "time": {"end": 1, "step": 0.5},
}


def read_last(folder):
    with meshio.xdmf.TimeSeriesReader(folder / "fields.xdmf") as reader:
        points, cells = reader.read_points_cells()
        return points, cells[0], reader.num_steps, *reader.read_data(reader.num_steps - 1)


@pytest.mark.ranks
@pytest.mark.parametrize("elements", ["taylor-hood", "scott-vogelius"])
def test_every_field_holds_its_value(solve, elements):
    points, _, count, time, nodal, by_cell = read_last(solve(LINEAR, elements=elements).folder)
    assert (count, time) == (3, 1)
    np.testing.assert_allclose(nodal["velocity"], points @ GRADIENT.T, atol=1e-8)
    np.testing.assert_allclose(nodal["pressure"], points[:, 0] - 1, atol=1e-7)
    D = (GRADIENT + GRADIENT.T) / 2
    rate = np.sqrt(2 * np.sum(D * D))
    expected = {"stress": 6 * D.ravel(), "strain_rate": D.ravel(), "shear_rate": rate, "shear_stress": 3 * rate}
    for name, value in (expected | {"viscosity": 3, "yielded": 1}).items():
        np.testing.assert_allclose(by_cell[name][0] - value, 0, atol=1e-7, err_msg=name)


@pytest.mark.ranks
@pytest.mark.parametrize(("dim", "edges"), [(2, "01 12 20"), (3, "01 12 20 03 13 23")])
def test_quadratic_output_keeps_the_velocity_whole(solve, dim, edges):
    exact = {"velocity": ["y^2", "x^2", "x*y"][:dim]}
    output = {"degree": 2, "fields": ["velocity"]}
    result = solve(LINEAR, mesh=grid(*[2] * dim), exact=exact, time=None, output=output)
    points, cells, _, _, nodal, by_cell = read_last(result.folder)
    assert (list(nodal), by_cell) == (["velocity"], {})
    np.testing.assert_allclose(nodal["velocity"][:, 0], points[:, 1] ** 2, atol=1e-9)
    corners = points[cells.data]
    for node, (a, b) in enumerate(edges.split(), dim + 1):
        np.testing.assert_allclose(corners[:, node], (corners[:, int(a)] + corners[:, int(b)]) / 2, atol=1e-14)
    assert (np.linalg.det((corners[:, 1 : dim + 1] - corners[:, :1])[:, :, :dim]) > 0).all()


PARAVIEW = """
import sys
from paraview import servermanager, simple
reader = getattr(simple, sys.argv[1])(**{"FileNames" if sys.argv[1] == "XDMFReader" else "FileName": [sys.argv[2]]})
reader.UpdatePipeline(reader.TimestepValues[-1])
print(*servermanager.Fetch(reader).GetCellData().GetArray("stress").GetTuple(0))
"""


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
@pytest.mark.parametrize("reader", ["XDMFReader", "Xdmf3ReaderS", "Xdmf3ReaderT"])
def test_paraview_reads_the_tensors(solve, folder, reader):
    (folder / "read.py").write_text(PARAVIEW)
    line = [shutil.which("pvpython"), folder / "read.py", reader, solve(LINEAR).folder / "fields.xdmf"]
    printed = subprocess.run(line, capture_output=True, text=True, check=True, timeout=120, env={"PATH": "/usr/bin"})
    np.testing.assert_allclose(np.array(printed.stdout.split(), float), 3 * (GRADIENT + GRADIENT.T).ravel(), atol=1e-7)
