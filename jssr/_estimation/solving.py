"""One fit as a pure function of the data and the known parameters, with implicit derivatives.

The search itself is never differentiated. At its end the criterion's gradient is zero, and the
estimate moves with the inputs so as to keep it so.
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
from jssr._estimation.search.optimum import Optimum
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


def _at(plan: FitPlan, inputs: Inputs, optimum: Any) -> Estimates:
    space = plan.skeleton.space(inputs.known)
    return Estimates(space, plan.rows(inputs.terms), plan.criterion, optimum)


def _solved(plan: FitPlan, known: Sequence[Array], rows: Sequence[Any]) -> Solved:
    space, (terms, given) = plan.skeleton.space(known), rows
    with jax.numpy_rank_promotion("allow"):
        seen = plan.rows(terms)
        optimum = optimum_of(space, seen, plan.criterion, plan.solver, given)
        fits = _at(plan, Inputs(known, terms), optimum)
        covariance, loglik = covariance_of(fits), log_likelihoods(fits)
    flags = optimum.fixed, optimum.divergence, optimum.status
    return Solved(optimum.u, fits.limits, covariance, loglik, *flags)


_traced = jax.jit(_solved, static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _gradient(plan: FitPlan, u: DeviceArray, inputs: Inputs) -> DeviceArray:
    fits = _at(plan, inputs, None)
    problems = problems_of(fits.space, fits.data, fits.limits, fits.criterion)
    return gradients_at(problems, u, np.arange(1))


@partial(jax.jit, static_argnums=0)
def _inverse(plan: FitPlan, u: DeviceArray, inputs: Inputs, held: DeviceArray) -> DeviceArray:
    """Of the Hessian, with the coordinates that are at a boundary held there."""
    hessian = jax.jacfwd(partial(_gradient, plan))(u, inputs)[:, :, 0]
    kept = ~held[:, :, None] & ~held[:, None, :]
    invert = jnp.linalg.inv if plan.criterion == TWO_STEP else invert_definite
    return invert(jnp.where(kept, hessian, np.eye(u.shape[1])[None])) * kept


def _refitted(plan: FitPlan, u: Array, inputs: Inputs, inverse: Array) -> Estimates:
    return _at(plan, inputs, Optimum(u, None, None, inverse, None, None, None, np.zeros(1, int)))


@partial(jax.jit, static_argnums=0)
def _loglik(plan: FitPlan, u: DeviceArray, inputs: Inputs) -> DeviceArray:
    return log_likelihoods(_refitted(plan, u, inputs, None))


@partial(jax.jit, static_argnums=0)
def _covariance(plan: FitPlan, u: DeviceArray, inputs: Inputs, held: DeviceArray) -> DeviceArray:
    return covariance_of(_refitted(plan, u, inputs, _inverse(plan, u, inputs, held)))


def solved_row(plan: FitPlan, inputs: Inputs, given: Array) -> Solved:
    """The fit of a batch of one."""
    traced = is_traced((inputs, given))
    known, *rows = jax.lax.stop_gradient((*inputs, given)) if traced else (*inputs, given)
    if is_traced((known, rows)):
        found = as_one_batch(partial(_traced, plan), known, tuple(rows))
    else:  # the values are at hand, so nothing needs to be compiled but the usual kernels
        with jax.core.eval_context():
            found = _solved(plan, list(map(float, known)), jax.tree.map(np.asarray, rows))
    if not traced:
        return found

    # A threshold that stops at a kink follows one of the values, which no equation here tells.
    edges = np.array([plan.skeleton.layout.edges])
    unknown = jnp.where((found.fixed & (found.divergence == 0) & (edges != 0)).any(), np.nan, 1.0)

    def newton_step(u: DeviceArray, inputs: Any, change: DeviceArray) -> DeviceArray:
        own, held, unknown = inputs
        return unknown * jnp.einsum("nij,nj->ni", _inverse(plan, u, own, held), change)

    u = as_root(
        lambda u, inputs: _gradient(plan, u, inputs[0]),
        newton_step,
        found.u,
        (inputs, found.fixed, unknown),
    )
    return found._replace(
        u=u,
        limits=_at(plan, inputs, None).limits,
        loglik=with_derivatives_of(partial(_loglik, plan), found.loglik, u, inputs),
        covariance=with_derivatives_of(
            partial(_covariance, plan), found.covariance, u, inputs, found.fixed
        ),
    )
