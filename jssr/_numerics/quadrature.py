"""Quadrature rules for positive integrands that are given by their logarithms.

The adaptive rule halves the panel with the greatest estimated error until all are accurate, as
QUADPACK does (Piessens and others, 1983). It has a fixed number of panels, so that it compiles once
and runs on many rows at a time. The trapezoidal rule is far cheaper, and serves smooth integrands.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import laguerre, legendre

from jssr._numerics.special.elementary import LOG_ZERO, logsumexp
from jssr._runtime.arrays import Array

#: The nodes of a stretched rule are ten times, or cosh(3), further apart at its ends than in its
#: middle, where an integrand has its detail.
_STRETCH = 3.0
#: Allows for a Fourier transform that falls more slowly than geometrically. With 1 in its place,
#: about one pair of the usual families in a thousand is out by 30 times the estimate.
_SLOWER_FALL = 10.0
#: An integral whose log is below this is zero in any arithmetic, and needs no relative accuracy.
_UNDERFLOW = -2000.0
#: A panel is split until its error is below this share of the integral. Some hundred panels then
#: stay well within the 1e-8 that is promised for R.
PANEL_TOLERANCE = 1e-11


class PanelRule(NamedTuple):
    """A rule on the interval from 0 to 1, with null rules that estimate its error.

    A null rule gives zero for every polynomial up to some degree, so its value measures what such
    polynomials fail to follow (Berntsen and Espelid, 1991).
    """

    nodes: np.ndarray
    weights: np.ndarray
    null_rules: np.ndarray  # one a row
    #: Whether the integrand is taken to be analytic. The error then falls much faster than the
    #: null rules do, and is estimated by their power 1.5, as in QUADPACK.
    assumes_smooth: bool

    def sums(self, values: Array) -> tuple[Array, Array]:
        """The integral and its absolute error, from values at the nodes along the last axis."""

        rules = np.vstack([self.weights, self.null_rules])
        sums = jnp.sum(
            values[..., None, :] * rules.reshape(*[1] * (values.ndim - 1), *rules.shape), -1
        )
        total, error = sums[..., 0], jnp.abs(sums[..., 1:]).sum(-1)
        if self.assumes_smooth:
            ratio = error / jnp.where(total > 0, total, 1.0)
            error = total * jnp.minimum(30 * ratio**1.5, 1.0)
        return total, error

    def on(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Nodes and log weights, one panel a row. An empty panel weighs nothing."""
        width = (right - left)[:, None]
        is_used = (width > 0) & (self.weights > 0)[None]
        log_weights = jnp.log(jnp.where(is_used, width * self.weights[None], 1.0))
        return left[:, None] + width * self.nodes[None], jnp.where(is_used, log_weights, LOG_ZERO)


def _kronrod_rule() -> PanelRule:
    """The 15-point Kronrod rule, whose null rule is its difference from the 7-point Gauss rule."""
    gauss_nodes, gauss_weights = legendre.leggauss(7)
    added = np.array(
        [0.9914553711208126, 0.8648644233597691, 0.5860872354676911, 0.20778495500789848]
    )
    nodes = np.sort(np.concatenate([gauss_nodes, added, -added]))
    weights = np.linalg.solve(legendre.legvander(nodes, 14).T, 2 * np.eye(15)[0])
    difference = weights.copy()
    difference[1::2] -= gauss_weights
    return PanelRule((nodes + 1) / 2, weights / 2, difference[None] / 2, True)


def _legendre_rule(size: int) -> PanelRule:
    """Gauss's rule, with an error estimate that holds at a step or a corner too.

    Its null rules are the two highest Legendre coefficients. A step between an end and the nearest
    node is invisible to those, so the integrand is also compared with its interpolant next to each
    end, at two more nodes that have no weight.
    """
    nodes, weights = legendre.leggauss(size)
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, size - 1))
    near_ends = np.array([-1, 1]) * (1 - 1e-7)  # a knot at a step belongs to neither side
    predicted = legendre.legvander(near_ends, size - 1) @ to_coefficients
    end_gap = (1 - nodes[-1]) / 2
    highest = np.pad(to_coefficients[-2:], ((0, 0), (0, 2))) / 8  # a step's error is below that
    null_rules = np.vstack([highest, end_gap * np.hstack([predicted, -np.eye(2)])])
    all_nodes = (np.concatenate([nodes, near_ends]) + 1) / 2
    return PanelRule(all_nodes, np.pad(weights / 2, (0, 2)), null_rules, False)


def _laguerre_rule(size: int) -> PanelRule:
    """For the interval from 0 to infinity, and an integrand that falls about as ``exp(-u)``."""
    nodes, weights = laguerre.laggauss(size)
    weights = weights * np.exp(nodes)
    highest = laguerre.lagvander(nodes, size - 1).T[-2:] * weights[None]
    return PanelRule(nodes, weights, highest, False)


KRONROD, LEGENDRE, LAGUERRE = _kronrod_rule(), _legendre_rule(21), _laguerre_rule(23)


