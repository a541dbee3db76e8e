"""The bootstrap: a target's estimate from each resample, on its link's scale.

``resampling.py`` draws the resamples, this file fits them, and ``intervals.py`` turns the estimates
into bounds. The resamples of all the data sets of a batch are fitted together, as one larger batch.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jssr._estimation.covariance import covariance_of
from jssr._estimation.estimate import Estimates, estimate
from jssr._estimation.fitting import problems_of
from jssr._estimation.search.searches import gradients_at
from jssr._inference.bounds import delta_stderr, normal_score
from jssr._inference.resampling import Resampler, Resampling
from jssr._model.evaluate import Linked, linked_at
from jssr._model.functional import Functional
from jssr._runtime.arrays import Array, take

#: With a larger share of failed resamples than this, a row gets no interval.
MOST_FAILED = 0.1
#: The resampled values that are in memory at a time.
_SLAB_VALUES = 2**21

#: An estimator other than the fit's own: its target on the link's scale for each row of some fits.
Statistic = Callable[[Estimates], np.ndarray]


class Progress:
    """Receives reports on how far the resampling has come. This base class ignores them."""

    def expect(self, resamples: int) -> None:
        """So many more are about to be fitted."""

    def advance(self, resamples: int) -> None:
        """So many more have been fitted."""


class Resamples(NamedTuple):
    """Arrays ``[row, resample]``. The last two are ``None`` unless a method needs them."""

    linked: np.ndarray
    stderr: Array  # the delta method's, of ``linked``
    linear: Array  # the change in the target, to first order in the data


def slab_size(fits: Estimates) -> int:
    """How many resamples are fitted at a time."""
    return max(1, _SLAB_VALUES // sum(side.width for side in fits.data))


def refits(
    fits: Estimates, plan: Resampling, rows: np.ndarray, also: Sequence[int] = ()
) -> Iterator[tuple[slice, np.ndarray, Estimates]]:
    """Fit every resample of ``rows``, a slab at a time.

    It yields the slab's place among all the resamples, the row of each resample, and their fits.
    A side with no free parameter is redrawn only if it is in ``also``.
    """
    resampler = Resampler(fits, plan, rows, also)
    parameters, total = resampler.fits.natural(), len(rows) * plan.resamples
    slab = slab_size(fits)
    for first in range(0, total, slab):
        owners, number = np.divmod(np.arange(first, min(first + slab, total)), plan.resamples)
        data = resampler.draw(parameters, owners, number)
        yield slice(first, first + slab), rows[owners], estimate(fits.space, data, fits.criterion)


def _linear_change(
    fits: Estimates, gradient: np.ndarray, owners: np.ndarray, refitted: Estimates
) -> np.ndarray:
    """The change in the target from one Newton step on each resample: ``-g' H^-1 s*``.

    ``g`` is the target's gradient and ``H`` the criterion's Hessian for the original data. ``s*``
    is the gradient of the resample's criterion at the original estimate.
    """
    with np.errstate(all="ignore"):
        problems = problems_of(fits.space, refitted.data, take(fits.limits, owners), fits.criterion)
    scores = gradients_at(problems, fits.optimum.u[owners], np.arange(len(owners)))
    return -np.einsum("ni,nij,nj->n", gradient[owners], fits.optimum.inverse[owners], scores)


def resample(
    fits: Estimates,
    functional: Functional,
    at_fit: Linked,
    needs: set[str],
    plan: Resampling,
    statistic: Statistic | None,
    progress: Progress,
) -> Resamples:
    """The fields in ``needs`` for every resample; NaN for one that failed, or whose row did."""
    rows = np.flatnonzero(~np.isnan(at_fit.value))
    linked, stderr, linear = np.full((3, len(rows) * plan.resamples), np.nan)
    studentise = "stderr" in needs
    progress.expect(len(linked))
    for place, owners, refitted in refits(fits, plan, rows) if len(rows) else []:
        at_refit = linked_at(fits.space, functional, refitted.optimum.u, refitted.limits, order=1)
        linked[place] = at_refit.value if statistic is None else statistic(refitted)
        if studentise:
            stderr[place] = delta_stderr(at_refit.gradient, covariance_of(refitted))
        if "linear" in needs:
            linear[place] = _linear_change(fits, at_fit.gradient, owners, refitted)
        progress.advance(len(owners))
    full = np.full((3, len(at_fit.value), plan.resamples), np.nan)
    full[:, rows] = np.reshape([linked, stderr, linear], (3, len(rows), plan.resamples))
    return Resamples(
        full[0], full[1] if studentise else None, full[2] if "linear" in needs else None
    )


def quantiles(values: np.ndarray, p: np.ndarray) -> np.ndarray:
    """``[probability, row]``: order statistic ``(n + 1) p`` of a row's ``n`` values, NaNs aside.

    It is interpolated linearly, but next to an infinite value the nearer of the two is taken.
    """
    ordered, count = np.sort(values, 1), np.sum(~np.isnan(values), 1)
    place = np.clip((count + 1) * np.nan_to_num(p) - 1, 0, np.maximum(count - 1, 0))
    low, high = (
        np.take_along_axis(ordered, side(place).astype(int).T, 1).T for side in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        between = np.where(
            np.isinf(low) | np.isinf(high),
            np.where(place % 1 < 0.5, low, high),
            low + (high - low) * (place % 1),
        )
    return np.where(np.isnan(p), np.nan, between)


def corrected_probabilities(
    linked: np.ndarray, estimates: np.ndarray, acceleration: Array, p: np.ndarray
) -> np.ndarray:
    """Efron's levels for the percentiles of ``linked``, corrected for bias and acceleration.

    They are ``Phi(z0 + (z0 + z_p) / (1 - a (z0 + z_p)))``, where ``a`` is the acceleration, and
    ``Phi(z0)`` the share of the resamples that lie below the estimate.
    """
    from scipy.special import ndtr, ndtri

    count = np.sum(~np.isnan(linked), 1)
    below = np.sum(linked < estimates[:, None], 1) + np.sum(linked == estimates[:, None], 1) / 2
    bias = ndtri(np.clip(below, 0.5, count - 0.5) / count)
    shifted = bias + normal_score(p)[:, None]
    return ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 0.0))
