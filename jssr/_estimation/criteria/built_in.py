"""The classical estimators, each as the misfit that it minimises.

Each class gives its formula, in the ordered failures ``x[i]``. The sources are Swain, Venkatraman
and Wilson (1988) for least squares, Anderson and Darling (1952) for their distance, and Cheng and
Amin (1983) for the maximum product of spacings.
"""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, one_of
from jssr._estimation.criteria.objective import LIKELIHOOD, BuiltInCriterion, Criterion
from jssr._estimation.criteria.ordered import OrderedSample, at_positions, ordered
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.moments import moments
from jssr._model.layout import Layout
from jssr._numerics.special.elementary import Tails, log_cumulative_hazard_of
from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace
from jssr._samples.rows import Rows

#: The factor by which a sample with equal quartiles is shrunk, for a start that has moments.
_BUNCHED_SHARE = 0.01
#: Any other sample is shrunk until its range is its interquartile range over this.
_BUNCHING = 5
#: One sample's moment equations count as solved if the misfit is below this. A larger minimum means
#: that no member of the family has those moments.
_MOMENTS_MATCHED = 1e-6


class Squares(BuiltInCriterion):
    """The sum of ``(F(x[i]) - E F(x[i]))**2``."""

    name, _title = "lse", "least squares"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        return (dist.sf(sample.x) - (1 - sample.position)) ** 2


class WeightedSquares(Squares):
    """Least squares with each term divided by the variance of ``F(x[i])``."""

    name, _title = "wlse", "weighted least squares"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        return super().misfit(dist, sample) / (_WEIGHT_DIVISOR * sample.variance)


#: Brings the criterion's curvature nearer the log-likelihood's, and does not change the estimate.
#: It is one divisor for all sides, so that their relative weights stay those of the definition.
_WEIGHT_DIVISOR = 30.0


class Percentile(BuiltInCriterion):
    """The sum of ``(log F(x[i]) - log p[i])**2``, with ``p[i] = E F(x[i])``."""

    name, _title = "percentile", "percentiles of log F"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        return (derived.tails(dist, sample.x).below - jnp.log(sample.position)) ** 2


class HazardPercentile(BuiltInCriterion):
    """The percentile estimator on the scale of a Weibull plot, ``log(-log S)``."""

    name, _title = "percentile-hazard", "percentiles of log(-log S)"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        fitted = log_cumulative_hazard_of(derived.tails(dist, sample.x).refined())
        return (fitted - jnp.log(-jnp.log1p(-sample.position))) ** 2


class QuantilePercentile(BuiltInCriterion):
    """The percentile estimator on the scale of the data, in units of each sample's spread."""

    name, _title = "percentile-quantile", "percentiles of x"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        positions = Tails(jnp.log(sample.position), jnp.log1p(-sample.position))
        return ((dist._inverse_near(positions, sample.x) - sample.x) / sample._data.spread) ** 2


#: Each plotting position's ``a`` in ``(i - a) / (n + 1 - 2 a)``.
POSITIONS = {"mean": 0.0, "median": 0.3, "blom": 0.375, "gringorten": 0.44, "hazen": 0.5}
_BY_POSITION = ("lse", "wlse", "percentile", "percentile-hazard", "percentile-quantile")


