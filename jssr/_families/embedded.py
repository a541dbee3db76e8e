"""Recognise the family that a distribution tends to as its threshold recedes."""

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


class Embedded(NamedTuple):
    family: str | None  # None for one that has no name here
    loc: float
    scale: float
    reached: bool  # False if the distribution is still visibly short of the limit


def embedded_model(dist: Distribution, threshold: float) -> Embedded:
    """The location-scale family on whose probability paper ``dist`` is a straight line."""
    quantiles = np.asarray(dist.ppf(_P))
    middle, span = quantiles[len(_P) // 2], np.ptp(quantiles)
    far = bool(abs(middle - threshold) > _FAR * span)
    found, least = Embedded(None, np.nan, np.nan, far), 1e-3 if far else 0.03
    for family, standard in _STANDARD_QUANTILES.items() if 0 < span < np.inf else ():
        scale, offset = np.polyfit(standard, quantiles - middle, 1)
        error = np.max(np.abs(middle + offset + scale * standard - quantiles)) / span
        if error < least:
            found, least = Embedded(family, middle + offset, scale, far or error < 1e-4), error
    return found