class Panels(NamedTuple):
    """Intervals in any order, which together make up a range. Unused ones have no width."""

    left: Array
    right: Array

    @classmethod
    def between(cls, knots: Array, count: int) -> "Panels":
        spare = jnp.full(count + 1 - len(knots), knots[0])
        return cls(jnp.concatenate([knots[:-1], spare]), jnp.concatenate([knots[1:], spare]))

    def following(self, knots: Array, moved: Array) -> "Panels":
        """The same panels, with each end that is one of ``knots`` at its place in ``moved``.

        Where an integrand has a step that moves with a parameter, its derivative needs that.
        """

        def follow(ends: Array) -> Array:
            matches = ends[:, None] == knots[None]
            shifts = jnp.where(matches, (moved - knots)[None], 0.0)
            return ends + shifts.sum(1) / jnp.maximum(matches.sum(1, dtype=float), 1.0)

        return Panels(*map(follow, self)) if len(knots) else self


class Bisection(NamedTuple):
    """The state of an adaptive rule. The last axis of each array runs over the panels."""

    panels: Panels
    values: Array
    errors: Array


def bisect_panels(
    first: Bisection,
    used: int,
    integrate: Callable[[Bisection, Panels], tuple[Array, Array]],
    urgency: Callable[[Bisection], Array],
) -> Bisection:
    """Halve the most urgent panel until none has a positive urgency, or none is spare.

    The first ``used`` panels are in use. ``integrate`` takes the state and the two halves, and
    returns their values and errors.
    """
    places = jnp.arange(len(first.panels.left))

    def split(carry: tuple[Bisection, Array, Array]) -> tuple[Bisection, Array, Array]:
        state, urgencies, used = carry
        worst = jnp.argmax(urgencies)
        a, b = state.panels.left[worst], state.panels.right[worst]
        halves = Panels(jnp.stack([a, (a + b) / 2]), jnp.stack([(a + b) / 2, b]))

        def store(old: Array, new: Array) -> Array:
            at = places.reshape((1,) * (old.ndim - 1) + (-1,))
            return jnp.where(at == worst, new[..., :1], jnp.where(at == used, new[..., 1:], old))

        state = jax.tree.map(store, state, Bisection(halves, *integrate(state, halves)))
        return state, urgency(state), used + 1

    def goes_on(carry: tuple[Bisection, Array, Array]) -> Array:
        return (carry[1].max() > 0) & (carry[2] < len(places))

    untried = 1.0 * (first.panels.right > first.panels.left)
    return jax.lax.while_loop(goes_on, split, (first, untried, used))[0]


def adaptive_rule(
    log_integrands: Callable[[Array], Array],
    knots: Array,
    splits: int,
    log_extra: Array,
    rule: PanelRule = KRONROD,
    log_missed: Callable[[Panels, Array], Array] | None = None,
) -> tuple[Panels, Array, Array]:
    """Split panels until several integrals all have relative accuracy.

    ``log_integrands`` maps ``n`` points to ``(m, n)`` finite logs, and ``exp(log_extra)`` is added
    to each of the ``m`` integrals. ``log_missed`` takes panels and the logs of their integrals, and
    returns the logs of any further errors. Returns the panels, the log of each integral, and the
    estimated relative error of the worst.
    """
    panels = Panels.between(knots, len(knots) - 1 + splits)
    nothing = jnp.full((len(log_extra), len(panels.left)), LOG_ZERO)

    def totals(values: Array) -> Array:
        return logsumexp(jnp.concatenate([values, log_extra[:, None]], 1), 1)

    def log_relative(errors: Array, values: Array) -> Array:
        return (errors - jnp.maximum(totals(values), _UNDERFLOW)[:, None]).max(0)

    def integrate(_: Bisection, halves: Panels) -> tuple[Array, Array]:
        t = rule.on(*halves)[0]
        logs = log_integrands(t.ravel()).reshape(-1, *t.shape)
        top = logs.max(-1)
        scale = top + jnp.log(halves.right - halves.left)[None]
        value, error = (
            jnp.maximum(scale + jnp.log(part), LOG_ZERO)
            for part in rule.sums(jnp.exp(logs - top[..., None]))
        )
        if log_missed is not None:
            error = jnp.maximum(error, log_missed(halves, value))
        return value, error

    def urgency(state: Bisection) -> Array:
        return log_relative(state.errors, state.values) - np.log(PANEL_TOLERANCE)

    untried = jnp.where((panels.right > panels.left)[None], -LOG_ZERO, nothing)
    last = bisect_panels(Bisection(panels, nothing, untried), len(knots) - 1, integrate, urgency)
    error = jnp.exp(log_relative(last.errors, last.values)).sum()
    return last.panels, totals(last.values), error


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

    For a smooth integrand the error is its Fourier transform at the sampling frequency, which falls
    about geometrically; so it is about the square of the transform at half that frequency. There
    the terms show only one phase, which may vanish by luck, so the frequency just below is used
    too. The end terms measure truncation.

    Unless the integrand has ``one_feature``, a small part of it may be too sharp for the rule. That
    part's transform does not fall, so the one at half the frequency is then not squared.
    """
    index = np.arange(len(terms))
    probes = (-1.0) ** index, np.cos(0.9 * np.pi * index), np.sin(0.9 * np.pi * index)
    half, cosine, sine = (jnp.sum(probe * terms) / total for probe in probes)
    at_half = half**2 if one_feature else 4 * jnp.abs(half)
    below_half = _SLOWER_FALL * (cosine**2 + sine**2)
    return jnp.maximum(at_half, below_half) + (terms[0] + terms[-1]) / total
