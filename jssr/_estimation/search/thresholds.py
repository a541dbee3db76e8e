"""Fits with a threshold, by following the profile of the criterion in that threshold.

As a threshold nears the data the likelihood may grow without bound, and as it recedes the family
may tend to another (the embedded model of Cheng and Iles, 1990). The estimate is the best among the
local optima and the ends at which the criterion has a finite limit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import Criterion, Misfit
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import Problems, repeated
from jssr._estimation.starts.threshold import only_shifts, starts_at
from jssr._estimation.status import Status, succeeded
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.supports import moving_ends
from jssr._numerics.derivatives import Scalars
from jssr._numerics.linalg import invert_definite
from jssr._numerics.optimisation import continuation
from jssr._numerics.optimisation.continuation import Found, Stage, Walk
from jssr._runtime.arrays import Array, DeviceArray, namespace, select_rows, take
from jssr._runtime.batching import Take, map_rows, tile_rows
from jssr._runtime.compiling import takes_tiles
from jssr._runtime.control import assign, in_rounds, redo
from jssr._samples.rows import Rows

#: Evaluations in each round.
_ROUNDS = (24, 5, 5, 6, 10, 15, 25, 50, 100, 200)
#: The least and the greatest gap between a threshold and the data, in units of ``Gaps.spread``.
#: A limiting family is missed by about the reciprocal of the greatest, and rounding grows with it.
_NEAREST, _FARTHEST = 1e-10, 3e5
#: The coordinate of a threshold at the start, a gap of about a quarter.
_FIRST = -0.3
_MOST_PARAMETERS = 3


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

    def slope(self, v: Array) -> Array:
        square = namespace(v).exp(2 * v)
        return -self.spread * square / namespace(v).sqrt(1 + square)


def _coordinate(gap: Array) -> Array:
    return namespace(gap).log(gap * (gap + 2)) / 2


def _column(n: int) -> tuple[slice, int]:
    return slice(None), n


def _thresholds(layout: Layout) -> list[int]:
    return [n for n, edge in enumerate(layout.edges) if edge]


def _order(layout: Layout) -> list[int]:
    """The positions of the parameters, with that of the threshold to be profiled last."""
    lead = _thresholds(layout)[0]
    return [*(n for n in range(layout.size) if n != lead), lead]


def _far_end(layout: Layout, n: int) -> float:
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
    """``[row, parameter]``; only the columns of thresholds mean anything."""
    xp = namespace(limits)
    spread = xp.ones_like(limits)
    for n in _thresholds(layout):
        total, count, edge = 0.0, 0, layout.edges[n]
        for rows, slots in zip(data, layout.slots, strict=True):
            if any(n == position for _, position in slots):
                x, present = rows.terms.x, rows.terms.present
                total += xp.sum(abs(x - limits[:, n, None]), 1, where=present)
                count += present.sum(1)
        own = edge * xp.where(total > 0, total / xp.maximum(count, 1), 1.0)
        spread = assign(spread, _column(n), own)
    return Gaps(limits, spread)


class ProfileData(NamedTuple):
    sides: Sequence[Any]
    gaps: Gaps


@dataclass(frozen=True)
class Profiled:
    """A criterion in the coordinates of the walk."""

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
    xp, lead = namespace(gaps), _order(layout)[-1]
    limit, spread = take(gaps, _column(lead))
    farthest = xp.minimum(_FARTHEST, (1 - 1e-9) * (limit - _far_end(layout, lead)) / spread)
    nearest = xp.maximum(_NEAREST * xp.minimum(farthest, 1.0), 1e-13 * abs(limit / spread))
    return _coordinate(nearest), _coordinate(farthest)


@np.errstate(all="ignore")
def profile_starts(
    space: ParameterSpace,
    data: Sequence[Rows],
    limits: Array,
    usual: Callable[[ParameterSpace, Sequence[Rows]], Array],
) -> Array:
    """Starts ``(row, start, coordinate)``, given the ``usual`` ones of any model."""
    if not only_shifts(space):
        return usual(space, data)
    xp, gaps = namespace(limits), _gaps_of(space.layout, data, limits)
    first = xp.minimum(_FIRST, _ends(space.layout, gaps)[1] - 0.5)
    v = assign(xp.full_like(limits, _FIRST), _column(_order(space.layout)[-1]), first)
    return starts_at(space, data, limits, gaps.threshold(v, xp), usual)


def _rivals(starts: Array, lead: int) -> Array:
    """Distinct starts at the first one's threshold. Those at others lie along the same profile."""
    rivals = (starts[:, :, lead] == starts[:, :1, lead]) & ~repeated(starts)
    return assign(rivals, _column(0), True)


