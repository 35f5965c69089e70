"""Line charts. Users' names are shown as they are, never as mathematics."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

type Columns = Mapping[str, np.ndarray]


def draw_series(axes: Axes, series: Mapping[str, tuple[Any, Any]], x_label: str, y_label: str) -> None:
    """One line for each label; a lone line has the empty label."""
    for label, (x, y) in series.items():
        axes.plot(x, y, marker="o" if len(x) <= 15 else "", markersize=4, label=label.lstrip("_"))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    if 1 < len(series) <= 12:
        axes.legend()


def draw_flow_curve(axes: Axes, curve: Columns, visited: Sequence[float]) -> None:
    rate, least, greatest = (curve[name] for name in ("shear_rate", "least_stress", "greatest_stress"))
    varies = not np.allclose(least, greatest, atol=0, equal_nan=True)
    axes.loglog(rate, greatest, label="stiffest in the mesh" if varies else "law")
    if varies:
        axes.loglog(rate, least, "--", label="softest in the mesh")
    axes.axvspan(max(visited[0], rate[0]), max(visited[1], rate[0]), color="C2", alpha=0.2, label="visited")
    axes.set(xlabel="shear rate", ylabel="shear stress", xlim=(rate[0], rate[-1]))
    axes.legend()


def draw_orders(axes: Axes, levels: Sequence[Mapping[str, Any]], orders: Mapping[str, list[float | None]]) -> None:
    sizes = 0.5 ** np.arange(len(levels))
    for name, observed in orders.items():
        if observed[-1] is not None:
            axes.loglog(sizes, [level["errors"][name] for level in levels], "o-", label=f"{name}: {observed[-1]:.3f}")
    axes.set_xscale("log", base=2)
    axes.set_xticks(sizes, ["1", *(f"1/{2**level}" for level in range(1, len(levels)))])
    axes.set(xlabel="cell size, relative to the coarsest", ylabel="error")
    if axes.lines:
        axes.legend(title="last order", fontsize="small")


def newton_history(log: str) -> np.ndarray:
    """Rows of the step's number, its correction and its stress mismatch."""
    return np.array(re.findall(r"Newton (\d+): correction (\S+), stress mismatch (\S+),", log), dtype=float).reshape(
        -1, 3
    )


def draw_newton(axes: Axes, history: np.ndarray) -> None:
    for column, label in ((1, "velocity correction"), (2, "stress mismatch")):
        axes.semilogy(1 + np.arange(len(history)), np.maximum(history[:, column], 1e-16), ".-", label=label)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel="Newton step", ylabel="relative size")
    axes.legend()


def draw_steps(axes: Axes, history: Columns) -> None:
    axes.semilogy(history["time"][1:], history["step_size"][1:])
    axes.set_xlabel("time")
    axes.set_ylabel("time step", color="C0")
    counts = axes.twinx()
    counts.plot(history["time"][1:], history["newton_iterations"][1:], ".", color="C1", markersize=3)
    counts.set_ylabel("Newton steps", color="C1")
    counts.set_ylim(bottom=0)
    counts.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
