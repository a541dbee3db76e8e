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
from jssr._model.layout import Chart
from jssr._numerics.arrays import Array, scatter
from jssr._numerics.batching import map_rows
from jssr._numerics.derivatives import jacobian
from jssr._samples.experiments import scheme_of
from jssr._samples.schemes import tails_at


def _side_variance(objective: Misfit, chart: Chart, u: Array, side: int, data: Ordered) -> Array:
    """The variance of one side's contribution to the gradient of the criterion.

    The cumulative hazard of each failure is a sum of independent unit exponentials divided by the
    numbers at risk. The gradient is linearised in those about the sample in which they are all 1.
    """
    truth = chart.dists(list(u))[side]
    still_at_risk = jnp.append((data.at_risk * data.present)[1:], 0.0)
    removed = data.present * (data.at_risk - 1 - still_at_risk)
    hazard = jnp.cumsum(data.present / data.at_risk)

    def misfit(hazard: Array, u: Sequence[Array]) -> Array:
        ideal = data._replace(x=truth.inverse(*tails_at(hazard)), censored=removed)
        return objective.criterion.misfit(
            chart.dists(u)[side], ideal, objective.layout.guarded[side]
        )

    slopes = jacobian(lambda u: jax.grad(misfit)(hazard, u), u) * data.present[None]
    effects = jnp.cumsum(slopes[:, ::-1], 1)[:, ::-1] * (data.present / data.at_risk)[None]
    variance = effects @ effects.T
    if data.ranking is not None:
        removed_by_ranking = (slopes * jnp.exp(hazard)[None]) @ data.ranking.T
        variance -= removed_by_ranking @ removed_by_ranking.T
    return variance


def _gradient_variance(objective: Misfit, templates: Any, u: Array, row: Any) -> Array:
    data, limits = row
    chart = Chart(objective.layout, templates, limits)
    sides = (side for side, own in enumerate(objective.layout.slots) if own)
    return sum(_side_variance(objective, chart, u, side, data[side]) for side in sides)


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
    variance = map_rows(_gradient_variance, (objective,), templates, optimum.u, rows, width=width)
    return optimum.inverse @ variance @ optimum.inverse
