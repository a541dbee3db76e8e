"""The classical estimators, each as the misfit that it minimises."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.objective import LIKELIHOOD, Criterion
from jssr._estimation.ordered import Ordered, ordered, unordered
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._model.layout import Layout
from jssr._numerics.arrays import Array
from jssr._numerics.special import Tails, log1mexp, log_hazard_of
from jssr._samples.observed import Ranked
from jssr._samples.rows import Rows


def _tails(dist: Distribution, x: Array, guarded: bool) -> Tails:
    return derived.tails(dist, x) if guarded else dist._tails(x)


def _positions(data: Ordered) -> Tails:
    return Tails(log1mexp(data.log_survival), data.log_survival)


def _squares(data: Ordered, residuals: Array) -> Array:
    return jnp.sum(jnp.where(data.present > 0, residuals, 0.0) ** 2)


def _failures(data: Ordered) -> Array:
    return jnp.where(data.present > 0, data.x, data.x[0])


class OrderCriterion(Criterion):
    """A criterion that compares the ordered values with the distribution."""

    def prepare(self, rows: Rows, free: int) -> Any:
        return ordered(rows, free)

    def objection(self, rows: Rows) -> str | None:
        return unordered(rows)


class LeastSquares(OrderCriterion):
    """The sum of ``(F(x[i]) - E F(x[i]))**2``."""

    name, title = "lse", "least squares"

    def _residuals(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        return jnp.exp(_tails(dist, _failures(data), guarded).above) - jnp.exp(data.log_survival)

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        return _squares(data, self._residuals(dist, data, guarded))


class WeightedLeastSquares(LeastSquares):
    """Least squares with each term divided by the variance of ``F(x[i])``."""

    name, title = "wlse", "weighted least squares"

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        return (
            _squares(data, self._residuals(dist, data, guarded) / jnp.sqrt(data.variance)) / _COMMON
        )


#: One divisor for all sides, so that their relative weights stay those of the definition.
_COMMON = 30.0


class Percentile(OrderCriterion):
    """The sum of ``(log F(x[i]) - log p[i])**2``, with ``p[i] = E F(x[i])``."""

    name, title = "percentile", "percentiles of log F"

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        return _squares(data, _tails(dist, _failures(data), guarded).below - _positions(data).below)


class HazardPercentile(OrderCriterion):
    """The percentile estimator on the scale of a Weibull plot, ``log(-log S)``."""

    name, title = "percentile-hazard", "percentiles of log(-log S)"

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        fitted = _tails(dist, _failures(data), guarded).refined()
        return _squares(data, log_hazard_of(fitted) - log_hazard_of(_positions(data)))


class QuantilePercentile(OrderCriterion):
    """The percentile estimator on the scale of the data, in units of each sample's spread."""

    name, title = "percentile-quantile", "percentiles of x"

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        return _squares(data, (dist.inverse(*_positions(data)) - data.x) / data.spread)


class Spacings(OrderCriterion):
    """Minus the log of the product of the spacings of ``F``, and of ``S`` at censored values.

    Each inner spacing is divided by its length in ``x``. That leaves the estimate unchanged, and
    makes a tie contribute the density, which is the remedy of Cheng and Amin.
    """

    name, title = "mps", "maximum product of spacings"

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        x, tails = data.x, _tails(dist, data.x, guarded)
        # Past the last failure, repeat the first spacing, which weighs nothing there.
        inner = data.present[1:] > 0
        (a, at_a), (b, at_b) = (
            jax.tree.map(lambda v, part=part: jnp.where(inner, v[part], v[0]), (x, tails))
            for part in (slice(None, -1), slice(1, None))
        )
        spacings = derived.log_mass(dist, a, b, at_a, at_b, per_length=True)
        beyond = data.censored + data.present - jnp.append(data.present[1:], 0.0)
        outer = tails.below[0] + jnp.sum(jnp.where(beyond > 0, beyond * tails.above, 0.0))
        return -(outer + jnp.sum(jnp.where(inner, spacings, 0.0)))


def _standardised(raw: Array) -> Array:
    """Raw moments as mean, log standard deviation, skewness and so on, which vary independently."""
    about_zero, found = [1.0, *raw], [jnp.arcsinh(raw[0])]
    for order in range(2, len(raw) + 1):
        central = sum(
            math.comb(order, n) * about_zero[n] * (-raw[0]) ** (order - n) for n in range(order + 1)
        )
        found.append(
            jnp.log(central) / 2
            if order == 2
            else jnp.arcsinh(central * jnp.exp(-order * found[1]))
        )
    return jnp.stack(found)


class Moments(OrderCriterion):
    """Match as many moments as a side has free parameters.

    A shared parameter leaves more equations than unknowns. The squared differences in mean, log
    standard deviation, skewness and so on, weighted by each sample's size, are then minimised.
    """

    name, title = "moments", "the method of moments"

    def objection(self, rows: Rows) -> str | None:
        above = rows.terms.above
        censored = rows.kind is not Ranked and above is not None and above.any()
        return unordered(rows) or ("censored data" if censored else None)

    def start_from(self, rows: Rows) -> list[Rows]:
        # A tightly bunched copy gives a start at which even a heavy-tailed family has moments.
        x = rows.terms.x
        low, middle, high = np.quantile(x, [0.25, 0.5, 0.75], axis=1, keepdims=True)
        span = np.ptp(x, axis=1, keepdims=True)
        shrink = np.divide(high - low, 5 * span, out=np.full_like(span, 0.01), where=high > low)
        return [rows, rows.holding(rows.terms._replace(x=middle + shrink * (x - middle)))]

    def misfit(self, dist: Distribution, data: Ordered, guarded: bool) -> Array:
        count, size = data.free.shape[-1], data.present.sum()
        if not count:
            return 0.0
        z = (data.x - data.centre) / data.spread
        seen = jnp.stack([jnp.sum(data.present * z ** (n + 1)) / size for n in range(count)])
        fitted = derived.moments(dist, count, data.centre, data.spread)
        return size * jnp.sum((_standardised(fitted) - _standardised(seen)) ** 2)

    def undefined(self, value: np.ndarray, layout: Layout) -> np.ndarray:
        return ~(value < (1e-6 if len(layout.slots) == 1 else np.inf))


CRITERIA = {
    criterion.name: criterion
    for criterion in (
        LIKELIHOOD,
        Moments(),
        Percentile(),
        HazardPercentile(),
        QuantilePercentile(),
        LeastSquares(),
        WeightedLeastSquares(),
        Spacings(),
    )
}
