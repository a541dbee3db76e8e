"""Two-step maximum likelihood: the margins as if they were independent, and then the copula.

These are the inference functions for margins of Joe and Xu (1996). With ``a`` the margins'
parameters and ``b`` the copula's, they are::

    d log L_margins(a) / da = 0,    d log L_copula(a, b) / db = 0

Their Jacobian ``J`` is block triangular, and its inverse stands where an optimum has the inverse
Hessian. The covariance is Godambe's (1960) sandwich, ``J^-1 Var(scores) J^-T``.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import FitData, RowFunction
from jssr._estimation.search.optimum import Optimum, with_identity_at
from jssr._estimation.search.searches import Problems
from jssr._estimation.starts.joint import given_margins_at, likeliest_coordinates
from jssr._model.factors.base import GivenMargins
from jssr._model.layout import Layout, ParameterSpace, Transform, joint_log_likelihood
from jssr._numerics.derivatives import Scalars, jacobian
from jssr._numerics.linalg import cholesky, invert_definite
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.batching import map_rows
from jssr._runtime.sharing import with_shared_work
from jssr._samples.terms import pointwise


@dataclass(frozen=True)
class SecondStep:
    """Minus the joint factors' log-likelihood, at fixed margins."""

    layout: Layout

    def transform(self, shared: Any, row: FitData) -> Transform:
        return Transform(self.layout, shared)

    def build(self, shared: Any, row: FitData) -> RowFunction:
        factors, members = row.sides, self.transform(shared, row).dists
        size = jnp.sum(factors[0].present, dtype=float)
        return RowFunction(lambda _: lambda u: -joint_log_likelihood(factors, members(u)), size)


def _given_margins_kernel(
    layout: Layout, templates: Any, u: DeviceArray, row: Any
) -> tuple[list[GivenMargins], Array]:
    factors = given_margins_at(layout, templates, u, row)
    return factors, likeliest_coordinates(layout, templates, factors)


def second_step(space: ParameterSpace, joint: Problems, margins: Array) -> tuple[Problems, Array]:
    """The joint factors' problems and their starts, given the coordinates of the margins."""
    xp, layout = namespace((margins, joint.rows)), space.layout.of_joint_factors()
    u = xp.concatenate([margins, xp.zeros((len(margins), layout.size))], 1)
    factors, start = map_rows(
        _given_margins_kernel, (space.layout,), space.templates, u, joint.rows, width=joint.width
    )
    members, rows = space.templates[len(space.labels) :], FitData(factors, None)
    return Problems(SecondStep(layout), members, rows, joint.width // 2), start[:, None]


def _coupling_kernel(layout: Layout, templates: Any, u: DeviceArray, row: Any) -> DeviceArray:
    """``[copula's coordinate, margins']``: the mixed second derivatives of the log-likelihood."""
    transform, split = Transform(layout, templates, row.limits), layout.of_margins().size

    def coupling(u: DeviceArray) -> tuple[DeviceArray]:
        def log_likelihood(joint_u: Scalars, margins: Scalars) -> DeviceArray:
            members = transform.dists([*margins, *joint_u])
            return joint_log_likelihood(layout.given_margins(members, row.sides), members)

        margins, gradient = list(u[:split]), jax.grad(log_likelihood, 1)
        return (jacobian(lambda joint_u: jnp.stack(gradient(joint_u, margins)), u[split:]),)

    return with_shared_work(coupling, u)(u)[0]


def coupled(space: ParameterSpace, joint: Problems, optimum: Optimum) -> Optimum:
    """Add to the inverse Jacobian the block that carries the margins' errors to the second step."""
    xp, split = namespace(optimum), space.layout.of_margins().size
    inputs = optimum.u, joint.rows
    cross = map_rows(_coupling_kernel, (space.layout,), space.templates, *inputs, width=joint.width)
    first, second = optimum.inverse[:, :split], optimum.inverse[:, split:]
    # Nothing passes through a coordinate that is fixed: not even a NaN.
    cross = xp.where(optimum.fixed[:, split:, None] | optimum.fixed[:, None, :split], 0.0, cross)
    with np.errstate(all="ignore"):
        second = second + second[:, :, split:] @ cross @ first
    return optimum._replace(inverse=xp.concatenate([first, second], 1))


def _scores_kernel(layout: Layout, templates: Any, u: DeviceArray, row: Any) -> tuple[Array, Array]:
    """The sums of outer products of the margins' scores: ignoring the pairing, and with it."""
    transform, split = Transform(layout, templates, row.limits), layout.of_margins().size

    def logs(side: int, margins: Scalars) -> Array:
        dist = transform.dists([*margins, *u[split:]])[side]
        return pointwise(dist, row.sides[side], layout.guarded[side])

    x, y = (jacobian(partial(logs, side), u[:split]) for side in (0, 1))

    def squares(scores: DeviceArray) -> DeviceArray:
        return jnp.sum(scores[:, None] * scores[None], 2)

    return squares(x) + squares(y), squares(x + y)


def two_step_covariance(space: ParameterSpace, joint: Problems, u: Array, inverse: Array) -> Array:
    """Godambe's sandwich, in which the data supply only the correlations of the margins' scores.

    Each margin's scores have its observed information as their variance, and the copula's are
    uncorrelated with them. In small samples that is far steadier than the scores' own variances.
    """
    xp, split = namespace((u, inverse)), space.layout.of_margins().size
    is_joint = np.arange(space.layout.size) >= split
    covariance = xp.where((is_joint[:, None] & is_joint)[None], inverse, 0.0)
    if not split:
        return covariance
    static, first = (space.layout,), inverse[:, :split, :split]
    apart, paired = map_rows(
        _scores_kernel, static, space.templates, u, joint.rows, width=joint.width
    )
    fixed = xp.einsum("nii->ni", first) == 0
    first, apart, paired = (with_identity_at(fixed, matrix) for matrix in (first, apart, paired))
    with np.errstate(all="ignore"):
        whitening = xp.swapaxes(cholesky(invert_definite(apart)), 1, 2)
        influence = inverse[:, :, :split] @ invert_definite(first) @ cholesky(first) @ whitening
        return covariance + influence @ paired @ xp.swapaxes(influence, 1, 2)
