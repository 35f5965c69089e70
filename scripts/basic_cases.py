"""The channel, the cavity and the Couette flow that the hard cases and many tests start from."""

from typing import Any

NEWTONIAN = {"law": "newtonian", "viscosity": 1}
NO_SLIP = [{"at": "rest", "type": "no-slip"}]


def grid(*cells: int, size: list | None = None, **more: Any) -> dict:
    return {"rectangle" if len(cells) == 2 else "box": {"size": size or [1] * len(cells), "cells": list(cells)} | more}


def channel(fluid: dict = NEWTONIAN, drop: float | str = 4, walls: dict | None = None, cells: tuple = (2, 16)) -> dict:
    """Unit length and gap, so the wall stress is half the pressure drop."""
    return {
        "mesh": grid(*cells),
        "fluid": fluid,
        "boundaries": [
            {"at": "left", "type": "pressure", "value": drop},
            {"at": "right", "type": "pressure", "value": 0},
            {"at": "rest"} | (walls or {"type": "no-slip"}),
        ],
        "monitors": {"Q": {"flow_rate": "right"}},
    }


def cavity(fluid: dict = NEWTONIAN, cells: int = 8, lid: float | str = "16*x^2*(1 - x)^2") -> dict:
    return {
        "mesh": grid(cells, cells),
        "fluid": fluid,
        "boundaries": [{"at": "top", "type": "velocity", "value": [lid, 0]}, *NO_SLIP],
        "monitors": {"energy": {"integral": "dot(u, u)/2"}, "dissipation": {"integral": "inner(S, D)"}},
    }


def couette(Bn: float, *, cells: int = 32, regularized: bool = True, **time: Any) -> dict:
    fluid = {"law": "bingham", "viscosity": 0.5, "yield_stress": f"{Bn}/sqrt(2)"}
    fluid |= {"regularization": {"papanastasiou": "200/sqrt(2)"}} if regularized else {}
    return channel(fluid, 0, cells=(2, cells)) | {"initial": ["1 - y", 0], "time": time}
