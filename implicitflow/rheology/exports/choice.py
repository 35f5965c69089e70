"""Choose the steps to fit. Where the file leaves a real choice, list the options and the flags."""

import itertools
import re

import numpy as np

from implicitflow.errors import InputError
from implicitflow.rheology.exports.cells import is_number
from implicitflow.rheology.exports.columns import Options
from implicitflow.rheology.exports.headings import words_of
from implicitflow.rheology.exports.quantities import is_step, is_temperature
from implicitflow.rheology.exports.remarks import Temperature
from implicitflow.rheology.exports.step import HOLD, NO_COLUMNS, Step
from implicitflow.text import fold

AGREEMENT = 0.05
"""Curves that differ by less are repeats of one. A rheometer repeats itself to a few per cent."""
_SAME_TEMPERATURE = 0.95
"""Kelvins. Set temperatures differ by a whole degree or more."""
_NEAR_TEMPERATURE = 2.0
"""How far a measured temperature may lie from the one asked for."""
_MOST_LISTED = 40
"""Steps in one message: about a screenful."""


def choose_steps(steps: list[Step], options: Options) -> list[Step]:
    chosen = steps
    if options.step is not None:
        chosen = _called(steps, options.step)
    if options.step is None or not _is_deliberate(chosen, options.step):
        chosen = _flow_curves(chosen, by_name=options.step is not None)
    if options.temperature is not None:
        chosen = _at_temperature(chosen, options.temperature)
    for step in chosen:
        if step.fault and len(chosen) > 1:
            others = f"{step.fault.message}. That is in {step.title}; to fit another, use --step:\n{listing(chosen)}"
            raise InputError(others, place=step.fault.place)
        if step.fault:
            raise step.fault
    if _has_several_temperatures(chosen) and not _is_one_loop(chosen):
        raise InputError(
            "the file has flow curves at different temperatures. "
            f"Pick one with --temperature or --step:\n{listing(chosen)}"
        )
    is_named = options.step is not None and ("," in options.step or _is_one_loop(chosen))
    if not (is_named or _belong_together(chosen)):
        sheets = " or --sheet" * (len({step.table.sheet.name for step in chosen}) > 1)
        raise InputError(
            f"the file has several flow curves. Pick one with --step{sheets}, or join some as in "
            f"--step {chosen[0].number},{chosen[1].number}:\n{listing(chosen)}"
        )
    return chosen


def listing(steps: list[Step]) -> str:
    lines = [f"  {step}" for step in steps[:_MOST_LISTED]]
    return "\n".join(lines + [f"  and {len(steps) - _MOST_LISTED} more"] * (len(steps) > _MOST_LISTED))


def difference(first: Step, second: Step) -> float:
    """The root mean square of log(stress ratio) at the rates that both cover; NaN if there are none.

    A parabola through the ratios stands for them, so that scatter alone is no difference.
    """
    logs = [np.log([step.rate, step.stress])[:, np.argsort(step.rate)] for step in (first, second)]
    rates = np.concatenate([logs[0][0], logs[1][0]])
    common = rates[(rates >= max(logs[0][0, 0], logs[1][0, 0])) & (rates <= min(logs[0][0, -1], logs[1][0, -1]))]
    if not len(common):
        return np.nan
    ratios = np.interp(common, *logs[0]) - np.interp(common, *logs[1])
    powers = np.vander(common - common.mean(), 3)
    return float(np.sqrt(np.mean((powers @ np.linalg.lstsq(powers, ratios)[0]) ** 2)))


def _called(steps: list[Step], wanted: str) -> list[Step]:
    """The steps with that number, name, direction or part of a name. Commas join several."""
    tests = [
        lambda step, text: text in (step.number, step.number.partition(".")[0]),
        lambda step, text: fold(text) in (fold(step.name), fold(step.table.sheet.name)),
        lambda step, text: fold(text) == step.direction and not step.verdict,
        lambda step, text: not text.isdecimal() and _spaced(text) in _spaced(step.name),
    ]
    is_a_name = any(fold(wanted) == fold(step.name) for step in steps)
    found: list[Step] = []
    for text in [wanted] if is_a_name else [part.strip() for part in wanted.split(",")]:
        matches = next(filter(None, ([step for step in steps if text and test(step, text)] for test in tests)), None)
        if matches is None:
            raise InputError(f"--step: there is no step '{text}'. The steps are:\n{listing(steps)}")
        found += matches
    return [step for step in steps if any(step is other for other in found)]


def _spaced(text: str) -> str:
    return re.sub(r"\W+", " ", f" {words_of(text)} ")


def _is_deliberate(steps: list[Step], wanted: str) -> bool:
    """Whether the user lists holds at several rates, whose last rows make a flow curve."""
    return "," in wanted and len(steps) > 1 and all(step.verdict == HOLD and len(step.rate) for step in steps)


