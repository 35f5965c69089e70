"""Periodic cases that the tests start from."""

import numpy as np

from tests.meshing.parts import block
from tests.support import NEWTONIAN, NO_SLIP, grid

SIDES = {"x": ("left", "right"), "y": ("bottom", "top"), "z": ("back", "front")}
ITERATIVE = {"solver": {"linear": "iterative"}}


def periodic(axis, **drive):
    at, partner = SIDES[axis]
    return {"at": at, "type": "periodic", "with": partner} | drive


def between(first, second, **drive):
    return {"at": {"where": first}, "type": "periodic", "with": {"where": second}} | drive


def endless_channel(fluid=NEWTONIAN, cells=(2, 8), walls=NO_SLIP, **drive):
    """Of unit gap and period."""
    monitors = {
        "Q": {"flow_rate": "right"},
        "p_in": {"mean": "p", "over": "left"},
        "p_out": {"mean": "p", "over": "right"},
        "drag": {"force": ["bottom", "top"]},
    }
    return {"mesh": grid(*cells), "fluid": fluid, "boundaries": [periodic("x", **drive), *walls], "monitors": monitors}


def wavy(cells=(8, 3), start=0.0, lean=0.0):
    """Curved cells in a channel with a sinusoidal upper wall. Its ends are bowed too if they `lean`."""
    points, triangles = block([start, 0], [start + 1, 1], cells)
    ends = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2)
    edges, numbers = np.unique(ends, axis=0, return_inverse=True)
    triangles = np.hstack([triangles, len(points) + numbers.reshape(-1, 3)])
    s, r = np.vstack([points, points[edges].mean(axis=1)]).T
    x = s + lean * r * (1 - r)
    return np.column_stack([x, r * (0.5 + 0.1 * np.sin(2 * np.pi * x))]), triangles
