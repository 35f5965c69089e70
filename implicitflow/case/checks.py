"""Checks that span several sections of a case."""

import math

from implicitflow.case.boundaries import Axis, Open, Where
from implicitflow.case.coupling import check_coupling
from implicitflow.case.geometry import check_geometry, check_vectors
from implicitflow.case.monitors import Line, Maximum, Minimum, Reduction, flow_tensors
from implicitflow.case.schema import Case
from implicitflow.case.section import find
from implicitflow.case.table_uses import check_table_times
from implicitflow.case.values import Expression
from implicitflow.errors import InputError, Key
from implicitflow.expressions import components
from implicitflow.text import suggest

MAX_RUNS = 10_000
MAX_STAGES = 100_000
HISTORY_COLUMNS = ("time", "step", "step_size", "newton_iterations")


def _refuse(condition: object, message: str, key: Key) -> None:
    if condition:
        raise InputError(message, key)


def check_case(case: Case) -> None:
    """Everything that can be judged without the mesh."""
    check_geometry(case)
    _check_law(case)
    _check_time(case)
    _check_exact(case)
    check_coupling(case)
    _check_method(case)
    _check_continuation(case)
    _check_monitors(case)
    _check_accuracy(case)
    check_table_times(case)
    runs = math.prod(len(values) for values in case.sweep.values())
    _refuse(runs > MAX_RUNS, f"{runs} runs pass the limit of {MAX_RUNS}", ("sweep",))
    for name, values in case.sweep.items():
        _refuse(len(set(map(float, values))) < len(values), "a value is given twice", ("sweep", name))
    for boundary in case.boundaries:
        wrong = isinstance(boundary, Axis) and not case.axisymmetric
        _refuse(wrong, "an axis needs 'geometry: axisymmetric'; in a plane use symmetry", (*boundary.key, "type"))
        wrong = (
            isinstance(boundary, Open) and bool(boundary.backflow) and not (case.convection and case.fluid.has_inertia)
        )
        _refuse(wrong, "there is no backflow to damp without convection", (*boundary.key, "backflow"))
    if case.mesh.dim:
        check_dimension(case, case.mesh.dim)


def check_dimension(case: Case, dim: int) -> None:
    """Everything that depends on whether the mesh is 2D or 3D."""
    check_vectors(case, dim)
    absent = {"stream_function"} if dim == 3 else {"z"} if case.leaves_plane else {"z", "uz"}
    for expression in find(case, Expression):
        for name in sorted(expression.tree.names & absent - set(case.scope.names)):
            raise InputError(f"there is no '{name}' on a {dim}D mesh", expression.key)
    case.elements.check(dim)


def _check_law(case: Case) -> None:
    given, threshold = case.fluid.coefficients, case.fluid.definition.yield_stress
    for key in given.keys() & {"viscosity", "consistency"} if threshold else ():
        is_void = given[key].constant == 0 == given[str(threshold)].constant
        _refuse(is_void, "it must be positive, unless there is a yield stress", ("fluid", key))
    if not case.fluid.has_inertia:
        _refuse(case.initial, "with no density the flow follows its data at once, so remove this", ("initial",))
        _refuse(case.time and case.time.force == "average", "with no density it cannot be averaged", ("time", "force"))


def _check_time(case: Case) -> None:
    if case.time is not None:
        steps = float(case.time.end) / float(case.time.step or case.time.end)
        _refuse(steps > 1e9, "it would take over 1e9 steps to reach the end", ("time", "step"))
        shots = float(case.time.end) / float(case.output.interval or case.time.end)
        _refuse(shots > 1e6, "it would write over a million snapshots", ("output", "interval"))
        return
    _refuse(case.initial, "a steady run has no initial state; add a 'time' section or remove this", ("initial",))
    _refuse(case.output.interval, "a steady run has one snapshot; add 'time' or remove this", ("output", "interval"))
    for expression in find(case, Expression):
        _refuse("t" in expression.tree.names, "it uses t, but with no 'time' section the run is steady", expression.key)


