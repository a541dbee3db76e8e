"""The least and the greatest value of a target over the likelihood region, without smoothness.

The profile bound at the normal score ``z`` is the extreme of the target where the deviance, twice
the fall in the log-likelihood, is at most ``z**2``. The penalised fits of ``profile.py`` find it by
Newton's method, which cannot leave a flat part of the target or settle on a corner. This search is
slower, but does both. It runs the kernels of the fit and of the target, and compiles nothing.

1. Screen the region's edge in many directions. Turn each direction to the target's gradient there,
   which leads it to the extreme of its own smooth piece of the target.
2. Refine the best few points by the ellipsoid method. That keeps an ellipsoid about the extreme,
   cuts it through its centre across a gradient, and encloses the better half in a smaller one.

Points ``t`` are offsets from the estimate, in standard errors along the covariance's principal
axes. The search maximises a *height*: the target for an upper bound, and minus it for a lower one.
"""

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.estimate import Estimates
from jssr._estimation.fitting import problems_of
from jssr._estimation.search import searches
from jssr._inference.likelihood.region import axes_and_diagonals
from jssr._inference.likelihood.stationary import principal_axes
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._numerics.roots import bisect_on_host
from jssr._runtime.arrays import take

#: The region's edge is sought within this factor of ``z``, which allows for a single failure.
_EDGE_FACTOR = 64.0
#: These place the edge to 0.2%, which is enough to compare the directions.
_EDGE_BISECTIONS = 12
#: One turn finds the extreme of a linear piece, and a second allows for its curvature.
_TURNS = 2
#: Where the edge is flat, the gradient is taken this many times as far out: a slope that only just
#: enters the region between two directions is plain there.
_BEYOND = 2.0
#: Screening may misorder pieces whose extremes nearly tie, so this many points are refined. They
#: lie at least this share of ``z`` apart, so as not to be the same point.
_STARTS, _SEPARATION = 3, 0.25
#: The first ball's radius, over the region's greatest. 2 would just hold it from any start.
_BALL = 2.5
#: A search ends when it can gain less than this share of the target's range over the screen.
_TOLERANCE = 1e-7
#: In d dimensions, 2 d**2 cuts shrink the ellipsoid's mean radius by a factor of about e. This many
#: such factors reach the tolerance with room to spare.
_E_FOLDS = 20
#: Searches at a time, which bounds the memory.
_SLAB = 512


