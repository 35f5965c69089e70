"""Which figures fit a run or a sweep."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from implicitflow.report import charts, fields, refinement
from implicitflow.report.plane import Plane
from implicitflow.report.rendering import Drawing
from implicitflow.report.runs import MOST_CHARTS, Profiles, Run, label, spread
from implicitflow.report.scales import Curve, is_nil_component, without_spikes
from implicitflow.report.views import View
from implicitflow.results.tables import flattened

_PROFILES = 6
"""How many times a line's figure shows."""
_BESIDE_FIELDS, _BESIDE_TWO_AXES = 1.05, 0.6
"""Room on the right, in inches, for a colour bar and for a second axis."""
_NOT_UNIQUE = ". In the unyielded zones it is one of many that balance the forces"

type Chooser = Callable[[Run], Iterator[Drawing]]


def choosers(run: Run) -> list[Chooser]:
    if "runs" in run.summary:
        return [_against_parameters, _monitors, _lines_of_runs, _fields_of_runs]
    return [_orders, _refinements, _fields, _monitors, _lines, _flow_curve, _solver]


def _fields(run: Run, *, in_full: bool = False) -> Iterator[Drawing]:
    if not run.has_fields:
        return
    last, has_stopped = run.last_plane, run.has_stopped
    plane = replace(run.pictured_plane, window=None) if in_full else run.pictured_plane
    # Scalars go on changing in a fluid at rest, so theirs is always the last state.
    at_the_end = {view.name: view for view in run.views(last, at_rest=run.frames[-1].at_rest)}
    for view in run.views(plane, at_rest=False) if has_stopped else at_the_end.values():
        if view.name.startswith("scalar-"):
            yield _field(run, last, at_the_end[view.name], "")
        elif not view.is_absent:
            yield _field(run, plane, view, ", before the flow stops" * has_stopped)
    if run.summary.get("refinements"):
        bare = replace(plane, fields={}, time=0)
        draw = partial(refinement.draw_mesh, plane=bare, labels=run.axis_labels, note=_note(bare))
        caption = f"The last mesh, of {run.summary['cells']:,} cells{_where(bare)}"
        yield Drawing("Fields", "mesh", caption, draw, fields.picture_size(bare), _BESIDE_FIELDS)


def _field(run: Run, plane: Plane, view: View, when: str) -> Drawing:
    bare = replace(plane, fields={})
    draw = partial(fields.draw_view, plane=bare, view=view, labels=run.axis_labels, note=_note(plane))
    caption = f"{view.title}{', with streamlines' * (view.flow is not None)}{_where(plane)}{when}"
    if view.name == "pressure" and _has_plugs(run, plane):
        caption += _NOT_UNIQUE
    remark = f"{view.remark}{_where(plane)}." if view.remark else None
    return Drawing("Fields", view.name, caption, draw, fields.picture_size(plane), _BESIDE_FIELDS, remark)


def _has_plugs(run: Run, plane: Plane) -> bool:
    return run.has_rigid_zones and bool((plane.fields.get("yielded", np.ones(1)) == 0).any())


def _where(plane: Plane) -> str:
    return f", on the slice {plane.position}" * bool(plane.position) + f", at t = {plane.time:.4g}" * bool(plane.time)


def _note(plane: Plane) -> str:
    """For a figure that is seen without its caption."""
    notes = [f"slice {plane.position}" * bool(plane.position), f"t = {plane.time:.4g}" * bool(plane.time)]
    notes += ["close-up" * (plane.window is not None), "not to scale" * (not plane.is_to_scale)]
    return ", ".join(filter(None, notes))


