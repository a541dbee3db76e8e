"""Whether a target has a stationary point near the estimate, where its linearisation fails.

At a peak the gradient is zero, so the delta method sees no variance, and r and r* are far from
normal. A row is called stationary if Newton's method finds a zero of the gradient near the
estimate, or if the estimate lies near a crest or a valley along which the target changes little.

A user's formula may also have a corner, a jump or a flat part, as ``abs``, ``minimum`` and
``where`` make. A row with one near the estimate is called piecewise.

Second derivatives are differences of gradients, so everything here runs the kernel that gave the
target's gradient, and compiles nothing. Distances are in standard errors, along the principal axes
of the estimate's covariance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._estimation.estimate import Estimates
from jssr._model.evaluate import Linked, linked_at
from jssr._model.functional import Functional
from jssr._model.links import CERTAIN
from jssr._model.systems import System
from jssr._runtime.arrays import take

#: A stationary point this near lies in the likelihood region of any level up to 99.7%.
REACH = 3.0
#: About the distance of a 95% bound.
_BOUND = 2.0
#: The step of a difference of gradients.
_STEP = 0.01
#: A point is stationary if its gradient is below the greatest curvature times this distance.
_CLOSE = 0.05
#: Newton's method only halves the distance to a point of inflection, and this brings it close.
_NEWTON_STEPS = 8
#: A system is examined only if n times the variance of its logit is below this; see ``_suspects``.
_SMALL_VARIANCE = 0.9
#: A gradient that jumps by less than this share of its length moves a bound by about as little.
_LEAST_JUMP = 0.05
#: A bend that is still sharp after so many halvings, over about ``_STEP``, counts as a corner.
_HALVINGS = 9


class Nonlinearity(NamedTuple):
    """For each row of a batch, how a target departs from its linearisation."""

    stationary: np.ndarray  # whether it has a stationary point within reach, or nearly so
    turns: np.ndarray  # whether it turns back between the delta method's 95% bounds
    piecewise: np.ndarray  # whether it has a corner, a jump or a flat part within reach
    #: For the stationary rows alone: points about the estimate, as ``[row, point, coordinate]``,
    #: and the target's change over one standard error, to stand in for the delta method's.
    probes: np.ndarray
    scale: np.ndarray

    @property
    def irregular(self) -> np.ndarray:
        """The rows in which the gradient vanishes or jumps near the estimate."""
        return np.asarray(self.stationary | self.piecewise)


def principal_axes(covariance: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """``[row, axis, coordinate]``: the covariance's principal axes, each a standard error long."""
    variances, vectors = np.linalg.eigh(covariance / unit[:, :, None] / unit[:, None, :])
    lengths = np.sqrt(np.maximum(variances, 0.0))
    return np.asarray(np.swapaxes(vectors, 1, 2) * lengths[:, :, None] * unit[:, None, :])


def _suspects(
    fits: Estimates, functional: Functional, linked: np.ndarray, stderr: np.ndarray
) -> np.ndarray:
    """The rows that may have a stationary point near the estimate.

    A system's R rises with the strength and falls with the stress, so a parameter that shifts or
    stretches a side gives its logit a standard error of ``1 / sqrt(n)`` or more, as an exponential
    scale does. Only a much smaller one hints at a stationary point, which spares large batches.
    """
    suspect = np.isfinite(stderr) & (np.abs(linked) < CERTAIN)
    if isinstance(functional.target, System):
        # Complete samples of one length need no counting, which would copy them from a device.
        n = sum(
            rows.sizes if rows.length is None or rows.stored.has_tails else rows.length
            for rows in fits.samples
        )
        suspect &= stderr**2 * n < _SMALL_VARIANCE
    return np.flatnonzero(suspect)


