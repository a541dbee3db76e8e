"""What every fit says of a target: its estimate, its standard error and its intervals."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jssr._api.cautions import warn_of_extrapolation
from jssr._api.estimated import Estimated
from jssr._api.progress import resampling_progress
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    is_plain_number,
    one_of,
    whole_number,
)
from jssr._estimation.estimate import estimate as estimate_rows
from jssr._estimation.status import succeeded
from jssr._estimation.umvue import check_umvue, linked_umvue
from jssr._inference.analysis import Analysis
from jssr._inference.bootstrap import Statistic
from jssr._inference.bounds import Interval, tail_probabilities
from jssr._inference.extrapolation import Evidence
from jssr._inference.interval_method import (
    Bounds,
    IntervalMethod,
    IntervalResult,
    PValue,
    Question,
    answer,
)
from jssr._inference.intervals import EXACT_FIRST, INTERVALS, as_interval_method
from jssr._inference.resampling import Resampling
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.functional import Functional
from jssr._model.systems import as_target
from jssr._model.targets import Quantile, Target
from jssr._numerics.random import seed_words

#: The limit on resamples, which refuses a mistyped count before it exhausts the memory.
_MOST_RESAMPLES = 10**7
#: The share of the strengths that may lie below each basis value, and its confidence.
BASES, BASIS_LEVEL = {"A": 0.01, "B": 0.1}, 0.95
_SEPARATED_SUPPORTS = (
    "R is exactly 0 or 1 only because an estimated threshold keeps the two sides apart, and the {} "
    'interval may not allow for the error of that estimate. Use "auto".'
)
AT_THE_DATA = (
    "A threshold is estimated by the least or the greatest value, which always errs to one side. "
    'Use "auto", "bootstrap-t", or a posterior.'
)
_NOT_LINEAR = (
    "The {} interval is unreliable{}: {} has a peak, a trough, a corner or a flat part near the "
    'estimate, where this method misjudges its error. Use "auto" or "profile".'
)


def check_resamples(count: int, p: np.ndarray) -> None:
    """Raise unless ``count`` resamples have an order statistic for each probability in ``p``."""
    tail = min(q for q in (*p, *(1 - p)) if q > 0)
    if (count + 1) * tail < 1 - 1e-9:
        raise InputError(
            f"{count} resamples cannot reach a tail of {tail:.3g}. Use at least {round(1 / tail)}."
        )


class RequirementTest(NamedTuple):
    """The result of a fit's ``test``. For a batch, all but ``required`` are arrays.

    Attributes:
        required: The value that was tested.
        estimate: The target's estimate.
        p_value: One-sided. The requirement is shown to be met with confidence ``1 - p_value``.
        method: The name of the method, which for ``"auto"`` is the one that it chose.
    """

    required: float
    estimate: Any
    p_value: Any
    method: Any


class BasisValue(NamedTuple):
    """The result of a fit's ``basis``. For a batch, each member is an array.

    Attributes:
        value: The basis value: the 95% lower confidence bound on the percentile.
        estimate: The percentile's estimate.
        method: The name of the method that gave the bound. By default, ``"pivot"`` means that its
            confidence is exact, and any other that it is approximate.
    """

    value: Any
    estimate: Any
    method: Any

    def __float__(self) -> float:
        return float(self.value)


class Targeted(Estimated):
    """A fit's estimates, standard errors, intervals and tests for any target."""

    def _functional(self, target: Target | None, complement: bool = False) -> Functional:
        """A target's functional, after raising or warning if a fit gives it no value."""
        target = as_target(target)
        functional = self._fits.space.functional(target)
        functional = functional.complement() if complement else functional
        missing = np.isnan(self._analysis.linked(functional).value)
        self._report_missing(
            missing & succeeded(self._fits.optimum.status), functional.name, functional.trouble
        )
        if not self._batched:
            self._check_extrapolation(target, functional)
        return functional

    def _remarks(self) -> list[str]:
        advice = 'The logit interval may then fall short of its level; method="auto" holds it.'
        return super()._remarks() + [advice] * bool(self.boundary and self.method == "mle")

    def _check_extrapolation(self, target: Target, functional: Functional) -> None:
        """Warn if a single fit's probability rests on tails beyond the data."""
        fits = self._fits

        def logit(probability: Target) -> float:
            if probability is target:  # it is traced already
                return float(self._analysis.linked(functional).value[0] * functional.kernel.sign)
            return float(self._analysis.linked(fits.space.functional(probability)).value[0])

        evidence = Evidence(fits.space, fits.samples, logit, lambda: fits.natural()[0])
        warn_of_extrapolation(self, evidence, target, functional, 4)

    def _report_missing(self, missing: np.ndarray, what: str, reason: str) -> None:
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
        progress: bool | None = None,
    ) -> Interval:
        """A confidence interval for R, or for any other target.

        Args:
            system: A system or another target. With none, R for one component.
            method: ``"logit"``, the delta method on the scale of the target's link, which is also
                called ``"transformed"``; ``"auto"``, the cheapest that holds its level for each
                data set; ``"wald"``, ``"profile"``, ``"rstar"``, ``"calibrated"``, ``"pivot"``,
                ``"bootstrap-percentile"``, ``"bootstrap-normal"``, ``"bootstrap-bc"``,
                ``"bootstrap-t"``, ``"bca"``; or an ``IntervalMethod``.
            level: The confidence level.
            side: ``"two-sided"``; or ``"lower"`` or ``"upper"`` for that bound alone, with the end
                of the target's range for the other.
            failure: Give the interval for 1 - R instead, to full relative accuracy.
            resamples: For a method that resamples, how many.
            bootstrap: ``"parametric"`` repeats each sample's own experiment on the fitted
                distribution; ``"nonparametric"`` resamples the observed units.
            seed: For the resamples.
            estimator: ``"umvue"`` bootstraps that estimator instead of the fit's own.
            progress: Whether to show a progress bar; by default, for long resampling in a terminal
                or a notebook.

        Returns:
            The two bounds: floats, or for a batch arrays with NaN where there is no interval. Its
            ``method`` says which method gave them.

        Raises:
            InputError: The method does not apply to this estimator, model or sample.
            FitError: It gives a single fit no interval.

        Warns:
            ApproximationWarning: The method is known to fall short here, as the delta method and
                the bootstraps do where the target has a peak or a corner near the estimate.
        """
        interval_method, p = as_interval_method(method), tail_probabilities(level, side)
        functional = self._functional(system, failure)
        plan = self._resampling(resamples, seed, bootstrap)
        if interval_method._needs:
            check_resamples(plan.resamples, p)
        statistic = None
        if estimator is not None:
            statistic = self._umvue_statistic(
                estimator, as_target(system), functional, interval_method
            )
        with resampling_progress(progress) as bar:
            estimate = TargetEstimate(self._analysis, functional, plan, (), statistic, bar)
            bounds, names = self._answer("interval", interval_method, estimate, Bounds(p))
        shown_attributes = ["method"] * (interval_method.name == "auto")
        return Interval(*map(self._out, bounds))._noting(*shown_attributes, method=names)

    def test(
        self,
        required: float,
        system: Target | None = None,
        *,
        alternative: str = "greater",
        method: str | IntervalMethod = "auto",
        failure: bool = False,
        resamples: int = 2000,
        bootstrap: str = "parametric",
        seed: int = 0,
        progress: bool | None = None,
    ) -> RequirementTest:
        """Test a requirement, such as R >= 0.999. A small p-value shows that it is met.

        The p-value is below 0.05 when the 95% bound by the same method meets the requirement. One
        from resamples is at least ``1 / (resamples + 1)``.

        Args:
            required: The value that the target must pass.
            system: A system or another target. With none, R for one component.
            alternative: ``"greater"`` if it must exceed that value, or ``"less"``.
            method: Any method of ``interval``, which also describes the other options.
            failure: Test 1 - R instead, which usually goes with ``alternative="less"``.
            resamples: For a method that resamples, how many.
            bootstrap: ``"parametric"`` or ``"nonparametric"``.
            seed: For the resamples.
            progress: Whether to show a progress bar.

        Returns:
            The p-value, with the estimate and the method.

        Raises:
            InputError: The value is outside the target's range, or the method does not apply.
            FitError: The method gives a single fit no p-value.

        Examples:
            >>> jute, weibull = jssr.datasets.load("jute"), jssr.Weibull()
            >>> model = jssr.Model(weibull, weibull)
            >>> fit = jssr.fit(model, strength=jute.strength, stress=jute.stress)
            >>> fit.test(0.4, method="logit").p_value < 0.05
            True
        """
        test_method, functional = as_interval_method(method), self._functional(system, failure)
        one_of("alternative", alternative, ("greater", "less"))
        link = functional.link
        if not is_plain_number(required) or not link.lower < required < link.upper:
            raise InputError(
                f"required = {required!r:.40} is not allowed. {functional.name} is a number "
                f"strictly between {link.lower:g} and {link.upper:g}."
            )
        question = PValue(float(link(np.float64(required))), alternative == "greater")
        plan = self._resampling(resamples, seed, bootstrap)
        with resampling_progress(progress) as bar:
            estimate = TargetEstimate(self._analysis, functional, plan, progress=bar)
            p_values, names = self._answer("p-value", test_method, estimate, question)
        return RequirementTest(
            float(required), self._out(estimate.value), self._out(p_values[0]), names
        )

    def basis(
        self,
        kind: str,
        *,
        method: str | IntervalMethod | None = None,
        resamples: int = 2000,
        seed: int = 0,
    ) -> BasisValue:
        """The A- or B-basis value of the strength, or of the one sample.

        With 95% confidence, 99% of the strengths exceed the A-basis value, and 90% the B-basis
        value. It rests on the family, and on the values being independent: it does not allow for
        differences between batches of material.

        Args:
            kind: ``"A"`` or ``"B"``. For another percentile or confidence, ask ``interval`` for a
                lower bound on a ``Quantile``.
            method: Any method of ``interval``. With none, ``"pivot"`` for each data set for which
                that is exact, and otherwise ``"auto"``.
            resamples: For a method that resamples, how many.
            seed: For the resamples.

        Returns:
            The basis value, with the percentile's estimate and the method.

        Raises:
            InputError: The model has no one strength with free parameters, or the method does not
                apply.
            FitError: The method gives a single fit no bound.

        Examples:
            >>> fit = jssr.fit_distribution(jssr.Exponential(), [100, 300])
            >>> round(fit.basis("B").value, 3), fit.basis("B").method
            (8.884, 'pivot')
        """
        one_of("basis", kind.upper() if isinstance(kind, str) else kind, BASES)
        space = self._fits.space
        if space.layout.strengths != 1 or not space.layout.slots[0]:
            raise InputError(
                "A basis value is for one strength distribution with free parameters. For one of "
                "a list, fit its sample with jssr.fit_distribution."
            )
        if method is None and self.method != "mle":
            raise InputError(
                'A basis value needs a fit by method="mle". For this estimator, name a method '
                'that applies, as in basis("B", method="bootstrap-t").'
            )
        target = Quantile(BASES[kind.upper()])
        estimated = self.estimate(target)
        bounds = self._one_side_fit(0).interval(
            target,
            method=EXACT_FIRST if method is None else method,
            level=BASIS_LEVEL,
            side="lower",
            resamples=resamples,
            seed=seed,
        )
        value = np.where(np.isnan(estimated), np.nan, np.atleast_1d(bounds.lower))
        return BasisValue(self._out(value), estimated, bounds.method)

    def _one_side_fit(self, side: int) -> "Targeted":
        """A fit of one distribution alone, so that no other can affect the choice of method.

        It is this fit itself if that distribution is known or is tied to another, if nothing else
        is estimated, or if the estimator is not maximum likelihood.
        """
        fits = self._fits
        ((space, sides, positions),) = (part for part in fits.space.parts() if side in part.sides)
        separable = sides == [side] and 0 < len(positions) < fits.space.layout.size
        if not separable or self.method != "mle":
            return self
        space = space._replace(layout=replace(space.layout, strengths=1))
        refitted = estimate_rows(space, [fits.samples[side]], start=fits.natural()[:, positions])
        one_side = Targeted(Analysis(refitted, self._analysis.expected))
        vars(one_side)["_batched"] = self._batched
        return one_side

    def _for_pivot(self, estimate: TargetEstimate) -> TargetEstimate:
        """A quantile's estimate from its side alone, if the whole model has no pivot.

        The pivot interval refuses a model in which any part lacks one, even a part that the target
        ignores. Any other estimate is returned as it is.
        """
        target = estimate._functional.target
        if type(target) is not Quantile or INTERVALS["pivot"]._applies(estimate):
            return estimate
        side = 0 if target.side == "strength" else self._fits.space.layout.strengths
        if (one_side := self._one_side_fit(side)) is self:
            return estimate
        functional = one_side._fits.space.functional(Quantile(target.p))
        return TargetEstimate(one_side._analysis, functional, estimate._plan)

    def _resampling(self, count: int = 1, seed: int = 0, kind: str = "parametric") -> Resampling:
        """The checked options of a bootstrap, with a random stream for each data set."""
        one_of("bootstrap", kind, ("parametric", "nonparametric"))
        paths = np.arange(len(self._fits.optimum.status))[:, None]
        count = whole_number("resamples", count)
        if count > _MOST_RESAMPLES:
            raise InputError(f"resamples = {count:,} is past the limit of {_MOST_RESAMPLES:,}.")
        return Resampling(count, seed_words(seed), paths, kind == "parametric")

    def _umvue_statistic(
        self, estimator: str, target: Target, functional: Functional, method: IntervalMethod
    ) -> Statistic:
        """The UMVUE on the link's scale, as the statistic to bootstrap."""
        one_of("estimator to bootstrap", estimator, ("umvue",))
        if "linked" not in method._needs or self.method != "mle":
            raise InputError('estimator="umvue" needs a bootstrap method and a fit by "mle".')
        check_umvue(self._fits.space, self._fits.data, target)
        return partial(linked_umvue, target=target, sign=functional.kernel.sign)

    def _answer(
        self, what: str, method: IntervalMethod, estimate: TargetEstimate, question: Question
    ) -> tuple[np.ndarray, Any]:
        """A method's bounds or p-values, and the name of the method that served each row.

        Values that are missing or unreliable are reported first.
        """
        fitted = ~np.isnan(estimate._at_fit.value)
        if method is INTERVALS["pivot"]:
            estimate = self._for_pivot(estimate)
        outcome = answer(method, estimate, question)
        chosen = np.zeros(len(fitted), int)
        for number, (used, rows) in enumerate(outcome.served):
            self._report_failures(what, used, estimate, fitted & rows, outcome)
            chosen[rows] = number
            if not used._allows_for_threshold_beyond_load and np.any(
                rows & estimate._certain_by_threshold
            ):
                warnings.warn(
                    _SEPARATED_SUPPORTS.format(used.name), ApproximationWarning, stacklevel=3
                )
        if method._needs_gradient:
            self._check_linearity(method, estimate)
        names = np.array([used.name for used, _ in outcome.served])
        return np.where(fitted, outcome.values, np.nan), self._out(names[chosen])

    def _check_linearity(self, method: IntervalMethod, estimate: TargetEstimate) -> None:
        """Warn if the gradient vanishes or jumps near the estimate, or a linearisation fails."""
        nonlinearity = estimate._nonlinearity
        if (failing := nonlinearity.irregular | (nonlinearity.turns & method._linearises)).any():
            where = f" in {failing.sum()} of {len(failing)} rows" * self._batched
            message = _NOT_LINEAR.format(method.name, where, estimate._functional.name)
            warnings.warn(message, ApproximationWarning, stacklevel=4)

    def _report_failures(
        self,
        what: str,
        method: IntervalMethod,
        estimate: TargetEstimate,
        rows: np.ndarray,
        outcome: IntervalResult,
    ) -> None:
        """Raise or warn about missing values, failed resamples and thresholds in these rows."""
        missing, failed = rows & np.isnan(outcome.values).any(0), np.nan_to_num(outcome.failed)
        irregular = (
            rows & estimate._analysis.threshold_at_extreme & (not method._allows_for_extremes)
        )
        self._report_missing(missing & irregular, f"The {what}", f"No {what} exists. {AT_THE_DATA}")
        if (doubtful := irregular & ~missing).any():
            where = f" in {doubtful.sum()} of {len(doubtful)} rows" * self._batched
            message = f"The {method.name} interval covers too seldom{where}. {AT_THE_DATA}"
            warnings.warn(message, ApproximationWarning, stacklevel=4)
        missing, reason, count = missing & ~irregular, method.remedy, estimate._plan.resamples
        failures = f"{failed[rows].sum():.0f} of {count * rows.sum()} resamples gave no estimate"
        if np.any(failed[missing] > method._most_failed * count):
            reason = (
                f"{failures}; with more than {method._most_failed:.0%} there is no {what}. Use "
                '"profile" or "logit".'
            )
        if failed[rows & ~missing].any():
            message = f"{failures}. The {what} rests on the others."
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        self._report_missing(missing, f"The {what}", reason)
