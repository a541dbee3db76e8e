"""Fits with a threshold, by following the profile of the criterion in that threshold.

As a threshold nears the data the likelihood may grow without bound, and as it recedes the family
may tend to another (the embedded model of Cheng and Iles, 1990). The estimate is the best among the
local optima and the ends at which the criterion has a finite limit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._estimation.objective import Criterion, Misfit
from jssr._estimation.optimum import Optimum
from jssr._estimation.searches import Problems
from jssr._estimation.status import Status, succeeded
from jssr._estimation.threshold_starts import only_shifts, starts_at
from jssr._model.layout import Chart, Layout, Space, moving_ends
from jssr._numerics import continuation
from jssr._numerics.arrays import Array, put, take
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.compiling import takes_chunks
from jssr._numerics.continuation import Found, Stage, Walk
from jssr._numerics.derivatives import Scalars
from jssr._numerics.linalg import invert_definite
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

    def coordinate(self, threshold: np.ndarray) -> np.ndarray:
        return _coordinate((self.limit - threshold) / self.spread)

    def slope(self, v: np.ndarray) -> np.ndarray:
        return -self.spread * np.exp(2 * v) / np.sqrt(1 + np.exp(2 * v))


def _coordinate(gap: Array) -> np.ndarray:
    return np.log(gap * (gap + 2)) / 2


def _thresholds(layout: Layout) -> list[int]:
    return [n for n, edge in enumerate(layout.edges) if edge]


def _order(layout: Layout) -> list[int]:
    """The positions of the parameters, with that of the threshold to be profiled last."""
    lead = _thresholds(layout)[0]
    return [*(n for n in range(layout.size) if n != lead), lead]


def _far_end(layout: Layout, n: int) -> float:
    return layout.ranges[n].lower if layout.edges[n] > 0 else layout.ranges[n].upper


def has_profile(space: Space) -> bool:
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


def _gaps_of(layout: Layout, data: Sequence[Rows], limits: np.ndarray) -> Gaps:
    """``[row, parameter]``; only the columns of thresholds mean anything."""
    spread = np.ones_like(limits)
    for n in _thresholds(layout):
        total, count, edge = 0.0, 0, layout.edges[n]
        for rows, slots in zip(data, layout.slots, strict=True):
            if any(n == position for _, position in slots):
                x, present = rows.terms.x, rows.terms.present
                total += np.sum(np.abs(x - limits[:, n, None]), 1, where=present)
                count += present.sum(1)
        spread[:, n] = edge * np.where(total > 0, total / np.maximum(count, 1), 1.0)
    return Gaps(limits, spread)


@dataclass(frozen=True)
class Profiled:
    """A criterion in the coordinates of the walk. A row is ``(data for each side, gaps)``."""

    layout: Layout
    criterion: Criterion
    #: The sides with censored values, which a threshold may pass, leaving a kink.
    censored: tuple[bool, ...]

    def function(self, templates: Any, row: Any) -> Callable[[Scalars], Array]:
        (data, gaps), layout = row, self.layout
        chart, order = Chart(layout, templates, gaps.limit), _order(layout)

        def misfit(point: Scalars) -> Array:
            u = [point[order.index(n)] for n in range(layout.size)]
            theta = chart.natural(u)
            for n in _thresholds(layout):
                theta[n] = take(gaps, n).threshold(u[n])
            return sum(map(self.criterion._total, chart.bind(theta), data, self.censored))

        return misfit


@takes_chunks
def profile_kernel(objective: Profiled, shared: Any, table: Array, rows: Any, ends: Any) -> Array:
    (steps, templates), layout = shared, objective.layout
    sizes = sum(jnp.sum(side.present, 1, dtype=float) for side in rows[0])
    return continuation.advance(
        lambda row: objective.function(templates, row),
        rows,
        table,
        steps,
        tuple(layout.unscaled[n] for n in _order(layout)),
        sizes,
        ends,
    )


def _ends(layout: Layout, gaps: Gaps) -> tuple[np.ndarray, np.ndarray]:
    """The range of the profiled threshold's coordinate."""
    lead = _order(layout)[-1]
    limit, spread = take(gaps, (slice(None), lead))
    farthest = np.minimum(_FARTHEST, (1 - 1e-9) * (limit - _far_end(layout, lead)) / spread)
    nearest = np.maximum(_NEAREST * np.minimum(farthest, 1.0), 1e-13 * np.abs(limit / spread))
    return _coordinate(nearest), _coordinate(farthest)


@np.errstate(all="ignore")
def profile_starts(
    space: Space,
    data: Sequence[Rows],
    limits: Array,
    usual: Callable[[Space, Sequence[Rows]], np.ndarray],
) -> np.ndarray:
    """Starts ``(row, start, coordinate)``, given the ``usual`` ones of any model."""
    if not only_shifts(space):
        return usual(space, data)
    gaps, v = _gaps_of(space.layout, data, limits), np.full_like(limits, _FIRST)
    v[:, _order(space.layout)[-1]] = np.minimum(_FIRST, _ends(space.layout, gaps)[1] - 0.5)
    return starts_at(space, data, limits, gaps.threshold(v, np), usual)


