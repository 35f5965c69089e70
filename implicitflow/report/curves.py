"""Flow curves."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from implicitflow.errors import InputError


def save_fit_plot(
    path: Path, rate: np.ndarray, stress: np.ndarray, models: Mapping[str, Callable[[np.ndarray], np.ndarray]]
) -> None:
    """The data with each fitted curve, and under them each fit's relative error."""
    figure = Figure(figsize=(6, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    top.loglog(rate, stress, "ko", markersize=4, label="measured")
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
