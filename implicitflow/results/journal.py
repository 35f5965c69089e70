"""Tables that grow by rows, and can be cut back to where a checkpoint left them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from implicitflow.results.folder import Folder
from implicitflow.results.tables import csv_text


class Journal:
    """Used on rank 0 alone. `lengths` is each table's size in bytes."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.lengths: dict[str, int] = {}

    def cut_back(self, lengths: Mapping[str, int]) -> None:
        for name, length in lengths.items():
            if (path := self.folder.file(name)).exists():
                with path.open("r+b") as file:
                    self.lengths[name] = file.truncate(file.read(length).rfind(b"\n") + 1)

    def append(self, name: str, heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        path, is_new = self.folder.file(name), not self.lengths.get(name)
        if is_new:
            path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb" if is_new else "ab") as file:
            file.write(csv_text([heading, *rows] if is_new else rows).encode())
            self.lengths[name] = file.tell()

    def sync(self) -> dict[str, int]:
        """Make sure that the rows are on the disk before a checkpoint counts on them."""
        for name in self.lengths:
            with self.folder.file(name).open("ab") as file:
                os.fsync(file.fileno())
        return dict(self.lengths)
