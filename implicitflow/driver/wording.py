"""Results as lines of text."""

from collections.abc import Mapping, Sequence
from typing import Any

from implicitflow.results.summary import Summary
from implicitflow.results.tables import flattened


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
        return "\n".join([*warnings, summary["message"]])
    counts = {
        "time steps": summary["steps"],
        "Newton steps": summary["newton_iterations"],
        "factorisations": summary["factorizations"],
    }
    lines = [f"Completed in {summary['seconds']:.1f} s. " + ", ".join(f"{k}: {n}" for k, n in counts.items() if n)]
    if summary["stop_time"] is not None:
        lines.append(f"  stop_time = {summary['stop_time']:.6g}")
    lines += [f"  {name} = {value:.8g}" for name, value in flattened(summary["monitors"]).items()]
    if "orders" not in summary:
        lines += [f"  error {name} = {value:.4g}" for name, value in summary.get("errors", {}).items()]
    return "\n".join([*lines, *warnings])


def time_spent(seconds: Mapping[str, float]) -> str:
    whole = sum(seconds.values())
    return "Time: " + ", ".join(f"{name} {value:.2f} s" for name, value in seconds.items() if value >= 0.01 * whole)
