"""What the data say of R or another target: its profile likelihood and its posterior."""

from typing import Any

import numpy as np

from jssr._api.formatting import number, probability
from jssr._api.posterior_results import Posterior
from jssr._api.results import DistributionFit, Fit
from jssr._errors import FitError, InputError
from jssr._inference.bounds import expit, normal_score, tail_probabilities
from jssr._inference.intervals import INTERVALS
from jssr._inference.likelihood.profile import Profile
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.functional import Functional
from jssr._model.links import LOGIT
from jssr._model.systems import as_target
from jssr._model.targets import Target
from jssr.plot._common import COLOURS, axes, finish, literal


def _curve(ax: Any, x: np.ndarray, height: np.ndarray, log: bool) -> Any:
    ax = axes(ax)
    ax.plot(x, height, color=COLOURS[0])
    ax.set(xscale="log" if log else "linear", ylim=(0, 1.05 * np.nanmax(height)))
    return ax


def _shade(
    ax: Any, x: np.ndarray, height: np.ndarray, inside: np.ndarray, name: str, target: Functional
) -> None:
    """Shade the area under a curve over an interval, whose ends the legend gives."""
    lower, upper = map(probability if target.link == LOGIT else number, x[inside][[0, -1]])
    label = f"{name}, {lower} to {upper}"
    ax.fill_between(x, height, where=inside, color=COLOURS[0], alpha=0.2, lw=0, label=label)


def profile(
    fit: Fit | DistributionFit,
    system: Target | None = None,
    *,
    level: float | None = 0.95,
    failure: bool = False,
    ax: Any = None,
) -> Any:
    """The profile likelihood of R, or of another target, relative to its maximum.

    Args:
        fit: The result of ``fit`` or ``fit_distribution``, by maximum likelihood.
        system: A system or another target. With none, R for one component.
        level: Of the profile likelihood interval that is shaded; ``None`` for no shading.
        failure: Draw it against 1 - R on a logarithmic scale, which suits an R near 1.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The profile likelihood does not apply to this fit.
        FitError: It could not be computed.
    """
    if not isinstance(fit, Fit | DistributionFit):
        raise InputError(f"This plot takes the result of fit, not a {type(fit).__name__}.")
    target = fit._fits.space.functional(as_target(system))
    target = target.complement() if failure else target
    estimate = TargetEstimate(fit._analysis, target, fit._resampling())
    z = normal_score(tail_probabilities(0.95 if level is None else level, "two-sided"))[1]
    INTERVALS["profile"]._check(estimate)
    # The curve is found at values r of the signed root, where the likelihood is exp(-r**2 / 2).
    positive_roots = np.union1d(np.linspace(0.1, max(3.2, z + 0.5), 24), [z])
    roots = np.concatenate([-positive_roots[::-1], positive_roots])
    x = target.link.inverse(Profile(estimate).linked_at(roots)[:, 0])
    if np.isnan(x).all():
        raise FitError(
            f"The profile likelihood of {target.name} could not be computed for this fit."
        )
    roots = np.insert(roots, len(positive_roots), 0.0)
    x = np.insert(x, len(positive_roots), estimate.value[0])
    height = np.exp(-(roots**2) / 2)
    ax = _curve(ax, x, height, failure)
    if level is not None:
        _shade(ax, x, height, np.abs(roots) <= z, f"{100 * level:g}% profile interval", target)
    return finish(ax, literal(target.name), "relative profile likelihood")


def posterior(
    post: Posterior,
    system: Target | None = None,
    *,
    level: float | None = 0.95,
    failure: bool = False,
    ax: Any = None,
) -> Any:
    """The posterior density of R, or of another target.

    Args:
        post: The result of ``jssr.posterior``.
        system: A system or another target. With none, R for one component.
        level: Of the equal-tailed interval that is shaded; ``None`` for no shading.
        failure: Draw the density of ``log10(1 - R)``, which suits an R near 1.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The posterior is a batch, or an approximation of means such as Lindley's.
    """
    if not isinstance(post, Posterior):
        raise InputError(f"This plot takes the result of posterior, not a {type(post).__name__}.")
    tails = tail_probabilities(0.95 if level is None else level, "two-sided")
    scores = np.linspace(-3.1, 3.1, 121 if post.method == "quadrature" else 25)
    # The density is that of a histogram whose edges are quantiles. These probabilities are close to
    # the normal cdf of the scores, so that the bins are of similar width.
    p = expit(1.6 * scores + 0.07 * scores**3)
    marginal = post._of(system, failure)
    edges = marginal._bounds(np.concatenate([p, tails]), False)[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        edges = np.log10(edges) if failure else edges
        edges, bounds = edges[:-2], edges[-2:]
        middles = (edges[1:] + edges[:-1]) / 2
        x = np.union1d(middles, bounds)
        density = np.interp(x, middles, np.diff(p) / np.diff(edges))
    inside, x = (x >= bounds[0]) & (x <= bounds[1]), 10**x if failure else x
    if not np.isfinite(density).any():
        raise FitError(f"The posterior of {marginal._target.name} is too narrow to have a density.")
    density = np.where(np.isfinite(density), density, np.nan)
    ax = _curve(ax, x, density, failure)
    if level is not None:
        _shade(ax, x, density, inside, f"{100 * level:g}% equal-tailed interval", marginal._target)
    return finish(
        ax, literal(marginal._target.name), "posterior density" + ", per decade" * failure
    )
