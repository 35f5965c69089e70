"""Remake the generated parts of the manual: `python -m scripts.manual`."""

import numpy as np
from matplotlib.figure import Figure

from implicitflow.rheology.flow_curve import FlowCurve
from implicitflow.rheology.laws import LAWS
from scripts.pages import DOCS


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


if __name__ == "__main__":
    draw_laws()
