"""Recognise the family that a distribution tends to as its threshold goes to minus infinity.

This is the embedded model of Cheng and Iles (1990): a three-parameter Weibull, for example, tends
to the smallest extreme value distribution. The quantiles are regressed on those of each standard
location-scale family, and the family with the smallest maximum residual is chosen.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jssr._families.base import Distribution

_P = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
_STANDARD_QUANTILES = {
    "SmallestExtremeValue": np.log(-np.log1p(-_P)),
    "Normal": np.array([NormalDist().inv_cdf(p) for p in _P]),
    "Gumbel": -np.log(-np.log(_P)),
    "Logistic": np.log(_P / (1 - _P)),
    "Laplace": -np.sign(_P - 0.5) * np.log(1 - 2 * np.abs(_P - 0.5)),
}
#: A threshold further away than this many times the range of the quantiles has reached its limit.
_FAR = 1e3
#: The largest residual, as a share of the range of the quantiles, at which a family is named: if
#: the threshold is far, and if it is not.
_TOLERANCE_IF_FAR, _TOLERANCE_IF_NEAR = 1e-3, 0.03
#: With a smaller residual than this the limit is reached, wherever the threshold is.
_TOLERANCE_OF_LIMIT = 1e-4


class Embedded(NamedTuple):
    family: str | None  # None for one that has no name here
    loc: float
    scale: float
    reached: bool  # False if the distribution is still visibly short of the limit


def embedded_model(dist: Distribution, threshold: float) -> Embedded:
    """The location-scale family on whose probability paper ``dist`` is a straight line."""
    quantiles = np.asarray(dist.ppf(_P))
    median, span = quantiles[len(_P) // 2], np.ptp(quantiles)
    is_far = bool(abs(median - threshold) > _FAR * span)
    best = Embedded(None, np.nan, np.nan, is_far)
    least_error = _TOLERANCE_IF_FAR if is_far else _TOLERANCE_IF_NEAR
    for family, standard in _STANDARD_QUANTILES.items() if 0 < span < np.inf else ():
        scale, offset = np.polyfit(standard, quantiles - median, 1)
        error = np.max(np.abs(median + offset + scale * standard - quantiles)) / span
        if error < least_error:
            best = Embedded(family, median + offset, scale, is_far or error < _TOLERANCE_OF_LIMIT)
            least_error = error
    return best
