"""`accuracy`: solve, estimate the monitors' errors, refine, and solve again."""

import math
from contextlib import closing
from typing import Any

import numpy as np

from implicitflow.adaptivity import facets
from implicitflow.adaptivity.estimates import LEAST_MESHES, step_error
from implicitflow.adaptivity.goals import Goal, as_array
from implicitflow.adaptivity.next_mesh import next_mesh, on_unsplit_cells
from implicitflow.case.loading import case_text
from implicitflow.case.schema import Case
from implicitflow.driver import wording
from implicitflow.driver.job import Job
from implicitflow.driver.levels import Level, Levels, LevelSolution
from implicitflow.driver.outcome import Outcome
from implicitflow.driver.setup import first_mesh, most_cells, periodic_sides
from implicitflow.errors import InputError
from implicitflow.meshing.bisection import cell_scales
from implicitflow.meshing.domain import Domain
from implicitflow.parallel import on_root
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder
from implicitflow.results.summary import Summary
from implicitflow.results.tables import finite_or_none
from implicitflow.solvers.linear.options import PetscOptions
from implicitflow.timing import timed

_FOR_THE_STEPS = 0.3
"""The share of the tolerance that time steps may use. They are cheaper to refine than the mesh."""
_MOST_HALVINGS = 10
_MORE_STEPS = 1.3
"""Two runs tell nothing of the steps' error unless one takes this many times as many as the other."""
_RETRIES = 2
"""A first mesh may be too coarse for the solver to converge at all, so it is refined everywhere up to so many times."""
_EXTRA_MESHES = 4
"""At most so many are spent on a flow that still looks unresolved when its monitors have settled."""
_NEAREST_LOAD = 2e-3
"""No load is known better than this, so the mesh need not tell it more finely from the one that starts the flow."""


class _Ended(Exception):
    """The tolerance will not be met in this job."""

    def __init__(self, status: str, message: str) -> None:
        self.status, self.message = status, message


def adapt(case: Case, folder: Folder, job: Job) -> Outcome:
    with closing(PetscOptions(case.solver.petsc)) as options:
        timed.reset()
        outcome = _Adaptation(case, Levels(case, first_mesh(case, job.comm), folder, job, options)).perform()
        options.view_log(job.log.say)
        return outcome


