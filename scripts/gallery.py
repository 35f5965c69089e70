"""Remake docs/gallery.md and its thumbnails: `python -m scripts.gallery [FOLDER]`.

The words come from each example's opening comment: its first sentence, and the question that it asks. The pictures come
from the results in FOLDER/NAME, `results/NAME` by default, and an example that has none there is solved first.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from implicitflow import load_case, run
from implicitflow.report.runs import Run
from implicitflow.report.selection import choosers
from implicitflow.results.summary import read_summary
from scripts.pages import DOCS, fill, table

CONFIGS = DOCS.parent / "configs"
_INCHES, _DOTS_PER_INCH = (3.2, 2.0), 100
_COLOURS = 64
"""A palette of so many keeps each file to a few kilobytes."""


class Picture(NamedTuple):
    figure: str
    """Its name in the report."""
    caption: str
    run: str = ""
    """The folder of one of a sweep's runs."""


PICTURES = {
    "bingham": Picture("monitor-Q", "The flow rate against time"),
    "bingham-cavity": Picture("yielded", "The rigid zones"),
    "rotating-cylinders": Picture("yielded", "The rigid zone"),
    "cone-and-plate": Picture("secondary", "The secondary flow in the gap, which is drawn far wider than it is"),
    "die": Picture("yielded", "The rigid zones, above the axis"),
    "heated-die": Picture("line-across_land-T", "The temperature from the axis to the cooled wall"),
    "well": Picture("speed", "The speed along the well, round a still pipe", "rpm=0,litres_per_minute=700"),
    "gel-restart": Picture("monitor-flow_rate", "The flow rate against time"),
    "chute": Picture("speed", "The speed down the chute, in half of its section"),
    "bend": Picture("speed", "The speed in the plane of symmetry"),
    "stenosis": Picture("monitor-peak_wall_stress", "The greatest wall shear stress against time"),
    "sphere": Picture("speed", "The speed at Bn = 20, above the axis", "Bn=20"),
    "plastic-sphere": Picture("yielded", "The yielded envelope at Bn = 1000, above the axis", "Bn=1000"),
    "plastic-cylinder": Picture("yielded", "The yielded envelope at Bn = 100", "Bn=100"),
    "custom-law": Picture("line-across-ux", "The velocity across the channel"),
    "activated": Picture("speed", "The speed"),
    "cylinder": Picture("speed", "The speed"),
    "carreau": Picture("orders", "The errors against the cells' size"),
}
"""In the order of the page."""


def thumbnail(name: str) -> Path:
    return DOCS / f"figures/gallery/{name}.png"


def _sentences(case: Path) -> list[str]:
    """Those of the comment that follows the line for editors."""
    lines = re.findall(r"(?m)\A.*\n((?:#.*\n)+)", case.read_text(encoding="utf-8"))[0].splitlines()
    return re.split(r"(?<=[.?]) ", " ".join(line.lstrip("# ") for line in lines))


def _row(name: str) -> list[str]:
    first, *others = _sentences(CONFIGS / f"{name}.yaml")
    (question,) = (sentence for sentence in others if sentence.endswith("?"))
    caption = PICTURES[name].caption
    return [
        f"![{caption}]({thumbnail(name).relative_to(DOCS)})<br>{caption}",
        f"**{question}**<br>{first}<br><br>`scripts/run configs/{name}.yaml` ([case](../configs/{name}.yaml))",
    ]


def tables() -> dict[str, str]:
    paper = [[f"`configs/paper/{case.name}`", _sentences(case)[0]] for case in sorted(CONFIGS.glob("paper/*.yaml"))]
    return {
        "examples": table(["Result", "Question, flow and command"], map(_row, PICTURES)),
        "paper": table(["Case", "Reproduces"], paper),
    }


def draw_thumbnail(name: str, folder: Path) -> None:
    """The report's own figure. A field loses its axes and its colour bar, which could not be read at this size."""
    picture = PICTURES[name]
    shown = Run(folder / picture.run, read_summary(folder / picture.run))
    (drawing,) = (found for choose in choosers(shown) for found in choose(shown) if found.name == picture.figure)
    is_field = drawing.section == "Fields"
    with matplotlib.rc_context({"font.size": 8}):
        figure = Figure(_INCHES, _DOTS_PER_INCH, layout="none" if is_field else "constrained")
        axes = figure.add_axes((0, 0, 1, 1)) if is_field else figure.subplots()
        drawing.draw(axes)
        if is_field:
            axes.set_axis_off()
            for extra in filter(None, [axes.get_legend(), *axes.child_axes, *axes.texts]):
                extra.remove()
        pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(_COLOURS).save(thumbnail(name), optimize=True)


if __name__ == "__main__":
    results = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    for example in PICTURES:
        if not (results / example / "summary.json").exists():
            run(load_case(CONFIGS / f"{example}.yaml"), results / example)
        draw_thumbnail(example, results / example)
    fill("gallery.md", tables())
