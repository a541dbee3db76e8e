"""The results of ``posterior`` and ``posterior_many``."""

import itertools
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.estimated import Immutable, Params, delivered, describe_data, tally
from jssr._api.formatting import number, probability, table
from jssr._errors import ApproximationWarning, FitError, InputError, JssrError, one_of
from jssr._estimation.screening import explain
from jssr._estimation.status import NAMES, Status
from jssr._inference.bayes import diagnostics
from jssr._inference.bayes.losses import Loss, as_loss
from jssr._inference.bayes.methods import WITH_INTERVALS, Inference
from jssr._inference.bayes.nuts import Chains
from jssr._inference.bayes.priors import describe
from jssr._inference.bayes.quadrature import Quadrature
from jssr._inference.bounds import Interval, expit, tail_probabilities
from jssr._model.functional import Functional
from jssr._model.model import Model
from jssr._model.systems import INACCURATE, System, as_system
from jssr._numerics.interval import Axis
from jssr._samples.rows import Rows

if TYPE_CHECKING:
    import pandas as pd

_EXACT = 'Use method="quadrature" or "nuts".'


def complaint(
    model: Model, method: str, seen: Sequence[Rows], inference: Inference, row: int
) -> str:
    """What is wrong with a row whose status is not ``"converged"``."""
    belief, space = inference.belief, inference.belief.target.space
    status = belief.status[row]
    if status == Status.IMPROPER:
        each = zip(space.names, space.layout.ranges, inference.improper[row], strict=True)
        ends = ", ".join(
            f"{name} goes to {legal.upper if end > 0 else legal.lower:g}"
            for name, legal, end in each
            if end
        )
        return (
            f"The posterior is improper: it has infinite mass as {ends}. Give a proper prior there."
        )
    if status == Status.SUSPECT and isinstance(belief, Chains):
        r_hat, ess, divergences = (values[row] for values in belief.diagnostics)
        return (
            f"The chains may not have converged: R-hat up to {r_hat.max():.3f} (it should be "
            f"under {diagnostics.WORST_R_HAT}), "
            f"effective sample size down to {ess.min():.0f} ({diagnostics.LEAST_SIZE_PER_CHAIN} a "
            "chain are wanted), "
            f"{divergences} divergences. Raise draws= or target_accept=, or give tighter priors."
        )
    if status == Status.SUSPECT and isinstance(belief, Quadrature):
        return (
            "The quadrature did not settle: its two finest grids differ by "
            f"{belief.disagreement[row]:.1g} "
            'posterior standard deviations. See numerical_error(), or use method="nuts".'
        )
    if status == Status.BOUNDARY:
        return (
            f"The maximum that {method!r} expands about is on a boundary, so it gives no "
            f"estimate. {_EXACT}"
        )
    if status == Status.UNDEFINED:
        return (
            "The prior is zero at the maximum likelihood estimate, so Lindley's expansion fails. "
            f"{_EXACT}"
        )
    return (
        explain(model._space, seen, row)
        or f"No finite maximum was found for {method!r} to start from. Give proper, tighter priors."
    )


