"""Goodness of fit, with p-values that allow for the parameters having been estimated.

A fitted distribution is nearer to the data than the true one, so the classical p-values are too
large. The parametric bootstrap allows for that by fitting each resample afresh. With ``T`` for a
statistic of ``empirical.py``, the p-value from ``B`` resamples is ``(1 + #{T* >= T}) / (1 + B)``.
"""

from collections.abc import Sequence

import jax
import numpy as np

from jssr._estimation.criteria.ordered import ordered
from jssr._estimation.estimate import Estimates
from jssr._inference.bootstrap import MOST_FAILED, Progress, refits
from jssr._inference.empirical import TESTS, distances
from jssr._inference.null_distributions import anderson_darling_p, cramer_von_mises_p
from jssr._inference.resampling import Resampling
from jssr._runtime.batching import map_rows


def statistics(fits: Estimates, sides: Sequence[int]) -> np.ndarray:
    """The statistics of ``TESTS``, as ``[row, side, test]``; NaN where the fit failed."""
    fitted = np.isfinite(fits.optimum.u).all(1)
    dists = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, len(fitted)),
        fits.space.transform(None).bind(fits.natural().T),
    )
    with np.errstate(all="ignore"):
        by_side = [
            map_rows(
                distances,
                (),
                None,
                dists[side],
                ordered(fits.data[side]),
                width=fits.data[side].width,
            )
            for side in sides
        ]
    return np.where(fitted[:, None, None], np.stack(by_side, 1), np.nan)


def bootstrap_p(
    fits: Estimates,
    sides: Sequence[int],
    observed: np.ndarray,
    plan: Resampling,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """The p-value of each ``observed`` statistic, and each row's number of failed resamples."""
    exceeding, usable = np.zeros_like(observed), np.zeros(len(observed))
    rows = np.flatnonzero(np.isfinite(fits.optimum.u).all(1))
    progress.expect(len(rows) * plan.resamples)
    for _, owners, refitted in refits(fits, plan, rows, sides):
        resampled = statistics(refitted, sides)
        np.add.at(exceeding, owners, resampled >= observed[owners])
        np.add.at(usable, owners, ~np.isnan(resampled).any((1, 2)))
        progress.advance(len(owners))
    failed = plan.resamples - usable
    p = (exceeding + 1) / (usable + 1)[:, None, None]
    enough = failed <= MOST_FAILED * plan.resamples
    return np.where(enough[:, None, None], p, np.nan), failed.astype(int)


def classical_p(observed: np.ndarray, probabilities: np.ndarray) -> list[float]:
    """P-values of ``TESTS`` as if the distribution had been given in advance."""
    from scipy import stats

    n, statistic = len(probabilities), dict(zip(TESTS, observed, strict=True))
    return [
        stats.kstwo.sf(statistic["K-S"], n),
        anderson_darling_p(statistic["A-D"], n),
        cramer_von_mises_p(statistic["C-vM"], probabilities),
    ]
