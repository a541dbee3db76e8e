"""From the argument ``priors=`` to a prior and a range for each free parameter.

A prior is one of these:

- ``None``, the default: a wide normal distribution of the unconstrained coordinate;
- ``Reciprocal``, ``Flat`` or ``Jeffreys``, which may be improper;
- a NumPyro distribution, which ``prior_density`` examines and ``prior_text`` describes. They import
  NumPyro, which is slow, so they are imported only once such a prior is met;
- a function of all the parameters (``joint``), which multiplies the others.
"""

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
from jssr._runtime.user_code.programs import SCALAR, Program

#: Standard deviations of the default prior, wide enough to be weak beside even a small sample: for
#: a location, in spreads of one observation; and the least for a log or a logit.
_LOCATION_SPREAD, _LOG_SPREAD = 10, 2.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reciprocal:
    """The improper prior ``1 / theta`` on a positive parameter, which is flat in its log."""

    def log_prob(self, value: ArrayLike) -> DeviceArray:
        """The log density, up to an additive constant.

        Args:
            value: The parameter's value.

        Returns:
            ``-log(value)``.
        """
        return -jnp.log(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flat:
    """The constant prior on a parameter's whole range; improper if that is unbounded."""

    def log_prob(self, value: ArrayLike) -> DeviceArray:
        """The log density, up to an additive constant.

        Args:
            value: The parameter's value.

        Returns:
            Zeros in the shape of ``value``.
        """
        return jnp.zeros_like(value)


#: The priors that need no NumPyro.
_BUILT_IN = Reciprocal, Flat, Jeffreys
#: The key of a prior for all the parameters together.
JOINT = "joint"
#: What the argument ``priors=`` takes.
Priors = Mapping[str, Any] | Jeffreys | LogDensity


@jax.tree_util.register_static
@dataclass(frozen=True)
class TracedPrior:
    """A prior's log density as its code was when it was traced."""

    log_prob: Program


def traced(prior: Any) -> TracedPrior:
    """The prior as a program, so that compiled code cannot outlive an edit to its class."""
    return TracedPrior(Program(partial(log_density, prior), SCALAR))


def has_user_code(prior: Any) -> bool:
    """Whether any of its density is written by the user, and so may be edited."""
    if prior is None or isinstance(prior, _BUILT_IN):
        return False
    if is_function(prior):
        return True
    from jssr._inference.bayes import prior_density

    return prior_density.has_user_code(prior)


def log_density(prior: Any, value: Array) -> Array:
    """The log density of a prior inside its support."""
    if isinstance(prior, (*_BUILT_IN, TracedPrior)):
        return prior.log_prob(value)
    from jssr._inference.bayes import prior_density

    return prior_density.log_density(prior, jnp.asarray(value))


def infinite_ends(prior: Any, span: Constraint) -> list[int]:
    """The ends of a parameter's range, -1 and 1, at which its prior has infinite mass."""
    if prior is None:
        return []
    if isinstance(prior, Jeffreys):  # its tails are not known, so both must be checked
        return [-1, 1]
    if isinstance(prior, Reciprocal | Flat):
        at_lower = math.isinf(span.lower) or (span.lower == 0 and isinstance(prior, Reciprocal))
        return [-1] * at_lower + [1] * math.isinf(span.upper)
    from jssr._inference.bayes import prior_density

    if not prior_density.may_be_improper(prior):
        return []
    return prior_density.infinite_ends(prior, span.lower, span.upper)


def peaks(prior: Any, span: Constraint) -> np.ndarray:
    """The local maxima of a prior that may have corners, jumps or several modes; else none."""
    if prior is None or isinstance(prior, _BUILT_IN):
        return np.zeros(0)
    from jssr._inference.bayes import prior_density

    if not prior_density.may_be_irregular(prior):
        return np.zeros(0)
    return prior_density.peaks(prior, span.lower, span.upper)


def _support(name: str, prior: Any, legal: Constraint) -> Constraint:
    """The values that both the parameter and its prior allow. They must form one interval."""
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
    if prior_density.has_user_code(prior):
        pieces = [
            piece for ends in pieces for piece in prior_density.observed_support(prior, *ends)
        ]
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
    # The likelihood is positive inside the legal range, so it cannot offset infinite mass there.
    for direction in infinite_ends(prior, span):
        if legal.lower < (end := pieces[0][direction > 0]) < legal.upper:
            raise InputError(
                f"priors: {describe(prior)} has infinite mass next to {name} = {end:g}, so the "
                "posterior is improper."
            )
    return span


def by_key(priors: Priors | None) -> dict[str, Any]:
    """The argument ``priors=`` as a new dict, with a lone joint prior under the key ``JOINT``."""
    if priors is None or isinstance(priors, Mapping):
        return dict(priors or {})
    if isinstance(priors, Jeffreys) or is_function(priors):
        return {JOINT: priors}
    raise InputError(
        "priors must be a dict from parameter names to priors, jssr.Jeffreys(), or a function "
        f"that gives a joint log density, not {priors!r}."
    )


class Resolved(NamedTuple):
    """A model with a prior for each free parameter."""

    #: The model with the parameters' full ranges.
    model: ParameterSpace
    #: The model with each parameter confined to its prior's support.
    space: ParameterSpace
    #: For each free parameter; ``None`` for the default.
    priors: tuple[Any, ...]
    #: A function of all the parameters, which multiplies those priors.
    joint: JointPrior | None


def resolve(space: ParameterSpace, argument: Priors | None) -> Resolved:
    """Match the argument ``priors=`` to the free parameters of a model.

    A key without a side, such as ``"theta"``, serves every such parameter that has no key of its
    own. It serves a copula's parameter only if no margin has one of that name.
    """
    priors, bare_names = by_key(argument), [name.rpartition(".")[2] for name in space.names]
    for name, position in (slot for factor in space.layout.joint for slot in factor.slots):
        if any(name in dist.params for dist in space.margins):
            bare_names[position] = space.names[position]
    joint, fallback = None, None
    if is_function(priors.get(JOINT)):
        joint, fallback = traced_joint(priors.pop(JOINT), space.names), Flat()
    elif isinstance(priors.get(JOINT), Jeffreys):
        fallback = priors.pop(JOINT)
    elif JOINT in priors and JOINT not in bare_names:
        raise InputError(
            f"priors: {JOINT} must be jssr.Jeffreys(), or a function that takes a dict of the "
            f"parameters and gives their log density, not {priors[JOINT]!r}."
        )
    for key in priors.keys() - {*space.names, *bare_names}:
        raise InputError(
            f"priors names {key!r}, which is not a free parameter. {suggest(key, space.names)}"
        )
    pairs = zip(space.names, bare_names, strict=True)
    by_name = (priors.get(name, priors.get(bare)) for name, bare in pairs)
    chosen = tuple(fallback if prior is None else prior for prior in by_name)
    check_coverage(space, chosen)
    ranges = tuple(map(_support, space.names, chosen, space.layout.ranges))
    narrowed = space._replace(layout=replace(space.layout, ranges=ranges))
    return Resolved(space, narrowed, chosen, joint)


def default_spread(centre: np.ndarray, unit: np.ndarray, unscaled: tuple[bool, ...]) -> np.ndarray:
    """The standard deviation of the default prior, which is normal in the unconstrained coordinate.

    The prior of a log widens with the size of that log. A parameter far from 1 is often a power,
    as in ``rate = scale**-shape``, and then the uncertainty of its log is proportional to the log.
    ``unscaled`` marks the locations, whose ``unit`` is about the spread of one observation.
    """
    return np.where(np.array(unscaled), _LOCATION_SPREAD * unit, _LOG_SPREAD + np.abs(centre) / 2)


def describe(prior: Any) -> str:
    """Text that gives a prior's whole structure and its values to 12 digits, in any process."""
    if isinstance(prior, _BUILT_IN):
        return repr(prior)
    if is_function(prior):
        return name_of(prior)
    from jssr._inference.bayes import prior_text

    return prior_text.describe(prior)


def is_plain(prior: Any) -> bool:
    """Whether its class, its numeric arguments and a plain base distribution say all about it.

    Study folders of format 1 hold only that much of a prior, in the words of ``describe``.
    """
    if isinstance(prior, _BUILT_IN):
        return True
    from jssr._inference.bayes import prior_text

    return prior_text.is_plain(prior)
