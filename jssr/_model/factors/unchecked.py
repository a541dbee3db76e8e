"""A joint factor's log-likelihood for ``Model.log_likelihood``, whose data are not screened."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.parametric import pinned
from jssr._model.factors.base import JointFactor
from jssr._runtime.arrays import Array, DeviceArray, is_traced, take
from jssr._runtime.sharded import on_each_device
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms


@partial(jax.jit, static_argnums=0)
def _total(
    factor: JointFactor, margins: Any, member: Any, data: Sequence[Terms], is_valid: Array
) -> DeviceArray:
    given_margins = factor.given_margins(margins, take(data, 0), [True] * len(margins))
    return given_margins.log_likelihood(member) * jnp.where(
        is_valid & member._legal(), 1.0, jnp.nan
    )


def unchecked_log_likelihood(
    factor: JointFactor, margins: Sequence[Distribution], member: Any, data: Sequence[Rows]
) -> DeviceArray:
    """The factor's log-likelihood for one data set. Faulty data raise, or give NaN if traced."""
    member._require_known()
    factor.check_samples(data)
    is_valid = np.True_
    for label, fault in factor.faults(data):
        if not is_traced(fault.rows) and fault.rows[0]:
            raise InputError(f"{label}: {fault.describe(0)}")
        is_valid &= ~fault.rows[0]
    terms = [rows.terms for rows in data]
    return on_each_device(
        partial(_total, factor), pinned(margins), member._pinned(), terms, is_valid
    )
