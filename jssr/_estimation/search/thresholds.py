"""Fits with a threshold, by following the profile of the criterion in that threshold.

As a threshold nears the data the likelihood may grow without bound, and as it recedes the family
may tend to another (the embedded model of Cheng and Iles, 1990). The estimate is the best among the
local optima and the ends at which the criterion has a finite limit.

With ``v`` the threshold's coordinate (see ``Gaps``) and ``w`` the other ones, the profile is::

    p(v) = min over w of criterion(w, v)

It is followed in both directions by the predictor-corrector method of ``continuation.py``, because
its valley is too narrow for a search in all the parameters at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import Criterion, Misfit
from jssr._estimation.search.optimum import RETRIED_ROWS, Optimum, inverse_without
from jssr._estimation.search.searches import Problems, repeated
from jssr._estimation.starts.threshold import only_shifts, starts_at
from jssr._estimation.status import Status, succeeded
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.supports import moving_ends
from jssr._numerics.derivatives import Scalars
from jssr._numerics.optimisation import continuation
from jssr._numerics.optimisation.continuation import CandidateKind, Continuation, Stage
from jssr._runtime.arrays import Array, DeviceArray, namespace, select_rows, take
from jssr._runtime.batching import Take, map_rows, tile_rows
from jssr._runtime.compiling import takes_tiles
from jssr._runtime.control import assign, in_rounds, recompute_rows
from jssr._samples.rows import Rows

#: Evaluations in each round. The first is long, since every profile needs many points.
_ROUNDS = (24, 5, 5, 6, 10, 15, 25, 50, 100, 200)
#: The least and the greatest gap between a threshold and the data, in units of ``Gaps.spread``.
#: A limiting family is missed by about the reciprocal of the greatest, and rounding grows with it.
_MIN_GAP, _MAX_GAP = 1e-10, 3e5
#: The least gap relative to the threshold itself, of which a double then still has a few digits.
_MIN_RELATIVE_GAP = 1e-13
#: The share of the way to a finite end of its range that a threshold may go, so as to stay legal.
_SHARE_OF_RANGE = 1 - 1e-9
#: The coordinate of a threshold at the start, a gap of about a quarter; and how far it stays below
#: the greatest coordinate, if that is nearer.
_START, _START_MARGIN = -0.3, 0.5
#: A family with more free parameters than this is fitted by the general search.
_MOST_PARAMETERS = 3
#: A coordinate diverges with a receding threshold if it changes at this rate along the profile.
_DIVERGENT_RATE = 0.1
#: The general search replaces the profile's result only if it is lower by more than this.
_MIN_IMPROVEMENT = 1e-3


class Gaps(NamedTuple):
    """A coordinate ``v`` for thresholds, in which the valley toward a limiting family is straight.

    Far from the data, ``v`` is the log of the distance to their centre, which the logs of a scale
    and a shape follow. Near them it is half the log of the gap.
    """

    limit: Array  # the value that the threshold cannot pass
    spread: Array  # the data's mean distance from it, negative for an upper end

    def threshold(self, v: Array, xp: Any = jnp) -> Array:
        square = xp.exp(2 * v)
        return self.limit - self.spread * (square / (1 + xp.sqrt(1 + square)))

    def coordinate(self, threshold: Array) -> Array:
        return _coordinate((self.limit - threshold) / self.spread)

    def derivative(self, v: Array) -> Array:
        """The derivative of the threshold in ``v``."""
        square = namespace(v).exp(2 * v)
        return -self.spread * square / namespace(v).sqrt(1 + square)


def _coordinate(gap: Array) -> Array:
    return namespace(gap).log(gap * (gap + 2)) / 2


def _column(n: int) -> tuple[slice, int]:
    return slice(None), n


def _thresholds(layout: Layout) -> list[int]:
    """The positions of the parameters that set an end of a support."""
    return [n for n, edge in enumerate(layout.edges) if edge]


def _order(layout: Layout) -> list[int]:
    """The positions of the parameters, with that of the threshold to be profiled last."""
    profiled = _thresholds(layout)[0]
    return [*(n for n in range(layout.size) if n != profiled), profiled]


def _far_end(layout: Layout, n: int) -> float:
    """The end of a threshold's range that lies away from the data."""
    return layout.ranges[n].lower if layout.edges[n] > 0 else layout.ranges[n].upper


