"""Bring back the final state of a finished run."""

from pathlib import Path

from implicitflow.case.loading import load_case, refined
from implicitflow.discretization.problem import Problem
from implicitflow.discretization.state import State
from implicitflow.driver.identity import check_resumable, identity
from implicitflow.errors import InputError
from implicitflow.meshing.build import split_if_needed, unsplit_domain
from implicitflow.parallel import Comm, on_root, world
from implicitflow.results.checkpoint import find_checkpoint
from implicitflow.results.mesh_file import ADAPTED_MESH, read_mesh
from implicitflow.results.summary import Summary


def reopen(folder: Path, summary: Summary, comm: Comm | None) -> tuple[Problem, State]:
    comm = comm or world()
    if "runs" in summary:
        raise InputError("a sweep has no fields of its own; take those of one of its runs", place=str(folder))
    checkpoint, damaged = on_root(comm, lambda: find_checkpoint(folder))
    if checkpoint is None or damaged or not (checkpoint.record["solved"] or checkpoint.record["progress"]["clock"]):
        raise InputError("it holds no sound checkpoint of a converged state", place=str(folder))
    case = load_case(folder / "case.yaml")
    case = refined(case, int(case.study.levels) - 1) if case.study else case
    domain = unsplit_domain(case, comm)
    check_resumable(checkpoint.record["identity"], on_root(comm, lambda: identity(case)))
    if on_root(comm, (folder / ADAPTED_MESH).exists):
        domain = read_mesh(domain, folder / ADAPTED_MESH)
    problem = Problem(case, split_if_needed(case, domain))
    states, clock = checkpoint.read(problem)[0], checkpoint.record["progress"]["clock"]
    # The accepted time steps come first; an iterate may follow them.
    return problem, states[len(clock["times"]) - 1] if clock else states[-1]
