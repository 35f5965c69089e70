"""What must stay the same for a run to go on from a checkpoint."""

import hashlib
import json
from typing import Any

from implicitflow.case.schema import Case
from implicitflow.case.section import find, to_data
from implicitflow.case.values import Expression
from implicitflow.errors import InputError

_FREE = ("parameters", "time", "solver", "output", "study", "sweep")


def identity(case: Case) -> dict[str, Any]:
    """Each section that defines the problem, with the values of the parameters that it uses."""
    data = case.to_data()
    sections: dict[str, Any] = {}
    if case.mesh_file:
        with case.mesh_file.open("rb") as file:
            data["mesh"]["file"] = hashlib.file_digest(file, "sha256").hexdigest()
    for name in (name for name in Case.model_fields if name not in _FREE):
        used = set().union(*(item.tree.names for item in find(getattr(case, name), Expression)))
        sections[name] = [
            data.get(name),
            {key: case.scope.values[key] for key in sorted(used & set(case.scope.values))},
        ]
    sections["parameters"] = {name: item.text for name, item in case.parameters.items() if item.constant is None}
    sections["time"] = case.time and [case.time.scheme, case.time.force]
    return json.loads(json.dumps(to_data(sections)))


def check_resumable(saved: dict[str, Any], current: dict[str, Any]) -> None:
    for name, section in current.items():
        if saved.get(name, section) != section:
            raise InputError(
                f"cannot resume: '{name}' differs from the checkpoint's{_changed_parameter(saved[name], section)}. "
                "Only time.end, time.step, time.tolerance, time.until, solver and output may change; "
                "run without --resume to start again",
                (name,),
            )


def _changed_parameter(before: Any, now: Any) -> str:
    if isinstance(before, list) and isinstance(now, list) and before[0] == now[0] and isinstance(now[1], dict):
        return f" in the parameter {next(name for name in now[1] if before[1].get(name) != now[1][name])}"
    return ""
