"""The case file's JSON Schema, for editors and for the reference page. It gives the canonical spellings."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from implicitflow.case.schema import Case


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        """Absent keys are left out of a file, not written as null."""
        return self.generate_inner(schema["schema"])

    def list_schema(self, schema: Any) -> dict[str, Any]:
        """A single item may stand for a list of one."""
        whole = super().list_schema(schema)
        return {"anyOf": [whole, whole["items"]]}


def case_schema() -> dict[str, Any]:
    Case.model_rebuild()
    schema = Case.model_json_schema(schema_generator=_Generator)
    sections = schema["$defs"]
    for section in (schema, *sections.values()):
        for key in section["properties"].values():
            if key.get("default", 0) in (None, {}):
                del key["default"]
    for name, short in (("Elements", sections["Elements"]["properties"]["family"]), ("Until", {"const": "rest"})):
        sections[name] = {"anyOf": [sections[name], {key: short[key] for key in short.keys() & {"enum", "const"}}]}
    sections["Accuracy"] = {"anyOf": [sections["Accuracy"], {"type": ["number", "string"]}]}
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **schema,
        "title": "implicitflow case",
        "description": "A case file.",
    }


def schema_text() -> str:
    return json.dumps(case_schema(), indent=1) + "\n"
