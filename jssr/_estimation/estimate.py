"""Fit a model to every row of a batch. One fit, a bootstrap and a study all come through here."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jssr._estimation.objective import LIKELIHOOD, Criterion, Misfit
from jssr._estimation.optimum import Optimum, minimise
from jssr._estimation.scaling import on_scale, unweighted
from jssr._estimation.screening import screen, usable
from jssr._estimation.searches import Problems, values_at
from jssr._estimation.starts import starts_of
from jssr._estimation.status import Status, succeeded
from jssr._estimation.thresholds import has_profile, minimise_by_profile, profile_starts
from jssr._model.layout import Space
from jssr._numerics.arrays import take
from jssr._numerics.batching import map_slabs
from jssr._samples.rows import Rows, no_values, padded


@dataclass(frozen=True, eq=False)
class Estimates:
    """A model fitted to a batch. Rows that failed hold NaN."""

    space: Space
    seen: list[Rows]  # as given
    data: list[Rows]  # as the kernels take it
    limits: np.ndarray | None
    criterion: Criterion
    optimum: Optimum

    def __getitem__(self, index: object) -> "Estimates":
        limits, optimum = take((self.limits, self.optimum), index)
        seen, data = ([rows[index] for rows in sides] for sides in (self.seen, self.data))
        return Estimates(self.space, seen, data, limits, self.criterion, optimum)

    def natural(self) -> np.ndarray:
        """The parameters, one a column."""
        return np.stack(self.space.chart(self.limits).natural(self.optimum.u.T, np), 1)

    def slopes(self) -> np.ndarray:
        """The derivative of each parameter in its own coordinate."""
        return self.space.chart(self.limits).slopes(self.optimum.u)


def same_width(data: Sequence[Rows]) -> list[Rows]:
    """Sides fitted together are padded alike, so that a grid of sizes needs few compiled shapes."""
    width = max(rows.width for rows in data)
    return [r.holding(padded(r.terms, width)) if width <= 256 else r for r in data]


def problems_of(
    space: Space, data: Sequence[Rows], limits: np.ndarray | None, criterion: Criterion
) -> Problems:
    """The data of a fully known side are left out, as they are from an optimum's value."""
    nothing = no_values(len(data[0].terms.x))
    pairs = zip(data, space.layout.slots, strict=True)
    return _problems(space, [rows if own else nothing for rows, own in pairs], limits, criterion)


def _problems(
    space: Space, data: Sequence[Rows], limits: np.ndarray | None, criterion: Criterion
) -> Problems:
    data = same_width(data)
    prepared = tuple(map(criterion._prepare, data, map(len, space.layout.slots)))
    width = sum(rows.width for rows in data)
    return Problems(Misfit(space.layout, criterion), space.templates, (prepared, limits), width)


def default_starts(
    space: Space,
    data: Sequence[Rows],
    limits: np.ndarray | None,
    rows: np.ndarray,
    search: bool = False,
    rivals: bool = True,
) -> np.ndarray:
    """Starting points ``(row, start, coordinate)``."""
    return starts_of(space, [side.terms for side in same_width(data)], limits, rows, search, rivals)


def _usual_starts(criterion: Criterion, space: Space, data: Sequence[Rows]) -> np.ndarray:
    limits = space.limits([rows.terms for rows in data])
    every = np.arange(len(data[0].terms.x))
    versions = zip(*map(criterion._start_from, data), strict=True)
    return np.concatenate([default_starts(space, sides, limits, every) for sides in versions], 1)


def _search(
    space: Space,
    data: Sequence[Rows],
    problems: Problems,
    starts: np.ndarray,
    given: np.ndarray,
    solver: str,
) -> Optimum:
    """Search in all the parameters at once."""
    limits = problems.rows[1]
    if not np.isnan(given).all():
        with np.errstate(all="ignore"):
            converted = space.chart(limits).coordinates(given.T, np)
        own = np.stack(np.broadcast_arrays(*converted), 1)[:, None]
        starts = np.concatenate([np.where(np.isfinite(own), own, starts[:, :1]), starts], 1)
    return minimise(
        problems, starts, lambda rows: default_starts(space, data, limits, rows, True), solver
    )


