"""The results of ``posterior`` and ``posterior_many``."""

import itertools
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.cautions import warn_of_extrapolation
from jssr._api.display import Displayed, Paragraph, TextTable
from jssr._api.estimated import Immutable, delivered, describe_data, tally
from jssr._api.formatting import number, probability
from jssr._errors import ApproximationWarning, FitError, InputError, JssrError, one_of
from jssr._estimation.screening import explain
from jssr._estimation.status import NAMES, Status
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.losses import Loss, as_loss, bayes_estimates
from jssr._inference.bayes.methods import Inference
from jssr._inference.bayes.nuts import Chains
from jssr._inference.bayes.priors import Flat, describe
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._inference.bounds import Interval, tail_probabilities
from jssr._inference.extrapolation import Evidence
from jssr._model.functional import Functional
from jssr._model.model import Model
from jssr._model.parameters import Params
from jssr._model.systems import as_target, label_of
from jssr._model.targets import Target
from jssr._numerics.interval import Axis
from jssr._samples.rows import Rows

if TYPE_CHECKING:
    import pandas as pd

_USE_EXACT_METHOD = 'Use method="quadrature" or "nuts".'
#: A weighted mean that is out of range by no more than this is clipped, as a rounding error.
_ROUNDING = 1e-12


def status_message(method: str, samples: Sequence[Rows], inference: Inference, row: int) -> str:
    """What is wrong with a row whose status is not ``"converged"``."""
    approximation, space = inference.approximation, inference.approximation.density.space
    status = approximation.status[row]
    if status == Status.IMPROPER:
        parameters = zip(space.names, space.layout.ranges, inference.improper[row], strict=True)
        ends = ", ".join(
            f"{name} goes to {legal.upper if end > 0 else legal.lower:g}"
            for name, legal, end in parameters
            if end
        )
        return (
            f"The posterior is improper: it has infinite mass as {ends}. Give a proper prior there."
        )
    if status == Status.SUSPECT:
        return approximation.suspicion(row)
    if status == Status.BOUNDARY:
        return (
            f"The maximum that {method!r} expands about is on a boundary, so it gives no "
            f"estimate. {_USE_EXACT_METHOD}"
        )
    if status == Status.UNDEFINED:
        return (
            "The prior is zero at the maximum likelihood estimate, so Lindley's expansion fails. "
            f"{_USE_EXACT_METHOD}"
        )
    return (
        explain(space, samples, row)
        or f"No finite maximum was found for {method!r} to start from. Give proper, tighter priors."
    )


