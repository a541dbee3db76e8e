"""The interference of a strength's density with a stress's."""

from typing import Any

import numpy as np

from jssr._api.reliability import failure_probability
from jssr._api.results import Fit
from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.fixed import as_number_if_fixed, as_side, is_fixed
from jssr.plot._common import (
    COLOURS,
    POINTS,
    axes,
    evaluated,
    finish,
    in_unit,
    mark_fixed,
    per_unit,
)

#: Below this probability of failure, its area is too thin to see on a linear scale.
_LOG_SCALE_BELOW = 0.02
#: The share of each distribution, and of the failures, that may lie off the left and right edges.
_LEFT, _RIGHT = 0.002, 0.005
#: The least share of the width that the failures may have, on a logarithmic scale of density.
_LEAST_FAILURE_WIDTH = 0.04


def _pair(strength: Any, stress: Any) -> dict[str, Distribution]:
    """The two distributions by name, from the arguments of ``interference``."""
    if isinstance(strength, Fit):
        if stress is not None or not strength._is_pair:
            raise InputError(
                "This plot is of one component. Give a fit of one strength and one stress, alone; "
                "or two distributions, such as fit.strength[0] and fit.stress."
            )
        if strength.copula is not None:
            raise InputError(
                "This plot is of independent sides, but the fit has a copula. Use "
                "jssr.plot.pairs(fit)."
            )
        strength, stress = strength._dists()
    pair = {"strength": as_side("The strength", strength), "stress": as_side("The stress", stress)}
    if all(map(is_fixed, pair.values())):
        raise InputError("Two fixed numbers have no density to plot.")
    if any(np.ndim(value) for dist in pair.values() for value in dist.params.values()):
        raise InputError("This plot takes single numbers, not data or arrays of parameters.")
    return pair


def _failure_density(strength: Distribution, stress: Distribution, x: np.ndarray) -> np.ndarray:
    """The density of the stress jointly with failure; under a fixed load, that of the strength."""
    if is_fixed(stress):
        return np.where(x <= as_number_if_fixed(stress), evaluated(strength.pdf, x), 0.0)
    p_failure = (
        x >= as_number_if_fixed(strength) if is_fixed(strength) else evaluated(strength.cdf, x)
    )
    return np.where(p_failure > 0, evaluated(stress.pdf, x) * p_failure, 0.0)


def _grid(
    strength: Distribution, stress: Distribution, failure: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points that cover both distributions, and the range of values at which failures occur."""
    middle = np.linspace(_LEFT, 1 - _RIGHT, POINTS)
    tail = np.geomspace(max(1e-4 * failure, 1e-300), 0.5, POINTS)
    bulk, outer = [], []
    for dist, inverse in ((strength, strength.ppf), (stress, stress.isf)):
        if is_fixed(dist):
            bulk.append(
                np.nextafter(as_number_if_fixed(dist), [-np.inf, as_number_if_fixed(dist), np.inf])
            )
        else:
            bulk.append(evaluated(dist.ppf, middle))
            outer.append(evaluated(inverse, tail))
    ends, x = np.concatenate(bulk), np.unique(np.concatenate(bulk + outer))
    x = x[np.isfinite(x)]
    heights = np.nan_to_num(_failure_density(strength, stress, x), posinf=0.0)
    area = np.append(0.0, np.cumsum(np.diff(x) * (heights[1:] + heights[:-1])))
    if area[-1] > 0:
        failure_range = x[np.searchsorted(area / area[-1], [_LEFT, 1 - _RIGHT])]
    else:
        failure_range = np.array([ends.min(), ends.max()])
    low, high = min(ends.min(), failure_range[0]), max(ends.max(), failure_range[1])
    return np.union1d(x[(low <= x) & (x <= high)], np.linspace(low, high, POINTS)), failure_range


def _magnify_failures(ax: Any, x: np.ndarray, failure_range: np.ndarray) -> None:
    """If the range of the failures is too narrow to see, use a logarithmic axis, or zoom in."""
    if not 0 < (width := np.ptp(failure_range)) < _LEAST_FAILURE_WIDTH * np.ptp(x):
        return
    if x[0] > 0 and np.ptp(np.log(failure_range)) > _LEAST_FAILURE_WIDTH * np.ptp(np.log(x)):
        ax.set_xscale("log")
    else:
        first, last = failure_range
        ax.set_xlim(max(x[0], first - 6 * width) - width, min(x[-1], last + 6 * width))


def interference(
    strength: Fit | Distribution | float,
    stress: Distribution | float | None = None,
    *,
    log: bool | None = None,
    unit: str | None = None,
    ax: Any = None,
) -> Any:
    """The two densities, of a fit or of two known distributions. A fixed number is a line.

    The shaded curve is the stress density times the probability that the strength is lower, so its
    integral is the probability of failure. Under a fixed load it is the strength density below it.

    Args:
        strength: A fit of one strength and one stress; or a distribution with every parameter
            known, or a number.
        stress: The other distribution or number, if ``strength`` is not a fit.
        log: Whether the densities are on a logarithmic scale, which shows the tails. By default,
            if the probability of failure is below 0.02.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The fit has lists of distributions or a copula, or a parameter is free.
    """
    pair = _pair(strength, stress)
    first, second = pair.values()
    if isinstance(strength, Fit):
        failure = strength.failure_probability()
    else:
        failure = failure_probability(first, second)
    (x, failure_range), ax, densities = _grid(first, second, failure), axes(ax), []
    for (label, dist), colour in zip(pair.items(), COLOURS, strict=False):
        if is_fixed(dist):
            mark_fixed(ax, label, float(as_number_if_fixed(dist)), colour, unit)
        else:
            densities.append(evaluated(dist.pdf, x))
            ax.plot(x, densities[-1], color=colour, label=label)
    shaded, label = _failure_density(first, second, x), f"failure, probability {failure:.4g}"
    ax.fill_between(x, shaded, color="0.3", alpha=0.45, lw=0, label=label)
    highest = np.nan_to_num(np.max(densities, 0), posinf=0.0)
    # The quantile keeps an unbounded density from flattening the rest of the plot.
    top = min(1.08 * highest.max(), 3 * np.quantile(highest, 0.9))
    if (0 < failure < _LOG_SCALE_BELOW) if log is None else log:
        peak = min(np.nan_to_num(shaded, posinf=0.0).max() or top, top)
        ax.set(yscale="log", ylim=(peak / 300, 3 * top))
        _magnify_failures(ax, x, failure_range)
    else:
        ax.set_ylim(0, top)
    return finish(ax, in_unit("value", unit), per_unit("density", unit))
