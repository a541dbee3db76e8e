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
from jssr._runtime.control import in_rounds, redo, surely

#: Where the slope is followed in each coordinate, in such steps.
_PATH = np.linspace(-0.5, 0.5, 65)
#: The share of the slope's change that may come in jumps.
_JUMPS = 0.25


class _Shape(NamedTuple):
    """A criterion at one point, along each coordinate."""

    value: Array
    padded_value: Array
    slope: Array
    curvature: Array
    step: Array  # that has an information of one for each value
    size: Array


def _shape_kernel(objective: Misfit, shared: Any, u: DeviceArray, row: Any) -> _Shape:
    criterion, data, transform = objective.criterion, row.sides, objective.transform(shared, row)
    assert isinstance(criterion, TracedCriterion)
    present = jnp.concatenate([side.present for side in data])

    def misfit(u: DeviceArray) -> DeviceArray:
        return objective.of(transform.dists(list(u)), data)

    def logs(u: DeviceArray) -> DeviceArray:
        pairs = zip(transform.dists(list(u)), data, strict=True)
        return jnp.concatenate([derived.logpdf(dist, side.x) for dist, side in pairs])

    def along(direction: DeviceArray) -> tuple[DeviceArray, ...]:
        slope, curvature = jax.jvp(
            lambda u: jax.jvp(misfit, (u,), (direction,))[1], (u,), (direction,)
        )
        scores = jnp.where(present > 0, jax.jvp(logs, (u,), (direction,))[1], 0.0)
        return slope, curvature, jnp.sqrt(present.sum() / jnp.sum(scores**2))

    padded = sum(map(criterion.with_more_padding, transform.dists(list(u)), data))
    slope, curvature, step = jax.vmap(along)(jnp.eye(len(u)))
    return _Shape(misfit(u), padded, slope, curvature, step, present.sum())


def _shapes(problems: Problems, u: Array, owners: Array) -> _Shape:
    objective, shared, rows, width = problems
    return map_rows(_shape_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _has_kinks(problems: Problems, row: Array, u: Array, step: Array) -> Array:
    """Whether the curvature fails to account for the change in the slope, along one row's axes."""
    xp, count = namespace(u), len(u)
    usable = xp.where(xp.isfinite(step), step, 0.0)[None]
    points = u[None, None] + _PATH[:, None, None] * xp.diag(usable[0])[None]
    seen = _shapes(problems, points.reshape(-1, count), xp.full(len(_PATH) * count, row))
    slope, curvature = (
        xp.einsum("tii->ti", a.reshape(-1, count, count)) for a in (seen.slope, seen.curvature)
    )
    change = xp.diff(slope, axis=0)
    smooth = (curvature[1:] + curvature[:-1]) / 2 * usable * (_PATH[1] - _PATH[0])
    # A coordinate that the data hardly determine takes steps too long for the trapezoidal rule.
    return xp.all(xp.nansum(abs(change - smooth), 0) > _JUMPS * xp.nansum(abs(change), 0))


class _Scale(NamedTuple):
    """What the first start at which a criterion changes shows of it."""

    found: Array
    weight: Array
    counts_padding: Array
    u: Array
    step: Array


@np.errstate(all="ignore")
def _scale_at(problems: Problems, points: Array, rows: Array) -> _Scale:
    xp, u = namespace(points), points[rows]
    at = _shapes(problems, u, rows)
    change = abs(at.slope) * at.step + abs(at.curvature) * at.step**2
    change = xp.sum(change, 1, where=xp.isfinite(at.step)) / (at.size * u.shape[1])
    counts_padding = abs(at.padded_value - at.value) > 1e-9 * (change + abs(at.value))
    good = xp.isfinite(change) & (change > 0)
    return _Scale(
        good | counts_padding, xp.where(good, 1 / change, 1.0), counts_padding, u, at.step
    )


def on_scale(problems: Problems, starts: Array) -> tuple[Problems, Array]:
    """The problems with each row's criterion multiplied by a weight, and those weights.

    A criterion that would mislead is refused. Under a trace its weights are NaN instead.
    """
    assert isinstance(problems.objective, Misfit)
    xp, name, (count, tries, size) = (
        namespace(starts),
        problems.objective.criterion.name,
        starts.shape,
    )

    def try_start(number: Array, scale: _Scale) -> _Scale:
        return redo(~scale.found, scale, partial(_scale_at, problems, starts[:, number]), 128)

    none, nowhere = partial(xp.zeros, count, bool), partial(xp.zeros, (count, size))
    blank = _Scale(none(), xp.ones(count), none(), nowhere(), nowhere())
    scale = in_rounds(range(tries), try_start, blank, lambda scale: ~scale.found)
    if surely(scale.counts_padding.any()):
        raise InputError(f"{name}.misfit depends on a sample's padding. {PADDED}")
    row = scale.found.argmax()
    first = take(scale, row)
    if surely(kinked := first.found & _has_kinks(problems, row, first.u, first.step)):
        raise InputError(
            f"{name}.misfit has kinks, as abs and max do, so it has neither a Newton step nor a "
            "sandwich standard error. Smooth it: jnp.sqrt(r**2 + c**2) in place of abs(r), with c "
            "near the size of a typical r."
        )
    weight, (data, limits) = (
        xp.where(kinked | scale.counts_padding, np.nan, scale.weight),
        problems.rows,
    )
    return problems._replace(
        rows=FitData(tuple(d._replace(weight=weight) for d in data), limits)
    ), weight


def unweighted(found: Optimum, weight: Array) -> Optimum:
    """The optimum of the criterion as it is written."""
    xp, square = namespace(weight), weight[:, None, None]
    return found._replace(
        value=found.value / weight,
        hessian=found.hessian / square,
        inverse=found.inverse * square,
        status=xp.where(xp.isnan(weight), Status.INVALID, found.status),
    )
