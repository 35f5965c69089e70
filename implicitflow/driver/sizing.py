"""How much memory a problem takes, how much there is, and so which linear solver to use."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from implicitflow.case.geometry import is_unidirectional
from implicitflow.case.schema import Case
from implicitflow.discretization.points import Points
from implicitflow.errors import InputError
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import Comm, total

_PER_RANK = 140e6
_PER_SCALAR_ENTRY = 90
"""Bytes for each entry of a scalar's matrix in one cell."""
_ITERATIVE_ABOVE = 25_000
"""In a cube, the unknowns at which multigrid overtakes MUMPS. As `plan` counts them, they lack the boundary's."""
_LATER_IN_TIME = 2
"""Time steps share their factors, so there it takes this many times more."""
_SOONER_WITH_PLUGS = 2
"""A true yield stress needs new factors for nearly every Newton step, so there it takes this many times fewer."""


@dataclass(frozen=True)
class Plan:
    """Estimates in bytes for all ranks together, from fits to measured runs; they hold to about a factor 1.5."""

    unknowns: float
    set_up: float
    memory: float
    linear: str
    may_factorize: bool
    """Whether MUMPS is there to fall back on if the iterative solver stalls."""


def compactness(mesh: Domain) -> float:
    """The side of a cube of the same volume, over the length. A pipe is cut in two more cheaply than a cube."""
    volume = total(mesh.comm, Points.quadrature(mesh, 1).weights.sum())
    return volume ** (1 / mesh.dim) / float(np.ptp(mesh.bounds, axis=0).max())


def plan(case: Case, cells: float, dim: int, ranks: int, available: float, compactness: float = 1.0) -> Plan:
    pair, degree = case.elements.pair, case.elements.velocity_degree(dim)
    cells *= dim + 1 if pair.split else 1
    bubbles = sum(1 if entity == dim else (dim + 1) / 2 for entity in pair.bubbles(dim))
    is_scalar = is_unidirectional(case)
    components = 1 if is_scalar else 3 if case.leaves_plane else dim
    velocity = components * cells * (degree**dim / math.factorial(dim) + bubbles)
    order = pair.pressure_degree(degree)
    pressures = order**dim / math.factorial(dim) if pair.continuous_pressure else math.comb(order + dim, dim)
    unknowns = velocity + (0 if is_scalar else cells * pressures)
    top = dim + 1 if pair.bubbles(dim) else degree
    stresses = cells * math.comb(top - 1 + dim, dim) * (2 if is_scalar else math.comb(components + 1, 2))
    extra = stresses * {"condensed": 0, "three-field": 1, "four-field": 2}[case.method]

    entries = cells * (components * (math.comb(degree + dim, dim) + bubbles)) ** 2
    set_up = ranks * _PER_RANK + (12 if components == 3 else 9) * entries + 300 * stresses + 1500 * extra
    # The separators of the mesh, and so the factors, grow with the unknowns on facets.
    has_macro_cells = pair.split and case.method == "condensed" and not is_scalar
    coupled = max(unknowns / (4 if has_macro_cells else 1), 10)
    factors = 8 * _factor_entries(coupled, dim)
    is_symmetric = not extra and (is_scalar or not (case.convection and case.fluid.has_inertia))
    direct = set_up + 20 * entries * (not pair.split) + factors * (0.6 if is_symmetric else 1) + 900 * extra
    iterative = set_up + 10 * entries + 1500 * unknowns

    # Each scalar keeps its terms' derivatives at its quadrature points, and has a matrix with its own factors.
    order = max(2, degree)
    scalars = len(case.scalars) * cells * order**dim / math.factorial(dim)
    of_scalars = len(case.scalars) * cells * math.comb(order + dim, dim) ** 2 * _PER_SCALAR_ENTRY
    direct += of_scalars + (8 * _factor_entries(scalars, dim) if scalars else 0)
    iterative += of_scalars + 1000 * scalars

    linear = case.solver.linear
    if linear == "auto":
        # MUMPS's work for each unknown follows the size of a cross-section. A cube of so many has the same.
        as_a_cube = unknowns * compactness**1.5 / (_LATER_IN_TIME if case.time else 1)
        if "yield_stress" in case.fluid.coefficients and "regularization" not in case.fluid.coefficients:
            as_a_cube *= _SOONER_WITH_PLUGS
        pays = dim == 3 and not pair.split and as_a_cube > _ITERATIVE_ABOVE
        linear = (
            "iterative" if case.method == "condensed" and (pays or direct > 0.8 * available > iterative) else "direct"
        )
    memory = direct if linear == "direct" else iterative
    return Plan(
        unknowns + extra + scalars,
        set_up,
        memory,
        linear,
        case.solver.linear == "auto" and direct + iterative - set_up < 0.8 * available,
    )


def _factor_entries(unknowns: float, dim: int) -> float:
    return float(11 * unknowns * math.log2(unknowns) if dim == 2 else 70 * unknowns ** (4 / 3))


def too_large(planned: Plan, available: float) -> InputError:
    return InputError(
        f"about {planned.unknowns:.2g} unknowns need about {gigabytes(planned.memory)} of memory with the "
        f"{planned.linear} solver, but there is {gigabytes(available)}. "
        "Use a coarser mesh or more nodes, or set IMPLICITFLOW_MEMORY to the gigabytes that you do have",
        ("mesh",),
    )


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{2 if size < 1e10 else 0}f} GB"


def available_memory(comm: Comm) -> float:
    """In bytes, over all nodes: each one's memory, or less under a control group or Slurm."""
    if given := os.environ.get("IMPLICITFLOW_MEMORY"):
        with suppress(ValueError):
            if float(given) > 0:
                return float(given) * 1e9
        raise InputError(f"'{given}' is not a number of gigabytes", place="IMPLICITFLOW_MEMORY")
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    on_node, in_job = _slurm_limits(node.size)
    share = min(on_node, *_limits()) / node.size
    node.Free()
    return min(total(comm, share), total(comm, in_job, MPI.MIN))


def _slurm_limits(ranks_on_node: int) -> tuple[float, float]:
    """The bytes that Slurm grants on a node, and to the whole job. Its variables are in MiB, and 0 means all."""
    per_node = _slurm_number("SLURM_MEM_PER_NODE") * 2**20 or math.inf
    per_cpu = _slurm_number("SLURM_MEM_PER_CPU") * 2**20 or math.inf
    # mpirun may hand the first node's SLURM_CPUS_ON_NODE to all, so the job's own list, as in 72(x2),36, comes first.
    listed = re.findall(r"([1-9]\d*)(?:\(x([1-9]\d*)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    if cpus := [int(count) for count, nodes in listed for _ in range(int(nodes or 1))]:
        return min(per_node, per_cpu * max(cpus)), per_cpu * sum(cpus)
    cpus_here = _slurm_number("SLURM_CPUS_ON_NODE") or ranks_on_node * (_slurm_number("SLURM_CPUS_PER_TASK") or 1)
    return min(per_node, per_cpu * cpus_here), math.inf


def _slurm_number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _limits() -> list[float]:
    """This node's memory, and the limits of our control groups."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    return limits
