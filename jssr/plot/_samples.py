"""Each sample beside its fitted distribution."""

from typing import Any

import numpy as np

from jssr._api.results import DistributionFit, Fit
from jssr._errors import InputError
from jssr.plot._common import POINTS, axes, finish, fitted_samples

AnyFit = Fit | DistributionFit
#: Up to this many intervals of inspection are themselves the bins of a histogram.
_MOST_INTERVALS = 20


def cdf(fit: AnyFit, sample: str | None = None, *, ax: Any = None) -> Any:
    """The fitted distribution function over the empirical one; crosses mark censored values.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample.
    """
    each, ax = fitted_samples(fit, sample), axes(ax)
    for one in each:
        x, steps, censored = one.span(0.002), one.steps, one.censored
        ax.plot(x, one.dist.cdf(x), color=one.colour, label=f"{one.label}, fitted")
        if len(steps.x):
            end, levels = np.max([steps.x[-1], *censored]), np.append(0.0, steps.cdf)
            corners = np.column_stack([steps.start, steps.x]).ravel()
            ax.plot(
                [min(x[0], corners[0]), *corners, end],
                np.repeat(levels, 2),
                color=one.colour,
                lw=0.9,
                alpha=0.7,
                label=f"{one.label}, data",
            )
            ax.plot(
                censored, levels[np.searchsorted(steps.x, censored, "right")], "+", color=one.colour
            )
    return finish(ax, "value", "cumulative probability")


def histogram(fit: AnyFit, sample: str | None = None, *, ax: Any = None) -> Any:
    """The fitted density over a histogram of the empirical probability.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample.
    """
    each, ax = fitted_samples(fit, sample), axes(ax)
    for one in each:
        x, steps = one.span(0.005), one.steps
        if len(steps.x):
            edges = np.union1d(steps.start, steps.x)
            if len(edges) > _MOST_INTERVALS or np.any(steps.start == steps.x):
                edges = np.histogram_bin_edges(edges, "sturges")
            mass = np.diff(steps.below(edges[:-1]), append=steps.cdf[-1])
            ax.stairs(
                mass / np.diff(edges),
                edges,
                fill=True,
                color=one.colour,
                alpha=0.25,
                label=f"{one.label}, data",
            )
        ax.plot(x, one.dist.pdf(x), color=one.colour, label=f"{one.label}, fitted")
    return finish(ax, "value", "density")


def probability(fit: AnyFit, sample: str | None = None, *, ax: Any = None) -> Any:
    """A probability plot for any family: the observed values against the fitted quantiles.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample.
    """
    each, ax = fitted_samples(fit, sample), axes(ax)
    for one in each:
        steps = one.steps
        inside = steps.positions < 1 - 1e-6
        ax.plot(
            one.dist.ppf(steps.positions[inside]),
            steps.x[inside],
            "o",
            ms=3.5,
            color=one.colour,
            alpha=0.75,
            label=one.label,
        )
    corner = float(np.mean(ax.get_xlim()))
    ax.axline((corner, corner), slope=1, color="0.5", lw=0.8, zorder=0)
    return finish(ax, "fitted quantile", "observed value")


def hazard(fit: AnyFit, sample: str | None = None, *, ax: Any = None) -> Any:
    """The fitted hazard rate over the range of the data.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample.
    """
    each, ax = fitted_samples(fit, sample), axes(ax)
    for one in each:
        x = one.span(0.02)
        ax.plot(x, one.dist.hazard(x), color=one.colour, label=one.label)
    ax.set_ylim(bottom=0)
    return finish(ax, "value", "hazard rate")


def _total_time(x: np.ndarray, cdf: np.ndarray, origin: float) -> np.ndarray:
    """The integral of the survival function from ``origin`` to each point."""
    return np.cumsum(np.diff(x, prepend=origin) * (1 - np.append(0.0, cdf[:-1])))


def ttt(fit: AnyFit, sample: str | None = None, *, ax: Any = None) -> Any:
    """The scaled total time on test: concave for a rising hazard, convex for a falling one.

    Time runs from zero, or from the least value if that is negative. A censored sample is scaled
    at its last failure, and so is the fitted curve.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample with two or more failures.
    """
    each = [one for one in fitted_samples(fit, sample) if len(one.steps.x) > 1]
    if not each:
        raise InputError("A TTT plot needs a sample with two or more failures.")
    ax = axes(ax)
    for one in each:
        steps = one.steps
        origin, reach = min(steps.start[0], 0.0), steps.cdf[-1]
        on_slopes = np.cumsum(steps.mass * (steps.x - steps.start) / 2)
        total = _total_time(steps.x, steps.cdf, origin) - on_slopes
        ax.plot(
            steps.cdf / reach,
            total / total[-1],
            "o",
            ms=3.5,
            color=one.colour,
            alpha=0.75,
            label=f"{one.label}, data",
        )
        p = reach * (np.arange(POINTS) + 0.5) / POINTS
        fitted = _total_time(np.maximum(np.asarray(one.dist.ppf(p)), origin), p + p[0], origin)
        ax.plot(p / reach, fitted / fitted[-1], color=one.colour, label=f"{one.label}, fitted")
    ax.plot([0, 1], [0, 1], color="0.5", lw=0.8, zorder=0)
    return finish(ax, "share of the failures", "scaled total time on test")
