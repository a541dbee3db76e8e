"""Each sample beside its fitted distribution."""

from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr.plot._common import POINTS, axes, dots, evaluated, finish, in_unit, per_unit, thinned
from jssr.plot._fitted import AnyFit, fitted_samples, mark_fixed_sides

#: Up to this many intervals of inspection are themselves the bins of a histogram.
_MOST_INTERVALS = 20


def cdf(fit: AnyFit, sample: str | None = None, *, unit: str | None = None, ax: Any = None) -> Any:
    """The fitted distribution function over the empirical one; crosses mark censored values.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit or has no such sample, or the sample has no
            empirical distribution function.
    """
    sides, ax = fitted_samples(fit, sample), axes(ax)
    for side in sides:
        x, estimate = side.span(0.002), side.estimate()
        ax.plot(x, side.dist.cdf(x), color=side.colour, label=f"{side.label}, fitted")
        steps, censored = estimate.steps, np.union1d(*map(side.censored, ("above", "below")))
        if len(steps.x):
            levels = estimate.unconditional(np.append(0.0, steps.cdf))
            corners = np.column_stack([steps.start, steps.x]).ravel()
            start = estimate.entry if estimate.mass_before_entry else min(x[0], corners[0])
            ax.plot(
                [start, *corners, censored.max(initial=steps.x[-1])],
                np.repeat(levels, 2),
                color=side.colour,
                lw=0.9,
                alpha=0.7,
                label=f"{side.label}, {estimate.name}",
            )
            censored = censored[thinned(len(censored))]
            ax.plot(
                censored,
                levels[np.searchsorted(steps.x, censored, "right")],
                "+",
                color=side.colour,
            )
    mark_fixed_sides(ax, fit, unit)
    return finish(ax, in_unit("value", unit), "cumulative probability")


def histogram(
    fit: AnyFit, sample: str | None = None, *, unit: str | None = None, ax: Any = None
) -> Any:
    """The fitted density over a histogram of the empirical probability.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit or has no such sample, or the sample has no
            empirical distribution function.
    """
    sides, ax = fitted_samples(fit, sample), axes(ax)
    for side in sides:
        x, estimate = side.span(0.005), side.estimate()
        if len((steps := estimate.steps).x):
            edges = np.union1d(steps.start, steps.x)
            if len(edges) > _MOST_INTERVALS or np.any(steps.start == steps.x):
                edges = np.histogram_bin_edges(edges, "sturges")
            mass = np.diff(steps.below(edges[:-1]), append=steps.cdf[-1])
            ax.stairs(
                (1 - estimate.mass_before_entry) * mass / np.diff(edges),
                edges,
                fill=True,
                color=side.colour,
                alpha=0.25,
                label=f"{side.label}, {estimate.name}",
            )
        ax.plot(x, side.dist.pdf(x), color=side.colour, label=f"{side.label}, fitted")
    mark_fixed_sides(ax, fit, unit)
    return finish(ax, in_unit("value", unit), per_unit("density", unit))


def probability(
    fit: AnyFit, sample: str | None = None, *, unit: str | None = None, ax: Any = None
) -> Any:
    """A probability plot for any family: the observed values against the fitted quantiles.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit or has no such sample, or the sample has no
            empirical distribution function.
    """
    sides, ax = fitted_samples(fit, sample), axes(ax)
    for side in sides:
        x, positions = side.estimate().plotting_points()
        if len(x):
            dots(ax, evaluated(side.dist.ppf, positions), x, side.label, side.colour)
    corner = float(np.mean(ax.get_xlim()))
    ax.axline((corner, corner), slope=1, color="0.5", lw=0.8, zorder=0)
    return finish(ax, in_unit("fitted quantile", unit), in_unit("observed value", unit))


def hazard(
    fit: AnyFit, sample: str | None = None, *, unit: str | None = None, ax: Any = None
) -> Any:
    """The fitted hazard rate over the range of the data.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample.
    """
    sides, ax = fitted_samples(fit, sample), axes(ax)
    for side in sides:
        x = side.span(0.02)
        ax.plot(x, side.dist.hazard(x), color=side.colour, label=side.label)
    ax.set_ylim(bottom=0)
    mark_fixed_sides(ax, fit, unit)
    return finish(ax, in_unit("value", unit), per_unit("hazard rate", unit))


def _total_time(x: np.ndarray, cdf: np.ndarray, origin: float) -> np.ndarray:
    """The integral of the survival function from ``origin`` to each point."""
    return np.cumsum(np.diff(x, prepend=origin) * (1 - np.append(0.0, cdf[:-1])))


def ttt(fit: AnyFit, sample: str | None = None, *, ax: Any = None) -> Any:
    """The scaled total time on test: concave for a rising hazard, convex for a falling one.

    Time runs from zero, from the least value if that is negative, or from the first delayed entry.
    A censored sample is scaled at its last failure, and so is the fitted curve.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: ``fit`` is not a single fit, or has no such sample with two or more failures.
    """
    estimates = [(side, side.estimate()) for side in fitted_samples(fit, sample)]
    estimates = [(side, estimate) for side, estimate in estimates if len(estimate.steps.x) > 1]
    if not estimates:
        raise InputError("A TTT plot needs a sample with two or more failures.")
    ax = axes(ax)
    for side, estimate in estimates:
        steps = estimate.steps
        origin = estimate.entry if estimate.mass_before_entry else min(steps.start[0], 0.0)
        last_cdf, indices = steps.cdf[-1], thinned(len(steps.x))
        # A failure that is known only to lie in an interval counts at the interval's midpoint.
        within_intervals = np.cumsum(steps.mass * (steps.x - steps.start) / 2)
        total = _total_time(steps.x, steps.cdf, origin) - within_intervals
        shares, scaled_times = steps.cdf[indices] / last_cdf, total[indices] / total[-1]
        dots(ax, shares, scaled_times, f"{side.label}, data", side.colour)
        p = last_cdf * (np.arange(POINTS) + 0.5) / POINTS
        quantiles = np.asarray(side.dist.ppf(estimate.unconditional(p)))
        fitted = _total_time(np.maximum(quantiles, origin), p + p[0], origin)
        ax.plot(p / last_cdf, fitted / fitted[-1], color=side.colour, label=f"{side.label}, fitted")
    ax.plot([0, 1], [0, 1], color="0.5", lw=0.8, zorder=0)
    return finish(ax, "share of the failures", "scaled total time on test")
