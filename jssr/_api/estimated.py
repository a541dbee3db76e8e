"""What every fit has: parameters, their uncertainty, a likelihood and a status."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.display import Displayed, Paragraph, TextTable
from jssr._api.formatting import number
from jssr._errors import FitError, InputError, JssrError, one_of
from jssr._estimation.covariance import information_of
from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.diagnosis import not_finite, unverified
from jssr._estimation.estimate import Estimates, estimate, log_likelihoods
from jssr._estimation.screening import explain
from jssr._estimation.status import NAMES, Status, succeeded
from jssr._families.base import Distribution
from jssr._families.embedded import embedded_model
from jssr._families.fixed import is_fixed
from jssr._inference.analysis import Analysis
from jssr._inference.bounds import Interval, tail_probabilities
from jssr._model.layout import ParameterSpace
from jssr._model.parameters import Params
from jssr._samples.rows import Rows

if TYPE_CHECKING:
    import pandas as pd

_FAILURES = {
    Status.UNBOUNDED: (
        "the likelihood has no finite maximum: it keeps rising as a parameter runs to a limit. "
        "Give that family's shape or threshold a known value, or use another family."
    ),
    Status.UNCONVERGED: (
        "the search reached no optimum from any of its starts. Try start= with values near the "
        "answer, rescale the data, or give some parameters known values. If a parameter of your "
        "own family bounds its values, state that in `support`."
    ),
    Status.UNDEFINED: (
        "the method of moments has no solution: either the family lacks a moment that it needs, or "
        'no parameter values give the moments of the sample. Use method="mle" or "mps".'
    ),
}


def _failure_reason(status: Status, fits: Estimates) -> str:
    """What a failed status means for this estimator, with a remedy."""
    if status == Status.UNDEFINED and fits.criterion.name != "moments":  # from another start
        return (
            "the best fit lies where the formula is no distribution. Narrow its parameters' ranges."
        )
    return _FAILURES[status]


def _failing_labels(fits: Estimates, row: int) -> str:
    """The labels of the first independent part of a model that fails on its own, or else of all."""
    parts = [(submodel, sides) for submodel, sides, positions in fits.space.parts() if positions]
    for submodel, sides in parts if len(parts) > 1 else ():
        alone = estimate(
            submodel, [fits.samples[side][row : row + 1] for side in sides], fits.criterion
        )
        if not succeeded(alone.optimum.status)[0]:
            return " and ".join(submodel.labels)
    return " and ".join(label for submodel, _ in parts for label in submodel.labels)


def _joint_factor_failure(fits: Estimates, row: int) -> str | None:
    """Why a model with a joint factor failed, unless its margins fail without it too."""
    space, samples = fits.space, [rows[row : row + 1] for rows in fits.samples]
    for factor, member in zip(space.layout.joint, space.templates[len(samples) :], strict=True):
        independent = space.apart()
        if (
            not independent.layout.size
            or succeeded(estimate(independent, samples).optimum.status)[0]
        ):
            return f"{factor.label}: {factor.why_no_maximum(member)}"
    return None


def failure_of(fits: Estimates, row: int) -> JssrError:
    """The error that describes a failed row."""
    status = Status(fits.optimum.status[row])
    refusal = explain(fits.space, fits.samples, row)
    reason = (
        (not refusal and unverified(fits, row))
        or (status != Status.INVALID and _joint_factor_failure(fits, row))
        or refusal
        or (status != Status.UNDEFINED and not_finite(fits, row))
        or f"{_failing_labels(fits, row)}: {_failure_reason(status, fits)}"
    )
    return InputError(reason) if status == Status.INVALID else FitError(reason)


def tally(status: np.ndarray) -> str:
    """How many rows have each status, as text such as ``"8 converged, 2 boundary"``."""
    return ", ".join(
        f"{count} {NAMES[code]}" for code, count in sorted(Counter(status.tolist()).items())
    )


def _range_text(counts: np.ndarray) -> str:
    """The range of some counts, as ``"10 to 20"``, or one number if they are all equal."""
    return " to ".join(map(str, sorted({counts.min(), counts.max()})))


def describe_data(space: ParameterSpace, samples: Sequence[Rows]) -> TextTable:
    """A row for each distribution, with the size and kind of its sample."""
    rows = []
    for label, dist, data in zip(space.labels, space.margins, samples, strict=True):
        size = f"{_range_text(data.observations)} values"
        if np.any(data.units != data.observations):
            size += f" of {_range_text(data.units)} units"
        kind = f" ({data.title})" if data.title else ""
        no_sample = "fixed" if is_fixed(dist) else "known"
        rows.append((label, repr(dist), size + kind if data.sizes.any() else no_sample))
    for factor, member in zip(space.layout.joint, space.templates[len(samples) :], strict=True):
        pairs = f"{_range_text(samples[0].sizes)} pairs" if factor.is_paired else ""
        rows.append((factor.label, repr(member), pairs))
    return TextTable(rows, left=3, header=False)


class Immutable:
    """A mixin that refuses assignment. Constructors set attributes through ``vars(self)``."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


