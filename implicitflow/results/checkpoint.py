"""Checkpoints: the states cell by cell, so that any number of ranks can read them, and a JSON record."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from implicitflow.discretization.fields import GlobalField
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.errors import InputError, OutputError
from implicitflow.parallel import Comm, on_root, together
from implicitflow.results import format_1
from implicitflow.results.folder import Folder
from implicitflow.results.storage import write_arrays

FORMAT = 2
LATEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint file's record, and where its arrays lie."""

    path: Path
    format: int
    record: dict[str, Any]
    layout: dict[str, tuple[int, tuple[int, ...], str]]

    def read(self, problem: Problem) -> tuple[list[State], dict[str, np.ndarray]]:
        """This rank's share of each state, the newest last, and of the error indicators."""
        rows = self._own_rows(problem)
        if self.format == 1:
            return format_1.states(problem, self.record, rows), {}
        states = []
        for index, stored in enumerate(self.record["states"]):
            fields = {name: problem.fields[name].from_rows(rows[f"{name}@{index}"]) for name in stored["fields"]}
            states.append(State.from_settings(stored["settings"], fields))
        return states, {name: rows[f"indicator@{name}"] for name in self.record["indicators"]}

    def is_intact(self) -> bool:
        return all(_checksum(self._array(name)) == self.record["checksums"][name] for name in self.layout)

    def _own_rows(self, problem: Problem) -> dict[str, np.ndarray]:
        """They are checked again as read, since a node of a network file system may see an older file than rank 0."""
        comm, rows = problem.comm, {}
        with together(comm):
            ids, mine = self._array("cell_ids"), problem.spaces.domain.cell_ids
            order = np.argsort(ids)
            cells = order[np.minimum(np.searchsorted(ids[order], mine), len(ids) - 1)]
            for name in self.layout:
                field = problem.fields.get(name.partition("@")[0])
                own = slice(field.count) if isinstance(field, GlobalField) else cells
                rows[name] = np.array(self._array(name)[own])
        if _checksums(comm, rows) != self.record["checksums"]:
            raise OutputError(f"the ranks do not all read {self.path} as it was written; try again in a minute")
        return rows

    def _array(self, name: str) -> np.ndarray:
        offset, shape, dtype = self.layout[name]
        return np.memmap(self.path, dtype, "r", offset, shape)


def write_checkpoint(
    problem: Problem, folder: Folder, states: list[State], indicators: Mapping[str, np.ndarray], record: dict[str, Any]
) -> None:
    """Write the latest checkpoint, and keep the one before. A field of the nth state is the array `NAME@n`."""
    comm, arrays = problem.comm, {"cell_ids": problem.spaces.domain.cell_ids.astype(np.int64)}
    for index, state in enumerate(states):
        arrays |= {f"{name}@{index}": problem.fields[name].to_rows(values) for name, values in state.fields.items()}
    arrays |= {f"indicator@{name}": values for name, values in indicators.items()}
    stored = [{"fields": list(state.fields), "settings": state.settings()} for state in states]
    record = record | {"states": stored, "indicators": list(indicators), "checksums": _checksums(comm, arrays)}
    latest, previous = on_root(comm, lambda: (folder.file(LATEST), folder.file(PREVIOUS)))
    write_arrays(comm, latest, arrays, {"format": FORMAT, "record": json.dumps(record)}, previous=previous)


def find_checkpoint(folder: Path) -> tuple[Checkpoint | None, list[str]]:
    """The newest sound checkpoint, and the names of newer ones that are damaged."""
    damaged: list[str] = []
    for path in (folder / LATEST, folder / PREVIOUS):
        if path.exists():
            try:
                if (checkpoint := _open(path)).is_intact():
                    return checkpoint, damaged
            except InputError:
                raise
            except (OSError, LookupError, ValueError, TypeError, RuntimeError):
                pass
            damaged.append(path.name)
    if damaged:
        raise InputError("its checkpoints are damaged; run without --resume to start again", place=str(folder))
    return None, []


def _open(path: Path) -> Checkpoint:
    import h5py

    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        version = int(file.attrs["format"])
        if version > FORMAT:
            raise InputError("a later version of implicitflow wrote this checkpoint", place=str(path))
        layout = {name: (data.id.get_offset(), data.shape, data.dtype.str) for name, data in file.items()}
        checkpoint = Checkpoint(path, version, json.loads(file.attrs["record"]), layout)
    return replace(checkpoint, record=format_1.record(checkpoint.record)) if version == 1 else checkpoint


def _checksum(array: np.ndarray) -> int:
    """The wrapping sum of the bit patterns, which does not depend on how the rows are shared out."""
    return int(np.ascontiguousarray(array).view(np.uint64).sum(dtype=np.uint64))


def _checksums(comm: Comm, arrays: dict[str, np.ndarray]) -> dict[str, int]:
    """Of each array, over the rows of all ranks."""
    parts = comm.allgather({name: _checksum(array) for name, array in arrays.items()})
    return {name: sum(part[name] for part in parts) % 2**64 for name in arrays}
