"""The creeping Bingham cavity on ever finer meshes, into docs/verification.md.

The meshes crowd towards the walls, since the lid has singular corners and a thin layer under it.
"""

import tempfile
from pathlib import Path

import meshio
import numpy as np

from implicitflow import run
from scripts.pages import fill, table

CONVERGED = {2: -0.07807, 20: -0.04041, 200: -0.01513}
"""The least stream function by Bingham number: the limits of this script's table, extrapolated to four digits."""
DIVISIONS = (32, 64, 128)


def graded_square(divisions: int) -> meshio.Mesh:
    """The unit square, with its mesh lines at the Chebyshev points."""
    lines = (1 - np.cos(np.linspace(0, np.pi, divisions + 1))) / 2
    points = np.stack(np.meshgrid(lines, lines), axis=-1).reshape(-1, 2)
    node = np.arange(len(points)).reshape(divisions + 1, divisions + 1)
    corners = [node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]]
    quadrilaterals = np.stack(corners, axis=-1).reshape(-1, 4)
    return meshio.Mesh(points, [("triangle", np.vstack([quadrilaterals[:, [0, 1, 2]], quadrilaterals[:, [0, 2, 3]]]))])


def least_stream_function(Bn: float, divisions: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        mesh = Path(folder, "square.xdmf")
        graded_square(divisions).write(mesh)
        case = {
            "mesh": {"file": str(mesh)},
            "fluid": {"law": "bingham", "viscosity": 1, "yield_stress": Bn},
            "convection": False,
            "boundaries": [
                {"at": {"where": "y == 1"}, "type": "velocity", "value": [1, 0]},
                {"at": "rest", "type": "no-slip"},
            ],
            "monitors": {"vortex": {"min": "stream_function"}},
            "output": {"report": False},
        }
        return run(case, Path(folder, "out")).monitors["vortex"]


def main() -> None:
    rows = [[count, *(f"{least_stream_function(Bn, count):.6f}" for Bn in CONVERGED)] for count in DIVISIONS]
    text = table(["Divisions", *(f"Least ψ, Bn = {Bn}" for Bn in CONVERGED)], rows)
    print(text)
    fill("verification.md", {"cavity limit": text})


if __name__ == "__main__":
    main()
