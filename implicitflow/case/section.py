"""The base of every mapping in a case file, and the choice between several kinds of mapping."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationInfo, model_validator
from pydantic_core import core_schema

from implicitflow.case.parameters import Parameters
from implicitflow.case.values import Expression, Vector
from implicitflow.errors import InputError, Key
from implicitflow.text import match, suggest


class Section(BaseModel):
    """A mapping with known keys, which may be typed in any letter case and with '-', '_' or a space."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, validate_default=True, use_attribute_docstrings=True, defer_build=True
    )
    _key: Key = PrivateAttr(default=())

    @property
    def key(self) -> Key:
        """Where in the case this section stands."""
        return self._key

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        """The mapping that a bare value stands for, where the section has a short form."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, given: Any, info: ValidationInfo) -> Any:
        given = cls.from_shorthand(given)
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(given, Mapping):
            raise InputError(f"expected 'key: value' pairs, with keys from: {', '.join(known)}")
        spelled: dict[str, Any] = {}
        for written, value in given.items():
            name = match(written, known)
            if name is None:
                advice = "Put a space after the colon" if ":" in str(written) else suggest(written, known)
                if isinstance(info.context, Parameters) and written in info.context.scalars:
                    advice = f"The conditions and the initial value of {written} stand under 'scalars'"
                raise InputError(f"unknown key '{written}'. {advice}", (written,))
            if name in spelled:
                raise InputError(f"the key '{name}' is given twice", (written,))
            spelled[name] = value
        return {name: value for name, value in spelled.items() if value is not None}

    def to_data(self) -> Any:
        """Plain data that reads back as this section, with every default filled in."""
        return {name: to_data(value) for name, value in _entries(self) if value is not None and value != {}}


def default(value: Any) -> Any:
    """A default written as a case file would have it; it is validated like a given value."""
    return value


def _entries(value: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(value, Section):
        return [(field.alias or name, getattr(value, name)) for name, field in type(value).model_fields.items()]
    if isinstance(value, dict):
        return value.items()
    return enumerate(value) if isinstance(value, list | tuple) else ()


def to_data(value: Any) -> Any:
    if isinstance(value, Section | Expression):
        return value.to_data()
    if isinstance(value, dict):
        return {name: to_data(item) for name, item in value.items()}
    return [to_data(item) for item in value] if isinstance(value, list | tuple) else value


def walk(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every part of a case, with its key."""
    yield key, value
    for name, item in _entries(value):
        yield from walk(item, (*key, name))


def find[T](root: Any, kind: type[T]) -> list[T]:
    return [part for _, part in walk(root) if isinstance(part, kind)]


def assign_keys(root: Section) -> None:
    """Tell each part where it stands, so that later errors can name it."""
    for key, part in walk(root):
        if isinstance(part, Section):
            part._key = key
        elif isinstance(part, Expression | Vector):
            part.key = key


def entry(given: Any, name: str) -> Any:
    """A key's value in a mapping that is not yet validated."""
    if not isinstance(given, Mapping):
        raise InputError("expected 'key: value' pairs")
    return given.get(match(name, map(str, given)))


@dataclass(frozen=True)
class OneOf:
    """Marks a key as one of several sections; `pick` chooses from the given mapping."""

    pick: Callable[[Any], type[Section]]
    every: Callable[[], Iterable[type[Section]]]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.pick(value).model_validate(value, context=info.context)
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        sections = list(dict.fromkeys(self.every()))
        for section in sections:
            section.model_rebuild()
        return {"anyOf": [handler(section.__pydantic_core_schema__) for section in sections]}


def missing_choice(given: Mapping[str, Any], name: str, choices: Iterable[str]) -> InputError:
    """The error for a mapping that lacks the key which says what kind it is."""
    return InputError(
        f"the key '{name}' is missing among {', '.join(map(str, given)) or 'none'}. Choose from: {', '.join(choices)}"
    )
