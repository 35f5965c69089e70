"""Cut a sequence of measurements into holds and ramps of the shear rate."""

import itertools
from typing import NamedTuple

import numpy as np

SAME_RATE = 0.01
"""Rates within this share of each other are one setting of the instrument."""
HELD_RATE = 5 * SAME_RATE
"""A motor that holds one rate may wander by this share."""
_JITTER = 1.3
"""Rates in no order, of which the middle half lie within this factor, are a slow hold that is poorly controlled."""
_TRANSIENT = 1.1
"""Stresses at one rate that differ by this factor are not repeats of one steady value."""
_SURE_RAMP = 6
"""So many rates in strict order are seldom chance."""
_LEAST_RAMP = 3
"""The number of different rates that make a ramp. Two are only a jump."""


class Piece(NamedTuple):
    kind: str
    """`up`, `down`, `unordered`, `hold` or `stray`."""
    rows: np.ndarray


def cut(rate: np.ndarray, stress: np.ndarray, *, timed: bool) -> list[Piece]:
    """The pieces in order. All rates are positive.

    Several rows at one rate are repeats, unless they are `timed`: then they approach the steady value, and only
    the last counts.
    """
    levels = _levels(rate)
    is_hold = _are_holds(levels, rate, stress)
    pieces = [Piece("hold", level) for level, hold in zip(levels, is_hold, strict=True) if hold]
    moving = [level for level, hold in zip(levels, is_hold, strict=True) if not hold]
    if len(moving) == 1 or (pieces and _is_start_up(pieces, moving, rate)):
        return [Piece("hold", np.arange(len(rate)))]
    if moving:
        lasts = [level[-1] for level in moving]
        for kind, members in _ramps(rate[lasts], stress[lasts]):
            if kind == "unordered" and np.divide(*np.quantile(rate, [0.75, 0.25])) < _JITTER:
                kind = "hold"
            pieces.append(Piece(kind, np.concatenate([moving[index] for index in members])))
        pieces = _share_turning_points(pieces)
    if timed:
        settled = [level[-1] for level in moving]
        pieces = [p if p.kind in ("hold", "stray") else _settled(p, settled) for p in pieces]
    return sorted(pieces, key=lambda piece: piece.rows[0])


def _levels(rate: np.ndarray) -> list[np.ndarray]:
    """Runs of rows at one rate. A dense ramp also moves by little from row to row, but always the same way."""
    starts, reference = [0], rate[0]
    for index, value in enumerate(rate.tolist()):
        if abs(value / reference - 1) > SAME_RATE:
            starts.append(index)
            reference = value
    levels: list[np.ndarray] = []
    for run in np.split(np.arange(len(rate)), starts[1:]):
        changes = np.diff(rate[run])
        creeps = len(run) > 2 and ((changes > 0).all() or (changes < 0).all())
        levels += np.split(run, len(run)) if creeps else [run]
    return levels


def _are_holds(levels: list[np.ndarray], rate: np.ndarray, stress: np.ndarray) -> list[bool]:
    """A hold has many more rows than the usual rate has, or a few more over which the stress moves."""
    usual = np.quantile([len(level) for level in levels], 0.5, method="lower")
    holds = []
    for index, level in enumerate(levels):
        may_be_a_turn = len(level) == 2 and 0 < index < len(levels) - 1
        moves = usual == 1 and not may_be_a_turn and stress[level].max() > _TRANSIENT * stress[level].min()
        # Towards the top of a dense linear ramp many rows lie within SAME_RATE, and the next ones only just beyond.
        beside = [rate[other[0]] / rate[level[0]] for other in levels[max(0, index - 1) : index + 2]]
        is_dense = sum(abs(ratio - 1) < 2.5 * SAME_RATE for ratio in beside) > 1 and 20 * len(level) < len(rate)
        holds.append(bool(moves or len(level) >= max(4, 3 * usual)) and not is_dense)
    return holds