class _PosteriorBase(Immutable, Displayed):
    """What ``Posterior`` and ``Posteriors`` share: estimates, intervals and diagnostics."""

    _batched = False
    model: Model
    method: str
    _samples: Sequence[Rows]
    _inference: Inference

    def __init__(
        self, model: Model, method: str, seen: Sequence[Rows], inference: Inference
    ) -> None:
        vars(self).update(model=model, method=method, _samples=seen, _inference=inference)

    def _out(self, array: np.ndarray) -> Any:
        return delivered(array, self._batched)

    @property
    def _approximation(self) -> Approximation:
        return self._inference.approximation

    def _of(self, target: Target | None, complement: bool = False) -> TargetPosterior:
        """The posterior distribution of a target, or with ``complement`` of 1 minus it."""
        functional = self._approximation.density.space.functional(as_target(target))
        functional = functional.complement() if complement else functional
        if not self._batched and self._approximation.status[0] != Status.BOUNDARY:
            self._check_extrapolation(as_target(target), functional)
        return TargetPosterior(self._approximation, functional)

    def _check_extrapolation(self, target: Target, functional: Functional) -> None:
        """Warn if a single posterior's probability rests on tails beyond the data."""
        approximation, space = self._approximation, self._approximation.density.space

        def logit(probability: Target) -> float:
            if probability is target:  # its values over the posterior are needed anyway
                return float(approximation.typical(functional)[0] * functional.kernel.sign)
            return float(approximation.typical(space.functional(probability))[0])

        evidence = Evidence(space, self._samples, logit, lambda: approximation.params()[0])
        warn_of_extrapolation(self, evidence, target, functional, 4)

    def _by_name(self, values: np.ndarray) -> dict[str, Any]:
        return Params(zip(self.model.free, map(self._out, np.moveaxis(values, -1, 0)), strict=True))

    @property
    def _has_chains(self) -> bool:
        return isinstance(self._approximation, Chains)

    @property
    def _chains(self) -> Chains:
        if not isinstance(self._approximation, Chains):
            raise InputError(
                f'method={self.method!r} has no draws or chain diagnostics. Use method="nuts".'
            )
        return self._approximation

    def _checked(
        self,
        values: np.ndarray,
        posterior: TargetPosterior,
        what: str,
        span: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Return ``values[..., row]``, raising or warning if any is NaN or out of range.

        The range is ``span``, or by default the target's.
        """
        status, target = self._approximation.status, posterior._target
        lower, upper = span or (target.link.lower, target.link.upper)
        if status[0] == Status.BOUNDARY and not self._batched:
            raise FitError(status_message(self.method, self._samples, self._inference, 0))
        exact = self._approximation.is_distribution
        missing = np.isnan(np.atleast_2d(values)).any(0) & np.isin(
            status, (Status.CONVERGED, Status.SUSPECT)
        )
        reason = f"The approximation {self.method!r} breaks down for {what}. {_USE_EXACT_METHOD}"
        if exact:
            reason = f"{target.trouble} Or the loss is not defined for all of its values."
        reason = posterior._troubles[0] if posterior._troubles else reason
        if missing.any() and not self._batched:
            raise FitError(reason)
        if missing.any():
            message = f"{missing.sum()} of {len(status)} rows give NaN. {reason}"
            warnings.warn(message, ApproximationWarning, stacklevel=3)
        if exact:  # a sum of weights may round past an end
            inside = np.clip(values, lower, upper)
            return np.where(np.isclose(inside, values, rtol=0, atol=_ROUNDING), inside, values)
        if (outside := (values < lower) | (values > upper)).any():
            where = (
                f"in {outside.sum()} of {len(status)} rows"
                if self._batched
                else f"at {values[0]:.6g}"
            )
            warnings.warn(
                f"The approximation {self.method!r} puts {what} outside [{lower:g}, {upper:g}], "
                f"{where}; it is not clipped. {_USE_EXACT_METHOD}",
                ApproximationWarning,
                stacklevel=3,
            )
        return values

    @cached_property
    def status(self) -> Any:
        """``"converged"``, or ``"suspect"`` if the diagnostics are bad.

        It is ``"boundary"`` if an approximation has no regular maximum. A row of a batch may also
        be ``"improper"``, or fail as a fit can.
        """
        return self._out(NAMES[self._approximation.status])

    @cached_property
    def params(self) -> dict[str, Any]:
        """The posterior means of the parameters, by name."""
        on_tail: Any = self._approximation.params_rest_on_tail()
        names = " and ".join(itertools.compress(self.model.free, on_tail.any(0)))
        self._warn_of_tail(on_tail.any(1), f"The mean of {names}", 4)
        return self._by_name(self._approximation.params())

    @cached_property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior in words, the defaults included."""
        density, descriptions = self._approximation.density, {}
        for n, (name, prior) in enumerate(zip(self.model.free, density.priors, strict=True)):
            if density.joint is not None:
                factor = "" if isinstance(prior, Flat) else f", times {describe(prior)}"
                descriptions[name] = describe(density.joint) + factor
                continue
            if prior is not None or self._batched:
                descriptions[name] = "default" if prior is None else describe(prior)
                continue
            axis = Axis(
                *map(
                    float,
                    density.space.transform(
                        None if density.limits is None else density.limits[0]
                    ).axes()[n],
                )
            )
            numbers = f"({density.centre[0, n]:.6g}, {density.spread[0, n]:.6g})"
            general = f"Normal{numbers} on the log or logit within ({axis.lower:g}, {axis.upper:g})"
            descriptions[name] = "default: " + {
                (0, np.inf): f"LogNormal{numbers}",
                (-np.inf, np.inf): f"Normal{numbers}",
            }.get(axis, general)
        return Params(descriptions)

    def _warn_of_tail(self, rows: np.ndarray, what: str, stacklevel: int) -> None:
        if rows.any():
            where = f" in {rows.sum()} of {len(rows)} rows" * self._batched
            warnings.warn(
                f"{what} rests on the far tail of the posterior{where}, so it is unreliable and "
                "may not exist. Report an interval, or give tighter priors.",
                ApproximationWarning,
                stacklevel=stacklevel,
            )

    def _estimate(self, posterior: TargetPosterior, loss: Loss | None) -> Any:
        what = posterior._target.name
        values = self._checked(bayes_estimates(as_loss(loss), posterior), posterior, what)
        self._warn_of_tail(posterior._rests_on_tail(), f"The estimate of {what}", 4)
        return self._out(values)

    def estimate(self, target: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of a target.

        Args:
            target: A system or any other target. With none, R for one component.
            loss: With none, the estimate is the posterior mean.

        Returns:
            A float; for a batch, an array with NaN where there is no estimate.

        Raises:
            InputError: The target does not suit the model, or the loss the method.
            FitError: A single posterior gives no estimate, as when an approximation breaks down.
        """
        return self._estimate(self._of(target), loss)

    def reliability(self, system: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of R.

        Args:
            system: A system or another target. With none, R for one component.
            loss: With none, the estimate is the posterior mean.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model, or the loss the method.
            FitError: A single posterior gives no estimate, as when an approximation breaks down.

        Warns:
            ExtrapolationWarning: A single posterior's R rests on tails far beyond the data.
        """
        return self._estimate(self._of(system), loss)

    def failure_probability(self, system: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of 1 - R, with the loss applied to 1 - R.

        Args:
            system: A system, or another target that is a probability. With none, one component.
            loss: With none, the estimate is the posterior mean.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model, or the loss the method.
            FitError: A single posterior gives no estimate, as when an approximation breaks down.
        """
        return self._estimate(self._of(system, complement=True), loss)

    def variance(self, system: Target | None = None) -> Any:
        """The posterior variance of R, or of any other target.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: A single posterior gives no variance, as when an approximation breaks down.
        """
        posterior = self._of(system)
        link, variance = posterior._target.link, posterior._variance()
        variance = np.maximum(variance, 0) if self._approximation.is_distribution else variance
        # The greatest variance of a variable in the target's range (Popoviciu's inequality).
        span = 0.0, (link.upper - link.lower) ** 2 / 4
        return self._out(self._checked(variance, posterior, "the variance", span))

    def numerical_error(self, system: Target | None = None, *, loss: Loss | None = None) -> Any:
        """The numerical error of a Bayes estimate.

        Args:
            system: A system or another target. With none, R for one component.
            loss: With none, the error is that of the posterior mean.

        Returns:
            For draws, the Monte Carlo standard error. For quadrature, the difference from a coarser
            grid, which usually overstates the error.

        Raises:
            InputError: The method is an approximation of means, which cannot tell its error.
        """
        target, approximation = self._of(system)._target, self._approximation
        return self._out(
            approximation.error(
                lambda n: bayes_estimates(as_loss(loss), TargetPosterior(approximation, target, n))
            )
        )

    def interval(
        self,
        system: Target | None = None,
        *,
        method: str = "equal-tailed",
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
    ) -> Interval:
        """A credible interval for R, or for any other target.

        Args:
            system: A system or another target. With none, R for one component.
            method: ``"equal-tailed"``, or ``"hdi"`` for the shortest interval.
            level: Its posterior probability.
            side: ``"two-sided"``; or ``"lower"`` or ``"upper"`` for that bound alone.
            failure: Give the interval for 1 - R instead.

        Returns:
            The two bounds: floats, or for a batch arrays with NaN where there is no interval.

        Raises:
            InputError: The posterior is an approximation of means, which has no quantiles.
            FitError: The target cannot be computed over a single posterior.
        """
        one_of("interval method", method, ("equal-tailed", "hdi"))
        p, posterior = tail_probabilities(level, side), self._of(system, failure)
        bounds = posterior._bounds(p, method == "hdi" and side == "two-sided")
        return Interval(*map(self._out, self._checked(bounds, posterior, "the interval")))

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, as ``[chain, draw]``. ``InputError`` unless by NUTS."""
        return self._by_name(self._chains.draws)

    def reliability_draws(self, system: Target | None = None) -> np.ndarray:
        """R, or any other target, at each of NUTS's draws.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            An array ``[chain, draw]``; for a batch, ``[data set, chain, draw]``.

        Raises:
            InputError: The method was not ``"nuts"``.
        """
        target = self._of(system)._target
        return self._out(target.link.inverse(self._chains.linked(target)))

    @property
    def r_hat(self) -> dict[str, Any]:
        """Each parameter's rank-normalised split R-hat. ``InputError`` unless by NUTS."""
        return self._by_name(self._chains.diagnostics.r_hat)

    @property
    def ess(self) -> dict[str, Any]:
        """Each parameter's bulk effective sample size. ``InputError`` unless by NUTS."""
        return self._by_name(self._chains.diagnostics.ess)

    @property
    def divergences(self) -> Any:
        """How many kept draws ended a divergent trajectory. ``InputError`` unless by NUTS."""
        return self._out(self._chains.diagnostics.divergences)

    def _has_r(self, system: Target | None) -> bool:
        """Whether there is an R to report: a system is named, or the model is one pair."""
        return system is not None or len(self._samples) == 2


class Posterior(_PosteriorBase):
    """What ``posterior`` returns: the posterior from one data set.

    Attributes:
        model: The model.
        method: The name of the method that computed it.
    """

    def _columns(self) -> dict[str, dict[str, Any]]:
        chains = {"r_hat": self.r_hat, "ess": self.ess} if self._has_chains else {}
        return {"prior": self.priors, "mean": self.params, **chains}

    def to_frame(self, system: Target | None = None) -> "pd.DataFrame":
        """A table of the parameters and of R.

        Args:
            system: A system or another target. With none, R for one component. R is left out if the
                model has lists of distributions and none is given.

        Returns:
            A DataFrame with a row for each, and the columns ``prior`` and ``mean``; for NUTS, also
            ``r_hat`` and ``ess``.
        """
        import pandas as pd

        frame = pd.DataFrame(
            {name: dict(column) for name, column in self._columns().items()}
        ).rename_axis("parameter")
        if self._has_r(system):
            frame.loc[label_of(system), "mean"] = self.reliability(system)
        return frame

    def to_arviz(self, system: Target | None = None) -> Any:
        """NUTS's draws of the parameters and of R, for ArviZ, which is an optional extra.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            What ``arviz.from_dict`` gives, with the groups ``posterior`` and ``sample_stats``.

        Raises:
            JssrError: ArviZ is not installed.
            InputError: The method was not ``"nuts"``.
        """
        try:
            import arviz
        except ImportError:
            raise JssrError(
                "ArviZ is not installed. Install jssr with its extra [arviz]."
            ) from None
        draws = dict(self.draws) | (
            {label_of(system): self.reliability_draws(system)} if self._has_r(system) else {}
        )
        groups = {"posterior": draws, "sample_stats": {"diverging": self._chains.diverging[0]}}
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def _title(self) -> str:
        divergences = f", {self.divergences} divergences" if self._has_chains else ""
        return f"Posterior by {self.method}: {self.status}{divergences}"

    def _parameter_rows(self) -> list[tuple[str, ...]]:
        columns = self._columns()
        formats: dict[str, Any] = {
            "prior": str,
            "mean": number,
            "r_hat": "{:.3f}".format,
            "ess": "{:.0f}".format,
        }
        rows = [
            (name, *(formats[c](values[name]) for c, values in columns.items()))
            for name in self.model.free
        ]
        return [("parameter", *columns), *rows]

    def _summary(self) -> list[Paragraph]:
        return [
            self._title(),
            describe_data(self.model._space, self._samples),
            "",
            TextTable(self._parameter_rows(), left=2),
        ]

    def _paragraphs(self) -> list[Paragraph]:
        lines = self._summary()
        try:
            if self._has_r(None):
                lines += ["", f"Posterior mean of R = {probability(self.reliability())}"]
            if self._has_r(None) and self._approximation.is_distribution:
                lower, upper = map(probability, self.interval())
                lines[-1] = (
                    f"{lines[-1]} (numerical error {self.numerical_error():.0e}), "
                    f"95% credible interval {lower} to {upper}"
                )
        except FitError as error:
            lines += ["", str(error)]
        return lines


class Posteriors(_PosteriorBase):
    """What ``posterior_many`` returns: the members of ``Posterior``, a row for each data set.

    Attributes:
        model: The model.
        method: The name of the method that computed them.
    """

    _batched = True

    def __len__(self) -> int:
        return len(self._approximation.status)

    def to_frame(self, system: Target | None = None) -> "pd.DataFrame":
        """A table with a row for each data set.

        Args:
            system: A system or another target. With none, R for one component. R is left out if the
                model has lists of distributions and none is given.

        Returns:
            A DataFrame of the status and the posterior means; for NUTS, also the greatest
            ``r_hat``, the least ``ess`` and ``divergences``.
        """
        import pandas as pd

        columns = {"status": self.status, **self.params}
        if self._has_r(system):
            columns[label_of(system)] = self.reliability(system)
        if self._has_chains:
            r_hat, ess, divergences = self._chains.diagnostics
            columns |= {"r_hat": r_hat.max(1), "ess": ess.min(1), "divergences": divergences}
        return pd.DataFrame(columns)

    def _paragraphs(self) -> list[Paragraph]:
        title = f"{len(self)} posteriors by {self.method}: {tally(self._approximation.status)}"
        return [title, describe_data(self.model._space, self._samples)]

    def _preview(self) -> list[Paragraph]:
        """No posterior means, since those are computed for the whole batch at once."""
        priors = TextTable([("parameter", "prior"), *self.priors.items()], left=2)
        return [*self._paragraphs(), "", priors, "to_frame() has a row for each data set."]
