"""A drawing as a PNG image."""

import io
import pickle
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from implicitflow.results.tables import file_name

_STYLE: dict[Any, Any] = {"text.parse_math": False, "font.size": 9.5, "axes.titley": 1.0}
"""A fixed height for titles spares Matplotlib from measuring every label to find one."""
_LEFT, _BOTTOM, _TOP = 0.85, 0.5, 0.27
"""Margins in inches. They are fixed, since fitting them to the labels takes twice as long as the drawing."""
_LABEL = 0.21
"""The part of a margin that an axis's label takes."""
_TICKS = 9


class Drawing(NamedTuple):
    """It can be pickled, so that another rank may draw it."""

    section: str
    name: str | None
    """Of its file in `figures`; None for a picture that is only on the page."""
    caption: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (4.1, 2.85)
    """Of the plotted area, in inches."""
    right_margin: float = 0.25
    remark: str | None = None
    """If given, the page has this in place of the picture."""
    stored: Path | None = None
    """A file that has this picture already."""

    @property
    def file(self) -> str:
        return f"figures/{file_name(self.name or '')[:150]}.png"


def render(drawing: Drawing) -> bytes | str:
    """The image, or why there is none."""
    try:
        return drawing.stored.read_bytes() if drawing.stored else _png(drawing)
    except Exception as error:  # Whatever it is, the rest of the page is still worth having.
        return f"{drawing.name or drawing.caption}: {type(error).__name__}: {error}"


def _png(drawing: Drawing) -> bytes:
    inner_width, inner_height = drawing.size
    width, height = _LEFT + max(inner_width, 3.5) + drawing.right_margin, _BOTTOM + inner_height + _TOP
    left = width - drawing.right_margin - (inner_width + max(inner_width, 3.5)) / 2
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure, image = pickle.loads(_blank_figure()), io.BytesIO()
        figure.set_size_inches(width, height)
        (axes,) = figure.axes
        axes.set_position((left / width, _BOTTOM / height, inner_width / width, inner_height / height))
        axes.xaxis.set_label_coords(0.5, -(_BOTTOM - _LABEL) / inner_height)
        axes.yaxis.set_label_coords(-(_LEFT - _LABEL) / inner_width, 0.5)
        drawing.draw(axes)
        FigureCanvasAgg(figure).print_png(image, pil_kwargs={"compress_level": 3})
    return image.getvalue()


@cache
def _blank_figure() -> bytes:
    """To unpickle axes with their ticks takes a quarter of the time that it takes to make them."""
    figure = Figure(dpi=120)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_major_ticks(_TICKS)
    return pickle.dumps(figure)
