"""The integral for R: the density of the stress times the chance that the system holds under it.

With ``g`` the stress's density and ``h(y)`` the chance of holding under the stress ``y``::

    R = integral of h(y) g(y) dy,    1 - R = integral of (1 - h(y)) g(y) dy.

Both are computed, and the result is the logit of R, from which either follows to full relative
accuracy. A batch tries trapezoidal rules first, whose error falls geometrically for a smooth
integrand (Trefethen and Weideman, 2014), and an adaptive rule where their error estimate is too
large. Nodes are placed first and held fixed under differentiation, as offsets from the lower end of
the range, so that they move only with the support and with any break points.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.wrappers import Truncated, measured_from
from jssr._model.integration.structures import BlockDiagram
from jssr._numerics.interval import LOG_RANGE, Axis, Coordinate, greatest, is_infinite, least
from jssr._numerics.quadrature import (
    KRONROD,
    LEGENDRE,
    Panels,
    adaptive_rule,
    stretched_rule,
    trapezoid_error,
)
from jssr._numerics.special.elementary import LOG_ZERO, Tails, logsumexp
from jssr._runtime.arrays import Array, differentiate_only, select

#: A rule is the number of nodes of a trapezoidal rule, or this for adaptive Gauss-Kronrod.
ADAPTIVE = 0
#: The rules that a batch tries in turn, each on the rows where the last one was not accurate.
RULES = (64, 96, 192, ADAPTIVE)
#: The logits of the quantiles of each side at which the adaptive rule's first panels end: the
#: median, the bulk, and tails of 1e-14.
_KNOTS = np.array([-32.0, -6.0, 0.0, 6.0, 32.0])
#: The logits of the stress's quantiles that a trapezoidal rule spans. Beyond them lies less than
#: the rounding of 1.
_SPAN = np.array([-36.0, 0.0, 36.0])
#: With many unlike strengths the knots are thinned to this number, since each takes a panel.
_MOST_KNOTS = 25
#: Panels that may be split. Every row pays for them all.
_SPLITS = 39
#: More splits where a side is composite: finding and resolving a narrow component takes about 35.
COMPOSITE_SPLITS = 120
#: The quantiles that place the nodes need not be exact, since each rule checks its own error.
_QUANTILE_TOLERANCE = 0.1
#: The absolute error of a chance that is found as 1 less another: a few units in the last place.
_ROUNDING = 2e-15
#: A log probability below this is not differentiated: it adds nothing, and its derivative may
#: overflow.
LOG_FLOOR = -1e6
#: Nor is a term whose log is this far below the total's, which makes it 2e-22 of the total.
_NEGLIGIBLE = 50


def tolerance(rule: int) -> float:
    """The largest estimated relative error at which a rule's result is used."""
    return 1e-6 if rule == ADAPTIVE else 1e-9


def node_count(rule: int, is_composite: bool = False) -> int:
    panels = 2 * len(_KNOTS) - 1 + _SPLITS + COMPOSITE_SPLITS * is_composite
    return rule or len((LEGENDRE if is_composite else KRONROD).nodes) * panels


class Nodes(NamedTuple):
    """A rule for one stage."""

    centre: Array  # on the whole line, the point is centre + scale sinh(t)
    scale: Array
    #: Of a trapezoidal rule. Of the adaptive rule, ``t`` holds only the two ends of the range.
    t: Array = None
    weights: Array = None
    #: Of the adaptive rule: its panels, and those of their ends that are break points.
    panels: Panels | None = None
    breaks: Array = None
    floor: Array = 0.0  # log probabilities below this cannot matter, and are not differentiated
    error: Array = 0.0


def _same_constant(a: Array, b: Array) -> bool:
    return isinstance(a, float | int) and isinstance(b, float | int) and a == b


