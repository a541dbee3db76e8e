"""``posterior`` and ``posterior_many``."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jssr._api.estimated import tally
from jssr._api.inputs import by_label, space_of
from jssr._api.posterior_parameters import status_message
from jssr._api.posterior_results import Posterior, Posteriors
from jssr._api.progress import progress_bar
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    whole_number,
)
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.methods import BayesMethod, as_bayes_method, infer
from jssr._inference.bayes.nuts import Sampling
from jssr._inference.bayes.priors import Priors
from jssr._model.model import Model
from jssr._numerics.random import seed_words
from jssr._samples.inputs import as_rows

#: The limits on the draws, or the warm-up, of one chain, and on the iterations of all. They refuse
#: a mistyped count before it exhausts the memory or the user's time.
MOST_DRAWS, _MOST_ITERATIONS = 10**6, 10**7


def sampling_options(
    chains: int, warmup: int, draws: int, target_accept: float
) -> tuple[int, int, int, float]:
    """NUTS's options, checked."""
    if not isinstance(target_accept, float) or not 0 < target_accept < 1:
        raise InputError(
            f"target_accept = {target_accept!r} is not allowed. It must be between 0 and 1."
        )
    chains, warmup = whole_number("chains", chains), whole_number("warmup", warmup)
    draws = whole_number("draws", draws, 4)
    for name, count, limit in (
        ("draws", draws, MOST_DRAWS),
        ("warmup", warmup, MOST_DRAWS),
        ("chains * (warmup + draws)", chains * (warmup + draws), _MOST_ITERATIONS),
    ):
        if count > limit:
            raise InputError(f"{name} = {count:,} is past the limit of {limit:,}.")
    return chains, warmup, draws, target_accept


def _run(
    result_type: Any,
    model: Model,
    data: Mapping[str, Any],
    method: str | BayesMethod,
    priors: Any,
    seed: int,
    progress: bool | None,
    *options: Any,
) -> Any:
    """Compute a ``Posterior`` or ``Posteriors``, and raise or warn for rows not converged."""
    method = as_bayes_method(method)
    batched = result_type is Posteriors
    samples = as_rows(data, batched)
    paths = np.arange(len(samples[0]))[:, None]
    plan = Sampling(seed_words(seed), paths, *sampling_options(*options), batched)
    with progress_bar(
        plan.warmup + plan.draws, progress if method._runs_chains else False, " iterations"
    ) as bar:
        inference = infer(
            method, space_of(model), priors, samples, plan._replace(report=bar.update)
        )
    status = inference.approximation.status
    flagged = np.flatnonzero(status != Status.CONVERGED)
    if len(flagged):
        message = status_message(method.name, samples, inference, flagged[0])
        if batched:
            message = (
                f"{len(flagged)} of {len(status)} rows have no sound posterior "
                f"({tally(status[flagged])}). The first is row {flagged[0]}: {message}"
            )
        elif not succeeded(status)[0]:
            raise (InputError if status[0] == Status.INVALID else FitError)(message)
        only_boundary = np.all(status[flagged] == Status.BOUNDARY)
        warnings.warn(
            message, ApproximationWarning if only_boundary else ConvergenceWarning, stacklevel=3
        )
    return result_type(model, method.name, samples, inference)


def posterior(
    model: Model,
    *,
    strength: Any = None,
    stress: Any = None,
    method: str | BayesMethod = "nuts",
    priors: Priors | None = None,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Posterior:
    """The posterior distribution of a model's free parameters, and so of R.

    Args:
        model: The model.
        strength: The data, as for ``fit``.
        stress: Likewise.
        method: ``"nuts"``, ``"importance"``, ``"quadrature"`` (up to four free parameters),
            ``"lindley"`` (at the maximum likelihood estimate), ``"lindley-mode"``,
            ``"tierney-kadane"``, or a ``BayesMethod``.
        priors: NumPyro distributions, ``Reciprocal()`` or ``Flat()``, by parameter name. A name
            without a side, such as ``"theta"``, serves both. Others get a weak, proper default.
            In place of the dict, or under its key ``"joint"``: ``Jeffreys()``, or a function in
            ``jax.numpy`` from a dict of all the free parameters to their log density.
        seed: For NUTS and importance sampling. The remaining options are for NUTS alone.
        chains: How many chains.
        warmup: Iterations of each chain that are spent on adaptation.
        draws: Iterations of each chain that are kept.
        target_accept: Raise it toward 1 to remove divergences.
        progress: Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns:
        The posterior, which gives Bayes estimates and credible intervals for any target.

    Raises:
        FitError: The posterior is improper, or the method cannot find the mode that it needs.

    Warns:
        ConvergenceWarning: The diagnostics are bad.
        ApproximationWarning: The maximum that an approximation expands about is on a boundary.

    Examples:
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        >>> data = {"strength": [2, 4, 8, 10], "stress": [1, 1, 3, 3]}
        >>> priors = {"scale": jssr.Reciprocal()}
        >>> post = jssr.posterior(model, **data, method="quadrature", priors=priors)
        >>> round(post.params["strength.scale"], 2)  # the total over n - 1
        8.0
    """
    data = by_label(model, strength, stress)
    return _run(
        Posterior, model, data, method, priors, seed, progress, chains, warmup, draws, target_accept
    )


def posterior_many(
    model: Model,
    *,
    strength: Any = None,
    stress: Any = None,
    method: str | BayesMethod = "nuts",
    priors: Priors | None = None,
    seed: int = 0,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Posteriors:
    """The posterior for each of many data sets at once.

    Args:
        model: The model.
        strength: The data, one data set a row, as for ``fit_many``.
        stress: Likewise.
        method: As for ``posterior``.
        priors: As for ``posterior``. They serve every data set.
        seed: For NUTS and importance sampling. The remaining options are for NUTS alone.
        chains: How many chains for each data set.
        warmup: Iterations of each chain that are spent on adaptation.
        draws: Iterations of each chain that are kept.
        target_accept: Raise it toward 1 to remove divergences.
        progress: Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns:
        The posteriors. A row that fails has its status and NaN.

    Raises:
        InputError: An option, a prior or the shape of the data cannot be used.

    Warns:
        ConvergenceWarning: Once, with a count of the rows that have no sound posterior. It is an
            ``ApproximationWarning`` if all of those are on a boundary.
    """
    data = by_label(model, strength, stress)
    return _run(
        Posteriors,
        model,
        data,
        method,
        priors,
        seed,
        progress,
        chains,
        warmup,
        draws,
        target_accept,
    )
