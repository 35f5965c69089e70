"""From a file or a dict to a validated case, and back to text."""

import copy
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError

from implicitflow.case.checks import check_case
from implicitflow.case.overrides import Overrides, apply_overrides
from implicitflow.case.parameters import Parameters
from implicitflow.case.schema import Case
from implicitflow.case.section import assign_keys, entry, find
from implicitflow.case.settings import TIME_TOLERANCE
from implicitflow.case.tables import TableFile, read_tables
from implicitflow.case.values import Expression, as_list
from implicitflow.case.yaml_source import MAX_BYTES, Source, read_yaml
from implicitflow.errors import InputError
from implicitflow.expressions import Table
from implicitflow.text import match, plain, read_text, suggest

_PLAIN_WORDS = {
    "missing": "this key is required",
    "dict_type": "expected 'NAME: value' pairs",
    "list_type": "expected a list",
    "string_type": "expected text",
    "too_short": "the list is empty",
}
_LOOSE_TOLERANCE = 1e-6
"""The default `solver.tolerance` under `accuracy`. With a yield stress it saves a third of the Newton steps."""


def load_case(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Overrides = ()) -> Case:
    """Read and validate a case from a YAML file, or from a dict with the same keys.

    `overrides` sets dotted keys, as `{"parameters.Bn": 20}` or `["parameters.Bn=20"]`.
    Raises `InputError`, which names the file, line and key.
    """
    if isinstance(source, Mapping):
        return _load(copy.deepcopy(dict(source)), Source("case"), Path.cwd(), overrides)
    return parse_case(read_text(Path(source), limit=MAX_BYTES), Path(source), overrides)


def parse_case(text: str, path: Path, overrides: Overrides = ()) -> Case:
    """Validate the text of the case file at `path`."""
    data, source = read_yaml(text, str(path))
    if not isinstance(data, dict):
        raise InputError("a case needs the keys mesh, fluid and boundaries, each on its own line", place=str(path))
    return _load(data, source, path.absolute().parent, overrides)


def sweep_points(case: Case) -> list[dict[str, float]]:
    """Each combination of the swept values, the last name varying fastest."""
    return [dict(zip(case.sweep, map(float, row), strict=True)) for row in itertools.product(*case.sweep.values())]


def variant(case: Case, parameters: Mapping[str, float]) -> Case:
    """One run of `case` with some parameters changed."""
    data: dict[str, Any] = case.to_data() | {"sweep": None}
    data["parameters"] = data.get("parameters", {}) | dict(parameters)
    try:
        return _validate(data, case.source, case.folder, case.scope.tables)
    except InputError as error:
        values = ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
        raise InputError(f"{error.message} (with {values})", error.key, error.place) from None


def refined(case: Case, level: int) -> Case:
    """One level of a study: the cell size and the time step are halved `level` times."""
    data: dict[str, Any] = case.to_data() | {"study": None}
    data["mesh"]["refine"] = int(case.mesh.refine) + level
    return _validate(_with_shorter_steps(case, data, level), case.source, case.folder, case.scope.tables)


def with_shorter_steps(case: Case, halvings: int) -> Case:
    """With time steps that are halved so many times, or doubled if that is negative."""
    return _validate(_with_shorter_steps(case, case.to_data(), halvings), case.source, case.folder, case.scope.tables)


def _with_shorter_steps(case: Case, data: dict[str, Any], halvings: int) -> dict[str, Any]:
    if case.time and case.time.step:
        data["time"]["step"] = float(case.time.step) / 2**halvings
    elif case.time:  # An adaptive step's error goes with the power order + 1 of its length.
        power = 2 if case.time.scheme == "euler" else 3
        data["time"]["scheme"] = case.time.fixed_order_scheme
        tolerance = float(case.time.tolerance or TIME_TOLERANCE) / 2 ** (power * halvings)
        data["time"]["tolerance"] = min(max(tolerance, 1e-12), 0.1)
    return data


