"""The numbers at the top of the page, each with its error bar where the run has one."""

import csv
from pathlib import Path
from typing import Any

from implicitflow.report.runs import Run
from implicitflow.results.summary import Summary
from implicitflow.results.tables import flattened
from implicitflow.text import with_error

_ERROR = "estimated error of "
"""How the heading of such a column of `sweep.csv` starts."""


def results(summary: Summary) -> dict[str, Any]:
    """Those with an error bar come first."""
    times = (
        {"stop_time": summary["stop_time"]} if summary["stop_time"] is not None else {"time": summary["time"] or None}
    )
    values = flattened(summary["monitors"]) | {name: value for name, value in times.items() if value is not None}
    bars = flattened(summary.get("estimated_errors", {}))
    judged = {name: with_error(values[name], bar) for name, bar in bars.items() if values.get(name) is not None}
    errors = {} if summary.get("orders") else summary.get("errors", {})
    others = {name: value for name, value in values.items() if name not in judged}
    return judged | others | {f"error {name}": value for name, value in errors.items()}


def table(folder: Path, summary: Summary) -> list[list[Any]]:
    """Of a sweep or a study, with its heading. A sweep that is going has no file yet."""
    path = folder / ("sweep.csv" if "runs" in summary else "study.csv")
    if path.exists() and summary["status"] not in ("running", "unfinished"):
        with path.open(encoding="utf-8", newline="") as file:
            heading, *cells = ([cell.removeprefix("'") for cell in row] for row in csv.reader(file))
        rows = [_with_error_bars(dict(zip(heading, row, strict=True))) for row in cells]
    else:
        rows = [
            (run["parameters"] or {"run": run["folder"]})
            | {"status": run["status"]}
            | {f"{name} (monitor)" if name in run["parameters"] else name: v for name, v in results(run).items()}
            for run in summary.get("runs", [])
        ]
    for row, run in zip(rows, summary.get("runs", []), strict=False):
        row["status"] += ", with a warning" * bool(run.get("warnings"))
    names = dict.fromkeys(name for row in rows for name in row)
    heading = [name for name in names if any(row.get(name, "") != "" for row in rows)]
    return [heading, *([row.get(name, "") for name in heading] for row in rows)] if rows else []


def failures(summary: Summary) -> dict[str, str]:
    """Why each run of a sweep failed, by its folder."""
    return {run["folder"]: run.get("message", "") for run in summary.get("runs", []) if run["status"] == "failed"}


def error_note(summary: Summary) -> str:
    """What the error bars are, or that there are none."""
    runs = summary.get("runs", [summary])
    if bars := [bar for run in runs for bar in flattened(run.get("estimated_errors", {})).values()]:
        unknown = " A “± ?” means that the value has not settled, and may be far off." * (None in bars)
        return f"Each ± is the estimated error from the mesh and any time steps.{unknown}"
    if any(run["status"] == "completed" and run["monitors"] and not run.get("errors") for run in runs):
        return "These values have no error estimate. To get one, add “accuracy: 0.01” to the case."
    return ""


def rest_note(run: Run) -> str:
    """Without it, the creep of a fluid at rest would be read as a result, to six digits."""
    if not (run.summary["monitors"] and run.has_fields and run.frames[-1].at_rest):
        return ""
    when = " at the end" * run.has_slider
    return f"The fluid is at rest{when}, or all but, so a velocity or a flow rate here may be only noise."


def number(value: Any) -> str:
    try:
        return f"{int(value):,}" if str(value).isdigit() else f"{float(value):.6g}"
    except (ValueError, TypeError):
        return "undefined" if value is None else str(value)


def _with_error_bars(row: dict[str, str]) -> dict[str, str]:
    for heading in [heading for heading in row if heading.startswith(_ERROR)]:
        name, error = heading.removeprefix(_ERROR), row.pop(heading)
        name = f"{name} (monitor)" if f"{name} (monitor)" in row else name
        if row.get(name):
            row[name] = with_error(float(row[name]), float(error) if error else None)
    return row
