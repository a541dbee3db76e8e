"""Axes, colours, and the samples behind a fit."""

from typing import Any, NamedTuple

import numpy as np

from jssr._api.results import DistributionFit, Fit
from jssr._errors import InputError, one_of
from jssr._families.base import Distribution
from jssr._inference.empirical import Steps, empirical_cdf
from jssr._samples.rows import Rows

#: Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
POINTS = 400


class FittedSample(NamedTuple):
    """One distribution of a fit, with its sample."""

    label: str
    dist: Distribution
    rows: Rows
    colour: str

    @property
    def steps(self) -> Steps:
        if not self.rows.sizes[0]:
            return Steps(*np.zeros((3, 0)))
        return empirical_cdf(self.rows, float(self.dist.support[0]))

    @property
    def censored(self) -> np.ndarray:
        """The values at which units were censored."""
        terms = self.rows.terms
        if self.rows.ranked or terms.between is not None:
            return np.zeros(0)
        return terms.x[0, (terms.weight("below")[0] > 0) | (terms.weight("above")[0] > 0)]

    def span(self, tail: float) -> np.ndarray:
        """Points that cover the data and all but two tails of the distribution, within reason."""
        low, *_, high = np.asarray(self.dist.ppf(np.linspace(tail, 1 - tail, POINTS)))
        seen = self.rows.terms.x[0, self.rows.terms.present[0]]
        if len(seen) and np.ptp(seen):
            margin = np.ptp(seen) / 2
            low, high = (
                np.clip(low, seen.min() - margin, seen.min()),
                np.clip(high, seen.max(), seen.max() + margin),
            )
        return np.linspace(low, high, POINTS)


def fitted_samples(fit: Fit | DistributionFit, sample: str | None) -> list[FittedSample]:
    if not isinstance(fit, Fit | DistributionFit):
        raise InputError(
            f"This plot takes the result of fit or fit_distribution, not a {type(fit).__name__}."
        )
    labels = fit._fits.space.labels
    if sample is not None:
        one_of("sample", sample, labels)
    each = enumerate(zip(labels, fit._dists(), fit._fits.data, strict=True))
    return [
        FittedSample(*parts, COLOURS[n % len(COLOURS)])
        for n, parts in each
        if sample in (None, parts[0])
    ]


def axes(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics or for a hidden label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def finish(ax: Any, x: str, y: str, **legend: Any) -> Any:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, **{"fontsize": "small", **legend})
    return ax


def new_figure(width: float = 5.2, height: float = 3.5) -> Any:
    """A figure that needs no screen and is not known to pyplot."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")