class _Posterior(Immutable):
    _batched = False
    #: The model.
    model: Model
    #: How the posterior was computed.
    method: str
    _seen: Sequence[Rows]
    _inference: Inference

    def __init__(
        self, model: Model, method: str, seen: Sequence[Rows], inference: Inference
    ) -> None:
        vars(self).update(model=model, method=method, _seen=seen, _inference=inference)

    def _out(self, array: np.ndarray) -> Any:
        return delivered(array, self._batched)

    def _functional(self, system: System | None) -> Functional:
        return self._inference.belief.target.space.functional(as_system(system))

    def _by_name(self, values: np.ndarray) -> dict[str, Any]:
        return Params(zip(self.model.free, map(self._out, np.moveaxis(values, -1, 0)), strict=True))

    @property
    def _chains(self) -> Chains:
        if not isinstance(self._inference.belief, Chains):
            raise InputError(
                f'method={self.method!r} has no draws or chain diagnostics. Use method="nuts".'
            )
        return self._inference.belief

    def _checked(self, values: np.ndarray, what: str, upper: float = 1.0) -> np.ndarray:
        """Values ``[..., row]``, after saying what is wrong with any of them."""
        status = self._inference.belief.status
        if status[0] == Status.BOUNDARY and not self._batched:
            raise FitError(complaint(self.model, self.method, self._seen, self._inference, 0))
        exact = self.method in WITH_INTERVALS
        missing = np.isnan(np.atleast_2d(values)).any(0) & np.isin(
            status, (Status.CONVERGED, Status.SUSPECT)
        )
        reason = (
            INACCURATE
            if exact
            else f"The approximation {self.method!r} breaks down for {what}. {_EXACT}"
        )
        if missing.any() and not self._batched:
            raise FitError(reason)
        if missing.any():
            warnings.warn(
                f"{missing.sum()} of {len(status)} rows give NaN. {reason}",
                ApproximationWarning,
                stacklevel=3,
            )
        if not exact and (outside := (values < 0) | (values > upper)).any():
            where = (
                f"in {outside.sum()} of {len(status)} rows"
                if self._batched
                else f"at {values[0]:.6g}"
            )
            warnings.warn(
                f"The approximation {self.method!r} puts {what} outside [0, {upper:g}], {where}; "
                f"it is not clipped. {_EXACT}",
                ApproximationWarning,
                stacklevel=3,
            )
        return np.minimum(values, upper) if exact else values  # a sum of weights may round up

    @cached_property
    def status(self) -> Any:
        """``"converged"``, or ``"suspect"`` if the diagnostics are bad.

        It is ``"boundary"`` if an approximation has no regular maximum. A row of a batch may also
        be ``"improper"``, or fail as a fit can.
        """
        return self._out(NAMES[self._inference.belief.status])

    @cached_property
    def params(self) -> dict[str, Any]:
        """The posterior means of the parameters, by name."""
        heavy: Any = self._inference.belief.params_rest_on_tail()
        names = " and ".join(itertools.compress(self.model.free, heavy.any(0)))
        self._warn_of_tail(heavy.any(1), f"The mean of {names}", 4)
        return self._by_name(self._inference.belief.params())

    @cached_property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior in words, the defaults included."""
        target, found = self._inference.belief.target, {}
        for n, (name, prior) in enumerate(zip(self.model.free, target.priors, strict=True)):
            if prior is not None or self._batched:
                found[name] = "default" if prior is None else describe(prior)
                continue
            axis = Axis(
                *map(
                    float,
                    target.space.chart(None if target.limits is None else target.limits[0]).axes()[
                        n
                    ],
                )
            )
            numbers = f"({target.centre[0, n]:.6g}, {target.spread[0, n]:.6g})"
            scale = f"Normal{numbers} on the log or logit within ({axis.lower:g}, {axis.upper:g})"
            found[name] = "default: " + {
                (0, np.inf): f"LogNormal{numbers}",
                (-np.inf, np.inf): f"Normal{numbers}",
            }.get(axis, scale)
        return Params(found)

    def _warn_of_tail(self, rows: np.ndarray, what: str, stacklevel: int) -> None:
        if rows.any():
            where = f" in {rows.sum()} of {len(rows)} rows" * self._batched
            warnings.warn(
                f"{what} rests on the far tail of the posterior{where}, so it is unreliable and "
                "may not exist. Report an interval, or give tighter priors.",
                ApproximationWarning,
                stacklevel=stacklevel,
            )

    def _estimate(self, system: System | None, loss: Loss | None, sign: float, what: str) -> Any:
        belief, moment = self._inference.belief, as_loss(loss)._moment()._replace(sign=sign)
        values = self._checked(belief.estimate(self._functional(system), moment), what)
        heavy = belief.rests_on_tail(self._functional(system), moment)
        self._warn_of_tail(heavy, f"The estimate of {what}", 4)
        return self._out(values)

    def reliability(self, system: System | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of R; with no ``loss``, its posterior mean."""
        return self._estimate(system, loss, 1.0, "R")

    def failure_probability(self, system: System | None = None, *, loss: Loss | None = None) -> Any:
        """The Bayes estimate of 1 - R, with the loss applied to 1 - R."""
        return self._estimate(system, loss, -1.0, "1 - R")

    def variance(self, system: System | None = None) -> Any:
        """The posterior variance of R."""
        variance = self._inference.belief.variance(self._functional(system))
        return self._out(
            self._checked(
                np.maximum(variance, 0) if self.method in WITH_INTERVALS else variance,
                "the variance",
                0.25,
            )
        )

    def numerical_error(self, system: System | None = None, *, loss: Loss | None = None) -> Any:
        """The numerical error of ``reliability``.

        For NUTS it is the Monte Carlo standard error. For quadrature it is the difference from a
        coarser grid, which usually overstates the error.
        """
        return self._out(
            self._inference.belief.error(self._functional(system), as_loss(loss)._moment())
        )

    def interval(
        self,
        system: System | None = None,
        *,
        method: str = "equal-tailed",
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
    ) -> Interval:
        """A credible interval for R, or with ``failure`` for 1 - R, from NUTS or quadrature.

        ``method`` is ``"equal-tailed"``, or ``"hdi"`` for the shortest interval.
        """
        one_of("interval method", method, ("equal-tailed", "hdi"))
        p = tail_probabilities(level, side)
        shortest, order = method == "hdi" and side == "two-sided", -1 if failure else 1
        logits = self._inference.belief.bounds(
            self._functional(system), 1 - p[::-1] if failure else p, shortest
        )
        return Interval(
            *map(self._out, self._checked(expit(order * logits[::order]), "the interval"))
        )

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """NUTS's draws of each parameter, as ``[chain, draw]``."""
        return self._by_name(self._chains.draws)

    def reliability_draws(self, system: System | None = None) -> np.ndarray:
        """R at each of NUTS's draws, as ``[chain, draw]``."""
        return self._out(expit(self._chains.logits(self._functional(system))))

    @property
    def r_hat(self) -> dict[str, Any]:
        """The rank-normalised split R-hat of each parameter."""
        return self._by_name(self._chains.diagnostics.r_hat)

    @property
    def ess(self) -> dict[str, Any]:
        """The bulk effective sample size of each parameter."""
        return self._by_name(self._chains.diagnostics.ess)

    @property
    def divergences(self) -> Any:
        """How many of the kept draws ended a divergent trajectory."""
        return self._out(self._chains.diagnostics.divergences)

    def _has_r(self, system: System | None) -> bool:
        return system is not None or len(self._seen) == 2


