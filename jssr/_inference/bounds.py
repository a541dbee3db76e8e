"""Confidence levels, the ``Interval`` that holds a result, and the delta method's arithmetic."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError, is_plain_number, one_of
from jssr._runtime.arrays import Array, namespace

SIDES = ("two-sided", "lower", "upper")


class _Ends(NamedTuple):
    lower: Array
    upper: Array


class Interval(_Ends):
    """A confidence or credible interval. It unpacks as ``lower, upper``.

    Attributes:
        lower: A float for one data set, and an array for a batch.
        upper: Likewise.
        method: From a fit's ``interval``, the name of the method, which for ``"auto"`` is the one
            that it chose; for a batch, an array of names. Otherwise ``None``.
        families: From a ranking's ``interval``, the names of the families that set each bound: a
            tuple for the lower one and another for the upper, or ``None`` for one not asked for.
    """

    method: Any = None
    families: Any = None
    _shown: tuple[str, ...] = ()

    def _noting(self, *shown: str, **facts: Any) -> "Interval":
        """The interval, with more attributes, of which ``repr`` gives those in ``shown``."""
        vars(self).update(facts, _shown=shown)
        return self

    def __repr__(self) -> str:
        each = (f"{name}={getattr(self, name)!r}" for name in (*self._fields, *self._shown))
        return f"Interval({', '.join(each)})"


def tail_probabilities(level: float, side: str) -> np.ndarray:
    """The probabilities at which the two bounds lie; 0 or 1 for a bound that is not wanted."""
    one_of("side", side, SIDES)
    if not is_plain_number(level) or not 0 < level < 1:
        raise InputError(
            f"level = {level!r} is not allowed. Give a number between 0 and 1, such as 0.95."
        )
    both = [(1 - level) / 2, (1 + level) / 2]
    return np.array({"two-sided": both, "lower": [1 - level, 1.0], "upper": [0.0, level]}[side])


def normal_score(p: np.ndarray) -> np.ndarray:
    """The standard normal quantile, without the cost of importing SciPy."""
    scores = [NormalDist().inv_cdf(q) if 0 < q < 1 else (q - 0.5) * np.inf for q in np.ravel(p)]
    return np.reshape(scores, np.shape(p))


def normal_probability(z: np.ndarray) -> np.ndarray:
    """The standard normal distribution function, also without SciPy."""
    return np.reshape([math.erfc(-score / math.sqrt(2)) / 2 for score in np.ravel(z)], np.shape(z))


def expit(logit: np.ndarray | float) -> np.ndarray:
    return np.exp(np.minimum(logit, 0.0)) / (1 + np.exp(-np.abs(logit)))


def logit(p: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(p) - np.log1p(-p)


def normal_bounds(centre: Array, stderr: Array, p: np.ndarray) -> Array:
    """``centre + z stderr`` at each probability, along a new first axis."""
    return namespace(stderr).stack(
        [centre + (z * stderr if np.isfinite(z) else z + 0 * stderr) for z in normal_score(p)]
    )


def delta_stderr(gradient: Array, covariance: Array) -> Array:
    """The delta method's standard error for each row: ``sqrt(gradient' covariance gradient)``."""
    xp = namespace((gradient, covariance))
    with np.errstate(invalid="ignore"):
        product = xp.einsum("nij,nj->ni", covariance, gradient)
        return xp.sqrt(xp.einsum("ni,ni->n", gradient, product))


def unless_degenerate(stderr: Array, at_boundary: Array) -> Array:
    """NaN for a standard error that is 0 only because parameters are fixed at a boundary."""
    return namespace((stderr, at_boundary)).where(at_boundary & (stderr == 0), np.nan, stderr)