def has_profile(space: ParameterSpace) -> bool:
    """Whether thresholds alone move the supports, and leave few enough parameters to follow."""
    layout = space.layout
    thresholds = _thresholds(layout)
    return (
        0 < len(thresholds) < layout.size
        and all(np.isinf(_far_end(layout, n)) for n in thresholds[1:])
        and all(
            len(slots) <= _MOST_PARAMETERS
            and moving_ends(dist).sum() == sum(n in thresholds for _, n in slots) <= 1
            for dist, slots in zip(space.templates, layout.slots, strict=True)
        )
    )


def _gaps_of(layout: Layout, data: Sequence[Rows], limits: Array) -> Gaps:
    """The gaps at ``[row, parameter]``. Only the columns of thresholds are used."""
    xp = namespace(limits)
    spread = xp.ones_like(limits)
    for n in _thresholds(layout):
        total, count, edge = 0.0, 0, layout.edges[n]
        for rows, slots in zip(data, layout.slots, strict=True):
            if any(n == position for _, position in slots):
                x, present = rows.terms.x, rows.terms.present
                total += xp.sum(abs(x - limits[:, n, None]), 1, where=present)
                count += present.sum(1)
        mean_distance = edge * xp.where(total > 0, total / xp.maximum(count, 1), 1.0)
        spread = assign(spread, _column(n), mean_distance)
    return Gaps(limits, spread)


class ProfileData(NamedTuple):
    """The prepared samples and the gaps, of one row or of a batch."""

    sides: Sequence[Any]
    gaps: Gaps


@dataclass(frozen=True)
class Profiled:
    """A criterion with each threshold in its coordinate ``v``, and the profiled one last."""

    layout: Layout
    criterion: Criterion
    #: The sides with censored values, which a threshold may pass, leaving a kink.
    censored: tuple[bool, ...]

    def function(self, templates: Any, row: ProfileData) -> Callable[[Scalars], DeviceArray]:
        (data, gaps), layout = row, self.layout
        transform, order = Transform(layout, templates, gaps.limit), _order(layout)

        def misfit(point: Scalars) -> DeviceArray:
            u = [point[order.index(n)] for n in range(layout.size)]
            theta = transform.natural(u)
            for n in _thresholds(layout):
                theta[n] = take(gaps, n).threshold(u[n])
            return sum(map(self.criterion._total, transform.bind(theta), data, self.censored))

        return misfit


@takes_tiles
def profile_kernel(
    objective: Profiled, shared: Any, table: DeviceArray, rows: Any, ends: Any
) -> DeviceArray:
    """Advance a tile of continuations, whose states are the rows of ``table``, by one round."""
    (steps, templates), layout = shared, objective.layout
    sizes = sum(jnp.sum(side.present, 1, dtype=float) for side in rows.sides)
    return continuation.advance(
        lambda row: objective.function(templates, row),
        rows,
        table,
        steps,
        tuple(layout.unscaled[n] for n in _order(layout)),
        sizes,
        ends,
    )


def _ends(layout: Layout, gaps: Gaps) -> tuple[Array, Array]:
    """The range of the profiled threshold's coordinate."""
    xp, profiled = namespace(gaps), _order(layout)[-1]
    limit, spread = take(gaps, _column(profiled))
    farthest = xp.minimum(_MAX_GAP, _SHARE_OF_RANGE * (limit - _far_end(layout, profiled)) / spread)
    nearest = xp.maximum(
        _MIN_GAP * xp.minimum(farthest, 1.0), _MIN_RELATIVE_GAP * abs(limit / spread)
    )
    return _coordinate(nearest), _coordinate(farthest)


