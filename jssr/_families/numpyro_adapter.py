"""A family as a NumPyro distribution. It imports NumPyro, so import it only when it is needed."""

from typing import Any

from numpyro import distributions
from numpyro.distributions import constraints

from jssr._families.base import Distribution
from jssr._numerics.interval import is_infinite
from jssr._runtime.arrays import Array, DeviceArray


class Family(distributions.Distribution):  # type: ignore[misc]
    """Passes NumPyro's calls on to ``dist``, whose parameters are all known."""

    pytree_data_fields = ("dist",)
    has_rsample = True

    def __init__(self, dist: Distribution) -> None:
        self.dist = dist
        super().__init__(batch_shape=dist._shape)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        lower, upper = self.dist.support
        if is_infinite(lower):
            return constraints.real if is_infinite(upper) else constraints.less_than(upper)
        return (
            constraints.greater_than(lower)
            if is_infinite(upper)
            else constraints.interval(lower, upper)
        )

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> DeviceArray:
        return self.dist.sample(key, sample_shape)

    def log_prob(self, value: Array) -> DeviceArray:
        return self.dist.logpdf(value)

    def cdf(self, value: Array) -> DeviceArray:
        return self.dist.cdf(value)

    def icdf(self, q: Array) -> DeviceArray:
        return self.dist.ppf(q)

    @property
    def mean(self) -> DeviceArray:
        return self.dist.mean()