def offset_range(lower: Array, upper: Array) -> tuple[Array, Axis, Array]:
    """A range of integration as an origin, the axis of offsets from it, and whether it is empty.

    The origin is the lower end, if that is finite. An empty range is given the length 1, so that
    its nodes are harmless.
    """
    origin, is_empty = 0.0 if is_infinite(lower) else lower, upper <= lower
    length = upper if is_infinite(upper) else jnp.where(is_empty, 1.0, upper - origin)
    return origin, Axis(lower if is_infinite(lower) else 0.0, length), is_empty


def break_coordinates(coordinate: Coordinate, breaks: Array, median: Array) -> Array:
    """The coordinates of break points, with that of the median for any that is out of range."""
    is_inside = (breaks > coordinate.axis.lower) & (breaks < coordinate.axis.upper)
    return differentiate_only(is_inside, coordinate.clipped(jnp.where(is_inside, breaks, median)))


class Integral:
    """One stage, measured from the lower end of the range in which its outcome is in doubt."""

    #: The logits of the stress's quantiles at which the adaptive rule begins, and its splits.
    knots: ClassVar[np.ndarray] = _KNOTS
    splits: ClassVar[int] = _SPLITS

    def __init__(
        self, diagram: BlockDiagram, strengths: Sequence[Distribution], stress: Distribution
    ) -> None:
        self.diagram = diagram
        self.is_composite = any(dist._is_composite for dist in (*strengths, stress))
        self.panel_rule = LEGENDRE if self.is_composite else KRONROD
        start, end = stress.support
        weakest = least(*(dist.support[0] for dist in strengths))
        strongest = greatest(*(dist.support[1] for dist in strengths))
        #: Whether the stress can be so low that the stage surely holds, or so high that it fails.
        self.sure = (start < weakest, end > strongest)
        lower = jnp.where(self.sure[0], weakest, start)
        if is_infinite(start) or is_infinite(weakest) or _same_constant(start, weakest):
            lower = greatest(start, weakest)
        self.origin, self.axis, self.disjoint = offset_range(lower, least(end, strongest))
        self.stress = measured_from(self.origin, stress, jnp.logical_not(self.sure[0]))
        self.strengths = [
            measured_from(self.origin, dist, self.sure[0] & (dist.support[0] == weakest))
            for dist in strengths
        ]

    @property
    def has_one_step(self) -> bool:
        """Whether its state changes in one place only, as the stress rises."""
        return len(self.strengths) == 1

    def each_strength(self, function: Callable[[Distribution], Array]) -> Array:
        """Stack a function of each strength, tracing it once for each family."""
        families = defaultdict(list)
        for position, dist in enumerate(self.strengths):
            families[jax.tree.structure(dist)].append(position)
        results = []
        for positions in families.values():
            alike = [self.strengths[position] for position in positions]
            if len(alike) == 1 or not jax.tree.leaves(alike):
                results += [jax.tree.map(lambda a: a[None], function(dist)) for dist in alike]
            else:
                results.append(jax.vmap(function)(jax.tree.map(lambda *a: jnp.stack(a), *alike)))
        if len(results) == 1:
            return results[0]
        order = np.argsort(np.concatenate(list(families.values())))
        return jax.tree.map(lambda *a: jnp.concatenate(a)[order], *results)

    def quantiles(self, dist: Distribution, logits: np.ndarray) -> Array:
        """Quantiles of the part of a distribution that lies within the range."""
        pairs = zip(self.axis, dist.support, strict=True)
        limits = [None if _same_constant(end, support_end) else end for end, support_end in pairs]
        if any(limit is not None for limit in limits):
            dist = Truncated._unchecked(dist, *limits)
        target = Tails(-np.logaddexp(0, -logits), -np.logaddexp(0, logits))
        return dist._inverse_near(target, tolerance=_QUANTILE_TOLERANCE)

    def coordinates(self, y: Array, nodes: Nodes) -> Array:
        return Coordinate(self.axis, nodes.centre, nodes.scale).clipped(y)

    def points(self, t: Array, nodes: Nodes) -> tuple[Array, Array]:
        """The stress at each coordinate, and the log of its derivative."""
        coordinate = Coordinate(self.axis, nodes.centre, nodes.scale)
        return coordinate.point(t), coordinate.log_jacobian(t)

    def breaks(self, nodes: Nodes) -> Array:
        """The coordinates of every side's break points."""
        y = jnp.concatenate([dist._breaks() for dist in (*self.strengths, self.stress)])
        coordinate = Coordinate(self.axis, nodes.centre, nodes.scale)
        return break_coordinates(coordinate, y, nodes.centre)

    def state(self, y: Array, floor: Array) -> Tails:
        """Log probabilities that the stage fails and holds under each stress ``y``."""
        return self.diagram.state(self.each_strength(lambda dist: careful_tails(dist, y, floor)))

    def blurred_state(self, y: Array) -> Tails | None:
        """The state if each smaller tail erred as much as it may; ``None`` if none can."""
        lossy = []

        def blurred(dist: Distribution) -> Tails:
            lossy.append(tails := blurred_tails(dist, y))
            return tails or careful_tails(dist, y, None)

        by_strength = self.each_strength(blurred)
        return self.diagram.state(by_strength) if any(lossy) else None

    def rough_state(self, y: Array) -> tuple[Array, Array]:
        """The chances from one tail alone: cheaper, but good only to ``_ROUNDING``."""

        def chances(dist: Distribution) -> tuple[Array, Array]:
            if len(self.strengths) == 1:  # and so every node is inside its support
                return dist._probabilities(y)
            return derived.complementary(floored(derived.tails(dist, y).above))

        return self.diagram.chances(*self.each_strength(chances))

    def rough_errors(self, y: Array) -> list[Array]:
        """The logs of what ``rough_state`` may lose besides rounding."""
        lossy = (dist for dist in self.strengths if not dist._closed_tails)
        return [derived.tail_error(*jax.lax.stop_gradient((dist, y))) for dist in lossy]

    def log_mass(self, y: Array, log_width: Array, floor: Array) -> Array:
        """The log of the stress's probability at each node."""
        raw = type(self.stress)._logpdf
        return log_width + where_it_matters(raw, self.stress, y, floor, lambda v: v + log_width)

    def ends(self, y: Array, state: Tails, floor: Array) -> tuple[Array, Tails]:
        """The log of the stress's probability beyond each end, and the stage's state there."""
        at = careful_tails(self.stress, y, floor)
        certain = self.diagram.structure.extremes(len(self.strengths))
        return jnp.stack([at.below[0], at.above[1]]), select(jnp.array(self.sure), certain, state)

    def nodes(self, rule: int) -> Nodes:
        return _place_nodes(self, rule)

    def logit(self, rule: int, nodes: Nodes) -> tuple[Array, Array]:
        (fails, holds), error = (_adaptive_sums if rule == ADAPTIVE else _trapezoidal_sums)(
            self, nodes
        )
        error += jnp.abs(jnp.exp(fails) + jnp.exp(holds) - 1)
        low, high = -self.diagram.structure.extremes(len(self.strengths)).logit()
        certain = jnp.where(self.sure[0], low, high)
        return select(self.disjoint, (certain, 0.0), (holds - fails, jax.lax.stop_gradient(error)))


