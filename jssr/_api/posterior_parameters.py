"""What every posterior says of the parameters: its status, priors, means, draws and diagnostics."""

import itertools
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jssr._api.display import Displayed
from jssr._api.estimated import Immutable, delivered
from jssr._errors import ApproximationWarning, InputError
from jssr._estimation.screening import explain
from jssr._estimation.status import NAMES, Status
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.importance import ImportanceSample
from jssr._inference.bayes.methods import Inference
from jssr._inference.bayes.nuts import Chains
from jssr._inference.bayes.priors import Flat, describe
from jssr._model.model import Model
from jssr._model.parameters import Params
from jssr._numerics.interval import Axis
from jssr._samples.rows import Rows

USE_EXACT_METHOD = 'Use method="quadrature" or "nuts".'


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
        return approximation.warning(row)
    if status == Status.BOUNDARY:
        return (
            f"The maximum that {method!r} expands about is on a boundary, so it gives no "
            f"estimate. {USE_EXACT_METHOD}"
        )
    if status == Status.UNDEFINED:
        return (
            "The prior is zero at the maximum likelihood estimate, so Lindley's expansion fails. "
            f"{USE_EXACT_METHOD}"
        )
    return (
        explain(space, samples, row)
        or f"No finite maximum was found for {method!r} to start from. Give proper, tighter priors."
    )


class PosteriorParameters(Immutable, Displayed):
    """Members are floats for one data set, and arrays with a leading row axis for a batch."""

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
            limits = None if density.limits is None else density.limits[0]
            axis = Axis(*map(float, density.space.transform(limits).axes()[n]))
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

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, as ``[chain, draw]``. ``InputError`` unless by NUTS."""
        return self._by_name(self._chains.draws)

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

    @property
    def pareto_k(self) -> Any:
        """The weights' tail index, safe up to 0.67. ``InputError`` unless by importance."""
        if not isinstance(self._approximation, ImportanceSample):
            raise InputError(f'method={self.method!r} has no Pareto k. Use method="importance".')
        return self._out(self._approximation.pareto_k)
