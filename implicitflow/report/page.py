"""`report.html`: one file that needs nothing else."""

import base64
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from implicitflow.report import headline
from implicitflow.report.rendering import Drawing
from implicitflow.report.runs import Run
from implicitflow.report.selection import choosers
from implicitflow.report.slider import slider_data
from implicitflow.results.files import write_text
from implicitflow.results.folder import Folder

_WIDE = 900
"""A picture of more pixels takes a row to itself."""


class Page:
    """It chooses `drawings`, and is given their images: so several ranks can draw them.

    A figure that fails is left out, and the reason is added to `faults`.
    """

    def __init__(self, folder: Path, run: Run) -> None:
        self.folder, self.run = folder, run
        self.faults: list[str] = []
        self.drawings: list[Drawing] = []
        for choose in choosers(run):
            with self._noting_faults(choose.__name__.strip("_").replace("_", " ")):
                self.drawings.extend(choose(run))
        # A picture that has neither a file nor a place on the page need not be drawn.
        self.to_draw = [drawing for drawing in self.drawings if drawing.name or drawing.remark is None]

    def write(self, folder: Folder, images: Sequence[bytes | str]) -> None:
        """The page and its figures."""
        for drawing, image in zip(self.to_draw, images, strict=True):
            if drawing.name and isinstance(image, bytes):
                path = folder.file(drawing.file)
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(image)
        write_text(folder.file("report.html"), self.text(images))

    def text(self, images: Sequence[bytes | str]) -> str:
        sections: dict[str, dict[str, list[Any]]] = defaultdict(lambda: {"pictures": [], "remarks": []})
        for drawing, image in zip(self.to_draw, images, strict=True):
            if isinstance(image, str):
                self.faults.append(image)
            elif drawing.remark is None:
                sections[drawing.section]["pictures"].append(_picture(image, drawing.caption))
        for drawing in self.drawings:
            if drawing.remark:
                sections[drawing.section]["remarks"].append(drawing.remark)
        sliders: list[dict[str, Any]] = []
        for run in self.run.shown_parts:
            with self._noting_faults("time slider"):
                sliders += [slider_data(run)] if run.has_slider else []
        notes = [headline.error_note(self.run.summary)]
        with self._noting_faults("last fields"):
            notes.insert(0, headline.rest_note(self.run))
        summary, case = self.run.summary, self.folder / "case.yaml"
        return _template().render(
            name=self.folder.resolve().name,
            summary=summary,
            results=headline.results(summary),
            table=headline.table(self.folder, summary),
            failures=headline.failures(summary),
            notes=" ".join(filter(None, notes)),
            sliders=sliders,
            sections=sections,
            faults=self.faults,
            case=case.read_text(encoding="utf-8") if case.exists() else "",
        )

    @contextmanager
    def _noting_faults(self, part: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Whatever it is, the rest of the page is still worth having.
            self.faults.append(f"{part}: {type(error).__name__}: {error}")


@cache
def _template() -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("assets"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["number"] = headline.number
    environment.globals["asset"] = lambda name: loader.get_source(environment, name)[0]
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html")


def _picture(png: bytes, caption: str) -> dict[str, Any]:
    return {"data": base64.b64encode(png).decode(), "caption": caption, "wide": int.from_bytes(png[16:20]) > _WIDE}