class _Adaptation:
    def __init__(self, case: Case, levels: Levels) -> None:
        assert case.accuracy is not None
        self.case, self.levels, self.job = case, levels, levels.job
        self.tolerance = float(case.accuracy.tolerance)
        self.max_cells = float(case.accuracy.max_cells or math.inf)
        if levels.first.cell_count > self.max_cells:
            raise InputError(f"the first mesh already has {levels.first.cell_count:,} cells", ("accuracy", "max_cells"))
        self.room = most_cells(case, self.job.comm, levels.first.dim)
        self.scales = cell_scales(levels.first)
        noise = max(float(case.solver.tolerance), 1e-10)
        self.goals = {name: Goal(self.tolerance, noise) for name in case.goals}
        self.refinements: list[dict[str, Any]] = []
        self.halvings = 0
        self.extra_meshes = 0
        self.best: Level
        """The finest run that completed, or the first one's failure."""

    def perform(self) -> Outcome:
        try:
            self._record(self._first_level())
            while not self._is_settled():
                self._record(self._next_level())
            if self._unmet():
                raise _Ended("failed", "")
        except _Ended as ended:
            return self._outcome(ended.status, ended.message)
        return self._outcome("completed", "")

    def _first_level(self) -> Level:
        self.best = self.levels.solve(1, self.levels.first)
        folder = self.levels.folder
        on_root(self.job.comm, self.levels.withdraw)
        on_root(self.job.comm, lambda: write_text(folder.file("case.yaml"), case_text(self.case)))
        while self.best.has_not_converged and self.best.number <= _RETRIES:
            if (mesh := self._refined([])) is None:
                break
            self.job.log.say("The solve failed on that mesh, so it is refined everywhere.")
            self.best = self.levels.solve(self.best.number + 1, mesh)
        return self._completed(self.best)

    def _next_level(self) -> Level:
        if (mesh := self._refined(self._indicators())) is None:
            for goal in self.goals.values() if self._may_yet_flow() else ():
                goal.fault = "is unknown, since the fluid is at rest on this mesh but may flow on a finer one"
            limit = "accuracy.max_cells" if self.max_cells <= self.room else "the memory"
            raise _Ended("failed" if self._unmet() else "completed", f"No finer mesh fits within {limit}.")
        return self._completed(self._solve(self.best.number + 1, mesh, self.halvings))

    def _solve(self, number: int, mesh: Domain, halvings: int) -> Level:
        try:
            return self.levels.solve(number, mesh, halvings, self.best.solution)
        except InputError as error:
            message = f"On a mesh of {mesh.cell_count:,} cells: {self.case.source.locate(error)}."
            raise _Ended("failed", message) from None

    def _completed(self, level: Level) -> Level:
        if level.solution is None:
            status, message = level.summary["status"], level.summary["message"]
            place = f"On a mesh of {level.mesh.cell_count:,} cells: " if status == "failed" else ""
            raise _Ended(status, place + message)
        return level

    def _refined(self, by: list[np.ndarray]) -> Domain | None:
        most, last = min(self.max_cells, self.room), self.best.mesh
        sides = periodic_sides(self.case, last)
        mesh = self.levels.mesh(self.best.number + 1, lambda: next_mesh(last, by, self.scales, most, sides))
        return mesh if mesh is not None and mesh.cell_count <= most else None

    @property
    def _solution(self) -> LevelSolution:
        assert self.best.solution is not None
        return self.best.solution

    def _indicators(self) -> list[np.ndarray]:
        solution = self._solution
        chosen = solution.estimate.by_cell(self._open())
        if solution.limit.mechanism is not None and solution.limit.mechanism.is_near:
            chosen.append(solution.limit.mechanism.by_cell)
        return [on_unsplit_cells(self.best.mesh, solution.flow.spaces.domain, values) for values in chosen]

    def _record(self, level: Level) -> None:
        self.best = level
        estimate, fineness = self._solution.estimate, level.mesh.cell_count ** (1 / level.mesh.dim)
        for name, goal in self.goals.items():
            magnitude = self._solution.magnitudes[name]
            goal.add(estimate.sample(name, _value(level, name), magnitude, fineness), magnitude)
        self.refinements.append({})
        try:
            # The first mesh finds the steps cheaply, and a mesh that may be the last must confirm them.
            may_be_last = all(goal.excess(goal.error) <= 1 or goal.fault for goal in self.goals.values())
            if self.case.time and (len(self.refinements) == 1 or may_be_last):
                self._refine_steps()
        finally:
            summary = self.best.summary
            self.refinements[-1] = {key: summary[key] for key in ("cells", "unknowns", "monitors")}
            self.refinements[-1] |= {key: summary[key] for key in ("steps", "stop_time") if self.case.time}
            self.refinements[-1]["newton_iterations"] = summary["newton_iterations"]
            self.refinements[-1]["estimated_errors"] = self._errors()
            self.job.log.say(wording.refinement(len(self.refinements), self.refinements[-1]))

    def _refine_steps(self) -> None:
        """Halve the time steps on the present mesh until their error is small, and note that error."""
        assert self.case.time is not None
        order, number, mesh = 1 if self.case.time.scheme == "euler" else 2, self.best.number, self.best.mesh
        coarse = self._solve(number, mesh, self.halvings - 1)
        coarse = self.best if coarse.summary["status"] == "failed" else self._completed(coarse)
        while True:
            more_steps = self.best.summary["steps"] / max(coarse.summary["steps"], 1)
            # Steps of two lengths can both pass over a pulse, and then agree.
            if more_steps >= _MORE_STEPS and not self._solution.misses_data:
                for name, goal in self.goals.items():
                    goal.step_error = step_error(_value(coarse, name), _value(self.best, name), more_steps, order)
                if (until := self.case.time.until) and not until.rest and "stop_time" in self.goals:
                    # Such a run ends with a whole step, so its stopping time is known no better.
                    self.goals["stop_time"].step_error += self._solution.last_step
                if all(goal.excess(goal.step_error) <= _FOR_THE_STEPS or goal.fault for goal in self.goals.values()):
                    return
                coarse = self.best
            if self.halvings == _MOST_HALVINGS:
                raise _Ended("failed", f"The time steps have been halved {_MOST_HALVINGS} times, to no avail.")
            self.halvings += 1
            self.best = self._completed(self._solve(number, mesh, self.halvings))
            for name, goal in self.goals.items():
                goal.shift(_value(self.best, name))

    def _unmet(self) -> list[str]:
        return [name for name, goal in self.goals.items() if not goal.is_met]

    def _open(self) -> list[str]:
        """The goals that a finer mesh may yet meet."""
        return [name for name in self._unmet() if not self.goals[name].fault]

    def _is_settled(self) -> bool:
        """Meshes that all miss a layer, or the start of the flow, agree with each other; so the checks count too."""
        if len(self.refinements) < LEAST_MESHES or self._open():
            return False
        if self._may_yet_flow():
            return False
        self.extra_meshes += 1
        return bool(self._unmet()) or self.extra_meshes > _EXTRA_MESHES or not self._mesh_looks_coarse()

    def _may_yet_flow(self) -> bool:
        mechanism = self._solution.limit.mechanism
        return bool(mechanism and mechanism.is_near and mechanism.overrating > max(self.tolerance / 10, _NEAREST_LOAD))

    def _mesh_looks_coarse(self) -> bool:
        return self._solution.audit.finds_mesh_too_coarse(self._solution.flow.state)

    def _errors(self) -> dict[str, Any]:
        return {name: finite_or_none(goal.error) for name, goal in self.goals.items()}

    def _outcome(self, status: str, cause: str) -> Outcome:
        best, solution = self.best, self.best.solution
        on_root(self.job.comm, lambda: self.levels.publish(best))
        summary: Summary = {key: value for key, value in best.summary.items() if key != "message"}
        summary |= {"status": status, **self.levels.totals, "refinements": self.refinements}
        summary["estimated_errors"] = self._errors() if solution else {}
        if solution:
            shape = facets.warnings(self.levels.first, solution.flow, self.tolerance)
            checks = solution.audit.warnings(solution.flow.state)
            summary["warnings"] = [*summary["warnings"], *checks, *solution.limit.warnings, *shape]
        if status == "failed" and solution:
            summary["message"] = wording.shortfall(
                {name: self.goals[name] for name in self._unmet()}, cause, best.mesh.cell_count
            )
        elif status != "completed":
            summary["message"] = cause
        summary["seconds"] = self.levels.earlier_seconds + timed.elapsed
        return Outcome(summary, (solution.flow.problem, solution.flow.state) if solution else None)


def _value(level: Level, name: str) -> np.ndarray:
    return as_array(level.summary["monitors"].get(name, level.summary["stop_time"]))
