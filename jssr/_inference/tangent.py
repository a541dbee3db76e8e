"""The tangent exponential model of Fraser, Reid and Wu, on which r* rests."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jssr._model.layout import Layout, Transform
from jssr._numerics.arrays import Array, DeviceArray
from jssr._numerics.derivatives import Scalars, jacobian
from jssr._samples.terms import Terms, log_likelihood


class Canonical(NamedTuple):
    """The canonical parameter of the tangent exponential model, and its Jacobian."""

    value: Array
    jacobian: Array  # [coordinate, component]


def _directions(transform: Transform, u: DeviceArray, side: int, terms: Terms) -> DeviceArray:
    """``V = -(dF/du) / f``: how each value moves with the parameters when its ``F`` is held."""
    dist = transform.dists(list(u))[side]
    tails = dist._tails(terms.x)
    slope = jnp.exp(dist._logpdf(terms.x) - tails.below - tails.above)
    return -jacobian(lambda u: transform.dists(u)[side]._tails(terms.x).logit(), u) / slope[None]


def canonical_kernel(
    layout: Layout, templates: Any, u: DeviceArray, fitted: DeviceArray, data: Sequence[Terms]
) -> Canonical:
    """``phi(u)``: the log-likelihood's derivative in the data, along the fit's directions."""
    transform = Transform(layout, templates)
    sides = [side for side, own in enumerate(layout.slots) if own]
    directions = {side: _directions(transform, fitted, side, data[side]) for side in sides}

    def part(u: Scalars, side: int) -> DeviceArray:
        dist, terms = transform.dists(u)[side], data[side]
        in_data = jax.grad(lambda x: log_likelihood(dist, terms._replace(x=x), False))(terms.x)
        return jnp.sum(directions[side] * in_data[None], 1)

    def phi(u: Scalars) -> Array:
        return sum(part(u, side) for side in sides)

    return Canonical(phi(list(u)), jacobian(phi, u))
