"""`report.html`: one file that needs nothing else."""

import base64
import csv
import io
import warnings
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from implicitflow.errors import OutputError
from implicitflow.report.selection import Drawing, choosers
from implicitflow.results.files import write_text
from implicitflow.results.folder import MANIFEST, Folder, Ledger
from implicitflow.results.summary import Summary, read_summary
from implicitflow.results.tables import file_name, flattened
from implicitflow.text import with_error

_STYLE: dict[Any, Any] = {"text.parse_math": False, "font.size": 9.5}
_SHOWN_RUNS = 6


def write_report(folder: Folder) -> list[str]:
    """Write the page and its figures. A figure that fails is left out; the reasons are returned."""
    summary, faults = read_summary(folder.path), list[str]()
    sections: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for choose in choosers(summary):
        try:
            for drawing in choose(folder.path, summary):
                sections[drawing.section].append(_picture(_save(drawing, folder), drawing.caption))
        except Exception as error:  # Whatever it is, the rest of the page is still worth having.
            faults.append(f"{choose.__name__.strip('_').replace('_', ' ')}: {type(error).__name__}: {error}")
    for run in summary.get("runs", [])[:_SHOWN_RUNS]:
        for name in ("speed", "yielded"):
            if (path := folder.path / run["folder"] / f"figures/{name}.png").exists():
                sections["Fields"].append(_picture(path.read_bytes(), f"{run['folder']}: {name}"))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["number"] = _number
    case = folder.path / "case.yaml"
    page = environment.get_template("report.html").render(
        name=folder.path.resolve().name,
        summary=summary,
        results=_results(summary),
        table=_table(folder.path / ("sweep.csv" if "runs" in summary else "study.csv")),
        sections=sections,
        faults=faults,
        case=case.read_text(encoding="utf-8") if case.exists() else "",
    )
    write_text(folder.file("report.html"), page)
    return faults


def rebuild_report(path: Path) -> list[str]:
    """For a folder that a run has left, which may be one run's folder inside a sweep's."""
    read_summary(path)
    path = path.resolve()
    root = next((above for above in (path, *path.parents[:3]) if (above / MANIFEST).exists()), path)
    try:
        with closing(Ledger(root)) as ledger:
            ledger.open()
            return write_report(Folder(ledger, "" if root == path else f"{path.relative_to(root).as_posix()}/"))
    except OSError as error:
        raise OutputError(f"cannot write the report: {error}") from None


def _save(drawing: Drawing, folder: Folder) -> bytes:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure, image = Figure(drawing.size, layout="compressed"), io.BytesIO()
        drawing.draw(axes := figure.subplots())
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):  # Its usual labels are typeset mathematics.
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
        figure.savefig(image, format="png", dpi=120, pil_kwargs={"compress_level": 3})
    path = folder.file(f"figures/{file_name(drawing.name)[:150]}.png")
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(image.getvalue())
    return image.getvalue()


def _picture(png: bytes, caption: str) -> dict[str, Any]:
    width = int.from_bytes(png[16:20])
    return {"data": base64.b64encode(png).decode(), "caption": caption, "wide": width > 900}


def _results(summary: Summary) -> dict[str, Any]:
    times = {"time": summary["time"] or None, "stop_time": summary["stop_time"]}
    errors = (
        {} if summary.get("orders") else {f"error {name}": value for name, value in summary.get("errors", {}).items()}
    )
    values = flattened(summary["monitors"]) | {name: value for name, value in times.items() if value is not None}
    bars = flattened(summary.get("estimated_errors", {}))
    return {name: with_error(value, bars[name]) if name in bars else value for name, value in values.items()} | errors


def _table(path: Path) -> list[list[str]]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return [[cell.removeprefix("'") for cell in row] for row in csv.reader(file)]


def _number(value: Any) -> str:
    try:
        return f"{int(value):,}" if str(value).isdigit() else f"{float(value):.6g}"
    except (ValueError, TypeError):
        return "undefined" if value is None else str(value)
