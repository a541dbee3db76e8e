"""Priors: NumPyro distributions, two improper ones, and the default."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, suggest
from jssr._families.constraints import Constraint
from jssr._model.layout import Space
from jssr._numerics.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reciprocal:
    """The improper prior ``1 / theta`` on a positive parameter, which is flat in its log."""

    def log_prob(self, value: Array) -> Array:
        return -jnp.log(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flat:
    """The constant prior on a parameter's whole range; improper if that is unbounded."""

    def log_prob(self, value: Array) -> Array:
        return jnp.zeros_like(value)


def is_improper(prior: Any) -> bool:
    return isinstance(prior, Reciprocal | Flat) or type(prior).__name__ == "ImproperUniform"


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
    from numpyro.distributions import Distribution

    if not isinstance(prior, Distribution) or prior.shape() != () or prior.support.is_discrete:
        raise InputError(
            f"priors: {name} has {prior!r}. A prior is a continuous NumPyro distribution of one "
            "number, "
            "jssr.Reciprocal() or jssr.Flat()."
        )
    lower = max(legal.lower, float(getattr(prior.support, "lower_bound", -math.inf)))
    upper = min(legal.upper, float(getattr(prior.support, "upper_bound", math.inf)))
    if lower >= upper:
        raise InputError(
            f"priors: {describe(prior)} gives no weight to legal values of {name}, which is "
            f"{legal}."
        )
    return Constraint(lower, upper)


def resolve(space: Space, priors: Mapping[str, Any] | None) -> tuple[Space, tuple[Any, ...]]:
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
    if isinstance(prior, Reciprocal | Flat):
        return repr(prior)
    values = ((name, getattr(prior, name, None)) for name in prior.arg_constraints)
    arguments = ", ".join(
        f"{name}={float(value):.12g}" for name, value in values if value is not None
    )
    base = (
        getattr(prior, "base_dist", None)
        if not arguments or "Truncated" in type(prior).__name__
        else None
    )
    return (
        f"{type(prior).__name__}({', '.join(filter(None, [base and describe(base), arguments]))})"
    )
