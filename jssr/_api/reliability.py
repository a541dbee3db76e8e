"""R and 1 - R for known distributions."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import FitError
from jssr._families.base import Distribution, pinned
from jssr._inference.bounds import expit
from jssr._model.evaluate import logits_of
from jssr._model.integral import ADAPTIVE, logit_reliability, tolerance
from jssr._model.model import Side, labelled
from jssr._model.systems import System, as_system
from jssr._model.wiring import Wiring
from jssr._numerics.arrays import Array, is_traced
from jssr._numerics.precision import require_x64
from jssr._numerics.special import softplus

INACCURATE = (
    "The integral for R could not be computed to a relative accuracy of 1e-6. Either R rests on a "
    "far tail that a plain formula such as a cdf cannot hold (state logcdf and logsf instead), or "
    "both distributions put weight beyond the range of a double, or a family's formulas disagree "
    "with each other or with its support; jssr.testing.check_distribution finds the last."
)


@partial(jax.jit, static_argnums=0)
def _traceable(
    sign: int, wiring: Wiring, strengths: Sequence[Distribution], stresses: Sequence[Distribution]
) -> Array:
    logit, error = logit_reliability(wiring, ADAPTIVE, strengths, stresses)
    good = error <= tolerance(ADAPTIVE)
    for dist in (*strengths, *stresses):
        good &= dist._legal()
    return jnp.exp(-softplus(-sign * logit)) * jnp.where(good, 1.0, jnp.nan)


def _probability(sign: int, strength: Side, stress: Side, system: System | None) -> Array:
    require_x64()
    sides = labelled("strength", strength), labelled("stress", stress)
    for label, dist in (sides[0] | sides[1]).items():
        dist._require_known(f"The {label} distribution")
    wiring = as_system(system)._wiring(*map(len, sides))
    both = pinned((sides[0] | sides[1]).values())
    dists = both[: len(sides[0])], both[len(sides[0]) :]
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(dists)))
    if is_traced(dists) or not jax.tree.leaves(dists):
        if not shape:
            return _traceable(sign, wiring, *dists)
        flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), dists)
        return jax.vmap(partial(_traceable, sign, wiring))(*flat).reshape(shape)
    if not math.prod(shape):
        return np.empty(shape)
    flat = jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf, float), shape).ravel(), dists)
    logits = logits_of(wiring, *flat).reshape(shape)
    for index in np.argwhere(np.isnan(logits)):
        raise FitError(f"At index {tuple(index.tolist())}: {INACCURATE}" if shape else INACCURATE)
    return expit(sign * logits)[()]


def reliability(strength: Side, stress: Side, system: System | None = None) -> Array:
    """``R = P(the system holds)``; with no system, ``P(strength > stress)``.

    Every parameter must be known. Parameters that are arrays broadcast, and give an array. Works
    under ``jit``, ``grad``, ``hessian`` and ``vmap``, where an illegal parameter or an integral
    that cannot be trusted gives NaN instead of an error.
    """
    return _probability(1, strength, stress, system)


def failure_probability(strength: Side, stress: Side, system: System | None = None) -> Array:
    """``1 - R``, to full relative accuracy however small it is. See ``reliability``."""
    return _probability(-1, strength, stress, system)
