"""The large-sample covariance of any estimator, in unconstrained coordinates."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.estimate import Estimates, problems_of
from jssr._estimation.information import expected_information
from jssr._estimation.objective import LIKELIHOOD, Misfit
from jssr._estimation.ordered import Ordered
from jssr._estimation.status import succeeded
from jssr._families.base import Distribution
from jssr._model.layout import Chart
from jssr._numerics.arrays import Array, scatter
from jssr._numerics.batching import map_rows
from jssr._numerics.derivatives import jacobian
from jssr._numerics.interval import Axis
from jssr._numerics.roots import invert_increasing
from jssr._samples.experiments import scheme_of
from jssr._samples.schemes import tails_at


def _ideal_values(truth: Distribution, hazard: Array, data: Ordered) -> tuple[Array, Array]:
    """The values with these cumulative hazards, and their derivatives in them.

    Near a boundary a formula may be rounding error far from the data, so the search for each starts
    at the observed value, which tends to it, and which stands in for it if the search fails.
    """
    target, axis = tails_at(hazard), Axis(*truth.support)
    if type(truth).inverse is Distribution.inverse:
        seen = axis.coordinate(data.x)
        step = invert_increasing(
            lambda t: truth._tails(axis.point(seen + t)).logit(),
            target.logit(),
            Axis(-np.inf, np.inf),
        )
        x = axis.point(seen + step)
    else:
        x = truth.inverse(*target)
    inverted = jnp.abs(truth._tails(x).above + hazard) < 1e-3 * hazard
    x = jnp.where(inverted, x, data.x)
    return x, jnp.where(data.present > 0, jnp.exp(truth._tails(x).above - truth._logpdf(x)), 0.0)


def _side_covariance(
    objective: Misfit, chart: Chart, u: Array, inverse: Array, side: int, data: Ordered
) -> Array:
    """The part of the estimates' covariance that is due to one side's sample.

    The cumulative hazard of each failure is a sum of independent unit exponentials divided by the
    numbers at risk. The gradient of the criterion is linearised in those about the sample in which
    they are all 1, and the inverse Hessian carries that to the estimates.
    """
    still_at_risk = jnp.append((data.at_risk * data.present)[1:], 0.0)
    removed = data.present * (data.at_risk - 1 - still_at_risk)
    hazard = jnp.cumsum(data.present / data.at_risk)
    x, x_slopes = _ideal_values(chart.dists(list(u))[side], hazard, data)

    def misfit(x: Array, u: Sequence[Array]) -> Array:
        ideal = data._replace(x=x, censored=removed)
        return objective.criterion._total(
            chart.dists(u)[side], ideal, objective.layout.guarded[side]
        )

    slopes = jacobian(lambda u: jax.grad(misfit)(x, u), u) * x_slopes[None]
    # Nothing passes through a coordinate that is held, or to an independent side: not even a NaN.
    own = np.array([n for _, n in objective.layout.slots[side]])
    pull = inverse[:, own, None]
    slopes = jnp.where(pull == 0, 0.0, pull * slopes[None, own]).sum(1)
    effects = jnp.cumsum(slopes[:, ::-1], 1)[:, ::-1] * (data.present / data.at_risk)[None]
    variance = effects @ effects.T
    if data.ranking is not None:
        removed_by_ranking = (slopes * jnp.exp(hazard)[None]) @ data.ranking.T
        variance -= removed_by_ranking @ removed_by_ranking.T
    moved = jnp.any(pull != 0, (1, 2))
    return jnp.where(moved[:, None] & moved[None], variance, 0.0)


def _sandwich(objective: Misfit, templates: Any, u: Array, inverse: Array, row: Any) -> Array:
    data, limits = row
    chart = Chart(objective.layout, templates, limits)
    sides = (side for side, own in enumerate(objective.layout.slots) if own)
    return sum(_side_covariance(objective, chart, u, inverse, side, data[side]) for side in sides)


def information_of(fits: Estimates) -> np.ndarray:
    """The expected information at each estimate; NaN where the fit failed."""
    count, size = fits.optimum.u.shape
    rows = np.flatnonzero(succeeded(fits.optimum.status))
    if not len(rows):
        return np.full((count, size, size), np.nan)
    good, space = fits[rows], fits.space
    sides = zip(space.labels, good.data, space.layout.slots, strict=True)
    schemes = [scheme_of(label, data) if own else None for label, data, own in sides]
    return scatter(expected_information(space, schemes, good.optimum.u), rows, count)


def _inverse_without(information: np.ndarray, held: np.ndarray) -> np.ndarray:
    kept = ~held[:, :, None] & ~held[:, None, :]
    matrices = np.where(kept, information, np.eye(held.shape[1]))
    regular: Array = np.isfinite(matrices).all((1, 2))
    regular[regular] = np.linalg.slogdet(matrices[regular])[0] > 0
    inverse = np.full_like(matrices, np.nan)
    inverse[regular] = np.linalg.inv(matrices[regular])
    return inverse * kept


def covariance_of(fits: Estimates, expected: bool = False) -> np.ndarray:
    """Inverse information for maximum likelihood, and a sandwich for the other estimators.

    Directions lost at a boundary are held fixed: their rows and columns are zero.
    """
    optimum = fits.optimum
    if fits.criterion == LIKELIHOOD:
        return _inverse_without(information_of(fits), optimum.held) if expected else optimum.inverse
    with np.errstate(all="ignore"):  # rows that failed hold anything
        objective, templates, rows, width = problems_of(
            fits.space, fits.data, fits.limits, fits.criterion
        )
    return map_rows(
        _sandwich, (objective,), templates, optimum.u, optimum.inverse, rows, width=width
    )