def _walk(
    objective: Profiled, problems: Problems, gaps: Gaps, starts: Array, owners: Array, wanted: Array
) -> Walk:
    """A walk along the profile of row ``owners[i]`` from ``starts[i]``, if it is ``wanted``."""
    xp, layout, own = namespace(starts), objective.layout, take(gaps, owners)
    theta, v = Transform(layout, (), own.limit).natural(starts.T, xp), list(starts.T)
    for n in _thresholds(layout):
        v[n] = take(own, _column(n)).coordinate(theta[n])
    ends, rows = _ends(layout, own), ProfileData(problems.rows.sides, gaps)

    def going(table: Array) -> Array:
        return wanted & (continuation.view(table, layout.size).stage < Stage.DONE)

    def advanced(steps: Array, table: Array, active: Array) -> Array:
        inputs = Take(table, active), Take(rows, take(owners, active)), Take(ends, active)
        shared = steps, problems.shared
        return map_rows(profile_kernel, (objective,), shared, *inputs, width=problems.width)

    def one_round(steps: Array, table: Array) -> Array:
        tile = tile_rows(problems.width)
        return redo(going(table), table, partial(advanced, steps, table), tile)

    table = continuation.begin(xp.stack([v[n] for n in _order(layout)], 1), *ends)
    table = in_rounds(_ROUNDS, one_round, table, going)
    walks, unfinished = continuation.view(table, layout.size), going(table)
    return walks._replace(
        incomplete=xp.where(unfinished, 1.0, walks.incomplete),
        best=walks.best._replace(found=xp.where(unfinished, Found.NOTHING, walks.best.found)),
    )


def _judged(layout: Layout, walks: Walk, gaps: Gaps, sizes: Array) -> Optimum:
    """Finished walks as optima in the model's own coordinates."""
    xp, order, transform = namespace(walks), _order(layout), Transform(layout, (), gaps.limit)
    lead, back, found = order[-1], np.argsort(order), walks.best.found
    u, tangent = walks.best.u[:, back], walks.foothold.tangent[:, back]
    stretch = xp.ones_like(u)  # the derivative of the walk's coordinates in the model's
    for n in _thresholds(layout):
        own, axis, v = take(gaps, _column(n)), transform.axes()[n], u[:, n].copy()
        u = assign(u, _column(n), axis.coordinate(own.threshold(v, xp), xp))
        stretch = assign(stretch, _column(n), xp.exp(axis.log_slope(u[:, n], xp)) / own.slope(v))
    hessian = walks.hessian[:, back][:, :, back] * stretch[:, :, None] * stretch[:, None, :]
    held = assign(xp.zeros(u.shape, bool), _column(lead), found > Found.MINIMUM)
    kept = ~held[:, :, None] & ~held[:, None, :]
    inverse = invert_definite(xp.where(kept, hessian, np.eye(layout.size)[None])) * kept
    receding = (found == Found.UPPER_END) & np.isinf(_far_end(layout, lead))
    drift = xp.where(receding[:, None] & (abs(tangent) > 0.1), xp.sign(tangent * stretch), 0.0)
    end = 1.0 * (found == Found.LOWER_END) - (found == Found.UPPER_END)
    drift = assign(drift, _column(lead), layout.edges[lead] * end)
    natural = xp.sqrt(sizes[:, None] / xp.einsum("nii->ni", hessian))
    unit = xp.where(np.array(layout.unscaled)[None], natural, 1.0)
    nothing = xp.where(walks.unbounded > walks.incomplete, Status.UNBOUNDED, Status.UNCONVERGED)
    status = xp.where(held[:, lead], Status.BOUNDARY, Status.CONVERGED)
    status = xp.where(found == Found.NOTHING, nothing, status)
    value = xp.where(found == Found.NOTHING, np.inf, walks.best.value)
    return Optimum(u, value, hessian, inverse, held, drift, unit, status)


def minimise_by_profile(
    problems: Problems,
    data: Sequence[Rows],
    starts: Array,
    search: Callable[[Array], Optimum],
    always_search: Array,
) -> Optimum:
    """The best optimum of each row along its threshold's profile.

    Where the profile cannot be followed, as when another parameter runs to a limit of its own,
    ``search`` is given those rows, and any marked in ``always_search``. The better result is kept.
    """
    xp, misfit, (count, tries, size) = namespace(starts), problems.objective, starts.shape
    assert isinstance(misfit, Misfit)
    layout, owners = misfit.layout, np.arange(count).repeat(tries)
    wanted = _rivals(starts, _order(layout)[-1]).ravel()
    censored = tuple(
        moves and rows.terms.has_tails for moves, rows in zip(layout.moving, data, strict=True)
    )
    with np.errstate(all="ignore"):
        gaps = _gaps_of(layout, data, problems.rows.limits)
        objective = Profiled(layout, misfit.criterion, censored)
        walks = _walk(objective, problems, gaps, starts.reshape(-1, size), owners, wanted)
        sizes = sum(rows.sizes for rows in data)
        each = _judged(layout, walks, take(gaps, owners), take(sizes, owners))
    values = xp.where(xp.isnan(each.value), np.inf, each.value).reshape(count, tries)
    found = take(each, values.argmin(1) + tries * np.arange(count))
    incomplete, endless = (
        (flag > 0).reshape(count, tries).any(1) for flag in (walks.incomplete, walks.unbounded)
    )

    def better_of_both(again: Array) -> Optimum:
        other, own = search(again), take(found, again)
        # Rounding can make an endless rise look level to a search that has reached the data.
        false_end = endless[again] & xp.any(other.divergence * np.array([layout.edges]) > 0, 1)
        better = succeeded(other.status) & ~false_end & (other.value < own.value - 1e-3)
        better |= (own.status == Status.UNCONVERGED) & ~endless[again]
        return select_rows(better, other, own)

    return redo(incomplete | always_search, found, better_of_both, 32)
