"""Put a user's criterion on the log-likelihood's scale, and refuse one that would mislead.

The optimiser's tolerances are absolute. So each row's criterion is divided by how much it changes,
at a start, over a step that would change the log-likelihood by about one for each value.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._estimation.objective import Misfit
from jssr._estimation.optimum import Optimum
from jssr._estimation.own_criteria import PADDED, TracedCriterion
from jssr._estimation.searches import Problems
from jssr._families import derived
from jssr._numerics.arrays import Array
from jssr._numerics.batching import Take, map_rows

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


def _shape_kernel(objective: Misfit, shared: Any, u: Array, row: Any) -> _Shape:
    criterion, data, chart = objective.criterion, row[0], objective.chart(shared, row)
    assert isinstance(criterion, TracedCriterion)
    present = jnp.concatenate([side.present for side in data])

    def misfit(u: Array) -> Array:
        return objective.of(chart.dists(list(u)), data)

    def logs(u: Array) -> Array:
        pairs = zip(chart.dists(list(u)), data, strict=True)
        return jnp.concatenate([derived.logpdf(dist, side.x) for dist, side in pairs])

    def along(direction: Array) -> tuple[Array, ...]:
        slope, curvature = jax.jvp(
            lambda u: jax.jvp(misfit, (u,), (direction,))[1], (u,), (direction,)
        )
        scores = jnp.where(present > 0, jax.jvp(logs, (u,), (direction,))[1], 0.0)
        return slope, curvature, jnp.sqrt(present.sum() / jnp.sum(scores**2))

    padded = sum(map(criterion.with_more_padding, chart.dists(list(u)), data))
    slope, curvature, step = jax.vmap(along)(jnp.eye(len(u)))
    return _Shape(misfit(u), padded, slope, curvature, step, present.sum())


def _shapes(problems: Problems, u: np.ndarray, owners: np.ndarray) -> _Shape:
    objective, shared, rows, width = problems
    return map_rows(_shape_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _require_smooth(name: str, problems: Problems, row: int, u: np.ndarray, step: Array) -> None:
    """Raise unless the curvature accounts for the change in the slope, along one row's axes."""
    count, usable = len(u), np.where(np.isfinite(step), step, 0.0)
    points = u + _PATH[:, None, None] * np.diag(usable)
    seen = _shapes(problems, points.reshape(-1, count), np.full(len(_PATH) * count, row))
    slope, curvature = (
        np.einsum("tii->ti", a.reshape(-1, count, count)) for a in (seen.slope, seen.curvature)
    )
    change = np.diff(slope, axis=0)
    smooth = (curvature[1:] + curvature[:-1]) / 2 * usable * (_PATH[1] - _PATH[0])
    # A coordinate that the data hardly determine takes steps too long for the trapezoidal rule.
    if np.all(np.nansum(np.abs(change - smooth), 0) > _JUMPS * np.nansum(np.abs(change), 0)):
        raise InputError(
            f"{name}.misfit has kinks, as abs and max do, so it has neither a Newton step nor a "
            "sandwich standard error. Smooth it: jnp.sqrt(r**2 + c**2) in place of abs(r), with c "
            "near the size of a typical r."
        )


def on_scale(problems: Problems, starts: np.ndarray) -> tuple[Problems, np.ndarray]:
    """The problems with each row's criterion multiplied by a weight, and those weights."""
    assert isinstance(problems.objective, Misfit)
    name, weight = problems.objective.criterion.name, np.ones(len(starts))
    rows, examined = np.arange(len(starts)), False
    for points in np.moveaxis(starts, 1, 0):
        at = _shapes(problems, points[rows], rows)
        with np.errstate(all="ignore"):
            change = np.abs(at.slope) * at.step + np.abs(at.curvature) * at.step**2
            change = np.sum(change, 1, where=np.isfinite(at.step)) / (at.size * starts.shape[2])
            if np.any(np.abs(at.padded_value - at.value) > 1e-9 * (change + np.abs(at.value))):
                raise InputError(f"{name}.misfit depends on a sample's padding. {PADDED}")
            good = np.isfinite(change) & (change > 0)
            if good.any() and not examined:
                first, examined = np.argmax(good), True
                _require_smooth(name, problems, rows[first], points[rows[first]], at.step[first])
        weight[rows[good]], rows = 1 / change[good], rows[~good]
        if not len(rows):
            break
    data, limits = problems.rows
    return problems._replace(rows=(tuple(d._replace(weight=weight) for d in data), limits)), weight


def unweighted(found: Optimum, weight: np.ndarray) -> Optimum:
    """The optimum of the criterion as it is written."""
    square = weight[:, None, None]
    return found._replace(
        value=found.value / weight, hessian=found.hessian / square, inverse=found.inverse * square
    )
