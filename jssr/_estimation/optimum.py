"""From starting points to a judged optimum: its status, curvature and lost directions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._estimation import searches
from jssr._estimation.searches import Problems
from jssr._estimation.status import Status
from jssr._numerics.arrays import put, take
from jssr._numerics.linalg import invert_definite, invert_regular_part
from jssr._numerics.newton import LITTLE_GAIN, Outcome, Search

#: At a boundary, a direction with less curvature than this (a standard error of 100 units) is lost.
_LOST = 1e-4


class Optimum(NamedTuple):
    """One optimum a row, in unconstrained coordinates."""

    u: np.ndarray
    value: np.ndarray
    hessian: np.ndarray
    inverse: np.ndarray  # of the Hessian, with the lost directions held fixed
    held: np.ndarray  # one coordinate for each lost direction
    #: -1 or 1 for a coordinate that runs to that end, NaN for one the data say nothing of, else 0.
    drift: np.ndarray
    unit: np.ndarray
    status: np.ndarray


def minimise(
    problems: Problems,
    starts: np.ndarray,
    other_starts: Callable[[np.ndarray], np.ndarray] | None = None,
    solver: str = "newton",
) -> Optimum:
    """The best optimum that each row reaches from its starts.

    Rows left unsettled get a second try, afresh from where they stopped and from ``other_starts``.
    """
    count = len(starts)
    if searches.repeated(starts)[:, 1:].all():
        starts = starts[:, :1]
    found, origins = searches.best_of(*searches.from_each(problems, starts, solver), count)
    origins = origins.copy()
    _accept_stalled(found, origins)
    again = np.flatnonzero(~searches.settled(found))
    if len(again) and other_starts is not None:
        fresh = other_starts(again)
        second, _ = searches.from_each(
            problems, np.concatenate([found.best.u[again, None], fresh], 1), solver, again
        )
        both = searches.interleave(len(again), take(found, again), second)
        began = searches.interleave(
            len(again), origins[again], origins[again], fresh.reshape(-1, fresh.shape[2])
        )
        put((found, origins), again, searches.best_of(both, began, len(again)))
        _accept_stalled(found, origins)
    return _judged(found, origins)


def _accept_stalled(found: Search, origins: np.ndarray) -> None:
    """Count as levelled off a search that rounding has stopped far out, with little left to gain.

    That happens where a density grows a vertical edge at the least or the greatest value.
    """
    rows = np.flatnonzero(~searches.settled(found))
    if not len(rows):
        return
    own = take(found, rows)
    far = np.abs(own.best.u - origins[rows]) > searches.FAR * own.unit
    flat = np.all(np.abs(own.best.gradient) < LITTLE_GAIN, 1, where=far)
    stalled = far.any(1) & flat & (np.abs(own.gain) < LITTLE_GAIN)
    found.outcome[rows[stalled]] = Outcome.LEVELLED_OFF


def _judged(found: Search, origins: np.ndarray) -> Optimum:
    best, level = found.best, found.outcome == Outcome.LEVELLED_OFF
    status = np.where(level, Status.BOUNDARY, Status.CONVERGED)
    if (lost := ~searches.settled(found)).any():
        away = searches.running_away(found, origins)[lost]
        status[lost] = np.where(away, Status.UNBOUNDED, Status.UNCONVERGED)
    inverse, drift, held = (
        invert_definite(best.hessian),
        np.zeros_like(best.u),
        np.zeros(best.u.shape, bool),
    )
    if level.any():
        inverse[level], flat = invert_regular_part(best.hessian[level], _LOST)
        size, held[level] = np.abs(flat), np.einsum("nii->ni", flat) != 0
        travel = ((best.u - origins) / found.unit)[level]
        # A slight slope counts if the held coordinate has come far, as along a curved valley.
        carried = size * np.abs(travel)[:, None, :] > 0.5
        moves = np.any(carried | (size > 0.2 * size.max(1, keepdims=True)), 2)
        drift[level] = np.where(moves, np.where(np.abs(travel) > 1, np.sign(travel), np.nan), 0.0)
    hessian = best.hessian
    if any(column.min() != 1 or column.max() != 1 for column in found.unit.T):
        scale = found.unit[:, :, None] * found.unit[:, None, :]
        hessian, inverse = hessian / scale, inverse * scale
    return Optimum(best.u, best.value, hessian, inverse, held, drift, found.unit, status)