def _fields_of_runs(sweep: Run) -> Iterator[Drawing]:
    """Like beside like, so close-ups only if all have one. The pressure is left to each run's own page."""
    kinds: dict[str | None, list[Drawing]] = defaultdict(list)
    in_full = any(run.pictured_plane.window is None for run in sweep.shown_parts)
    for run in sweep.shown_parts:
        is_stored = sweep.reported is not None and not (in_full and run.pictured_plane.window is not None)
        for drawing in _fields(run, in_full=in_full):
            if drawing.name != "pressure":
                stored = run.path / drawing.file if is_stored else None
                kinds[drawing.name].append(
                    drawing._replace(
                        name=None,
                        caption=f"{run.label}. {drawing.caption}",
                        remark=drawing.remark and f"{run.label}. {drawing.remark}",
                        stored=stored if stored and stored.exists() else None,
                    )
                )
    for drawings in kinds.values():
        yield from drawings


def _refinements(run: Run) -> Iterator[Drawing]:
    meshes = run.summary.get("refinements", [])
    values = [flattened({"stop_time": mesh.get("stop_time")} | mesh["monitors"]) for mesh in meshes]
    errors = [flattened(mesh["estimated_errors"]) for mesh in meshes]
    for name in list(errors[-1])[:MOST_CHARTS] if len(meshes) > 1 else []:
        columns = (np.array([row[name] for row in rows], dtype=float) for rows in (values, errors))
        cells = [mesh["cells"] for mesh in meshes]
        draw = partial(refinement.draw_convergence, name=name, cells=cells, values=next(columns), errors=next(columns))
        whole = name.rpartition(".")[0]
        size = max(abs(value or 0) for other, value in values[-1].items() if other.rpartition(".")[0] == whole)
        is_nil = bool(whole) and abs(values[-1][name] or 0) <= (errors[-1][name] or 0) < size  # As symmetry makes it.
        remark = None if any(row[name] for row in values) and not is_nil else ""
        yield Drawing("Convergence", f"convergence-{name}", f"{name} as the mesh is refined", draw, remark=remark)


def _monitors(whole: Run) -> Iterator[Drawing]:
    curves: dict[str, dict[str, Curve]] = defaultdict(dict)
    for run in whole.parts:
        for name, curve in run.monitors.items():
            curves[name][run.label] = curve
    for name, series in list(curves.items())[:MOST_CHARTS]:
        draw = partial(charts.draw_history, series=series, name=name)
        is_in_slider = whole.parts == [whole] and whole.has_slider
        is_nil = all(is_nil_component(name, run.monitors) for run in whole.parts if name in run.monitors)
        remark = "" if is_in_slider or is_nil else None
        yield Drawing("Monitors", f"monitor-{name}", f"{name} against time", draw, remark=remark)


def _against_parameters(sweep: Run) -> Iterator[Drawing]:
    """Final values against the parameter that has the most values, with a line for each setting of the others."""
    runs = [run for run in sweep.summary["runs"] if run["status"] == "completed" and run["parameters"]]
    if not runs:
        return
    swept = max(runs[0]["parameters"], key=lambda name: len({run["parameters"][name] for run in runs}))
    curves: dict[str, dict[str, list[tuple[float, ...]]]] = defaultdict(lambda: defaultdict(list))
    for run in sorted(runs, key=lambda run: run["parameters"][swept]):
        others = label({name: value for name, value in run["parameters"].items() if name != swept})
        values = flattened(run["monitors"]) if run["stop_time"] is None else {"stop_time": run["stop_time"]}
        errors = flattened(run.get("estimated_errors", {}))
        for name, value in values.items():
            curves[name][others].append((run["parameters"][swept], value, errors.get(name, np.nan)))
    for name, lines in list(curves.items())[:MOST_CHARTS]:
        columns = {others: np.array(points, dtype=float).T for others, points in lines.items()}
        if any(len(y) > 1 and y.any() for _, y, _ in columns.values()):
            series = {others: (x, y) for others, (x, y, _) in columns.items()}
            bars = {others: error for others, (_, _, error) in columns.items()}
            draw = partial(charts.draw_final_values, series=series, errors=bars, parameter=swept, name=name)
            is_noise = all((np.abs(y) <= error).all() for _, y, error in columns.values())
            remark = "" if is_noise or sum(map(len, lines.values())) < 3 else None  # The table says as much.
            caption = f"{'Final ' * (bool(runs[0]['time']) and name != 'stop_time')}{name} against {swept}"
            yield Drawing("Monitors", f"final-{name}", caption, draw, remark=remark)


