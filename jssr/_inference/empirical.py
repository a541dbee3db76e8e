"""The nonparametric estimate of a distribution function, and a fitted one's distance from it.

For ``n`` units with the estimate ``F_n``, and a fitted ``F``, the distances are

    Kolmogorov-Smirnov   sup |F_n - F|,
    Anderson-Darling     n * integral of (F_n - F)**2 / (F (1 - F)) dF,
    Cramer-von Mises     n * integral of (F_n - F)**2 dF.
"""

import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, JssrWarning
from jssr._estimation.criteria.ordered import Ordered, ordered
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._runtime.arrays import DeviceArray, take
from jssr._samples.rows import Rows

TESTS = ("K-S", "A-D", "C-vM")
#: Of the EM algorithm for Turnbull's estimate, which converges slowly.
_EM_STEPS = 2000
#: A point that is left with less than this share of its first mass is on its way to none.
_VANISHED = 1e-6


class Steps(NamedTuple):
    """A distribution function that rises to ``cdf[i]`` at ``x[i]``.

    It jumps there if ``start[i] == x[i]``. Otherwise the data say only that it rises somewhere in
    the interval from ``start[i]``.
    """

    x: np.ndarray
    cdf: np.ndarray
    start: np.ndarray

    @property
    def mass(self) -> np.ndarray:
        return np.diff(self.cdf, prepend=0.0)

    @property
    def positions(self) -> np.ndarray:
        """The probability to plot at each ``x``: halfway up a jump, or the top of an interval."""
        return self.cdf - np.where(self.start < self.x, 0.0, self.mass / 2)

    def below(self, edges: np.ndarray) -> np.ndarray:
        """The probability under each edge, with each interval's spread evenly over it."""
        jumps = np.where(self.start < self.x, 0.0, self.mass)
        cdf = np.append(0.0, np.cumsum(jumps))[np.searchsorted(self.x, edges)]
        for n in np.flatnonzero(self.start < self.x):
            cdf += np.interp(edges, [self.start[n], self.x[n]], [0.0, self.mass[n]])
        return cdf


def _turnbull(rows: Rows, least: float) -> Steps:
    """Turnbull's estimate, by the EM algorithm.

    Each step shares every unit among the points at which it may lie, in proportion to their masses.
    A ranked value counts together with the units below and above it in its set.
    """
    terms = rows.terms
    x, zeros = terms.x[0], np.zeros(rows.width)
    exact, below, above, between = (zeros if w is None else w[0] for w in terms.weights)
    upper = x if terms.upper is None else terms.upper[0]
    points = np.unique([*x, *upper, np.inf])
    here, top = np.searchsorted(points, x), np.searchsorted(points, upper)
    # Each unit lies at one of the points first, ..., stop - 1.
    first = np.concatenate([here, 0 * here, here + 1, here + 1])
    stop = np.concatenate([here + 1, here + 1, 0 * here + len(points), top + 1])
    weights = np.concatenate([exact, below, above, between])
    first, stop, weights = (a[weights > 0] for a in (first, stop, weights / weights.sum()))
    mass = np.full(len(points), 1 / len(points))
    for _ in range(_EM_STEPS):
        total = np.append(0.0, np.cumsum(mass))
        share = weights / (total[stop] - total[first])
        changes = np.bincount(first, share, len(total)) - np.bincount(stop, share, len(total))
        mass = mass * np.cumsum(changes)[:-1]
    has_mass = mass[:-1] > _VANISHED / len(points)
    previous = np.append(min(least, points[0]) if np.isfinite(least) else points[0], points[:-1])
    start = np.where(np.isin(points, x[exact > 0]), points, previous)
    return Steps(*(column[:-1][has_mass] for column in (points, np.cumsum(mass), start)))


def empirical_cdf(rows: Rows, least: float) -> Steps:
    """The first row's estimate: Kaplan-Meier's, Turnbull's, or one special to its kind of sample.

    ``least`` is the lower end of the support.
    """
    first = take(rows.terms, 0)
    if (special := rows.kind.empirical(first)) is not None:
        if special.given > least:
            warnings.warn(
                "With delayed entry, the empirical distribution is that of the units that outlive "
                f"the earliest entry, {special.given:g}. It lacks whatever probability lies below.",
                JssrWarning,
                stacklevel=2,
            )
        return Steps(special.x, special.cdf, special.x)
    negative = any(np.any(weight < 0) for weight in first.weights if weight is not None)
    if negative or first.has_unseen:
        what = "negative weights" if negative else "unseen records or unplaced units"
        raise InputError(
            f"A {rows.kind.name} sample, whose terms have {what}, has no empirical "
            "distribution function."
        )
    if rows.unordered:
        return _turnbull(rows, least)
    data = ordered(rows)
    failed = data.present[0] > 0
    x = data.x[0, failed]
    return Steps(x, 1 - np.cumprod(1 - 1 / data.at_risk[0, failed]), x)


def distances(_: Any, dist: Distribution, data: Ordered) -> DeviceArray:
    """The statistics of ``TESTS``.

    Under right censoring they compare Kaplan-Meier's estimate with the model as far as the last
    observed value; for a complete sample that is the usual definition.
    """
    failed, units = data.present > 0, data.present.sum() + data.censored.sum()
    level = jnp.append(0.0, 1 - jnp.cumprod(1 - data.present / data.at_risk))
    last = jnp.where(level[-1] > 1 - 1e-12, jnp.inf, jnp.max(data.x))
    below, above = derived.tails(
        dist, jnp.concatenate([jnp.array([-jnp.inf]), jnp.where(failed, data.x, last), last[None]])
    ).refined()
    u = jnp.exp(below)
    # The estimate is constant at ``level`` between consecutive points, so each integral is exact.
    left, right = u[:-1] - level, u[1:] - level
    lower_part = jnp.where((level > 0) & (below[1:] > below[:-1]), level**2 * jnp.diff(below), 0.0)
    upper_part = jnp.where(
        (level < 1 - 1e-12) & (above[1:] < above[:-1]), (1 - level) ** 2 * jnp.diff(above), 0.0
    )
    anderson = units * jnp.sum(lower_part - upper_part - jnp.diff(u))
    return jnp.stack(
        [
            jnp.maximum(jnp.abs(left), jnp.abs(right)).max(),
            anderson,
            units * jnp.sum(right**3 - left**3) / 3,
        ]
    )
