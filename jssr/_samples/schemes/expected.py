"""The expected log-likelihood of an experiment, as weights at the nodes of a quadrature rule.

Its Hessian is minus the expected Fisher information, so that needs no formula of its own.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array
from jssr._samples.terms import Weights

if TYPE_CHECKING:
    from jssr._samples.schemes.base import Independent, Inspected, Successive, Timed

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


def of_independent(scheme: "Independent", limit: float = np.inf) -> Expected:
    """For ranked values, only the failures before the cumulative hazard ``limit`` count."""
    from scipy.special import betaln

    present = scheme.present > 0
    if scheme.below is None or scheme.above is None:
        hazard, width = rule(0.0, np.inf, 1)
        return Expected(hazard, present.sum() * width * np.exp(-hazard))
    if scheme.correlation is not None:
        raise InputError("The expected information is not available under imperfect ranking.")
    pairs, counts = np.unique(
        np.stack([scheme.below, scheme.above], 1)[present], axis=0, return_counts=True
    )
    below, above = pairs[:, :1], pairs[:, 1:]
    hazard, width = rule(0.0, limit, pairs.sum(1).max() + 1)
    logs = below * np.log(-np.expm1(-hazard)) - (above + 1) * hazard - betaln(below + 1, above + 1)
    mass = counts[:, None] * width * np.exp(logs)
    return Expected(hazard, mass.sum(0), (below * mass).sum(0), (above * mass).sum(0))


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


def of_successive(scheme: "Successive") -> Expected:
    present = scheme.present > 0
    at_risk, weight = (
        scheme.at_risk[present],
        (scheme.above if scheme.below is None else scheme.below)[present],
    )
    hazard, width = rule(0.0, np.inf, len(at_risk), 3 * np.sum(1 / at_risk))
    density, removed = width * failure_rates(
        at_risk, hazard, np.stack([np.ones_like(weight), weight])
    )
    if scheme.below is None:
        return Expected(hazard, density, None, removed)
    return Expected(mirrored(hazard), density, removed)


def mirrored(hazard: np.ndarray) -> np.ndarray:
    """The cumulative hazard where ``-log F`` has these values."""
    return np.where(
        hazard > 1, -np.log1p(-np.exp(-np.maximum(hazard, 1))), -np.log(-np.expm1(-hazard))
    )


def set_time(scheme: "Timed", hazard_at: HazardAt, example: str) -> float:
    """The cumulative hazard at a test's time limit, provided that it has only one."""
    times = scheme.times[np.diff(scheme.chances, prepend=0.0) > 1e-12]
    if np.ptp(np.minimum(times, 1e300)) > 0 or scheme.floor is not None:
        raise InputError(UNKNOWN_CENSORING.format(example))
    return hazard_of(times[0], hazard_at)


def hazard_of(time: Array, hazard_at: HazardAt) -> float:
    """The cumulative hazard at one time, kept where a rule can end or begin."""
    return float(np.clip(hazard_at(np.reshape(time, 1))[0], 1e-200, 100.0))


def of_timed(scheme: "Timed", hazard_at: HazardAt) -> Expected:
    from scipy.stats import binom

    units, limit = scheme.present.sum(), set_time(scheme, hazard_at, "TypeI")
    last = min(scheme.failures, units)

    def stretch(start: float, end: float, counting: bool) -> np.ndarray:
        hazard, width = rule(start, end, units)
        mass, failed = units * width * np.exp(-hazard), -np.expm1(-hazard)
        if not counting:
            return np.stack([hazard, mass, 0 * mass])
        running, stopping = (
            binom.cdf(last - 1, units - 1, failed),
            binom.pmf(last - 1, units - 1, failed),
        )
        return np.stack([hazard, mass * running, mass * stopping * (units - last)])

    # A unit alive at the time limit is censored there or not, by how many others have failed.
    short = binom.cdf(last - 1, units - 1, -np.expm1(-limit))
    at_limit = [[limit], [0.0], [units * np.exp(-limit) * (1 - short if scheme.wait else short)]]
    pieces = [stretch(0.0, limit, not scheme.wait), np.array(at_limit)]
    if scheme.wait:
        pieces.append(stretch(limit, np.inf, True))
    hazard, density, above = np.hstack(pieces)
    return Expected(hazard, density, None, above)


def of_inspected(scheme: "Inspected", hazard_at: HazardAt) -> Expected:
    hazard = np.clip(hazard_at(scheme.edges[1:-1]), 1e-100, 100.0)
    alive = scheme.present.sum() * np.exp(-hazard)
    below, above = np.zeros((2, len(hazard)))
    below[0], above[-1] = scheme.present.sum() - alive[0], alive[-1]
    return Expected(hazard, 0 * hazard, below, above, np.append(-np.diff(alive), 0.0))
