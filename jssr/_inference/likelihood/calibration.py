"""The calibrated interval: the signed likelihood root, compared with its bootstrap distribution.

``constrained.py`` defines the target ``psi`` and the signed root ``r(psi)``, which increases with
``psi``. The profile interval takes ``r`` at the true value to be standard normal, which can be far
out in a small sample or near a boundary. Here its distribution is simulated instead (DiCiccio,
Martin and Stern, 2001, Simple and accurate one-sided inference from signed roots of likelihood
ratios).

To test a value ``psi`` (``Calibration.p_values``):

1. Fit the data under the constraint that the target is ``psi``. This *null fit* gives ``r(psi)``.
2. Draw ``B`` resamples from the null fit, not from the estimate, by each sample's own design.
3. Fit each resample twice, without the constraint and with it, for its root ``r_b(psi)``.
4. Against a greater target, the p-value is ``(1 + #{r_b <= r}) / (1 + B)``. A resample that has no
   fit is left out of both counts.

An interval inverts that test (``Calibration.bounds``). With ``Q_p(psi)`` for the quantile ``p`` of
the ``r_b(psi)``, the bound that exceeds the target with confidence ``p`` solves

    r(psi) = Q_p(psi).

``Q_p`` is costly, but changes slowly with ``psi``, and smoothly, because every ``psi`` uses the
same random numbers. So there are two loops. The inner one (``inversion.py``) needs no resamples:
it finds the ``psi`` at which ``r`` equals a trial critical value, at first the normal quantile. The
outer one resamples there for ``Q_p``, and corrects the critical value by the secant method.

Only one tail of the ``r_b`` matters, which saves most of the constrained fits of step 3. Any point
that meets the constraint gives an upper bound on ``|r_b|``, and the null fit is such a point. If
that bound is short of a *cutoff* where the tail begins, the resample needs no constrained fit.
"""

import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates, estimate
from jssr._estimation.fitting import default_starts
from jssr._estimation.search import searches
from jssr._inference.bootstrap import Resamples, quantiles, slab_size
from jssr._inference.bounds import delta_stderr, normal_score
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.likelihood.constrained import Constrained, ConstrainedFitter, Precision
from jssr._inference.likelihood.inversion import Safeguards, Trial, invert_root
from jssr._inference.resampling import Resampler
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.evaluate import linked_at
from jssr._model.links import CERTAIN, LOGIT, Link
from jssr._runtime.arrays import put, take

#: The error allowed in a resample's estimate of the target. A root needs few digits.
_TARGET_ERROR = 3e-3
#: Of a resample's constrained fit, and of the null fit. Neither uses the third, adaptive rule of
#: integration, which takes long to compile into a search. A resample that would need it keeps the
#: upper bound on its root, which can only widen the interval.
_RESAMPLE_FIT, _NULL_FIT = Precision(0.15, 2e-3, rules=2), Precision(0.02, 1e-4, rules=2)
#: A null fit that has failed is tried once more: with every rule, and with the penalty's weight
#: multiplied by this, so that the search is drawn to the constraint from far away.
_LAST_RESORT, _LAST_RESORT_WEIGHT = Precision(0.04, 1e-4), 50
#: The inner loop ends when ``r`` is this near to the critical value. A null fit is itself only
#: within half of that of the value that was asked for.
_ROOT_TOLERANCE = 2 * _NULL_FIT.tolerance
_SAFEGUARDS = Safeguards(
    most_steps=25,
    most_failures=25,
    bisect_from=4,
    growth=1.0,
    narrowest=_NULL_FIT.tolerance,
    bracket_from_estimate=True,
)
#: The outer loop ends when its correction to ``r`` is under this, and makes that last correction
#: by linear extrapolation. If so many rounds do not get there, ``Q_p`` is taken to jump.
_CRITICAL_TOLERANCE, _MOST_ROUNDS = 0.06, 6
#: The secant method's ``dQ/dr`` is clipped to this, since it is a ratio of small, noisy changes.
_STEEPEST_SECANT = 0.5
#: The cutoff lies inside the expected critical value by this, plus that over ``sqrt(B)`` for the
#: quantile's own sampling error.
_MARGIN, _SAMPLING_MARGIN = 0.4, 4
#: The logit that stands for a probability of exactly 1, since a search cannot place a threshold
#: much nearer to the load than that needs; and the logit at which the search for its bound begins.
_LOGIT_OF_ONE, _FIRST_LOGIT = 16.0, 3.0