class Posterior(_Posterior):
    """The posterior from one data set."""

    def _columns(self) -> dict[str, dict[str, Any]]:
        chains = {"r_hat": self.r_hat, "ess": self.ess} if self.method == "nuts" else {}
        return {"prior": self.priors, "mean": self.params, **chains}

    def to_frame(self, system: System | None = None) -> "pd.DataFrame":
        """Each parameter's prior, posterior mean and any diagnostics, and the mean of R."""
        import pandas as pd

        frame = pd.DataFrame(
            {name: dict(column) for name, column in self._columns().items()}
        ).rename_axis("parameter")
        if self._has_r(system):
            frame.loc["reliability", "mean"] = self.reliability(system)
        return frame

    def to_arviz(self, system: System | None = None) -> Any:
        """NUTS's draws of the parameters and of R, for ArviZ, which is an optional extra."""
        try:
            import arviz
        except ImportError:
            raise JssrError(
                "ArviZ is not installed. Install jssr with its extra [arviz]."
            ) from None
        draws = dict(self.draws) | (
            {"reliability": self.reliability_draws(system)} if self._has_r(system) else {}
        )
        groups = {"posterior": draws, "sample_stats": {"diverging": self._chains.diverging[0]}}
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def _title(self) -> str:
        divergences = f", {self.divergences} divergences" if self.method == "nuts" else ""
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

    def _summary(self) -> list[str]:
        return [
            self._title(),
            describe_data(self.model._space, self._seen),
            "",
            table(self._parameter_rows(), left=2),
        ]

    def __repr__(self) -> str:
        lines = self._summary()
        try:
            if self._has_r(None):
                lines += ["", f"Posterior mean of R = {probability(self.reliability())}"]
            if self._has_r(None) and self.method in WITH_INTERVALS:
                lower, upper = map(probability, self.interval())
                lines[-1] += (
                    f" (numerical error {self.numerical_error():.0e}), "
                    f"95% credible interval {lower} to {upper}"
                )
        except FitError as error:
            lines += ["", str(error)]
        return "\n".join(lines)


class Posteriors(_Posterior):
    """Posteriors from many data sets: the members of ``Posterior``, a row for each."""

    _batched = True

    def __len__(self) -> int:
        return len(self._inference.belief.status)

    def to_frame(self, system: System | None = None) -> "pd.DataFrame":
        """A row for each data set: status, posterior means, and the worst of NUTS's diagnostics."""
        import pandas as pd

        columns = {"status": self.status, **self.params}
        if self._has_r(system):
            columns["reliability"] = self.reliability(system)
        if self.method == "nuts":
            r_hat, ess, divergences = self._chains.diagnostics
            columns |= {"r_hat": r_hat.max(1), "ess": ess.min(1), "divergences": divergences}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        title = f"{len(self)} posteriors by {self.method}: {tally(self._inference.belief.status)}"
        return f"{title}\n{describe_data(self.model._space, self._seen)}"