@dataclass(frozen=True)
class LeastSquares(BuiltInCriterion):
    """A least squares or percentile estimator at plotting positions ``(i - a) / (n + 1 - 2 a)``.

    Under censoring ``n`` counts the units, and ``i`` is Johnson's adjusted rank.

    Args:
        method: ``"lse"``, ``"wlse"``, ``"percentile"``, ``"percentile-hazard"`` or
            ``"percentile-quantile"``. By their names alone, these take the mean position.
        position: ``"mean"`` (``a`` = 0), ``"median"`` (Bernard's 0.3), ``"blom"`` (0.375),
            ``"gringorten"`` (0.44), ``"hazen"`` (0.5), or ``a`` itself, from 0 to 0.5.

    Raises:
        InputError: The method or the position is not one of those.

    Examples:
        >>> ranks = jssr.LeastSquares("percentile-hazard", position="median")
        >>> jssr.fit_distribution(jssr.Weibull(), [16, 34, 53, 75, 93, 120], method=ranks).method
        'percentile-hazard (median positions)'
    """

    method: str = "lse"
    _: KW_ONLY
    position: str | float = "mean"

    def __post_init__(self) -> None:
        one_of("method with plotting positions", self.method, _BY_POSITION)
        if isinstance(position := self.position, str):
            one_of("plotting position", position, POSITIONS)
        elif isinstance(position, Real) and not isinstance(position, bool) and 0 <= position <= 0.5:
            vars(self)["position"] = float(position)
        else:
            raise InputError(
                f"position = {position!r} is not allowed. Give one of {', '.join(POSITIONS)}, or "
                "the number a in (i - a) / (n + 1 - 2 a), from 0 to 0.5."
            )

    @property
    def _positions(self) -> str:
        named = isinstance(self.position, str)
        return f"{self.position} positions" if named else f"positions with a = {self.position!r}"

    @property
    def name(self) -> str:
        """Its label in results and tables."""
        return f"{self.method} ({self._positions})"

    @property
    def _title(self) -> str:
        return f"{CRITERIA[self.method]._title} ({self._positions})"

    def _prepare(self, rows: Rows, free: int) -> Any:
        offset = POSITIONS[self.position] if isinstance(self.position, str) else self.position
        return at_positions(ordered(rows, free), offset)

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        """The misfit of ``method``.

        Args:
            dist: The distribution at trial parameters.
            sample: The ordered values, at these positions.

        Returns:
            A squared difference for each value.
        """
        return CRITERIA[self.method].misfit(dist, sample)


class _Distance(BuiltInCriterion):
    """A distance from the empirical distribution, which is a sum over Hazen's positions ``p``.

    Each term is least where ``F = p``, so the estimator is consistent under censoring too. Terms
    are shifted by constants, to make that least value 0.
    """

    def _prepare(self, rows: Rows, free: int) -> Any:
        return at_positions(ordered(rows, free), POSITIONS["hazen"])


class CramerVonMises(_Distance, Squares):
    """The sum of ``(F(x[i]) - (i - 1/2) / n)**2``."""

    name, _title = "cvm", "minimum Cramer-von Mises distance"


class AndersonDarling(_Distance):
    """``A**2``, which is ``-2 sum(p log F + (1 - p) log S) - n``."""

    name, _title = "ad", "minimum Anderson-Darling distance"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        (below, above), p = derived.tails(dist, sample.x), sample.position
        return 2 * (p * (jnp.log(p) - below) + (1 - p) * (jnp.log1p(-p) - above))


class RightTailAndersonDarling(_Distance):
    """The right-tail statistic, which is ``n / 2 - 2 sum(F + (1 - p) log S)``."""

    name, _title = "ad-right", "minimum right-tail Anderson-Darling distance"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        excess = derived.tails(dist, sample.x).above - jnp.log1p(-sample.position)
        return 2 * (1 - sample.position) * (jnp.expm1(excess) - excess)


class Spacings(BuiltInCriterion):
    """Minus the log of the product of the spacings of ``F``, and of ``S`` at censored values.

    Each inner spacing is divided by its length in ``x``. That leaves the estimate unchanged, and
    makes a tie contribute the density, which is the remedy of Cheng and Amin.
    """

    name, _title = "mps", "maximum product of spacings"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        data = sample._data
        tails, has_next = derived.tails(dist, data.x), jnp.append(data.present[1:], 0.0) > 0

        def to_next(values: DeviceArray) -> DeviceArray:
            values = materialised(values)
            return materialised(jnp.append(values[1:], 0.0) - values)

        # F(b) - F(a) = F(b) S(a) (1 - exp(-gap)), with the gap between the logits of F.
        gaps = to_next(tails.logit())
        is_separated = has_next & ~(gaps < _SMALLEST_GAP)
        widths = jnp.where(is_separated, to_next(data.x), 1.0)
        ratios = -jnp.expm1(-jnp.where(is_separated, gaps, 1.0)) / widths
        close_above = (has_next & ~is_separated).astype(float)
        close_below = materialised(jnp.append(0.0, close_above[:-1]))
        weighted = (
            (is_separated.astype(float), jnp.log(ratios)),
            (data.present - close_below, tails.below),
            (data.present + data.censored - close_above, tails.above),
            ((close_below + close_above) / 2, derived.logpdf(dist, data.x)),
        )
        return -jnp.sum(sum(jnp.where(weight > 0, weight * log, 0.0) for weight, log in weighted))


