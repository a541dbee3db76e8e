"""The public ``log_likelihood``: a known distribution, and a sample that is not yet checked."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.wrappers import require_distribution
from jssr._runtime.arrays import DeviceArray, is_traced
from jssr._runtime.settings import require_x64
from jssr._runtime.sharded import on_each_device
from jssr._samples import terms
from jssr._samples.faults import Domain, value_faults
from jssr._samples.inputs import as_sample
from jssr._samples.rows import rows_of


@jax.jit
def _total(dist: Distribution, sample: terms.Terms, valid: DeviceArray) -> DeviceArray:
    total = terms.log_likelihood(dist, jax.tree.map(lambda leaf: leaf[0], sample), guarded=True)
    return total * jnp.where(valid & dist._legal(), 1.0, jnp.nan)


def labelled_log_likelihood(label: str, dist: Distribution, sample: Any) -> DeviceArray:
    """``log_likelihood``, with ``label`` naming the side in any error."""
    require_x64()
    dist._require_known(f"The {label} distribution" if label != "sample" else "The distribution")
    if any(map(np.ndim, jax.tree.leaves(dist))):
        raise InputError(f"{dist!r} has an array for a parameter. Map over it with jax.vmap.")
    rows, valid = rows_of(as_sample(label, sample, "jax.vmap")), np.True_
    real_line = Domain(repr(dist), -math.inf, math.inf, lambda: np.False_)
    for fault in list(value_faults(rows, real_line))[1:]:  # an empty sample is no fault here
        if not is_traced(fault.rows) and fault.rows[0]:
            raise InputError(f"{label}: {fault.describe(0)}")
        valid &= ~fault.rows[0]
    return on_each_device(_total, dist._pinned(), rows.terms, valid)


def log_likelihood(dist: Distribution, sample: Any) -> DeviceArray:
    """The log-likelihood of one sample, without combinatorial constants.

    It works under ``jit``, ``vmap`` and ``grad``, in the parameters and in the values. There an
    illegal parameter or an unusable sample gives NaN instead of an error.

    Args:
        dist: A distribution with every parameter known.
        sample: An array of values, or any sample object.

    Returns:
        A number; minus infinity if a value lies outside the support.

    Raises:
        InputError: A parameter is not known, or the sample breaks the rules of its kind.

    Examples:
        >>> sample = jssr.Censored([1.0, 2.0, 4.0], right=[False, False, True])
        >>> print(jssr.log_likelihood(jssr.Exponential(1.0), sample))
        -7.0
    """
    return labelled_log_likelihood("sample", require_distribution("dist", dist), sample)
