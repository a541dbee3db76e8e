"""jssr's families and samples inside a NumPyro model of the user's own."""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.wrappers import require_distribution
from jssr._numerics.arrays import Array, is_traced
from jssr._numerics.interval import is_infinite
from jssr._numerics.precision import require_x64
from jssr._samples.faults import Domain, value_faults
from jssr._samples.observed import Complete, Sample, as_numbers
from jssr._samples.rows import rows_of
from jssr._samples.terms import pointwise


def _known(dist: Distribution) -> Distribution:
    require_x64()
    require_distribution("The distribution", dist)._require_known()
    return dist


@cache
def _adapter() -> Any:
    """The class is made on first use, so that importing jssr does not import NumPyro."""
    from numpyro import distributions
    from numpyro.distributions import constraints

    class Family(distributions.Distribution):  # type: ignore[misc]
        pytree_data_fields = ("dist",)
        has_rsample = True

        def __init__(self, dist: Distribution) -> None:
            self.dist = dist
            super().__init__(batch_shape=np.broadcast_shapes(*map(np.shape, jax.tree.leaves(dist))))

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

        def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
            return self.dist.sample(key, sample_shape)

        def log_prob(self, value: Array) -> Array:
            return self.dist.logpdf(value)

        def cdf(self, value: Array) -> Array:
            return self.dist.cdf(value)

        def icdf(self, q: Array) -> Array:
            return self.dist.ppf(q)

        @property
        def mean(self) -> Array:
            return self.dist.mean()

    return Family


def as_numpyro(dist: Distribution) -> Any:
    """A NumPyro distribution with the same density, for ``numpyro.sample``."""
    return _adapter()(_known(dist))


def observe(name: str, dist: Distribution, sample: Any) -> None:
    """Add the log-likelihood of any kind of sample to the NumPyro model that is running.

    The parameters of ``dist`` may be arrays that broadcast against the sample's values, so that
    each unit, or each row of a batch, has its own. The site holds one term for each value.
    """
    import numpyro

    sample = (
        sample
        if isinstance(sample, Sample)
        else Complete(
            jnp.atleast_1d(sample) if is_traced(sample) else np.atleast_1d(as_numbers(name, sample))
        )
    )
    if not is_traced(sample):
        rows = rows_of(jax.tree.map(lambda leaf: np.reshape(leaf, (-1, leaf.shape[-1])), sample))
        for fault in value_faults(rows, Domain(repr(dist), -math.inf, math.inf, bool)):
            for row in np.flatnonzero(fault.rows).tolist():
                raise InputError(f"{name}: {fault.describe(row)}")
    with jax.numpy_rank_promotion("allow"):
        terms = pointwise(_known(dist), jax.tree.map(jnp.asarray, sample._terms()), guarded=True)
        numpyro.factor(name, jnp.where(dist._legal(), terms, -jnp.inf))