def _is_start_up(holds: list[Piece], moving: list[np.ndarray], rate: np.ndarray) -> bool:
    """Whether the rows before a hold that fills most of the step are only the motor getting up to its speed."""
    held = np.concatenate([piece.rows for piece in holds])
    target = np.median(rate[held])
    if 2 * len(held) < len(rate) or np.abs(rate[held] / target - 1).max() > HELD_RATE:
        return False
    others = np.concatenate(moving)
    away = others[np.abs(rate[others] / target - 1) > HELD_RATE]
    # A motor closes in on its speed by ever smaller changes, whereas a sweep ends with a whole step.
    return not len(away) or (away[-1] < held.min() and abs(rate[away[-1]] / target - 1) < 0.1)


def _ramps(rate: np.ndarray, stress: np.ndarray) -> list[tuple[str, list[int]]]:
    """Each ramp's direction and members, for a sequence of different rates."""
    everything = list(range(len(rate)))
    one_ramp = [("up" if rate[-1] > rate[0] else "down", everything)]
    if _is_monotone(rate):
        return one_ramp
    rank = np.searchsorted(np.sort(rate), rate * (1 - SAME_RATE))
    legs = [list(range(first, last + 1)) for first, last in itertools.pairwise(_turning_points(rank))]
    ramps = [leg for leg in legs if len(leg) >= _LEAST_RAMP and _is_steady(rank[leg])]
    # Where the stress is what is controlled, the rate may wander, above all under a yield stress.
    if _is_monotone(stress) and sum(_is_monotone(rate[leg]) and len(leg) > _LEAST_RAMP for leg in ramps) < 2:
        return one_ramp
    covered = set(itertools.chain(*ramps))
    repeats = 2 * len(set(rank.tolist())) <= len(rate)
    is_sure = any(len(leg) >= _SURE_RAMP and _is_monotone(rate[leg]) for leg in ramps)
    if len(covered) < 0.7 * len(rate) and not (repeats or is_sure):
        return [("unordered", everything)]
    found = [("up" if rate[leg[-1]] > rate[leg[0]] else "down", leg) for leg in ramps]
    strays = [index for index in everything if index not in covered]
    return [*found, ("stray", strays)] if strays else found


def _is_monotone(values: np.ndarray) -> bool:
    changes = np.diff(values)
    return bool((changes >= 0).all() or (changes <= 0).all())


def _turning_points(rank: np.ndarray) -> list[int]:
    """The two ends, and each extreme from which the sequence goes back by a third of its range or more."""
    swing = max(1.0, np.ptp(rank) / 3)
    turns, extreme, direction = [0], 0, 0
    for index, value in enumerate(rank.tolist()):
        change = value - rank[extreme]
        if direction and direction * change >= 0:
            extreme = index
        elif abs(change) >= swing:
            turns += [extreme] if direction else []
            extreme, direction = index, int(np.sign(change))
    return [*turns, len(rank) - 1]


def _is_steady(rank: np.ndarray) -> bool:
    """Whether most changes go the way of the whole, unlike in shuffled rows, and no one jump makes most of it."""
    changes = np.diff(rank) * np.sign(rank[-1] - rank[0])
    return bool((changes < 0).mean() <= 0.25 and changes.max() <= 0.8 * changes.sum())


def _share_turning_points(pieces: list[Piece]) -> list[Piece]:
    """Two ramps meet at one rate. If it is measured twice, each ramp gets its own rows; if once, the first."""
    ramps = [index for index, piece in enumerate(pieces) if piece.kind in ("up", "down")]
    for before, after in itertools.pairwise(ramps):
        shared = np.intersect1d(pieces[before].rows, pieces[after].rows)
        half = (len(shared) + 1) // 2
        pieces[before] = pieces[before]._replace(rows=np.setdiff1d(pieces[before].rows, shared[half:]))
        pieces[after] = pieces[after]._replace(rows=np.setdiff1d(pieces[after].rows, shared[:half]))
    return pieces


def _settled(piece: Piece, lasts: list[int]) -> Piece:
    """Keep the last row at each rate. A ramp that ends half way through a rate keeps its own last row."""
    keep = np.isin(piece.rows, lasts)
    keep[-1] = True
    return piece._replace(rows=piece.rows[keep])
