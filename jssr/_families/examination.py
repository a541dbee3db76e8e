"""Whether a family's plain formulas describe a continuous distribution on its support.

A density that lacks its constant, or a cdf that is a discrete one's, still gives estimates, and
they are wrong. So each version of a family is tried once, at a few values of its parameters.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.forms import ByDensity, Form
from jssr._numerics.arrays import Array, DeviceArray
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.interval import LOG_RANGE, Axis
from jssr._numerics.outward import integrate_outward
from jssr._numerics.special import Tails

_GRID = np.concatenate([[-LOG_RANGE, -34.0], np.linspace(-12, 12, 60), [34.0, LOG_RANGE]])
#: Unconstrained values for the parameters in turn, a row for each trial.
_TRIALS = np.array([[0.4, 0.7, 0.2, 0.9], [0.8, 0.3, -0.4, 0.1], [-0.5, -0.2, 0.6, -0.7]])
_TOLERANCE = 1e-4


class _Readings(NamedTuple):
    """On a grid over the support. What a form does not state is ``None``."""

    x: Array
    tails: Tails
    log_mass: Array  # of the whole density
    densities: tuple[Array, Array] | None  # the stated log density, and the implied one
    logits: Array  # of the stated quantiles of the tails


def _look(_: None, dist: Any, _row: DeviceArray) -> _Readings:
    form: Form = dist._form
    axis = Axis(*dist.support)
    x = jnp.sinh(_GRID) if axis.is_whole_line else axis.point(jnp.asarray(_GRID))
    x = jnp.where((x > axis.lower) & (x < axis.upper), x, jnp.nan)
    if isinstance(form, ByDensity):
        heights = form.logpdf(dist, x) + axis.log_slope(axis.coordinate(x))
        mode = x[jnp.nanargmax(heights)] + jnp.zeros(2)
        halves, _upward, error = integrate_outward(form.logpdf, dist, mode, np.array([False, True]))
        log_mass = jnp.where(error.max() < _TOLERANCE, jnp.logaddexp(*halves), jnp.nan)
        return _Readings(x, Tails(x * jnp.nan, x * jnp.nan), log_mass, None, None)
    tails, densities, logits = form.tails(dist, x), None, None
    if form.closed and (form.stated_logpdf or form.log_hazard):
        densities = form.logpdf(dist, x), form.implied_logpdf(dist, x)
    if form.closed and form.quantile:
        logits = form.tails(dist, form.inverse(dist, tails)).logit()
    return _Readings(x, tails, None, densities, logits)


def _faults(seen: _Readings) -> Iterator[str]:
    x, (below, above) = seen.x, seen.tails
    if seen.log_mass is not None and abs(seen.log_mass) > 10 * _TOLERANCE:
        yield (
            f"its density integrates to {np.exp(seen.log_mass):.6g} over its support, not to 1. "
            "Check its constant and `support`; a discrete probability function is no density"
        )
    cdf = np.where(np.isnan(below), -np.expm1(above), np.exp(below))
    x, below, above, cdf = (a[~np.isnan(cdf)] for a in (x, below, above, cdf))
    remedy = "Check the formula, and set `support` to where it holds"
    for n in np.flatnonzero(np.abs(cdf - 0.5) > 0.5 + _TOLERANCE):
        yield f"its cdf is {cdf[n]:.6g} at x = {x[n]:.6g}. {remedy}"
    for n in np.flatnonzero(np.diff(cdf) < -_TOLERANCE):
        yield f"its cdf falls between x = {x[n]:.6g} and {x[n + 1]:.6g}. {remedy}"
    ends = seen.x[~np.isnan(seen.x)][[0, -1]]
    if len(x) and x[0] == ends[0] and cdf[0] > 0.02:
        yield (
            f"its cdf is already {cdf[0]:.6g} at the lower end of its support. {remedy}; a "
            "discrete distribution is not supported"
        )
    if len(x) and x[-1] == ends[1] and cdf[-1] < 0.98:
        yield f"its cdf reaches only {cdf[-1]:.6g} at the upper end of its support. {remedy}"
    central = np.abs(seen.tails.logit()) < 6
    if seen.densities is not None:
        stated, implied = seen.densities
        for n in np.flatnonzero(central & (np.abs(stated - implied) > _TOLERANCE)):
            yield (
                f"its stated density at x = {seen.x[n]:.6g} is {np.exp(stated[n]):.6g}, but the "
                f"slope of its cdf is {np.exp(implied[n]):.6g}. One formula is enough"
            )
    if seen.logits is not None:
        for n in np.flatnonzero(central & ~(np.abs(seen.logits - seen.tails.logit()) < _TOLERANCE)):
            yield f"its ppf does not invert its cdf at x = {seen.x[n]:.6g}. One formula is enough"


def _first_faults(dist: Any, columns: dict[str, np.ndarray]) -> list[str | None]:
    rows = np.arange(len(_TRIALS))
    each = Take(dist._with(columns), rows)
    seen = map_rows(_look, (), None, each, rows, width=len(_GRID), tile=len(rows))
    with np.errstate(all="ignore"):
        return [next(_faults(jax.tree.map(lambda a, n=n: a[n], seen)), None) for n in rows]


def trial_values(dist: Any) -> dict[str, np.ndarray]:
    """A few legal values for each parameter."""
    return {
        name: Axis(legal.lower, legal.upper).point(_TRIALS[:, n % 4] + 0.13 * (n // 4), np)
        for n, (name, legal) in enumerate(dist._ranges().items())
    }


def examine(dist: Any) -> bool:
    """Raise if a pinned distribution is not a sound one. True if its whole family seems to be."""
    trials = trial_values(dist)
    faults = _first_faults(dist, trials)
    if None in faults:
        return True
    known = {name: value for name, value in dist.params.items() if isinstance(value, float)}
    own = trials | {name: np.full(len(_TRIALS), value) for name, value in known.items()}
    if known and None in (faults := _first_faults(dist, own)):
        return False
    example = dist._with({name: round(float(values[0]), 3) for name, values in own.items()})
    raise InputError(f"{example!r} is not a continuous distribution: {faults[0]}.")