def _lines(run: Run) -> Iterator[Drawing]:
    for profiles in run.profiles[:MOST_CHARTS]:
        usual = without_spikes(np.array([values for _, values in profiles.curves]))
        chosen = usual[spread(len(usual), _PROFILES)]
        series = {f"t = {profiles.times[index]:.4g}": profiles.curves[index] for index in chosen}
        when = ", at several times" * (len(series) > 1)
        if profiles.column.partition(".")[0] in ("shear_stress", "S") and run.has_fields:
            when += _NOT_UNIQUE * _has_plugs(run, run.last_plane)
        yield _line(profiles, series, when, in_order=len(series) > 1)._replace(remark=run.instead_of(profiles) or None)


def _lines_of_runs(sweep: Run) -> Iterator[Drawing]:
    """At the end or, if some flows stop, at a time when they all still go."""
    runs = [run for run in sweep.parts if run.profiles]
    stopping = [run for run in sweep.shown_parts if run.profiles and run.has_stopped]
    time = min((run.pictured.time for run in stopping), default=None)
    found: dict[tuple[str, str], tuple[Profiles, dict[str, Curve]]] = {}
    for run in runs:
        for profiles in run.profiles:
            index = -1 if time is None else int(np.abs(profiles.times - time).argmin())
            name = run.label + f", t = {profiles.times[index]:.3g}" * (len(profiles.times) > 1)
            found.setdefault((profiles.line, profiles.column), (profiles, {}))[1][name] = profiles.curves[index]
    are_noise: dict[tuple[str, str], list[bool]] = defaultdict(list)
    for run in sweep.shown_parts:  # To read the fields of the other runs too would take long.
        for profiles in run.profiles:
            are_noise[profiles.line, profiles.column].append(bool(run.instead_of(profiles)))
    for profiles, series in list(found.values())[:MOST_CHARTS]:
        when = ", at the end" * (len(profiles.times) > 1) if time is None else ", before the first flow stops"
        is_noise = all(are_noise.get((profiles.line, profiles.column), [False]))
        yield _line(profiles, series, when)._replace(remark="" if is_noise else None)


def _line(profiles: Profiles, series: dict[str, Curve], when: str, *, in_order: bool = False) -> Drawing:
    line, column = profiles.line, profiles.column
    draw = partial(
        charts.draw_series, series=series, x_label="distance along the line", y_label=column, in_order=in_order
    )
    return Drawing("Monitors", f"line-{line}-{column}", f"{line}: {column}{when}", draw)


def _orders(run: Run) -> Iterator[Drawing]:
    if run.summary.get("orders"):
        draw = partial(charts.draw_orders, levels=run.summary["levels"], orders=run.summary["orders"])
        yield Drawing("Convergence", "orders", "Errors under refinement", draw)


def _flow_curve(run: Run) -> Iterator[Drawing]:
    if run.flow_curve and (visited := run.summary.get("shear_rate_range")):
        draw = partial(charts.draw_flow_curve, curve=run.flow_curve, visited=visited)
        caption = "The flow curve, and the shear rates that the run visited"
        yield Drawing("Law and solver", "flow-curve", caption, draw, remark="" if run.is_always_at_rest else None)


def _solver(run: Run) -> Iterator[Drawing]:
    if len(run.history.get("time", ())) > 2:
        draw = partial(charts.draw_steps, history=run.history)
        yield Drawing("Law and solver", "solver", "Time steps and their cost", draw, (3.75, 2.85), _BESIDE_TWO_AXES)
    elif run.log.exists() and len(steps := charts.newton_history(run.log.read_text("utf-8", errors="replace"))):
        draw = partial(charts.draw_newton, history=steps)
        yield Drawing("Law and solver", "solver", "Newton's method", draw, remark="" if len(steps) < 3 else None)
