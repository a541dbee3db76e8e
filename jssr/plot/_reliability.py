"""Pictures of R: the interference of the densities, its profile likelihood and its posterior."""

from typing import Any

import numpy as np

from jssr._api.formatting import number, probability
from jssr._api.posterior_results import Posterior
from jssr._api.reliability import failure_probability
from jssr._api.results import Fit
from jssr._errors import FitError, InputError
from jssr._families.base import Distribution
from jssr._families.wrappers import require_distribution
from jssr._inference.bounds import expit, normal_score, tail_probabilities
from jssr._inference.intervals import INTERVALS, check_applies
from jssr._inference.profile import Profile
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.systems import as_target
from jssr._model.targets import Target
from jssr.plot._common import COLOURS, POINTS, axes, finish


def interference(
    strength: Fit | Distribution, stress: Distribution | None = None, *, ax: Any = None
) -> Any:
    """The two densities, of a fit or of two known distributions.

    The shaded curve is the stress density times the chance that the strength is lower, so its area
    is the probability of failure.

    Args:
        strength: A fit of one strength and one stress; or a distribution with every parameter
            known.
        stress: The other distribution, if ``strength`` is not a fit.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The fit has lists of distributions, or a parameter is free.
    """
    if isinstance(strength, Fit) and (stress is not None or not strength._is_pair):
        raise InputError(
            "This plot is of one component. Give a fit of one strength and one stress, alone; or "
            "two distributions, such as fit.strength[0] and fit.stress."
        )
    pair = (strength.strength, strength.stress) if isinstance(strength, Fit) else (strength, stress)
    strength, stress = map(require_distribution, ("The strength", "The stress"), pair)
    failure, ax = failure_probability(strength, stress), axes(ax)
    each = np.concatenate(
        [dist.ppf(np.linspace(0.002, 0.995, POINTS)) for dist in (strength, stress)]
    )
    x = np.union1d(each, np.linspace(each.min(), each.max(), POINTS))
    densities = np.array([strength.pdf(x), stress.pdf(x)])
    for label, density, colour in zip(("strength", "stress"), densities, COLOURS, strict=False):
        ax.plot(x, density, color=colour, label=label)
    ax.fill_between(
        x,
        densities[1] * strength.cdf(x),
        color="0.4",
        alpha=0.35,
        lw=0,
        label=f"failure, area {failure:.4g}",
    )
    ax.set_ylim(0, min(1.08 * densities.max(), 3 * np.quantile(densities.max(0), 0.9)))
    return finish(ax, "value", "density")


def profile(fit: Fit, system: Target | None = None, *, level: float = 0.95, ax: Any = None) -> Any:
    """The profile likelihood of R, or of another target, relative to its maximum.

    Args:
        fit: The result of ``fit``, by maximum likelihood.
        system: A system or another target. With none, R for one component.
        level: Of the interval that is shaded.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The profile likelihood does not apply to this fit.
        FitError: It could not be computed.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"This plot takes the result of fit, not a {type(fit).__name__}.")
    estimate, limit = (
        TargetEstimate(
            fit._analysis, fit._fits.space.functional(as_target(system)), fit._resampling()
        ),
        normal_score(tail_probabilities(level, "two-sided"))[1],
    )
    check_applies(INTERVALS["profile"], estimate)
    side, functional = (
        np.union1d(np.linspace(0.1, max(3.2, limit + 0.5), 24), [limit]),
        estimate._functional,
    )
    roots = np.concatenate([-side[::-1], side])
    r = estimate.link.inverse(
        Profile(fit._fits, functional, estimate._at_fit).linked_at(roots)[:, 0]
    )
    if np.isnan(r).all():
        raise FitError(
            f"The profile likelihood of {functional.name} could not be computed for this fit."
        )
    roots, r, ax = (
        np.insert(roots, len(side), 0.0),
        np.insert(r, len(side), estimate.value[0]),
        axes(ax),
    )
    ax.plot(r, np.exp(-(roots**2) / 2), color=COLOURS[0])
    return _with_interval(
        ax,
        r,
        np.exp(-(roots**2) / 2),
        np.abs(roots) <= limit,
        level,
        "relative profile likelihood",
        functional.name,
    )


def _with_interval(
    ax: Any,
    r: np.ndarray,
    height: np.ndarray,
    inside: np.ndarray,
    level: float,
    label: str,
    name: str = "R",
) -> Any:
    lower, upper = map(probability if name == "R" else number, r[inside][[0, -1]])
    ax.fill_between(
        r,
        height,
        where=inside,
        color=COLOURS[0],
        alpha=0.2,
        lw=0,
        label=f"{100 * level:g}% interval, {lower} to {upper}",
    )
    ax.set_ylim(0, 1.18 * np.nanmax(height))
    return finish(ax, name, label, loc="upper right")


def posterior(
    post: Posterior, system: Target | None = None, *, level: float = 0.95, ax: Any = None
) -> Any:
    """The posterior density of R, or of another target.

    Args:
        post: The result of ``jssr.posterior``.
        system: A system or another target. With none, R for one component.
        level: Of the equal-tailed interval that is shaded.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: The posterior is a batch, or an approximation of means such as Lindley's.
    """
    if not isinstance(post, Posterior):
        raise InputError(f"This plot takes the result of posterior, not a {type(post).__name__}.")
    ends = tail_probabilities(level, "two-sided")
    scores = np.linspace(-3.1, 3.1, 121 if post.method == "quadrature" else 25)
    p = expit(1.6 * scores + 0.07 * scores**3)  # near the normal's, so bins are of similar width
    own = post._of(system)
    edges = own._bounds(np.concatenate([p, ends]), False)[:, 0]
    edges, bounds, ax = edges[:-2], edges[-2:], axes(ax)
    middles = (edges[1:] + edges[:-1]) / 2
    r = np.union1d(middles, bounds)
    with np.errstate(divide="ignore"):
        density = np.interp(r, middles, np.diff(p) / np.diff(edges))
    ax.plot(r, density, color=COLOURS[0])
    return _with_interval(
        ax,
        r,
        density,
        (r >= bounds[0]) & (r <= bounds[1]),
        level,
        "posterior density",
        own._target.name,
    )
