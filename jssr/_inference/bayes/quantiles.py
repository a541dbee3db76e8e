"""Quantiles of a linked target from a quadrature grid, and credible intervals from quantiles.

Summing a grid's weights in the order of the target's values gives a step function, whose error is
of the order of the spacing. But the grid integrates smooth functions far better than that, and so
gives the characteristic function ``phi(w) = E[exp(i w Y)]`` for ``w`` up to ``pi / spacing``. The
distribution function follows from the inversion formula

    F(y) = 1/2 - (1 / pi) integral over w > 0 of Im(phi(w) exp(-i w y)) / w.

The midpoint rule makes that a Fourier series, which one fast Fourier transform sums at every ``y``.

Source: Gil-Pelaez (1951), "Note on the inversion theorem".
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jssr._model.links import LOGIT, Link

#: A quantile function, which works elementwise.
Quantiles = Callable[[np.ndarray], Any]
#: The series holds for ``|y| < _PERIOD / 2``. Values are clipped short of that, so that no mass
#: wraps around.
_PERIOD = 32.0
_GREATEST_Y = _PERIOD / 2 - 2
#: ``F`` is tabulated at so many points, and interpolated linearly between them.
_TABLE_SIZE = 8192
#: ``y`` is linear in the target out to about so many standard deviations, and then logarithmic.
_LINEAR_RANGE = 3
#: A linked target that is spread wider than this has mass at an end of its range.
_INFINITE_SPREAD = 1e90
#: The shortest interval is chosen among so many, whose lower tail probabilities are evenly spaced.
_CANDIDATES = 1001


def _distribution_function(y: np.ndarray, weights: np.ndarray, spacing: float) -> np.ndarray:
    """``F`` at evenly spaced points over one period, from ``y`` at the nodes of a grid."""
    frequencies = 2 * np.pi / _PERIOD * (np.arange(int(_PERIOD / (2 * spacing))) + 0.5)
    # Frequencies are twice the first apart, so a product takes the terms from one to the next.
    terms, rotation = weights * np.exp(1j * frequencies[0] * y), np.exp(2j * frequencies[0] * y)
    phi = np.zeros(len(frequencies), complex)
    for n in range(len(frequencies)):
        phi[n] = terms.sum()
        terms *= rotation
    # The two phase factors start the table at -_PERIOD / 2, and put the frequencies at midpoints.
    series = np.fft.fft(phi / frequencies * np.exp(0.5j * _PERIOD * frequencies), _TABLE_SIZE)
    series *= np.exp(-1j * np.pi * np.arange(_TABLE_SIZE) / _TABLE_SIZE)
    cdf = 0.5 - 2 / _PERIOD * np.imag(series)
    # The truncated series oscillates in the far tails. Make it monotone, from the middle outward.
    middle = _TABLE_SIZE // 2
    lower_half = np.minimum.accumulate(cdf[middle::-1])[:0:-1]
    return np.concatenate([lower_half, np.maximum.accumulate(cdf[middle:])])


def smooth_quantiles(values: np.ndarray, weights: np.ndarray, spacing: float) -> Quantiles:
    """The quantile function of a smooth variable that has ``values`` at the nodes of a grid."""
    order = np.argsort(values)
    rough_cdf = np.cumsum(weights[order]) - weights[order] / 2
    # For a normal variable, these are one standard deviation apart.
    low, median, high = np.interp([0.16, 0.5, 0.84], rough_cdf, values[order])
    if not 0 < high - low < _INFINITE_SPREAD:  # a point mass, as where supports may be disjoint
        return lambda p: np.interp(p, rough_cdf, values[order])
    scale = _LINEAR_RANGE / 2 * (high - low)
    y = np.clip(_LINEAR_RANGE * np.arcsinh((values - median) / scale), -_GREATEST_Y, _GREATEST_Y)
    cdf = _distribution_function(y, weights, spacing)
    table = _PERIOD * (np.arange(_TABLE_SIZE) / _TABLE_SIZE - 0.5)
    return lambda p: median + scale * np.sinh(np.interp(p, cdf, table) / _LINEAR_RANGE)


def shortest_probabilities(quantiles: Quantiles, level: float, link: Link) -> np.ndarray:
    """The probabilities, ``level`` apart, whose quantiles are closest on the target's scale."""
    starts = np.linspace(0, 1 - level, _CANDIDATES)
    lower, upper = quantiles(starts), quantiles(starts + level)
    # An interval near 1 is as long as that of 1 - R, which is computed without cancellation.
    sign = -1 if link == LOGIT and quantiles(np.array([0.5])) > 0 else 1
    lengths = link.inverse(sign * upper) - link.inverse(sign * lower)
    best = starts[np.argmin(np.abs(lengths))]
    return np.array([best, min(best + level, 1.0)])


def bounds_at(quantiles: Quantiles, p: np.ndarray) -> np.ndarray:
    """The quantiles at ``p``; infinite where that is 0 or, but for rounding, 1."""
    return np.where(p <= 0, -np.inf, np.where(p >= 1 - 1e-15, np.inf, quantiles(p)))
