"""Probability paper: the scales on which a fitted distribution function is a straight line."""

from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._families.fixed import as_number_if_fixed
from jssr._inference.bounds import expit, logit, normal_score, tail_probabilities
from jssr.plot._common import POINTS, dots, evaluated, finish, in_unit, literal, thinned
from jssr.plot._fitted import AnyFit, FittedSample, fitted_samples, fixed_sides, mark_fixed_sides

#: The probabilities that the paper can show, as logits.
_LOGITS = np.linspace(-28.0, 28.0, 4 * POINTS)
#: The probabilities of the grid lines, by priority. One is left out if it would crowd an earlier.
_TICKS = (
    *(0.5, 0.1, 0.01, 0.9, 0.99, 0.999),
    *(p for power in range(3, 13) for p in (10.0**-power, 1 - 10.0 ** -(power + 1))),
    *(0.05, 0.2, 0.3, 0.7, 0.02, 0.005, 0.002),
)
#: The step of a central difference, in standard errors.
_STEP = 1e-3


class _Scale(NamedTuple):
    """The vertical scale, which puts a probability at its fitted quantile or the log of that."""

    logits: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(cls, heights: np.ndarray) -> "_Scale":
        logits, heights = _LOGITS[np.isfinite(heights)], heights[np.isfinite(heights)]
        rising = np.append(True, heights[1:] > np.maximum.accumulate(heights)[:-1])
        return cls(logits[rising], heights[rising])

    def forward(self, p: np.ndarray) -> np.ndarray:
        return np.interp(logit(np.clip(p, 0.0, 1.0)), self.logits, self.heights)

    def inverse(self, height: np.ndarray) -> np.ndarray:
        return expit(np.interp(height, self.heights, self.logits))


def _quantiles(dist: Any, p: np.ndarray, log: bool) -> np.ndarray:
    with np.errstate(all="ignore"):
        x = evaluated(dist.ppf, p)
        return np.log(x) if log else x


def _stderr(fit: AnyFit, side: FittedSample, p: np.ndarray, log: bool) -> np.ndarray:
    """The delta method's standard error of each quantile, or of its logarithm.

    The derivatives are central differences along the principal axes of the covariance, which
    unlike autodiff need no compilation.
    """
    fits, covariance = fit._fits, fit._analysis.covariance[0]
    if not np.isfinite(covariance).all():
        return np.full_like(p, np.nan)
    variances, directions = np.linalg.eigh(covariance)
    transform = fits.space.transform(None if fits.limits is None else fits.limits[0])

    def at(step: np.ndarray) -> np.ndarray:
        values = map(float, transform.natural(fits.optimum.u[0] + step, np))
        return _quantiles(transform.bind(list(values))[side.place], p, log)

    steps = _STEP * (directions * np.sqrt(np.maximum(variances, 0.0))).T
    with np.errstate(invalid="ignore"):
        return np.linalg.norm([at(step) - at(-step) for step in steps], axis=0) / (2 * _STEP)


def _percent(p: float) -> str:
    return np.format_float_positional(round(100 * p, 11), trim="-") if p > 5e-7 else f"{100 * p:g}"


