"""What can be said of a run that has written no summary, because it is still going or was killed."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from implicitflow.errors import InputError
from implicitflow.report.runs import Run
from implicitflow.results.summary import Summary, read_summary

_NOT_CHECKED = "These are not its final results, and they have not been checked."
_MESSAGES = {
    "running": f"The run was going when this page was made. {_NOT_CHECKED} “implicitflow report” updates the page.",
    "unfinished": f"The run was cut off. {_NOT_CHECKED} Add --resume to go on from its checkpoint, if it has one.",
}


def unfinished_run(folder: Path, status: str) -> Run:
    """`status` is `running` or `unfinished`."""
    if parts := sorted((path for path in folder.iterdir() if _is_run_of_sweep(path)), key=_started):
        runs = [_run_of_sweep(path, status) for path in parts]
        warnings = [f"in {run['folder']}, {warning}" for run in runs for warning in run["warnings"]]
        return Run(folder, _bare(status) | {"runs": runs, "warnings": warnings})
    if (latest := _latest(folder)) is None:
        raise InputError("no run has written results in this folder", place=str(folder))
    run = Run(latest, _bare(status) | _so_far(latest))
    if latest != folder:
        run.summary["message"] += f" The page shows {latest.relative_to(folder)}, the latest that has results."
    run.log = folder / "run.log"
    return run


def _bare(status: str) -> Summary:
    nothing: Summary = {"warnings": [], "monitors": {}, "time": None, "stop_time": None}
    return {"status": status, "message": _MESSAGES[status]} | nothing


def _so_far(folder: Path) -> Summary:
    """The last row of the history."""
    run = Run(folder, {})
    if not len(times := run.history.get("time", np.empty(0))):
        return {}
    monitors = {name: float(run.history[name][-1]) for name in run.monitor_names}
    return {
        "time": float(times[-1]),
        "steps": len(times) - 1,
        "newton_iterations": int(run.history["newton_iterations"].sum()),
        "monitors": {name: value if np.isfinite(value) else None for name, value in monitors.items()},
    }


def _latest(folder: Path) -> Path | None:
    """The folder itself, or the last level of a study or mesh of an adaptive run; one with fields if there is any."""
    candidates = [folder, *folder.glob("level-*"), *folder.glob("refinements/mesh-*")]
    for name in ("fields.xdmf", "case.yaml"):
        if found := [path for path in candidates if (path / name).is_file()]:
            return max(found, key=lambda path: (path / name).stat().st_mtime_ns)
    return None


def _is_run_of_sweep(path: Path) -> bool:
    return bool(re.fullmatch(r".+=.+|run-\d+", path.name)) and path.is_dir() and _latest(path) is not None


def _started(path: Path) -> int:
    return min(file.stat().st_mtime_ns for file in path.rglob("case.yaml"))


def _run_of_sweep(path: Path, status: str) -> Summary:
    settings = re.findall(r"([^,=]+)=([-+\d.e]+)(?:,|$)", unquote(path.name))
    parameters = {"parameters": {name: float(value) for name, value in settings}}
    if (path / "summary.json").exists():
        return read_summary(path) | parameters | {"folder": path.name}
    latest = _latest(path) or path
    return _bare(status) | _so_far(latest) | parameters | {"folder": str(latest.relative_to(path.parent))}
