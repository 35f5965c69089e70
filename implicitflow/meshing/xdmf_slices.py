"""Read an XDMF mesh in parallel: each rank takes a slice of every HDF5 array."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from implicitflow.errors import InputError
from implicitflow.meshing.contents import SIMPLICES, Contents, Name

_CELLS = {"triangle": "triangle", "triangle_6": "triangle6", "tetrahedron": "tetra", "tetrahedron_10": "tetra10"}
_DIMENSIONS = {"polyline": 1, "edge_3": 1, "triangle": 2, "triangle_6": 2, "tetrahedron": 3, "tetrahedron_10": 3}


def read_slices(path: Path, rank: int, ranks: int) -> Contents | None:
    """None if the file has mixed cells or inline data, which only meshio reads.

    Whole-number cell attributes are groups: on the mesh's own grid, or on further grids of cells or
    facets, as DOLFINx writes them.
    """
    try:
        return _read(path, ElementTree.parse(path).getroot(), rank, ranks)
    except InputError:
        raise
    except (OSError, ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"the file or its HDF5 data is missing, damaged or cut off ({error})") from None


def _kind(grid: Element) -> str:
    topology = grid.findall("Topology")[0]
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _read(path: Path, root: Element, rank: int, ranks: int) -> Contents | None:
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if _kind(grids[0]).startswith("hexahedron"):
        raise InputError("it has hexahedra; mesh with triangles, quadrilaterals or tetrahedra")
    if _kind(grids[0]) not in _CELLS or any(item.get("Format") != "HDF" for item in grids[0].iter("DataItem")):
        return None

    def rows(parent: Element) -> np.ndarray:
        item = parent.findall("DataItem")[0]
        file, _, name = (item.text or "").strip().rpartition(":")
        with h5py.File(path.parent / file, "r", locking=False) as data:
            count = len(data[name])
            return data[name][count * rank // ranks : count * (rank + 1) // ranks]

    dim, cells = _DIMENSIONS[_kind(grids[0])], rows(grids[0].findall("Topology")[0]).astype(np.int64)
    contents = Contents(
        rows(grids[0].findall("Geometry")[0]).astype(float), cells[:, SIMPLICES[_CELLS[_kind(grids[0])]]], dim
    )
    names = _names(root)
    for grid in grids:
        entity_dim = _DIMENSIONS.get(_kind(grid), 0)
        tags = [
            a for a in grid.findall("Attribute") if a.get("Center") == "Cell" and "geometrical" not in a.get("Name", "")
        ]
        values = next((v for v in map(rows, tags) if v.dtype.kind in "iu" and v.size == len(v)), None)
        if values is not None and entity_dim >= dim - 1:
            vertices = rows(grid.findall("Topology")[0])[:, : entity_dim + 1]
            for number in map(int, np.unique(values)):
                name = Name(names.get((entity_dim, number)), number)
                (contents.regions if entity_dim == dim else contents.facets).add(
                    name, vertices[values.ravel() == number]
                )
    return contents


def _names(root: Element) -> dict[tuple[int, int], str]:
    """The names that meshio keeps beside the numbers, if any."""
    names = {}
    for information in root.iter("Information"):
        if "<map" in (information.text or ""):
            for entry in ElementTree.fromstring(information.text or "").iter("map"):
                names[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
    return names