#: A smaller gap would cancel, and the mean of the log density at its ends is exact enough.
_SMALLEST_GAP = 1e-5


def _standardised(raw: DeviceArray) -> DeviceArray:
    """Raw moments as mean, log standard deviation, skewness and so on, which vary independently."""
    about_zero, standardised = [1.0, *raw], [jnp.arcsinh(raw[0])]
    for order in range(2, len(raw) + 1):
        central = sum(
            math.comb(order, n) * about_zero[n] * (-raw[0]) ** (order - n) for n in range(order + 1)
        )
        standardised.append(
            jnp.log(central) / 2
            if order == 2
            else jnp.arcsinh(central * jnp.exp(-order * standardised[1]))
        )
    return jnp.stack(standardised)


class Moments(BuiltInCriterion):
    """Match as many moments as a side has free parameters.

    A shared parameter leaves more equations than unknowns. The squared differences in mean, log
    standard deviation, skewness and so on, weighted by each sample's size, are then minimised.
    """

    name, _title = "moments", "the method of moments"
    handles_censoring = False

    def _start_from(self, rows: Rows) -> list[Rows]:
        # A tightly bunched copy gives a start at which even a heavy-tailed family has moments.
        xp, x = namespace(rows.terms), rows.terms.x
        low, middle, high = xp.quantile(x, np.array([0.25, 0.5, 0.75]), axis=1, keepdims=True)
        span = xp.where(high > low, xp.ptp(x, axis=1, keepdims=True), 1.0)
        shrink = xp.where(high > low, (high - low) / (_BUNCHING * span), _BUNCHED_SHARE)
        return [rows, rows.with_terms(rows.terms._replace(x=middle + shrink * (x - middle)))]

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        data = sample._data
        count, size = data.free.shape[-1], data.present.sum()
        if not count:
            return 0.0
        z = (data.x - data.centre) / data.spread
        sample_moments = jnp.stack(
            [jnp.sum(data.present * z ** (n + 1)) / size for n in range(count)]
        )
        fitted = moments(dist, count, data.centre, data.spread)
        return size * jnp.sum((_standardised(fitted) - _standardised(sample_moments)) ** 2)

    def _undefined(self, value: Array, layout: Layout) -> Array:
        return ~(value < (_MOMENTS_MATCHED if len(layout.slots) == 1 else np.inf))


CRITERIA: dict[str, Criterion] = {
    criterion.name: criterion
    for criterion in (
        LIKELIHOOD,
        Moments(),
        Percentile(),
        HazardPercentile(),
        QuantilePercentile(),
        Squares(),
        WeightedSquares(),
        Spacings(),
        CramerVonMises(),
        AndersonDarling(),
        RightTailAndersonDarling(),
    )
}


def as_criterion(method: object) -> Criterion:
    """The criterion that a name stands for, or the one that is given."""
    if isinstance(method, type) and issubclass(method, Criterion):
        raise InputError(f"Give an instance of the criterion, as in {method.__name__}().")
    if not isinstance(method, Criterion):
        one_of("method", method, CRITERIA)
        return CRITERIA[str(method)]
    if not isinstance(method.name, str) or CRITERIA.get(method.name, method) is not method:
        raise InputError(
            f"{type(method).__name__}.name must be a text that no built-in method has, not "
            f"{method.name!r}."
        )
    return method
