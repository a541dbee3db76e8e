"""Values that a parameter might have if it were a shape, a scale, a rate or a location."""

from functools import cache
from statistics import NormalDist

import numpy as np

from jssr._numerics.arrays import Array, namespace
from jssr._numerics.interval import Axis, is_infinite

_ROLES = 6


@cache
def scatter(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate, a normal deviate and a role, from an additive recurrence."""
    primes = [n for n in range(2, 400) if all(n % d for d in range(2, n))]
    steps = np.sqrt(primes[2 * dimension : 2 * dimension + 2])
    uniform = (0.5 + np.arange(count)[:, None] * steps) % 1
    deviates = np.array([NormalDist().inv_cdf(p) for p in uniform[:, 0]])
    return deviates, (_ROLES * uniform[:, 1]).astype(int)


def candidates(
    axis: Axis, dimension: int, count: int, breadth: float, mean: Array, sd: Array, log_size: Array
) -> tuple[Array, Array]:
    """Coordinates for a family's parameter number ``dimension``, and a natural unit for each.

    They run along a new last axis, and lie about ``breadth`` units from the value that suits each
    role. ``mean``, ``sd`` and ``log_size`` describe the data.
    """
    xp = namespace((mean, sd, log_size))
    zero, one = xp.zeros_like(mean), xp.ones_like(mean)
    centres, units = [zero] * _ROLES, [one] * _ROLES
    if axis.is_whole_line:
        centres = [zero, zero, mean, mean, mean, log_size]
        units = [one, xp.exp(-log_size), sd, sd, sd, one]
        breadth /= 1.5
    elif is_infinite(axis.lower) or is_infinite(axis.upper):
        sign = -1 if is_infinite(axis.lower) else 1
        centres = [zero, zero, zero, sign * log_size, -sign * log_size, sign * xp.log(sd)]
    deviates, roles = scatter(dimension, count)
    centre, unit = (xp.stack(each, -1)[..., roles] for each in (centres, units))
    return centre + unit * np.broadcast_to(breadth * deviates, unit.shape), unit
