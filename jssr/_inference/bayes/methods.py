"""From a model, priors and data to a posterior, by any method."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates, estimate
from jssr._estimation.screening import screen
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.belief import Belief
from jssr._inference.bayes.lindley import Lindley
from jssr._inference.bayes.nuts import Chains, Sampling
from jssr._inference.bayes.priors import resolve
from jssr._inference.bayes.propriety import improper_ends
from jssr._inference.bayes.quadrature import MOST_PARAMETERS, Quadrature
from jssr._inference.bayes.target import Target
from jssr._inference.bayes.tierney_kadane import TierneyKadane
from jssr._model.layout import Space
from jssr._samples.rows import Rows

METHODS = ("nuts", "quadrature", "lindley", "lindley-mode", "tierney-kadane")
WITH_INTERVALS = ("nuts", "quadrature")


class Inference(NamedTuple):
    belief: Belief
    #: See ``improper_ends``.
    improper: np.ndarray


def check_method(method: str, space: Space) -> None:
    if method == "quadrature" and space.layout.size > MOST_PARAMETERS:
        raise InputError(
            f"Quadrature takes at most {MOST_PARAMETERS} free parameters, and the model has "
            f"{space.layout.size}. "
            'Use method="nuts".'
        )


def infer(
    method: str,
    model: Space,
    priors: Mapping[str, Any] | None,
    seen: Sequence[Rows],
    plan: Sampling,
    fits: Estimates | None = None,
) -> Inference:
    """The posterior of each row. ``fits`` spares Lindley's method the maximum likelihood fit."""
    check_method(method, model)
    space, chosen = resolve(model, priors)
    if method == "lindley":
        fits = estimate(model, seen) if fits is None else fits
        data, status = fits.data, fits.optimum.status.copy()
    else:
        # With priors of the user's own, a sample need not determine the parameters by itself.
        data, status = screen(model, seen, estimable=any(prior is None for prior in chosen))
    rows = np.flatnonzero(succeeded(status))
    target = Target.of(space, chosen, data, rows)
    improper = improper_ends(target, rows)
    status[improper.any(1)] = Status.IMPROPER
    if fits is not None and method == "lindley":
        return Inference(_at_likelihood_maximum(target, fits, status), improper)
    mode = target.mode(status, jacobian=method != "lindley-mode", cover=method in WITH_INTERVALS)
    if method == "lindley-mode":
        return Inference(Lindley(target, mode, at_mode=True), improper)
    if method == "nuts":
        return Inference(Chains(target, mode, plan), improper)
    return Inference(
        (Quadrature if method == "quadrature" else TierneyKadane)(target, mode), improper
    )


def _at_likelihood_maximum(target: Target, fits: Estimates, status: np.ndarray) -> Lindley:
    """Lindley's expansion at the fit, restated in the coordinates of the priors' supports."""
    centre = fits.optimum._replace(status=status)
    if target.space.layout != fits.space.layout:
        chart = target.space.chart(target.limits)
        with np.errstate(all="ignore"):
            u = np.stack(chart.coordinates(fits.natural().T, np), 1)
            ratio = fits.slopes() / chart.slopes(u)
            centre = centre._replace(
                u=u, inverse=centre.inverse * ratio[:, :, None] * ratio[:, None, :]
            )
    return Lindley(target, centre, at_mode=False)
