"""Local polynomial interpolation, for batches of tables, in NumPy.

The polynomial through ``order`` neighbouring nodes has the value

    sum over n of y[n] * product over m != n of (x - x[m]) / (x[n] - x[m]).

On an even grid those weights are computed directly (Lagrange's form). On an uneven one the value is
built up by Neville's algorithm.
"""

import math
from typing import Any

import numpy as np


def stencil(position: np.ndarray, size: int, order: int) -> list[tuple[Any, Any]]:
    """Pairs of index and weight that interpolate at a fractional index, in a grid of ``size``.

    There are ``order`` pairs, centred on that ``position`` as far as the grid's ends allow.
    """
    first = np.clip(
        np.floor(np.nan_to_num(position)).astype(int) - (order // 2 - 1), 0, size - order
    )
    gaps = [position - (first + n) for n in range(order)]
    left_products, right_products = [1.0], [1.0]
    for n in range(order - 1):
        left_products.append(left_products[-1] * gaps[n])
        right_products.insert(0, right_products[0] * -gaps[order - 1 - n])
    divisors = (math.factorial(n) * math.factorial(order - 1 - n) for n in range(order))
    return [
        (first + n, left_products[n] * right_products[n] / divisor)
        for n, divisor in enumerate(divisors)
    ]


def at_scattered(x: np.ndarray, y: np.ndarray, at: np.ndarray, order: int) -> np.ndarray:
    """Interpolate an increasing function that has the value ``y[node]`` at ``x[..., node]``.

    The result has the shape of ``at``. It is clipped to the values at the nodes on either side, so
    that the polynomial cannot overshoot.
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