@np.errstate(all="ignore")
def profile_starts(
    space: ParameterSpace,
    data: Sequence[Rows],
    limits: Array,
    starts_for: Callable[[ParameterSpace, Sequence[Rows]], Array],
) -> Array:
    """Starts ``(row, start, coordinate)``, from any model's defaults, ``starts_for``."""
    if not only_shifts(space):
        return starts_for(space, data)
    xp, gaps = namespace(limits), _gaps_of(space.layout, data, limits)
    first = xp.minimum(_START, _ends(space.layout, gaps)[1] - _START_MARGIN)
    v = assign(xp.full_like(limits, _START), _column(_order(space.layout)[-1]), first)
    return starts_at(space, data, limits, gaps.threshold(v, xp), starts_for)


def _distinct_starts(starts: Array, profiled: int) -> Array:
    """A mask of the starts to follow: the first, and different ones with the same threshold.

    Starts at other thresholds lie along the same profile.
    """
    is_distinct = (starts[:, :, profiled] == starts[:, :1, profiled]) & ~repeated(starts)
    return assign(is_distinct, _column(0), True)


def _follow_profiles(
    objective: Profiled, problems: Problems, gaps: Gaps, starts: Array, owners: Array, wanted: Array
) -> Continuation:
    """Follow the profile of row ``owners[i]`` from ``starts[i]``, wherever ``wanted[i]``."""
    xp, layout, start_gaps = namespace(starts), objective.layout, take(gaps, owners)
    theta, v = Transform(layout, (), start_gaps.limit).natural(starts.T, xp), list(starts.T)
    for n in _thresholds(layout):
        v[n] = take(start_gaps, _column(n)).coordinate(theta[n])
    ends, rows = _ends(layout, start_gaps), ProfileData(problems.rows.sides, gaps)

    def running(table: Array) -> Array:
        return wanted & (continuation.view(table, layout.size).stage < Stage.DONE)

    def advanced(steps: Array, table: Array, active: Array) -> Array:
        inputs = Take(table, active), Take(rows, take(owners, active)), Take(ends, active)
        shared = steps, problems.shared
        return map_rows(profile_kernel, (objective,), shared, *inputs, width=problems.width)

    def one_round(steps: Array, table: Array) -> Array:
        tile = tile_rows(problems.width)
        return recompute_rows(running(table), table, partial(advanced, steps, table), tile)

    table = continuation.begin(xp.stack([v[n] for n in _order(layout)], 1), *ends)
    table = in_rounds(_ROUNDS, one_round, table, running)
    paths, unfinished = continuation.view(table, layout.size), running(table)
    return paths._replace(
        incomplete=xp.where(unfinished, 1.0, paths.incomplete),
        best=paths.best._replace(kind=xp.where(unfinished, CandidateKind.NOTHING, paths.best.kind)),
    )


