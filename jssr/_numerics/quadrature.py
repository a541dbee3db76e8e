"""Quadrature rules for positive integrands that are given by their logarithms.

A rule approximates the integral over a panel by ``sum(w[i] f(t[i]))``. The adaptive rule bisects
the panel with the greatest estimated error until all are accurate. It has a fixed number of panels,
so that it compiles once and runs on many rows at a time.

The trapezoidal rule is far cheaper. Its error falls geometrically for an integrand that is smooth
and decays at both ends.

Sources: Piessens and others (1983), QUADPACK; Trefethen and Weideman (2014), The exponentially
convergent trapezoidal rule.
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
#: Each side of a stretched rule is at least this share of the other, so that its map is increasing.
_MIN_SIDE_RATIO = 0.07
#: Allows for a Fourier transform that falls more slowly than geometrically. With 1 in its place,
#: about one pair of common families in a thousand has an error of 30 times the estimate.
_SLOW_DECAY_FACTOR = 10.0
#: The second frequency at which that transform is taken, as a share of the Nyquist frequency.
_BELOW_NYQUIST = 0.9
#: An integral whose log is below this is zero in any arithmetic, and needs no relative accuracy.
_UNDERFLOW = -2000.0
#: A panel is split until its error is below this share of the integral. Some hundred panels then
#: stay well within the 1e-8 that is promised for R.
PANEL_TOLERANCE = 1e-11
#: A safety factor on the error estimate for a smooth integrand, which extrapolates the null rule.
_SMOOTH_ERROR_FACTOR = 30


class PanelRule(NamedTuple):
    """A rule on the interval from 0 to 1, with null rules that estimate its error.

    A null rule gives zero for every polynomial up to some degree, so its value measures how far
    the integrand is from such a polynomial (Berntsen and Espelid, 1991).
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
            error = total * jnp.minimum(_SMOOTH_ERROR_FACTOR * ratio**1.5, 1.0)
        return total, error

    def on(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Nodes and log weights, one panel a row. An empty panel has zero weight."""
        width = (right - left)[:, None]
        is_used = (width > 0) & (self.weights > 0)[None]
        log_weights = jnp.log(jnp.where(is_used, width * self.weights[None], 1.0))
        return left[:, None] + width * self.nodes[None], jnp.where(is_used, log_weights, LOG_ZERO)


def _kronrod_rule() -> PanelRule:
    """The 15-point Kronrod rule, whose null rule is its difference from the 7-point Gauss rule."""
    gauss_nodes, gauss_weights = legendre.leggauss(7)
    kronrod_nodes = np.array(
        [0.9914553711208126, 0.8648644233597691, 0.5860872354676911, 0.20778495500789848]
    )
    nodes = np.sort(np.concatenate([gauss_nodes, kronrod_nodes, -kronrod_nodes]))
    weights = np.linalg.solve(legendre.legvander(nodes, 14).T, 2 * np.eye(15)[0])
    difference = weights.copy()
    difference[1::2] -= gauss_weights
    return PanelRule((nodes + 1) / 2, weights / 2, difference[None] / 2, True)


def _legendre_rule(size: int) -> PanelRule:
    """Gauss's rule, with an error estimate that is valid at a jump or a kink too.

    Its null rules are the two highest Legendre coefficients. A jump between an end and the nearest
    node is invisible to those, so the integrand is also compared with its interpolant next to each
    end, at two more nodes that have no weight.
    """
    nodes, weights = legendre.leggauss(size)
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, size - 1))
    near_ends = np.array([-1, 1]) * (1 - 1e-7)  # a knot at a jump belongs to neither side
    predicted = legendre.legvander(near_ends, size - 1) @ to_coefficients
    end_gap = (1 - nodes[-1]) / 2
    highest = np.pad(to_coefficients[-2:], ((0, 0), (0, 2))) / 8  # a jump's error is below that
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
        """The panels between consecutive ``knots``, padded to ``count`` with unused ones."""
        spare = jnp.full(count + 1 - len(knots), knots[0])
        return cls(jnp.concatenate([knots[:-1], spare]), jnp.concatenate([knots[1:], spare]))

    def with_moved_knots(self, knots: Array, moved: Array) -> "Panels":
        """The same panels, with each end that is one of ``knots`` replaced from ``moved``.

        Where an integrand has a jump whose position depends on a parameter, this gives the
        derivative its boundary term, as in Leibniz's rule.
        """

        def shifted(ends: Array) -> Array:
            matches = ends[:, None] == knots[None]
            shifts = jnp.where(matches, (moved - knots)[None], 0.0)
            return ends + shifts.sum(1) / jnp.maximum(matches.sum(1, dtype=float), 1.0)

        return Panels(*map(shifted, self)) if len(knots) else self


class Bisection(NamedTuple):
    """The state of an adaptive rule. The last axis of each array runs over the panels."""

    panels: Panels
    values: Array
    errors: Array


def bisect_panels(
    initial: Bisection,
    used: int,
    integrate: Callable[[Bisection, Panels], tuple[Array, Array]],
    priority: Callable[[Bisection], Array],
) -> Bisection:
    """Bisect the panel of highest priority until none has a positive priority, or none is spare.

    The first ``used`` panels are in use. ``integrate`` takes the state and the two halves, and
    returns their values and errors. ``priority`` takes the state, and returns one for each panel.
    """
    slots = jnp.arange(len(initial.panels.left))

    def split(carry: tuple[Bisection, Array, Array]) -> tuple[Bisection, Array, Array]:
        state, priorities, used = carry
        worst = jnp.argmax(priorities)
        a, b = state.panels.left[worst], state.panels.right[worst]
        halves = Panels(jnp.stack([a, (a + b) / 2]), jnp.stack([(a + b) / 2, b]))

        def store(old: Array, new: Array) -> Array:
            slot = slots.reshape((1,) * (old.ndim - 1) + (-1,))
            return jnp.where(
                slot == worst, new[..., :1], jnp.where(slot == used, new[..., 1:], old)
            )

        state = jax.tree.map(store, state, Bisection(halves, *integrate(state, halves)))
        return state, priority(state), used + 1

    def should_continue(carry: tuple[Bisection, Array, Array]) -> Array:
        return (carry[1].max() > 0) & (carry[2] < len(slots))

    untried = 1.0 * (initial.panels.right > initial.panels.left)
    return jax.lax.while_loop(should_continue, split, (initial, untried, used))[0]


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
    log_zeros = jnp.full((len(log_extra), len(panels.left)), LOG_ZERO)

    def totals(values: Array) -> Array:
        return logsumexp(jnp.concatenate([values, log_extra[:, None]], 1), 1)

    def log_relative(errors: Array, values: Array) -> Array:
        return (errors - jnp.maximum(totals(values), _UNDERFLOW)[:, None]).max(0)

    def integrate(_: Bisection, halves: Panels) -> tuple[Array, Array]:
        t = rule.on(*halves)[0]
        logs = log_integrands(t.ravel()).reshape(-1, *t.shape)
        log_max = logs.max(-1)
        log_scale = log_max + jnp.log(halves.right - halves.left)[None]
        value, error = (
            jnp.maximum(log_scale + jnp.log(part), LOG_ZERO)
            for part in rule.sums(jnp.exp(logs - log_max[..., None]))
        )
        if log_missed is not None:
            error = jnp.maximum(error, log_missed(halves, value))
        return value, error

    def priority(state: Bisection) -> Array:
        return log_relative(state.errors, state.values) - np.log(PANEL_TOLERANCE)

    # A huge error makes each initial panel be bisected, which is when it is first integrated.
    untried = jnp.where((panels.right > panels.left)[None], -LOG_ZERO, log_zeros)
    final = bisect_panels(
        Bisection(panels, log_zeros, untried), len(knots) - 1, integrate, priority
    )
    error = jnp.exp(log_relative(final.errors, final.values)).sum()
    return final.panels, totals(final.values), error


def stretched_rule(low: Array, middle: Array, high: Array, size: int) -> tuple[Array, Array]:
    """Nodes and weights of a trapezoidal rule whose spacing grows from ``middle`` to both ends.

    The nodes are ``middle + a (exp(v) - 1) - b (exp(-v) - 1)`` at evenly spaced ``v``, with ``a``
    and ``b`` chosen to reach ``low`` and ``high``.
    """
    v, spacing = np.linspace(-_STRETCH, _STRETCH, size, retstep=True)
    growth, decay = np.expm1(_STRETCH), -np.expm1(-_STRETCH)
    right, left = high - middle, middle - low
    right, left = (
        jnp.maximum(right, _MIN_SIDE_RATIO * left),
        jnp.maximum(left, _MIN_SIDE_RATIO * right),
    )
    a = (growth * right - decay * left) / (growth**2 - decay**2)
    b = (growth * left - decay * right) / (growth**2 - decay**2)
    t = middle + a * np.expm1(v) - b * np.expm1(-v)
    return t, spacing * (a * np.exp(v) + b * np.exp(-v))


def trapezoid_error(terms: Array, total: Array, one_feature: bool = True) -> Array:
    """The relative error of a ``total`` that is mostly a trapezoidal sum of ``terms``.

    For a smooth integrand the error is its Fourier transform at the sampling frequency, which falls
    about geometrically; so it is about the square of the transform at half that frequency. At that
    (Nyquist) frequency the terms show only one phase, which may vanish by chance, so a frequency
    just below it is used too. The end terms measure truncation.

    Unless the integrand has ``one_feature``, a small part of it may be too sharp for the rule. That
    part's transform does not fall, so the one at half the frequency is then not squared.
    """
    index = np.arange(len(terms))
    probes = (
        (-1.0) ** index,
        np.cos(_BELOW_NYQUIST * np.pi * index),
        np.sin(_BELOW_NYQUIST * np.pi * index),
    )
    half, cosine, sine = (jnp.sum(probe * terms) / total for probe in probes)
    at_half = half**2 if one_feature else 4 * jnp.abs(half)
    below_half = _SLOW_DECAY_FACTOR * (cosine**2 + sine**2)
    return jnp.maximum(at_half, below_half) + (terms[0] + terms[-1]) / total
