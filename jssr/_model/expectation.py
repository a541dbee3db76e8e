"""The expectation of any function, as an integral that JAX can differentiate.

It is ``E[h(X)] = integral of h(x) f(x) dx``, by the adaptive rule and in the coordinates that
``integration/integral.py`` uses for R.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jssr._errors import FitError, InputError
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.fixed import Fixed, as_side
from jssr._families.formulas.tables import tabulated
from jssr._families.wrappers import Truncated, measured_from
from jssr._model.integration.integral import COMPOSITE_SPLITS, break_coordinates, offset_range
from jssr._model.steps import Breaks, Switches, are_coincident
from jssr._model.targets import check_no_copula_is_ignored
from jssr._numerics.interval import LOG_RANGE, Axis, Coordinate, greatest, is_infinite, least
from jssr._numerics.quadrature import LEGENDRE, Panels, adaptive_rule
from jssr._numerics.special.elementary import LOG_ZERO
from jssr._runtime.arrays import Array, DeviceArray, differentiate_only, is_traced
from jssr._runtime.settings import default_settings, require_x64
from jssr._runtime.user_code.errors import explained
from jssr._runtime.user_code.programs import SCALAR

#: The logits of the quantiles at which the first panels end. They reach far out, since a function
#: that grows may still have weight there.
_KNOTS = np.array([-300.0, -32.0, -6.0, 0.0, 6.0, 32.0, 300.0])
#: Enough to follow a jump of the function to 1e-9, besides the density.
_SPLITS = 48
#: The largest estimated relative error at which a result is given, as for R.
_TOLERANCE = 1e-6
#: The cells of the scan for break points in each first panel: about 50 to a standard deviation.
_SCAN_CELLS = 128
#: The adaptive rule closes in on a jump until its panel is below this share of the bulk's width.
#: It leaves a corner in a wider one.
_JUMP_WIDTH = 1e-6
#: A jump counts if moving it across the bulk would change the result by this share of E|h(X)|.
#: That is a hundred times what a function of ordinary slope gains in so narrow a panel.
_JUMP_SIZE = 1e-4
#: A jump leaves less than this share of a panel's change to one half. A cusp leaves more.
_JUMP_BALANCE = 0.01


class _Span(NamedTuple):
    """The range of integration, measured from its lower end, so that nodes move with that."""

    origin: Array
    coordinate: Coordinate
    dist: Distribution  # of the offset from the origin

    def without_derivatives(self) -> "_Span":
        """A copy that is constant under differentiation. An infinite end stays a Python float."""
        ends = (end if is_infinite(end) else stop_gradient(end) for end in self.coordinate.axis)
        fixed = stop_gradient(self)
        return fixed._replace(coordinate=fixed.coordinate._replace(axis=Axis(*ends)))

    def log_density(self, t: DeviceArray) -> DeviceArray:
        logs = self.dist._logpdf(self.coordinate.point(t)) + self.coordinate.log_jacobian(t)
        return jnp.where(logs > LOG_ZERO, logs, LOG_ZERO)

    def point(self, t: Array) -> Array:
        return self.origin + self.coordinate.point(t)

    def snapped(self, t: DeviceArray, steps: DeviceArray) -> DeviceArray:
        """Knots, with any that is within rounding of one of ``steps`` put exactly on it."""
        is_near = are_coincident(self.point, t, steps)
        return jnp.where(is_near.any(1), steps[jnp.argmax(is_near, 1)], t)

    def breaks(self, median: Array) -> DeviceArray:
        return break_coordinates(self.coordinate, self.dist._breaks(), median)


def _panels(
    span: _Span, function: Callable[[DeviceArray], DeviceArray], t: DeviceArray, breaks: Array
) -> tuple[Panels, DeviceArray]:
    """Panels and their relative error, from those that end at ``t`` and at ``breaks``."""

    def values_at(t: DeviceArray) -> DeviceArray:
        return jax.vmap(function)(span.point(t))

    at_knots, ends = jnp.abs(values_at(t)), slice(None, None, len(t) - 1)

    def log_parts(t: DeviceArray) -> DeviceArray:
        """The density, after two positive integrands whose difference is the function's."""
        values = values_at(t)
        size = 1.5 * jnp.hypot(values, at_knots[len(_KNOTS) // 2] / 2)
        parts = jnp.stack([size + values, size - values, jnp.ones_like(t)])
        logs = jnp.log(parts) + span.log_density(t)[None]
        return jnp.where(jnp.isfinite(logs), jnp.maximum(logs, LOG_ZERO), LOG_ZERO)

    def log_missed(halves: Panels, log_values: Array) -> Array:
        """What a narrow component of the distribution, between the nodes, could add."""
        edges = jnp.append(halves.left, halves.right[-1])
        sizes = jnp.nan_to_num(jnp.abs(values_at(edges)))
        size = jnp.log(jnp.maximum(sizes[:-1], sizes[1:]))
        missed = derived.log_missed_mass(span.dist, span.coordinate.point(edges), log_values[2])
        return jnp.stack([missed + size, missed + size, missed])

    is_composite = span.dist._is_composite
    panels, totals, error = adaptive_rule(
        log_parts,
        jnp.sort(jnp.concatenate([t, breaks])),
        _SPLITS + COMPOSITE_SPLITS * is_composite + len(breaks),
        jnp.full(3, LOG_ZERO),
        LEGENDRE,
        log_missed if is_composite else None,
    )
    # What lies beyond the knots is negligible, unless the expectation does not exist.
    outer = derived.tails(span.dist, jnp.array(span.coordinate.axis))
    inner = derived.tails(span.dist, span.coordinate.point(t[ends]))
    for end, value in enumerate(at_knots[ends]):
        mass = jnp.exp(inner[end][end]) - jnp.exp(outer[end][end])
        error += jnp.where(mass > 0, jnp.exp(jnp.log(mass * value) - totals[:2].max()), 0.0)
    return panels, error


def _function_breaks(span: _Span, switches: Switches, t: DeviceArray) -> tuple[Breaks, Array]:
    """The function's break points; and their coordinates with derivatives, or NaN if none."""
    fixed = span.without_derivatives()
    grid = jnp.interp(np.arange((len(t) - 1) * _SCAN_CELLS + 1) / _SCAN_CELLS, np.arange(len(t)), t)
    mass = jnp.exp(fixed.log_density((grid[:-1] + grid[1:]) / 2)) * jnp.diff(grid)
    breaks = switches.breaks(fixed.point, grid, mass / mass.sum())
    offsets = jnp.where(breaks.moves, breaks.x - span.origin, fixed.coordinate.point(t[3]))
    moved = differentiate_only(breaks.moves, span.coordinate.clipped(offsets))
    moved = jnp.where(breaks.moves, breaks.t + (moved - stop_gradient(moved)), jnp.nan)
    return breaks, moved


def _has_stray_jump(
    span: _Span, function: Callable[[Array], Array], panels: Panels, moving: Array, bulk: Array
) -> Array:
    """Whether the adaptive rule has closed in on a jump that is at none of the ``moving`` knots."""
    t = jnp.stack([panels.left, (panels.left + panels.right) / 2, panels.right])
    values = jax.vmap(jax.vmap(function))(span.point(t))
    changes, density = jnp.abs(jnp.diff(values, axis=0)), jnp.exp(span.log_density(t[1]))
    width = panels.right - panels.left
    size = jnp.nansum(jnp.abs(values).max(0) * density * width)
    is_known = (t[::2, :, None] == moving[None, None]).any((0, 2))
    is_jump = (width < _JUMP_WIDTH * bulk) & (changes.min(0) < _JUMP_BALANCE * changes.max(0))
    return (is_jump & ~is_known & (changes.max(0) * density * bulk > _JUMP_SIZE * size)).any()


@jax.custom_jvp
def _zero_with_slope(value: Array, slope: Array) -> Array:
    """Zero, whose derivative in ``value`` is ``slope``, even if that is NaN."""
    return jnp.zeros_like(value)


_zero_with_slope.defjvps(lambda tangent, _, __, slope: tangent * slope, None)


def _integral(dist: Distribution, function: Any, lower: Array, upper: Array) -> DeviceArray:
    """``function`` is a closed jaxpr. Nodes are held fixed under differentiation."""

    def bound_to(consts: Any) -> Callable[[DeviceArray], DeviceArray]:
        return lambda x: jax.core.eval_jaxpr(function.jaxpr, consts, x)[0]

    if isinstance(dist, Fixed):
        inside = (lower < dist.value) & (dist.value <= upper)
        return jnp.where(inside, bound_to(function.consts)(jnp.asarray(dist.value, float)), 0.0)
    dist = tabulated(dist)
    start, end = greatest(dist.support[0], lower), least(dist.support[1], upper)
    origin, axis, empty = offset_range(start, end)
    span = _Span(origin, Coordinate(axis), measured_from(origin, dist, dist.support[0] >= lower))
    within = (fixed := span.without_derivatives()).dist
    if not (is_infinite(lower) and is_infinite(upper)):
        limits = (None if is_infinite(end) else end for end in fixed.coordinate.axis)
        within = Truncated._unchecked(within, *limits)
    knots = within.inverse(-np.logaddexp(0, -_KNOTS), -np.logaddexp(0, _KNOTS))
    span = span._replace(coordinate=Coordinate(axis, knots[3], knots[4] - knots[2]))
    fixed = span.without_derivatives()
    t, breaks = fixed.coordinate.clipped(knots), fixed.breaks(knots[3])
    fixed_function, switches = bound_to(stop_gradient(function.consts)), Switches(function)
    ends, moving, moved = breaks, breaks, span.breaks(knots[3])
    if switches.size:
        steps, moved_steps = _function_breaks(span, switches, t)
        moving_steps = stop_gradient(moved_steps)
        t, snapped = fixed.snapped(t, moving_steps), fixed.snapped(breaks, moving_steps)
        is_at_step = (snapped[:, None] == moving_steps[None]).any(1)
        ends, moved = jnp.concatenate([snapped, steps.t]), jnp.concatenate([moved, moved_steps])
        moving = jnp.concatenate([jnp.where(is_at_step, jnp.nan, breaks), moving_steps])
    fixed_panels, error = _panels(fixed, fixed_function, t, ends)
    panels = fixed_panels.with_moved_knots(moving, moved)
    nodes, log_weights = (array.ravel() for array in LEGENDRE.on(*panels))
    live = fixed.log_density(nodes) + log_weights > -LOG_RANGE
    nodes = jnp.where(live, nodes, t[3])
    weights = jnp.exp(jnp.where(live, span.log_density(nodes) + log_weights, -jnp.inf))
    values = jax.vmap(bound_to(function.consts))(origin + span.coordinate.point(nodes))
    total = jnp.sum(weights * values)
    if switches.may_step:
        # A jump with no knot has no boundary term, so nothing that could move it has a derivative.
        is_stray = _has_stray_jump(fixed, fixed_function, fixed_panels, moving, t[4] - t[2])
        if switches.size:
            is_stray, error = is_stray | steps.is_ambiguous, error + steps.omitted
        slope = jnp.where(is_stray & jnp.logical_not(empty), jnp.nan, 0.0)
        for mover in (*function.consts, origin, *axis):
            if is_traced(mover) and jnp.issubdtype(mover.dtype, jnp.floating):
                total += _zero_with_slope(jnp.sum(mover).astype(float), slope)
    sound = (error <= _TOLERANCE) & dist._legal() & stop_gradient(dist)._is_sound()
    return jnp.where(empty, 0.0, total * jnp.where(sound, 1.0, jnp.nan))


def expectation(
    dist: Distribution | float,
    function: Callable[[Array], Array],
    *,
    lower: Array = -math.inf,
    upper: Array = math.inf,
) -> DeviceArray:
    """The integral of ``function(x) * dist.pdf(x)`` from ``lower`` to ``upper``.

    With no limits it is ``E[function(X)]``. JAX can differentiate it in the parameters, in the
    limits and in whatever ``function`` reads, so it serves inside an ``Estimand``, and may be
    nested.

    Steps and corners from comparisons, ``abs``, ``minimum``, ``maximum``, ``clip`` and
    ``searchsorted`` are located, as are those of a rounding between -16 and 111, and derivatives
    allow for their movement. A step from ``%``, or inside a loop, a branch of ``lax.cond`` or a
    nested expectation, is left to the adaptive rule; if that meets one, the derivatives in the
    limits and in what ``function`` reads are NaN. A window between two such steps, or a smooth peak
    or notch, **can be missed without warning** if it is narrower than about a tenth of a standard
    deviation. Split the integral there with ``lower`` and ``upper``.

    Args:
        dist: A distribution with one known value for each parameter, or a fixed number.
        function: Takes one value and returns one number, in ``jax.numpy``.
        lower: Where the integral begins, if that is inside the support.
        upper: Where it ends.

    Returns:
        A number whose error is below 1e-6 of ``E[|function(X)|]``, and usually below 1e-10. Under
        a JAX transformation it is NaN where ``FitError`` would be raised.

    Raises:
        InputError: A parameter is free or an array, or ``function`` is not JAX's.
        FitError: The integral does not exist, or cannot be computed that accurately.

    Examples:
        >>> print(round(float(jssr.expectation(jssr.Exponential(3.0), lambda x: x**2)), 6))
        18.0
    """
    require_x64()
    check_no_copula_is_ignored()
    dist = as_side("The first argument", dist)
    dist._require_known()
    dist = dist._pinned()
    if any(np.ndim(leaf) for leaf in (*jax.tree.leaves(dist), lower, upper)):
        raise InputError("expectation takes single numbers as parameters and limits. Use jax.vmap.")

    def scalar(x: DeviceArray) -> DeviceArray:
        value = jnp.asarray(function(x), float)
        if value.shape:
            raise InputError(
                f"expectation needs a function that gives one number, not {value.shape}."
            )
        return value

    def integrate() -> DeviceArray:  # ``steps.py`` knows a nested expectation by this name
        return _integral(dist, jax.make_jaxpr(scalar)(SCALAR), lower, upper)

    with explained(), default_settings():
        value = jax.jit(integrate)()
    if not is_traced(value) and not np.isfinite(value):
        raise FitError(
            f"The expectation under {dist!r} could not be computed. It may not exist, or the "
            "function may overflow, be NaN or jump too often on part of the support. Give lower= "
            "and upper=, or use a form that cannot overflow, such as jax.nn.sigmoid(z) for "
            "exp(z) / (1 + exp(z))."
        )
    return value
