"""The case that a command line describes."""

import re
from collections.abc import Sequence
from pathlib import Path

from implicitflow.case.loading import parse_case
from implicitflow.case.schema import Case
from implicitflow.case.yaml_source import MAX_BYTES
from implicitflow.driver.agreement import agreed_case
from implicitflow.errors import InputError
from implicitflow.parallel import Comm, on_root
from implicitflow.text import read_text


def shared_case(comm: Comm, path: Path, settings: Sequence[str], petsc: Sequence[str] = ()) -> Case:
    """Rank 0 reads the file, so that all ranks validate the same text."""
    text = on_root(comm, lambda: read_text(path, limit=MAX_BYTES))
    return agreed_case(comm, lambda: parse_case(text, path, [*settings, *_petsc_settings(petsc)]))


def _petsc_settings(words: Sequence[str]) -> list[str]:
    options: list[list[str]] = []
    for word in words:
        if re.match(r"-[A-Za-z]", word):
            options.append([word[1:]])
        elif options and len(options[-1]) == 1:
            options[-1].append(word.replace("'", "''"))
        else:
            raise InputError(f"'{word}' is not a PETSc option such as -ksp_monitor; our own options go before the --")
    return [f"solver.petsc.{name}='{''.join(value)}'" for name, *value in options]
