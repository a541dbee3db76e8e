"""Plots with matplotlib. Each draws on ``ax``, or on new axes, and returns the axes.

``sample`` is ``"strength"``, ``"stress"`` or a label such as ``"strength[1]"``; by default all are
drawn. Censored samples are shown through their model-free estimate of the distribution function.
A fixed load or strength is a vertical line, and legends stand outside the axes.
"""

from jssr.plot._interference import interference
from jssr.plot._pairs import pairs
from jssr.plot._paper import paper
from jssr.plot._reliability import posterior, profile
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
    "paper",
    "posterior",
    "probability",
    "profile",
    "ttt",
]
