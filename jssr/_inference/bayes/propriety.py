"""A numerical check that improper priors leave a proper posterior.

Toward each end at which a prior may have infinite mass, the marginal posterior density of that
coordinate is evaluated at distances ``d = 1, 2, 4, ..., 128`` from the start. The other coordinates
are integrated out by Laplace's method:

    log marginal = -min f - log(det H) / 2 + constant,

where ``f`` is the negative log posterior and ``H`` its Hessian in them. The mass is finite only if
the marginal falls faster than ``1 / d``, and the last doubling of ``d`` decides whether it does.
This is evidence, not a proof.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jssr._estimation.criteria.objective import Objective, RowFunction
from jssr._estimation.search import searches
from jssr._estimation.search.searches import Problems
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.bayes.priors import infinite_ends
from jssr._model.layout import Layout, Transform
from jssr._numerics.derivatives import Scalars
from jssr._runtime.arrays import Array, take

#: In the search's units, which for a positive parameter are those of its log.
_DISTANCES = 2.0 ** np.arange(8)
#: The marginal must fall at least as fast as ``d**-_LEAST_DECAY``. The margin above 1 keeps a tail
#: of about ``1 / d``, whose mass is infinite, from passing.
_LEAST_DECAY = 1.15
#: The weight of the quadratic penalty that fixes a coordinate. A penalty lets one compiled search
#: serve every coordinate.
_PENALTY_WEIGHT = 1e6
#: Once the log marginal has fallen by this much, it is not followed further.
_DECISIVE_FALL = 5000.0
#: Beyond this distance a failed search is put down to rounding error, and decides nothing.
_RELIABLE_DISTANCE = 16
#: Propriety depends on the pattern of the data, above all on the number of failures, and not on the
#: values. So a batch is first tried on this many rows, those with the fewest failures.
_TRIAL_ROWS = 4


class _AnchoredRow(NamedTuple):
    inner: Any
    point: Array
    weights: Array


@dataclass(frozen=True)
class _WithQuadraticPenalty:
    """An objective plus ``sum(weights * (u - point)**2) / 2``."""

    inner: Objective

    @property
    def layout(self) -> Layout:
        return self.inner.layout

    def transform(self, shared: Any, row: _AnchoredRow) -> Transform:
        return self.inner.transform(shared, row.inner)

    def build(self, shared: Any, row: _AnchoredRow) -> RowFunction:
        near, size = self.inner.build(shared, row.inner)

        def penalty(u: Scalars) -> Array:
            return sum(row.weights[n] * (t - row.point[n]) ** 2 / 2 for n, t in enumerate(u))

        return RowFunction(lambda anchor: lambda u: near(anchor)(u) + penalty(u), size)


def _log_marginal(
    problems: Problems, u: np.ndarray, unit: np.ndarray, coordinate: int, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For some rows, one coordinate's log marginal density at ``u``, and the conditional mode."""
    if u.shape[1] == 1:
        return -searches.values_at(problems, u[rows], rows), u[rows]
    objective, shared, data, width = problems
    weights = _PENALTY_WEIGHT * np.eye(u.shape[1])[coordinate] / unit**2
    penalised = Problems(
        _WithQuadraticPenalty(objective), shared, _AnchoredRow(data, u.copy(), weights), width
    )
    search = searches.run_newton(penalised, u[rows], rows)
    with np.errstate(all="ignore"):
        # The Hessian is in this search's units. Undoing them leaves the penalty a constant factor.
        log_other_units = np.log(np.delete(search.unit, coordinate, 1)).sum(1)
        half_log_det = np.linalg.slogdet(search.best.hessian)[1] / 2 - log_other_units
        half_log_det += np.log(unit[rows, coordinate] / search.unit[:, coordinate])
        log_marginal = -search.best.value - half_log_det
    return np.where(searches.has_converged(search), log_marginal, -np.inf), search.best.u


def _has_infinite_mass(
    problems: Problems, start: np.ndarray, unit: np.ndarray, coordinate: int, direction: int
) -> np.ndarray:
    """Whether each row's marginal falls too slowly in one direction of one coordinate."""
    u, active = start.copy(), np.arange(len(start))
    too_slow = np.zeros(len(u), bool)
    history: list[np.ndarray] = []
    for distance in _DISTANCES:
        u[:, coordinate] = start[:, coordinate] + direction * distance * unit[:, coordinate]
        log_marginal = np.full(len(u), -np.inf)
        log_marginal[active], u[active] = _log_marginal(problems, u, unit, coordinate, active)
        failed = ~np.isfinite(log_marginal)
        log_marginal[failed] = -np.inf
        if history:
            verdict = log_marginal > history[-1] - _LEAST_DECAY * math.log(2)
            undecided = failed & (distance > _RELIABLE_DISTANCE)
            too_slow[active] = np.where(undecided, too_slow, verdict)[active]
        history.append(log_marginal)
        active = active[log_marginal[active] > history[0][active] - _DECISIVE_FALL]
        if not len(active):
            break
    return too_slow


def _check_rows(density: LogPosterior, rows: np.ndarray, directions: list[list[int]]) -> np.ndarray:
    """``improper_ends`` of some rows. ``directions`` lists the ends to check of each parameter."""
    ends = np.zeros((len(rows), density.space.layout.size), int)
    for part in density.parts():
        if not any(directions[position] for position in part.positions):
            continue
        marginal = density.of_part(part, rows)
        problems = marginal.problems()
        start = searches.run_newton(problems, marginal.starts()[:, 0], np.arange(len(rows)), (1,))
        for n, position in enumerate(part.positions):
            for direction in directions[position]:
                if part.space.layout.edges[n] != direction:  # else the data bound it on that side
                    improper = _has_infinite_mass(problems, start.best.u, start.unit, n, direction)
                    ends[improper, position] = direction
    return ends


def improper_ends(density: LogPosterior, rows: np.ndarray) -> np.ndarray:
    """``[row, parameter]``: -1 or 1 if the posterior has infinite mass toward that end, else 0."""
    ends = np.zeros(density.centre.shape, int)
    directions = list(map(infinite_ends, density.priors, density.space.layout.ranges))
    if density.joint is not None:  # nothing is known of its tails
        directions = [[-1, 1]] * len(directions)
    if len(rows) and any(directions):
        failures = np.min(
            [take(side.terms.density, rows).sum(1) for side in density.data if side.sizes.any()], 0
        )
        trial = rows[np.argsort(failures, kind="stable")[:_TRIAL_ROWS]]
        ends[trial] = _check_rows(density, trial, directions)
        if ends.any() and len(rows) > len(trial):
            ends[rows] = _check_rows(density, rows, directions)
    return ends
