"""What `implicitflow laws` and `implicitflow fit` print."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from implicitflow.errors import InputError
from implicitflow.rheology.laws import CUSTOM, LAWS, REGULARIZATIONS, Law
from implicitflow.text import match, suggest

if TYPE_CHECKING:
    from implicitflow.rheology.fitting import Fit
    from implicitflow.rheology.measurements import Measurements


def laws_text() -> str:
    lines = ["shear_rate = sqrt(2 D:D) and shear_stress = sqrt(S:S/2), as on a rheometer. Every law takes density (1)."]
    for law in LAWS.values():
        lines += ["", law.name, f"  {law.relation}"]
        for name, key in law.keys.items():
            lines.append(
                f"    {name:<16} {key.meaning}" + ("" if key.default is None else f" (default {key.default:g})")
            )
        if law.threshold:
            idle = "shear_rate" if law.yield_stress else "shear_stress"
            lines[-len(law.keys) - 1] += f", and {idle} = 0 below {law.threshold}" + "*p" * law.is_frictional
            lines.append(
                f"    {'regularization':<16} optional: {' or '.join(f'{{{name}: ...}}' for name in REGULARIZATIONS)}"
            )
    lines += ["", CUSTOM, "  your own equation"]
    return "\n".join([*lines, f"    {'relation':<16} in the tensors S, D and I, or in shear_stress and shear_rate"])


def fit_and_print(data: Measurements, law: str | None, plot: Path | None) -> None:
    """The `fluid:` block goes to standard output, everything else to standard error."""
    from implicitflow.rheology.fitting import fit_law, misfit_warnings, rank_laws

    if law is not None and match(law, LAWS) is None:
        raise InputError(f"cannot fit '{law}'. {suggest(law, LAWS)}", place="--law")
    name = match(law, LAWS)
    print("\n".join(data.notes), file=sys.stderr, flush=True)
    fits = [fit_law(LAWS[name], data.rate, data.stress)] if name else rank_laws(data.rate, data.stress)
    warnings = [*data.warnings, *misfit_warnings(fits[0], data.rate, data.stress)]
    lines = [f"{len(data.rate)} points, at shear rates from {data.rate.min():.3g} to {data.rate.max():.3g} 1/s", ""]
    lines.append(f"{'law':<18}{'keys':>5}{'residual':>10}{'BIC':>8}")
    for fit in fits:
        lines.append(
            f"{fit.law.name:<18}{len(fit.uncertainties):>5}{fit.residual:>10.2%}{fit.score - fits[0].score:>+8.1f}"
        )
    lines += [
        "",
        *(f"{key} = {fits[0].values[key]:.6g} {_uncertainty(error)}" for key, error in fits[0].uncertainties.items()),
    ]
    lines += _ramps_apart(fits[0].law, data)
    lines += [f"\nWarning: {warning}." for warning in warnings]
    print("\n".join(lines), file=sys.stderr, end="\n\n", flush=True)
    print(fluid_block(fits[0], warnings), flush=True)
    if plot:
        from implicitflow.report.curves import save_fit_plot

        save_fit_plot(plot, data.ramps, {fit.law.name: fit.stress for fit in fits[:3]})
        print(f"\nThe plot is in {plot}", file=sys.stderr)


def _ramps_apart(law: Law, data: Measurements) -> list[str]:
    """A table of the same law fitted to each ramp alone."""
    from implicitflow.rheology.fitting import fit_law

    if len(data.ramps) < 2:
        return []
    keys = [key for key in law.keys if key not in law.held_in_fits]
    lines = ["", f"{'each ramp alone':<20}" + "".join(f"{key:>16}" for key in [*keys, "residual"])]
    for ramp in data.ramps:
        try:
            fit = fit_law(law, ramp.rate, ramp.stress)
        except InputError:
            lines.append(f"{ramp.label:<20}  too few points")
        else:
            values = "".join(f"{fit.values[key]:>16.5g}" for key in keys)
            lines.append(f"{ramp.label:<20}{values}{fit.residual:>16.2%}")
    return lines


def fluid_block(fit: Fit, warnings: list[str]) -> str:
    """The warnings are comments in it, so that they stay with the numbers when the block is saved."""
    lines = [f"fluid:  # SI units; rms residual in log stress {fit.residual:.2%}", f"  law: {fit.law.name}"]
    for key, error in fit.uncertainties.items():
        mantissa, mark, exponent = f"{fit.values[key]:.6g}".partition("e")
        number = mantissa + ".0" * (bool(mark) and "." not in mantissa) + mark + exponent  # Any YAML reader's float.
        lines.append(f"  {key}: {number}  # {_uncertainty(error)}")
    lines += [f"  # Warning: {warning}." for warning in warnings]
    return "\n".join([*lines, "  # density: 1000  # add it if inertia matters; the default is 1"])


def _uncertainty(error: float) -> str:
    if math.isnan(error):
        return "(at its lower limit)"
    return f"+/- {error:.2g}" if math.isfinite(error) else "(not determined by these data)"
