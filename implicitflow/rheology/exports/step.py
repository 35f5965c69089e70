"""One step of a test, and what its name says about it."""

import re
from dataclasses import dataclass, field

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import line_list
from implicitflow.rheology.exports.columns import Columns
from implicitflow.rheology.exports.headings import words_of
from implicitflow.rheology.exports.remarks import Temperature
from implicitflow.rheology.exports.table import Table

HOLD, CREEP, OSCILLATION, NO_COLUMNS = "a hold", "a creep test", "an oscillatory test", "no shear rate with a stress"
"""The verdicts that several modules give or look for."""

_FLOW_CURVE = re.compile(
    r"flow (curve|sweep|ramp)|flie(ss|\u00df)kurve|(rate|stress) (sweep|ramp|table)|viscosity curve"
    r"|(?<!temperature )(?<!temp )\bramp"
)
_OTHER_TESTS = {
    OSCILLATION: r"oscillat\w*|(amplitude|frequency|strain) sweep|[sl]aos",
    HOLD: r"(peak )?hold|pre ?shear\w*|conditioning|time sweep|start ?up|stress growth|single shear rate|rest",
    "a relaxation": r"relaxation",
    CREEP: r"creep|recovery",
    "a temperature ramp": r"temp(erature)? (ramp|sweep)",
    "a calibration": r"calibration",
}
"""What a step's name may say that it is."""


@dataclass(frozen=True)
class Step:
    """Rows that belong together. It is a flow curve unless it has a `verdict` or a `fault`."""

    table: Table
    name: str
    lines: np.ndarray
    number: str = ""
    sample: str = ""
    columns: Columns | None = None
    values: np.ndarray = field(default_factory=lambda: np.zeros((3, 0)))
    """The rate in 1/s, and the response and its cross-check as written."""
    direction: str = ""
    temperature: Temperature | None = None
    drift: float = 0.0
    """The range of the temperature, in kelvins."""
    verdict: str = ""
    """What it is instead of a flow curve."""
    is_curve_in_shape: bool = False
    """The numbers would make a flow curve, so the user may overrule the verdict."""
    fault: InputError | None = None
    notes: tuple[str, ...] = ()

    @property
    def rate(self) -> np.ndarray:
        return self.values[0]

    @property
    def stress(self) -> np.ndarray:
        """Before the cross-check, which may still tell the unit."""
        assert self.columns is not None
        return self.columns.response.as_stress(self.values[1], self.rate)

    @property
    def is_called_a_curve(self) -> bool:
        return bool(_FLOW_CURVE.search(words_of(self.name)))

    @property
    def title(self) -> str:
        names = [self.name, self.table.sheet.name]
        quoted = " in ".join(f"'{name}'" for name in dict.fromkeys(filter(None, names)))
        return f"step {self.number} {quoted}".strip()

    def __str__(self) -> str:
        facts = [line_list([*range(self.lines.min(), self.lines.max() + 1)])]
        if self.verdict or self.fault:
            facts.append(self.verdict or "cannot be read")
        else:
            ends = np.sort(self.rate)[[-1, 0] if self.direction == "down" else [0, -1]]
            way = f"{self.direction} " if self.direction in ("up", "down") else ""
            facts.append(f"{len(self.rate)} points {way}from {ends[0]:.3g} to {ends[1]:.3g} 1/s")
            facts += [f"at {self.temperature}"] if self.temperature else []
        return f"{self.title}: {', '.join(facts)}"


def verdict_of_name(name: str) -> str:
    words = words_of(name)
    if _FLOW_CURVE.search(words) and not re.search(r"oscillat", words):
        return ""
    words = re.split(r"\b(after|with|without|no)\b", words)[0]
    return next((verdict for verdict, names in _OTHER_TESTS.items() if re.search(rf"\b({names})\b", words)), "")
