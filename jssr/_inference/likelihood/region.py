"""Likelihood regions of fits to independent samples, and the extreme of a target over them.

The profile likelihood's bound at the normal score ``z`` is the extreme of the target where the
deviance, twice the fall in the log-likelihood, is at most ``z**2``. Deviances of independent
samples add up, so each sample's region is explored once, for every family on the other side. That
runs the kernel that fitted it, and compiles nothing.

``Region.points`` spreads points over one region: about the estimate, and along the *profile trace*
of any poorly determined coordinate, which is the path of the maximum as that coordinate is fixed
at one value after another. ``best_points`` picks the most extreme combination of those points, and
``extreme_point`` refines it by constrained optimisation.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.estimate import Estimates
from jssr._estimation.fitting import problems_of
from jssr._estimation.search import searches
from jssr._inference.analysis import LOOSE

#: Steps along a profile trace, in a coordinate's units: the shortest, the first, and the longest
#: until the trace has come far.
_SHORTEST, _FIRST, _LONGEST = 0.1, 0.5, 2.0
#: Enough to come back from a boundary, where a coordinate is about 30, and cross the region.
_MOST_STEPS = 40
#: Newton steps that bring the other coordinates back to the trace after each step.
_CORRECTIONS = 3
#: The corrector stops once a step would lower the deviance by less than half of this.
_LEAST_GAIN = 1e-3
#: A deviance that rules a value out: the 99% point of chi-squared with one degree of freedom.
_RULED_OUT = 6.63
#: Points are set about a centre at these shares of the region's radius there.
_RADII = np.array([0.4, 0.7, 0.95])
#: The shares of the deviance that the first of two samples is allowed in turn.
_SHARES = np.linspace(0.0, 1.0, 9)
#: The step of a central difference, in standard errors.
_STEP = 1e-3

#: Takes each side's coordinates and indices into them, and gives the target at the combinations
#: ``points[side][rows[side]]``.
TargetAt = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], np.ndarray]


class Points(NamedTuple):
    """Points of one region, the estimate first, with the log-likelihood's derivatives at each."""

    u: np.ndarray
    deviance: np.ndarray
    gradient: np.ndarray  # of the deviance
    information: np.ndarray


#: The region of a side that is known.
NO_PARAMETERS = Points(np.zeros((1, 0)), np.zeros(1), np.zeros((1, 0)), np.zeros((1, 0, 0)))


def axes_and_diagonals(size: int) -> np.ndarray:
    """Unit vectors along each axis, and along the diagonals of each two."""
    axes = np.vstack([np.eye(size), -np.eye(size)])
    diagonals = [(a + b) / np.sqrt(2) for a, b in itertools.combinations(axes, 2) if a @ b == 0]
    return np.array([*axes, *diagonals]).reshape(2 * size**2, size)