class _Neighbourhood:
    """The target near the estimates of some rows.

    In its methods, ``places`` are indices into those rows, and ``t`` holds offsets from the
    estimate along the principal axes.
    """

    def __init__(
        self, fits: Estimates, functional: Functional, covariance: np.ndarray, rows: np.ndarray
    ) -> None:
        self.fits, self.functional, self.rows = fits, functional, rows
        self.axes = principal_axes(covariance[rows], fits.optimum.unit[rows])

    def coordinates(self, places: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.asarray(self.fits.optimum.u[self.rows[places], None] + t @ self.axes[places])

    def at(self, places: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and gradients at the offsets ``t[place, point, axis]``."""
        u = self.coordinates(places, t).reshape(-1, t.shape[2])
        limits = take(self.fits.limits, self.rows[places].repeat(t.shape[1]))
        # The first rule's value will do, whatever its error, so that no other rule is compiled.
        slack = np.full(len(u), np.inf)
        value, gradient, _ = linked_at(self.fits.space, self.functional, u, limits, 1, slack)
        gradients = gradient.reshape(t.shape) @ np.swapaxes(self.axes[places], 1, 2)
        return value.reshape(t.shape[:2]), gradients

    def derivatives_along(
        self, places: np.ndarray, direction: np.ndarray, distance: float
    ) -> np.ndarray:
        """``[place, end]``: the derivative along each direction, at minus and plus a distance."""
        ends = np.array([-distance, distance])[:, None] * direction[:, None]
        return np.asarray(np.einsum("npi,ni->np", self.at(places, ends)[1], direction))

    def curvature(self, places: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, ...]:
        """The gradient at ``t[place]``, and the Hessian's eigenvalues and eigenvectors."""
        size = t.shape[1]
        gradients = self.at(places, t[:, None] + _STEP * np.eye(size + 1, size, -1))[1]
        hessian = (gradients[:, 1:] - gradients[:, :1]) / _STEP
        hessian = np.where(np.isfinite(hessian).all((1, 2), keepdims=True), hessian, 0.0)
        return gradients[:, 0], *np.linalg.eigh((hessian + np.swapaxes(hessian, 1, 2)) / 2)

    def has_stationary_point(self, places: np.ndarray) -> np.ndarray:
        """By Newton's method on the gradient, damped along directions with little curvature."""
        t = np.zeros((len(places), self.axes.shape[1]))
        stationary, active = np.zeros(len(places), bool), np.arange(len(places))
        for _ in range(_NEWTON_STEPS):
            if not len(active):
                break
            gradient, curvatures, vectors = self.curvature(places[active], t[active])
            greatest = np.abs(curvatures).max(1)
            stationary[active] = np.linalg.norm(gradient, axis=1) < _CLOSE * greatest
            inverses = curvatures / (curvatures**2 + (_CLOSE * greatest[:, None]) ** 2)
            step = np.einsum("nij,nj,nkj,nk->ni", vectors, inverses, vectors, gradient)
            t[active] -= step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _BOUND, 1)
            active = active[~stationary[active] & (np.linalg.norm(t[active], axis=1) < 2 * REACH)]
        return stationary & (np.linalg.norm(t, axis=1) <= REACH)

    def is_on_a_crest(self, places: np.ndarray, stderr: np.ndarray) -> np.ndarray:
        """Whether the target turns in its most curved direction, and the others matter less.

        The others matter less if the variance of the expansion's quadratic term, ``tr(H**2) / 2``,
        exceeds that of its linear term.
        """
        _, curvatures, vectors = self.curvature(places, np.zeros((len(places), self.axes.shape[1])))
        crest = np.sum(curvatures**2, 1) / 2 > stderr**2
        if crest.any():
            across = vectors[crest, :, np.abs(curvatures[crest]).argmax(1)]
            crest[crest] = self.derivatives_along(places[crest], across, REACH).prod(1) < 0
        return np.asarray(crest)

    def is_piecewise(self, stderr: np.ndarray) -> np.ndarray:
        """Whether the gradient or the value jumps within reach, by bisection along each axis.

        Over a segment, the second difference of a smooth gradient falls with the square of the
        length, and so does the error in the mean slope by Simpson's rule. Across a jump they do
        not. So a segment is halved for as long as either is large.
        """
        count, size = self.axes.shape[:2]
        # A plane within REACH of the estimate cuts some axis within sqrt(size) times that.
        half_length = REACH * np.sqrt(size)
        places, axis = np.arange(count).repeat(size), np.tile(np.eye(size), (count, 1))
        middle, piecewise = np.zeros_like(axis), np.zeros(count, bool)
        for halving in range(_HALVINGS + 1):
            t = middle[:, None] + half_length * np.array([-1, 0, 1])[:, None] * axis[:, None]
            values, gradients = self.at(places, t)
            lengths = np.linalg.norm(gradients, axis=2)
            least = _LEAST_JUMP * np.maximum(lengths.max(1), stderr[places])
            mean_slope = (values[:, 2] - values[:, 0]) / (2 * half_length)
            by_simpson = np.einsum("p,npi,ni->n", np.array([1, 4, 1]) / 6, gradients, axis)
            # A change that rounding could cause is no jump.
            rounding = 1e3 * np.spacing(np.abs(values).max(1)) / half_length
            jump = gradients[:, 0] - 2 * gradients[:, 1] + gradients[:, 2]
            corner = np.linalg.norm(jump, axis=1) > least
            rough = corner | (np.abs(mean_slope - by_simpson) > least + rounding)
            if halving == _HALVINGS or not rough.any():
                # The gradient's jump is normal to the corner's plane, which gives its distance.
                cosine = np.abs(np.sum(jump * axis, 1)) / np.linalg.norm(jump, axis=1)
                distance = np.linalg.norm(middle, axis=1) * np.where(corner, cosine, 1.0)
                piecewise[places[rough & (distance <= REACH)]] = True
                break
            half_length /= 2
            places, axis = np.tile(places[rough], 2), np.tile(axis[rough], (2, 1))
            sides = np.repeat([-half_length, half_length], rough.sum())[:, None]
            middle = np.tile(middle[rough], (2, 1)) + sides * axis
        return piecewise


@np.errstate(all="ignore")
def nonlinearity(
    fits: Estimates,
    functional: Functional,
    estimate: Linked,
    covariance: np.ndarray,
    stderr: np.ndarray,
    nearly_quadratic: Callable[[], np.ndarray],
) -> Nonlinearity:
    """Examine a target near each row's estimate.

    ``estimate`` is the target with its gradient, and ``stderr`` the delta method's.
    A turn along a straight line counts only in the rows whose log-likelihood is
    ``nearly_quadratic``, since in the others the line soon leaves the likelihood region.
    """
    count, size = fits.optimum.u.shape
    stationary, turns, piecewise = np.zeros((3, count), bool)
    nowhere = Nonlinearity(stationary, turns, piecewise, np.empty((0, 2 * size, size)), np.empty(0))
    if not len(rows := _suspects(fits, functional, estimate.value, stderr)):
        return nowhere
    neighbourhood, stderr = _Neighbourhood(fits, functional, covariance, rows), stderr[rows]
    if functional.may_have_corners:
        piecewise[rows] = neighbourhood.is_piecewise(stderr)
    if functional.is_users_formula:  # on a flat part, nothing near the estimate shows where it ends
        piecewise[rows] |= stderr == 0
    elliptical = nearly_quadratic()[rows]
    # The delta method's bounds lie along the gradient. See whether the target rises all the way.
    direction = (
        np.einsum("nij,nj->ni", neighbourhood.axes, estimate.gradient[rows]) / stderr[:, None]
    )
    direction = np.nan_to_num(direction, nan=0.0, posinf=0.0, neginf=0.0)
    derivatives = neighbourhood.derivatives_along(np.arange(len(rows)), direction, _BOUND)
    turns[rows] = np.any(derivatives < 0, 1) & elliptical
    # If a parabola's vertex is within REACH, its derivative changes by over two thirds by _BOUND.
    curved = np.flatnonzero(np.any(np.abs(derivatives - stderr[:, None]) >= stderr[:, None] / 2, 1))
    stationary[rows[curved]] = neighbourhood.has_stationary_point(curved)
    if size > 1 and len(others := np.flatnonzero(elliptical & ~stationary[rows])):
        stationary[rows[others]] = neighbourhood.is_on_a_crest(others, stderr[others])
    if not len(places := np.flatnonzero(stationary[rows])):
        return nowhere
    vectors = np.swapaxes(neighbourhood.curvature(places, np.zeros((len(places), size)))[2], 1, 2)
    offsets = _BOUND * np.concatenate([vectors, -vectors], 1)
    changes = np.abs(neighbourhood.at(places, offsets)[0] - estimate.value[rows[places], None])
    scale = np.max(changes, 1, where=changes < CERTAIN, initial=0.0) / _BOUND
    probes = neighbourhood.coordinates(places, offsets)
    return Nonlinearity(stationary, turns, piecewise, probes, scale)
