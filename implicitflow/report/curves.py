"""Flow curves."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from implicitflow.errors import InputError
from implicitflow.rheology.measurements import Ramp


def save_fit_plot(path: Path, ramps: Sequence[Ramp], models: Mapping[str, Callable[[np.ndarray], np.ndarray]]) -> None:
    """Each measured ramp with the fitted curves, and under them each fit's relative error."""
    figure = Figure(figsize=(6, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    for ramp, marker in zip(ramps, itertools.cycle("os^vD")):
        label = ramp.label if len(ramps) > 1 else "measured"
        face = "black" if marker == "o" else "none"
        top.loglog(ramp.rate, ramp.stress, f"k{marker}", markersize=4, markerfacecolor=face, label=label)
    rate, stress = np.concatenate([[ramp.rate, ramp.stress] for ramp in ramps], axis=1)
    fine = np.geomspace(rate.min(), rate.max(), 200)
    for name, model in models.items():
        top.plot(fine, model(fine), label=name)
        bottom.plot(rate, 100 * (model(rate) / stress - 1), ".")
    bottom.axhline(0, color="black", linewidth=0.5)
    top.set(ylabel="shear stress (Pa)")
    top.legend()
    bottom.set(xlabel="shear rate (1/s)", ylabel="error (%)")
    try:
        figure.savefig(path, dpi=130, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot save the plot: {error}", place=str(path)) from None
