"""The expected log-likelihood of a scheme, as weights at the nodes of a quadrature rule.

Its Hessian is minus the expected Fisher information, so that needs no formula of its own. The
integrals are over the cumulative hazard ``H = -log S(X)``, which is a unit exponential whatever the
distribution. Each scheme's ``expected`` is built from the pieces here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._runtime.arrays import Array
from jssr._samples.terms import Weights

#: A function from values to the cumulative hazard at them.
HazardAt = Callable[[np.ndarray], np.ndarray]
UNKNOWN_CENSORING = (
    "The expected information needs a known censoring design, such as {}. "
    "Use the observed information."
)
#: Bounds on a cumulative hazard at which a rule begins or ends. They keep ``log F`` and ``log S``
#: finite, and the probability beyond either is negligible.
MIN_HAZARD, MAX_HAZARD = 1e-200, 100.0
#: The longest range of a rule. ``exp(-45)`` is below the precision of a double.
_MAX_RANGE = 45.0
#: The nodes' logits run to plus and minus this, which is within 1e-13 of the ends of the range.
_MAX_LOGIT = 30.0
#: The nodes for up to 16 units. The densities of order statistics narrow as ``1 / sqrt(units)``,
#: so the number grows as ``sqrt(units)``.
_BASE_NODES = 256
#: The Poisson mixture ends when no more than this probability is left.
_NEGLIGIBLE = 1e-15


class Expected(NamedTuple):
    """Weights as in ``Terms``, at the values that have the cumulative hazards ``hazard``."""

    hazard: Array
    density: Array
    below: Array = None
    above: Array = None
    between: Array = None  # for the interval up to the next value

    @property
    def weights(self) -> Weights:
        return Weights(self.density, self.below, self.above, self.between)


def hazard_quadrature(
    start: float, end: float, units: float, extra_range: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for integrating over the cumulative hazard from ``start`` to ``end``.

    It is the trapezoidal rule in the logit of the position in the range. ``extra_range`` lengthens
    the range for values, such as records, that lie far in the tail.
    """
    count = _BASE_NODES * int(np.ceil(np.sqrt(units) / 4))
    t, spacing = np.linspace(-_MAX_LOGIT, _MAX_LOGIT, count, retstep=True)
    fraction = 1 / (1 + np.exp(-t))
    length = min(end - start, _MAX_RANGE + extra_range)
    return start + length * fraction, length * spacing * fraction / (1 + np.exp(t))


def failure_rates(at_risk: np.ndarray, hazard: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``sum_j values[:, j] f_j(h)`` at each hazard ``h``; ``f_j`` is the density of failure j.

    The number of failures is a pure birth process with the rates ``at_risk``. Uniformisation writes
    it as a Poisson mixture of the steps of a Markov chain, in which every term is positive.
    """
    from scipy.stats import poisson

    max_rate = at_risk.max()
    state = np.zeros(len(at_risk))
    state[0] = 1.0
    jumps = []
    while state.sum() > _NEGLIGIBLE:
        leaving = state * at_risk / max_rate
        jumps.append(max_rate * values @ leaving)
        state = state - leaving + np.append(0.0, leaving[:-1])
    steps, table = np.arange(len(jumps)), np.array(jumps)
    return np.array([poisson.pmf(steps, max_rate * h) @ table for h in hazard]).T


def reflected_hazard(hazard: np.ndarray) -> np.ndarray:
    """The cumulative hazard where ``-log F`` has these values."""
    return np.where(
        hazard > 1, -np.log1p(-np.exp(-np.maximum(hazard, 1))), -np.log(-np.expm1(-hazard))
    )


def clipped_hazard_at(time: Array, hazard_at: HazardAt) -> float:
    """The cumulative hazard at one time, clipped so that a rule can begin or end there."""
    return float(np.clip(hazard_at(np.reshape(time, 1))[0], MIN_HAZARD, MAX_HAZARD))
