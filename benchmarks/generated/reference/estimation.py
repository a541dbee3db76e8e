"""What each estimator minimises, a search for that minimum, and derivatives by differences."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from benchmarks.generated.reference.laws import Law
from benchmarks.generated.reference.samples import Data


def _ordered(data: Data) -> tuple[np.ndarray, np.ndarray, int]:
    """The failures of a complete or type II sample, their ranks, and the number of units."""
    x = np.sort(data.arguments["values"])
    return x, np.arange(1, len(x) + 1), len(x) + np.sum(data.arguments.get("removed", 0))


def spacings(law: Law, data: Data) -> float:
    x, _, n = _ordered(data)
    gaps = law.probability(np.r_[-np.inf, x], np.r_[x, np.inf])
    return -np.log(gaps).sum() - (n - len(x)) * law.logsf(x[-1])


def squares(law: Law, data: Data) -> float:
    x, i, n = _ordered(data)
    return np.sum((law.cdf(x) - i / (n + 1)) ** 2)


def weighted_squares(law: Law, data: Data) -> float:
    x, i, n = _ordered(data)
    return np.sum((law.cdf(x) - i / (n + 1)) ** 2 * (n + 1) ** 2 * (n + 2) / (i * (n - i + 1)))


def cramer_von_mises(law: Law, data: Data) -> float:
    x, i, n = _ordered(data)
    return np.sum((law.cdf(x) - (i - 0.5) / n) ** 2)


def anderson_darling(law: Law, data: Data) -> float:
    x, i, n = _ordered(data)
    return -np.sum((2 * i - 1) * law.logcdf(x) + (2 * (n - i) + 1) * law.logsf(x)) / n


CRITERIA: dict[str, Callable[[Law, Data], float]] = {
    "mle": lambda law, data: -data.loglik(law),
    "mps": spacings,
    "lse": squares,
    "wlse": weighted_squares,
    "cvm": cramer_von_mises,
    "ad": anderson_darling,
}


def minimum(function: Callable, starts: list[np.ndarray], step: float) -> tuple[np.ndarray, float]:
    """The best point that Nelder and Mead's search reaches from any start, and its value."""

    def finite(u: np.ndarray) -> float:
        value = function(u)
        return value if np.isfinite(value) else 1e300

    def search(start: np.ndarray) -> optimize.OptimizeResult:
        simplex = np.vstack([start, start + step * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9, "maxfev": 500}
        return optimize.minimize(finite, start, method="Nelder-Mead", options=options)

    best = min(map(search, starts), key=lambda result: result.fun)
    return best.x, float(best.fun)


def _extrapolated(difference: Callable[[float], np.ndarray]) -> np.ndarray:
    """Richardson's step, which leaves a central difference an error of the fourth order."""
    return (4 * difference(0.5) - difference(1.0)) / 3


def gradient(function: Callable, u: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The derivatives along the columns of ``steps``, per step."""
    return _extrapolated(
        lambda h: np.array([function(u + a) - function(u - a) for a in h * steps.T]) / (2 * h)
    )


def hessian(function: Callable, u: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The second derivatives along the columns of ``steps``, per step."""

    def mixed(a: np.ndarray, b: np.ndarray) -> float:
        return function(u + a + b) - function(u + a - b) - function(u - a + b) + function(u - a - b)

    return _extrapolated(
        lambda h: np.array([[mixed(a, b) for a in h * steps.T] for b in h * steps.T]) / (2 * h) ** 2
    )


def principal_steps(function: Callable, u: np.ndarray) -> np.ndarray | None:
    """Steps for differences at a minimum, along the axes of the Hessian.

    Each is 0.003 standard errors: the function then changes by 1e8 times its rounding, and a
    target in a far tail is still nearly linear. ``None`` if the minimum is not regular, which is
    taken to mean that a standard error exceeds 3 on the scale of the parameters' logs.
    """
    curvature = hessian(function, u, 1e-4 * np.eye(len(u))) / 1e-8
    if not np.isfinite(curvature).all():
        return None
    values, axes = np.linalg.eigh(curvature)
    return 0.003 * axes / np.sqrt(values) if values.min() > 1 / 9 else None


def delta_method(minus_loglik: Callable, target: Callable, u: np.ndarray) -> float | None:
    """The standard error sqrt(g' H^-1 g) at a maximum of the likelihood, if that is regular."""
    steps = principal_steps(minus_loglik, u)
    if steps is None:
        return None
    slope = gradient(target, u, steps)
    size = np.abs(slope).max()  # the square of a far tail's slope would underflow
    information = hessian(minus_loglik, u, steps)
    return size and float(size * np.sqrt(slope / size @ np.linalg.solve(information, slope / size)))
