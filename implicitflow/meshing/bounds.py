"""Bounding boxes, and words for where something is."""

import numpy as np
from mpi4py import MPI

from implicitflow.parallel import Comm, total


def bounding_box(comm: Comm, points: np.ndarray) -> np.ndarray:
    """The lowest and the highest corner round all ranks' points, which are given by direction first."""
    others = tuple(range(1, points.ndim))
    low, high = points.min(axis=others, initial=np.inf), points.max(axis=others, initial=-np.inf)
    return np.array([total(comm, low, MPI.MIN), total(comm, high, MPI.MAX)])


def point_text(point: np.ndarray) -> str:
    """Such as '(0, 1.5)'."""
    return f"({', '.join(f'{x:g}' for x in point)})"


def span(bounds: np.ndarray) -> str:
    """Words for where a bounding box is, such as 'from (0, 0) to (1, 2)'."""
    is_rounding = np.abs(bounds) < 1e-9 * np.abs(bounds).max()
    low, high = map(point_text, np.where(is_rounding, 0.0, bounds))
    return f"at {low}" if low == high else f"from {low} to {high}"
