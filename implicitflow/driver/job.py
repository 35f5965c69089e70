"""What all the runs of one invocation share."""

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from implicitflow.case.schema import Case
from implicitflow.driver.identity import check_resumable, identity
from implicitflow.driver.progress import Log
from implicitflow.interruption import Interruption
from implicitflow.parallel import Comm, on_root
from implicitflow.results.checkpoint import LATEST, PREVIOUS
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder, Manifest

_IDENTITY = ".identity.json"


@dataclass
class Job:
    case: Case
    comm: Comm
    manifest: Manifest
    log: Log
    interruption: Interruption
    resume: bool = False
    overwrite: bool = False
    is_open: bool = False
    reported: dict[Path, Any] = field(default_factory=dict)
    """Small runs as their reports read them, for their sweep's report."""
    _backup_to_delete: Path | None = None

    def open_folder(self) -> None:
        """Take the output folder. This waits until the first run's input has proved sound, so a typo loses nothing."""
        if not self.is_open:
            self.resume = on_root(self.comm, self._prepare)
            self.is_open = True

    def stop_reason(self) -> str | None:
        return next(filter(None, self.comm.allgather(self.interruption.reason())), None)

    def finish_overwriting(self) -> None:
        if self._backup_to_delete:
            shutil.rmtree(self._backup_to_delete, ignore_errors=True)

    def _prepare(self) -> bool:
        manifest = self.manifest
        manifest.open()
        if self.resume:
            if any(
                Path(name).name in (LATEST, PREVIOUS) and (manifest.root / name).exists() for name in manifest.names
            ):
                saved = {}
                with suppress(OSError, ValueError):  # Each checkpoint holds its own run's too.
                    saved = json.loads((manifest.root / _IDENTITY).read_text())
                check_resumable(saved, identity(self.case))
                return True
            self.log.say("There is no checkpoint to resume, so the run starts afresh.")
        # PETSc options prove sound only in the first solve, so until the end the old results are just put aside.
        if backup := manifest.clear(keep=not self.overwrite or bool(self.case.solver.petsc)):
            self._backup_to_delete = backup if self.overwrite else None
            self.log.say(f"Moved the earlier results to {backup}" + ", until this run has ended" * self.overwrite)
        write_text(Folder(manifest).file(_IDENTITY), json.dumps(identity(self.case)))
        return False
