"""From starting points to each row's optimum, with its status and its inverse Hessian.

The status follows from how the row's best search ended::

    at a minimum                               CONVERGED
    levelled off toward an end of a range      BOUNDARY
    far out, and still falling                 UNBOUNDED
    in any other way                           UNCONVERGED

At a boundary the Hessian is singular. One coordinate is then fixed for each unidentified direction,
and the Hessian is inverted over the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._estimation.search import searches
from jssr._estimation.search.searches import Problems
from jssr._estimation.status import Status
from jssr._numerics.linalg import invert_definite, invert_regular_part
from jssr._numerics.optimisation.newton import (
    GRADIENT_AT_OVERFLOW,
    OVERFLOW_LIMIT,
    STALLED_GAIN,
    Outcome,
    Search,
)
from jssr._runtime.arrays import Array, namespace, take
from jssr._runtime.control import maybe, recompute_rows, surely

#: At a boundary, a direction with less curvature than this, which is a standard error of 100 units,
#: is unidentified.
_MIN_CURVATURE = 1e-4
#: A coordinate takes part in such a direction if its entry is this share of the largest. A smaller
#: entry counts if the search has gone far enough to move it so many units, as in a curved valley.
_MIN_SHARE, _MIN_DISPLACEMENT = 0.2, 0.5
#: How many rows a traced program searches again at a time. Few rows need it.
RETRIED_ROWS = 32


class Optimum(NamedTuple):
    """One optimum a row, in unconstrained coordinates."""

    u: Array
    value: Array  # of the objective, such as minus the log-likelihood
    hessian: Array
    inverse: Array  # of the Hessian, with zero rows and columns for the fixed coordinates
    fixed: Array  # a mask, of one coordinate for each unidentified direction
    #: -1 or 1 for a coordinate that runs to that end, NaN for one the data say nothing of, else 0.
    divergence: Array
    unit: Array  # the length that counts as 1 in each coordinate
    status: Array


def _free_entries(fixed: Array) -> Array:
    return ~fixed[:, :, None] & ~fixed[:, None, :]


def with_identity_at(fixed: Array, matrices: Array) -> Array:
    """Each matrix with the identity's rows and columns for the ``fixed`` coordinates."""
    identity = np.eye(fixed.shape[1])[None]
    return namespace((fixed, matrices)).where(_free_entries(fixed), matrices, identity)


def inverse_without(
    fixed: Array, matrices: Array, invert: Callable[[Array], Array] = invert_definite
) -> Array:
    """Invert each matrix over the coordinates that are not ``fixed``, with zeros for those."""
    return invert(with_identity_at(fixed, matrices)) * _free_entries(fixed)


def minimise(
    problems: Problems,
    starts: Array,
    other_starts: Callable[[Array], Array] | None = None,
    solver: str = "newton",
    off_a_plateau: Callable[[Array, Array], Array] | None = None,
) -> Optimum:
    """The best optimum that each row reaches from ``starts[row, start, coordinate]``.

    Rows that do not converge get a second try, from where they stopped and from
    ``other_starts(rows)``. If the objective may have plateaus, so do the rows that level off, and
    ``off_a_plateau(rows, u)`` gives further starts from the points ``u`` at which they stopped.
    """
    xp, (count, _, size) = namespace(starts), starts.shape
    if surely(searches.repeated(starts)[:, 1:].all()):
        starts = starts[:, :1]
    first = _best_searches(*searches.from_each(problems, starts, solver), count)

    def second_try(rows: Array) -> tuple[Search, Array]:
        assert other_starts is not None
        (previous, origins), new_starts = take(first, rows), other_starts(rows)
        if off_a_plateau is not None:
            new_starts = xp.concatenate([new_starts, off_a_plateau(rows, previous.best.u)], 1)
        restarts = xp.concatenate([previous.best.u[:, None], new_starts], 1)
        second, _ = searches.from_each(problems, restarts, solver, rows)
        both = searches.interleave(len(rows), previous, second)
        # A search that is resumed keeps its first start, from which its divergence is measured.
        origins = searches.interleave(len(rows), origins, origins, new_starts.reshape(-1, size))
        return _best_searches(both, origins, len(rows))

    if other_starts is None:
        return _as_optimum(*first)
    is_done = (
        first[0].outcome == Outcome.MINIMUM if off_a_plateau else searches.has_converged(first[0])
    )
    return _as_optimum(*recompute_rows(~is_done, first, second_try, RETRIED_ROWS))


def _best_searches(candidates: Search, origins: Array, count: int) -> tuple[Search, Array]:
    """Each row's best search and its start.

    One that rounding has stopped far out, with little left to gain, counts as levelled off. That
    happens where a density grows a vertical edge at the least or the greatest value.
    """
    winners, origins = searches.best_of(candidates, origins, count)
    xp = namespace(origins)

    def revised_outcomes(rows: Array) -> Array:
        search = take(winners, rows)
        is_far = abs(search.best.u - origins[rows]) > searches.FAR * search.unit
        max_gradient = xp.where(
            abs(search.best.u) > OVERFLOW_LIMIT, GRADIENT_AT_OVERFLOW, STALLED_GAIN
        )
        is_flat = xp.all(abs(search.best.gradient) < max_gradient, 1, where=is_far)
        has_stalled = is_far.any(1) & is_flat & (abs(search.gain) < STALLED_GAIN)
        return xp.where(has_stalled, float(Outcome.LEVELLED_OFF), search.outcome)

    outcome = recompute_rows(~searches.has_converged(winners), winners.outcome, revised_outcomes)
    return winners._replace(outcome=outcome), origins.copy()


def _at_boundary(search: Search, origins: Array) -> tuple[Array, Array, Array]:
    """An optimum's ``inverse``, ``fixed`` and ``divergence``, for searches that levelled off."""
    xp = namespace(origins)
    inverse, flat_directions = invert_regular_part(search.best.hessian, _MIN_CURVATURE)
    entries, travel = abs(flat_directions), (search.best.u - origins) / search.unit
    is_displaced = entries * abs(travel)[:, None, :] > _MIN_DISPLACEMENT
    is_large = entries > _MIN_SHARE * entries.max(1, keepdims=True)
    direction = xp.where(abs(travel) > 1, xp.sign(travel), np.nan)
    divergence = xp.where(xp.any(is_displaced | is_large, 2), direction, 0.0)
    return inverse, xp.einsum("nii->ni", flat_directions) != 0, divergence


def _as_optimum(search: Search, origins: Array) -> Optimum:
    """Give each row's best search its status and its inverse Hessian."""
    xp, best = namespace(origins), search.best
    is_level = search.outcome == Outcome.LEVELLED_OFF
    status = xp.where(is_level, Status.BOUNDARY, Status.CONVERGED)
    if maybe((has_failed := ~searches.has_converged(search)).any()):
        is_diverging = searches.diverging(search, origins)
        failure = xp.where(is_diverging, Status.UNBOUNDED, Status.UNCONVERGED)
        status = xp.where(has_failed, failure, status)
    interior = invert_definite(best.hessian), xp.zeros(best.u.shape, bool), xp.zeros_like(best.u)
    inverse, fixed, divergence = recompute_rows(
        is_level, interior, lambda rows: _at_boundary(*take((search, origins), rows))
    )
    hessian = best.hessian  # in the search's units, which are usually all 1
    if any(maybe((column.min() != 1) | (column.max() != 1)) for column in search.unit.T):
        scale = search.unit[:, :, None] * search.unit[:, None, :]
        hessian, inverse = hessian / scale, inverse * scale
    return Optimum(best.u, best.value, hessian, inverse, fixed, divergence, search.unit, status)
