"""The user's PETSc options, which take the place of ours."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from implicitflow.errors import InputError


class PetscOptions:
    """Puts the user's options into PETSc's database for the length of a run."""

    def __init__(self, given: Mapping[str, str | None]) -> None:
        self.given = {name.lstrip("-"): value for name, value in given.items()}
        self._database = PETSc.Options()
        self._ours: set[str] = set()
        self._unchecked = set(self.given) - {"log_view"}
        if "log_view" in self.given:
            PETSc.Log.begin()
        for name in self.given:
            if name.startswith("snes_"):
                advice = "set solver.tolerance or solver.max_iterations; run.log lists every Newton step"
                raise InputError(
                    f"Newton's method does not use SNES, so '{name}' does not apply; {advice}", self.key(name)
                )
        for name, value in self.given.items():
            self._database[name] = value

    @staticmethod
    def key(name: str) -> tuple[str, ...]:
        return ("solver", "petsc", name)

    def set_defaults(self, defaults: Mapping[str, Any]) -> None:
        for name, value in defaults.items():
            if name in self._ours or not self._database.hasName(name):
                self._database[name] = value
                self._ours.add(name)

    def refuse_unused(self) -> None:
        """Call after the first linear solve, by when PETSc has read every option that it knows."""
        unused = sorted(name for name in self._unchecked if not self._database.used(name))
        self._unchecked.clear()
        if unused:
            raise InputError(f"the linear solver has no use for the PETSc option '{unused[0]}'", self.key(unused[0]))

    def view_log(self, say: Callable[[str], None]) -> None:
        """PETSc acts on -log_view only if it was there at start-up, so that is done here."""
        if "log_view" in self.given:
            file = (self.given["log_view"] or "").strip(":").partition(":")[0]
            if file and not os.access(Path(file).absolute().parent, os.W_OK):
                say(f"Warning: {file} cannot be written, so PETSc's log follows here.")
                file = ""
            PETSc.Log.view(PETSc.Viewer().createASCII(file) if file else None)

    def close(self) -> None:
        for name in {*self.given, *self._ours}:
            self._database.delValue(name)
