"""Checkpoints: the states cell by cell, so that any number of ranks can read them, and a JSON record."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from implicitflow.discretization.problem import Problem, State
from implicitflow.discretization.spaces import owned_size, with_ghosts
from implicitflow.errors import InputError
from implicitflow.parallel import on_root, together
from implicitflow.results.folder import Folder
from implicitflow.results.storage import write_arrays

FORMAT = 2
LATEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint file's record, and where its arrays lie."""

    path: Path
    record: dict[str, Any]
    layout: dict[str, tuple[int, tuple[int, ...], str]]

    def states(self, problem: Problem) -> list[State]:
        """This rank's share of each state, the newest last."""
        with together(problem.comm):
            ids, mine = self._array("cell_ids"), problem.spaces.domain.cell_ids
            order = np.argsort(ids)
            rows = order[np.searchsorted(ids[order], mine)]
            arrays = {name: np.array(self._array(name)[rows]) for name in self.layout}
        pressure = _owned(problem.spaces.pressure, arrays["pressure"])
        multipliers = np.concatenate([pressure, self.record["opening_pressures"] if problem.comm.rank == 0 else []])
        carried = (
            np.moveaxis(arrays["carried"], 1, 0),
            *(wall.from_cells(arrays[f"wall{i}"]) for i, wall in enumerate(problem.walls)),
        )
        unknowns = problem.equations.unknowns
        return [
            State(
                np.concatenate([_owned(f.function_space, arrays[f"{name}{index}"]) for name, f in unknowns.items()]),
                multipliers,
                carried,
            )
            for index in range(self.record["states"])
        ]

    def is_intact(self) -> bool:
        return all(_checksum(self._array(name)) == self.record["checksums"][name] for name in self.layout)

    def _array(self, name: str) -> np.ndarray:
        offset, shape, dtype = self.layout[name]
        return np.memmap(self.path, dtype, "r", offset, shape)


def write_checkpoint(problem: Problem, folder: Folder, states: list[State], record: dict[str, Any]) -> None:
    """Write the latest checkpoint, and keep the one before."""
    comm, newest, count = problem.comm, states[-1], problem.continuity.pressure_size
    arrays = {
        "cell_ids": problem.spaces.domain.cell_ids.astype(np.int64),
        "pressure": _by_cell(problem.spaces.pressure, newest.multipliers[:count]),
        "carried": np.moveaxis(newest.carried[0], 0, 1),
        **{f"wall{i}": wall.to_cells(newest.carried[i + 1]) for i, wall in enumerate(problem.walls)},
    }
    for index, state in enumerate(states):
        for name, function in problem.equations.unknowns.items():
            arrays[f"{name}{index}"] = _by_cell(function.function_space, state.primal[problem.slices[name]])
    sums = comm.allgather({name: _checksum(array) for name, array in arrays.items()})
    record = record | {
        "states": len(states),
        "opening_pressures": newest.multipliers[count:].tolist(),
        "checksums": {name: sum(part[name] for part in sums) % 2**64 for name in arrays},
    }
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
        if file.attrs["format"] > FORMAT:
            raise InputError("a later version of implicitflow wrote this checkpoint", place=str(path))
        layout = {name: (data.id.get_offset(), data.shape, data.dtype.str) for name, data in file.items()}
        return Checkpoint(path, json.loads(file.attrs["record"]), layout)


def _checksum(array: np.ndarray) -> int:
    """The wrapping sum of the bit patterns, which does not depend on how the rows are shared out."""
    return int(np.ascontiguousarray(array).view(np.uint64).sum(dtype=np.uint64))


def _by_cell(space: fem.FunctionSpace, owned: np.ndarray) -> np.ndarray:
    return with_ghosts(space, owned).reshape(-1, space.dofmap.bs)[space.dofmap.list]


def _owned(space: fem.FunctionSpace, by_cell: np.ndarray) -> np.ndarray:
    index_map = space.dofmap.index_map
    values = np.zeros((index_map.size_local + index_map.num_ghosts, space.dofmap.bs))
    values[space.dofmap.list] = by_cell
    return values.ravel()[: owned_size(space)]
