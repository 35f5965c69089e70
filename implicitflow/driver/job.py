"""What all the runs of one invocation share."""

from dataclasses import dataclass
from pathlib import Path

from implicitflow.driver.progress import Log
from implicitflow.interruption import Interruption
from implicitflow.parallel import Comm, on_root
from implicitflow.results.checkpoint import LATEST, PREVIOUS
from implicitflow.results.folder import Ledger


@dataclass
class Job:
    comm: Comm
    ledger: Ledger
    log: Log
    interruption: Interruption
    resume: bool = False
    overwrite: bool = False
    is_open: bool = False

    def open_folder(self) -> None:
        """Take the output folder. This waits until the first run's input has proved sound, so a slip loses nothing."""
        if not self.is_open:
            self.resume = on_root(self.comm, self._prepare)
            self.is_open = True

    def stop_reason(self) -> str | None:
        return next(filter(None, self.comm.allgather(self.interruption.reason())), None)

    def _prepare(self) -> bool:
        ledger = self.ledger
        ledger.open()
        if self.resume:
            if any(Path(name).name in (LATEST, PREVIOUS) and (ledger.root / name).exists() for name in ledger.names):
                return True
            self.log.say("There is no checkpoint to resume, so the run starts afresh.")
        if backup := ledger.clear(keep=not self.overwrite):
            self.log.say(f"Moved the earlier results to {backup}")
        return False
