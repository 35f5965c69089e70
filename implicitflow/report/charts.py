"""Line charts. Users' names are shown as they are, never as mathematics."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from implicitflow.report.scales import Curve, constant_limits, log_time_start, spans_decades

type Columns = Mapping[str, np.ndarray]
type Series = Mapping[str, Curve]
"""One curve for each label; a lone curve has the empty label."""


def use_log_scale(axes: Axes, which: Literal["x", "y"], start: float | None = None) -> None:
    """Call this after plotting. There are no minor ticks, which would take most of the time that a chart takes."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axes.set(**{f"{which}scale": "log"})
    axis.set_minor_locator(NullLocator())
    low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
    if start:
        low, high = start, 1.1 * axis.get_data_interval()[1]
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for factors in ([1], [1, 2, 5]):
        values = [value for power in decades for factor in factors if low <= (value := factor * 10.0**power) <= high]
        if len(values) > 2:
            break
    else:
        values = [value for value in MaxNLocator(4).tick_values(low, high) if low <= value <= high]
    values = values[:: len(values) // 8 + 1]
    axis.set_ticks(values, [re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.5g}") for value in values])
    axes.set(**{f"{which}lim": (low, high)})


def draw_series(axes: Axes, series: Series, x_label: str, y_label: str, *, in_order: bool = False) -> None:
    """Curves `in_order` go from dark to light. Two points get no line, which would claim to know what is between."""
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(series)))
    for (label, (x, y)), shade in zip(series.items(), shades, strict=True):
        style = ("o" if len(x) <= 15 else "") + ("-" if len(x) > 2 else "")
        axes.plot(x, y, style, markersize=4, label=label.lstrip("_"), color=shade if in_order else None)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    axes.locator_params(nbins=6)
    if limits := constant_limits(np.concatenate([y for _, y in series.values()])):
        axes.set_ylim(limits)
    if 1 < len(series) <= 12:
        axes.legend(fontsize="small")


def draw_history(axes: Axes, series: Series, name: str) -> None:
    draw_series(axes, series, "time", name)
    if start := log_time_start(series.values()):
        use_log_scale(axes, "x", start)


def draw_final_values(axes: Axes, series: Series, errors: Mapping[str, np.ndarray], parameter: str, name: str) -> None:
    """The errors are NaN where there is no estimate."""
    draw_series(axes, series, parameter, name)
    for line, (label, (x, y)) in zip(list(axes.lines), series.items(), strict=True):
        if np.isfinite(errors[label]).any():
            axes.errorbar(x, y, errors[label], fmt="none", ecolor=line.get_color(), capsize=3)
    x, y = np.concatenate([np.array(curve) for curve in series.values()], axis=1)
    if spans_decades(x):
        use_log_scale(axes, "x")
    if spans_decades(y) and y.min() > 1e-6 * y.max():  # Less is a zero, but for the solver's tolerance.
        use_log_scale(axes, "y")


def draw_flow_curve(axes: Axes, curve: Columns, visited: Sequence[float]) -> None:
    rate, least, greatest = (curve[name] for name in ("shear_rate", "least_stress", "greatest_stress"))
    varies = not np.allclose(least, greatest, atol=0, equal_nan=True)
    axes.plot(rate, greatest, label="stiffest in the mesh" if varies else "law")
    if varies:
        axes.plot(rate, least, "--", label="softest in the mesh")
    band = np.maximum(visited, rate[0])
    axes.axvspan(*band, facecolor=("C2", 0.2), edgecolor="C2", label="visited")  # Simple shear leaves only the edge.
    axes.set(xlabel="shear rate", ylabel="shear stress", xlim=(rate[0], rate[-1]))
    use_log_scale(axes, "x")
    if (greatest > 0).any():
        if np.nanmax(greatest) < 2 * np.nanmin(least):  # A plateau is to look like one.
            axes.set_ylim(np.nanmin(least) / 2, 2 * np.nanmax(greatest))
        use_log_scale(axes, "y")
    axes.legend()


def draw_orders(axes: Axes, levels: Sequence[Mapping[str, Any]], orders: Mapping[str, list[float | None]]) -> None:
    sizes = 0.5 ** np.arange(len(levels))
    for name, observed in orders.items():
        if observed[-1] is not None:
            axes.plot(sizes, [level["errors"][name] for level in levels], "o-", label=f"{name}: {observed[-1]:.3f}")
    axes.set_xscale("log", base=2)
    axes.set_xticks(sizes, ["1", *(f"1/{2**level}" for level in range(1, len(levels)))])
    axes.set(xlabel="cell size, relative to the coarsest", ylabel="error")
    if axes.lines:
        use_log_scale(axes, "y")
        axes.legend(title="last order", fontsize="small")


def newton_history(log: str) -> list[dict[str, float]]:
    """For each step, its corrections and its stress mismatch, by their labels in the chart."""
    steps = re.findall(r"Newton \d+: correction (\S+), (.*?)stress mismatch (\S+),", log)
    return [
        {"velocity correction": float(velocity), "stress mismatch": float(mismatch)}
        | {f"correction of {name}": float(size) for name, size in re.findall(r"of (.+?) (\S+),", others)}
        for velocity, others, mismatch in steps
    ]


def draw_newton(axes: Axes, history: Sequence[Mapping[str, float]]) -> None:
    for label in dict.fromkeys(label for step in history for label in step):
        sizes = np.array([step.get(label, np.nan) for step in history])
        if label != "stress mismatch" or sizes.max() > 1e-13:  # A linear law has no mismatch but rounding.
            style = ".-" if np.isfinite(sizes).sum() > 2 else "."
            axes.plot(1 + np.arange(len(history)), np.maximum(sizes, 1e-16), style, label=label)
    use_log_scale(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(xlabel="Newton step", ylabel="relative size")
    axes.legend()


def draw_steps(axes: Axes, history: Columns) -> None:
    times, steps = history["time"][1:], history["step_size"][1:]
    axes.plot(times, steps)
    axes.set_xlabel("time")
    axes.set_ylabel("time step", color="C0")
    axes.locator_params(nbins=5)
    if spans_decades(steps):
        use_log_scale(axes, "y")
    else:  # Equal steps differ by rounding, which an axis that fits them would show.
        axes.set_ylim(0, 1.1 * steps.max())
    counts = axes.twinx()
    counts.plot(times, history["newton_iterations"][1:], ".", color="C1", markersize=3)
    counts.set_ylabel("Newton steps", color="C1")
    counts.set_ylim(bottom=0)
    counts.yaxis.set_major_locator(MaxNLocator(5, integer=True))