def _as_optimum(layout: Layout, paths: Continuation, gaps: Gaps, sizes: Array) -> Optimum:
    """The best point of each profile, as an optimum in the model's coordinates."""
    xp, order, transform = namespace(paths), _order(layout), Transform(layout, (), gaps.limit)
    profiled, back, kind = order[-1], np.argsort(order), paths.best.kind
    u, tangent = paths.best.u[:, back], paths.point.tangent[:, back]
    dv_du = xp.ones_like(u)
    for n in _thresholds(layout):
        gap, axis, v = take(gaps, _column(n)), transform.axes()[n], u[:, n].copy()
        u = assign(u, _column(n), axis.coordinate(gap.threshold(v, xp), xp))
        dv_du = assign(
            dv_du, _column(n), xp.exp(axis.log_jacobian(u[:, n], xp)) / gap.derivative(v)
        )
    hessian = paths.hessian[:, back][:, :, back] * dv_du[:, :, None] * dv_du[:, None, :]
    # The threshold is fixed if it stopped at a kink or at an end of the profile.
    fixed = assign(xp.zeros(u.shape, bool), _column(profiled), kind > CandidateKind.MINIMUM)
    inverse = inverse_without(fixed, hessian)

    is_receding = (kind == CandidateKind.UPPER_END) & np.isinf(_far_end(layout, profiled))
    diverges = is_receding[:, None] & (abs(tangent) > _DIVERGENT_RATE)
    divergence = xp.where(diverges, xp.sign(tangent * dv_du), 0.0)
    toward_data = 1.0 * (kind == CandidateKind.LOWER_END) - (kind == CandidateKind.UPPER_END)
    divergence = assign(divergence, _column(profiled), layout.edges[profiled] * toward_data)
    # A coordinate in the data's unit is measured in its standard error for one observation.
    natural_unit = xp.sqrt(sizes[:, None] / xp.einsum("nii->ni", hessian))
    unit = xp.where(np.array(layout.unscaled)[None], natural_unit, 1.0)

    failure = xp.where(paths.unbounded > paths.incomplete, Status.UNBOUNDED, Status.UNCONVERGED)
    status = xp.where(fixed[:, profiled], Status.BOUNDARY, Status.CONVERGED)
    status = xp.where(kind == CandidateKind.NOTHING, failure, status)
    value = xp.where(kind == CandidateKind.NOTHING, np.inf, paths.best.value)
    return Optimum(u, value, hessian, inverse, fixed, divergence, unit, status)


def minimise_by_profile(
    problems: Problems,
    data: Sequence[Rows],
    starts: Array,
    search: Callable[[Array], Optimum],
    always_search: Array,
) -> Optimum:
    """The best optimum of each row along its threshold's profile.

    ``search(rows)`` is the general search. It gets the rows marked in ``always_search``, and those
    whose profile cannot be followed, as when another parameter runs to an end of its range. The
    better of the two results is returned.
    """
    xp, misfit, (count, start_count, size) = namespace(starts), problems.objective, starts.shape
    assert isinstance(misfit, Misfit)
    layout, owners = misfit.layout, np.arange(count).repeat(start_count)
    wanted = _distinct_starts(starts, _order(layout)[-1]).ravel()
    sides = zip(layout.moving, data, strict=True)
    censored = tuple(is_moving and rows.terms.has_tails for is_moving, rows in sides)
    with np.errstate(all="ignore"):
        gaps = _gaps_of(layout, data, problems.rows.limits)
        objective = Profiled(layout, misfit.criterion, censored)
        paths = _follow_profiles(
            objective, problems, gaps, starts.reshape(-1, size), owners, wanted
        )
        sizes = sum(rows.sizes for rows in data)
        by_start = _as_optimum(layout, paths, take(gaps, owners), take(sizes, owners))
    values = xp.where(xp.isnan(by_start.value), np.inf, by_start.value).reshape(count, start_count)
    optimum = take(by_start, values.argmin(1) + start_count * np.arange(count))
    incomplete, unbounded = (
        (flag > 0).reshape(count, start_count).any(1)
        for flag in (paths.incomplete, paths.unbounded)
    )

    def better_of_both(rows: Array) -> Optimum:
        general, on_profile = search(rows), take(optimum, rows)
        # Rounding can make an unbounded likelihood look level where the threshold meets the data.
        reached_data = xp.any(general.divergence * np.array([layout.edges]) > 0, 1)
        is_better = succeeded(general.status) & ~(unbounded[rows] & reached_data)
        is_better &= general.value < on_profile.value - _MIN_IMPROVEMENT
        is_better |= (on_profile.status == Status.UNCONVERGED) & ~unbounded[rows]
        return select_rows(is_better, general, on_profile)

    return recompute_rows(incomplete | always_search, optimum, better_of_both, RETRIED_ROWS)