class Region:
    """The likelihood region of one maximum likelihood fit of one distribution."""

    def __init__(self, fits: Estimates) -> None:
        self.optimum, self.unit = fits.optimum, fits.optimum.unit[0]
        self.likelihood = problems_of(
            fits.space.parts()[0].space, fits.data, fits.limits, LIKELIHOOD
        )
        self._points: dict[float, Points] = {}

    def at(self, u: np.ndarray) -> Points:
        """The points ``u[point]``. The deviance is infinite where the likelihood has no value."""
        search = searches.run_newton(self.likelihood, u, np.zeros(len(u), int), rounds=(1,))
        _, value, gradient, hessian = search.best
        unit, deviance = search.unit, 2 * (value - self.optimum.value[0])
        information = np.nan_to_num(hessian / unit[:, :, None] / unit[:, None, :])
        deviance = np.where(np.isfinite(deviance), deviance, np.inf)
        return Points(u, deviance, np.nan_to_num(2 * gradient / unit), information)

    def axes(self, information: np.ndarray, fixed: Sequence[int] = ()) -> np.ndarray:
        """Principal axes, as rows, with some coordinates ``fixed``.

        Each is a standard error long, but at most one of the coordinates' units.
        """
        free = np.delete(np.diag(self.unit), list(fixed), 0)
        curvatures, vectors = np.linalg.eigh(free @ information @ free.T)
        return np.asarray((vectors / np.sqrt(np.maximum(np.abs(curvatures), 1.0))).T @ free)

    def _poorly_determined(self) -> list[int]:
        """Coordinates which, once fixed, leave the others well determined."""
        coordinates: list[int] = np.flatnonzero(self.optimum.fixed[0]).tolist()
        covariance = self.optimum.inverse[0] / np.outer(self.unit, self.unit)
        while covariance.diagonal().max() >= LOOSE**2:
            coordinates.append(worst := int(covariance.diagonal().argmax()))
            column = covariance[worst]
            covariance = covariance - np.outer(column, column) / column[worst]
        return coordinates

    def _trace(self, start: Points, coordinate: int, sign: int, limit: float) -> list[Points]:
        """The profile trace of a coordinate in one direction, until the deviance passes ``limit``.

        It is followed by predictor-corrector continuation. The step is halved if it leaves the
        region, and doubled if it changes the deviance little. Only some of the points are kept.
        """

        def newton_step(point: Points, gradient: np.ndarray) -> np.ndarray:
            axes = self.axes(point.information[0], [coordinate])
            return np.asarray(-axes.T @ (axes @ gradient))

        along = sign * self.unit * np.eye(len(self.unit))[coordinate]
        from_boundary = self.optimum.fixed[0, coordinate]
        trace, last, step = [start], start, _FIRST
        for number in range(_MOST_STEPS):
            tangent = along + newton_step(last, last.information[0] @ along)
            point = self.at(last.u + step * tangent)
            for _ in range(_CORRECTIONS):
                correction = newton_step(point, point.gradient[0] / 2)
                if not -correction @ point.gradient[0] > _LEAST_GAIN:
                    break
                point = self.at(point.u + correction)
            if not point.deviance[0] <= limit:
                if (step := step / 2) < _SHORTEST:
                    break
                continue
            change, last = abs(point.deviance[0] - last.deviance[0]), point
            distance = abs(point.u - start.u)[0, coordinate] / self.unit[coordinate]
            longest = _LONGEST if from_boundary else max(_LONGEST, distance / 4)
            step = min(2 * step, longest) if change < limit / 10 else step
            if abs(point.deviance[0] - trace[-1].deviance[0]) > limit / 30 or number % 4 == 3:
                trace.append(point)
            if change < 1e-3 and distance > searches.FAR and not from_boundary:  # at a limit family
                break
        return trace[1:]

    def reaches_a_boundary(self) -> bool:
        """Whether the data fail to rule out a limit of the family.

        A large standard error alone does not show that: it may come from the unit of the data, as
        that of ``log(theta)`` does in ``exp(-theta x**shape)``.
        """
        if self.optimum.fixed.any():
            return True
        for coordinate, sign in itertools.product(self._poorly_determined(), (-1, 1)):
            trace = self._trace(self.at(self.optimum.u), coordinate, sign, 1.5 * _RULED_OUT)
            if not any(point.deviance[0] > _RULED_OUT for point in trace):
                return True
        return False

    def _around(self, centre: Points, fixed: Sequence[int], limit: float) -> np.ndarray:
        """Coordinates on ellipsoids about a point, which the deviance that is left should allow."""
        axes = self.axes(centre.information[0], fixed)
        radii = _RADII * np.sqrt(max(limit - centre.deviance[0], 0.0))
        offsets = np.multiply.outer(radii, axes_and_diagonals(len(axes)) @ axes)
        return np.vstack([centre.u, centre.u + offsets.reshape(-1, len(self.unit))])

    def points(self, limit: float) -> Points:
        """Points spread over the region, about the estimate and along any long ridge."""
        if limit not in self._points:
            estimate = self.at(self.optimum.u)._replace(deviance=np.zeros(1))
            u = [self._around(estimate, (), limit)]
            for coordinate, sign in itertools.product(self._poorly_determined(), (-1, 1)):
                if self.optimum.divergence[0, coordinate] != sign:
                    trace = self._trace(estimate, coordinate, sign, limit)
                    u += [self._around(centre, [coordinate], limit) for centre in trace]
            points = self.at(np.vstack(u))
            points.deviance[0] = 0.0
            self._points[limit] = Points(*(field[points.deviance <= limit] for field in points))
        return self._points[limit]


