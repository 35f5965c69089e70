"""From an Abaqus model to blocks of cells, with its sets and surfaces as groups."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from implicitflow.meshing.contents import Block, MeshFile, Name
from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.abaqus.deck import canonical
from implicitflow.meshing.formats.abaqus.elements import faces
from implicitflow.meshing.formats.abaqus.model import LABELS_PER_SCOPE, Model, NamedSet, SetKey, Surface
from implicitflow.meshing.formats.arrays import Numbering


def to_mesh(model: Model) -> MeshFile:
    node_labels, points = np.array(model.node_labels, dtype=np.int64), np.vstack([np.empty((0, 3)), *model.points])
    numbering = Numbering(node_labels)
    if (moved := np.abs(points[numbering.find(node_labels)] - points).max(axis=1, initial=0) > 0).any():
        raise unsupported(f"it puts node {node_labels[moved][0] % LABELS_PER_SCOPE} in two places, within one part")

    if not any(len(each.labels) for each in model.elements):
        raise unsupported("it has nodes but no elements. It may be cut off, or be meant for another file to include")

    # The cells stand in the order of the file, whatever that of the instances.
    elements = sorted((each for each in model.elements if len(each.labels)), key=lambda each: each.position)
    mesh = MeshFile(points, [Block(each.type, numbering.find(each.nodes)) for each in elements])
    cells = list(zip(mesh.blocks, (each.labels for each in elements), strict=True))
    labels, counts = np.unique(np.concatenate([each.labels for each in elements]), return_counts=True)
    if (counts > 1).any() and (model.element_sets or model.surfaces):
        raise unsupported(f"two elements have the number {labels[counts > 1][0] % LABELS_PER_SCOPE}, within one part")
    dim = max(block.dim for block in mesh.blocks)

    # Sets and surfaces may share a name. For a boundary the surface comes first, then elements, then nodes.
    node_sets = {title: _joined(sets) for title, sets in _titled(model, model.node_sets).items()}
    surface_titles = set()
    for title, surfaces in _titled(model, model.surfaces).items():
        by_face = defaultdict(list)
        for label, face in set().union(*(surface.faces for surface in surfaces)):
            by_face[face].append(label)
        if "NODE" in by_face:
            node_sets = {other: nodes for other, nodes in node_sets.items() if canonical(other) != canonical(title)}
            node_sets[title] = np.array(by_face.pop("NODE"))
        facets = [block for face, chosen in by_face.items() for block in _facets(cells, dim, title, face, chosen)]
        mesh.blocks += facets
        if facets:
            surface_titles.add(canonical(title))
    for title, members in _element_groups(model, labels).items():
        for block, block_labels in cells:
            rows = np.flatnonzero(np.isin(block_labels, members))
            if len(rows) and (block.dim == dim or canonical(title) not in surface_titles):
                block.groups[Name(title, None)] = rows
    mesh.node_sets = {Name(title, None): numbering.find(members) for title, members in node_sets.items()}
    return mesh


def _joined(sets: list[NamedSet]) -> np.ndarray:
    return np.array([label for each in sets for label in each.labels], dtype=np.int64)


def _element_groups(model: Model, labels: np.ndarray) -> dict[str, np.ndarray]:
    """The element sets and, where there are several, the instances."""
    groups = {title: _joined(sets) for title, sets in _titled(model, model.element_sets).items()}
    if len(model.scopes) > 2:
        for scope, name in enumerate(model.scopes[1:], 1):
            if canonical(name) not in map(canonical, groups):
                groups[name] = labels[labels // LABELS_PER_SCOPE == scope]
    return groups


def _titled[T: (NamedSet, Surface)](model: Model, sets: Mapping[SetKey, T]) -> dict[str, list[T]]:
    """The name of each group, and the sets that make it.

    A part's set goes by its own name, for all instances together, unless the assembly uses that name. Where
    that is so, or where there are several instances, it also goes by "instance.name".
    """
    assembly_names = {key for scope, key in [*model.node_sets, *model.element_sets, *model.surfaces] if scope == 0}
    spellings: dict[str, str] = {}
    groups = defaultdict(list)
    for (scope, key), each in sets.items():
        if scope == 0 or key not in assembly_names:
            groups[spellings.setdefault(key, each.name)].append(each)
        if scope and (key in assembly_names or len(model.scopes) > 2):
            groups[f"{model.scopes[scope]}.{each.name}"].append(each)
    return groups


def _facets(
    cells: list[tuple[Block, np.ndarray]], dim: int, title: str, face: str, chosen: list[int]
) -> Iterator[Block]:
    """The facets that one face name picks from these elements. No name means all their free faces."""
    for block, labels in cells:
        nodes = block.nodes[np.isin(labels, chosen)]
        numbered = re.fullmatch(r"[SE](\d)", face)
        if not len(nodes) or block.dim < max(dim - 1, 1) or dim < 2:
            continue
        if block.dim < dim:  # A skin of shells or beams is its own facets.
            if face not in ("", "SPOS", "SNEG"):
                continue
            corners = nodes[:, :dim]
        elif numbered and 1 <= int(numbered[1]) <= len(faces(block.type)):
            corners = nodes[:, faces(block.type)[int(numbered[1]) - 1]]
        elif numbered:
            raise damaged(f"the *SURFACE {title} names the face {face}, which its elements lack")
        elif face in ("", "EDGE"):
            corners = nodes[:, faces(block.type)].reshape(-1, dim)
        elif face in ("SPOS", "SNEG"):  # The flat side of a plane mesh is no boundary.
            continue
        else:
            raise unsupported(f"the *SURFACE {title} names the face {face}")
        groups = {Name(title, None): np.arange(len(corners))}
        yield Block("line" if dim == 2 else "triangle", corners, groups, only_outer=block.dim == dim and not numbered)
