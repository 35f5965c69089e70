"""Apply `--set KEY=VALUE` to a case's data before it is validated."""

from collections.abc import Iterable, Mapping
from typing import Any

from implicitflow.case.yaml_source import Source, read_yaml
from implicitflow.errors import InputError, Key
from implicitflow.text import fold, match

type Overrides = Mapping[str, Any] | Iterable[str]


def apply_overrides(data: dict[str, Any], overrides: Overrides, source: Source) -> list[str]:
    """Set dotted keys; a value of null removes the key. Returns the parameters that this adds."""
    added = []
    for dotted, value in overrides.items() if isinstance(overrides, Mapping) else map(_split, overrides):
        key = tuple(part.strip() for part in dotted.split("."))
        source.overridden.append(tuple(map(fold, key)))
        if len(key) == 2 and fold(key[0]) == "parameters":
            sweep = _section(data, "sweep")
            name = match(key[1], {**_section(data, "parameters"), **sweep})
            sweep.pop(name or key[1], None)  # A set value must take effect, so it leaves the sweep.
            added += [key[1]] * (name is None)
            key = (key[0], name or key[1])
        _assign(data, key, value)
    return added


def _split(setting: str) -> tuple[str, Any]:
    dotted, equals, text = setting.partition("=")
    if not (equals and dotted.strip()):
        raise InputError(f"'{setting}' is not KEY=VALUE, as in parameters.Bn=20", place="--set")
    return dotted, read_yaml(text, f"--set {dotted}")[0]


def _section(data: dict[str, Any], name: str) -> dict[str, Any]:
    section = data.get(match(name, data) or name)
    return section if isinstance(section, dict) else {}


def _assign(data: Any, key: Key, value: Any) -> None:
    for depth, part in enumerate(map(str, key)):
        slot: Any
        if isinstance(data, list):
            if not (part.isdecimal() and int(part) < len(data)):
                raise InputError(f"'{part}' is not an index from 0 to {len(data) - 1}", key)
            slot = int(part)
        else:
            slot = match(part, data) or part
            data.setdefault(slot, None)
        if depth + 1 < len(key):
            if isinstance(data[slot], str) and fold(slot) == "elements":
                data[slot] = {"family": data[slot]}
            elif isinstance(data[slot], str | float) and fold(slot) == "accuracy":
                data[slot] = {"tolerance": data[slot]}
            elif not isinstance(data[slot], dict | list):
                data[slot] = {}
            data = data[slot]
        elif value is None:
            del data[slot]
        else:
            data[slot] = value
