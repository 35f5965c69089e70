"""Run the examples that have published or exact answers, into docs/verification.md."""

import math
import tempfile
from collections.abc import Callable
from typing import Any

from implicitflow import load_case, run
from scripts.cavity_limit import CONVERGED
from scripts.couette_1d import stopping_time
from scripts.pages import DOCS, fill, table

type Quantity = tuple[str, Callable[[dict[str, Any]], float], float]
"""A name, how to get it from the summary, and its reference value."""
VORTEX = "accuracy={tolerance: 1e-3, monitors: vortex}"


def monitor(name: str, factor: float = 1, index: int | None = None) -> Callable[[dict[str, Any]], float]:
    return lambda summary: factor * (summary["monitors"][name] if index is None else summary["monitors"][name][index])


def stopping(Bn: int) -> tuple[str, list[str], str, list[Quantity]]:
    settings, cells = [f"parameters.Bn={Bn}", "fluid.regularization=null"], 1600
    quantity = ("stopping time", lambda summary: summary["stop_time"], stopping_time(Bn, cells))
    return "bingham", settings, f"Our finite volumes in 1D, {cells} cells", [quantity]


def cavity(Bn: int, published: float) -> tuple[str, list[str], str, list[Quantity]]:
    source = f"Our own mesh-converged value; {published} is read off a figure of Vola et al. (2003)"
    return "bingham-cavity", [f"parameters.Bn={Bn}", VORTEX], source, [("least ψ", monitor("vortex"), CONVERGED[Bn])]


def plastic_cylinder(Bn: int) -> tuple[str, list[str], str, list[Quantity]]:
    quantity = ("F/(τ_y D)", monitor("drag", index=0), 11.98 + 20.43 * Bn**-0.68)
    return "plastic-cylinder", [f"parameters.Bn={Bn}"], "The fit of Tokpavi, Magnin and Jay (2008)", [quantity]


def plastic_sphere(Bn: str) -> tuple[str, list[str], str, list[Quantity]]:
    quantity = ("2πR²τ_y/F", lambda summary: 1 / summary["monitors"]["drag"][0], 0.143)
    return "plastic-sphere", [f"parameters.Bn={Bn}"], "Its limit for large Bn, by Beris et al. (1985)", [quantity]


RUNS: list[tuple[str, list[str], str, list[Quantity]]] = [
    (
        "cylinder",
        [],
        "Schäfer-Turek benchmark 2D-1",
        [
            ("drag coefficient", monitor("load", 500, 0), 5.579535),
            ("lift coefficient", monitor("load", 500, 1), 0.010619),
        ],
    ),
    ("sphere", ["parameters.Bn=0"], "Haberman", [("wall factor", monitor("drag", 1 / (6 * math.pi), 0), 1.680)]),
    ("rotating-cylinders", [], "Reiner-Riwlin equation", [("torque", monitor("torque"), -45 * math.pi)]),
    (
        "bingham-cavity",
        ["fluid={law: newtonian, viscosity: 1e-3}", "convection=true", VORTEX],
        "Botella and Peyret (1998)",
        [("least ψ at Re = 1000", monitor("vortex"), -0.1189366)],
    ),
    cavity(2, -0.0778),
    cavity(20, -0.0399),
    cavity(200, -0.0143),
    plastic_cylinder(100),
    plastic_cylinder(1000),
    plastic_sphere("1e3"),
    plastic_sphere("1e5"),
    stopping(2),
    stopping(20),
    ("custom-law", [], "Integral of the flow curve", [("flow rate", monitor("Q"), 1.1827355)]),
]


def main() -> None:
    rows = []
    for name, settings, source, quantities in RUNS:
        with tempfile.TemporaryDirectory() as folder:
            case = load_case(DOCS.parent / f"configs/{name}.yaml", [*settings, "output.report=false"])
            summary = run(case, folder).summary
        label = " ".join([f"`{name}`", *(f"`{setting}`" for setting in settings)])
        for quantity, read, reference in quantities:
            ours = read(summary)
            rows.append([label, quantity, f"{ours:.6g}", f"{reference:.7g}", f"{ours / reference - 1:+.3%}", source])
    heading = ["Example and settings", "Quantity", "Ours", "Reference", "Difference", "Source"]
    fill("verification.md", {"known answers": table(heading, rows)})


if __name__ == "__main__":
    main()
