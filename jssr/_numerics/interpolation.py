"""Interpolation by the polynomial through a few neighbours, for batches of tables, in NumPy."""

import math
from typing import Any

import numpy as np


def stencil(place: np.ndarray, size: int, order: int) -> list[tuple[Any, Any]]:
    """The indices and weights of ``order`` neighbours of a fractional index among ``size``."""
    first = np.clip(np.floor(np.nan_to_num(place)).astype(int) - (order // 2 - 1), 0, size - order)
    gaps = [place - (first + n) for n in range(order)]
    before, after = [1.0], [1.0]
    for n in range(order - 1):
        before.append(before[-1] * gaps[n])
        after.insert(0, after[0] * -gaps[order - 1 - n])
    divisors = (math.factorial(n) * math.factorial(order - 1 - n) for n in range(order))
    return [(first + n, before[n] * after[n] / own) for n, own in enumerate(divisors)]


def at_scattered(x: np.ndarray, y: np.ndarray, at: np.ndarray, order: int) -> np.ndarray:
    """Values ``[..., at]`` of an increasing function with ``y[node]`` at ``x[..., node]``.

    Each stays between the values at the nodes on either side of it.
    """
    at = np.clip(at, x[..., :1], x[..., -1:])
    cell = np.clip(np.sum(x[..., None, :] < at[..., None], -1) - 1, 0, len(y) - 2)
    first = np.clip(cell - (order // 2 - 1), 0, len(y) - order)
    gaps = [np.take_along_axis(x, first + n, -1) - at for n in range(order)]
    values = [y[first + n] for n in range(order)]
    for span in range(1, order):  # Neville's scheme
        values = [
            (gaps[n + span] * values[n] - gaps[n] * values[n + 1]) / (gaps[n + span] - gaps[n])
            for n in range(order - span)
        ]
    return np.fmin(np.fmax(values[0], y[cell]), y[cell + 1])
