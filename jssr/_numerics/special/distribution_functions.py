"""Special functions that are distribution functions, each with the log of its derivative.

The formula algebra uses these in place of the calls that it recognises in a user's formula.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jssr._numerics.special.beta import beta_tails, beta_tails_of_logit, log_beta_kernel
from jssr._numerics.special.elementary import Tails, scaled_log
from jssr._numerics.special.gamma import checked_gamma_tails, log_gamma_kernel
from jssr._numerics.special.normal import LOG_SQRT_2PI, normal_tails
from jssr._runtime.arrays import Array, DeviceArray


class Special(NamedTuple):
    """A distribution's tails and log density. Both take its shape parameters, then the argument."""

    tails: Callable[..., Tails]
    logpdf: Callable[..., Array]


def _erf_tails(x: DeviceArray) -> Tails:
    above = math.log(2) + normal_tails(math.sqrt(2) * x).above
    return Tails(scaled_log(jax.lax.erf(x)), above).refined()


NORMAL = Special(normal_tails, lambda z: -(z**2) / 2 - LOG_SQRT_2PI)
ERF = Special(_erf_tails, lambda x: math.log(2 / math.sqrt(math.pi)) - x**2)
#: The argument is ``log x``, and the density is that of ``log x``.
GAMMA = Special(checked_gamma_tails, log_gamma_kernel)
#: The argument is the logit of ``x``, and the density is that of the logit.
BETA = Special(beta_tails_of_logit, log_beta_kernel)
#: The argument is ``x`` itself, which may be 0 or 1.
BETA_ANYWHERE = Special(
    beta_tails,
    lambda a, b, x: log_beta_kernel(a, b, jnp.log(x / (1 - x))) - jnp.log(x * (1 - x)),
)
