"""The tangent exponential model of Fraser, Reid and Wu, on which r* rests."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jssr._estimation.criteria.objective import Misfit
from jssr._model.layout import Layout, Transform
from jssr._numerics.derivatives import Scalars, jacobian
from jssr._runtime.arrays import Array, DeviceArray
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


def _paired_phi(
    transform: Transform, fitted: DeviceArray, data: Sequence[Terms]
) -> Callable[[Scalars], Array]:
    """With a joint factor, the pivots are the stress's ``F`` and the strength's given it."""
    x, y = (terms.x for terms in data)

    def pivot(u: Scalars, x: Array, y: Array) -> Array:
        (factor,) = transform.layout.joint
        return factor.conditional_logit(transform.dists(u), x, y)

    at_fit, ones = list(fitted), jnp.ones_like(x)
    in_x = jax.jvp(lambda x: pivot(at_fit, x, y), (x,), (ones,))[1]
    in_y = jax.jvp(lambda y: pivot(at_fit, x, y), (y,), (ones,))[1]
    of_y = _directions(transform, fitted, 1, data[1])
    of_x = -(jacobian(lambda u: pivot(u, x, y), fitted) + in_y[None] * of_y) / in_x[None]

    def misfit(values: Sequence[Array], u: Scalars) -> DeviceArray:
        moved = [terms._replace(x=own) for terms, own in zip(data, values, strict=True)]
        return Misfit(transform.layout).of(transform.dists(u), moved)

    def phi(u: Scalars) -> Array:
        slopes = jax.grad(misfit)((x, y), u)
        return -jnp.sum(of_x * slopes[0][None] + of_y * slopes[1][None], 1)

    return phi


def canonical_kernel(
    layout: Layout, templates: Any, u: DeviceArray, fitted: DeviceArray, data: Sequence[Terms]
) -> Canonical:
    """``phi(u)``: the log-likelihood's derivative in the data, along the fit's directions."""
    transform = Transform(layout, templates)
    if layout.joint:
        paired = _paired_phi(transform, fitted, data)
        return Canonical(paired(list(u)), jacobian(paired, u))
    sides = [side for side, own in enumerate(layout.slots) if own]
    directions = {side: _directions(transform, fitted, side, data[side]) for side in sides}

    def part(u: Scalars, side: int) -> DeviceArray:
        dist, terms = transform.dists(u)[side], data[side]
        in_data = jax.grad(lambda x: log_likelihood(dist, terms._replace(x=x), False))(terms.x)
        return jnp.sum(directions[side] * in_data[None], 1)

    def phi(u: Scalars) -> Array:
        return sum(part(u, side) for side in sides)

    return Canonical(phi(list(u)), jacobian(phi, u))
