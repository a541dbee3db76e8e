"""Values that a parameter might have if it were a shape, a scale, a rate or a location.

Candidates are spread about those values by the quasi-random Weyl sequence ``frac(1/2 + k
sqrt(p))``, with different primes ``p`` for each parameter, so they need no seed.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from jssr._numerics.interval import Axis, is_infinite
from jssr._runtime.arrays import Array, namespace

#: The length of the lists that ``roles`` returns. Repeats in them make a role more frequent.
_ROLES = 6
#: Candidates on the whole line lie closer together by this factor, since their unit is often the
#: data's standard deviation and not a step in a log.
_WHOLE_LINE_NARROWING = 1.5


@cache
def scatter(dimension: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate, a normal deviate and a role, from an additive recurrence."""
    primes = [n for n in range(2, 400) if all(n % d for d in range(2, n))]
    steps = np.sqrt(primes[2 * dimension : 2 * dimension + 2])
    uniform = (0.5 + np.arange(count)[:, None] * steps) % 1
    deviates = np.array([NormalDist().inv_cdf(p) for p in uniform[:, 0]])
    return deviates, (_ROLES * uniform[:, 1]).astype(int)


def roles(axis: Axis, mean: Array, sd: Array, log_size: Array) -> tuple[list[Array], list[Array]]:
    """The coordinate that suits each role of a parameter, and a natural unit for it.

    ``mean``, ``sd`` and ``log_size`` describe the data. A likely role is listed more than once.
    """
    xp = namespace((mean, sd, log_size))
    zero, one = xp.zeros_like(mean), xp.ones_like(mean)
    if axis.is_whole_line:
        return [zero, zero, mean, mean, mean, log_size], [one, xp.exp(-log_size), sd, sd, sd, one]
    if is_infinite(axis.lower) or is_infinite(axis.upper):
        sign = -1 if is_infinite(axis.lower) else 1
        scales = [sign * value for value in (log_size, -log_size, xp.log(sd))]
        return [zero] * 3 + scales, [one] * _ROLES
    return [zero] * _ROLES, [one] * _ROLES


def candidates(
    axis: Axis, dimension: int, count: int, breadth: float, mean: Array, sd: Array, log_size: Array
) -> tuple[Array, Array]:
    """Coordinates for a family's parameter number ``dimension``, and a natural unit for each.

    They run along a new last axis, and lie about ``breadth`` units from the value that suits each
    of its ``roles``.
    """
    xp = namespace((mean, sd, log_size))
    breadth /= _WHOLE_LINE_NARROWING if axis.is_whole_line else 1.0
    deviates, chosen = scatter(dimension, count)
    centre, unit = (
        xp.stack(by_role, -1)[..., chosen] for by_role in roles(axis, mean, sd, log_size)
    )
    return centre + unit * np.broadcast_to(breadth * deviates, unit.shape), unit
