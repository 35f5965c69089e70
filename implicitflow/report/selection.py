"""Which figures fit a run or a sweep."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import yaml
from matplotlib.axes import Axes

from implicitflow.case.checks import HISTORY_COLUMNS
from implicitflow.report import charts, fields, refinement
from implicitflow.report.plane import last_plane
from implicitflow.results.summary import Summary
from implicitflow.results.tables import flattened, read_table

_MOST = 12
"""Of charts of one kind."""


class Drawing(NamedTuple):
    section: str
    name: str
    caption: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (5.2, 3.6)


type Chooser = Callable[[Path, Summary], Iterator[Drawing]]


def choosers(summary: Summary) -> list[Chooser]:
    if "runs" in summary:
        return [_against_parameters, _monitors, _lines]
    return [_orders, _fields, _refinements, _monitors, _lines, _flow_curve, _solver]


def _folders(folder: Path, summary: Summary) -> dict[str, Path]:
    """Each run's folder by its label."""
    return {_label(run["parameters"]): folder / run["folder"] for run in summary.get("runs", [])} or {"": folder}


def _label(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in parameters.items())


def _third_component(folder: Path) -> str | None:
    """What uz is, in a run on a 2D mesh that has it."""
    path = folder / "case.yaml"
    case = yaml.safe_load(path.read_text(encoding="utf-8")) if path.exists() else {}
    if case.get("geometry") == "duct":
        return "Speed along the duct"
    return "Speed round the axis" if case.get("swirl") else None


def _fields(folder: Path, summary: Summary) -> Iterator[Drawing]:
    if not (folder / "fields.xdmf").exists():
        return
    plane = last_plane(folder, fields.FIELDS)
    where = "".join(
        [f" on the slice {plane.position}" if plane.position else "", f" at t = {plane.time:.4g}" if plane.time else ""]
    )
    shape = fields.aspect(plane)
    size = (5.2, min(4.2 * shape + 0.3, 6)) if shape > 0.55 else (10.4, max(8.8 * shape + 0.9, 2.0))
    third = _third_component(folder)
    if "velocity" in plane.fields and third:
        draw = partial(fields.draw_third_component, plane=plane)
        yield Drawing("Fields", "speed", f"{third}{where}", draw, size)
        if fields.has_secondary_flow(plane):
            draw = partial(fields.draw_secondary_flow, plane=plane)
            yield Drawing("Fields", "secondary", f"Speed and streamlines in the plane{where}", draw, size)
    elif "velocity" in plane.fields:
        yield Drawing("Fields", "speed", f"Speed and streamlines{where}", partial(fields.draw_speed, plane=plane), size)
    if "pressure" in plane.fields and (not third or plane.fields["pressure"].any()):
        yield Drawing("Fields", "pressure", f"Pressure{where}", partial(fields.draw_pressure, plane=plane), size)
    if "yielded" in plane.fields and (plane.fields["yielded"] < 1).any():
        yield Drawing(
            "Fields",
            "yielded",
            f"Zones below the law's threshold{where}",
            partial(fields.draw_yielded, plane=plane),
            size,
        )
    if summary.get("refinements"):
        yield Drawing("Fields", "mesh", f"The last mesh{where}", partial(refinement.draw_mesh, plane=plane), size)


def _refinements(folder: Path, summary: Summary) -> Iterator[Drawing]:
    meshes = summary.get("refinements", [])
    values = [flattened({"stop_time": mesh.get("stop_time")} | mesh["monitors"]) for mesh in meshes]
    errors = [flattened(mesh["estimated_errors"]) for mesh in meshes]
    for name in list(errors[-1])[:_MOST] if len(meshes) > 1 else []:
        columns = (np.array([row[name] for row in rows], dtype=float) for rows in (values, errors))
        cells = [mesh["cells"] for mesh in meshes]
        draw = partial(refinement.draw_convergence, name=name, cells=cells, values=next(columns), errors=next(columns))
        yield Drawing("Convergence", f"convergence-{name}", f"{name} as the mesh is refined", draw)


def _monitors(folder: Path, summary: Summary) -> Iterator[Drawing]:
    curves: dict[str, dict[str, Any]] = defaultdict(dict)
    for label, path in _folders(folder, summary).items():
        history = read_table(path / "history.csv")
        for name in (name for name in history if name not in HISTORY_COLUMNS and len(history[name]) > 1):
            curves[name][label] = history["time"], history[name]
    for name, series in list(curves.items())[:_MOST]:
        draw = partial(charts.draw_series, series=series, x_label="time", y_label=name)
        yield Drawing("Monitors", f"monitor-{name}", f"{name} against time", draw)


def _against_parameters(folder: Path, summary: Summary) -> Iterator[Drawing]:
    """Final values against the parameter that has the most values, with a line for each setting of the others."""
    runs = [run for run in summary["runs"] if run["status"] == "completed"]
    swept = max(summary["runs"][0]["parameters"], key=lambda name: len({run["parameters"][name] for run in runs}))
    curves: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        label = _label({name: value for name, value in run["parameters"].items() if name != swept})
        values = flattened(run["monitors"]) if run["stop_time"] is None else {"stop_time": run["stop_time"]}
        for name, value in values.items():
            curves[name][label].append((run["parameters"][swept], value))
    for name, lines in list(curves.items())[:_MOST]:
        if any(len(points) > 1 and any(value for _, value in points) for points in lines.values()):
            series = {label: tuple(zip(*sorted(points), strict=True)) for label, points in lines.items()}
            draw = partial(charts.draw_series, series=series, x_label=swept, y_label=name)  # type: ignore[arg-type]
            yield Drawing("Monitors", f"final-{name}", f"Final {name} against {swept}", draw)


def _lines(folder: Path, summary: Summary) -> Iterator[Drawing]:
    curves: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for label, path in _folders(folder, summary).items():
        for file in sorted(path.glob("lines/*.csv")):
            table = read_table(file)
            for column in (
                column for column in table if column not in ("distance", "x", "y", "z") and "distance" in table
            ):
                curves[unquote(file.stem), column][label] = table["distance"], table[column]
    for (name, column), series in list(curves.items())[:_MOST]:
        draw = partial(charts.draw_series, series=series, x_label="distance along the line", y_label=column)
        yield Drawing(
            "Lines", f"line-{name}-{column}", f"{name}: {column}" + ", at the end" * (summary["steps"] > 0), draw
        )


def _orders(folder: Path, summary: Summary) -> Iterator[Drawing]:
    if summary.get("orders"):
        draw = partial(charts.draw_orders, levels=summary["levels"], orders=summary["orders"])
        yield Drawing("Convergence", "orders", "Errors under refinement", draw)


def _flow_curve(folder: Path, summary: Summary) -> Iterator[Drawing]:
    if curve := read_table(folder / "flow_curve.csv"):
        draw = partial(charts.draw_flow_curve, curve=curve, visited=summary["shear_rate_range"])
        yield Drawing("Law and solver", "flow-curve", "The flow curve, and the shear rates that the run visited", draw)


def _solver(folder: Path, summary: Summary) -> Iterator[Drawing]:
    history = read_table(folder / "history.csv")
    if len(history.get("time", ())) > 2:
        yield Drawing(
            "Law and solver", "solver", "Time steps and their cost", partial(charts.draw_steps, history=history)
        )
    elif len(steps := charts.newton_history((folder / "run.log").read_text(encoding="utf-8", errors="replace"))):
        yield Drawing("Law and solver", "solver", "Newton's method", partial(charts.draw_newton, history=steps))
