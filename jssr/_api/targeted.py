"""What every fit says of a target: its estimate, its standard error and its intervals."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from jssr._api.estimated import Estimated
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    one_of,
    whole_number,
)
from jssr._estimation.estimate import Estimates
from jssr._estimation.status import succeeded
from jssr._estimation.umvue import check_umvue, umvue_of
from jssr._inference.bootstrap import MOST_FAILED
from jssr._inference.bounds import Interval, logit, tail_probabilities
from jssr._inference.intervals import IntervalMethod, as_interval_method, bounds_by
from jssr._inference.resampling import Resampling
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.functional import Functional
from jssr._model.systems import SINGLE, System, as_target
from jssr._model.targets import Target
from jssr._numerics.random import seed_words

_AT_THE_DATA = (
    "A threshold is estimated by the least or the greatest value, which always errs to one side. "
    'Use "bootstrap-t", or a posterior.'
)


def umvue_logits(fits: Estimates, sign: float = 1.0) -> np.ndarray:
    with np.errstate(all="ignore"):
        logits = sign * logit(umvue_of(fits.space, fits.data))
    return np.where(succeeded(fits.optimum.status), logits, np.nan)


def check_resamples(count: int, p: np.ndarray) -> None:
    tail = min(q for q in (*p, *(1 - p)) if q > 0)
    if (count + 1) * tail < 1 - 1e-9:
        raise InputError(
            f"{count} resamples cannot reach a tail of {tail:.3g}. Use at least {round(1 / tail)}."
        )


class Targeted(Estimated):
    def _functional(self, target: Target | None, complement: bool = False) -> Functional:
        """The target, once it is known to be computable."""
        target = as_target(target)
        functional = self._fits.space.functional(target)
        functional = functional.complement() if complement else functional
        missing = np.isnan(self._analysis.linked(functional).value)
        self._report(
            missing & succeeded(self._fits.optimum.status), functional.name, functional.trouble
        )
        if isinstance(target, System):
            self._caution()
        return functional

    def _caution(self) -> None:
        """Warn of anything that casts doubt on a single fit's R."""

    def _report(self, missing: np.ndarray, what: str, reason: str) -> None:
        """Raise for a single fit, or warn for a batch, about fits that lack something."""
        if missing.any() and not self._batched:
            raise FitError(reason)
        if missing.any():
            message = (
                f"{what} is NaN for {missing.sum()} of {len(missing)} rows that were fitted. "
                f"{reason}"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def estimate(self, target: Target | None = None) -> Any:
        """A target's value at the fitted distributions.

        Args:
            target: A system, a ``Quantile``, an ``Estimand`` or any other target. With none, R for
                one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: It has no finite value at a single fit.
        """
        functional = self._functional(target)
        return self._out(functional.link.inverse(self._analysis.linked(functional).value))

    def standard_error(self, target: Target | None = None) -> Any:
        """The delta method's standard error of a target: ``sqrt(g' V g)``.

        Here ``g`` is its gradient in the parameters, and ``V`` is ``covariance``.

        Args:
            target: A system or any other target. With none, R for one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: It has no finite value at a single fit.
        """
        return self._out(self._analysis.stderr(self._functional(target)))

    def interval(
        self,
        system: Target | None = None,
        *,
        method: str | IntervalMethod = "logit",
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
        resamples: int = 2000,
        bootstrap: str = "parametric",
        seed: int = 0,
        estimator: str | None = None,
    ) -> Interval:
        """A confidence interval for R, or for any other target.

        Args:
            system: A system or another target. With none, R for one component.
            method: ``"logit"``, the delta method on the scale of the target's link, which is also
                called ``"transformed"``; ``"wald"``, which may leave the target's range;
                ``"profile"``, ``"rstar"``, ``"bootstrap-percentile"``, ``"bootstrap-t"``,
                ``"bca"``; or an ``IntervalMethod``.
            level: The confidence level.
            side: ``"two-sided"``; or ``"lower"`` or ``"upper"`` for that bound alone, with the end
                of the target's range for the other.
            failure: Give the interval for 1 - R instead, to full relative accuracy.
            resamples: For a bootstrap, how many.
            bootstrap: ``"parametric"`` repeats each sample's own experiment on the fitted
                distribution; ``"nonparametric"`` resamples the observed units.
            seed: For a bootstrap.
            estimator: ``"umvue"`` bootstraps that estimator instead of the fit's own.

        Returns:
            The two bounds: floats, or for a batch arrays with NaN where there is no interval.

        Raises:
            InputError: The method does not apply to this estimator, model or sample.
            FitError: It gives a single fit no interval.
        """
        chosen, p = as_interval_method(method), tail_probabilities(level, side)
        one_of("bootstrap", bootstrap, ("parametric", "nonparametric"))
        functional = self._functional(system, failure)
        plan = self._resampling(
            whole_number("resamples", resamples), seed, bootstrap == "parametric"
        )
        if chosen._needs:
            check_resamples(plan.resamples, p)
        if estimator is None:
            estimate = TargetEstimate(self._analysis, functional, plan)
        else:
            estimate = self._unbiased(estimator, as_target(system), functional, chosen, plan)
        bounds, failed = bounds_by(chosen, estimate, p)
        self._account_for(chosen, estimate, np.isnan(bounds).any(0), failed)
        return Interval(*map(self._out, bounds))

    def _resampling(self, count: int = 1, seed: int = 0, parametric: bool = True) -> Resampling:
        paths = np.arange(len(self._fits.optimum.status))[:, None]
        return Resampling(count, seed_words(seed), paths, parametric)

    def _unbiased(
        self,
        estimator: str,
        target: Target,
        functional: Functional,
        method: IntervalMethod,
        plan: Resampling,
    ) -> TargetEstimate:
        one_of("estimator to bootstrap", estimator, ("umvue",))
        statistic = partial(umvue_logits, sign=functional.kernel.sign)
        estimate = TargetEstimate(self._analysis, functional, plan, statistic=statistic)
        if not method._needs or target != SINGLE or not estimate._by_likelihood:
            raise InputError(
                'estimator="umvue" needs a bootstrap method, one component and a fit by "mle".'
            )
        check_umvue(self._fits.space, self._fits.data)
        return estimate

    def _account_for(
        self,
        method: IntervalMethod,
        estimate: TargetEstimate,
        missing: np.ndarray,
        failed: np.ndarray | None,
    ) -> None:
        fitted = ~np.isnan(estimate._at_fit.value)
        missing = missing & fitted
        irregular = fitted & self._analysis.at_the_data & (not method._allows_for_extremes)
        self._report(missing & irregular, "The interval", f"No interval exists. {_AT_THE_DATA}")
        if (doubtful := irregular & ~missing).any():
            where = f" in {doubtful.sum()} of {len(doubtful)} rows" * self._batched
            message = f"The {method.name} interval covers too seldom{where}. {_AT_THE_DATA}"
            warnings.warn(message, ApproximationWarning, stacklevel=3)
        missing, reason = missing & ~irregular, method.remedy
        if failed is not None:
            count = estimate._plan.resamples
            lost = f"{failed[fitted].sum()} of {count * fitted.sum()} resamples gave no estimate"
            if failed[missing].any():
                reason = (
                    f"{lost}; with more than {MOST_FAILED:.0%} there is no interval. Use "
                    '"profile" or "logit".'
                )
            if failed[fitted & ~missing].any():
                message = f"{lost}. The interval rests on the others."
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
        self._report(missing, "The interval", reason)
