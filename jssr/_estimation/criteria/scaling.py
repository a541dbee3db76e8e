"""Put a user's criterion on the log-likelihood's scale, and refuse one that would mislead.

The optimiser's tolerances are absolute. So each row's criterion is divided by how much it changes,
at a start, over a step that would change the log-likelihood by about one for each value.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._estimation.criteria.objective import FitData, Misfit
from jssr._estimation.criteria.traced import PADDED, TracedCriterion
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import Problems
from jssr._estimation.status import Status
from jssr._families import derived
from jssr._runtime.arrays import Array, DeviceArray, namespace, take
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.control import in_rounds, recompute_rows, surely

#: Where the gradient is examined for kinks along each coordinate, in units of that step.
_PATH = np.linspace(-0.5, 0.5, 65)
#: The share of the gradient's change that its second derivative may leave unexplained. It allows
#: for the error of the trapezoidal rule; a smaller one would refuse some smooth criteria.
_MAX_JUMP_SHARE = 0.25
#: Extra padding may change a misfit by this share, which is rounding error, but by no more.
_PADDING_TOLERANCE = 1e-9


class _LocalExpansion(NamedTuple):
    """A criterion's value at one point, and its first two derivatives along each coordinate."""

    value: Array
    padded_value: Array
    gradient: Array
    curvature: Array
    step: Array  # that has an information of one for each value
    size: Array


def _expansion_kernel(objective: Misfit, shared: Any, u: DeviceArray, row: Any) -> _LocalExpansion:
    criterion, data, transform = objective.criterion, row.sides, objective.transform(shared, row)
    assert isinstance(criterion, TracedCriterion)
    present = jnp.concatenate([side.present for side in data])

    def misfit(u: DeviceArray) -> DeviceArray:
        return objective.of(transform.dists(list(u)), data)

    def logs(u: DeviceArray) -> DeviceArray:
        pairs = zip(transform.dists(list(u)), data, strict=True)
        return jnp.concatenate([derived.logpdf(dist, side.x) for dist, side in pairs])

    def along(direction: DeviceArray) -> tuple[DeviceArray, ...]:
        gradient, curvature = jax.jvp(
            lambda u: jax.jvp(misfit, (u,), (direction,))[1], (u,), (direction,)
        )
        scores = jnp.where(present > 0, jax.jvp(logs, (u,), (direction,))[1], 0.0)
        return gradient, curvature, jnp.sqrt(present.sum() / jnp.sum(scores**2))

    padded = sum(map(criterion.with_more_padding, transform.dists(list(u)), data))
    gradient, curvature, step = jax.vmap(along)(jnp.eye(len(u)))
    return _LocalExpansion(misfit(u), padded, gradient, curvature, step, present.sum())


def _expansions(problems: Problems, u: Array, owners: Array) -> _LocalExpansion:
    objective, shared, rows, width = problems
    return map_rows(_expansion_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _has_kinks(problems: Problems, row: Array, u: Array, step: Array) -> Array:
    """Whether the curvature fails to explain the change in the gradient, along one row's axes."""
    xp, count = namespace(u), len(u)
    usable = xp.where(xp.isfinite(step), step, 0.0)[None]
    points = u[None, None] + _PATH[:, None, None] * xp.diag(usable[0])[None]
    on_path = _expansions(problems, points.reshape(-1, count), xp.full(len(_PATH) * count, row))
    gradient, curvature = (
        xp.einsum("tii->ti", derivative.reshape(-1, count, count))
        for derivative in (on_path.gradient, on_path.curvature)
    )
    change = xp.diff(gradient, axis=0)
    smooth = (curvature[1:] + curvature[:-1]) / 2 * usable * (_PATH[1] - _PATH[0])
    # A coordinate that the data hardly determine takes steps too long for the trapezoidal rule.
    return xp.all(xp.nansum(abs(change - smooth), 0) > _MAX_JUMP_SHARE * xp.nansum(abs(change), 0))


class _Weighting(NamedTuple):
    """Each row's weight, from the first start at which the criterion is not flat."""

    is_decided: Array
    weight: Array
    counts_padding: Array
    u: Array
    step: Array


@np.errstate(all="ignore")
def _weighting_at(problems: Problems, points: Array, rows: Array) -> _Weighting:
    xp, u = namespace(points), points[rows]
    expansion = _expansions(problems, u, rows)
    change = abs(expansion.gradient) * expansion.step + abs(expansion.curvature) * expansion.step**2
    change = xp.sum(change, 1, where=xp.isfinite(expansion.step)) / (expansion.size * u.shape[1])
    tolerance = _PADDING_TOLERANCE * (change + abs(expansion.value))
    counts_padding = abs(expansion.padded_value - expansion.value) > tolerance
    is_usable = xp.isfinite(change) & (change > 0)
    weight = xp.where(is_usable, 1 / change, 1.0)
    return _Weighting(is_usable | counts_padding, weight, counts_padding, u, expansion.step)


def on_scale(problems: Problems, starts: Array) -> tuple[Problems, Array]:
    """The problems with each row's criterion multiplied by a weight, and those weights.

    A criterion that would mislead is refused. Under a trace its weights are NaN instead.
    """
    assert isinstance(problems.objective, Misfit)
    xp = namespace(starts)
    name = problems.objective.criterion.name
    count, start_count, size = starts.shape

    def try_start(number: Array, weighting: _Weighting) -> _Weighting:
        at_this_start = partial(_weighting_at, problems, starts[:, number])
        return recompute_rows(~weighting.is_decided, weighting, at_this_start, 128)

    all_false, zeros = partial(xp.zeros, count, bool), partial(xp.zeros, (count, size))
    blank = _Weighting(all_false(), xp.ones(count), all_false(), zeros(), zeros())
    weighting = in_rounds(
        range(start_count), try_start, blank, lambda weighting: ~weighting.is_decided
    )
    if surely(weighting.counts_padding.any()):
        raise InputError(f"{name}.misfit depends on a sample's padding. {PADDED}")
    row = weighting.is_decided.argmax()
    first = take(weighting, row)
    if surely(kinked := first.is_decided & _has_kinks(problems, row, first.u, first.step)):
        raise InputError(
            f"{name}.misfit has kinks, as abs and max do, so it has neither a Newton step nor a "
            "sandwich standard error. Smooth it: jnp.sqrt(r**2 + c**2) in place of abs(r), with c "
            "near the size of a typical r."
        )
    weight = xp.where(kinked | weighting.counts_padding, np.nan, weighting.weight)
    data, limits = problems.rows
    weighted = tuple(side._replace(weight=weight) for side in data)
    return problems._replace(rows=FitData(weighted, limits)), weight


def unweighted(optimum: Optimum, weight: Array) -> Optimum:
    """The optimum of the criterion as it is written."""
    xp, square = namespace(weight), weight[:, None, None]
    return optimum._replace(
        value=optimum.value / weight,
        hessian=optimum.hessian / square,
        inverse=optimum.inverse * square,
        status=xp.where(xp.isnan(weight), Status.INVALID, optimum.status),
    )
