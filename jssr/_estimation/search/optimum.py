"""From starting points to a judged optimum: its status, curvature and lost directions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._estimation.search import searches
from jssr._estimation.search.searches import Problems
from jssr._estimation.status import Status
from jssr._numerics.linalg import invert_definite, invert_regular_part
from jssr._numerics.optimisation.newton import LITTLE_GAIN, SLOPE_AT_WALL, WALL, Outcome, Search
from jssr._runtime.arrays import Array, namespace, take
from jssr._runtime.control import maybe, redo, surely

#: At a boundary, a direction with less curvature than this (a standard error of 100 units) is lost.
_LOST = 1e-4
#: Rows that a traced program tries again at a time.
_RETRIED = 32


class Optimum(NamedTuple):
    """One optimum a row, in unconstrained coordinates."""

    u: Array
    value: Array
    hessian: Array
    inverse: Array  # of the Hessian, with the lost directions held fixed
    fixed: Array  # one coordinate for each lost direction
    #: -1 or 1 for a coordinate that runs to that end, NaN for one the data say nothing of, else 0.
    divergence: Array
    unit: Array
    status: Array


def minimise(
    problems: Problems,
    starts: Array,
    other_starts: Callable[[Array], Array] | None = None,
    solver: str = "newton",
    off_a_plateau: Callable[[Array, Array], Array] | None = None,
) -> Optimum:
    """The best optimum that each row reaches from its starts.

    Rows left unsettled get a second try, afresh from where they stopped and from ``other_starts``.
    If the objective may have plateaus, so do the rows that level off; ``off_a_plateau`` then gives
    further starts from the rows and the points at which they stopped.
    """
    xp, (count, _, size) = namespace(starts), starts.shape
    if surely(searches.repeated(starts)[:, 1:].all()):
        starts = starts[:, :1]
    first = _winners(*searches.from_each(problems, starts, solver), count)

    def second_try(again: Array) -> tuple[Search, Array]:
        assert other_starts is not None
        (found, origins), fresh = take(first, again), other_starts(again)
        if off_a_plateau is not None:
            fresh = xp.concatenate([fresh, off_a_plateau(again, found.best.u)], 1)
        anew = xp.concatenate([found.best.u[:, None], fresh], 1)
        second, _ = searches.from_each(problems, anew, solver, again)
        both = searches.interleave(len(again), found, second)
        began = searches.interleave(len(again), origins, origins, fresh.reshape(-1, size))
        return _winners(both, began, len(again))

    if other_starts is None:
        return _judged(*first)
    is_done = first[0].outcome == Outcome.MINIMUM if off_a_plateau else searches.settled(first[0])
    return _judged(*redo(~is_done, first, second_try, _RETRIED))


def _winners(each: Search, origins: Array, count: int) -> tuple[Search, Array]:
    """Each row's best search and its origin.

    One that rounding has stopped far out, with little left to gain, counts as levelled off. That
    happens where a density grows a vertical edge at the least or the greatest value.
    """
    found, origins = searches.best_of(each, origins, count)
    xp, lost = namespace(origins), ~searches.settled(found)

    def outcomes(rows: Array) -> Array:
        own = take(found, rows)
        far = abs(own.best.u - origins[rows]) > searches.FAR * own.unit
        slope = xp.where(abs(own.best.u) > WALL, SLOPE_AT_WALL, LITTLE_GAIN)
        flat = xp.all(abs(own.best.gradient) < slope, 1, where=far)
        stalled = far.any(1) & flat & (abs(own.gain) < LITTLE_GAIN)
        return xp.where(stalled, float(Outcome.LEVELLED_OFF), own.outcome)

    return found._replace(outcome=redo(lost, found.outcome, outcomes)), origins.copy()


def _at_a_limit(found: Search, origins: Array) -> tuple[Array, Array, Array]:
    """``inverse``, ``held`` and ``drift`` of searches that have levelled off."""
    xp = namespace(origins)
    inverse, flat = invert_regular_part(found.best.hessian, _LOST)
    size, travel = abs(flat), (found.best.u - origins) / found.unit
    # A slight slope counts if the held coordinate has come far, as along a curved valley.
    carried = size * abs(travel)[:, None, :] > 0.5
    moves = xp.any(carried | (size > 0.2 * size.max(1, keepdims=True)), 2)
    drift = xp.where(moves, xp.where(abs(travel) > 1, xp.sign(travel), np.nan), 0.0)
    return inverse, xp.einsum("nii->ni", flat) != 0, drift


def _judged(found: Search, origins: Array) -> Optimum:
    xp, best, level = namespace(origins), found.best, found.outcome == Outcome.LEVELLED_OFF
    status = xp.where(level, Status.BOUNDARY, Status.CONVERGED)
    if maybe((lost := ~searches.settled(found)).any()):
        away = searches.running_away(found, origins)
        status = xp.where(lost, xp.where(away, Status.UNBOUNDED, Status.UNCONVERGED), status)
    regular = invert_definite(best.hessian), xp.zeros(best.u.shape, bool), xp.zeros_like(best.u)
    inverse, held, drift = redo(
        level, regular, lambda rows: _at_a_limit(*take((found, origins), rows))
    )
    hessian = best.hessian
    if any(maybe((column.min() != 1) | (column.max() != 1)) for column in found.unit.T):
        scale = found.unit[:, :, None] * found.unit[:, None, :]
        hessian, inverse = hessian / scale, inverse * scale
    return Optimum(best.u, best.value, hessian, inverse, held, drift, found.unit, status)
