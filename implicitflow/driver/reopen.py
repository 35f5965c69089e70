"""Bring back the final state of a finished run."""

from pathlib import Path

from implicitflow.case.loading import load_case, refined
from implicitflow.discretization.problem import Problem
from implicitflow.driver.identity import check_resumable, identity
from implicitflow.errors import InputError
from implicitflow.meshing.build import build_domain
from implicitflow.parallel import Comm, on_root, world
from implicitflow.results.checkpoint import find_checkpoint
from implicitflow.results.summary import Summary
from implicitflow.rheology.flow_curve import Smoothing


def reopen(folder: Path, summary: Summary, comm: Comm | None) -> Problem:
    comm = comm or world()
    if "runs" in summary:
        raise InputError("a sweep has no fields of its own; take those of one of its runs", place=str(folder))
    checkpoint, damaged = on_root(comm, lambda: find_checkpoint(folder))
    if checkpoint is None or damaged or not (checkpoint.record["solved"] or checkpoint.record["course"]["clock"]):
        raise InputError("it holds no sound checkpoint of a converged state", place=str(folder))
    case = load_case(folder / "case.yaml")
    case = refined(case, int(case.study.levels) - 1) if case.study else case
    domain = build_domain(case, comm)
    check_resumable(checkpoint.record["identity"], on_root(comm, lambda: identity(case)))
    problem = Problem(case, domain)
    problem.set_data({"t": summary["time"]})
    course, states = checkpoint.record["course"], checkpoint.states(problem)
    is_accepted = course["clock"] is not None
    state = states[len(course["clock"]["times"]) - 1] if is_accepted else states[-1]
    problem.restore(state, Smoothing(*course["accepted" if is_accepted else "iterate"]["smoothing"]))
    return problem
