"""Incompressible flow of fluids with an implicit law G(S, D) = 0.

The names load when first used, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from implicitflow.errors import ImplicitflowError, InputError, OutputError, SolveError
from implicitflow.version import __version__

if TYPE_CHECKING:
    from implicitflow.api import Result, run
    from implicitflow.case.loading import load_case
    from implicitflow.case.schema import Case
    from implicitflow.rheology.laws import Coefficient, Law, register_law

__all__ = [
    "Case",
    "Coefficient",
    "ImplicitflowError",
    "InputError",
    "Law",
    "OutputError",
    "Result",
    "SolveError",
    "__version__",
    "load_case",
    "register_law",
    "run",
]

_HOMES = {
    "Case": "case.schema",
    "load_case": "case.loading",
    **dict.fromkeys(["Result", "run"], "api"),
    **dict.fromkeys(["Coefficient", "Law", "register_law"], "rheology.laws"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'implicitflow' has no attribute '{name}'")
    return getattr(importlib.import_module(f"implicitflow.{_HOMES[name]}"), name)