def _greatest(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """For each row of ``allowed``, the place of the greatest of the values that it allows."""
    return np.asarray(np.where(allowed & ~np.isnan(values), values, -np.inf).argmax(-1))


def best_points(target: TargetAt, sides: Sequence[Points], limit: float) -> dict[int, list[int]]:
    """For the signs -1 and 1, the point of each side at which the target is about most extreme.

    Each side's points are ranked with the other side at its estimate, and then the best ones are
    combined for each way to share the deviance.
    """
    u, one_at_a_time = [side.u for side in sides], []
    for varied, side in enumerate(sides):
        rows = [np.arange(len(side.u) if n == varied else 1) for n in range(len(sides))]
        one_at_a_time.append(target(u, rows))
    shares = [np.ones(1)] if len(sides) == 1 else [_SHARES, 1 - _SHARES]
    best = {}
    for sign in (-1, 1):
        rows = [
            _greatest(sign * values, side.deviance <= limit * share[:, None])
            for values, side, share in zip(one_at_a_time, sides, shares, strict=True)
        ]
        best_share = _greatest(sign * target(u, rows), np.array(True))
        best[sign] = [int(candidates[best_share]) for candidates in rows]
    return best


def central_differences(
    target: TargetAt, centres: Sequence[np.ndarray], steps: Sequence[np.ndarray]
) -> tuple[float, np.ndarray]:
    """A target at one point, and its change over each of ``steps[side][step]``."""
    points = [
        np.vstack([centre, centre + step, centre - step])
        for centre, step in zip(centres, steps, strict=True)
    ]
    total, first, rows = sum(map(len, steps)), 0, []
    for count in map(len, steps):
        places = np.zeros((2, total), int)
        places[:, first : first + count] = 1 + np.arange(2 * count).reshape(2, count)
        rows.append(np.append(0, places))
        first += count
    values = target(points, rows)
    with np.errstate(invalid="ignore"):
        return float(values[0]), np.subtract(*values[1:].reshape(2, -1)) / 2


def extreme_point(
    target: TargetAt,
    regions: Sequence[Region | None],
    starts: Sequence[Points],
    sign: int,
    limit: float,
) -> list[np.ndarray]:
    """Each side's coordinates where ``sign * target`` is greatest, by SciPy's SLSQP.

    ``starts`` has one point for each side. A side that is known has no region.
    """
    from scipy.optimize import minimize

    axes = [
        np.zeros((0, 0)) if region is None else region.axes(start.information[0])
        for region, start in zip(regions, starts, strict=True)
    ]
    splits, steps = np.cumsum([len(side) for side in axes]), [_STEP * side for side in axes]
    visited: dict[bytes, tuple[float, np.ndarray, float, np.ndarray]] = {}

    def coordinates(t: np.ndarray) -> list[np.ndarray]:
        sides = zip(starts, np.split(t, splits[:-1]), axes, strict=True)
        return [start.u + offset @ side_axes for start, offset, side_axes in sides]

    def evaluated(t: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray]:
        """The objective and the constraint, ``limit - deviance >= 0``, each with its gradient."""
        if t.tobytes() not in visited:
            u = coordinates(t)
            points = [r.at(x) if r else NO_PARAMETERS for r, x in zip(regions, u, strict=True)]
            slack = limit - sum(point.deviance[0] for point in points)
            normal = np.concatenate([a @ p.gradient[0] for a, p in zip(axes, points, strict=True)])
            value, changes = central_differences(target, u, steps)
            if not np.isfinite(value + slack + changes.sum()):  # make the search backtrack
                value, changes, slack, normal = -sign * 1e10, 0 * t, -1e10, 0 * t
            visited[t.tobytes()] = -sign * value, -sign * changes / _STEP, slack, -normal
        return visited[t.tobytes()]

    origin = np.zeros(splits[-1])
    if scale := float(np.linalg.norm(evaluated(origin)[1])):
        minimize(
            lambda t: (evaluated(t)[0] - evaluated(origin)[0]) / scale,
            origin,
            jac=lambda t: evaluated(t)[1] / scale,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda t: evaluated(t)[2],
                "jac": lambda t: evaluated(t)[3],
            },
            options={"ftol": 1e-6, "maxiter": 60},
        )
    # However the search ended, the answer is the best point inside the region that it visited.
    inside = {key: value for key, (value, _, slack, _) in visited.items() if slack > -1e-4}
    return coordinates(np.frombuffer(min(inside, key=inside.__getitem__)) if inside else origin)
