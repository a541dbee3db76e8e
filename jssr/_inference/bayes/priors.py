"""Priors: NumPyro distributions, improper ones, joint ones, and the default."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jssr._errors import InputError, suggest
from jssr._families.constraints import Constraint
from jssr._inference.bayes.jeffreys import Jeffreys, check_coverage
from jssr._inference.bayes.joint import JointPrior, LogDensity, is_function, name_of, traced_joint
from jssr._model.layout import ParameterSpace
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.programs import SCALAR, Program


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


#: The priors that need no NumPyro.
_OWN = Reciprocal, Flat, Jeffreys
#: The key of a prior for all the parameters together.
JOINT = "joint"
#: As a user gives them.
Priors = Mapping[str, Any] | Jeffreys | LogDensity


@jax.tree_util.register_static
@dataclass(frozen=True)
class TracedPrior:
    """A prior's log density as its code was at one moment."""

    log_prob: Program


def traced(prior: Any) -> TracedPrior:
    return TracedPrior(Program(partial(log_density, prior), SCALAR))


def has_own_code(prior: Any) -> bool:
    """Whether any of its density is written by the user, and so may be edited."""
    if prior is None or isinstance(prior, _OWN):
        return False
    if is_function(prior):
        return True
    from jssr._inference.bayes import prior_density

    return prior_density.has_own_code(prior)


def log_density(prior: Any, value: Array) -> Array:
    """The log density of a prior inside its support."""
    if isinstance(prior, (*_OWN, TracedPrior)):
        return prior.log_prob(value)
    from jssr._inference.bayes import prior_density

    return prior_density.log_density(prior, jnp.asarray(value))


def infinite_ends(prior: Any, span: Constraint) -> list[int]:
    """The ends of a parameter's range, -1 and 1, at which its prior has infinite mass."""
    if prior is None:
        return []
    if isinstance(prior, Jeffreys):  # it may, for all that is known
        return [-1, 1]
    if isinstance(prior, Reciprocal | Flat):
        below = math.isinf(span.lower) or (span.lower == 0 and isinstance(prior, Reciprocal))
        return [-1] * below + [1] * math.isinf(span.upper)
    from jssr._inference.bayes import prior_density

    if not prior_density.may_be_improper(prior):
        return []
    return prior_density.infinite_ends(prior, span.lower, span.upper)


def peaks(prior: Any, span: Constraint) -> np.ndarray:
    """Where a prior that may have corners, jumps or several peaks is highest; none for others."""
    if prior is None or isinstance(prior, _OWN):
        return np.zeros(0)
    from jssr._inference.bayes import prior_density

    rough = prior_density.is_rough(prior)
    return prior_density.peaks(prior, span.lower, span.upper) if rough else np.zeros(0)


def _support(name: str, prior: Any, legal: Constraint) -> Constraint:
    """The values that both the parameter and its prior allow."""
    if prior is None or isinstance(prior, Flat | Jeffreys):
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
            "number, jssr.Reciprocal(), jssr.Flat() or jssr.Jeffreys(). A function of all the "
            f'parameters goes under the key "{JOINT}".'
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


def by_key(priors: Priors | None) -> dict[str, Any]:
    """A joint prior that is given alone is one under its key."""
    if priors is None or isinstance(priors, Mapping):
        return dict(priors or {})
    if isinstance(priors, Jeffreys) or is_function(priors):
        return {JOINT: priors}
    raise InputError(
        "priors must be a dict from parameter names to priors, jssr.Jeffreys(), or a function "
        f"that gives a joint log density, not {priors!r}."
    )


class Resolved(NamedTuple):
    model: ParameterSpace
    #: The model on the priors' supports.
    space: ParameterSpace
    #: For each free parameter; ``None`` for the default.
    priors: tuple[Any, ...]
    #: A factor besides those.
    joint: JointPrior | None


def resolve(space: ParameterSpace, given: Priors | None) -> Resolved:
    """The priors of a model.

    A key without a side, such as ``"theta"``, serves every such parameter that has no key of its
    own; a copula's, only if no margin has one of that name.
    """
    priors, short = by_key(given), [name.rpartition(".")[2] for name in space.names]
    for name, position in (slot for factor in space.layout.joint for slot in factor.slots):
        if any(name in dist.params for dist in space.margins):
            short[position] = space.names[position]
    joint, otherwise = None, None
    if is_function(priors.get(JOINT)):
        joint, otherwise = traced_joint(priors.pop(JOINT), space.names), Flat()
    elif isinstance(priors.get(JOINT), Jeffreys):
        otherwise = priors.pop(JOINT)
    elif JOINT in priors and JOINT not in short:
        raise InputError(
            f"priors: {JOINT} must be jssr.Jeffreys(), or a function that takes a dict of the "
            f"parameters and gives their log density, not {priors[JOINT]!r}."
        )
    for key in priors.keys() - {*space.names, *short}:
        raise InputError(
            f"priors names {key!r}, which is not a free parameter. {suggest(key, space.names)}"
        )
    pairs = zip(space.names, short, strict=True)
    own = (priors.get(name, priors.get(bare)) for name, bare in pairs)
    chosen = tuple(otherwise if prior is None else prior for prior in own)
    check_coverage(space, chosen)
    ranges = tuple(map(_support, space.names, chosen, space.layout.ranges))
    narrowed = space._replace(layout=replace(space.layout, ranges=ranges))
    return Resolved(space, narrowed, chosen, joint)


def default_spread(centre: np.ndarray, unit: np.ndarray, unscaled: tuple[bool, ...]) -> np.ndarray:
    """The standard deviation of the default prior, which is normal in the unconstrained coordinate.

    A parameter far from 1 usually has another in its exponent, as a rate has a power, and is then
    as uncertain in its log as that log is large.
    """
    return np.where(np.array(unscaled), 10 * unit, 2.5 + np.abs(centre) / 2)


def describe(prior: Any) -> str:
    """Text that gives a prior's whole structure and its values to 12 digits, in any process."""
    if isinstance(prior, _OWN):
        return repr(prior)
    if is_function(prior):
        return name_of(prior)
    from jssr._inference.bayes import prior_text

    return prior_text.describe(prior)


def is_plain(prior: Any) -> bool:
    """Whether its class, its numeric arguments and a plain base distribution say all about it.

    Study folders of format 1 hold only that much of a prior, in the words of ``describe``.
    """
    if isinstance(prior, _OWN):
        return True
    from jssr._inference.bayes import prior_text

    return prior_text.is_plain(prior)
