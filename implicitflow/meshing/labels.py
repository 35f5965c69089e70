"""Give each cell or facet one label for its whole combination of groups, whichever ranks hold the groups."""

import hashlib

import numpy as np

from implicitflow.meshing.contents import Name, Tags, row_ids
from implicitflow.meshing.domain import INTERIOR, Group
from implicitflow.parallel import Comm, total


def label_facets(
    comm: Comm, tags: Tags, facets: np.ndarray, exterior: np.ndarray
) -> tuple[np.ndarray, tuple[Group, ...], tuple[Group, ...]]:
    """The labels by cell and facet, the groups that reach the boundary, and those wholly inside."""
    labels = np.full(exterior.shape, INTERIOR)
    labels[exterior], groups = label_entities(comm, tags, facets[exterior])
    return labels, tuple(g for g in groups if g.labels), tuple(g for g in groups if not g.labels)


def label_entities(comm: Comm, tags: Tags, vertices: np.ndarray) -> tuple[np.ndarray, tuple[Group, ...]]:
    """The label of each entity, which is known by its vertices; and the groups. A label is a sum of groups' codes."""
    names = sorted({name for part in comm.allgather(list(tags.groups)) for name in part}, key=_order)
    # A member is a row of vertices and then its group. A query is one of vertices, the rank that asks, and its row.
    rows = [
        np.pad(keys, ((0, 0), (0, 1)), constant_values=names.index(name))
        for name, parts in tags.groups.items()
        for keys in parts
    ]
    members = np.concatenate([np.empty((0, vertices.shape[1] + 1), dtype=np.int64), *rows])
    queries = np.column_stack([np.sort(vertices, axis=1), np.full(len(vertices), comm.rank), np.arange(len(vertices))])

    # Members and queries meet on the rank that their first vertex picks.
    members, queries = (_send(comm, array, array[:, 0] % comm.size) for array in (members, queries))
    members = members[np.unique(row_ids(members), return_index=True)[1]]
    member_ids, query_ids = np.split(row_ids(np.vstack([members[:, :-1], queries[:, :-2]])), [len(members)])
    sums = np.zeros(len(members) + len(queries), dtype=np.int64)
    np.add.at(sums, member_ids, _codes(len(names))[members[:, -1]])

    is_found = np.isin(member_ids, query_ids)
    pairs = np.unique(np.column_stack([members[is_found, -1], sums[member_ids[is_found]]]), axis=0)
    pair_groups, pair_labels = np.unique(np.vstack(comm.allgather(pairs)), axis=0).T
    not_found = total(comm, np.bincount(members[~is_found, -1], minlength=len(names)))
    groups = tuple(
        Group(name.text, name.number, tuple(pair_labels[pair_groups == index].tolist()), int(not_found[index]))
        for index, name in enumerate(names)
    )

    answers = _send(comm, np.column_stack([queries[:, -1], sums[query_ids]]), queries[:, -2])
    labels = np.zeros(len(vertices), dtype=np.int64)
    labels[answers[:, 0]] = answers[:, 1]
    return labels, groups


def _codes(count: int) -> np.ndarray:
    """48 bits of a hash for each group: two sums will not agree by chance, and thousands of them do not overflow."""
    digests = (hashlib.sha256(str(index).encode()).hexdigest() for index in range(count))
    return np.array([int(digest[:12], 16) for digest in digests], dtype=np.int64)


def _order(name: Name) -> tuple[float, str]:
    return np.inf if name.number is None else name.number, name.text or ""


def _send(comm: Comm, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.alltoall([rows[ranks == rank] for rank in range(comm.size)]))
