"""``solve``: the fit as a pure function."""

from collections.abc import Mapping
from functools import partial, reduce
from operator import or_
from typing import Any

import jax
import numpy as np

from jssr._api.fitting import as_method, check_consistent
from jssr._api.inputs import by_label, check_model, start_row
from jssr._api.solution import Solution
from jssr._errors import InputError, one_of
from jssr._estimation.criteria.objective import Criterion
from jssr._estimation.criteria.traced import pinned_criterion
from jssr._estimation.fitting import FitPlan, samples_of
from jssr._estimation.search.searches import SOLVERS
from jssr._estimation.solving import Inputs, solved_row
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model
from jssr._model.parameters import Params
from jssr._model.skeleton import skeleton_of
from jssr._model.supports import with_probes
from jssr._runtime.arrays import namespace, take
from jssr._runtime.control import maybe
from jssr._runtime.settings import require_x64
from jssr._runtime.sharded import on_each_device
from jssr._samples.inputs import rows_by_label
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms


def _nan_if_refused(criterion: Criterion, space: ParameterSpace, rows: Rows) -> Terms:
    """A sample's terms, with NaN values if ``fit`` would refuse it or a known parameter.

    Traced code cannot raise on values, so the NaN makes the fit fail with a status instead.
    """
    faults = [objection.applies for objection in criterion._objections(rows)]
    faults += [with_probes(dist)._legal() ^ True for dist in space.templates]
    refused, x = reduce(or_, faults, np.zeros(1, bool)), rows.terms.x
    if not maybe(refused[0]):
        return rows.terms
    return rows.terms._replace(x=namespace((refused, x)).where(refused[:, None], np.nan, x))


def _known_side_terms(rows: Rows) -> Terms:
    """The terms of a known side. If it has no data, its padding must not be NaN in a gradient."""
    return rows.terms._replace(x=np.ones((1, rows.width))) if rows.length == 0 else rows.terms


def solve(
    model: Model,
    *,
    strength: Any = None,
    stress: Any = None,
    method: str | Criterion = "mle",
    solver: str = "newton",
    start: Mapping[str, Any] | None = None,
) -> Solution:
    """Fit one data set as ``fit`` does, in a way that ``jit``, ``vmap`` and ``grad`` can follow.

    It has the starts, the steps and the verdicts of ``fit``. Data that ``fit`` would refuse give
    NaN and a status. Its derivatives, in the data and in the model's known parameters, are those of
    the exact optimum; they are NaN where the fit fails, or where a threshold stops at a kink.

    Args:
        model: What to fit. Its known parameters may be traced.
        strength: An array or a sample object; a list of them if the model has a list of
            distributions. A side with no free parameter needs none.
        stress: Likewise.
        method: The estimator, as for ``fit``.
        solver: ``"newton"`` or ``"lbfgs"``.
        start: Parameter values by name, tried besides the default starts.

    Returns:
        A ``Solution``.

    Raises:
        InputError: An option, a shape or the kind of a sample cannot be used, whatever the values.

    Examples:
        >>> import jax, jax.numpy as jnp
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential(1.0))
        >>> scale = lambda x: jssr.solve(model, strength=x).params["strength.scale"]
        >>> print(jax.grad(scale)(jnp.array([1.0, 2.0, 4.0, 5.0])).round(6))
        [0.25 0.25 0.25 0.25]
    """
    require_x64()
    criterion, space = as_method(method), check_model(model)._pinned_space()
    one_of("solver", solver, SOLVERS)
    samples = rows_by_label(by_label(model, strength, stress), False)
    starts = start_row(space, start)
    if starts is not None and starts.ndim > 1:
        raise InputError("start must give each parameter one value.")
    check_consistent(criterion, space, samples, whatever_the_values=True)
    pairs = zip(samples, space.layout.slots, strict=True)
    terms = [
        _nan_if_refused(criterion, space, rows) if slots else _known_side_terms(rows)
        for rows, slots in pairs
    ]
    with jax.core.eval_context():
        pinned = pinned_criterion(criterion, space, samples)
    skeleton, known = skeleton_of(space)
    plan = FitPlan(skeleton, samples_of(samples, pinned), pinned, solver)
    solved = take(
        on_each_device(partial(solved_row, plan), Inputs(known, terms), take(starts, None)), 0
    )

    xp, transform = namespace(solved), space.transform(solved.limits)
    with np.errstate(all="ignore"):
        params = Params(zip(space.names, transform.natural(solved.u, xp), strict=True))
        derivatives = xp.where(
            solved.fixed | (solved.divergence != 0), np.nan, transform.jacobians(solved.u)
        )
    covariance = solved.covariance * derivatives[:, None] * derivatives[None]
    point = solved.u, solved.limits, solved.covariance
    return Solution(params, covariance, solved.loglik, solved.status, skeleton, known, point)