def delivered(array: np.ndarray, batched: bool) -> Any:
    """A batch's array, read-only; or for a single fit its one row, a scalar as a Python scalar."""
    if not batched and array.ndim == 1:
        return array[0].item()
    view = array.view() if batched else array[0]
    view.flags.writeable = False
    return view


class Estimated(Immutable, Displayed):
    """The parameters, their uncertainty and the likelihood, for any kind of fit.

    Members are floats for one data set, and arrays with a leading row axis for a batch.
    """

    _batched = False
    _analysis: Analysis

    def __init__(self, analysis: Analysis) -> None:
        vars(self)["_analysis"] = analysis

    @property
    def _fits(self) -> Estimates:
        return self._analysis.fits

    def _out(self, array: np.ndarray) -> Any:
        """An array with a row for each data set, in the form that users get: see ``delivered``."""
        return delivered(array, self._batched)

    def _by_name(self, columns: np.ndarray) -> dict[str, Any]:
        return Params(zip(self._fits.space.names, map(self._out, columns.T), strict=True))

    def _dists(self) -> list[Distribution]:
        """The fitted distributions, without any copula."""
        return self._bound()[: len(self._fits.space.labels)]

    def _bound(self) -> list[Any]:
        """The fitted distributions, and then any copula."""
        return self._fits.space.transform(None).bind(list(self.params.values()))

    @property
    def method(self) -> str:
        """The name of the estimator, such as ``"mle"``."""
        return self._fits.criterion.name

    @cached_property
    def status(self) -> Any:
        """``"converged"`` or ``"boundary"``.

        A row of a batch may instead have failed, and be ``"unconverged"``, ``"undefined"``,
        ``"unbounded"`` or ``"invalid"``.
        """
        return self._out(NAMES[self._fits.optimum.status])

    @cached_property
    def params(self) -> dict[str, Any]:
        """The estimates of the free parameters, by name."""
        return self._by_name(self._fits.natural())

    @cached_property
    def loglik(self) -> Any:
        """The log-likelihood at the estimates, without combinatorial constants."""
        return self._out(log_likelihoods(self._fits))

    def _penalised(self, per_parameter: Any) -> Any:
        """An information criterion: ``k * per_parameter - 2 loglik`` for ``k`` parameters."""
        return self._out(len(self.params) * per_parameter - 2 * np.atleast_1d(self.loglik))

    @property
    def _observations(self) -> np.ndarray:
        return np.sum([rows.observations for rows in self._fits.samples], 0)

    @property
    def aic(self) -> Any:
        """Akaike's information criterion, ``2 k - 2 loglik`` for ``k`` free parameters."""
        return self._penalised(2.0)

    @property
    def aicc(self) -> Any:
        """AIC plus ``2 k (k + 1) / (n - k - 1)`` for ``n`` values; infinite if too few."""
        with np.errstate(divide="ignore"):
            return self._penalised(
                2 * self._observations / np.maximum(self._observations - len(self.params) - 1, 0)
            )

    @property
    def bic(self) -> Any:
        """The Bayesian information criterion, ``k log n - 2 loglik``."""
        return self._penalised(np.log(np.maximum(self._observations, 1)))

    @cached_property
    def boundary(self) -> dict[str, Any]:
        """The limit that each parameter at a boundary runs to; NaN if the data say nothing of it.

        A threshold that stops at a kink of the likelihood has its value there.
        For a batch: every parameter, with a mask of the rows in which it is at a boundary.
        """
        if self._batched:
            return self._by_name(self._analysis.at_boundary)
        fits = self._fits
        axes = fits.space.transform(None if fits.limits is None else fits.limits[0]).axes()
        coordinates = zip(fits.space.names, axes, fits.optimum.divergence[0], strict=True)
        limits = {
            name: np.nan if np.isnan(direction) else float(axis[int(direction > 0)])
            for name, axis, direction in coordinates
            if direction != 0
        }
        return Params(limits | self._kinks())

    def _kinks(self) -> dict[str, float]:
        """The thresholds that stop at a kink of the likelihood, with their values there."""
        optimum, edges = self._fits.optimum, np.array(self._fits.space.layout.edges)
        stopped = optimum.fixed[0] & (optimum.divergence[0] == 0) & (edges != 0)
        return {
            name: value
            for (name, value), at_kink in zip(self.params.items(), stopped, strict=True)
            if at_kink
        }

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """Standard errors by name; NaN for a parameter at a boundary."""
        return self._by_name(self._analysis.coordinate_stderr * self._fits.jacobians())

    @cached_property
    def covariance(self) -> np.ndarray:
        """The large-sample covariance of the estimates, in the order of ``params``."""
        derivatives = np.where(self._analysis.at_boundary, np.nan, self._fits.jacobians())
        return self._out(
            self._analysis.covariance * derivatives[:, :, None] * derivatives[:, None, :]
        )

    def information(self, kind: str = "observed") -> np.ndarray:
        """The Fisher information at the estimates.

        Args:
            kind: ``"observed"``, the Hessian of ``-loglik``; or ``"expected"``, its mean under the
                fitted model and the samples' designs.

        Returns:
            A matrix in the order of ``params``; for a batch, one for each data set. The observed
            one has NaN for a parameter at a boundary.

        Raises:
            InputError: The observed one is asked of a fit that is not by maximum likelihood, or the
                expected one of a sample whose design does not give it.
        """
        one_of("information", kind, ("observed", "expected"))
        fits = self._fits
        if kind == "observed" and fits.criterion != LIKELIHOOD:
            raise InputError('The observed information belongs to a fit by method="mle".')
        matrix = fits.optimum.hessian if kind == "observed" else information_of(fits)
        derivatives = np.where(
            self._analysis.at_boundary & (kind == "observed"), np.nan, fits.jacobians()
        )
        return self._out(matrix / derivatives[:, :, None] / derivatives[:, None, :])

    def parameter_intervals(
        self, *, method: str = "transformed", level: float = 0.95, side: str = "two-sided"
    ) -> dict[str, Interval]:
        """Delta-method intervals for the parameters.

        Args:
            method: ``"wald"`` is symmetric about the estimate. ``"transformed"`` is symmetric on
                the scale on which the parameter is unconstrained (the log, for a positive one), so
                it stays in range.
            level: The confidence level.
            side: ``"two-sided"``; or ``"lower"`` or ``"upper"`` for that bound alone.

        Returns:
            An ``Interval`` for each free parameter, by name.

        Raises:
            InputError: An option is not allowed.
        """
        one_of("interval method for parameters", method, ("transformed", "wald"))
        bounds = self._analysis.parameter_bounds(method, tail_probabilities(level, side))
        return Params(
            (name, Interval(*map(self._out, bounds[:, n]))) for n, name in enumerate(self.params)
        )

    def _parameter_frame(self) -> "pd.DataFrame":
        import pandas as pd

        lower, upper = zip(*self.parameter_intervals().values(), strict=True)
        columns = {
            "estimate": list(self.params.values()),
            "stderr": list(self.stderr.values()),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, index=pd.Index(list(self.params), name="parameter"))

    def _title(self) -> str:
        return (
            f"Fit by {self._fits.criterion._title}: {self.status}, log-likelihood {self.loglik:.4f}"
        )

    def _parameter_rows(self) -> list[tuple[str, ...]]:
        intervals = self.parameter_intervals()
        rows = [
            (name, *map(number, (value, self.stderr[name], *intervals[name])))
            for name, value in self.params.items()
        ]
        return [("parameter", "estimate", "std. error", "95% lower", "95% upper"), *rows]

    def _embedded_models(self) -> Iterator[str]:
        """A line for each distribution whose threshold runs off to infinity."""
        space = self._fits.space
        for label, dist, slots in zip(space.labels, self._dists(), space.layout.slots, strict=True):
            for name in (space.names[n] for _, n in slots if space.layout.edges[n]):
                if not np.isinf(self.boundary.get(name, 0.0)):
                    continue
                family, loc, scale, reached = embedded_model(dist, self.params[name])
                named = f"{family}(loc={number(loc)}, scale={number(scale)})"
                limit = named if family else "a family with no threshold"
                yield f"The limiting distribution of {label} is {limit}."
                if not reached:
                    yield (
                        "The fit stopped short of it, where the formula overflows or loses its "
                        "digits, so the figures are approximate. Fit that family for exact ones."
                    )

    def _remarks(self) -> list[str]:
        """The lines of a summary that describe an optimum on a boundary; none for any other."""
        if not self.boundary:
            return []
        kinks = self._kinks()
        limits = (
            f"{name} is not determined"
            if np.isnan(limit)
            else f"{name} {'stops at a kink, at' if name in kinks else 'runs to'} {limit:g}"
            for name, limit in self.boundary.items()
        )
        return [
            "",
            f"The optimum is on a boundary: {', '.join(limits)}.",
            *self._embedded_models(),
            "Intervals hold that direction fixed.",
        ]

    def _summary(self) -> list[Paragraph]:
        data = describe_data(self._fits.space, self._fits.samples)
        return [self._title(), data, "", TextTable(self._parameter_rows()), *self._remarks()]
