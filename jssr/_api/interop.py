"""jssr's families and samples inside a NumPyro model of the user's own."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.wrappers import require_distribution
from jssr._runtime.arrays import is_traced
from jssr._runtime.settings import default_settings, require_x64
from jssr._samples.faults import Domain, value_faults
from jssr._samples.numbers import as_numbers
from jssr._samples.observed import Complete
from jssr._samples.rows import rows_of
from jssr._samples.sample import Sample
from jssr._samples.terms import pointwise


def _known(dist: Distribution) -> Distribution:
    """``dist``, checked to be a distribution with every parameter given."""
    require_x64()
    dist = require_distribution("The distribution", dist)
    dist._require_known()
    return dist


def as_numpyro(dist: Distribution) -> Any:
    """A jssr distribution as one of NumPyro's, for ``numpyro.sample`` or as a prior.

    Args:
        dist: A distribution with every parameter given. They may be NumPyro's own draws.

    Returns:
        A ``numpyro.distributions.Distribution`` with the same density.

    Raises:
        InputError: A parameter is free.
    """
    from jssr._families.numpyro_adapter import Family

    return Family(_known(dist))


def observe(name: str, dist: Distribution, sample: Any) -> None:
    """Add the log-likelihood of any kind of sample to the NumPyro model that is running.

    Args:
        name: The name of the site, which holds one term for each value.
        dist: A distribution with every parameter given. They may be arrays that broadcast against
            the sample's values, so that each unit, or each row of a batch, has its own.
        sample: Any array-like or sample object.

    Raises:
        InputError: A parameter is free, or a value cannot be used.
    """
    import numpyro

    dist = _known(dist)
    sample = (
        sample
        if isinstance(sample, Sample)
        else Complete(
            jnp.atleast_1d(sample) if is_traced(sample) else np.atleast_1d(as_numbers(name, sample))
        )
    )
    if not is_traced(sample):
        rows = rows_of(sample)
        for fault in value_faults(rows, Domain(repr(dist), -math.inf, math.inf, bool)):
            for row in np.flatnonzero(fault.rows).tolist():
                raise InputError(f"{name}: {fault.describe(row)}")
    with default_settings():
        terms = pointwise(dist, jax.tree.map(jnp.asarray, sample._terms()), guarded=True)
        numpyro.factor(name, jnp.where(dist._legal(), terms, -jnp.inf))
