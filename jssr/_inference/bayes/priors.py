"""Priors: NumPyro distributions, two improper ones, and the default."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jssr._errors import InputError, suggest
from jssr._families.constraints import Constraint
from jssr._model.layout import ParameterSpace
from jssr._numerics.arrays import Array, DeviceArray
from jssr._numerics.programs import SCALAR, Program


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reciprocal:
    """The improper prior ``1 / theta`` on a positive parameter, which is flat in its log."""

    def log_prob(self, value: ArrayLike) -> DeviceArray:
        """The log density, but for a constant.

        Args:
            value: Of the parameter.

        Returns:
            ``-log(value)``.
        """
        return -jnp.log(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flat:
    """The constant prior on a parameter's whole range; improper if that is unbounded."""

    def log_prob(self, value: ArrayLike) -> DeviceArray:
        """The log density, but for a constant.

        Args:
            value: Of the parameter.

        Returns:
            Zeros in the shape of ``value``.
        """
        return jnp.zeros_like(value)


@jax.tree_util.register_static
@dataclass(frozen=True)
class TracedPrior:
    """A prior's log density as its code was at one moment."""

    log_prob: Program


def traced(prior: Any) -> TracedPrior:
    return TracedPrior(Program(partial(log_density, prior), SCALAR))


def has_own_code(prior: Any) -> bool:
    """Whether any of its density is written by the user, and so may be edited."""
    if prior is None or isinstance(prior, Reciprocal | Flat):
        return False
    from jssr._inference.bayes import prior_density

    return prior_density.has_own_code(prior)


def log_density(prior: Any, value: Array) -> Array:
    """The log density of a prior inside its support."""
    if isinstance(prior, Reciprocal | Flat | TracedPrior):
        return prior.log_prob(value)
    from jssr._inference.bayes import prior_density

    return prior_density.log_density(prior, jnp.asarray(value))


def infinite_ends(prior: Any, span: Constraint) -> list[int]:
    """The ends of a parameter's range, -1 and 1, at which its prior has infinite mass."""
    if prior is None:
        return []
    if isinstance(prior, Reciprocal | Flat):
        below = math.isinf(span.lower) or (span.lower == 0 and isinstance(prior, Reciprocal))
        return [-1] * below + [1] * math.isinf(span.upper)
    from jssr._inference.bayes import prior_density

    if not prior_density.may_be_improper(prior):
        return []
    return prior_density.infinite_ends(prior, span.lower, span.upper)


def peaks(prior: Any, span: Constraint) -> np.ndarray:
    """Where a prior that may have corners, jumps or several peaks is highest; none for others."""
    if prior is None or isinstance(prior, Reciprocal | Flat):
        return np.zeros(0)
    from jssr._inference.bayes import prior_density

    rough = prior_density.is_rough(prior)
    return prior_density.peaks(prior, span.lower, span.upper) if rough else np.zeros(0)


def _support(name: str, prior: Any, legal: Constraint) -> Constraint:
    """The values that both the parameter and its prior allow."""
    if prior is None or isinstance(prior, Flat):
        return legal
    if isinstance(prior, Reciprocal):
        if legal.lower < 0:
            raise InputError(
                f"priors: {name} can be negative, so Reciprocal() does not suit it. Use "
                "jssr.Flat()."
            )
        return legal
    from jssr._inference.bayes import prior_density

    if not prior_density.is_continuous(prior, legal.lower):
        raise InputError(
            f"priors: {name} has {prior!r}. A prior is a continuous NumPyro distribution of one "
            "number, jssr.Reciprocal() or jssr.Flat()."
        )
    pieces = prior_density.clipped(prior_density.support(prior), legal.lower, legal.upper)
    if prior_density.has_own_code(prior):
        pieces = [seen for own in pieces for seen in prior_density.observed_support(prior, *own)]
    if not pieces:
        raise InputError(
            f"priors: {describe(prior)} gives no weight to legal values of {name}, which is "
            f"{legal}."
        )
    if len(pieces) > 1:
        raise InputError(
            f"priors: {describe(prior)} gives {name} no weight between {pieces[0][1]:g} and "
            f"{pieces[1][0]:g}, and no method can cross such a gap. Use one part at a time, or mix "
            "in a distribution that covers the gap."
        )
    span = Constraint(*pieces[0])
    for direction in infinite_ends(prior, span):
        if legal.lower < (end := pieces[0][direction > 0]) < legal.upper:
            raise InputError(
                f"priors: {describe(prior)} has infinite mass next to {name} = {end:g}, so the "
                "posterior is improper."
            )
    return span


def resolve(
    space: ParameterSpace, priors: Mapping[str, Any] | None
) -> tuple[ParameterSpace, tuple[Any, ...]]:
    """Each free parameter's prior (``None`` for the default), and the model on their supports.

    A key without a side, such as ``"theta"``, serves every such parameter that has no key of its
    own.
    """
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping):
        raise InputError(f"priors must be a dict from parameter names to priors, not {priors!r}.")
    short = [name.rpartition(".")[2] for name in space.names]
    for key in priors.keys() - {*space.names, *short}:
        raise InputError(
            f"priors names {key!r}, which is not a free parameter. {suggest(key, space.names)}"
        )
    chosen = tuple(
        priors.get(name, priors.get(bare)) for name, bare in zip(space.names, short, strict=True)
    )
    ranges = tuple(map(_support, space.names, chosen, space.layout.ranges))
    return space._replace(layout=replace(space.layout, ranges=ranges)), chosen


def default_spread(centre: np.ndarray, unit: np.ndarray, unscaled: tuple[bool, ...]) -> np.ndarray:
    """The standard deviation of the default prior, which is normal in the unconstrained coordinate.

    A parameter far from 1 usually has another in its exponent, as a rate has a power, and is then
    as uncertain in its log as that log is large.
    """
    return np.where(np.array(unscaled), 10 * unit, 2.5 + np.abs(centre) / 2)


def describe(prior: Any) -> str:
    """Text that gives a prior's whole structure and its values to 12 digits, in any process."""
    if isinstance(prior, Reciprocal | Flat):
        return repr(prior)
    from jssr._inference.bayes import prior_text

    return prior_text.describe(prior)


def is_plain(prior: Any) -> bool:
    """Whether its class, its numeric arguments and a plain base distribution say all about it.

    Study folders of format 1 hold only that much of a prior, in the words of ``describe``.
    """
    if isinstance(prior, Reciprocal | Flat):
        return True
    from jssr._inference.bayes import prior_text

    return prior_text.is_plain(prior)