def careful_tails(dist: Distribution, y: Array, floor: Array) -> Tails:
    """Finite log tails at any ``y``, differentiable only where both are above ``floor``."""
    return where_it_matters(derived.tails, dist, y, floor, lambda tails: jnp.minimum(*tails))


def blurred_tails(dist: Distribution, y: Array) -> Tails | None:
    """The tails if the smaller one erred as much as it may; ``None`` if it cannot."""
    if (error := derived.tail_error(dist, y)) is None:
        return None
    return Tails(*(floored(jnp.logaddexp(tail, error)) for tail in careful_tails(dist, y, None)))


def floored(logs: Array) -> Array:
    """Replace minus infinity and NaN by ``LOG_ZERO``."""
    return jax.tree.map(lambda a: jnp.where(a > LOG_ZERO, a, LOG_ZERO), logs)


def where_it_matters(
    function: Callable[[Any, Array], Array],
    dist: Any,
    y: Array,
    floor: Array,
    size: Callable[[Array], Array],
) -> Array:
    """Finite values of a function, differentiable only where their ``size`` is above ``floor``."""
    values = floored(function(*jax.lax.stop_gradient((dist, y))))
    if floor is None:
        return values
    live = size(values) > floor
    return select(live, function(*derived.differentiable_at(live, dist, y)), values)


