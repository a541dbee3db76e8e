"""The integral of a density or a hazard up to any value, from one table of panels.

For one set of parameters, the support is cut into panels at the function's peaks and break points,
and these are halved until each is accurate relative to the tail that it lies in. The integral up to
``x`` is the sum of the whole panels on that side, and one more rule from ``x`` to the end of its
own. Outside the table, where the function falls steeply, that rule is Gauss-Laguerre's. So both
tails keep their relative accuracy, and every value comes with an estimate of its error.

The panels are held fixed under differentiation, except that they follow the break points and the
ends of the support. Everything here takes scalar parameters and one value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jssr._families.formulas.knots import LogFormula, log_height, raw_log_height
from jssr._numerics.algebra.rounding import UNIT
from jssr._numerics.interval import LOG_RANGE, Axis, Coordinate
from jssr._numerics.peaks import LogFunction
from jssr._numerics.quadrature import (
    LAGUERRE,
    LEGENDRE,
    PANEL_TOLERANCE,
    Bisection,
    Panels,
    bisect_panels,
)
from jssr._numerics.special.elementary import scaled_log
from jssr._runtime.arrays import Array, select

#: Past a fall of this much in the log, what is left of a panel is negligible.
_STEEP = 30.0
#: A node whose log is this far below the highest of its rule is left out, and not differentiated.
_NEGLIGIBLE = 100.0
#: The error of a node, in roundings of its place, allowing for a log that changes by 30 in a panel.
_ROUNDINGS = 30
#: The nodes, the weights and the null rules of Gauss-Legendre's rule, and of Gauss-Laguerre's.
_RULES = np.array(
    [
        [LEGENDRE.nodes, LEGENDRE.weights, *LEGENDRE.null_rules],
        [LAGUERRE.nodes, LAGUERRE.weights, *LAGUERRE.null_rules, *0 * LAGUERRE.null_rules],
    ]
)


class PanelTable(NamedTuple):
    """The first two panels reach from the others' ends to the ends of the support."""

    centre: Array  # with ``width``, of the coordinate on the whole line
    width: Array
    bulk: Array  # a coordinate at which the function is near its typical size
    panels: Panels
    #: ``[panel, side]``: the integral over all panels below each and above it, and its error.
    beyond: Array
    beyond_errors: Array
    total: Array
    total_error: Array
    first_undefined: Array  # the least coordinate in a panel at which the function is NaN
    breaks: Array  # the values at which the function has a step or a corner, and NaNs

    def coordinate(self, dist: Any) -> Coordinate:
        return Coordinate(Axis(*dist.support), self.centre, self.width)


class TailIntegral(NamedTuple):
    log_value: Array
    log_error: Array
    is_upward: Array  # whether it runs up to the end of the support, and not down


class _Segments(NamedTuple):
    """Integrals and their errors, as multiples of ``exp(log_scale)``."""

    log_scale: Array
    value: Array
    error: Array
    first_undefined: Array


