"""The XDMF index of a run's snapshots."""

from collections.abc import Sequence
from typing import NamedTuple

FORMAT = 2
"""The version of the output folder's layout: summary, history, lines and snapshots."""

CELL_FIELDS = ("stress", "strain_rate", "shear_rate", "shear_stress", "viscosity", "yielded")
"""Every other field is given at the nodes."""
EDGES = {3: [[0, 1], [1, 2], [0, 2]], 4: [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]}
"""By a cell's number of corners, the ends of its edges, in the order of a quadratic cell's further nodes."""
MIDPOINTS = "edge midpoints/"
"""The group of a snapshot's file that is for the report, and not in the index. By cell and edge, it has how much a
field at the edge's midpoint exceeds its mean at the ends. The space keeps the name apart from any scalar's."""
_CELL_TYPES = {3: "Triangle", 6: "Triangle_6", 4: "Tetrahedron", 10: "Tetrahedron_10"}
_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


class Snapshot(NamedTuple):
    time: float
    mesh: int
    """The index of the first snapshot on the same mesh file."""
    shapes: dict[str, Sequence[int]]
    """Of the mesh's `points` and `cells`, and of each field."""


def mesh_path(index: int) -> str:
    return f"fields/mesh-{index:06d}.h5"


def snapshot_path(index: int) -> str:
    return f"fields/step-{index:06d}.h5"


def xdmf_text(snapshots: Sequence[Snapshot]) -> str:
    """Each grid names its mesh in full, because ParaView's readers differ on XInclude."""
    return (
        '<?xml version="1.0"?>\n<Xdmf Version="3.0">\n<Domain>\n'
        '<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n'
        + "".join(_grid(index, snapshot) for index, snapshot in enumerate(snapshots))
        + "</Grid>\n</Domain>\n</Xdmf>\n"
    )


def _grid(index: int, snapshot: Snapshot) -> str:
    def data(path: str, name: str, kind: str = "Float") -> str:
        size = " ".join(map(str, snapshot.shapes[name]))
        return f'<DataItem Dimensions="{size}" DataType="{kind}" Precision="8" Format="HDF">{path}:/{name}</DataItem>'

    mesh, (cells, nodes) = mesh_path(snapshot.mesh), snapshot.shapes["cells"]
    lines = [
        f'<Time Value="{float(snapshot.time)!r}"/>',
        f'<Topology TopologyType="{_CELL_TYPES[nodes]}" NumberOfElements="{cells}">'
        f"{data(mesh, 'cells', 'Int')}</Topology>",
        f'<Geometry GeometryType="XYZ">{data(mesh, "points")}</Geometry>',
    ]
    for name, shape in snapshot.shapes.items():
        if name not in ("points", "cells"):
            centre = "Cell" if name in CELL_FIELDS else "Node"
            attribute = f'<Attribute Name="{name}" AttributeType="{_KINDS[tuple(shape[1:])]}" Center="{centre}">'
            lines.append(f"{attribute}{data(snapshot_path(index), name)}</Attribute>")
    return '<Grid Name="fields" GridType="Uniform">\n  ' + "\n  ".join(lines) + "\n</Grid>\n"