def _best_of_multistart(
    fitter: ConstrainedFitter,
    rows: np.ndarray,
    psi0: np.ndarray,
    fit: Constrained,
    precision: Precision,
) -> Constrained:
    """``fit``, overwritten wherever the estimate or the default starts lead to a higher maximum."""
    starts, doubtful = fitter.multistart(rows, fitter.fits.optimum.u[rows], np.isnan(fit.root))
    if len(retried := np.flatnonzero(doubtful)):
        old, psi0 = take(fit, retried), psi0[retried]
        multiplier = np.nan_to_num(old.root * old.root_derivative)
        new = fitter.at(rows[retried], psi0, starts[retried], precision, multiplier)
        worse = np.isnan(new.root) | (np.abs(new.root_at(psi0)) >= np.abs(old.root_at(psi0)))
        put(fit, retried[~worse], take(new, ~worse))
    return fit


def _finite_logit(linked: np.ndarray, link: Link) -> np.ndarray:
    """Give a finite logit to a probability of 0 or 1, as when a threshold lies beyond the load."""
    if link != LOGIT:
        return linked
    return np.where(np.abs(linked) > CERTAIN, np.sign(linked) * _LOGIT_OF_ONE, linked)


def _in_tail(roots: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """Whether each root is at or past its cutoff, away from zero. A cutoff of NaN admits all."""
    return ~(roots * np.sign(cutoff) < np.abs(cutoff)) & ~np.isnan(roots)


class Calibration:
    """The calibrated test and bounds for each data set of a batch of maximum likelihood fits."""

    def __init__(self, target: TargetEstimate) -> None:
        self.target, self.functional = target, target._functional
        psi_hat, stderr = _finite_logit(target._at_fit.value, target.link), target.linked_stderr
        #: The data sets whose estimate is a probability of exactly 0 or 1.
        self.certain = ~np.isnan(psi_hat) & (psi_hat != target._at_fit.value)
        # The searches need a scale for psi even where the delta method gives none.
        has_units = np.isinf(target.link.lower)
        fallback = 0.1 * np.maximum(np.abs(psi_hat), 1e-300) if has_units else 1.0
        fallback = np.where(self.certain, np.inf, fallback)
        scale = np.where((stderr > 0) & np.isfinite(stderr), stderr, fallback)
        if target.link == LOGIT:  # on a boundary, a standard error may be hundreds
            scale = np.minimum(scale, 1 + np.abs(psi_hat) / 4)
        self.fitter = ConstrainedFitter(target._fits, self.functional, psi_hat, scale)

    def constrained(self, rows: np.ndarray, psi0: np.ndarray, start: np.ndarray) -> Constrained:
        """The null fit: the data's own maximum subject to ``psi = psi0``."""
        fitter, fits = self.fitter, self.fitter.fits
        null = fitter.at(rows, psi0, start[:, None], _NULL_FIT)
        null = _best_of_multistart(fitter, rows, psi0, null, _NULL_FIT)
        if len(failed := np.flatnonzero(np.isnan(null.root))):
            # The estimate may lie so far out on a boundary that no search from it can move.
            rows, psi0 = rows[failed], psi0[failed]
            starts = default_starts(fits.space, fits.data, fits.limits, rows)
            if any(edges := np.abs(fits.space.layout.edges)):
                # Or R is 1, and so has no gradient, until a threshold is further from the data.
                further = fits.optimum.u[rows, None] + np.outer([1, 2, 4], edges)[None]
                starts = np.concatenate([starts, further], 1)
            refit = fitter.at(rows, psi0, starts, _LAST_RESORT, weight_factor=_LAST_RESORT_WEIGHT)
            put(null, failed, refit)
        return null

    def _roots_of_resamples(
        self,
        refits: Estimates,
        null_u: np.ndarray,
        psi0: np.ndarray,
        scale: np.ndarray,
        cutoff: np.ndarray,
    ) -> np.ndarray:
        """``r_b(psi0)`` from the unconstrained fits of resamples that were drawn at ``null_u``.

        The upper bound on ``|r_b|`` is lowered in three stages, each only for the roots that are
        still in the tail: the likelihood at ``null_u``, one search from there, and a multistart.
        """
        space, optimum = refits.space, refits.optimum
        slack = np.full(len(psi0), _TARGET_ERROR)
        psi_hat, gradient, _ = linked_at(space, self.functional, optimum.u, refits.limits, 1, slack)
        psi_hat = _finite_logit(psi_hat, self.functional.link)
        stderr = np.clip(delta_stderr(gradient, optimum.inverse), scale / 2, 2 * scale)
        scale = np.where(stderr > 0, stderr, scale)
        fitter, rows = (
            ConstrainedFitter(refits, self.functional, psi_hat, scale),
            np.arange(len(psi0)),
        )
        roots = fitter.root(rows, psi0, searches.values_at(fitter.likelihood, null_u, rows))

        def tighten(rows: np.ndarray, fit: Constrained) -> None:
            size = np.fmin(np.abs(roots[rows]), np.abs(fit.root_at(psi0[rows])))
            roots[rows] = np.copysign(size, roots[rows])

        if len(rows := rows[_in_tail(roots, cutoff)]):
            fit = fitter.at(rows, psi0[rows], null_u[rows, None], _RESAMPLE_FIT)
            tighten(rows, fit)
            if (remaining := _in_tail(roots[rows], cutoff[rows])).any():
                rows, fit = rows[remaining], take(fit, remaining)
                tighten(rows, _best_of_multistart(fitter, rows, psi0[rows], fit, _RESAMPLE_FIT))
        return roots

    def resampled(
        self, rows: np.ndarray, null: Constrained, cutoff: np.ndarray, numbers: np.ndarray
    ) -> np.ndarray:
        """``[row, number]``: the roots of resamples from ``null``; NaN where one has no fit.

        A resample's number fixes its random numbers. The roots past a row's ``cutoff`` are exact,
        as all are if it is NaN. The rest are only known not to be past it.
        """
        resampler = Resampler(self.target._fits, self.target._plan, rows)
        space = resampler.fits.space
        parameters = np.stack(space.transform(resampler.fits.limits).natural(null.u.T, np), 1)
        is_threshold = np.array(space.layout.edges) != 0
        # 1 / r' plays the part of a standard error at the null fit.
        scale = self.fitter.scale[rows]
        scale = np.clip(1 / null.root_derivative, scale / 10, scale * 10)
        total, slab = len(rows) * len(numbers), slab_size(resampler.fits)
        roots, progress = np.empty(total), self.target._progress
        progress.expect(total)
        for first in range(0, total, slab):
            owners, place = np.divmod(np.arange(first, min(first + slab, total)), len(numbers))
            refits = estimate(space, resampler.draw(parameters, owners, numbers[place]))
            null_u = null.u[owners]
            if is_threshold.any():  # its coordinate is its distance from the resample's values
                converted = space.transform(refits.limits).coordinates(parameters[owners].T, np)
                null_u = np.where(is_threshold[None], np.stack(converted, 1), null_u)
            roots[first : first + slab] = self._roots_of_resamples(
                refits, null_u, null.linked[owners], scale[owners], cutoff[owners]
            )
            progress.advance(len(owners))
        return roots.reshape(len(rows), -1)

    def _critical_value(
        self, rows: np.ndarray, null: Constrained, p: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``Q_p`` at the null fit, which should be near ``expected``, and the resamples' roots."""
        numbers = np.arange(self.target._plan.resamples)
        size = np.abs(expected) - _MARGIN - _SAMPLING_MARGIN / np.sqrt(len(numbers))
        cutoff = np.where(size > 0, np.copysign(size, expected), np.nan)
        roots = self.resampled(rows, null, cutoff, numbers)
        # If the quantile is not among the exact roots after all, every root is worked out.
        exact = np.sum(_in_tail(roots, cutoff[:, None]), 1)
        needed = (np.sum(~np.isnan(roots), 1) + 1) * np.where(cutoff < 0, p, 1 - p) + 1
        if (too_few := ~np.isnan(cutoff) & (exact < needed)).any():
            no_cutoff = np.full(too_few.sum(), np.nan)
            roots[too_few] = self.resampled(rows[too_few], take(null, too_few), no_cutoff, numbers)
        return quantiles(roots, p[None])[0], roots

    def _null_fit_with_root(
        self, rows: np.ndarray, trial: np.ndarray, linked: np.ndarray, u: np.ndarray
    ) -> Constrained:
        """The inner loop: the null fit with ``r = trial``, starting at ``linked`` and ``u``."""
        u = u.copy()

        def evaluate(active: np.ndarray, linked: np.ndarray, _: int) -> Trial:
            null = self.constrained(rows[active], linked, u[active])
            succeeded = ~np.isnan(null.root)
            u[active[succeeded]] = null.u[succeeded]
            converged = np.abs(trial[active] - null.root) < _ROOT_TOLERANCE
            reached = np.where(succeeded, null.linked, linked)
            return Trial(reached, null, 1 / null.root_derivative, converged)

        return invert_root(self.fitter, rows, trial, linked, evaluate, _SAFEGUARDS)[0]

    def bounds(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outer loop, which solves ``r(psi) = Q_p(psi)`` for each probability and data set.

        Returns:
            The bounds ``[probability, row]`` on the link's scale, NaN where a search failed; and
            the roots ``[probability, row, resample]`` of the last resamples for each.
        """
        fitter, count = self.fitter, len(self.certain)
        # There is one search for each probability and data set, each with a trial critical value.
        rows, tails = np.tile(np.arange(count), len(p)), np.repeat(p, count)
        psi_hat, scale, certain = fitter.psi_hat[rows], fitter.scale[rows], self.certain[rows]
        trial = np.repeat(normal_score(p), count)
        linked, u = psi_hat + trial * scale, fitter.fits.optimum.u[rows]
        # An estimate of 0 or 1 is its own outer bound.
        side = np.sign(psi_hat)
        linked = np.where(certain, side * np.where(trial * side < 0, _FIRST_LOGIT, np.inf), linked)
        bounds = np.where(np.isinf(linked), linked, np.nan)
        roots = np.zeros((len(rows), self.target._plan.resamples))
        last_root, last_critical = np.full((2, len(rows)), np.nan)
        active = np.flatnonzero(np.isfinite(linked))
        for number in range(_MOST_ROUNDS):
            if not len(active):
                break
            null = self._null_fit_with_root(rows[active], trial[active], linked[active], u[active])
            bounds[active] = np.where(np.isinf(null.linked), null.linked, np.nan)
            usable = np.isfinite(null.root + null.linked)
            active, null = active[usable], take(null, usable)
            if not len(active):
                break
            critical, roots[active] = self._critical_value(
                rows[active], null, tails[active], trial[active]
            )

            # The secant step in r for Q - r = 0. In the first round dQ/dr is taken to be 0.
            dq_dr = (critical - last_critical[active]) / (null.root - last_root[active])
            dq_dr = np.clip(np.nan_to_num(dq_dr), -_STEEPEST_SECANT, _STEEPEST_SECANT)
            step = (critical - null.root) / (1 - dq_dr)
            converged = np.abs(step) < _CRITICAL_TOLERANCE
            if number == _MOST_ROUNDS - 1:  # Q jumps here: take the outer of the last two points
                converged = ~np.isnan(step)
                last_is_outer = np.abs(last_root[active]) > np.abs(null.root)
                step = np.where(last_is_outer, last_root[active] - null.root, 0.0)
            last_root[active], last_critical[active], u[active] = null.root, critical, null.u
            trial[active] = null.root + step
            longest = np.abs(null.linked - psi_hat[active]) + scale[active]
            linked[active] = null.linked + np.clip(step / null.root_derivative, -longest, longest)

            # The inner bound of an estimate of 0 or 1 must not step onto the estimate itself.
            overshot = certain[active] & (side[active] * linked[active] >= _LOGIT_OF_ONE)
            linked[active[overshot]] = null.linked[overshot]
            converged |= overshot & (number > 0)
            bounds[active] = np.where(converged, linked[active], np.nan)

            # With too few fitted resamples to reach its tail, the test can reject nothing.
            fitted = np.sum(~np.isnan(roots[active]), 1)
            unbounded = (fitted + 1) * np.minimum(tails[active], 1 - tails[active]) < 0.5
            bounds[active[unbounded]] = np.copysign(np.inf, tails[active[unbounded]] - 0.5)
            active = active[~converged & ~unbounded]
        return bounds.reshape(len(p), count), roots.reshape(len(p), count, -1)

    def p_values(self, linked: np.ndarray, greater: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each data set's p-value for ``psi = linked``, and its roots ``[row, resample]``.

        The alternative is a ``greater`` target, or else a lesser one.
        """
        fitter, count = self.fitter, self.target._plan.resamples
        p, roots = np.full(len(linked), np.nan), np.zeros((len(linked), count))
        rows = np.flatnonzero(~np.isnan(fitter.psi_hat))
        if len(rows):
            null = self.constrained(rows, linked[rows], fitter.fits.optimum.u[rows])
            usable = ~np.isnan(null.root)
            rows, null = rows[usable], take(null, usable)
        if len(rows):
            observed = null.root_at(linked[rows])
            roots[rows] = resampled = self.resampled(rows, null, observed, np.arange(count))
            extreme = resampled <= observed[:, None] if greater else resampled >= observed[:, None]
            p[rows] = (1 + extreme.sum(1)) / (1 + np.sum(~np.isnan(resampled), 1))
        return p, roots


class Calibrated(IntervalMethod):
    """``"calibrated"``: the interval and the test of ``Calibration``."""

    name, likelihood_only, cost = "calibrated", True, 100.0
    remedy = "The likelihood could not be maximised for some value near a bound. Use a posterior."
    _needs = frozenset({"root"})
    _allows_for_extremes = _allows_for_threshold_beyond_load = True
    #: The data have a fit, so they are rightly compared only with the resamples that have one.
    _most_failed = 1.0

    def check(self, estimate: TargetEstimate) -> None:
        if not estimate._plan.parametric or estimate._statistic is not None:
            raise InputError(
                "The calibrated interval resamples from a constrained maximum likelihood fit, so "
                'it takes neither bootstrap="nonparametric" nor another estimator.'
            )
        # This raises if a sample's design is unknown, so that it cannot be simulated.
        Resampler(estimate._fits, estimate._plan, np.flatnonzero(~np.isnan(estimate._at_fit.value)))

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        bounds, roots = Calibration(estimate).bounds(p)
        # Each bound has its own resamples. Those with the most failures are the ones reported.
        worst = np.isnan(roots).sum(2).argmax(0)
        estimate._used = Resamples(roots[worst, np.arange(len(worst))], None, None)
        return estimate.link.inverse(bounds)

    def _p_value(self, estimate: TargetEstimate, linked: np.ndarray, greater: bool) -> np.ndarray:
        p, roots = Calibration(estimate).p_values(linked, greater)
        estimate._used = Resamples(roots, None, None)
        return p
