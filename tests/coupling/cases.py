"""Coupled cases that several test files start from."""

from tests.support import NO_SLIP, grid

PERIODIC = {"at": "left", "type": "periodic", "with": "right"}
HEATED = {"conductivity": 1, "source": "inner(S, D)", "boundaries": [{"at": "rest", "value": 0}]}
HOUSKA = {"law": "bingham", "yield_stress": "0.5 + 0.5*structure", "viscosity": "1 + 2*structure"}
STRUCTURE = {"source": "1 - structure - structure*shear_rate", "initial": 1, "bounds": [0, 1]}
GRAINS = {"law": "granular", "friction": 0.38, "friction_inf": 0.64, "inertial_number": 0.3, "grain_size": 0.04}
GRAINS |= {"grain_density": 1}


def sheared(fluid, speed, cells=16, **more):
    """Couette flow in a unit gap."""
    lid = {"at": "top", "type": "velocity", "value": [speed, 0]}
    case = {"mesh": grid(2, cells), "fluid": fluid, "boundaries": [PERIODIC, lid, *NO_SLIP]}
    return case | {"monitors": {"drag": {"force": "bottom"}}} | more


def driven(fluid, drop, cells=16, **more):
    case = {"mesh": grid(2, cells), "fluid": fluid, "boundaries": [PERIODIC | {"pressure_drop": drop}, *NO_SLIP]}
    return case | {"monitors": {"Q": {"flow_rate": "right"}}} | more


def slope(angle, fluid=GRAINS, load=0.05):
    top = {"at": "top", "type": "traction", "value": [f"{load}*tan({angle})", -load]}
    case = {"mesh": grid(2, 16), "fluid": fluid, "boundaries": [PERIODIC, top, *NO_SLIP]}
    return case | {"force": [f"sin({angle})", f"-cos({angle})"], "monitors": {"speed": {"mean": "ux", "over": "top"}}}


def heated_cavity(rayleigh, cells=12):
    """Air, heated from the side."""
    walls = [{"at": "left", "value": 1}, {"at": "right", "value": 0}]
    return {
        "mesh": grid(cells, cells),
        "fluid": {"law": "newtonian", "viscosity": 0.71},
        "force": [0, f"{rayleigh}*0.71*T"],
        "boundaries": NO_SLIP,
        "scalars": {"T": {"conductivity": 1, "boundaries": walls}},
        "monitors": {"Nu": {"flux": "right", "of": "T"}},
    }


def heated_from_below(rayleigh, seed=0.01, cells=12):
    """With no inertia, between walls that slip."""
    walls = [{"at": "bottom", "value": 1}, {"at": "top", "value": 0}]
    return {
        "mesh": grid(cells, cells),
        "fluid": {"law": "newtonian", "viscosity": 1, "density": 0},
        "force": [0, f"{rayleigh}*T"],
        "boundaries": [{"at": "rest", "type": "slip"}],
        "scalars": {"T": {"conductivity": 1, "initial": f"1 - y + {seed}*cos(pi*x)*sin(pi*y)", "boundaries": walls}},
        "monitors": {"Nu": {"flux": "top"}},
    }


def entrance(scalar, cells=(12, 8), fluid=None, length=4):
    """A channel of unit gap and flow rate."""
    inlet = {"at": "left", "type": "developed", "flow_rate": 1}
    return {
        "mesh": grid(*cells, size=[length, 1]),
        "fluid": fluid or {"law": "newtonian", "viscosity": 1},
        "boundaries": [inlet, {"at": "right", "type": "pressure", "value": 0}, *NO_SLIP],
        "scalars": {"T": scalar},
    }


def warnings(result):
    return " ".join(result.summary["warnings"])
