"""The results of ``fit``, ``fit_many`` and ``fit_distribution``."""

import operator
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.estimated import Estimated, describe_data, failure_of, tally
from jssr._api.formatting import probability
from jssr._api.reliability import INACCURATE
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FitError,
    InputError,
    one_of,
    whole_number,
)
from jssr._estimation.objective import LIKELIHOOD
from jssr._estimation.status import Status, succeeded
from jssr._estimation.umvue import check_umvue, umvue_of
from jssr._families.base import Distribution
from jssr._inference.analysis import METHODS, Analysis, Bounds
from jssr._inference.bootstrap import METHODS as BOOTSTRAPS
from jssr._inference.bootstrap import MOST_FAILED, Resampling
from jssr._inference.bounds import Interval, expit, logit, tail_probabilities
from jssr._inference.extrapolation import extrapolation
from jssr._model.model import Model, Side
from jssr._model.systems import SINGLE, System, as_system
from jssr._numerics.random import seed_words

if TYPE_CHECKING:
    import pandas as pd

_AT_THE_DATA = (
    "A threshold is estimated by the least or the greatest value, which always errs to one side. "
    'Use "bootstrap-t", or a posterior.'
)


class DistributionFit(Estimated):
    """One distribution fitted to one sample."""

    @property
    def distribution(self) -> Distribution:
        """The distribution with its estimates filled in."""
        return self._dists()[0]._unpinned()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter: estimate, standard error and 95% interval."""
        return self._parameter_frame()

    def __repr__(self) -> str:
        return "\n".join(self._summary())


def umvue_logits(fits: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(
            succeeded(fits.optimum.status), logit(umvue_of(fits.space, fits.data)), np.nan
        )


class _ModelFit(Estimated):
    #: The model that was fitted.
    model: Model

    def __init__(self, analysis: Analysis, model: Model) -> None:
        super().__init__(analysis)
        vars(self)["model"] = model

    def _side(self, declared: Side, dists: list[Distribution]) -> Any:
        dists = [dist._unpinned() for dist in dists]
        return dists if isinstance(declared, tuple) else dists[0]

    @property
    def strength(self) -> Any:
        """The fitted strength distribution, or the list of them."""
        return self._side(self.model.strength, self._dists()[: self._fits.space.layout.strengths])

    @property
    def stress(self) -> Any:
        """The fitted stress distribution, or the list of them."""
        return self._side(self.model.stress, self._dists()[self._fits.space.layout.strengths :])

    @property
    def _is_pair(self) -> bool:
        return len(self._fits.space.labels) == 2

    def _system(self, system: System | None) -> System:
        """The system, once R is known to be computable for it."""
        system = as_system(system)
        missing = np.isnan(self._analysis.logit(system).value) & succeeded(
            self._fits.optimum.status
        )
        self._report(missing, "R", INACCURATE)
        self._caution()
        return system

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

    def reliability(self, system: System | None = None) -> Any:
        """The estimate of R for a system; with none, for one component."""
        return self._out(expit(self._analysis.logit(self._system(system)).value))

    def failure_probability(self, system: System | None = None) -> Any:
        """The estimate of 1 - R, to full relative accuracy."""
        return self._out(expit(-self._analysis.logit(self._system(system)).value))

    def reliability_stderr(self, system: System | None = None) -> Any:
        """The delta method's standard error of R, which is also that of 1 - R."""
        return self._out(self._analysis.stderr(self._system(system)))

    def interval(
        self,
        system: System | None = None,
        *,
        method: str = "logit",
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
        resamples: int = 2000,
        bootstrap: str = "parametric",
        seed: int = 0,
        estimator: str | None = None,
    ) -> Interval:
        """A confidence interval for R.

        Args:
            system: With none, one component.
            method: ``"logit"``, ``"wald"`` (which may leave [0, 1]), ``"profile"``, ``"rstar"``,
                ``"bootstrap-percentile"``, ``"bootstrap-t"`` or ``"bca"``.
            level: The confidence level.
            side: ``"two-sided"``; ``"lower"`` for ``(bound, 1)``; ``"upper"`` for ``(0, bound)``.
            failure: Give the interval for 1 - R instead, to full relative accuracy.
            resamples: For a bootstrap, how many.
            bootstrap: ``"parametric"`` repeats each sample's own experiment on the fitted
                distribution; ``"nonparametric"`` resamples the observed units.
            seed: For a bootstrap.
            estimator: ``"umvue"`` bootstraps that estimator instead of the fit's own.
        """
        one_of("interval method", method, METHODS)
        one_of("bootstrap", bootstrap, ("parametric", "nonparametric"))
        p = tail_probabilities(level, side)
        system = self._system(system)
        paths = np.arange(len(self._fits.optimum.status))[:, None]
        plan = Resampling(
            whole_number("resamples", resamples), seed_words(seed), paths, bootstrap == "parametric"
        )
        if method in BOOTSTRAPS:
            check_resamples(plan.resamples, p)
        if estimator is not None:
            one_of("estimator to bootstrap", estimator, ("umvue",))
            if method not in BOOTSTRAPS or system != SINGLE or self._fits.criterion != LIKELIHOOD:
                raise InputError(
                    'estimator="umvue" needs a bootstrap method, one component and a fit by "mle".'
                )
            check_umvue(self._fits.space, self._fits.data)
        statistic = None if estimator is None else umvue_logits
        found = self._analysis.bounds(system, [method], 1 - p if failure else p, plan, statistic)[
            method
        ]
        self._account_for(found, method, system, plan.resamples)
        return Interval(*map(self._out, found.failure if failure else found.reliability))

    def _account_for(self, found: Bounds, method: str, system: System, resamples: int) -> None:
        fitted = ~np.isnan(self._analysis.logit(system).value)
        missing = fitted & np.isnan(found.reliability).any(0)
        irregular = fitted & self._analysis.at_the_data & (method != "bootstrap-t")
        self._report(missing & irregular, "The interval", f"No interval exists. {_AT_THE_DATA}")
        if (doubtful := irregular & ~missing).any():
            where = f" in {doubtful.sum()} of {len(doubtful)} rows" * self._batched
            message = f"The {method} interval covers too seldom{where}. {_AT_THE_DATA}"
            warnings.warn(message, ApproximationWarning, stacklevel=3)
        missing &= ~irregular
        if found.failed_resamples is not None:
            failed = (
                f"{found.failed_resamples[fitted].sum()} of {resamples * fitted.sum()} resamples "
                "gave no estimate"
            )
            reason = (
                f"{failed}; with more than {MOST_FAILED:.0%} there is no interval. Use "
                '"profile" or "logit".'
            )
            if found.failed_resamples[fitted & ~missing].any():
                warnings.warn(
                    f"{failed}. The interval rests on the others.", ConvergenceWarning, stacklevel=3
                )
        elif method == "rstar":
            at_boundary = np.any(self._fits.optimum.status[missing] == Status.BOUNDARY)
            where = (
                "the maximum is on a boundary"
                if at_boundary
                else "the maximum for some R near a bound is not regular"
            )
            reason = f'r* does not hold here, because {where}. Use "logit".'
        elif method == "profile":
            reason = (
                'The likelihood could not be maximised for some R near a bound. Use "logit" or '
                '"bca".'
            )
        else:
            reason = (
                'The delta method gives R no variance here. Use "bootstrap-percentile" or '
                "jssr.posterior."
            )
        self._report(missing, "The interval", reason)