class _Search:
    """One search for each of ``rows``, at its normal score. ``owners`` index those searches."""

    def __init__(
        self, fits: Estimates, functional: Functional, rows: np.ndarray, scores: np.ndarray
    ) -> None:
        self.fits, self.functional, self.rows, self.scores = fits, functional, rows, scores
        self.axes = principal_axes(fits.optimum.inverse[rows], fits.optimum.unit[rows])
        self.likelihood = problems_of(fits.space, fits.data, fits.limits, LIKELIHOOD)

    def _coordinates(self, owners: np.ndarray, t: np.ndarray) -> np.ndarray:
        offsets = np.einsum("ni,nij->nj", t, self.axes[owners])
        return np.asarray(self.fits.optimum.u[self.rows[owners]] + offsets)

    def excess(self, owners: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The deviance less ``z**2``, infinite where it has no value, and half its gradient."""
        rows, u = self.rows[owners], self._coordinates(owners, t)
        search = searches.run_newton(self.likelihood, u, rows, rounds=(1,))
        excess = 2 * (search.best.value - self.fits.optimum.value[rows]) - self.scores[owners] ** 2
        gradient = np.einsum("nij,nj->ni", self.axes[owners], search.best.gradient / search.unit)
        return np.where(np.isfinite(excess), excess, np.inf), gradient

    def height(self, owners: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The height and its gradient; minus infinity and zero where the target has no value."""
        limits, sign = take(self.fits.limits, self.rows[owners]), np.sign(self.scores[owners])
        u = self._coordinates(owners, t)
        value, gradient, _ = linked_at(self.fits.space, self.functional, u, limits, 1)
        gradient = np.einsum("n,nij,nj->ni", sign, self.axes[owners], gradient)
        return np.where(np.isnan(value), -np.inf, sign * value), np.nan_to_num(gradient)

    def edge(self, owners: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The point just inside the region's edge, in each direction."""
        rays = directions * (np.abs(self.scores[owners]) / _length(directions))[:, None]
        span = np.full(len(owners), np.log(_EDGE_FACTOR))
        inside, _ = bisect_on_host(
            lambda log_factor: self.excess(owners, np.exp(log_factor)[:, None] * rays)[0],
            -span,
            span,
            _EDGE_BISECTIONS,
        )
        # If even the nearest point tried is outside, only the estimate is known to be inside.
        return np.asarray(np.where(inside > -span, np.exp(inside), 0.0)[:, None] * rays)

    def screen(self) -> tuple[np.ndarray, np.ndarray]:
        """``[search, point]``: the estimate and points on the region's edge, and their heights."""
        count, size = self.axes.shape[:2]
        directions = np.tile(axes_and_diagonals(size), (count, 1))
        owners = np.arange(count).repeat(len(directions) // count)
        points = [np.zeros((count, 1, size))]
        heights = [self.height(np.arange(count), points[0][:, 0])[0][:, None]]
        for _ in range(_TURNS + 1):
            t = self.edge(owners, directions)
            height, gradient = self.height(owners, t)
            points.append(t.reshape(count, -1, size))
            heights.append(height.reshape(count, -1))
            if (flat := ~gradient.any(1)).any():
                gradient[flat] = self.height(owners[flat], _BEYOND * t[flat])[1]
            directions = np.where(_length(gradient)[:, None] > 0, gradient, directions)
        return np.concatenate(points, 1), np.concatenate(heights, 1)

    def refine(
        self, owners: np.ndarray, start: np.ndarray, radius: np.ndarray, tolerance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The highest point that the ellipsoid method finds from each start, and its height.

        An ellipsoid is ``centre + shape @ v`` for ``|v| <= 1``.
        """
        size, active = start.shape[1], np.arange(len(start))
        centre, shape = start.copy(), radius[:, None, None] * np.eye(size)
        best, (best_height, best_gradient) = start.copy(), self.height(owners, start)
        # The least ellipsoid about half a ball has these radii, along the cut's normal and across.
        along, across = size / (size + 1), size / np.sqrt(max(size**2 - 1, 1))
        for _ in range(2 * size**2 * _E_FOLDS):
            possible_gain = _length(np.einsum("nji,nj->ni", shape[active], best_gradient[active]))
            if not len(active := active[possible_gain > tolerance[active]]):
                break
            excess, outward = self.excess(owners[active], centre[active])
            normal = -outward  # points into the half that is kept
            if len(inside := active[excess <= 0]):
                height, gradient = self.height(owners[inside], centre[inside])
                higher = height > best_height[inside]
                best[inside[higher]] = centre[inside[higher]]
                best_height[inside[higher]] = height[higher]
                best_gradient[inside[higher]] = gradient[higher]
                flat = ~gradient.any(1, keepdims=True)
                normal[excess <= 0] = np.where(flat, best_gradient[inside], gradient)
            # Unless the problem is convex, a cut might discard the best point. Cut toward it then.
            to_best = best[active] - centre[active]
            keeps_best = (np.sum(normal * to_best, 1) >= 0) & (_length(normal) > 0)
            normal = np.where((keeps_best & np.isfinite(excess))[:, None], normal, to_best)
            unit_normal = np.einsum("nji,nj->ni", shape[active], normal)
            unit_normal /= _length(unit_normal)[:, None]
            step = np.einsum("nij,nj->ni", shape[active], unit_normal)
            centre[active] += step / (size + 1)
            shape[active] *= across
            shape[active] += (along - across) * step[:, :, None] * unit_normal[:, None]
        return best, best_height

    def extremes(self) -> np.ndarray:
        points, heights = self.screen()
        each, z = np.arange(len(points)), np.abs(self.scores)
        spread = heights.max(1) - heights.min(1, where=np.isfinite(heights), initial=np.inf)
        starts = []
        for _ in range(_STARTS):
            starts.append(start := points[each, heights.argmax(1)])
            heights[_length(points - start[:, None]) < _SEPARATION * z[:, None]] = -np.inf
        owners, radius = np.tile(each, _STARTS), _BALL * _length(points).max(1)
        ends, end_heights = self.refine(
            owners, np.concatenate(starts), radius[owners], _TOLERANCE * spread[owners]
        )
        highest = end_heights.reshape(_STARTS, -1).argmax(0) * len(each) + each
        # If the region has no edge that way, the target may go further still.
        enclosed = _length(ends[highest]) < _EDGE_FACTOR / 2 * z
        return np.where(enclosed, np.sign(self.scores) * end_heights[highest], np.nan)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


@np.errstate(all="ignore")
def extremes(
    fits: Estimates, functional: Functional, rows: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """The profile bound of each of ``rows`` at its normal score, on the link's scale, or NaN.

    No score may be 0. A coordinate that is fixed at a boundary stays there.
    """
    slabs = (slice(first, first + _SLAB) for first in range(0, len(rows), _SLAB))
    return np.concatenate([_Search(fits, functional, rows[s], scores[s]).extremes() for s in slabs])
