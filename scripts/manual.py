"""Remake the generated parts of the manual: `python -m scripts.manual`."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from implicitflow import load_case, run
from implicitflow.case.json_schema import case_schema, schema_text
from implicitflow.case.monitors import MONITOR_KINDS
from implicitflow.report.fields import draw_speed, draw_yielded
from implicitflow.report.plane import last_plane
from implicitflow.report.refinement import draw_mesh
from implicitflow.report.views import FIELDS
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import LAWS
from implicitflow.text import with_error
from scripts.pages import DOCS, fill, table


def draw_laws() -> None:
    values = {"viscosity": 1, "consistency": 1, "index": 0.4, "viscosity_inf": 0.01, "time_constant": 1, "a": 2}
    values |= {"half_stress": 1, "yield_stress": 1, "activation_rate": 1}
    figure = Figure((9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    rate = np.geomspace(1e-2, 1e4, 200)
    for name, exponent in (("newtonian", 0), ("power-law", 0), ("carreau", 0), ("cross", 0.8), ("ellis", 2)):
        left.loglog(
            rate, FlowCurve(LAWS[name].build(), values | {"exponent": exponent}).stress(rate) / rate, label=name
        )
    rate = np.linspace(1e-9, 3, 400)
    for name in ("bingham", "herschel-bulkley", "casson", "activated"):
        right.plot([0, *rate], [0, *FlowCurve(LAWS[name].build(), values).stress(rate)], label=name)
    for axes, label in ((left, "viscosity"), (right, "shear stress")):
        axes.set(xlabel="shear rate", ylabel=label)
        axes.legend()
    figure.savefig(DOCS / "figures/laws.png", dpi=100)


def draw_cover() -> None:
    """The README's picture, from the example `bingham-cavity`."""
    with tempfile.TemporaryDirectory() as folder:
        result = run(load_case(DOCS.parent / "configs/bingham-cavity.yaml", {"output.report": False}), folder)
        plane = last_plane(Path(folder), FIELDS)
    figure = Figure((10.6, 3.6), layout="compressed")
    left, middle, right = figure.subplots(1, 3)
    draw_speed(left, plane, top=0.3)
    draw_yielded(middle, plane)
    draw_mesh(right, plane)
    for axes, name in ((left, "vortex"), (middle, "yielded_share")):
        axes.set_title(f"{name} = {with_error(result.monitors[name], result.estimated_errors[name])}", pad=22)
    right.set_title(f"{result.summary['cells']:,} cells", pad=22)
    figure.savefig(DOCS / "figures/cavity.png", dpi=100)


def _title(section: dict[str, Any]) -> str:
    """A law or a boundary goes by its keyword, a monitor by its kind."""
    keys = section["properties"]
    if chooser := keys.get("law") or keys.get("type"):
        return chooser.get("const") or chooser["enum"][0]
    kinds = [f"{kind} monitor" for kind, monitor in MONITOR_KINDS.items() if monitor.__name__ == section["title"]]
    return kinds[0] if kinds else section["title"]


def _kind(key: dict[str, Any]) -> str:
    if "$ref" in key or "properties" in key:
        name = _title(key) if "properties" in key else key["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower().replace(' ', '-')})"
    if "anyOf" in key:
        if key["anyOf"][0].get("items") == key["anyOf"][-1]:
            return f"list of {_kind(key['anyOf'][-1])}"
        return ", ".join(map(_kind, key["anyOf"]))
    if "const" in key or "enum" in key:
        return ", ".join(f"`{word}`" for word in key.get("enum") or [key["const"]])
    if isinstance(key.get("additionalProperties"), dict):
        return f"NAME: {_kind(key['additionalProperties'])}"
    return key.get("title") or {"boolean": "`true`, `false`", "string": "text"}.get(str(key["type"]), "value")


def _section(section: dict[str, Any]) -> str:
    rows = []
    for word, key in section["properties"].items():
        default = (
            "all"
            if isinstance(key.get("default"), list)
            else json.dumps("" if key.get("default") is None else key["default"]).strip('"')
        )
        meaning = key.get("description", "").replace("\n", " ")
        rows.append([f"`{word}`", _kind(key), "required" if word in section.get("required", ()) else default, meaning])
    return f"### {_title(section)}\n\n{section['description']}\n\n{table(['Key', 'Value', 'Default', 'Meaning'], rows)}"


def case_reference() -> str:
    """Each section follows the first one that refers to it."""
    schema = case_schema()
    shared = schema.pop("$defs")

    def sections(part: Any) -> Iterator[dict[str, Any]]:
        if isinstance(part, dict) and "$ref" in part:
            yield from sections(shared[part["$ref"].rpartition("/")[2]])
        elif isinstance(part, dict | list):
            yield from [part] * (isinstance(part, dict) and "properties" in part)
            for child in part.values() if isinstance(part, dict) else part:
                yield from sections(child)

    return "\n\n".join(dict.fromkeys(map(_section, sections(schema | {"title": "Case"}))))


if __name__ == "__main__":
    (DOCS.parent / "configs/implicitflow.schema.json").write_text(schema_text(), encoding="utf-8")
    fill("case.md", {"reference": case_reference()})
    draw_laws()
    draw_cover()