def check_resamples(count: int, p: np.ndarray) -> None:
    tail = min(q for q in (*p, *(1 - p)) if q > 0)
    if (count + 1) * tail < 1 - 1e-9:
        raise InputError(
            f"{count} resamples cannot reach a tail of {tail:.3g}. Use at least {round(1 / tail)}."
        )


class Fit(_ModelFit):
    """A model fitted to one data set."""

    @cached_property
    def _extrapolation(self) -> str | None:
        if not self._is_pair:
            return None
        logit = self._analysis.logit(SINGLE).value[0]
        return (
            None
            if np.isnan(logit)
            else extrapolation(self._fits, float(expit(-logit)), float(expit(logit)))
        )

    def _caution(self) -> None:
        if self._extrapolation:
            message = (
                f"{self._extrapolation} The interval assumes the families are right there; "
                "jssr.rank shows how much they matter."
            )
            warnings.warn(message, ExtrapolationWarning, stacklevel=4)

    def to_frame(self, system: System | None = None) -> "pd.DataFrame":
        """Estimate, standard error and 95% interval of each parameter, and of R.

        R is left out if the model has lists of distributions and no system is given.
        """
        frame = self._parameter_frame()
        if system is not None or self._is_pair:
            frame.loc["reliability"] = [
                self.reliability(system),
                self.reliability_stderr(system),
                *self.interval(system),
            ]
        return frame

    def __repr__(self) -> str:
        lines = self._summary()
        if self._is_pair:
            try:
                lines += ["", f"Failure probability {self.failure_probability():.4g}"]
                lines.append(f"R = {probability(self.reliability())}")
                lower, upper = map(probability, self.interval())
                lines[-1] += f", 95% logit interval {lower} to {upper}"
            except FitError as error:
                lines += ["", str(error)]
        return "\n".join(lines)


class Fits(_ModelFit):
    """A model fitted to many data sets: the members of ``Fit``, a row for each."""

    _batched = True

    def __len__(self) -> int:
        return len(self._fits.optimum.status)

    def __getitem__(self, row: int) -> Fit:
        """One row as a single fit. A row that failed raises the error that says why."""
        row = range(len(self))[operator.index(row)]
        if not self.succeeded[row]:
            raise failure_of(self._fits, row)
        return Fit(Analysis(self._fits[row : row + 1], self._analysis.expected), self.model)

    @property
    def succeeded(self) -> np.ndarray:
        """A mask of the rows that have estimates: those that converged or are on a boundary."""
        return succeeded(self._fits.optimum.status)

    def to_frame(self, system: System | None = None) -> "pd.DataFrame":
        """A row for each data set: status, log-likelihood, parameters, R and its 95% interval."""
        import pandas as pd

        columns = {"status": self.status, "loglik": self.loglik, **self.params}
        columns |= {f"{name}_stderr": values for name, values in self.stderr.items()}
        if system is not None or self._is_pair:
            columns |= {"reliability": self.reliability(system), **self.interval(system)._asdict()}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        title = (
            f"{len(self)} fits by {self._fits.criterion.title}: {tally(self._fits.optimum.status)}"
        )
        return f"{title}\n{describe_data(self._fits.space, self._fits.seen)}"
