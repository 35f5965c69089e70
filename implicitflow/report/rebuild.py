"""`implicitflow report`: the page of a folder, whether its run has ended, is going or was killed."""

from contextlib import closing
from pathlib import Path

from implicitflow.errors import InputError, OutputError
from implicitflow.report.page import Page
from implicitflow.report.rendering import render
from implicitflow.report.runs import Run
from implicitflow.report.unfinished import unfinished_run
from implicitflow.results.files import write_text
from implicitflow.results.folder import MANIFEST, Folder, Manifest
from implicitflow.results.lease import is_held
from implicitflow.results.summary import read_summary


def rebuild_report(path: Path) -> list[str]:
    """The folder may be one run's, inside a sweep's. Returns why figures are missing, if any are."""
    if not path.is_dir():
        raise InputError("there is no such folder", place=str(path))
    path = path.resolve()
    root = next((above for above in (path, *path.parents[:3]) if (above / MANIFEST).exists()), path)
    prefix = "" if root == path else f"{path.relative_to(root).as_posix()}/"
    try:
        if is_held(root) or not (path / "summary.json").exists():
            return _as_guest(path, root, prefix)
        page = Page(path, Run(path, read_summary(path)))
        with closing(Manifest(root)) as manifest:
            manifest.open()
            page.write(Folder(manifest, prefix), [render(drawing) for drawing in page.to_draw])
        return page.faults
    except OSError as error:
        raise OutputError(f"cannot write the report: {error}") from None


def _as_guest(path: Path, root: Path, prefix: str) -> list[str]:
    """The folder stays the run's: this takes no lock, and writes nothing but the page."""
    is_going, has_summary = is_held(root), (path / "summary.json").exists()
    summary = read_summary(path) if has_summary else None
    if summary and not (is_going and summary["status"] == "stopped"):  # Else it is being resumed.
        page = Page(path, Run(path, summary))
    else:
        page = Page(path, unfinished_run(path, "running" if is_going else "unfinished"))
    text = page.text([render(drawing) for drawing in page.to_draw])
    if not has_summary and (path / "summary.json").exists():  # It has ended meanwhile, so this page is out of date.
        return rebuild_report(path)
    Manifest(root).claim_as_guest(f"{prefix}report.html")
    write_text(path / "report.html", text)
    return page.faults
