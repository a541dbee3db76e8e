"""Quadrature rules for positive integrands given by their logarithms."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array
from jssr._numerics.special import LOG_ZERO, logsumexp


def _kronrod_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights of the 15-point Kronrod rule, and the 7-point Gauss weights on them."""
    gauss_nodes, gauss_weights = np.polynomial.legendre.leggauss(7)
    added = np.array(
        [0.9914553711208126, 0.8648644233597691, 0.5860872354676911, 0.20778495500789848]
    )
    nodes = np.sort(np.concatenate([gauss_nodes, added, -added]))
    weights = np.linalg.solve(np.polynomial.legendre.legvander(nodes, 14).T, 2 * np.eye(15)[0])
    embedded = np.zeros(15)
    embedded[1::2] = gauss_weights
    return nodes, weights, embedded


_NODES, _WEIGHTS, _EMBEDDED = _kronrod_rule()
_STRETCH = 3.0
#: An integral whose log is below this is zero in any arithmetic, and needs no relative accuracy.
_UNDERFLOW = -2000.0


def _panel_rule(left: Array, right: Array) -> tuple[Array, Array]:
    """Nodes and log weights, one panel a row."""
    half = ((right - left) / 2)[:, None]
    return left[:, None] + half * (_NODES + 1), jnp.maximum(jnp.log(half * _WEIGHTS), LOG_ZERO)


def adaptive_rule(
    log_integrands: Callable[[Array], Array], knots: Array, panels: int, log_extra: Array
) -> tuple[Array, Array, Array, Array]:
    """Split the worst Gauss-Kronrod panel until several integrals all have relative accuracy.

    ``log_integrands`` maps ``n`` points to ``(m, n)`` finite logs, and ``exp(log_extra)`` is added
    to each of the ``m`` integrals. Returns nodes and log weights for ``panels`` panels (unused
    ones weigh nothing), the log of each integral, and the worst estimated relative error.
    """
    given = knots.shape[0] - 1
    slot = jnp.arange(panels)
    left = jnp.concatenate([knots[:-1], jnp.full(panels - given, knots[0])])
    right = jnp.concatenate([knots[1:], jnp.full(panels - given, knots[0])])
    nothing = jnp.full((log_extra.shape[0], panels), LOG_ZERO)
    unseen = jnp.where(right > left, -LOG_ZERO, nothing)

    def totals(values: Array) -> Array:
        return logsumexp(jnp.concatenate([values, log_extra[:, None]], 1), 1)

    def split(state: tuple[Array, ...]) -> tuple[Array, ...]:
        left, right, values, errors, relative, used = state
        worst = jnp.argmax(relative)
        a, b = left[worst], right[worst]
        t, log_weights = _panel_rule(jnp.stack([a, (a + b) / 2]), jnp.stack([(a + b) / 2, b]))
        terms = log_integrands(t.ravel()).reshape(-1, *t.shape) + log_weights[None]
        top = terms.max(-1)
        scaled = jnp.exp(terms - top[..., None])
        total = scaled.sum(-1)
        gap = jnp.abs((scaled * (1 - _EMBEDDED / _WEIGHTS)[None, None]).sum(-1)) / total
        value = top + jnp.log(total)
        # The gap measures the Gauss rule; the Kronrod rule's own error falls much faster.
        error = value + jnp.log(jnp.clip(30 * gap**1.5, 1e-17, 1.0))

        def store(old: Array, first: Array, second: Array) -> Array:
            at = slot.reshape((1,) * (old.ndim - 1) + (-1,))
            return jnp.where(at == worst, first, jnp.where(at == used, second, old))

        values = store(values, value[:, :1], value[:, 1:])
        errors = store(errors, error[:, :1], error[:, 1:])
        relative = (errors - jnp.maximum(totals(values), _UNDERFLOW)[:, None]).max(0)
        middle = (a + b) / 2
        return store(left, a, middle), store(right, middle, b), values, errors, relative, used + 1

    left, right, values, _, relative, _ = jax.lax.while_loop(
        lambda state: (state[4].max() > np.log(1e-11)) & (state[5] < panels),
        split,
        (left, right, nothing, unseen, unseen[0], given),
    )
    t, log_weights = _panel_rule(left, right)
    return t.ravel(), log_weights.ravel(), totals(values), jnp.exp(relative).sum()


def stretched_rule(low: Array, middle: Array, high: Array, size: int) -> tuple[Array, Array]:
    """Nodes and weights of a trapezoidal rule that thins out from ``middle`` to both ends."""
    v, spacing = np.linspace(-_STRETCH, _STRETCH, size, retstep=True)
    grow, fade = np.expm1(_STRETCH), -np.expm1(-_STRETCH)
    right, left = high - middle, middle - low
    # Lengthen a side that is so much shorter than the other that the map would turn back.
    right, left = jnp.maximum(right, 0.07 * left), jnp.maximum(left, 0.07 * right)
    a = (grow * right - fade * left) / (grow**2 - fade**2)
    b = (grow * left - fade * right) / (grow**2 - fade**2)
    t = middle + a * np.expm1(v) - b * np.expm1(-v)
    return t, spacing * (a * np.exp(v) + b * np.exp(-v))


def trapezoid_error(terms: Array, total: Array, one_feature: bool = True) -> Array:
    """The relative error of a ``total`` that is mostly a trapezoidal sum of ``terms``.

    For a smooth integrand the error is the Fourier transform at the sampling frequency, which
    falls geometrically; so it is about the square of that at half the frequency, and the cube of
    that at a third. The second cannot vanish by a lucky phase. The end terms measure truncation.

    Unless the integrand has ``one_feature``, a small part of it may be too sharp for the rule. That
    part's transform does not fall, so the one at half the frequency is then not squared.
    """
    index = np.arange(len(terms))
    angle = 2 * np.pi * index / 3
    half, cosine, sine = (
        jnp.sum(probe * terms) / total for probe in ((-1.0) ** index, np.cos(angle), np.sin(angle))
    )
    third = cosine**2 + sine**2
    first = half**2 if one_feature else 4 * jnp.abs(half)
    return jnp.maximum(first, third * jnp.sqrt(third)) + (terms[0] + terms[-1]) / total