def _set_grid(ax: Any, scale: _Scale, ends: np.ndarray, log: bool) -> None:
    """Set the probability scale between two ``ends``, and the ticks of both axes."""
    from matplotlib import ticker

    ax.set_yscale("function", functions=(scale.forward, scale.inverse))
    least_spacing, ticks = np.ptp(scale.forward(ends)) / 16, list[float]()
    for p in _TICKS:
        distances = np.abs(scale.forward(np.array(ticks)) - scale.forward(np.array(p)))
        if ends[0] <= p <= ends[1] and np.all(distances > least_spacing):
            ticks.append(p)
    ax.set_yticks(ticks, list(map(_percent, ticks)))
    ax.set_ylim(*ends)
    if log:
        decades = np.ptp(np.log10(ax.get_xlim()))
        steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6) if decades < 0.8 else steps)
        ax.xaxis.set_major_formatter("{x:.7g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)


def _mark_censored(ax: Any, side: FittedSample) -> None:
    """Mark right-censored values along the top edge, and left-censored ones along the bottom."""
    for tail, marker, height, direction in (
        ("above", ">", 0.975, "right"),
        ("below", "<", 0.025, "left"),
    ):
        if len(x := side.censored(tail)):
            x = x[thinned(len(x))]
            style = {"mfc": "none", "mec": side.colour, "ms": 5, "label": f"{direction}-censored"}
            ax.plot(x, np.full_like(x, height), marker, transform=ax.get_xaxis_transform(), **style)


def _panel(ax: Any, fit: AnyFit, side: FittedSample, level: float, unit: str | None) -> None:
    """Draw one sample, with its fitted line and the confidence band."""
    estimate = side.estimate()
    x, positions = estimate.plotting_points()
    fixed = np.array([float(as_number_if_fixed(number.dist)) for number in fixed_sides(fit)])
    observed = side.values[side.values > float(side.dist.support[0]) + 1e-300]
    log = bool(side.dist.support[0] >= 0 and np.all(fixed > 0))
    scale = _Scale.of(_quantiles(side.dist, expit(_LOGITS), log))

    at_fixed = np.clip(evaluated(side.dist.cdf, fixed), 1e-11, 1 - 1e-11)
    logits = logit(np.concatenate([[0.01, 0.99], positions, at_fixed]))
    ends = np.clip([logits.min() - 0.7, logits.max() + 0.7], *scale.logits[[0, -1]])
    bottom, top = scale.forward(expit(ends))
    p = scale.inverse(np.linspace(bottom, top, POINTS))
    line, to_value = _quantiles(side.dist, p, log), np.exp if log else np.asarray

    name = repr(fit._fits.space.margins[side.place]).removesuffix("()")
    free = bool(fit._fits.space.layout.slots[side.place])
    dots(ax, x, positions, estimate.name, side.colour)
    label = literal(f"fitted {name}" if free else name)
    ax.plot(to_value(line), p, color="0.15", lw=1.2, label=label)
    values = np.concatenate([observed, fixed])
    extent = np.concatenate([line, np.log(values) if log else values])
    low, high = extent[np.isfinite(extent)].min(), extent[np.isfinite(extent)].max()
    width = normal_score(tail_probabilities(level, "two-sided"))[1] * _stderr(fit, side, p, log)
    if free and np.isfinite(width).any():
        note = ", at a boundary" if fit.boundary else ""
        label = f"{100 * level:g}% band, delta method{note}"
        band = (
            to_value(np.clip(line + w, 2 * low - high, 2 * high - low)) for w in (-width, width)
        )
        ax.fill_betweenx(p, *band, color=side.colour, alpha=0.18, lw=0, label=label)
    _mark_censored(ax, side)
    mark_fixed_sides(ax, fit, unit)
    ax.set_xscale("log" if log else "linear")
    ax.set_xlim(*to_value(np.array([low, high]) + 0.04 * (high - low) * np.array([-1, 1])))
    _set_grid(ax, scale, expit(ends), log)
    label = "value" if side.label == "sample" else side.label
    finish(ax, in_unit(label, unit), "cumulative probability (%)")


def paper(
    fit: AnyFit,
    sample: str | None = None,
    *,
    level: float = 0.95,
    unit: str | None = None,
    ax: Any = None,
) -> Any:
    """Each sample on the probability paper of its fitted family, one panel a sample.

    The paper is ruled so that the fitted distribution is straight, against the logarithm of the
    value if that cannot be negative. Triangles at the edge mark censored units.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``.
        sample: ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``. By default, all
            that have data.
        level: Of the band, which joins the delta method's intervals for each quantile.
        unit: Of the values, such as ``"MPa"``.
        ax: The matplotlib axes to draw on; for several samples, a list of as many. By default, new
            ones.

    Returns:
        The axes; for several samples, an array of them.

    Raises:
        InputError: ``fit`` is not a single fit or has no such sample, the sample has no empirical
            distribution function, or there are not as many axes as samples.
    """
    sides = [side for side in fitted_samples(fit, sample) if sample or side.rows.sizes[0]]
    tail_probabilities(level, "two-sided")
    if ax is None:
        from matplotlib import pyplot

        size = 5.2 * len(sides), 4.2
        _, ax = pyplot.subplots(1, len(sides), figsize=size, layout="constrained")
    if len(panels := np.ravel(ax)) != len(sides):
        raise InputError(
            f"Each sample needs its own paper, so give ax a list of {len(sides)} axes, or choose "
            f'one sample, as in paper(fit, "{sides[0].label}").'
        )
    for panel, side in zip(panels, sides, strict=True):
        _panel(panel, fit, side, level, unit)
    return panels[0] if len(panels) == 1 else panels
