"""Probability paper: the scales on which a fitted distribution function is a straight line."""

from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._families.fixed import as_given
from jssr._inference.bounds import expit, logit, normal_score, tail_probabilities
from jssr.plot._common import POINTS, dots, evaluated, finish, in_unit, literal, thinned
from jssr.plot._fitted import AnyFit, FittedSample, fitted_samples, fixed_sides, mark_fixed_sides

#: The probabilities that the paper can show, as logits.
_LOGITS = np.linspace(-28.0, 28.0, 4 * POINTS)
#: The rulings, of which each is left out if it would crowd an earlier one.
_RULINGS = (
    *(0.5, 0.1, 0.01, 0.9, 0.99, 0.999),
    *(p for power in range(3, 13) for p in (10.0**-power, 1 - 10.0 ** -(power + 1))),
    *(0.05, 0.2, 0.3, 0.7, 0.02, 0.005, 0.002),
)
#: The step of a central difference, in standard errors.
_STEP = 1e-3


class _Scale(NamedTuple):
    """The height of a probability: its fitted quantile, or the logarithm of that."""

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


def _stderr(fit: AnyFit, one: FittedSample, p: np.ndarray, log: bool) -> np.ndarray:
    """The delta method's, for each quantile or its logarithm. Differences compile nothing."""
    fits, covariance = fit._fits, fit._analysis.covariance[0]
    if not np.isfinite(covariance).all():
        return np.full_like(p, np.nan)
    variances, directions = np.linalg.eigh(covariance)
    transform = fits.space.transform(None if fits.limits is None else fits.limits[0])

    def at(step: np.ndarray) -> np.ndarray:
        values = map(float, transform.natural(fits.optimum.u[0] + step, np))
        return _quantiles(transform.bind(list(values))[one.place], p, log)

    steps = _STEP * (directions * np.sqrt(np.maximum(variances, 0.0))).T
    with np.errstate(invalid="ignore"):
        return np.linalg.norm([at(step) - at(-step) for step in steps], axis=0) / (2 * _STEP)


def _percent(p: float) -> str:
    return np.format_float_positional(round(100 * p, 11), trim="-") if p > 5e-7 else f"{100 * p:g}"


def _rule(ax: Any, scale: _Scale, ends: np.ndarray, log: bool) -> None:
    from matplotlib import ticker

    ax.set_yscale("function", functions=(scale.forward, scale.inverse))
    gap, kept = np.ptp(scale.forward(ends)) / 16, list[float]()
    for p in _RULINGS:
        distances = np.abs(scale.forward(np.array(kept)) - scale.forward(np.array(p)))
        kept += [p] * bool(ends[0] <= p <= ends[1] and np.all(distances > gap))
    ax.set_yticks(kept, list(map(_percent, kept)))
    ax.set_ylim(*ends)
    if log:
        decades = np.ptp(np.log10(ax.get_xlim()))
        steps = ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6) if decades < 0.8 else steps)
        ax.xaxis.set_major_formatter("{x:.7g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)


def _mark_censored(ax: Any, one: FittedSample) -> None:
    """Along the top those that lie further right, and along the foot those further left."""
    for tail, marker, height, side in (
        ("above", ">", 0.975, "right"),
        ("below", "<", 0.025, "left"),
    ):
        if len(x := one.censored(tail)):
            x = x[thinned(len(x))]
            style = {"mfc": "none", "mec": one.colour, "ms": 5, "label": f"{side}-censored"}
            ax.plot(x, np.full_like(x, height), marker, transform=ax.get_xaxis_transform(), **style)


def _panel(ax: Any, fit: AnyFit, one: FittedSample, level: float, unit: str | None) -> None:
    estimate = one.estimate()
    x, positions = estimate.plotting_points()
    fixed = np.array([float(as_given(side.dist)) for side in fixed_sides(fit)])
    seen = one.values[one.values > float(one.dist.support[0]) + 1e-300]
    log = bool(one.dist.support[0] >= 0 and np.all(fixed > 0))
    scale = _Scale.of(_quantiles(one.dist, expit(_LOGITS), log))

    at_fixed = np.clip(evaluated(one.dist.cdf, fixed), 1e-11, 1 - 1e-11)
    logits = logit(np.concatenate([[0.01, 0.99], positions, at_fixed]))
    ends = np.clip([logits.min() - 0.7, logits.max() + 0.7], *scale.logits[[0, -1]])
    bottom, top = scale.forward(expit(ends))
    p = scale.inverse(np.linspace(bottom, top, POINTS))
    line, value = _quantiles(one.dist, p, log), np.exp if log else np.asarray

    name = repr(fit._fits.space.margins[one.place]).removesuffix("()")
    free = bool(fit._fits.space.layout.slots[one.place])
    dots(ax, x, positions, estimate.name, one.colour)
    ax.plot(value(line), p, color="0.15", lw=1.2, label=literal(f"fitted {name}" if free else name))
    reach = np.concatenate([line, *(np.log(own) if log else own for own in (seen, fixed))])
    low, high = reach[np.isfinite(reach)].min(), reach[np.isfinite(reach)].max()
    width = normal_score(tail_probabilities(level, "two-sided"))[1] * _stderr(fit, one, p, log)
    if free and np.isfinite(width).any():
        held = ", at a boundary" * bool(fit.boundary)
        label = f"{100 * level:g}% band, delta method{held}"
        band = (value(np.clip(line + w, 2 * low - high, 2 * high - low)) for w in (-width, width))
        ax.fill_betweenx(p, *band, color=one.colour, alpha=0.18, lw=0, label=label)
    _mark_censored(ax, one)
    mark_fixed_sides(ax, fit, unit)
    ax.set_xscale("log" if log else "linear")
    ax.set_xlim(*value(np.array([low, high]) + 0.04 * (high - low) * np.array([-1, 1])))
    _rule(ax, scale, expit(ends), log)
    label = "value" if one.label == "sample" else one.label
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
    each = [one for one in fitted_samples(fit, sample) if sample or one.rows.sizes[0]]
    tail_probabilities(level, "two-sided")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(1, len(each), figsize=(5.2 * len(each), 4.2), layout="constrained")[1]
    if len(panels := np.ravel(ax)) != len(each):
        raise InputError(
            f"Each sample needs its own paper, so give ax a list of {len(each)} axes, or choose "
            f'one sample, as in paper(fit, "{each[0].label}").'
        )
    for own, one in zip(panels, each, strict=True):
        _panel(own, fit, one, level, unit)
    return panels[0] if len(panels) == 1 else panels
