"""Published benchmarks with a temperature, into docs/verification.md: `python -m scripts.coupled_benchmarks`."""

import math
import tempfile
from typing import Any

from implicitflow import load_case, run
from scripts.pages import fill, table

type Benchmark = tuple[str, dict[str, Any], str, str]
"""A title, a case with the monitor `Nu`, and the published Nusselt number with its source."""


def _square(cells: int) -> dict[str, Any]:
    return {"rectangle": {"size": [1, 1], "cells": [cells, cells]}}


def air(rayleigh: str, cells: int, published: str) -> Benchmark:
    walls = [{"at": "left", "value": 1}, {"at": "right", "value": 0}]
    case = {
        "mesh": _square(cells),
        "fluid": {"law": "newtonian", "viscosity": 0.71},
        "force": [0, f"{rayleigh}*0.71*T"],
    }
    case |= {"boundaries": [{"at": "rest", "type": "no-slip"}], "monitors": {"Nu": {"flux": "right"}}}
    case |= {"scalars": {"T": {"conductivity": 1, "boundaries": walls}}}
    return f"Air heated from the side, Ra = {rayleigh}", case, published, "de Vahl Davis (1983)"


def mantle(title: str, rayleigh: str, fluid: dict[str, Any], cells: int, published: str, source: str) -> Benchmark:
    walls = [{"at": "bottom", "value": 1}, {"at": "top", "value": 0}]
    scalar = {"conductivity": 1, "initial": "1 - y + 0.01*cos(pi*x)*sin(pi*y)", "boundaries": walls}
    case = {"mesh": _square(cells), "fluid": fluid | {"density": 0}, "force": [0, f"{rayleigh}*T"]}
    case |= {"boundaries": [{"at": "rest", "type": "slip"}], "scalars": {"T": scalar}}
    return f"Heated from below, {title}", case | {"monitors": {"Nu": {"flux": "top"}}}, published, source


def graetz(index: float, published: str) -> Benchmark:
    """Far down a pipe with a cold wall. The radius and the mean speed are 1."""
    ends = [{"at": "left", "type": "developed", "flow_rate": math.pi}, {"at": "right", "type": "pressure", "value": 0}]
    walls = [{"at": "left", "value": "1 - y^2"}, {"at": "top", "value": 0}]
    case: dict[str, Any] = {"mesh": {"rectangle": {"size": [1000, 1], "cells": [40, 12]}}, "geometry": "axisymmetric"}
    case |= {"fluid": {"law": "power-law", "consistency": 1, "index": index}, "convection": False}
    case |= {"boundaries": [*ends, {"at": "bottom", "type": "axis"}, {"at": "top", "type": "no-slip"}]}
    case |= {"scalars": {"T": {"conductivity": 1e-3, "boundaries": walls}}}
    last = {"Nu": {"flux": {"where": "y == 1 and x >= 500"}}, "per": {"integral": "1e-3*T*ux*(x > 500)"}}
    return f"Pipe with a cold wall, n = {index}", case | {"monitors": last}, published, "Graetz; Lyche and Bird (1956)"


_BLANKENBACH, _LIQUID = "Blankenbach et al. (1989)", {"law": "newtonian", "viscosity": 1}
_YIELDING = "shear_stress = 2*shear_rate/(exp(log(1e5)*T) + shear_rate/(1e-3*shear_rate + sqrt(2)))"
BENCHMARKS = [
    air("1e4", 24, "2.243"),
    air("1e5", 32, "4.519"),
    air("1e6", 48, "8.800"),
    mantle("Ra = 1e4", "1e4", _LIQUID, 24, "4.884409", f"{_BLANKENBACH}, 1a"),
    mantle("Ra = 1e6", "1e6", _LIQUID, 48, "21.972465", f"{_BLANKENBACH}, 1c"),
    mantle(
        "viscosity falls 1000-fold", "1e4", _LIQUID | {"viscosity": "1000^(-T)"}, 48, "10.0660", f"{_BLANKENBACH}, 2a"
    ),
    mantle(
        "with plastic yielding",
        "100",
        {"law": "custom", "relation": _YIELDING},
        48,
        "8.52 to 8.75",
        "Tosi et al. (2015), 2",
    ),
    graetz(1, "3.657"),
    graetz(0.5, "3.949"),
]


def _row(title: str, case: dict[str, Any], published: str, source: str) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        result = run(load_case(case, {"output.report": False}), folder)
    nusselt = result.monitors["Nu"] / result.monitors.get("per", 1)
    row = [
        title,
        f"{result.summary['cells']:,}",
        result.summary["newton_iterations"],
        f"{nusselt:.4f}",
        published,
        source,
    ]
    print(*row, *result.summary["warnings"], flush=True)
    return row


if __name__ == "__main__":
    headings = ["Flow", "Cells", "Newton steps", "Nusselt number", "Published", "Source"]
    fill("verification.md", {"coupled benchmarks": table(headings, [_row(*benchmark) for benchmark in BENCHMARKS])})
