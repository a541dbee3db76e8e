"""The signed likelihood root, calibrated by resampling (DiCiccio, Martin and Stern, 2001).

A value of the target is tested by drawing resamples from the fit constrained to it, and comparing
the root with theirs. An interval inverts that test, with the same random numbers at every value.
"""

import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates, estimate
from jssr._estimation.fitting import default_starts
from jssr._estimation.search import searches
from jssr._inference.bootstrap import Resamples, quantiles, slab_size
from jssr._inference.bounds import delta_stderr, normal_score
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.likelihood.constrained import Constrained, Precision, Tether
from jssr._inference.resampling import Resampler
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.evaluate import linked_at
from jssr._model.links import CERTAIN, LOGIT, Link
from jssr._runtime.arrays import take

#: The error allowed in a resample's target. A root needs few digits.
_ACCURACY = 3e-3
#: Of a resample's constrained fit, and of the data's. The adaptive rule takes long to compile into
#: a search, so it serves only as a last resort, and never for a resample: one that needs it keeps a
#: bound on its root, which errs on the safe side.
_ROUGH, _FINE = Precision(0.15, 2e-3, rules=2), Precision(0.02, 1e-4, rules=2)
_LAST = Precision(0.04, 1e-4)
#: A bound is settled when its root is within this of its critical value; one step then follows.
_SETTLED = 0.06
#: Resampled roots are found exactly if they come within this of the expected critical value.
_MARGIN = 0.4
#: The logit that stands for a probability of exactly 1, since a search cannot hold a threshold much
#: nearer to the load than that needs; and the logit at which the search for its bound begins.
_SURE, _LIKELY = 16.0, 3.0
_MOST_ROUNDS, _MOST_STEPS = 6, 25
#: A bound further out than this many standard errors, or than 100 on a log scale, is no bound.
_REACH_IN_STDERRS, _REACH = 1e8, 100.0


def _best_held(
    tether: Tether, rows: np.ndarray, goal: np.ndarray, first: Constrained, precision: Precision
) -> Constrained:
    """``first``, or any higher maximum that is reached from the estimate or the usual starts."""
    fits = tether.fits
    usual = default_starts(fits.space, fits.data, fits.limits, rows)
    doubtful = (usual.shape[1] > 1) | fits.optimum.fixed[rows].any(1) | np.isnan(first.root)
    if len(own := np.flatnonzero(doubtful)):
        starts = np.concatenate([fits.optimum.u[rows[own], None], usual[own]], 1)
        known, goal = take(first, own), goal[own]
        pull = np.nan_to_num(known.root * known.slope)
        other = tether.held(rows[own], goal, starts, precision, pull)
        worse = np.isnan(other.root) | (np.abs(other.root_at(goal)) >= np.abs(known.root_at(goal)))
        first.put(own[~worse], take(other, ~worse))
    return first


def _within_reach(linked: np.ndarray, link: Link) -> np.ndarray:
    """A probability that is 0 or 1, as when a threshold lies beyond the load, at a finite logit."""
    return (
        np.where(np.abs(linked) > CERTAIN, np.sign(linked) * _SURE, linked)
        if link == LOGIT
        else linked
    )


