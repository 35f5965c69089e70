"""`summary.json`."""

import itertools
import json
import math
import platform
import sys
from pathlib import Path
from typing import Any

from implicitflow.errors import InputError
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder
from implicitflow.results.xdmf import FORMAT
from implicitflow.version import __version__

type Summary = dict[str, Any]


def versions() -> dict[str, str]:
    """Of the libraries that this process has loaded."""
    loaded = [
        name for name in ("dolfinx", "basix", "ufl", "ffcx", "petsc4py", "mpi4py", "numpy") if name in sys.modules
    ]
    found: dict[str, str] = {name: str(sys.modules[name].__version__) for name in loaded}
    return {"implicitflow": __version__, "python": platform.python_version(), **found}


def write_summary(folder: Folder, summary: Summary) -> None:
    write_text(folder.file("summary.json"), json.dumps({"format": FORMAT, **summary}, indent=2, allow_nan=False) + "\n")


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(summary["format"])
    except OSError:
        raise InputError(
            "there is no summary.json here, so no run has ended in this folder", place=str(folder)
        ) from None
    except (ValueError, LookupError, TypeError):
        raise InputError("this is not a summary that implicitflow wrote", place=str(path)) from None
    if version > FORMAT:
        raise InputError("a later version of implicitflow wrote these results", place=str(path))
    return summary


def observed_orders(errors: list[dict[str, float]]) -> dict[str, list[float | None]]:
    """Between successive levels; None where an error is zero."""
    pairs = list(itertools.pairwise(errors))
    return {
        name: [math.log2(a[name] / b[name]) if a[name] and b[name] else None for a, b in pairs] for name in errors[0]
    }
