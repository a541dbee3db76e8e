"""A sample as its ordered failures, with the plotting positions that its design implies."""

from typing import NamedTuple

import numpy as np

from jssr._numerics.arrays import Array
from jssr._samples.experiments import is_balanced
from jssr._samples.observed import IntervalCensored, Ranked, Records
from jssr._samples.rows import Rows


class Ordered(NamedTuple):
    """Failures in increasing order, then the right-censored values, then padding."""

    x: Array
    present: Array  # 1 for a failure
    censored: Array  # how many units are known only to exceed x
    at_risk: Array
    #: The log of 1 - E F(x), which for a complete sample is that of 1 - i / (n + 1).
    log_survival: Array
    variance: Array  # of F(x)
    #: For a ranked sample, vectors whose outer products are what ranking takes off the covariance
    #: of the values F(x).
    ranking: Array
    #: The mean and standard deviation of the failures, as an origin and a unit.
    centre: Array
    spread: Array
    #: An empty array whose last length is the number of free parameters.
    free: Array


def unordered(rows: Rows) -> str | None:
    """What keeps a sample's ordered values from estimating ``F``, if anything."""
    terms = rows.terms
    if rows.kind is Records:
        return "records"
    if rows.kind is Ranked:
        return None if is_balanced(terms) else "an unbalanced ranked set sample"
    if rows.kind is IntervalCensored or (terms.below is not None and terms.below.any()):
        return "left- or interval-censored data"
    return None


def _ranking(size: np.ndarray, positions: np.ndarray, count: np.ndarray) -> np.ndarray:
    from scipy.special import betainc

    size, p = size[:, :, None], positions[:, None, :]
    rank = np.minimum(np.arange(1.0, size.max() + 1)[None, :, None], size + 1)
    excess = np.where(rank <= size, betainc(rank, np.maximum(size - rank + 1, 1), p) - p, 0.0)
    return excess / np.sqrt(size * (count[:, None, None] + 2))


def ordered(rows: Rows, free: int = 0) -> Ordered:
    terms = rows.terms
    ranked = rows.kind is Ranked
    censored = np.zeros_like(terms.x) if ranked or terms.above is None else terms.above
    order = np.lexsort((-terms.density, np.where(terms.present, terms.x, np.inf)))
    x, failed, censored = (
        np.take_along_axis(a, order, 1) for a in (terms.x, terms.density, censored)
    )
    at_risk = np.maximum(np.cumsum((failed + censored)[:, ::-1], 1)[:, ::-1], 1.0)
    if not np.all(failed[:, :-1] >= failed[:, 1:]):
        order = np.argsort(-failed, 1, kind="stable")
        x, failed, censored, at_risk = (
            np.take_along_axis(a, order, 1) for a in (x, failed, censored, at_risk)
        )
    # 1 - F at a failure is a product of independent beta variables, one for each failure so far.
    log_survival = -np.cumsum(failed * np.log1p(1 / at_risk), 1)
    variance = np.exp(2 * log_survival) * np.expm1(
        np.cumsum(failed * np.log1p(1 / (at_risk * (at_risk + 2))), 1)
    )
    ranking = None
    if ranked:
        size = terms.below[:, :1] + terms.above[:, :1] + 1
        ranking = _ranking(size, -np.expm1(log_survival), failed.sum(1))
    shares = failed / np.maximum(failed.sum(1, keepdims=True), 1)
    centre = np.sum(shares * x, 1)
    spread = np.sqrt(np.sum(shares * (x - centre[:, None]) ** 2, 1))
    spread = np.where(
        spread > 1e-15 * np.abs(centre), spread, np.where(centre == 0, 1.0, np.abs(centre))
    )
    return Ordered(
        x,
        failed,
        censored,
        at_risk,
        log_survival,
        variance,
        ranking,
        centre,
        spread,
        np.zeros((len(x), 0, free)),
    )