class Calibration:
    """The calibrated test for each row of a batch of maximum likelihood fits."""

    def __init__(self, target: TargetEstimate) -> None:
        self.target, self.functional = target, target._functional
        centre = _within_reach(target._at_fit.value, target.link)
        stderr, self.in_units = target.linked_stderr, np.isinf(target.link.lower)
        rough = 0.1 * np.maximum(np.abs(centre), 1e-300) if self.in_units else 1.0
        rough = np.where(centre == target._at_fit.value, rough, np.inf)
        scale = np.where((stderr > 0) & np.isfinite(stderr), stderr, rough)
        if target.link == LOGIT:  # on a boundary, a standard error may be hundreds
            scale = np.minimum(scale, 1 + np.abs(centre) / 4)
        self.tether = Tether(target._fits, self.functional, centre, scale)

    def constrained(self, rows: np.ndarray, goal: np.ndarray, start: np.ndarray) -> Constrained:
        """The data's own maximum with the target at ``goal``."""
        first = self.tether.held(rows, goal, start[:, None], _FINE)
        found = _best_held(self.tether, rows, goal, first, _FINE)
        if len(lost := np.flatnonzero(np.isnan(found.root))):
            # The estimate may lie so far out on a boundary that no search from it can move.
            fits = self.tether.fits
            fresh = default_starts(fits.space, fits.data, fits.limits, rows[lost])
            if any(edges := np.abs(fits.space.layout.edges)):  # or R is 1 until a threshold recedes
                receded = fits.optimum.u[rows[lost], None] + np.outer([1, 2, 4], edges)[None]
                fresh = np.concatenate([fresh, receded], 1)
            found.put(lost, self.tether.held(rows[lost], goal[lost], fresh, _LAST, tightness=50))
        return found

    def _roots(
        self,
        again: Estimates,
        truth: np.ndarray,
        goal: np.ndarray,
        scale: np.ndarray,
        floor: np.ndarray,
    ) -> np.ndarray:
        """The root of each resample, which was drawn at the coordinates ``truth``.

        Any point with the target at the goal bounds a root's size. So the truth is tried first,
        then one search from it, then rival searches, each only for roots still beyond the floor.
        """
        space, optimum = again.space, again.optimum
        slack = np.full(len(goal), _ACCURACY)
        centre, gradient, _ = linked_at(space, self.functional, optimum.u, again.limits, 1, slack)
        centre = _within_reach(centre, self.functional.link)
        stderr = np.clip(delta_stderr(gradient, optimum.inverse), scale / 2, 2 * scale)
        tether = Tether(again, self.functional, centre, np.where(stderr > 0, stderr, scale))
        every = np.arange(len(goal))
        roots = tether.root(every, goal, searches.values_at(tether.likelihood, truth, every))

        def beyond(rows: np.ndarray) -> np.ndarray:
            inside = roots[rows] * np.sign(floor[rows]) < np.abs(floor[rows])
            return ~inside & ~np.isnan(roots[rows])

        def lower_to(rows: np.ndarray, found: Constrained) -> None:
            size = np.fmin(np.abs(roots[rows]), np.abs(found.root_at(goal[rows])))
            roots[rows] = np.copysign(size, roots[rows])

        if len(rows := every[beyond(every)]):
            first = tether.held(rows, goal[rows], truth[rows, None], _ROUGH)
            lower_to(rows, first)
            if (left := beyond(rows)).any():
                rows = rows[left]
                lower_to(rows, _best_held(tether, rows, goal[rows], take(first, left), _ROUGH))
        return roots

    def resampled(
        self, rows: np.ndarray, null: Constrained, floor: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """``[row, number]``: the roots of resamples from ``null``; NaN where one has no fit.

        Those beyond a row's ``floor``, away from zero, are exact, as all are if it is NaN. The rest
        are only known not to be beyond it.
        """
        resampler = Resampler(self.target._fits, self.target._plan, rows)
        space = resampler.fits.space
        parameters = np.stack(space.transform(resampler.fits.limits).natural(null.u.T, np), 1)
        usual, edges = self.tether.scale[rows], np.array(space.layout.edges) != 0
        scale = np.clip(1 / null.slope, usual / 10, usual * 10)
        total, slab = len(rows) * len(numbers), slab_size(resampler.fits)
        roots, progress = np.empty(total), self.target._progress
        progress.expect(total)
        for first in range(0, total, slab):
            owners, place = np.divmod(np.arange(first, min(first + slab, total)), len(numbers))
            again = estimate(space, resampler.draw(parameters, owners, numbers[place]))
            truth = null.u[owners]
            if edges.any():  # a threshold's coordinate is its distance from the data
                own = space.transform(again.limits).coordinates(parameters[owners].T, np)
                truth = np.where(edges[None], np.stack(own, 1), truth)
            each = null.linked[owners], scale[owners], floor[owners]
            roots[first : first + slab] = self._roots(again, truth, *each)
            progress.advance(len(owners))
        return roots.reshape(len(rows), -1)

    def _critical(
        self, rows: np.ndarray, null: Constrained, p: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantile ``p`` of the resampled roots, and those roots."""
        numbers = np.arange(self.target._plan.resamples)
        inward = np.abs(expected) - _MARGIN - 4 / np.sqrt(len(numbers))
        floor = np.where(inward > 0, np.copysign(inward, expected), np.nan)
        roots = self.resampled(rows, null, floor, numbers)
        beyond = np.sum(roots * np.sign(floor)[:, None] >= np.abs(floor)[:, None], 1)
        needed = (np.sum(~np.isnan(roots), 1) + 1) * np.where(floor < 0, p, 1 - p) + 1
        if (again := ~np.isnan(floor) & (beyond < needed)).any():
            floor = np.full(again.sum(), np.nan)
            roots[again] = self.resampled(rows[again], take(null, again), floor, numbers)
        return quantiles(roots, p[None])[0], roots

    def _where_root_is(
        self, rows: np.ndarray, goal: np.ndarray, linked: np.ndarray, start: np.ndarray
    ) -> Constrained:
        """Constrained maxima whose roots are ``goal``, by Newton's method from ``linked``.

        If the root never gets there, the target is infinite; if a fit fails, the root is NaN.
        """
        centre, scale = self.tether.centre[rows], self.tether.scale[rows]
        furthest = _REACH_IN_STDERRS * scale if self.in_units else np.full(len(rows), _REACH)
        low, high = np.where(goal > 0, centre, -np.inf), np.where(goal < 0, centre, np.inf)
        linked, found = linked.copy(), self.constrained(rows, linked, start)
        a, good = np.arange(len(rows)), centre.copy()
        for step in range(_MOST_STEPS):
            miss, failed = goal - found.root, np.isnan(found.root)
            good = np.where(failed, good, found.linked)
            low, high = np.where(miss > 0, good, low), np.where(miss < 0, good, high)
            endless = (np.abs(good - centre) > furthest) & (miss * goal > 0)
            found.linked[endless] = np.copysign(np.inf, goal)[endless]
            done = (
                (np.abs(miss) < 2 * _FINE.closeness)
                | (high - low < _FINE.closeness * scale)
                | endless
            )
            if not len(a := a[~done[a]]):
                return found
            reach = np.abs(good - centre) + scale
            newton = good + np.clip(miss / found.slope, -reach, reach)
            astray = ~((newton > low) & (newton < high)) | ((step > 3) & (step % 2 == 0))
            newton = np.where(np.isfinite(high - low) & astray, (low + high) / 2, newton)
            linked = np.where(failed, (good + linked) / 2, newton)
            start = np.where(failed[:, None], start, found.u)
            found.put(a, self.constrained(rows[a], linked[a], start[a]))
        found.root[a] = np.nan
        return found

    def bounds(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Linked bounds ``[probability, row]``, and the roots of the last resamples for each.

        The critical value changes slowly with the value under test, so a few rounds of the secant
        method make the two agree.
        """
        count, tether = len(self.tether.centre), self.tether
        rows, tails = np.tile(np.arange(count), len(p)), np.repeat(p, count)
        goal = np.repeat(normal_score(p), count)
        linked, u = tether.centre[rows] + goal * tether.scale[rows], tether.fits.optimum.u[rows]
        sure = ~np.isnan(linked) & (tether.centre != self.target._at_fit.value)[rows]
        side = np.sign(tether.centre[rows])
        linked = np.where(sure, side * np.where(goal * side < 0, _LIKELY, np.inf), linked)
        result = np.where(np.isinf(linked), linked, np.nan)
        roots = np.zeros((len(rows), self.target._plan.resamples))
        last_root, last_critical = np.full((2, len(rows)), np.nan)
        a = np.flatnonzero(np.isfinite(linked))
        for turn in range(_MOST_ROUNDS):
            if not len(a):
                break
            null = self._where_root_is(rows[a], goal[a], linked[a], u[a])
            result[a] = np.where(np.isinf(null.linked), null.linked, np.nan)
            usable = np.isfinite(null.root + null.linked)
            a, null = a[usable], take(null, usable)
            if not len(a):
                break
            critical, roots[a] = self._critical(rows[a], null, tails[a], goal[a])
            drift = (critical - last_critical[a]) / (null.root - last_root[a])
            miss = (critical - null.root) / (1 - np.clip(np.nan_to_num(drift), -0.5, 0.5))
            settled = np.abs(miss) < _SETTLED
            if turn == _MOST_ROUNDS - 1:  # the critical value jumps here: take its outer side
                outer = np.abs(last_root[a]) > np.abs(null.root)
                miss, settled = np.where(outer, last_root[a] - null.root, 0.0), ~np.isnan(miss)
            last_root[a], last_critical[a], u[a] = null.root, critical, null.u
            reach = np.abs(null.linked - tether.centre[rows[a]]) + tether.scale[rows[a]]
            goal[a] = null.root + miss
            linked[a] = null.linked + np.clip(miss / null.slope, -reach, reach)
            if (past := sure[a] & (side[a] * linked[a] >= _SURE)).any():
                linked[a[past]], settled = null.linked[past], settled | (past & (turn > 0))
            # With too few fitted resamples to reach its tail, the test can reject nothing.
            fitted = np.sum(~np.isnan(roots[a]), 1)
            endless = (fitted + 1) * np.minimum(tails[a], 1 - tails[a]) < 0.5
            result[a] = np.where(settled, linked[a], np.nan)
            result[a[endless]] = np.copysign(np.inf, tails[a[endless]] - 0.5)
            a = a[~settled & ~endless]
        return result.reshape(len(p), count), roots.reshape(len(p), count, -1)

    def p_values(self, linked: np.ndarray, greater: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each row's p-value, and its roots ``[row, resample]``."""
        tether, count = self.tether, self.target._plan.resamples
        p, roots = np.full(len(linked), np.nan), np.zeros((len(linked), count))
        rows = np.flatnonzero(~np.isnan(tether.centre))
        if len(rows):
            null = self.constrained(rows, linked[rows], tether.fits.optimum.u[rows])
            usable = ~np.isnan(null.root)
            rows, null = rows[usable], take(null, usable)
        if len(rows):
            root = null.root_at(linked[rows])
            roots[rows] = found = self.resampled(rows, null, root, np.arange(count))
            extreme = found <= root[:, None] if greater else found >= root[:, None]
            p[rows] = (1 + extreme.sum(1)) / (1 + np.sum(~np.isnan(found), 1))
        return p, roots


class Calibrated(IntervalMethod):
    name, likelihood_only, cost = "calibrated", True, 100.0
    remedy = "The likelihood could not be maximised for some value near a bound. Use a posterior."
    _needs, _allows_for_extremes = frozenset({"root"}), True
    #: The data have a fit, so they are rightly compared only with the resamples that have one.
    _most_failed = 1.0

    def check(self, estimate: TargetEstimate) -> None:
        if not estimate._plan.parametric or estimate._statistic is not None:
            raise InputError(
                "The calibrated interval resamples from a constrained maximum likelihood fit, so "
                'it takes neither bootstrap="nonparametric" nor another estimator.'
            )
        Resampler(estimate._fits, estimate._plan, np.flatnonzero(~np.isnan(estimate._at_fit.value)))

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        bounds, roots = Calibration(estimate).bounds(p)
        worst = np.isnan(roots).sum(2).argmax(0)
        estimate._used = Resamples(roots[worst, np.arange(len(worst))], None, None)
        return estimate.link.inverse(bounds)

    def _p_value(self, estimate: TargetEstimate, linked: np.ndarray, greater: bool) -> np.ndarray:
        p, roots = Calibration(estimate).p_values(linked, greater)
        estimate._used = Resamples(roots, None, None)
        return p
