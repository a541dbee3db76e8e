"""The canonical parameter of the tangent exponential model, on which r* rests.

Near the observed data ``x``, any continuous model is approximated by an exponential family whose
canonical parameter is

    phi(u) = sum over i of V_i dl(u; x) / dx_i,      V_i = -(dF(x_i; u) / du) / f(x_i; u) at u_hat.

``V_i`` is how the value ``x_i`` changes with the parameters while its pivot ``F(x_i)`` stays fixed.
See Fraser, Reid and Wu (1999), who are cited in ``profile.py``.
"""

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
    """``V``, as ``[coordinate, value]``. It uses the logit of ``F``, for accuracy in both tails."""
    dist = transform.dists(list(u))[side]
    tails = dist._tails(terms.x)
    dlogit_dx = jnp.exp(dist._logpdf(terms.x) - tails.below - tails.above)
    return (
        -jacobian(lambda u: transform.dists(u)[side]._tails(terms.x).logit(), u) / dlogit_dx[None]
    )


def _paired_phi(
    transform: Transform, fitted: DeviceArray, data: Sequence[Terms]
) -> Callable[[Scalars], Array]:
    """``phi`` for pairs, whose pivots are ``F(y)`` for the stress and ``F(x | y)``."""
    x, y = (terms.x for terms in data)

    def pivot(u: Scalars, x: Array, y: Array) -> Array:
        (factor,) = transform.layout.joint
        return factor.conditional_logit(transform.dists(u), x, y)

    at_fit, ones = list(fitted), jnp.ones_like(x)
    dpivot_dx = jax.jvp(lambda x: pivot(at_fit, x, y), (x,), (ones,))[1]
    dpivot_dy = jax.jvp(lambda y: pivot(at_fit, x, y), (y,), (ones,))[1]
    v_y = _directions(transform, fitted, 1, data[1])
    v_x = -(jacobian(lambda u: pivot(u, x, y), fitted) + dpivot_dy[None] * v_y) / dpivot_dx[None]

    def misfit(values: Sequence[Array], u: Scalars) -> DeviceArray:
        changed = [terms._replace(x=side) for terms, side in zip(data, values, strict=True)]
        return Misfit(transform.layout).of(transform.dists(u), changed)

    def phi(u: Scalars) -> Array:
        gradients = jax.grad(misfit)((x, y), u)
        return -jnp.sum(v_x * gradients[0][None] + v_y * gradients[1][None], 1)

    return phi


def canonical_kernel(
    layout: Layout, templates: Any, u: DeviceArray, fitted: DeviceArray, data: Sequence[Terms]
) -> Canonical:
    """``phi(u)`` and its Jacobian, with ``V`` taken at the coordinates ``fitted``."""
    transform = Transform(layout, templates)
    if layout.joint:
        paired = _paired_phi(transform, fitted, data)
        return Canonical(paired(list(u)), jacobian(paired, u))
    sides = [side for side, free in enumerate(layout.slots) if free]
    directions = {side: _directions(transform, fitted, side, data[side]) for side in sides}

    def part(u: Scalars, side: int) -> DeviceArray:
        dist, terms = transform.dists(u)[side], data[side]
        dl_dx = jax.grad(lambda x: log_likelihood(dist, terms._replace(x=x), False))(terms.x)
        return jnp.sum(directions[side] * dl_dx[None], 1)

    def phi(u: Scalars) -> Array:
        return sum(part(u, side) for side in sides)

    return Canonical(phi(list(u)), jacobian(phi, u))
