"""Fit a model to every row of a batch. One fit, a bootstrap and a study all come through here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jssr._estimation.objective import LIKELIHOOD, Criterion, Misfit
from jssr._estimation.optimum import Optimum, minimise
from jssr._estimation.screening import screen
from jssr._estimation.searches import Problems, values_at
from jssr._estimation.starts import starting_points
from jssr._estimation.status import Status, succeeded
from jssr._model.layout import Space
from jssr._numerics.arrays import take
from jssr._numerics.batching import Take, map_rows
from jssr._samples.rows import Rows, padded


class Estimates(NamedTuple):
    """A model fitted to a batch. Rows that failed hold NaN."""

    space: Space
    seen: list[Rows]  # as given
    data: list[Rows]  # as the kernels take it
    limits: np.ndarray | None
    criterion: Criterion
    optimum: Optimum

    def __getitem__(self, index: object) -> "Estimates":  # type: ignore[override]
        limits, optimum = take((self.limits, self.optimum), index)
        seen, data = ([rows[index] for rows in sides] for sides in (self.seen, self.data))
        return Estimates(self.space, seen, data, limits, self.criterion, optimum)

    def natural(self) -> np.ndarray:
        """The parameters, one a column."""
        return np.stack(self.space.chart(self.limits).natural(self.optimum.u.T, np), 1)  # type: ignore[arg-type]

    def slopes(self) -> np.ndarray:
        """The derivative of each parameter in its own coordinate."""
        with np.errstate(invalid="ignore"):
            return np.exp(
                np.stack(self.space.chart(self.limits).log_slopes(self.optimum.u.T, np), 1)
            )  # type: ignore[arg-type]


def same_width(data: Sequence[Rows]) -> list[Rows]:
    """Sides fitted together are padded alike, so that a grid of sizes needs few compiled shapes."""
    width = max(rows.width for rows in data)
    return [r._replace(terms=padded(r.terms, width)) if width <= 256 else r for r in data]


def problems_of(
    space: Space, data: Sequence[Rows], limits: np.ndarray | None, criterion: Criterion
) -> Problems:
    data = same_width(data)
    prepared = tuple(map(criterion.prepare, data, map(len, space.layout.slots)))
    width = sum(rows.width for rows in data)
    return Problems(Misfit(space.layout, criterion), space.templates, (prepared, limits), width)


def default_starts(
    space: Space,
    data: Sequence[Rows],
    limits: np.ndarray | None,
    rows: np.ndarray,
    search: bool = False,
) -> np.ndarray:
    """Starting points ``(row, start, coordinate)``."""
    terms = tuple(side.terms for side in same_width(data))
    width = sum(side.x.shape[1] for side in terms)
    inputs = Take(terms, rows), Take(limits, rows)
    return map_rows(starting_points, (space.layout, search), space.templates, *inputs, width=width)  # type: ignore[no-any-return]


def _fit_block(
    space: Space, data: Sequence[Rows], criterion: Criterion, solver: str, given: np.ndarray
) -> Optimum:
    limits = space.limits([rows.terms for rows in data])
    every = np.arange(len(data[0].terms.x))
    versions = zip(*map(criterion.start_from, data), strict=True)
    starts = np.concatenate([default_starts(space, sides, limits, every) for sides in versions], 1)
    if not np.isnan(given).all():
        with np.errstate(all="ignore"):
            columns = space.chart(limits).coordinates(given.T, np)  # type: ignore[arg-type]
        own = np.stack(np.broadcast_arrays(*columns), 1)[:, None]
        starts = np.concatenate([np.where(np.isfinite(own), own, starts[:, :1]), starts], 1)
    problems = problems_of(space, data, limits, criterion)
    found = minimise(
        problems, starts, lambda rows: default_starts(space, data, limits, rows, True), solver
    )
    found.status[criterion.undefined(found.value, space.layout)] = Status.UNDEFINED
    return found


def estimate(
    space: Space,
    seen: Sequence[Rows],
    criterion: Criterion = LIKELIHOOD,
    solver: str = "newton",
    start: np.ndarray | None = None,
) -> Estimates:
    """Fit each row. Parts of the model that share no parameter are fitted apart.

    ``start`` holds parameters, one a column and NaN where there is none, that are tried besides
    the default starts.
    """
    data, status = screen(space, seen)
    count, size = len(status), space.layout.size
    vectors, matrices = np.zeros((2, count, size)), np.zeros((2, count, size, size))
    whole = Optimum(
        vectors[0],
        np.zeros(count),
        *matrices,
        np.zeros((count, size), bool),
        vectors[1],
        np.ones((count, size)),
        status,
        np.zeros(count, int),
    )  # type: ignore[call-arg]
    rows = np.flatnonzero(status == Status.CONVERGED)
    kept = slice(None) if len(rows) == count else rows
    start = (
        np.full((1, size), np.nan) if start is None else np.broadcast_to(start, (count, size))[kept]
    )
    for block, sides, positions in space.blocks() if len(rows) else []:
        if not positions:
            continue
        part = _fit_block(
            block, [data[side][kept] for side in sides], criterion, solver, start[:, positions]
        )
        for name in ("u", "held", "drift", "unit"):
            getattr(whole, name)[np.ix_(rows, positions)] = getattr(part, name)
        for name in ("hessian", "inverse"):
            getattr(whole, name)[np.ix_(rows, positions, positions)] = getattr(part, name)
        whole.value[kept] += part.value
        whole.steps[kept] += part.steps
        status[kept] = np.maximum(status[kept], part.status)
    failed = ~succeeded(status)
    for array in (whole.u, whole.value, whole.hessian, whole.inverse):
        array[failed] = np.nan
    whole.drift[failed] = 0.0
    return Estimates(
        space, list(seen), data, space.limits([rows.terms for rows in data]), criterion, whole
    )


def log_likelihoods(fits: Estimates) -> np.ndarray:
    """The log-likelihood at the estimates, of all the data, that of fully known sides included."""
    slots = fits.space.layout.slots
    if fits.criterion == LIKELIHOOD and all(
        own or not r.sizes.any() for own, r in zip(slots, fits.data, strict=True)
    ):
        return -fits.optimum.value
    problems = problems_of(fits.space, fits.data, fits.limits, LIKELIHOOD)
    return -values_at(problems, fits.optimum.u, np.arange(len(fits.optimum.u)))
