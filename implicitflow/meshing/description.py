"""What `implicitflow mesh` prints."""

import numpy as np

from implicitflow.meshing.bounds import span
from implicitflow.meshing.contacts import find_contacts, whereabouts
from implicitflow.meshing.domain import Domain, Group
from implicitflow.meshing.pieces import Pieces
from implicitflow.parallel import total

_MOST_PIECES = 10
"""A mesh whose cells were never merged has a piece for each, which nobody wants listed."""


def describe(domain: Domain) -> str:
    def line(group: Group, labels: np.ndarray, kind: str) -> str:
        title = f"{group.name} ({group.number})" if group.name and group.number is not None else str(group)
        inside = f", and {group.inside} inside the mesh, which take no condition" if group.inside else ""
        return f"  {title}: {total(domain.comm, np.isin(labels, group.labels).sum()):.0f} {kind}{inside}"

    shape = ("curved " if domain.degree > 1 else "") + ("triangles" if domain.dim == 2 else "tetrahedra")
    spans = (f"{axis} from {low:g} to {high:g}" for axis, (low, high) in zip("xyz", domain.bounds.T, strict=False))
    lines = [f"dimension: {domain.dim}", f"cells: {domain.cell_count} {shape}", f"bounding box: {', '.join(spans)}"]
    lines += _connections(domain)
    lines += ["boundary groups:", *(line(group, domain.facet_labels, "facets") for group in domain.boundaries)]
    if bare := total(domain.comm, (domain.facet_labels == 0).sum()):
        lines.append(f"  in no group: {bare:.0f} facets; reach them with rest or {{where: test}}")
    if domain.inner_groups:
        lines.append("groups inside the mesh, which take no condition:")
        lines += [f"  {group}: {group.inside} facets" for group in domain.inner_groups]
    lines.append("cell groups:")
    lines += [line(group, domain.cell_labels, "cells") for group in domain.regions] or ["  none"]
    return "\n".join(lines)


def _connections(domain: Domain) -> list[str]:
    pieces = Pieces.find(domain)
    lines = [f"connected pieces: {pieces.count}"]
    if pieces.count > 1:
        sizes = pieces.sums(pieces.of_cell, 1.0)
        largest_first = np.argsort(-sizes, kind="stable")
        lines += [f"  {sizes[piece]:.0f} cells {span(pieces.bounds[piece])}" for piece in largest_first[:_MOST_PIECES]]
    if pieces.count > _MOST_PIECES:
        lines.append(f"  and {pieces.count - _MOST_PIECES} more")
    contacts = find_contacts(pieces)
    for title, facets in (
        ("seams, where the mesh touches itself but is not connected", contacts.seams),
        ("overlaps, where one part covers another", contacts.overlaps),
        ("folds, where neighbouring cells overlap", contacts.folds),
    ):
        if where := whereabouts(domain, facets):
            lines.append(f"{title}: {where}")
    return lines
