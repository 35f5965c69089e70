"""What must stay the same for a run to go on from a checkpoint."""

import json
from typing import Any

from implicitflow.case.schema import Case
from implicitflow.case.section import find, to_data
from implicitflow.case.values import Expression
from implicitflow.errors import InputError
from implicitflow.meshing.files import file_digests

_FREE = ("parameters", "time", "solver", "output", "study", "sweep", "accuracy")


def identity(case: Case) -> dict[str, Any]:
    """Each section that defines the problem, with the values of the parameters that it uses.

    A sweep is known by the names that it varies, so it may gain values.
    """
    data, fixed = case.to_data(), set(case.scope.values) - case.scope.reached_by(set(case.sweep))
    sections: dict[str, Any] = {"sweep": sorted(case.sweep), "study": case.study and int(case.study.levels)}
    sections["accuracy"] = case.accuracy is not None
    if case.mesh_file:
        # The data that a file links to is a section of its own, which older checkpoints may lack.
        data["mesh"]["file"], sections["mesh data"] = file_digests(case.mesh_file, ("mesh", "file"))
    if case.facets_file:
        data["mesh"]["facets"] = file_digests(case.facets_file, ("mesh", "facets"))
    if case.tables:
        data["tables"] = {name: [table.digest, table.periodic] for name, table in case.scope.tables.items()}
    for name in (name for name in Case.model_fields if name not in _FREE):
        sections[name] = [data.get(name), _values(case, getattr(case, name), fixed)]
    sections["parameters"] = {name: item.text for name, item in case.parameters.items() if item.constant is None}
    sections["time"] = case.time and [case.time.fixed_order_scheme, case.time.force]
    return json.loads(json.dumps(sections))


def adjustable(case: Case) -> dict[str, Any]:
    """The settings that may change, and whose change gives a run that had ended more to do."""
    parts: dict[str, Any] = {"until": case.time and case.time.until, "tolerance": case.solver.tolerance}
    parts |= {"fields": case.output.fields, "degree": case.output.degree}
    return {name: [to_data(part), _values(case, part, set(case.scope.values))] for name, part in parts.items()}


def _values(case: Case, part: Any, names: set[str]) -> dict[str, float]:
    used = set().union(*(item.tree.names for item in find(part, Expression)))
    return {name: case.scope.values[name] for name in sorted(used & names)}


def check_resumable(saved: dict[str, Any], current: dict[str, Any]) -> None:
    saved = {"scalars": [None, {}], "mean_pressure": [None, {}]} | saved  # Older checkpoints could have neither.
    for name, section in current.items():
        if saved.get(name, section) != section:
            raise InputError(
                f"cannot resume: '{name}' differs from the checkpoint's{_changed_parameter(saved[name], section)}. "
                "Only time.end, time.step, time.tolerance, time.until, solver, output, "
                "the keys of accuracy and a sweep's values may change; "
                "run without --resume to start again",
                (name,),
            )


def _changed_parameter(before: Any, now: Any) -> str:
    match before, now:
        case [section, dict(old)], [same, dict(new)] if section == same:
            return f" in the parameter {next(name for name in old | new if old.get(name) != new.get(name))}"
    return ""