def case_text(case: Case) -> str:
    """The case as YAML with every default filled in, and its files named from anywhere."""
    data = case.to_data()
    if case.mesh_file:
        data["mesh"]["file"] = str(case.mesh_file.resolve())
    if case.facets_file:
        data["mesh"]["facets"] = str(case.facets_file.resolve())
    for name, table in case.tables.items():
        data["tables"][name]["file"] = str(table.path(case.folder).resolve())
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)


def _load(data: dict[str, Any], source: Source, folder: Path, overrides: Overrides) -> Case:
    try:
        added = apply_overrides(data, overrides, source)
    except InputError as error:
        raise source.locate(error) from None
    case = _validate(data, source, folder)
    for key in [*(("parameters", name) for name in added), *(("sweep", name) for name in case.sweep)]:
        if key[1] not in (used := _used_parameters(case)):
            raise source.locate(InputError(f"the case uses no such parameter. {suggest(key[1], used)}", key))
    points = sweep_points(case)
    # The first and last values of a long sweep stand for it here; each run is validated again in turn.
    for point in (points if len(points) <= 200 else [points[0], points[-1]]) if case.sweep else []:
        variant(case, point)
    if case.continuation:
        variant(case, {name: float(ramp.start) for name, ramp in case.continuation.items()})
    return case


def _used_parameters(case: Case) -> list[str]:
    texts = (item.text for item in find(case, Expression) if item.key[0] != "sweep")
    words = {
        word for text in texts for word in re.findall(r"[^\W\d]\w*", plain(text).replace("²", " ").replace("³", " "))
    }
    return [name for name in case.parameters if name in words]


def _validate(data: dict[str, Any], source: Source, folder: Path, tables: dict[str, Table] | None = None) -> Case:
    """A variant of a case is given its `tables`, so that every run of a series sees the same ones."""
    try:
        scope = _parameters(data, _tables(data, folder) if tables is None else tables)
        case = Case.model_validate(data, context=scope)
        case._scope, case._source, case._folder = scope, source, folder
        assign_keys(case)
        check_case(case)
    except ValidationError as error:
        raise source.locate(_first_error(error)) from None
    except InputError as error:
        raise source.locate(error) from None
    if _may_solve_loosely(case):
        solver = case.solver.to_data() | {"tolerance": _LOOSE_TOLERANCE}
        return _validate(case.to_data() | {"solver": solver}, source, folder, scope.tables)
    return case


def _may_solve_loosely(case: Case) -> bool:
    """An unsteady run may not, since its errors add up from step to step."""
    if case.accuracy is None or case.time or "tolerance" in case.solver.model_fields_set:
        return False
    return float(case.accuracy.tolerance) >= 100 * _LOOSE_TOLERANCE


def _tables(data: dict[str, Any], folder: Path) -> dict[str, Table]:
    if not (given := entry(data, "tables")):
        return {}
    try:
        files = TypeAdapter(dict[str, TableFile]).validate_python(given)
    except ValidationError as error:
        first = _first_error(error)
        raise InputError(first.message, ("tables", *first.key)) from None
    return read_tables(files, folder)


def _parameters(data: dict[str, Any], tables: dict[str, Table]) -> Parameters:
    """A swept name need not stand in `parameters` too; its first value stands in."""
    name = match("parameters", map(str, data)) or "parameters"
    given, sweep = data.get(name) or {}, entry(data, "sweep")
    if isinstance(given, dict) and isinstance(sweep, dict):
        missing = {key: as_list(values)[0] for key, values in sweep.items() if key not in given and as_list(values)}
        given = data[name] = given | missing
    scalars = entry(data, "scalars")
    return Parameters(given, tables, map(str, scalars) if isinstance(scalars, dict) else ())


def _first_error(error: ValidationError) -> InputError:
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, (*first["loc"], *cause.key))
    return InputError(_PLAIN_WORDS.get(first["type"], first["msg"]), first["loc"])
