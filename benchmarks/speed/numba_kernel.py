"""The practical limit: the Weibull pair with every derivative worked out by hand."""

import math

import numba
import numpy as np

# R = E exp(-exp(a + b z)) for z the log of a unit exponential: a trapezoidal rule good to 1e-9.
_V = np.linspace(-3, 3, 64)
_Z = -0.37 + 0.114 * np.expm1(_V) - 1.86 * np.expm1(-_V)
_WEIGHTS = (_V[1] - _V[0]) * (0.114 * np.exp(_V) + 1.86 * np.exp(-_V)) * np.exp(_Z - np.exp(_Z))


@numba.njit(fastmath=True)
def _fit(x):
    """Shape, log scale, and the covariance of (log shape, log scale), by Newton on the profile."""
    n, logs = len(x), np.log(x)
    centre = logs.mean()
    logs -= centre
    shape = 1.2825 / logs.std()
    for _ in range(50):
        s0 = s1 = s2 = 0.0
        for value in logs:
            power = math.exp(shape * value)
            s0, s1, s2 = s0 + power, s1 + power * value, s2 + power * value * value
        mean, spread = s1 / s0, s2 / s0 - (s1 / s0) ** 2
        step = (1 / shape - mean) / (1 / shape**2 + spread)
        if abs(step) < 1e-9 * shape:
            break
        shape = max(shape + step, shape / 2)
    offset = math.log(s0 / n) / shape
    variance = 1 / (n * (1 + shape**2 * spread))
    slope = mean - offset
    return (
        shape,
        centre + offset,
        variance,
        slope * variance,
        1 / (n * shape**2) + slope**2 * variance,
    )


@numba.njit(parallel=True, fastmath=True)
def by_numba(x, y):
    """R and its 95% logit interval for each row."""
    found = np.empty((len(x), 3))
    for row in numba.prange(len(x)):
        c1, m1, v11, v12, v22 = _fit(x[row])
        c2, m2, w11, w12, w22 = _fit(y[row])
        a, b = c1 * (m2 - m1), c1 / c2
        r = by_a = by_b = 0.0
        for n in range(len(_Z)):
            hazard = math.exp(a + b * _Z[n])
            term = _WEIGHTS[n] * math.exp(-hazard)
            r, by_a, by_b = r + term, by_a - term * hazard, by_b - term * hazard * _Z[n]
        g1, g2, h1, h2 = a * by_a + b * by_b, -c1 * by_a, -b * by_b, c1 * by_a
        variance = g1 * g1 * v11 + 2 * g1 * g2 * v12 + g2 * g2 * v22
        variance += h1 * h1 * w11 + 2 * h1 * h2 * w12 + h2 * h2 * w22
        factor = math.exp(1.959963984540054 * math.sqrt(variance) / (r * (1 - r)))
        found[row] = r, r / (r + (1 - r) * factor), r / (r + (1 - r) / factor)
    return found
