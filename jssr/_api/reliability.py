"""R and 1 - R for known distributions."""

import math
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import ApproximationWarning, FitError, InputError
from jssr._families.copulas.base import Copula, require_copula
from jssr._families.fixed import is_fixed
from jssr._families.parametric import pinned
from jssr._model.evaluate import linked_of, traced_value
from jssr._model.functional import Sides
from jssr._model.model import Side, labelled
from jssr._model.systems import as_target
from jssr._model.targets import Target
from jssr._runtime.arrays import Array, is_traced
from jssr._runtime.settings import require_x64
from jssr._runtime.sharded import on_each_device

#: The relative accuracy of R and 1 - R that the manual states.
_STATED_ACCURACY = 1e-8


def _evaluated(
    strength: Side, stress: Side, system: Target | None, copula: Copula | None, complement: bool
) -> Array:
    """A target, or with ``complement`` 1 minus it, broadcast over the parameters' arrays."""
    require_x64()
    by_label = labelled("strength", strength), labelled("stress", stress)
    for label, dist in (by_label[0] | by_label[1]).items():
        dist._require_known(f"The {label} distribution")
    if all(map(is_fixed, (by_label[0] | by_label[1]).values())):
        raise InputError(
            "The strength and the stress are both plain numbers, but at least one must be a jssr "
            "distribution. To estimate R from data, use jssr.fit or jssr.mann_whitney."
        )
    all_dists = pinned((by_label[0] | by_label[1]).values())
    sides: Sides = all_dists[: len(by_label[0])], all_dists[len(by_label[0]) :]
    arguments = [
        dists if isinstance(argument, list | tuple) else dists[0]
        for dists, argument in zip(sides, (strength, stress), strict=True)
    ]
    if copula is not None:
        require_copula("copula", copula)._require_known()
        arguments.append(copula._pinned())
        sides = *sides, arguments[-1:]
    functional = as_target(system)._functional(*arguments)
    functional = functional.complement() if complement else functional
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(sides)))
    if is_traced(sides) or not jax.tree.leaves(sides):
        value = partial(on_each_device, partial(traced_value, functional.link, functional.kernel))
        if not shape:
            return value(sides)
        flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), sides)
        return jax.vmap(value)(flat).reshape(shape)
    if not math.prod(shape):
        return np.empty(shape)
    flat = jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf, float), shape).ravel(), sides)
    linked, error = (array.reshape(shape) for array in linked_of(functional, flat))
    for index in np.argwhere(np.isnan(linked)):
        raise FitError(f"At index {tuple(index.tolist())}: " * bool(shape) + functional.trouble)
    if error.max() > _STATED_ACCURACY:
        warnings.warn(
            f"The result may be out by {error.max():.0e} of the smaller of R and 1 - R, and not by "
            f"the usual {_STATED_ACCURACY:.0e}: it rests on values that a formula loses to "
            "rounding.",
            ApproximationWarning,
            stacklevel=3,
        )
    return functional.link.inverse(linked)[()]


def reliability(
    strength: Side, stress: Side, system: Target | None = None, *, copula: Copula | None = None
) -> Array:
    """``R = P(the system holds)``; with no system, ``P(strength > stress)``.

    It works under ``jit``, ``grad``, ``hessian`` and ``vmap``, where an illegal parameter or an
    integral that cannot be trusted gives NaN instead of an error.

    Args:
        strength: A distribution with every parameter known, or a number for a fixed strength; or a
            list of them for unlike components or stages. Arrays broadcast.
        stress: Likewise. A number is a fixed load.
        system: A system; or any other target, whose value is then returned.
        copula: Ties each strength to its stress, with every parameter known. With none, they are
            independent.

    Returns:
        A number, or an array in the shape of the parameters, good to 1e-8 relative.

    Raises:
        InputError: A parameter is not known, or the lists do not fit the system.
        FitError: The integral cannot be computed accurately.

    Warns:
        ApproximationWarning: Its relative error may be between 1e-8 and 1e-6.

    Examples:
        >>> print(round(jssr.reliability(jssr.Exponential(3.0), jssr.Exponential(1.0)), 6))
        0.75
    """
    return _evaluated(strength, stress, system, copula, complement=False)


def failure_probability(
    strength: Side, stress: Side, system: Target | None = None, *, copula: Copula | None = None
) -> Array:
    """``1 - R``, to full relative accuracy however small it is.

    It works under JAX's transformations as ``reliability`` does.

    Args:
        strength: A distribution with every parameter known, or a number for a fixed strength; or a
            list of them for unlike components or stages. Arrays broadcast.
        stress: Likewise. A number is a fixed load.
        system: A system, or another target that is a probability. With none, one component.
        copula: As for ``reliability``.

    Returns:
        A number, or an array in the shape of the parameters.

    Raises:
        InputError: A parameter is not known, the lists do not fit the system, or the target is not
            a probability.
        FitError: The integral cannot be computed accurately.

    Warns:
        ApproximationWarning: Its relative error may be between 1e-8 and 1e-6.

    Examples:
        >>> print(f"{jssr.failure_probability(jssr.Exponential(1e20), jssr.Exponential(1.0)):.6g}")
        1e-20
    """
    return _evaluated(strength, stress, system, copula, complement=True)
