"""The model-free estimate of R: the share of all choices of observed units in which a system holds.

For one component this is the Mann-Whitney statistic, with a tie counting a half; for s out of k
it is the U-statistic of Bhattacharyya and Johnson. The variance is the jackknife's, which for one
component is that of DeLong and of Brunner and Munzel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._inference.bounds import expit, logit, normal_score
from jssr._model.systems import System
from jssr._samples.rows import Rows
from jssr._samples.strata import rank_strata, runs


class ModelFree(NamedTuple):
    """The estimate for one stage of a system, for each data set."""

    estimate: np.ndarray
    variance: np.ndarray
    trials: np.ndarray  # how many independent systems the data could build
    stages: int

    def _of_system(self, stage: np.ndarray) -> np.ndarray:
        """The chance that at least one of the independent stages holds."""
        return stage if self.stages == 1 else 1 - (1 - stage) ** self.stages

    @property
    def reliability(self) -> np.ndarray:
        return self._of_system(self.estimate)

    def bounds(self, p: np.ndarray) -> np.ndarray:
        """Bounds ``[probability, row]``, by the delta method for the logit, with Student's t.

        Samples that do not overlap have no estimable variance. They get Wilson's bound for
        ``trials`` binomial trials, whose variance that of a U-statistic never exceeds.
        """
        from scipy.special import stdtrit

        r, z = self.estimate, normal_score(p)[:, None]
        with np.errstate(all="ignore"):
            student = stdtrit(np.maximum(2 * self.trials - 2, 1), p[:, None])
            by_logit = expit(logit(r) + student * np.sqrt(self.variance) / (r * (1 - r)))
            spread = z * np.sqrt(r * (1 - r) / self.trials + (z / self.trials) ** 2 / 4)
            wilson = np.clip(
                (r + z**2 / (2 * self.trials) + spread) / (1 + z**2 / self.trials), 0, 1
            )
        bounds = np.where((self.variance < 1e-28) | (r == 0) | (r == 1), wilson, by_logit)
        return self._of_system(np.where(np.isinf(z), (z > 0) + 0 * r, bounds))


def check_model_free(label: str, rows: Rows) -> None:
    """Raise unless a sample's values are representative of its distribution."""
    if not rows.representative:
        raise InputError(
            f"{label}: the Mann-Whitney estimate needs a complete sample or a balanced ranked set "
            f"sample, and would be biased for this {rows.kind.name} one. "
            'Use jssr.fit with method="mle".'
        )


def _hold_table(signature: np.ndarray, sizes: np.ndarray, width: int) -> np.ndarray:
    """``[row, c]``: the chance that a system holds, if c of the row's units exceed the stress.

    Its k components are drawn from those units without replacement. ``signature[j]`` is the chance
    that it holds when j of them exceed the stress.
    """
    distinct, owners = np.unique(sizes, return_inverse=True)
    good, size = np.arange(width + 1)[None], distinct[:, None]
    if (k := len(signature) - 1) == 1:
        return (good / np.where(size > 0, size, np.nan))[owners]
    from scipy.stats import hypergeom

    rises, good = np.diff(signature), np.minimum(good, size)
    terms = [rises[j] * hypergeom.sf(j, size, good, k) for j in np.flatnonzero(rises)]
    return np.sum(terms, 0)[owners]


def _jackknife_variance(rows: Rows, left_out: np.ndarray) -> np.ndarray:
    """From the estimates with each unit left out in turn; within ranks for a ranked sample."""
    strata = rank_strata(rows.terms)
    order = np.argsort(strata, 1, kind="stable")
    strata, left_out = (
        np.take_along_axis(a, order, 1)
        for a in (strata, np.where(rows.terms.present, left_out, 0.0))
    )
    first, size = runs(strata)
    sums = np.pad(np.cumsum(left_out, 1), ((0, 0), (1, 0)))
    means = (np.take_along_axis(sums, first + size, 1) - np.take_along_axis(sums, first, 1)) / size
    squares = np.sum((left_out - means) ** 2 * size / (size - 1), 1, where=np.isfinite(strata))
    return squares * (1 - 1 / rows.sizes) ** 2


def model_free(system: System, data: Sequence[Rows]) -> ModelFree:
    """The estimate and its variance; NaN for a row with fewer strengths than components."""
    system._diagram(1, 1)  # raises for unlike components, which one sample cannot describe
    signature = system._signature()
    strength, stress = data
    n, m = strength.sizes, stress.sizes
    table, table_less_one = (_hold_table(signature, size, strength.width) for size in (n, n - 1))
    values = np.hstack([strength.terms.x, stress.terms.x])
    is_strength = np.hstack([strength.terms.present, np.zeros_like(stress.terms.present)])
    is_stress = np.hstack([np.zeros_like(strength.terms.present), stress.terms.present])
    # For a stress, the chance that it is withstood. For a strength, the estimate without it.
    by_unit = np.zeros_like(values)
    with np.errstate(all="ignore"):
        # Ties are broken each way in turn, and the two results averaged.
        for tie_break in (is_strength, is_stress):
            order = np.lexsort((tie_break, -values))
            strong, stressed = (np.take_along_axis(a, order, 1) for a in (is_strength, is_stress))
            above = np.cumsum(strong, 1)
            # Leaving a strength out lowers the count above each lesser stress, and above no other.
            same, fewer = (
                np.where(stressed, np.take_along_axis(table_less_one, c, 1), 0.0)
                for c in (above, np.maximum(above - 1, 0))
            )
            without = (np.cumsum(same - fewer, 1) + fewer.sum(1, keepdims=True)) / m[:, None]
            in_order = np.where(stressed, np.take_along_axis(table, above, 1), without)
            by_unit += np.take_along_axis(in_order, np.argsort(order, 1), 1) / 2
        total = np.sum(by_unit, 1, where=is_stress)
        without_stress = (total[:, None] - by_unit[:, strength.width :]) / (m - 1)[:, None]
        variance = _jackknife_variance(strength, by_unit[:, : strength.width])
        variance += _jackknife_variance(stress, without_stress)
        estimate = total / m
    return ModelFree(estimate, variance, np.minimum(n // system.components, m), system.stages)
