"""Cases that several test files start from, and the command line as a user calls it."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import yaml

from implicitflow.parallel import total, world
from scripts.basic_cases import NEWTONIAN, NO_SLIP, cavity, channel, couette, grid  # noqa: F401 (for the tests)

ROOT = Path(__file__).parents[1]
CARREAU = {"law": "carreau", "viscosity": 1, "time_constant": 0.2, "index": 0.6}
BINGHAM = {"law": "bingham", "viscosity": 1, "yield_stress": 2, "regularization": {"papanastasiou": 50}}
ACTIVATED = {"law": "activated", "viscosity": 0.5, "activation_rate": 2, "regularization": {"papanastasiou": 20}}
EXACT = [{"at": "rest", "type": "velocity", "value": "exact"}]


def bingham(yield_stress):
    """With a unit viscosity and no regularisation."""
    return {"law": "bingham", "viscosity": 1, "yield_stress": yield_stress}


def smooth(cells=4):
    """A manufactured Carreau flow."""
    exact = {"velocity": ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"], "pressure": "cos(pi*x)*cos(pi*y)"}
    return {"mesh": grid(cells, cells), "fluid": CARREAU, "exact": exact, "boundaries": EXACT}


def difference(a, b, name="velocity"):
    """The distance between the values of a field in two results, relative to its size."""
    first, second = (result.functions[name].x.array for result in (a, b))
    squares = total(world(), [np.sum((first - second) ** 2), np.sum(first**2)])
    return np.sqrt(squares[0] / squares[1])


def write_case(path, case):
    path.write_text(yaml.safe_dump({"output": {"report": False}} | case, sort_keys=False), encoding="utf-8")
    return path


def launcher(ranks):
    return ["mpirun", "-n", str(ranks)] if ranks > 1 else []


def environment(**changes):
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | changes


def command(*arguments, ranks=1, cwd=None, **variables):
    """Run `implicitflow ...` to its end."""
    line = [*launcher(ranks), "implicitflow", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, env=environment(**variables), timeout=300)


def snapshot_times(folder):
    """The times in fields.xdmf, after reading every array that it names."""
    root = ElementTree.parse(folder / "fields.xdmf")
    for item in root.iter("DataItem"):
        file, name = item.text.split(":")
        with h5py.File(folder / file) as data:
            assert data[name].shape == tuple(map(int, item.get("Dimensions").split()))
            assert np.isfinite(data[name][()]).all()
    return [float(time.get("Value")) for time in root.iter("Time")]
