"""The tables and figures of docs/verification.md, from the results of configs/paper."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from implicitflow import Result
from implicitflow.report.fields import draw_speed
from implicitflow.report.plane import last_plane
from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import LAWS
from scripts.pages import DOCS, fill, table

SIZES = (0.5, 0.25, 0.125, 0.0625, 0.03125)
# The orders that Farrell, Gazca-Orozco and Süli print for those sizes, by table, case and norm.
PRINTED = {
    "table 1": {
        ("steady-r1.5", "natural"): (0.9075, 0.9803, 1.0023, 1.0062, 1.0071),
        ("steady-r1.5", "velocity_w1r"): (1.0180, 1.2160, 1.2975, 1.3205, 1.3319),
        ("steady-r1.5", "pressure"): (0.3647, 0.5396, 0.6565, 0.6706, 0.6715),
        ("steady-r1.5", "stress"): (0.6692, 0.6697, 0.6713, 0.6716, 0.6716),
    },
    "table 2": {
        ("steady-r1.8", "natural"): (0.9132, 0.9826, 1.0040, 1.0078, 1.0087),
        ("steady-r1.8", "velocity_w1r"): (0.9361, 1.0652, 1.1073, 1.1167, 1.1197),
        ("steady-r1.8", "pressure"): (0.4955, 0.7271, 0.8671, 0.8916, 0.8959),
        ("steady-r1.8", "stress"): (0.8434, 0.8822, 0.8948, 0.8966, 0.8968),
    },
    "table 3": {
        ("unsteady-r1.7", "natural"): (0.9226, 0.9865, 1.0057, 1.0084, 1.0075),
        ("unsteady-r1.7", "velocity_l2"): (1.8703, 1.9564, 1.9497, 1.9440, 1.9451),
    },
    "table 4": {
        ("steady-r1.3-with-penalty", "natural"): (0.9730, 1.0051, 1.0090, 1.0088, 1.0090),
        ("steady-r1.3-with-penalty", "pressure"): (1.9115, 0.4708, 0.5143, 0.4728, 0.4638),
        ("steady-r1.3-without-penalty", "natural"): (0.9695, 0.9911, 0.9994, 1.0016, 1.0041),
        ("steady-r1.3-without-penalty", "pressure"): (2.0715, 0.7513, 0.5325, 0.4820, 0.4695),
    },
    "table 5": {
        ("unsteady-r1.3-with-penalty", "natural"): (9.7360, 1.0087, 1.0065, 1.0155, 1.0284),
        ("unsteady-r1.3-without-penalty", "natural"): (5.5022, 0.9818, 1.0019, 1.0081, 1.0133),
    },
}


def orders_table(folder: Path, printed: dict[tuple[str, str], tuple[float, ...]]) -> str:
    """A row is the order between its mesh and the one before."""
    columns, heading = [], ["h"]
    for (case, norm), theirs in printed.items():
        summary = Result(folder / case).summary
        sizes = [(2 / level["cells"]) ** 0.5 for level in summary["levels"][1:]]
        ours, paper = dict(zip(sizes, summary["orders"][norm], strict=True)), dict(zip(SIZES, theirs, strict=True))
        columns.append(
            {
                h: " ".join([f"{ours[h]:.4f}" if h in ours else "-", f"({paper[h]:.4f})" if h in paper else ""]).strip()
                for h in {*ours, *paper}
            }
        )
        heading.append(f"`{norm}`" + (f", {case.split('-')[2]}" if "penalty" in case else ""))
    return table(heading, [[f"1/{1 / h:.0f}", *(c[h] for c in columns)] for h in sorted(columns[0], reverse=True)])


def cavity_table(folder: Path) -> str:
    (activated, newtonian), (early, late) = Result(folder / "cavity").runs, Result(folder / "cavity-from-rest").runs
    runs = {
        "Newtonian, steady": newtonian,
        "activated, steady": activated,
        f"activated, from rest until ‖∂u/∂t‖ < 0.2 (t = {early.summary['time']:.3g})": early,
        f"activated, from rest until ‖∂u/∂t‖ < 1e-6 (t = {late.summary['time']:.3g})": late,
    }
    rows = [[name, *(f"{run.monitors[key]:.5g}" for key in ("energy", "dissipation"))] for name, run in runs.items()]
    return table(["Run", "Kinetic energy", "Dissipation"], rows)


def draw_law(figure: Figure) -> None:
    axes, strain = figure.subplots(), np.linspace(1e-6, 3.5, 500)
    relation = LAWS["activated"].build("papanastasiou")
    for M in (1, 3, 10, 200):
        values = {"viscosity": 0.5, "activation_rate": 2 * 2**0.5, "regularization": M * 2**0.5}
        axes.plot(strain, 2**0.5 * FlowCurve(relation, values).stress(2**0.5 * strain), label=f"M = {M}")
    axes.plot(strain, np.maximum(strain - 2, 0), "k--", linewidth=1, label="not regularised")
    axes.set(xlabel="|D|", ylabel="|S|")
    axes.legend()


def draw_streamlines(figure: Figure, runs: list[Result]) -> None:
    for axes, run, title in zip(figure.subplots(1, 2), runs, ("δs = 2.5", "Newtonian"), strict=True):
        draw_speed(axes, last_plane(run.folder, ("velocity",)), top=0.5)
        axes.add_patch(
            Circle((0.5, 0.5), 3 / 8, fill=False, edgecolor="orange", linestyle="--", visible=run is runs[0])
        )
        axes.set_title(title)


def draw_profile(figure: Figure, run: Result) -> None:
    axes, line = figure.subplots(), run.lines["profile"]
    axes.plot(line["y"], line["norm(D)"], label="|D|")
    axes.plot(line["y"], line["norm(S)"], "--", label="|S|")
    axes.axhline(2.5, color="grey", linewidth=0.6, label="δs")
    axes.set(xlabel="y, at x = 0.65", ylabel="magnitude")
    axes.legend()


def draw_flow_rate(figure: Figure, sweep: Result) -> None:
    axes = figure.subplots()
    for entry, run in zip(sweep.summary["runs"], sweep.runs, strict=True):
        axes.semilogy(run.history["time"], run.history["Q"], label=f"Bn = {entry['parameters']['Bn']:g}")
    axes.set(xlabel="t", ylabel="Q", ylim=(1e-5, 1))
    axes.legend()


def main(folder: Path) -> None:
    cavities = Result(folder / "cavity").runs
    figures = {
        name: Figure((9, 3.8) if name == "streamlines" else (5, 3.4), layout="constrained")
        for name in ("law", "streamlines", "profile", "flow-rate")
    }
    draw_law(figures["law"])
    draw_streamlines(figures["streamlines"], cavities)
    draw_profile(figures["profile"], cavities[0])
    draw_flow_rate(figures["flow-rate"], Result(folder / "flow-rate"))
    for name, figure in figures.items():
        figure.savefig(DOCS / f"figures/paper-{name}.png", dpi=100)
    tables = {name: orders_table(folder, printed) for name, printed in PRINTED.items()}
    fill("verification.md", tables | {"cavity": cavity_table(folder)})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
