"""The expected log-likelihood of an experiment, as weights at the nodes of a quadrature rule.

Its Hessian is minus the expected Fisher information, so that needs no formula of its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._runtime.arrays import Array
from jssr._samples.terms import Weights

#: The cumulative hazard at some values.
HazardAt = Callable[[np.ndarray], np.ndarray]
UNKNOWN_CENSORING = (
    "The expected information needs a known censoring design, such as {}. "
    "Use the observed information."
)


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


def rule(
    start: float, end: float, units: float, depth: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a range of the cumulative hazard, fine enough for so many units."""
    t, spacing = np.linspace(-30.0, 30.0, 256 * int(np.ceil(np.sqrt(units) / 4)), retstep=True)
    share = 1 / (1 + np.exp(-t))
    length = min(end - start, 45.0 + depth)
    return start + length * share, length * spacing * share / (1 + np.exp(t))


def failure_rates(at_risk: np.ndarray, hazard: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sums over the failures of ``values`` times the density of that failure at each hazard.

    The number of failures is a pure birth process, which uniformisation makes a Poisson mixture.
    """
    from scipy.stats import poisson

    top = at_risk.max()
    state = np.zeros(len(at_risk))
    state[0] = 1.0
    jumps = []
    while state.sum() > 1e-15:
        leaving = state * at_risk / top
        jumps.append(top * values @ leaving)
        state = state - leaving + np.append(0.0, leaving[:-1])
    steps, table = np.arange(len(jumps)), np.array(jumps)
    return np.array([poisson.pmf(steps, top * h) @ table for h in hazard]).T


def mirrored(hazard: np.ndarray) -> np.ndarray:
    """The cumulative hazard where ``-log F`` has these values."""
    return np.where(
        hazard > 1, -np.log1p(-np.exp(-np.maximum(hazard, 1))), -np.log(-np.expm1(-hazard))
    )


def hazard_of(time: Array, hazard_at: HazardAt) -> float:
    """The cumulative hazard at one time, kept where a rule can end or begin."""
    return float(np.clip(hazard_at(np.reshape(time, 1))[0], 1e-200, 100.0))
