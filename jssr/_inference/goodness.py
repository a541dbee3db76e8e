"""Goodness of fit, with p-values that allow for the parameters having been estimated."""

from collections.abc import Sequence

import jax
import numpy as np

from jssr._estimation.estimate import Estimates
from jssr._estimation.ordered import ordered
from jssr._inference.bootstrap import MOST_FAILED, Resampling, refits
from jssr._inference.empirical import TESTS, distances
from jssr._numerics.batching import map_rows


def statistics(fits: Estimates, sides: Sequence[int]) -> np.ndarray:
    """``[row, side, test]``; NaN where the fit failed."""
    fitted = np.isfinite(fits.optimum.u).all(1)
    dists = jax.tree.map(
        lambda leaf: np.broadcast_to(leaf, len(fitted)),
        fits.space.chart(None).bind(fits.natural().T),
    )
    with np.errstate(all="ignore"):
        found = [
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
    return np.where(fitted[:, None, None], np.stack(found, 1), np.nan)


def bootstrap_p(
    fits: Estimates, sides: Sequence[int], observed: np.ndarray, plan: Resampling
) -> tuple[np.ndarray, np.ndarray]:
    """P-values like ``observed`` from refitted parametric resamples, and each row's failed ones."""
    exceeding, usable = np.zeros_like(observed), np.zeros(len(observed))
    for _, owners, again in refits(
        fits, plan, np.flatnonzero(np.isfinite(fits.optimum.u).all(1)), sides
    ):
        found = statistics(again, sides)
        np.add.at(exceeding, owners, found >= observed[owners])
        np.add.at(usable, owners, ~np.isnan(found).any((1, 2)))
    failed = plan.resamples - usable
    p = (exceeding + 1) / (usable + 1)[:, None, None]
    return np.where(
        (failed <= MOST_FAILED * plan.resamples)[:, None, None], p, np.nan
    ), failed.astype(int)


def _anderson_darling_cdf(statistic: float, n: int) -> float:
    """The approximation of Marsaglia and Marsaglia (2004), with its correction for ``n``."""
    series = np.polynomial.polynomial.polyval
    z = max(statistic, 1e-3)
    if z < 2:
        p = (
            np.exp(-1.2337141 / z)
            / np.sqrt(z)
            * series(z, [2.00012, 0.247105, -0.0649821, 0.0347962, -0.011672, 0.00168691])
        )
    else:
        p = np.exp(
            -np.exp(
                series(min(z, 30), [1.0776, -2.30695, 0.43424, -0.082433, 0.008056, -0.0003146])
            )
        )
    knee = 0.01265 + 0.1757 / n
    if p > 0.8:
        fix = series(p, [-130.2137, 745.2337, -1705.091, 1950.646, -1116.360, 255.7844])
    elif p < knee:
        fix = (
            np.sqrt(p / knee)
            * (1 - p / knee)
            * (49 * p / knee - 102)
            * (0.0037 / n**2 + 0.00078 / n + 0.00006)
        )
    else:
        fix = series(
            (p - knee) / (0.8 - knee), [-0.00022633, 6.54034, -14.6538, 14.458, -8.259, 1.91864]
        ) * (0.04213 + 0.01365 / n)
    return float(np.clip(p + fix / n, 0, 1))


def classical_p(observed: np.ndarray, probabilities: np.ndarray) -> list[float]:
    """P-values of ``TESTS`` as if the distribution had been given in advance."""
    from scipy import stats

    n, statistic = len(probabilities), dict(zip(TESTS, observed, strict=True))
    cramer = stats.cramervonmises(probabilities, "uniform").pvalue if n > 1 else np.nan
    return [
        stats.kstwo.sf(statistic["K-S"], n),
        1 - _anderson_darling_cdf(statistic["A-D"], n),
        cramer,
    ]
