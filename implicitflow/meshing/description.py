"""What `implicitflow mesh` prints."""

import numpy as np

from implicitflow.meshing.domain import Domain, Group
from implicitflow.parallel import total


def describe(domain: Domain) -> str:
    def line(group: Group, labels: np.ndarray, kind: str) -> str:
        title = f"{group.name} ({group.number})" if group.name and group.number is not None else str(group)
        inside = f", and {group.inside} inside the mesh, which take no condition" if group.inside else ""
        return f"  {title}: {total(domain.comm, np.isin(labels, group.labels).sum()):.0f} {kind}{inside}"

    shape = ("curved " if domain.degree > 1 else "") + ("triangles" if domain.dim == 2 else "tetrahedra")
    spans = (f"{axis} from {low:g} to {high:g}" for axis, (low, high) in zip("xyz", domain.bounds.T, strict=False))
    lines = [f"dimension: {domain.dim}", f"cells: {domain.cell_count} {shape}", f"bounding box: {', '.join(spans)}"]
    lines += ["boundary groups:", *(line(group, domain.facet_labels, "facets") for group in domain.boundaries)]
    if bare := total(domain.comm, (domain.facet_labels == 0).sum()):
        lines.append(f"  in no group: {bare:.0f} facets; reach them with rest or {{where: test}}")
    if domain.inner_groups:
        lines += [
            "groups inside the mesh, which take no condition:",
            *(f"  {g}: {g.inside} facets" for g in domain.inner_groups),
        ]
    return "\n".join(
        [
            *lines,
            "cell groups:",
            *([line(group, domain.cell_labels, "cells") for group in domain.regions] or ["  none"]),
        ]
    )