def _check_exact(case: Case) -> None:
    is_buoyant = any(part.tree.names & case.scope.scalars for part in case.force or ())
    for name in ("initial",) if is_buoyant else ("force", "initial"):
        _refuse(case.exact and getattr(case, name), "it is derived from 'exact'; remove one of the two", (name,))
    for boundary in case.boundaries:
        _refuse(boundary.is_exact and not case.exact, "the case has no 'exact' section", (*boundary.key, "value"))


def _check_method(case: Case) -> None:
    wrong = case.elements.stress == "continuous" and case.method == "condensed"
    _refuse(wrong, "continuous stress cannot be eliminated cell by cell; use three-field", ("formulation",))
    wrong = case.elements.stress == "traceless" and case.axisymmetric
    _refuse(wrong, "an axisymmetric velocity is not divergence-free at every point", ("elements", "stress"))
    wrong = case.solver.linear == "iterative" and case.method != "condensed"
    _refuse(wrong, "the iterative solver works only on the condensed formulation", ("solver", "linear"))
    wrong = not case.fluid.equation.collinear and case.elements.stress != "discontinuous"
    _refuse(wrong, "a law with I, tr or a tensor product needs discontinuous stress", ("elements", "stress"))


def _check_continuation(case: Case) -> None:
    values = case.scope.values
    for name, ramp in case.continuation.items():
        _refuse(name not in values, f"'{name}' is not a constant parameter. {suggest(name, values)}", ramp.key)
        if ramp.step is not None and (distance := values[name] - float(ramp.start)):
            step, key = float(ramp.step), (*ramp.key, "step")
            _refuse(step < 0 < distance, f"a negative step never reaches {values[name]:g}", key)
            _refuse(abs(distance) > MAX_STAGES * abs(step), f"it would take over {MAX_STAGES} stages", key)
    moving = case.scope.reached_by(set(case.continuation))
    fixed = [case.mesh, case.elements, case.accuracy, case.time, *find(case.boundaries, Where)]
    for expression in find(fixed, Expression):
        for name in sorted(expression.tree.names & moving):
            raise InputError(f"it cannot use '{name}', which the continuation moves", expression.key)


def _check_accuracy(case: Case) -> None:
    if case.accuracy is None:
        return
    key = ("accuracy", "monitors")
    _refuse(case.study, "a study sets its own meshes; remove one of the two", ("accuracy",))
    _refuse(not case.goals, "there is nothing to judge; add a monitor that is not a line", ("accuracy",))
    has_stop = bool(case.time and case.time.until)
    wrong = has_stop and "stop_time" in case.monitors
    _refuse(wrong, "this is the name of the stopping time's own error; rename it", ("monitors", "stop_time"))
    for name in case.goals:
        known = [*case.monitors, *["stop_time"] * has_stop]
        _refuse(name not in known, f"there is no monitor '{name}'. {suggest(name, known)}", key)
        _refuse(isinstance(case.monitors.get(name), Line), f"'{name}' is a line, which gets no error bar", key)
    tolerance = float(case.accuracy.tolerance)
    wrong = float(case.solver.tolerance) > tolerance / 10
    _refuse(wrong, f"it needs a solver.tolerance of {tolerance / 10:.2g} or less", ("accuracy", "tolerance"))


def _check_monitors(case: Case) -> None:
    variables = flow_tensors()
    for name, monitor in case.monitors.items():
        _refuse(not name.strip() or len(name) > 60, "a monitor's name has 1 to 60 characters", monitor.key)
        _refuse(name in HISTORY_COLUMNS, "history.csv has a column of this name already", monitor.key)
        for expression in find(monitor, Expression):
            on_wall = isinstance(monitor, Reduction) and monitor.over
            wrong = "wall_shear_stress" in expression.tree.names and isinstance(monitor, Reduction) and not on_wall
            _refuse(wrong, "wall_shear_stress exists only on a boundary; add 'over: BOUNDARY'", expression.key)
            try:
                rank = components(expression.tree, variables).ndim
            except InputError as error:
                raise InputError(error.message, expression.key) from None
            wrong = rank > 0 and isinstance(monitor, Minimum | Maximum)
            _refuse(wrong, "min and max need a scalar; use norm(...) or one component", expression.key)