def _formula_error(
    stage: Integral, y: Array, log_widths: Array, totals: Array, extra: Array
) -> Array:
    """The relative error that comes from tails in which a user's formula loses precision."""
    error, totals = jnp.zeros(()), jnp.maximum(totals, -LOG_RANGE)
    if (state := stage.blurred_state(y)) is not None:
        terms = jnp.stack(state) + stage.log_mass(y, log_widths, None)[None]
        worst_totals = logsumexp(jnp.concatenate([terms, extra[:, None]], 1), 1)
        error += jnp.sum(jnp.maximum(jnp.expm1(worst_totals - totals), 0.0))
    if not stage.stress._closed_tails:  # its density may come from its tails
        log_errors = derived.tail_error(stage.stress, y) + jnp.stack(stage.state(y, None))
        below, above = careful_tails(stage.stress, y, None)
        in_tail = jnp.stack([above < below, below < above])
        error += jnp.sum(jnp.exp(jnp.max(log_errors, 1, where=in_tail, initial=-jnp.inf) - totals))
    return error


def _place_nodes(stage: Integral, rule: int) -> Nodes:
    """Place a rule's nodes from the quantiles. The adaptive rule also estimates its error here."""
    of_stress = stage.quantiles(stage.stress, stage.knots if rule == ADAPTIVE else _SPAN)
    middle = of_stress[len(of_stress) // 2]
    spread = of_stress[len(of_stress) // 2 + 1] - of_stress[len(of_stress) // 2 - 1]
    nodes = Nodes(middle, spread)
    if rule != ADAPTIVE:
        low, middle, high = stage.coordinates(of_stress, nodes)
        if not is_infinite(stage.axis.lower):  # offsets below the origin's last bit are lost
            low = jnp.maximum(low, stage.coordinates(1e-15 * jnp.abs(stage.origin), nodes))
        t, weights = stretched_rule(low, middle, high, rule)
        return nodes._replace(t=t, weights=weights)

    of_strengths = stage.each_strength(lambda dist: stage.quantiles(dist, _KNOTS)).ravel()
    is_unusable = jnp.concatenate(
        [jnp.isnan(of_stress) & (np.abs(stage.knots) > _KNOTS[-1]), jnp.isnan(of_strengths)]
    )
    knots = jnp.where(is_unusable, middle, jnp.concatenate([of_stress, of_strengths]))
    knots = jnp.sort(stage.coordinates(knots, nodes))
    knots = knots[np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(int)]
    if len(breaks := stage.breaks(nodes)):
        knots = jnp.sort(jnp.concatenate([knots, breaks]))
    ends = knots[:: len(knots) - 1]
    y = stage.points(ends, nodes)[0]
    beyond, state = stage.ends(y, stage.state(y, None), None)

    def log_integrands(t: Array) -> Array:
        y, log_jacobian = stage.points(t, nodes)
        return jnp.stack(stage.state(y, None)) + stage.log_mass(y, log_jacobian, None)[None]

    def log_missed(halves: Panels, log_values: Array) -> Array:
        """What a narrow component of the stress, between the nodes, could add to each chance."""
        edges = stage.points(jnp.append(halves.left, halves.right[-1]), nodes)[0]
        chances = jnp.stack(stage.state(edges, None))
        missed = derived.log_missed_mass(stage.stress, edges, logsumexp(log_values))
        return missed[None] + jnp.maximum(chances[:, :-1], chances[:, 1:])

    extra = logsumexp(jnp.stack(state) + beyond[None], 1)
    splits = stage.splits + COMPOSITE_SPLITS * stage.is_composite + len(breaks)
    check = log_missed if stage.stress._is_composite else None
    panels, totals, error = adaptive_rule(
        log_integrands, knots, splits, extra, stage.panel_rule, check
    )
    t, log_weights = (array.ravel() for array in stage.panel_rule.on(*panels))
    # What lies beyond the ends is negligible, unless they were cut short by the range of a double.
    smaller = jnp.maximum(totals.min(), -LOG_RANGE)
    error += jnp.sum(jnp.exp(beyond + jnp.minimum(*state) - smaller))
    if (beyond_errors := derived.tail_error(stage.stress, y)) is not None:
        floors = jnp.maximum(totals, -LOG_RANGE)[:, None]
        error += jnp.sum(jnp.exp(beyond_errors[None] + jnp.stack(state) - floors))
    y, log_jacobian = stage.points(t, nodes)
    error += _formula_error(stage, y, log_jacobian + log_weights, totals, extra)
    floor = jnp.maximum(totals.min(), LOG_FLOOR) - _NEGLIGIBLE
    floor -= jnp.log(stage.diagram.structure.leverage)
    return nodes._replace(t=ends, panels=panels, breaks=breaks, floor=floor, error=error)


def _adaptive_sums(stage: Integral, nodes: Nodes) -> tuple[Array, Array]:
    """The log chances of failing and of holding by the adaptive rule, and their relative error."""
    assert nodes.panels is not None
    panels = nodes.panels.with_moved_knots(nodes.breaks, stage.breaks(nodes))
    t, log_weights = (array.ravel() for array in stage.panel_rule.on(*panels))
    y, log_jacobian = stage.points(jnp.concatenate([t, nodes.t]), nodes)
    state = stage.state(y, nodes.floor)
    inner = stage.log_mass(y[:-2], log_jacobian[:-2] + log_weights, nodes.floor)
    beyond, at_ends = stage.ends(y[-2:], Tails(state.below[-2:], state.above[-2:]), nodes.floor)
    chances = jnp.concatenate([jnp.stack(state)[:, :-2], jnp.stack(at_ends)], 1)
    return logsumexp(chances + jnp.concatenate([inner, beyond])[None], 1), nodes.error


def _trapezoidal_sums(stage: Integral, nodes: Nodes) -> tuple[Array, Array]:
    """The log chances of failing and of holding by a trapezoidal rule, and their relative error.

    For speed it has no guards: an overflow gives NaN, and a tiny chance a large error.
    """
    y, log_jacobian = stage.points(nodes.t, nodes)
    mass = nodes.weights * jnp.exp(stage.stress._logpdf(y) + log_jacobian)
    terms = [mass * chance for chance in stage.rough_state(y)]
    totals = [part.sum() for part in terms]
    extremes = stage.diagram.structure.extremes(len(stage.strengths))
    for end, sure in enumerate(stage.sure):  # beyond the range, every component's state is sure
        if sure is not False and not is_infinite(stage.axis[end]):
            beyond = derived.tails(stage.stress, stage.axis[end])[end]
            for outcome, logs in enumerate(extremes):
                totals[outcome] += jnp.where(sure, jnp.exp(beyond), 0.0) * jnp.exp(logs[end])
    sums = jnp.stack(totals)
    errors = map(
        partial(trapezoid_error, one_feature=stage.has_one_step and not stage.is_composite),
        *jax.lax.stop_gradient((terms, totals)),
    )
    absolute_error: Array = _ROUNDING
    for error in stage.rough_errors(y):
        absolute_error += jnp.sum(mass * jnp.exp(error))
    absolute_error *= stage.diagram.structure.leverage
    if stage.stress._is_composite:
        # A narrow component between the nodes may decide the rarer event.
        absolute_error += jnp.abs(sums.sum() - 1)
    return jnp.log(sums), sum(errors) + absolute_error / sums.min()