@dataclass(frozen=True, eq=False)
class Tabulation:
    """How one family's density or hazard is tabulated."""

    log_function: LogFormula
    is_density: bool
    #: Give the break points, and with those the table's coordinate, the bulk and the other knots.
    breaks: Callable[[Any], Array]
    knots: Callable[[Any, Array], tuple[Coordinate, Array, Array]]
    splits: int  # how many panels may be halved, besides those between the knots

    def table(self, dist: Any) -> PanelTable:
        fixed, breaks = stop_gradient(dist), self.breaks(dist)
        coordinate, bulk, knots = self.knots(fixed, stop_gradient(breaks))
        fixed_height = partial(log_height, self.log_function, fixed, coordinate)
        low, high = knots.min(), knots.max()
        moving = coordinate._replace(axis=Axis(*dist.support))
        at_breaks = coordinate.of(stop_gradient(breaks))
        is_inside = (at_breaks > low) & (at_breaks < high)
        at_breaks = jnp.where(is_inside, at_breaks, bulk)
        moved = moving.of(jnp.where(is_inside, breaks, coordinate.point(bulk)))
        moved = at_breaks + jnp.where(is_inside, moved - stop_gradient(moved), 0.0)
        knots = jnp.sort(jnp.concatenate([knots, at_breaks]))
        inner = self._refined(fixed_height, coordinate, knots).with_moved_knots(at_breaks, moved)

        # The two outer panels are integrated outward, and the others upward.
        starts = jnp.concatenate([jnp.stack([low, high]), inner.left])
        ends = jnp.concatenate([jnp.array([-jnp.inf, jnp.inf]), inner.right])
        upward = np.arange(len(starts)) > 0
        segments = self._segments(dist, moving, bulk, starts, ends, upward, jnp.isinf(ends))
        scale = jnp.exp(segments.log_scale)
        is_counted = (np.arange(len(starts)) != 1) | self.is_density
        integrals, errors = (jnp.where(is_counted, scale * part, 0.0) for part in segments[1:3])
        left, right = select(upward, (starts, ends), (ends, starts))
        fixed_left, fixed_right = stop_gradient((left, right))
        sides = [fixed_right[None] <= fixed_left[:, None], fixed_left[None] >= fixed_right[:, None]]
        is_beyond = jnp.stack(sides, 1)
        return PanelTable(
            coordinate.centre,
            coordinate.width,
            bulk,
            Panels(left, right),
            jnp.where(is_beyond, integrals[None, None], 0.0).sum(2),
            jnp.where(is_beyond, errors[None, None], 0.0).sum(2),
            integrals.sum(),
            errors.sum(),
            segments.first_undefined[2:].min(),
            breaks,
        )

    def integral(self, dist: Any, table: PanelTable, x: Array) -> TailIntegral:
        """A hazard's up to ``x``. A density's over the smaller tail, unless the other is surer."""
        coordinate, (left, right) = table.coordinate(dist), table.panels
        t = coordinate.of(x)
        t = jnp.where(jnp.abs(t) < jnp.inf, t, jnp.sign(stop_gradient(t)) * 2 * LOG_RANGE)
        panel = jnp.argmax((left <= t) & (t < right))
        columns = jnp.column_stack([left, right, table.beyond, table.beyond_errors])
        ends, wholes, errors = columns[panel].reshape(3, 2)
        doubts = errors + PANEL_TOLERANCE * wholes
        upward = self.is_density & ((doubts[1] < doubts[0]) | (panel == 1))
        end, whole, whole_error = (jnp.where(upward, a[1], a[0]) for a in (ends, wholes, errors))
        one = t[None], end[None], upward[None], (panel < 2)[None]
        rest = _Segments(*(a[0] for a in self._segments(dist, coordinate, table.bulk, *one)))

        # The sum is scaled by the larger of its two parts, since either may underflow.
        log_scale = stop_gradient(jnp.maximum(rest.log_scale, jnp.log(whole)))
        is_finite = jnp.isfinite(log_scale)
        shift = jnp.where(is_finite, log_scale, 0.0)
        whole_factor = jnp.where(whole > 0, jnp.exp(-shift), 0.0)
        rest_factor = jnp.where(is_finite, jnp.exp(rest.log_scale - shift), 0.0)
        value = whole * whole_factor + rest.value * rest_factor
        is_positive = is_finite & (value > 0)
        limit = jnp.where(jnp.isnan(x), jnp.nan, jnp.where(log_scale == jnp.inf, jnp.inf, -jnp.inf))
        log_value = shift + scaled_log(jnp.where(is_positive, value, 1.0))
        log_error = shift + jnp.log(whole_error * whole_factor + rest.error * rest_factor)
        log_value = jnp.where(is_positive & ~jnp.isnan(x), log_value, limit)
        return TailIntegral(log_value, stop_gradient(log_error), upward)

    def _segments(
        self,
        dist: Any,
        coordinate: Coordinate,
        bulk: Array,
        starts: Array,
        ends: Array,
        upward: Array,
        is_outside: Array,
    ) -> _Segments:
        """The integral from each start to its end, by one rule."""
        fixed = stop_gradient(dist)
        fixed_coordinate = coordinate._replace(axis=Axis(*fixed.support))
        fixed_height = partial(raw_log_height, self.log_function, fixed, fixed_coordinate)
        direction, at = jnp.where(upward, 1.0, -1.0), stop_gradient(starts)
        rate = -direction * jax.jvp(fixed_height, (at,), (jnp.ones_like(at),))[1]
        is_falling = (rate > 0) & (rate < jnp.inf)
        is_endless = jnp.isinf(ends)
        is_steep = is_endless | (is_outside & is_falling & (rate * jnp.abs(ends - at) > _STEEP))
        span = jnp.where(is_steep, starts, ends) - starts
        step = jnp.where(is_steep, direction / jnp.where(is_falling, rate, 1.0), span)
        rule = jnp.where(is_steep[:, None, None], _RULES[1:], _RULES[:1])
        nodes, weights, null_rules = rule[:, 0], rule[:, 1], rule[:, 2:]
        t = starts[:, None] + step[:, None] * nodes
        logs = _at_nodes(self.log_function, dist._with({}), *coordinate[1:], bulk, t)
        top = stop_gradient(jnp.where(jnp.isnan(logs), -jnp.inf, logs)).max(1)
        shift = jnp.where(jnp.isfinite(top), top, 0.0)[:, None]
        values = jnp.exp(jnp.where(jnp.isfinite(logs), logs - shift, -jnp.inf))
        value = jnp.sum(values * weights, 1)
        error = jnp.abs(jnp.sum(values[:, None] * null_rules, 2)).sum(1)
        error = jnp.where(is_steep & ~is_falling, value, error)
        length = direction * step
        undefined = jnp.where(jnp.isnan(logs) & (length > 0)[:, None], t, jnp.inf).min(1)
        return _Segments(top, value * length, *stop_gradient((error * length, undefined)))

    def _refined(self, height: LogFunction, coordinate: Coordinate, knots: Array) -> Panels:
        """Panels that are each accurate relative to the smaller of the tails that include them."""
        panels = Panels.between(knots, 2 * len(knots) + self.splits)

        def integrate(state: Bisection, halves: Panels) -> tuple[Array, Array]:
            width, middle = halves.right - halves.left, halves.right[0]
            values = jnp.exp(jnp.minimum(height(LEGENDRE.on(*halves)[0]), LOG_RANGE / 2))
            value, error = (width * part for part in LEGENDRE.sums(values))
            below = jnp.sum(state.values, where=state.panels.right <= halves.left[0])
            tail = below + jnp.stack([value[0], value.sum()])
            if self.is_density:
                above = jnp.sum(state.values, where=state.panels.left >= halves.right[1])
                tail = jnp.minimum(tail, above + jnp.stack([value.sum(), value[1]]))
            # No panel can be more accurate than the rounding of its nodes allows.
            size = jnp.abs(coordinate.point(middle)) * jnp.exp(-coordinate.log_jacobian(middle))
            rounding = _ROUNDINGS * UNIT * (jnp.abs(middle) + size) * (1 + 1 / width)
            allowed = PANEL_TOLERANCE * tail + rounding * value
            return value, jnp.where(error > allowed, error / allowed, 0.0)

        untried = jnp.where(panels.right > panels.left, jnp.inf, 0.0)
        first = Bisection(panels, jnp.zeros_like(untried), untried)
        return bisect_panels(first, len(knots) - 1, integrate, lambda state: state.errors).panels


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_nodes(
    function: LogFormula, dist: Any, centre: Array, width: Array, bulk: Array, t: Array
) -> Array:
    """``raw_log_height`` at the nodes of rules, one a row."""
    return raw_log_height(function, dist, Coordinate(Axis(*dist.support), centre, width), t)


@_at_nodes.defjvp
def _at_nodes_jvp(function: LogFormula, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A negligible node may overflow in a derivative, so it is replaced by the bulk there."""
    dist, centre, width, bulk, t = primals
    logs = stop_gradient(_at_nodes(function, *stop_gradient(primals)))
    top = jnp.where(jnp.isnan(logs), -jnp.inf, logs).max(1, keepdims=True)
    is_live = jnp.isfinite(logs) & (logs > top - _NEGLIGIBLE)

    def live_logs(dist: Any, t: Array) -> Array:
        coordinate = Coordinate(Axis(*dist.support), centre, width)
        safe = raw_log_height(function, dist, coordinate, jnp.where(is_live, t, bulk))
        return jnp.where(is_live, safe, logs)

    return jax.jvp(live_logs, (dist, t), (tangents[0], tangents[4]))
