"""Results as lines of text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from implicitflow.adaptivity.goals import Goal
from implicitflow.results.summary import Summary
from implicitflow.results.tables import flattened
from implicitflow.text import with_error


def table(heading: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def cell(name: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.4f}" if name.endswith(" order") else f"{value:.6g}"
        return "-" if value is None else str(value)

    lines = [["order" if name.endswith(" order") else name for name in heading]]
    lines += [[cell(name, value) for name, value in zip(heading, row, strict=True)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(text.rjust(width) for text, width in zip(line, widths, strict=True)) for line in lines)


def ending(summary: Summary) -> str:
    warnings = [f"Warning: {warning}." for warning in summary.get("warnings", [])]
    if summary["status"] != "completed":
        best = _values(summary) if summary.get("estimated_errors") else []
        return "\n".join([*["The best so far:"] * bool(best), *best, *warnings, summary["message"]])
    counts = {
        "time steps": summary["steps"],
        "Newton steps": summary["newton_iterations"],
        "factorisations": summary["factorizations"],
    }
    lines = [f"Completed in {summary['seconds']:.1f} s. " + ", ".join(f"{k}: {n}" for k, n in counts.items() if n)]
    lines += _values(summary)
    if "orders" not in summary:
        lines += [f"  error {name} = {value:.4g}" for name, value in summary.get("errors", {}).items()]
    return "\n".join([*lines, *warnings])


def _values(summary: Summary) -> list[str]:
    return [f"  {text}" for text in _equations(summary)]


def _equations(summary: Summary) -> list[str]:
    errors = flattened(summary.get("estimated_errors", {}))
    stop = {"stop_time": summary["stop_time"]} if summary.get("stop_time") is not None else {}
    return [
        f"{name} = {with_error(value, errors[name])}"
        if name in errors
        else f"{name} = {value:.{6 if name in stop else 8}g}"
        for name, value in (stop | flattened(summary["monitors"])).items()
    ]


def refinement(number: int, found: Summary) -> str:
    judged = {name: value for name, value in found["monitors"].items() if name in found["estimated_errors"]}
    size = f"{found['cells']:,} cells" + (f", {found['steps']:,} time steps" if "steps" in found else "")
    values, errors = flattened(judged), flattened(found["estimated_errors"])
    # A component that symmetry makes zero gives way to the others.
    shown = {name: value for name, value in values.items() if abs(value) > (errors.get(name) or 0)} or values
    return f"Mesh {number}, {size}: " + ", ".join(_equations(found | {"monitors": shown})[:4])


def shortfall(unmet: Mapping[str, Goal], cause: str, cells: int) -> str:
    """Why an adaptive run did not meet its tolerance."""
    sentences = [cause] if cause else []
    for name, goal in unmet.items():
        error, size = np.linalg.norm(goal.error), np.linalg.norm(goal.value)
        if goal.fault:
            sentences.append(f"The monitor '{name}' {goal.fault}.")
        elif np.isfinite(error) and size:
            sentences.append(
                f"The monitor '{name}' has a relative error of about {error / size:.2g}, not {goal.tolerance:g}."
            )
        else:
            sentences.append(f"The monitor '{name}' has not settled, so its error is unknown.")
    return " ".join([*sentences, f"The results on {cells:,} cells are kept."])


def time_spent(seconds: Mapping[str, float]) -> str:
    whole = sum(seconds.values())
    return "Time: " + ", ".join(f"{name} {value:.2f} s" for name, value in seconds.items() if value >= 0.01 * whole)
