"""The large-sample covariance of any estimator, in unconstrained coordinates.

For maximum likelihood it is the inverse information. Any other estimator solves ``g(u, x) = 0``,
where ``g`` is its criterion's gradient, and has the sandwich covariance (Huber, 1967)::

    H^-1 Var(g) H^-T,    H = dg/du

``Var(g)`` is that under the fitted model. It comes from Renyi's (1953) representation of the order
statistics by independent unit exponentials, in which ``g`` is linearised.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD, TWO_STEP, Misfit
from jssr._estimation.criteria.ordered import Ordered
from jssr._estimation.estimate import Estimates
from jssr._estimation.fitting import problems_of
from jssr._estimation.information import expected_information
from jssr._estimation.search.optimum import inverse_without
from jssr._estimation.status import succeeded
from jssr._estimation.two_step import two_step_covariance
from jssr._families.base import Distribution
from jssr._model.factors.base import Method
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._numerics.derivatives import jacobian
from jssr._runtime.arrays import Array, DeviceArray, namespace, scatter
from jssr._runtime.batching import map_rows
from jssr._runtime.control import assign
from jssr._runtime.sharing import with_shared_work
from jssr._samples.drawing import scheme_of
from jssr._samples.schemes.base import tails_at

#: The relative error allowed in an expected cumulative hazard. It can be loose, since these values
#: are only the point about which the gradient is linearised.
_HAZARD_TOLERANCE = 1e-3


class _ExpectedSample(NamedTuple):
    """The sample in which every failure has its expected cumulative hazard."""

    hazard: Array
    x: Array
    dx_dhazard: Array


def _expected_sample(truth: Distribution, data: Ordered) -> _ExpectedSample:
    """The values at which a distribution has each failure's expected cumulative hazard.

    Near a boundary a formula may be rounding error far from the data, so the search for each starts
    at the observed value, which tends to it, and which stands in for it if the search fails.
    """
    hazard = jnp.cumsum(data.present / data.at_risk)
    x = truth._inverse_near(tails_at(hazard), data.x, tolerance=_HAZARD_TOLERANCE)
    inverted = jnp.abs(truth._tails(x).above + hazard) < _HAZARD_TOLERANCE * hazard
    x = jnp.where(inverted, x, data.x)
    dx_dhazard = jnp.exp(truth._tails(x).above - truth._logpdf(x))
    return _ExpectedSample(hazard, x, jnp.where(data.present > 0, dx_dhazard, 0.0))


def _expected_sample_kernel(
    layout: Layout, templates: Any, u: DeviceArray, row: Any
) -> list[_ExpectedSample]:
    data, limits = row
    return list(map(_expected_sample, Transform(layout, templates, limits).dists(list(u)), data))


def _side_covariance(
    objective: Misfit,
    transform: Transform,
    u: DeviceArray,
    inverse: DeviceArray,
    side: int,
    data: Ordered,
    expected_sample: _ExpectedSample,
) -> DeviceArray:
    """The part of the estimates' covariance that is due to one side's sample.

    The cumulative hazard of each failure is a sum of independent unit exponentials divided by the
    numbers at risk. The gradient of the criterion is linearised in those about the sample in which
    they are all 1, and the inverse Hessian carries that to the estimates.
    """
    still_at_risk = jnp.append((data.at_risk * data.present)[1:], 0.0)
    removed = data.present * (data.at_risk - 1 - still_at_risk)

    def misfit(x: DeviceArray, u: Sequence[DeviceArray]) -> DeviceArray:
        sample = data._replace(x=x, censored=removed)
        return objective.criterion._total(
            transform.dists(u)[side], sample, objective.layout.guarded[side]
        )

    # Under jit it is traced once for all u.
    gradient_in_x = jax.jit(partial(jax.grad(misfit), expected_sample.x), inline=True)
    (derivatives,) = with_shared_work(lambda u: (jacobian(gradient_in_x, u),), u)(u)
    derivatives *= expected_sample.dx_dhazard[None]
    # Nothing passes through a coordinate that is fixed, or to an independent side: not even a NaN.
    positions = np.array([n for _, n in objective.layout.slots[side]])
    inverse_columns = inverse[:, positions, None]
    derivatives = jnp.where(
        inverse_columns == 0, 0.0, inverse_columns * derivatives[None, positions]
    ).sum(1)
    effects = jnp.cumsum(derivatives[:, ::-1], 1)[:, ::-1] * (data.present / data.at_risk)[None]
    variance = effects @ effects.T
    if data.ranking is not None:
        removed_by_ranking = (derivatives * jnp.exp(expected_sample.hazard)[None]) @ data.ranking.T
        variance -= removed_by_ranking @ removed_by_ranking.T
    is_affected = jnp.any(inverse_columns != 0, (1, 2))
    return jnp.where(is_affected[:, None] & is_affected[None], variance, 0.0)


def sandwich_kernel(
    objective: Misfit,
    templates: Any,
    u: DeviceArray,
    inverse: DeviceArray,
    row: Any,
    expected_sample: list[_ExpectedSample],
) -> Array:
    """The sandwich covariance for one row, as a sum over its independent samples."""
    data, limits = row
    part = partial(
        _side_covariance, objective, Transform(objective.layout, templates, limits), u, inverse
    )
    return sum(map(part, range(len(data)), data, expected_sample))


def _sandwich(
    fits: Estimates, submodel: ParameterSpace, sides: list[int], positions: list[int]
) -> Array:
    """The covariance in one independent part of a model. Like parts share their kernels."""
    u, inverse = fits.optimum.u[:, positions], fits.optimum.inverse[:, positions][:, :, positions]
    limits = (
        fits.limits[:, positions]
        if fits.limits is not None and any(submodel.layout.edges)
        else None
    )
    with np.errstate(all="ignore"):  # rows that failed hold anything
        objective, templates, rows, width = problems_of(
            submodel, [fits.data[side] for side in sides], limits, fits.criterion
        )
    expected_sample = map_rows(
        _expected_sample_kernel, (submodel.layout,), templates, u, rows, width=width
    )
    inputs = u, inverse, rows, expected_sample
    return map_rows(sandwich_kernel, (objective,), templates, *inputs, width=width)


def information_of(fits: Estimates) -> np.ndarray:
    """The expected information at each estimate; NaN where the fit failed."""
    fits.space.require(Method.EXPECTED_INFORMATION)
    count, size = fits.optimum.u.shape
    rows = np.flatnonzero(succeeded(fits.optimum.status))
    if not len(rows):
        return np.full((count, size, size), np.nan)
    successful, space = fits[rows], fits.space
    sides = zip(space.labels, successful.data, space.layout.slots, strict=True)
    schemes = [scheme_of(label, data) if slots else None for label, data, slots in sides]
    return scatter(expected_information(space, schemes, successful.optimum.u), rows, count)


def _inverse_or_nan(matrices: np.ndarray) -> np.ndarray:
    """The inverse of each matrix whose determinant is positive, and NaN for the others."""
    regular: Array = np.isfinite(matrices).all((1, 2))
    regular[regular] = np.linalg.slogdet(matrices[regular])[0] > 0
    inverse = np.full_like(matrices, np.nan)
    inverse[regular] = np.linalg.inv(matrices[regular])
    return inverse


def covariance_of(fits: Estimates, expected: bool = False) -> Array:
    """Inverse information for maximum likelihood, and a sandwich for the other estimators.

    Coordinates that are fixed at a boundary have rows and columns of zeros.
    """
    optimum = fits.optimum
    if fits.criterion == LIKELIHOOD and expected:
        return inverse_without(optimum.fixed, information_of(fits), _inverse_or_nan)
    if fits.criterion == LIKELIHOOD:
        return optimum.inverse
    if fits.criterion == TWO_STEP:
        joint = problems_of(fits.space, fits.data, fits.limits, TWO_STEP)
        return two_step_covariance(fits.space, joint, optimum.u, optimum.inverse)
    failed = ~succeeded(optimum.status)[:, None, None]
    covariance = namespace(optimum.u).where(failed, np.nan, np.zeros(optimum.inverse.shape))
    for submodel, sides, positions in fits.space.parts():
        if positions:
            block = slice(None), *np.ix_(positions, positions)
            covariance = assign(covariance, block, _sandwich(fits, submodel, sides, positions))
    return covariance
