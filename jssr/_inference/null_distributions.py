"""P-values of the Anderson-Darling and Cramer-von Mises statistics for a known distribution.

The usual expansions in ``1 / n`` leave [0, 1] in small samples. But each statistic, less its
minimum, is a sum ``T`` of one term for each ordered uniform value. So its characteristic function
is ``n`` nested integrals, which are done on a grid. For ``T`` between 0 and a span ``L``,

    P(T > t) = 1 - t / L - 2 * sum over k of E[cos(k pi T / L)] sin(k pi t / L) / (k pi).
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

#: Above this size, the expansions are right to 3e-4.
_LARGEST_EXACT = 10
#: The cells of the grid, the terms of the series, and how many of those are computed at a time.
_CELLS, _FREQUENCIES, _AT_A_TIME = 2000, 640, 32
#: The term of the ``i``-th value ``u``, less its minimum, which is at ``(i - 1/2) / n``.
Term = Callable[[np.ndarray, float], np.ndarray]


def _cramer_von_mises_term(u: np.ndarray, centre: float) -> np.ndarray:
    return (u - centre) ** 2


def _anderson_darling_term(u: np.ndarray, centre: float) -> np.ndarray:
    return 2 * (centre * np.log(centre / u) + (1 - centre) * np.log((1 - centre) / (1 - u)))


def _centres(n: int) -> np.ndarray:
    return (np.arange(n) + 0.5) / n


@lru_cache(maxsize=32)
def _cosine_moments(term: Term, n: int, span: float) -> np.ndarray:
    """``E cos(k pi T / span)`` for ``k = 1, 2, ...``, where ``T`` is the sum of the terms."""
    # With u = sin(t)**2, the cells are finest at the ends, where a term may be unbounded.
    t = np.linspace(0, np.pi / 2, 2 * _CELLS + 1)
    u, widths = np.sin(t[1::2]) ** 2, np.diff(np.sin(t[::2]) ** 2)
    angles = [np.pi / span * term(u, centre) for centre in _centres(n)]
    steps = np.arange(_AT_A_TIME)[:, None]
    phases = [np.exp(1j * steps * angle) for angle in angles]
    blocks = []
    for first in range(0, _FREQUENCIES, _AT_A_TIME):
        below = np.ones(1)
        for rank, (angle, phase) in enumerate(zip(angles, phases, strict=True), 1):
            mass = below * phase * (rank * widths * np.exp(1j * first * angle))
            below = np.cumsum(mass, 1) - mass / 2
        blocks.append(mass.sum(1).real)
    moments = np.concatenate(blocks)
    return moments[1:] / moments[0]


def _exact(term: Term, n: int, span: float, excess: float) -> float:
    """``P(T > excess)``, where the chance that ``T`` exceeds ``span`` is negligible."""
    if excess >= span:
        return 0.0
    k = np.arange(1, _FREQUENCIES)
    taper = np.exp(-12 * (k / _FREQUENCIES) ** 8)  # damps the ripples of a truncated series
    sines = np.sin(k * np.pi * excess / span) / (k * np.pi)
    return float(1 - excess / span - 2 * (taper * _cosine_moments(term, n, span)) @ sines)


def _anderson_darling_cdf(statistic: float, n: int) -> float:
    """The approximation of Marsaglia and Marsaglia (2004), with its correction for ``n``."""
    series = np.polynomial.polynomial.polyval
    z = max(statistic, 1e-3)
    if z < 2:
        p = (
            np.exp(-1.2337141 / z)
            / np.sqrt(z)
            * series(z, [2.00012, 0.247105, -0.0649821, 0.0347962, -0.011672, 0.00168691])
        )
    else:
        p = np.exp(
            -np.exp(
                series(min(z, 30), [1.0776, -2.30695, 0.43424, -0.082433, 0.008056, -0.0003146])
            )
        )
    knee = 0.01265 + 0.1757 / n
    if p > 0.8:
        upper = [-130.2137, 745.2337, -1705.091, 1950.646, -1116.360, 255.7844]
        # The printed coefficients do not quite add up to 0, which would put a floor under p.
        correction = series(p, upper) - sum(upper) * p**30
    elif p < knee:
        correction = (
            np.sqrt(p / knee)
            * (1 - p / knee)
            * (49 * p / knee - 102)
            * (0.0037 / n**2 + 0.00078 / n + 0.00006)
        )
    else:
        correction = series(
            (p - knee) / (0.8 - knee), [-0.00022633, 6.54034, -14.6538, 14.458, -8.259, 1.91864]
        ) * (0.04213 + 0.01365 / n)
    return float(p + correction / n)


def anderson_darling_p(statistic: float, n: int) -> float:
    """The p-value for a complete sample of ``n`` values."""
    if n > _LARGEST_EXACT:
        p = 1 - _anderson_darling_cdf(statistic, n)
    elif n == 1:
        p = 1 - math.sqrt(max(1 - 4 * math.exp(-1 - statistic), 0.0))
    else:
        centres = _centres(n)
        least = -n - 4 * centres @ np.log(centres)
        p = _exact(_anderson_darling_term, n, 16.0, statistic - least)
    return float(np.clip(p, 0, 1))


def cramer_von_mises_p(statistic: float, probabilities: np.ndarray) -> float:
    """The p-value. ``probabilities`` are the values of the distribution function at the sample."""
    from scipy import stats

    n = len(probabilities)
    excess = max(statistic - 1 / (12 * n), 0.0)
    if n == 1 or excess <= 1 / (2 * n) ** 2:
        # T <= excess is a ball inside the simplex of ordered values, with n! times its volume.
        log_ratio = (math.lgamma(n + 1) - math.lgamma(n / 2 + 1)) / n
        p = 1 - (math.exp(log_ratio) * math.sqrt(math.pi * excess)) ** n
    elif n <= _LARGEST_EXACT:
        p = _exact(_cramer_von_mises_term, n, min(n / 3 - 1 / (12 * n), 3.0), excess)
    else:
        # Beyond 5, p is under 1e-11 and the expansion is only rounding error, or NaN.
        p = stats.cramervonmises(probabilities, "uniform").pvalue if statistic < 5 else 0.0
    return float(np.clip(p, 0, 1))
