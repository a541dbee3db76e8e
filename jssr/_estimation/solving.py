"""One fit as a pure function of the data and the known parameters, with implicit derivatives.

The search itself is never differentiated. At its end the criterion's gradient ``g(u, inputs)`` is
zero, so by the implicit function theorem::

    du / d(inputs) = -(dg/du)^-1 dg / d(inputs)
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.covariance import covariance_of
from jssr._estimation.criteria.objective import TWO_STEP
from jssr._estimation.estimate import Estimates, log_likelihoods
from jssr._estimation.fitting import FitPlan, optimum_of, problems_of
from jssr._estimation.search.optimum import Optimum, inverse_without
from jssr._estimation.search.searches import gradients_at
from jssr._numerics.linalg import invert_definite
from jssr._runtime.arrays import Array, DeviceArray, is_traced
from jssr._runtime.transforms import as_one_batch, as_root, with_derivatives_of
from jssr._samples.terms import Terms


class Inputs(NamedTuple):
    """What a fit can be differentiated in. The terms are a batch."""

    known: Sequence[Array]
    terms: Sequence[Terms]


class Solved(NamedTuple):
    """Fits in unconstrained coordinates, one a row."""

    u: Array
    limits: Array
    covariance: Array
    loglik: Array
    fixed: Array
    divergence: Array
    status: Array


def _estimates_at(plan: FitPlan, inputs: Inputs, optimum: Any) -> Estimates:
    space = plan.skeleton.space(inputs.known)
    return Estimates(space, plan.rows(inputs.terms), plan.criterion, optimum)


def _solved(plan: FitPlan, known: Sequence[Array], rows: Sequence[Any]) -> Solved:
    space, (terms, user_start) = plan.skeleton.space(known), rows
    with jax.numpy_rank_promotion("allow"):
        samples = plan.rows(terms)
        optimum = optimum_of(space, samples, plan.criterion, plan.solver, user_start)
        fits = _estimates_at(plan, Inputs(known, terms), optimum)
        covariance, loglik = covariance_of(fits), log_likelihoods(fits)
    flags = optimum.fixed, optimum.divergence, optimum.status
    return Solved(optimum.u, fits.limits, covariance, loglik, *flags)


_traced = jax.jit(_solved, static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _gradient(plan: FitPlan, u: DeviceArray, inputs: Inputs) -> DeviceArray:
    fits = _estimates_at(plan, inputs, None)
    problems = problems_of(fits.space, fits.data, fits.limits, fits.criterion)
    return gradients_at(problems, u, np.arange(1))


@partial(jax.jit, static_argnums=0)
def _inverse_hessian(
    plan: FitPlan, u: DeviceArray, inputs: Inputs, fixed: DeviceArray
) -> DeviceArray:
    """The inverse Hessian, with zero rows and columns for the coordinates fixed at a boundary."""
    hessian = jax.jacfwd(partial(_gradient, plan))(u, inputs)[:, :, 0]
    invert = jnp.linalg.inv if plan.criterion == TWO_STEP else invert_definite
    return inverse_without(fixed, hessian, invert)


def _refitted(plan: FitPlan, u: Array, inputs: Inputs, inverse: Array) -> Estimates:
    """Estimates at ``u``, with only the fields that the log-likelihood and the covariance read."""
    return _estimates_at(
        plan, inputs, Optimum(u, None, None, inverse, None, None, None, np.zeros(1, int))
    )


@partial(jax.jit, static_argnums=0)
def _loglik(plan: FitPlan, u: DeviceArray, inputs: Inputs) -> DeviceArray:
    return log_likelihoods(_refitted(plan, u, inputs, None))


@partial(jax.jit, static_argnums=0)
def _covariance(plan: FitPlan, u: DeviceArray, inputs: Inputs, fixed: DeviceArray) -> DeviceArray:
    return covariance_of(_refitted(plan, u, inputs, _inverse_hessian(plan, u, inputs, fixed)))


def solved_row(plan: FitPlan, inputs: Inputs, user_start: Array) -> Solved:
    """Fit a batch of one row, and attach implicit derivatives if any input is traced."""
    traced = is_traced((inputs, user_start))
    known, *rows = jax.lax.stop_gradient((*inputs, user_start)) if traced else (*inputs, user_start)
    if is_traced((known, rows)):
        solution = as_one_batch(partial(_traced, plan), known, tuple(rows))
    else:  # the values are at hand, so nothing needs to be compiled but the usual kernels
        with jax.core.eval_context():
            solution = _solved(plan, list(map(float, known)), jax.tree.map(np.asarray, rows))
    if not traced:
        return solution

    # A threshold that stops at a kink follows one of the values, and not the gradient's root.
    edges = np.array([plan.skeleton.layout.edges])
    nan_at_kink = jnp.where(
        (solution.fixed & (solution.divergence == 0) & (edges != 0)).any(), np.nan, 1.0
    )

    def newton_step(u: DeviceArray, inputs: Any, change: DeviceArray) -> DeviceArray:
        fit_inputs, fixed, nan_at_kink = inputs
        return nan_at_kink * jnp.einsum(
            "nij,nj->ni", _inverse_hessian(plan, u, fit_inputs, fixed), change
        )

    u = as_root(
        lambda u, inputs: _gradient(plan, u, inputs[0]),
        newton_step,
        solution.u,
        (inputs, solution.fixed, nan_at_kink),
    )
    return solution._replace(
        u=u,
        limits=_estimates_at(plan, inputs, None).limits,
        loglik=with_derivatives_of(partial(_loglik, plan), solution.loglik, u, inputs),
        covariance=with_derivatives_of(
            partial(_covariance, plan), solution.covariance, u, inputs, solution.fixed
        ),
    )