def _flow_curves(steps: list[Step], *, by_name: bool) -> list[Step]:
    curves = [step for step in steps if not step.verdict]
    if by_name and not curves:
        curves = [step for step in steps if step.is_curve_in_shape]
    if any(step.is_called_a_curve for step in curves) and not by_name:
        curves = [step for step in curves if step.is_called_a_curve or step.fault or _stress_rises(step)]
    if curves:
        return curves
    unknown = [step for step in steps if step.fault and step.verdict == NO_COLUMNS]
    if unknown and unknown[0].fault and len(steps) == 1:
        raise unknown[0].fault
    advice = ""
    if unknown:
        largest = max(unknown, key=lambda step: len(step.lines))
        advice += f"\nIn {largest.title}, {largest.fault.message if largest.fault else ''}"
    if sum(step.verdict == HOLD for step in steps) >= 3:
        advice += "\nIf the holds are the points of one curve, list them, as in --step 1,2,3"
    if any(step.is_curve_in_shape for step in steps):
        advice += "\nIf a step is a flow curve after all, name it with --step"
    raise InputError(f"{'--step names' if by_name else 'the file has'} no flow curve:\n{listing(steps)}{advice}")


def _stress_rises(step: Step) -> bool:
    """Whether the stress rises with the rate over a fair range. In the transients of a hold it seldom does."""
    ranks = np.argsort(np.argsort([step.rate, step.stress]))
    return bool(np.min(np.corrcoef(ranks)) > 0.7 and step.rate.max() > 2 * step.rate.min())


def _at_temperature(steps: list[Step], wanted: Temperature) -> list[Step]:
    def distance(step: Step) -> float:
        return np.inf if step.temperature is None else step.temperature.distance(wanted)

    if unread := [step for step in steps if step.fault and step.temperature is None]:
        return unread
    nearest = min(map(distance, steps))
    if nearest > _NEAR_TEMPERATURE:
        reason = "the file states no temperature" if np.isinf(nearest) else f"no flow curve is at {wanted}"
        raise InputError(f"--temperature: {reason}. The flow curves are:\n{listing(steps)}")
    return [step for step in steps if distance(step) < nearest + _SAME_TEMPERATURE / 2]


def _has_several_temperatures(steps: list[Step]) -> bool:
    known = [step.temperature.celsius for step in steps if step.temperature]
    return bool(known) and max(known) - min(known) > _SAME_TEMPERATURE


def _is_one_loop(steps: list[Step]) -> bool:
    """Whether these are the way there and the way back of one step, during which the temperature merely drifted."""
    if len(steps) != 2 or {step.direction for step in steps} != {"up", "down"}:
        return False
    first, second = steps
    gap = abs(first.temperature.celsius - second.temperature.celsius) if first.temperature and second.temperature else 0
    return first.table is second.table and first.name == second.name and gap <= first.drift + second.drift + 0.1


def _belong_together(steps: list[Step]) -> bool:
    """One ramp, perhaps in several parts; a ramp up and a ramp down over much the same rates; or repeats that agree."""
    if len({(step.sample, _series(step)) for step in steps}) > 1:
        return False
    ramps = 1 + sum(not _continues(before, after) for before, after in itertools.pairwise(steps))
    if ramps == 1:
        return True
    if (
        ramps == 2
        and {step.direction for step in steps} == {"up", "down"}
        and not _settings_differ(steps[0], steps[-1])
    ):
        up, down = (np.log(np.concatenate([s.rate for s in steps if s.direction == way])) for way in ("up", "down"))
        shared = min(up.max(), down.max()) - max(up.min(), down.min())
        return bool(shared > 0.5 * max(np.ptp(up), np.ptp(down)))
    return all(difference(steps[0], other) < AGREEMENT for other in steps[1:])


def _series(step: Step) -> str:
    """What steps of one test on one sample have in common. Sheets such as `Flow sweep - 2` are steps too."""
    sheet = words_of(step.table.sheet.name)
    if re.search(r"\b(sweep|ramp|curve|interval|step|up|down)\b", sheet):
        sheet = re.sub(r"\b(\d+|up|down)\b", "", sheet).strip()
    return sheet + (step.name if re.search(r"(?i)\b(sample|batch|mud)\b", step.name) else "")


def _settings_differ(first: Step, second: Step) -> bool:
    """Whether a column such as a concentration has one value throughout one step, and another in the other."""

    def setting(step: Step, column: int) -> str:
        lines = set(step.lines.tolist())
        cells = {row[column] for row in step.table.rows if row.line in lines}
        return cells.pop() if len(cells) == 1 else ""

    for column, heading in enumerate(first.table.headings if first.table is second.table else []):
        cells = setting(first, column), setting(second, column)
        if all(map(is_number, cells)) and cells[0] != cells[1] and not (is_step(heading) or is_temperature(heading)):
            return True
    return False


def _continues(before: Step, after: Step) -> bool:
    """Whether one ramp goes on where the other ends, with a slope of log stress over log rate from 0 to 1.5."""
    sign = 1 if before.direction == "up" else -1
    rise = sign * np.log(after.rate[0] / before.rate[-1])
    growth = sign * np.log(after.stress[0] / before.stress[-1])
    same_way = before.direction == after.direction != "unordered"
    return bool(same_way and rise > -0.02 and -AGREEMENT < growth < 1.5 * rise + AGREEMENT)
