"""Starting values for the joint factors: the likeliest of a few candidates, given the margins."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._model.factors.base import GivenMargins
from jssr._model.layout import Layout, ParameterSpace, Transform, joint_log_likelihood
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.batching import Take, map_rows
from jssr._samples.terms import Terms


def _every_combination(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.hstack([first.repeat(len(second), 0), np.tile(second, (len(first), 1))])


def likeliest_coordinates(
    layout: Layout, templates: Any, factors: Sequence[GivenMargins]
) -> DeviceArray:
    """The likeliest candidate for the joint factors' coordinates, in a model with this layout."""
    joint_layout = layout.of_joint_factors()
    transform = Transform(joint_layout, templates[len(layout.slots) :])
    by_factor = (
        factor.candidates([joint_layout.unscaled[n] for _, n in factor.slots])
        for factor in joint_layout.joint
    )
    candidates = jnp.asarray(reduce(_every_combination, by_factor))
    loglik = jax.vmap(lambda u: joint_log_likelihood(factors, transform.dists(list(u))))(candidates)
    return candidates[jnp.argmax(jnp.where(jnp.isfinite(loglik), loglik, -jnp.inf))]


def given_margins_at(
    layout: Layout, templates: Any, u: DeviceArray, row: Any
) -> list[GivenMargins]:
    """The joint factors for one data set, given the margins' coordinates in ``u``."""
    data, limits = row
    return layout.given_margins(Transform(layout, templates, limits).dists(list(u)), data)


def _start_kernel(layout: Layout, templates: Any, u: DeviceArray, row: Any) -> DeviceArray:
    return likeliest_coordinates(layout, templates, given_margins_at(layout, templates, u, row))


def with_joint_starts(
    space: ParameterSpace, terms: Sequence[Terms], limits: Array, rows: Array, margins: Array
) -> Array:
    """The starts ``(row, start, coordinate)`` of the margins, and then of the joint factors."""
    xp, (count, start_count, size) = namespace((margins, terms)), margins.shape
    if not (joint_size := space.layout.size - size):
        return margins
    u = xp.concatenate([margins, xp.zeros((count, start_count, joint_size))], 2)
    u = u.reshape(count * start_count, -1)
    inputs = u, Take((tuple(terms), limits), rows.repeat(start_count))
    width = sum(side.x.shape[1] for side in terms)
    joint = map_rows(_start_kernel, (space.layout,), space.templates, *inputs, width=width)
    return xp.concatenate([margins, joint.reshape(count, start_count, joint_size)], 2)