def _fit_block(
    space: Space, data: Sequence[Rows], criterion: Criterion, solver: str, given: np.ndarray
) -> Optimum:
    limits, usual = space.limits([rows.terms for rows in data]), partial(_usual_starts, criterion)
    # An estimator that needs altered data to start from may not exist along the whole profile.
    profiled = has_profile(space) and len(criterion._start_from(data[0])) == 1
    starts = profile_starts(space, data, limits, usual) if profiled else usual(space, data)
    problems, weight = problems_of(space, data, limits, criterion), None
    if not criterion._on_scale:
        problems, weight = on_scale(problems, starts)

    def search(rows: np.ndarray) -> Optimum:
        own, part = [side[rows] for side in data], problems._replace(rows=take(problems.rows, rows))
        return _search(space, own, part, usual(space, own), given[rows], solver)

    if profiled:
        asked = (solver != "newton") | ~np.isnan(given).all(1)
        found = minimise_by_profile(problems, data, starts, search, asked)
    else:
        found = _search(space, data, problems, starts, given, solver)
    found.status[criterion._undefined(found.value, space.layout)] = Status.UNDEFINED
    return found if weight is None else unweighted(found, weight)


def in_blocks(
    space: Space, status: np.ndarray, solve: Callable[[Space, list[int], list[int], Any], Optimum]
) -> Optimum:
    """Optimise apart each part of a model that shares no parameter with the rest.

    ``solve`` takes a part, the positions of its distributions and of its parameters, and an index
    of the rows that have not failed. Rows that fail, before or here, hold NaN.
    """
    count, size = len(status), space.layout.size
    whole = Optimum(
        u=np.zeros((count, size)),
        value=np.zeros(count),
        hessian=np.zeros((count, size, size)),
        inverse=np.zeros((count, size, size)),
        held=np.zeros((count, size), bool),
        drift=np.zeros((count, size)),
        unit=np.ones((count, size)),
        status=status.copy(),
    )
    rows = np.flatnonzero(status == Status.CONVERGED)
    kept = slice(None) if len(rows) == count else rows
    for block, sides, positions in space.blocks() if len(rows) else []:
        if not positions:
            continue
        part = solve(block, sides, positions, kept)
        for i, column in enumerate(positions):
            for name in ("u", "held", "drift", "unit"):
                getattr(whole, name)[kept, column] = getattr(part, name)[:, i]
            for (j, other), name in itertools.product(enumerate(positions), ("hessian", "inverse")):
                getattr(whole, name)[kept, column, other] = getattr(part, name)[:, i, j]
        whole.value[kept] += part.value
        whole.status[kept] = np.maximum(whole.status[kept], part.status)
    failed = ~succeeded(whole.status)
    for array in (whole.u, whole.value, whole.hessian, whole.inverse):
        array[failed] = np.nan
    whole.drift[failed] = 0.0
    return whole


def estimate(
    space: Space,
    seen: Sequence[Rows],
    criterion: Criterion = LIKELIHOOD,
    solver: str = "newton",
    start: np.ndarray | None = None,
) -> Estimates:
    """Fit each row.

    ``start`` holds parameters, one a column and NaN where there is none, that are tried besides
    the default starts.
    """
    count = len(seen[0].terms.x)
    given = np.broadcast_to(np.nan if start is None else start, (count, space.layout.size))

    def fit_slab(slab: slice) -> Optimum:
        data, status = screen(space, [rows[slab] for rows in seen])

        def solve(block: Space, sides: list[int], positions: list[int], rows: Any) -> Optimum:
            own = [data[side][rows] for side in sides]
            return _fit_block(block, own, criterion, solver, given[slab][rows][:, positions])

        return in_blocks(space, status, solve)

    optimum, data = (
        map_slabs(fit_slab, count, sum(rows.width for rows in seen)),
        usable(space, seen),
    )
    return Estimates(
        space, list(seen), data, space.limits([rows.terms for rows in data]), criterion, optimum
    )


def log_likelihoods(fits: Estimates) -> np.ndarray:
    """The log-likelihood at the estimates, of all the data, that of fully known sides included."""
    slots = fits.space.layout.slots
    if fits.criterion == LIKELIHOOD and all(
        own or not r.sizes.any() for own, r in zip(slots, fits.data, strict=True)
    ):
        return -fits.optimum.value
    problems = _problems(fits.space, fits.data, fits.limits, LIKELIHOOD)
    return -values_at(problems, fits.optimum.u, np.arange(len(fits.optimum.u)))
