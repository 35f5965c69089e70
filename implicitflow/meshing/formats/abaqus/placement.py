"""Where Abaqus puts nodes: local coordinate systems, and the moves of instances. Angles are in degrees."""

from dataclasses import dataclass, field

import numpy as np

from implicitflow.meshing.faults import damaged, unsupported
from implicitflow.meshing.formats.abaqus.deck import Card, canonical


@dataclass(frozen=True)
class Frame:
    """A rigid motion. The rows of `axes` are the images of the unit vectors."""

    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))

    def place(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


def cartesian(card: Card, coordinates: np.ndarray) -> np.ndarray:
    """The points of a *NODE card."""
    system = canonical(card.options.get("SYSTEM", "R"))
    if system in ("R", "RECTANGULAR"):
        return coordinates
    if system in ("C", "CYLINDRICAL"):
        radius, angle, z = coordinates.T
        return np.column_stack([radius * np.cos(np.radians(angle)), radius * np.sin(np.radians(angle)), z])
    kind = "spherical coordinates" if system.startswith("S") else "other coordinates"
    raise unsupported(f"{card} has {kind} (SYSTEM={system}); write Cartesian or cylindrical ones")


def local_system(card: Card) -> Frame:
    """*SYSTEM gives the origin a, then perhaps b on the first axis and c in the plane of the first two."""
    rows = [card.numbers(row, float) for row in card.rows()]
    if not rows:
        return Frame()
    first = _padded(card, rows[0], 9 if len(rows) == 1 else 6)
    a, b = first[:3], first[3:6]
    if len(rows) == 1 and len(rows[0]) <= 3:
        return Frame(a)
    if len(rows) == 1 and len(rows[0]) <= 6:  # The z axis stays, and b is projected onto the plane across it.
        z = np.array([0.0, 0.0, 1.0])
        x = _unit(card, (b - a) * [1, 1, 0])
    else:
        c = first[6:] if len(rows) == 1 else _padded(card, rows[1], 3)
        x = _unit(card, b - a)
        z = _unit(card, np.cross(x, c - a))
    return Frame(a, np.array([x, np.cross(z, x), z]))


def instance_move(card: Card) -> Frame:
    """*INSTANCE gives a translation, and then a rotation about the axis from a to b, applied in that order."""
    rows = [card.numbers(row, float) for row in card.rows()]
    if len(rows) > 2:
        raise unsupported(f"{card} has more than a translation and a rotation")
    shift = _padded(card, rows[0] if rows else [], 3)
    turn = _padded(card, rows[1] if len(rows) == 2 else [], 7)
    a, b, angle = turn[:3], turn[3:6], turn[6]
    if angle == 0:
        return Frame(shift)
    from scipy.spatial.transform import Rotation

    axes = Rotation.from_rotvec(angle * _unit(card, b - a), degrees=True).as_matrix().T
    return Frame(a + (shift - a) @ axes, axes)


def _padded(card: Card, numbers: list[float], count: int) -> np.ndarray:
    if len(numbers) > count:
        raise unsupported(f"{card} has {len(numbers)} numbers on a line that should have {count}")
    return np.pad(np.array(numbers, dtype=float), (0, count - len(numbers)))


def _unit(card: Card, vector: np.ndarray) -> np.ndarray:
    if not (length := np.linalg.norm(vector)) > 0:
        raise damaged(f"the points of {card} do not define its axes")
    return vector / length
