"""Whether improper priors leave a proper posterior, judged by walking out along each one.

A coordinate is pinned at distances that double, the others are integrated out by Laplace's method,
and the mass of each doubling is compared with that of the last. A proper posterior's must fall.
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

_DISTANCES = 2.0 ** np.arange(8)
_PIN = 1e6
#: Once the density has fallen by this much in the log, it is not followed further.
_GONE = 5000.0
#: Propriety depends on the data only through their pattern, so a batch is first tried on few rows.
_TRIAL_ROWS = 4


class _Spring(NamedTuple):
    inner: Any
    at: Array
    stiffness: Array


@dataclass(frozen=True)
class Restrained:
    """An objective with a stiff spring on some coordinates."""

    inner: Objective

    @property
    def layout(self) -> Layout:
        return self.inner.layout

    def transform(self, shared: Any, row: _Spring) -> Transform:
        return self.inner.transform(shared, row.inner)

    def build(self, shared: Any, row: _Spring) -> RowFunction:
        near, size = self.inner.build(shared, row.inner)

        def energy(u: Scalars) -> Array:
            return sum(row.stiffness[n] * (t - row.at[n]) ** 2 / 2 for n, t in enumerate(u))

        return RowFunction(lambda anchor: lambda u: near(anchor)(u) + energy(u), size)


def _walk(
    part: LogPosterior, start: np.ndarray, unit: np.ndarray, coordinate: int, direction: int
) -> np.ndarray:
    """Rows whose mass does not fall off in one direction of one coordinate."""
    objective, shared, rows, width = problems = part.problems()
    u, every = start.copy(), np.arange(len(start))
    stiffness = _PIN * np.eye(u.shape[1])[coordinate] / unit**2
    heights: list[np.ndarray] = []
    holding_up, active = np.zeros(len(u), bool), every
    for distance in _DISTANCES:
        u[:, coordinate] = start[:, coordinate] + direction * distance * unit[:, coordinate]
        height = np.full(len(u), -np.inf)
        if u.shape[1] == 1:
            height[active] = -searches.values_at(problems, u[active], active)
        else:
            springs = _Spring(rows, u.copy(), stiffness)
            pinned = Problems(Restrained(objective), shared, springs, width)
            found = searches.run_newton(pinned, u[active], active)
            with np.errstate(all="ignore"):
                volume = np.linalg.slogdet(found.best.hessian)[1] / 2 - np.log(
                    np.delete(found.unit, coordinate, 1)
                ).sum(1)
                volume += np.log(unit[active, coordinate] / found.unit[:, coordinate])
                mass = -found.best.value - volume
            height[active] = np.where(searches.settled(found), mass, -np.inf)
            u[active] = found.best.u
        heights.append(np.where(np.isfinite(height), height, -np.inf))
        if len(heights) > 1:
            level = heights[-1] > heights[-2] - 1.15 * math.log(2)
            # A search that fails far out, in rounding error, leaves the last verdict standing.
            holding_up[active] = np.where(
                np.isinf(heights[-1]) & (distance > 16), holding_up, level
            )[active]
        active = active[heights[-1][active] > heights[0][active] - _GONE]
        if not len(active):
            break
    return holding_up


def _failing_ends(density: LogPosterior, rows: np.ndarray, suspects: list[list[int]]) -> np.ndarray:
    ends = np.zeros((len(rows), density.space.layout.size), int)
    for submodel, sides, positions in density.factored.parts():
        improper = [n for n, position in enumerate(positions) if suspects[position]]
        if not improper:
            continue
        part = density.part(submodel, sides, positions, rows)
        start = searches.run_newton(
            part.problems(), part.starts()[:, 0], np.arange(len(rows)), (1,)
        )
        for n in improper:
            for direction in suspects[positions[n]]:
                if submodel.layout.edges[n] != direction:
                    ends[_walk(part, start.best.u, start.unit, n, direction), positions[n]] = (
                        direction
                    )
    return ends


def improper_ends(density: LogPosterior, rows: np.ndarray) -> np.ndarray:
    """``[row, parameter]``: -1 or 1 if the posterior has infinite mass toward that end, else 0."""
    ends = np.zeros(density.centre.shape, int)
    suspects = list(map(infinite_ends, density.priors, density.space.layout.ranges))
    if density.joint is not None:
        suspects = [[-1, 1]] * len(suspects)
    if len(rows) and any(suspects):
        failures = np.min(
            [take(side.terms.density, rows).sum(1) for side in density.data if side.sizes.any()], 0
        )
        trial = rows[np.argsort(failures, kind="stable")[:_TRIAL_ROWS]]
        ends[trial] = _failing_ends(density, trial, suspects)
        if ends.any() and len(rows) > len(trial):
            ends[rows] = _failing_ends(density, rows, suspects)
    return ends