def _rivals(starts: np.ndarray, lead: int) -> np.ndarray:
    """Distinct starts at the first one's threshold. Those at others lie along the same profile."""
    rivals = starts[:, :, lead] == starts[:, :1, lead]
    rivals &= ~np.tril((starts[:, :, None] == starts[:, None]).all(3), -1).any(2)
    rivals[:, 0] = True
    return rivals


def _walk(
    objective: Profiled, problems: Problems, gaps: Gaps, starts: Array, owners: Array
) -> Walk:
    """A walk along the profile of row ``owners[i]`` from ``starts[i]``."""
    layout, own = objective.layout, take(gaps, owners)
    theta, v = Chart(layout, (), own.limit).natural(starts.T, np), starts.copy()
    for n in _thresholds(layout):
        v[:, n] = take(own, (slice(None), n)).coordinate(theta[n])
    ends, rows = _ends(layout, own), (problems.rows[0], gaps)
    table, active = continuation.begin(v[:, _order(layout)], *ends), np.arange(len(owners))
    walks = continuation.view(table, layout.size)
    for steps in _ROUNDS:
        inputs = Take(table, active), Take(rows, owners[active]), Take(ends, active)
        shared = np.int32(steps), problems.shared
        table[active] = map_rows(
            profile_kernel, (objective,), shared, *inputs, width=problems.width
        )
        active = active[walks.stage[active] < Stage.DONE]
        if not len(active):
            break
    walks.incomplete[active], walks.best.found[active] = 1.0, Found.NOTHING
    return walks


def _judged(layout: Layout, walks: Walk, gaps: Gaps, sizes: np.ndarray) -> Optimum:
    """Finished walks as optima in the model's own coordinates."""
    order, chart = _order(layout), Chart(layout, (), gaps.limit)
    lead, back, found = order[-1], np.argsort(order), walks.best.found
    u, tangent = walks.best.u[:, back], walks.foothold.tangent[:, back]
    stretch = np.ones_like(u)  # the derivative of the walk's coordinates in the model's
    for n in _thresholds(layout):
        own, axis, v = take(gaps, (slice(None), n)), chart.axes()[n], u[:, n].copy()
        u[:, n] = axis.coordinate(own.threshold(v, np), np)
        stretch[:, n] = np.exp(axis.log_slope(u[:, n], np)) / own.slope(v)
    hessian = walks.hessian[:, back][:, :, back] * stretch[:, :, None] * stretch[:, None, :]
    held = np.zeros(u.shape, bool)
    held[:, lead] = found > Found.MINIMUM
    kept = ~held[:, :, None] & ~held[:, None, :]
    inverse = invert_definite(np.where(kept, hessian, np.eye(layout.size))) * kept
    receding = (found == Found.UPPER_END) & np.isinf(_far_end(layout, lead))
    drift = np.where(receding[:, None] & (np.abs(tangent) > 0.1), np.sign(tangent * stretch), 0.0)
    drift[:, lead] = layout.edges[lead] * (
        1.0 * (found == Found.LOWER_END) - (found == Found.UPPER_END)
    )
    unit = np.where(layout.unscaled, np.sqrt(sizes[:, None] / np.einsum("nii->ni", hessian)), 1.0)
    nothing = np.where(walks.unbounded > walks.incomplete, Status.UNBOUNDED, Status.UNCONVERGED)
    status = np.where(held[:, lead], Status.BOUNDARY, Status.CONVERGED)
    status = np.where(found == Found.NOTHING, nothing, status)
    value = np.where(found == Found.NOTHING, np.inf, walks.best.value)
    return Optimum(u, value, hessian, inverse, held, drift, unit, status)


def minimise_by_profile(
    problems: Problems,
    data: Sequence[Rows],
    starts: np.ndarray,
    search: Callable[[np.ndarray], Optimum],
    always_search: np.ndarray,
) -> Optimum:
    """The best optimum of each row along its threshold's profile.

    Where the profile cannot be followed, as when another parameter runs to a limit of its own,
    ``search`` is given those rows, and any marked in ``always_search``. The better result is kept.
    """
    misfit, count = problems.objective, len(always_search)
    assert isinstance(misfit, Misfit)
    layout = misfit.layout
    rivals = _rivals(starts, _order(layout)[-1])
    owners = np.nonzero(rivals)[0]
    censored = tuple(
        moves and rows.terms.has_tails for moves, rows in zip(layout.moving, data, strict=True)
    )
    with np.errstate(all="ignore"):
        gaps = _gaps_of(layout, data, problems.rows[1])
        objective = Profiled(layout, misfit.criterion, censored)
        walks = _walk(objective, problems, gaps, starts[rivals], owners)
        sizes = np.sum([rows.sizes for rows in data], 0)
        each = _judged(layout, walks, take(gaps, owners), sizes[owners])
    found = take(each, np.lexsort((each.value, owners))[np.searchsorted(owners, np.arange(count))])
    again = np.flatnonzero((np.bincount(owners, walks.incomplete) > 0) | always_search)
    if len(again):
        other, own = search(again), take(found, again)
        # Rounding can make an endless rise look level to a search that has reached the data.
        endless = np.bincount(owners, walks.unbounded)[again] > 0
        false_end = endless & np.any(other.drift * np.array(layout.edges) > 0, 1)
        better = succeeded(other.status) & ~false_end & (other.value < own.value - 1e-3)
        better |= (own.status == Status.UNCONVERGED) & ~endless
        put(found, again[better], take(other, better))
    return found
