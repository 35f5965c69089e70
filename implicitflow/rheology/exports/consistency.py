"""Check that stress = viscosity x rate, which shows a wrong unit or a column under the wrong heading."""

from dataclasses import dataclass, replace

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import line_list
from implicitflow.rheology.exports.columns import Column, Columns, Options

_TOLERANCE = 0.05
"""For the median over the rows. Rounding to two digits stays under it; the wrong unit or column does not."""
_ROW_TOLERANCE = 0.15
"""For one row against that median, in which the rounding of its three values may add up."""
_USUAL_UNITS = {
    "stress": {"Pa": 1, "dyn/cm2": 0.1, "lbf/100ft2": 0.4788, "mPa": 1e-3, "kPa": 1e3, "MPa": 1e6},
    "viscosity": {"Pa s": 1, "cP": 1e-3, "P": 0.1},
}
"""The sizes in SI of the units that a column without one may be found to have, from the other column."""


@dataclass(frozen=True)
class Checked:
    stress: np.ndarray
    notes: list[str]
    warnings: list[str]


def checked_stress(columns: Columns, values: np.ndarray, lines: np.ndarray, options: Options) -> Checked:
    """The stress in pascals. `values` holds the rate in 1/s, and the response and its cross-check as written."""
    rate, response, cross_check = values
    used, other = columns.response, columns.cross_check
    stress, check = used.as_stress(response, rate), (other or used).as_stress(cross_check, rate)
    both = check > 0
    if other is None or not both.any():
        return Checked(stress, [_described(columns.rate), _described(used)], [])

    ratios = stress[both] / check[both]
    ratio, warnings = float(np.median(ratios)), []
    if abs(ratio - 1) > _TOLERANCE:
        mismatch = (
            f"'{used.heading.text}' and '{other.heading.text}' do not agree with stress = viscosity x rate: "
            f"the first gives {ratio:.3g} times the stress of the second"
        )
        if used.factor is None and other.factor is not None and (unit := _unit_of_size(used.kind, 1 / ratio)):
            factor = _USUAL_UNITS[used.kind][unit]
            used = replace(used, factor=factor, remark=f", in {unit} to judge by the {other.kind}")
            stress = stress * factor
        elif other.factor is None and (unit := _unit_of_size(other.kind, ratio)) and (used.factor or unit == "cP"):
            other = replace(other, remark=f" if that is in {unit}")
        elif used.kind in options.columns or options.unit:
            return Checked(stress, [_described(columns.rate), _described(used)], [mismatch])
        else:
            raise InputError(
                f"{mismatch}. A unit or a heading is wrong, or one column is corrected and the other not. "
                "Say which to trust with --stress-column or --viscosity-column, and its unit with --unit"
            )
    if len(off := lines[both][np.abs(ratios / ratio - 1) > _ROW_TOLERANCE]):
        warnings.append(f"the stress is not viscosity x rate in {line_list(off.tolist())}")
    agreement = f"they agree with column {other.index + 1} '{other.heading.text}'{other.remark}"
    return Checked(stress, [_described(columns.rate), _described(used), agreement], warnings)


def _described(column: Column) -> str:
    return f"{column}{', taken to be in SI units' * (column.factor is None)}"


def _unit_of_size(kind: str, factor: float) -> str | None:
    return next((name for name, size in _USUAL_UNITS[kind].items() if abs(factor / size - 1) < _TOLERANCE), None)
