"""Plots with matplotlib. Each draws on ``ax``, or on new axes, and returns the axes.

``sample`` is ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``; by default all are
drawn. Censored samples are shown through their model-free estimate of the distribution function.
"""

from jssr.plot._pairs import pairs
from jssr.plot._reliability import interference, posterior, profile
from jssr.plot._samples import cdf, hazard, histogram, probability, ttt
from jssr.plot._studies import coverage, mse

__all__ = [
    "cdf",
    "coverage",
    "hazard",
    "histogram",
    "interference",
    "mse",
    "pairs",
    "posterior",
    "probability",
    "profile",
    "ttt",
]
