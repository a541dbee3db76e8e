"""Credible intervals from a quantile function of a target on its link's scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jssr._model.links import LOGIT, Link

Quantiles = Callable[[np.ndarray], Any]
_PERIOD = 32.0


def smooth_quantiles(values: np.ndarray, weights: np.ndarray, spacing: float) -> Quantiles:
    """The quantile function of a smooth variable that is known at the nodes of a grid.

    Summing weights in order would give a staircase. The grid integrates ``exp(i w y)`` accurately
    up to half its sampling frequency, so the distribution function is rebuilt from those
    frequencies.
    """
    order = np.argsort(values)
    steps = np.cumsum(weights[order]) - weights[order] / 2
    low, middle, high = np.interp([0.16, 0.5, 0.84], steps, values[order])
    if not 0 < high - low < 1e90:  # an atom, as where the supports may be disjoint
        return lambda p: np.interp(p, steps, values[order])
    scale = 1.5 * (high - low)
    y = np.clip(3 * np.arcsinh((values - middle) / scale), -_PERIOD / 2 + 2, _PERIOD / 2 - 2)
    frequencies = 2 * np.pi / _PERIOD * (np.arange(int(_PERIOD / (2 * spacing))) + 0.5)
    phase, turn = weights * np.exp(1j * frequencies[0] * y), np.exp(2j * frequencies[0] * y)
    spectrum = np.zeros(len(frequencies), complex)
    for n in range(len(frequencies)):
        spectrum[n] = phase.sum()
        phase *= turn
    points = 8192
    at = _PERIOD * (np.arange(points) / points - 0.5)
    series = np.fft.fft(spectrum / frequencies * np.exp(0.5j * _PERIOD * frequencies), points)
    cdf = 0.5 - 2 / _PERIOD * np.imag(series * np.exp(-1j * np.pi * np.arange(points) / points))
    # Ripples in the far tails are flattened, working outward from the middle.
    half = points // 2
    cdf = np.concatenate(
        [np.minimum.accumulate(cdf[half::-1])[:0:-1], np.maximum.accumulate(cdf[half:])]
    )
    return lambda p: middle + scale * np.sinh(np.interp(p, cdf, at) / 3)


def interval_from(quantiles: Quantiles, p: np.ndarray, shortest_by: Link | None) -> np.ndarray:
    """The values at ``p``, or those of the interval of equal probability that is shortest."""
    if shortest_by is not None:
        level = p[1] - p[0]
        starts = np.linspace(0, 1 - level, 1001)
        lower, upper = quantiles(starts), quantiles(starts + level)
        flip = -1 if shortest_by == LOGIT and quantiles(np.array([0.5])) > 0 else 1  # through 1 - R
        lengths = shortest_by.inverse(flip * upper) - shortest_by.inverse(flip * lower)
        best = starts[np.argmin(np.abs(lengths))]
        p = np.array([best, min(best + level, 1.0)])
    return np.where(p <= 0, -np.inf, np.where(p >= 1 - 1e-15, np.inf, quantiles(p)))
