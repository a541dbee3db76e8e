"""Evidence that a user's formula is no distribution at one set of parameters.

A formula can be a distribution for some parameters and not for others, so it is tried at those on
which an answer rests. Only what exceeds the formula's own rounding error counts. Everything here is
traced, for scalar parameters.
"""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.formulas.expressions import Formula
from jssr._families.formulas.tabulation import PanelTable
from jssr._numerics.interval import Axis, Coordinate, is_infinite, scanning_grid
from jssr._numerics.roots import bisect
from jssr._numerics.special.elementary import Tails
from jssr._runtime.arrays import Array

_CHECK_IT = (
    "Check the formula and the ranges of its parameters, and set `support` to where it holds"
)
#: What is said of each kind of flaw, the most telling first.
MESSAGES = {
    "negative density": "its density is negative at x = {0:.6g}. " + _CHECK_IT,
    "negative hazard": (
        "its hazard is {1:.6g} at x = {0:.6g}, but must not be negative or NaN. " + _CHECK_IT
    ),
    "total": (
        "its density integrates to {0:.6g} over its support, not to 1. Check its constant and "
        "`support`; a discrete probability function is no density. If it has a very narrow peak, "
        "state its cdf"
    ),
    "falls": "its cdf falls, and its sf rises, between x = {0:.6g} and {1:.6g}. " + _CHECK_IT,
    "jumps": (
        "its cdf jumps by {1:.6g} at x = {0:.6g}. The pieces of a formula must meet, since jssr "
        "takes no probability at a single value"
    ),
    "range": "its cdf is {1:.6g} at x = {0:.6g}. " + _CHECK_IT,
    "range at an end": "its cdf is {1:.6g} at x = {0:.6g}. " + _CHECK_IT,
    "quantile falls": "its ppf falls between p = {0:.6g} and {1:.6g}. " + _CHECK_IT,
    "quantile flat": (
        "its ppf is constant near p = {0:.6g}, so the single value {1:.6g} has a probability. "
        + _CHECK_IT
    ),
    "quantile outside": "its ppf is {1:.6g} at p = {0:.6g}, outside its support. " + _CHECK_IT,
    "density differs": (
        "its stated density at x = {0:.6g} is {1:.6g}, but the slope of its cdf is {2:.6g}. One "
        "formula is enough"
    ),
    "quantile differs": "its ppf does not invert its cdf at x = {0:.6g}. One formula is enough",
}
#: Probability at an end of the support leaves every result right, as in a cure model. So these
#: count only if all values of the parameters give them, which is then taken for a slip.
AT_AN_END = {
    "starts above zero": (
        "its cdf is already {0:.6g} at the lower end of its support. "
        + _CHECK_IT
        + "; a discrete distribution is not supported"
    ),
    "hazard diverges": "its hazard has no finite integral from the lower end of its support. "
    + _CHECK_IT,
    "ends below one": (
        "its cdf reaches only {0:.6g} at the upper end of its support. "
        + _CHECK_IT
        + ". If some units are meant never to fail, as in a cure model, state logsf instead"
    ),
}
#: A probability out of place that is smaller than this could be the rounding of a constant.
_SLIGHT = 1e-9
#: By how much a density's total may miss 1 or a cdf jump, and two stated formulas may differ in
#: their logs. A constant typed to seven digits passes the first, and one to five the second.
_TOTAL, _AGREEMENT = 1e-6, 1e-4
#: The ends of a narrow and a wide interval, relative to the size of a break point. That is known to
#: about 1e-13.
_AROUND_A_BREAK = np.array([-1e-9, -1e-12, 1e-12, 1e-9])
#: The rises over those intervals differ by more than this share if F rises as |x - b|**k, for any k
#: above 0.01.
_SAME_JUMP = 0.05
#: The share of probability at an end above which it is no mere rounding of a very skewed family.
_LUMP = 0.02
#: The scan keeps within exp(+-90) of an end, where a seventh power is still finite and not 0.
_LOG_REACH = 90.0
#: The probabilities between whose quantiles the points of the close scan are spaced evenly.
_LEVELS = np.array([1e-9, 0.02, 0.5, 0.98, 1 - 1e-9])


class Finding(NamedTuple):
    is_found: Array
    numbers: Array  # for its message


Findings = dict[str, Finding]


def is_any(findings: Findings) -> Array:
    """Whether there is a flaw that makes a result wrong."""
    are_found = (evidence.is_found for kind, evidence in findings.items() if kind in MESSAGES)
    return functools.reduce(operator.or_, are_found, np.False_)


def _first(is_flawed: Array, *numbers: Array) -> Finding:
    """The evidence at the first flawed point."""
    index = jnp.argmax(is_flawed)
    return Finding(is_flawed.any(), jnp.stack([jnp.asarray(column)[index] for column in numbers]))


def _cdf(tails: Tails) -> Array:
    """The log of a tail is NaN where the other exceeds 1."""
    return jnp.where(
        tails.below < tails.above,
        jnp.exp(tails.below),
        jnp.where(jnp.isnan(tails.above), jnp.exp(tails.below), -jnp.expm1(tails.above)),
    )


def at_the_ends(dist: Any, is_by_hazard: bool = False) -> Findings:
    """A cdf that never falls lies between 0 and 1 if it does so at both ends.

    A formula that is NaN at an end itself is judged just inside it. So is the integral of a hazard,
    which is 0 at the lower end even if it diverges.
    """
    ends = jnp.array(dist.support, float)
    inward = np.array([1.0, -1.0])
    near = jnp.where(
        jnp.isinf(ends),
        -inward / derived.TINY,
        ends + inward * (derived.TINY + 1e-12 * jnp.abs(ends)),
    )
    x = jnp.concatenate([ends, near])
    exact, inside = _cdf(dist._tails(x)).reshape(2, 2)
    cdf = jnp.where(jnp.isnan(exact), inside, exact)
    is_outside = (jnp.abs(cdf - 0.5) > 0.5 + _SLIGHT) & (jnp.abs(inside - 0.5) > 0.5)
    return {
        "range at an end": _first(is_outside, ends, cdf),
        "starts above zero": Finding(jnp.minimum(exact, inside)[0] > _LUMP, cdf[:1]),
        "hazard diverges": Finding(is_by_hazard & (inside[0] > _LUMP), inside[:1]),
        "ends below one": Finding(jnp.maximum(exact, inside)[1] < 1 - _LUMP, cdf[1:]),
        "falls": _first((exact[0] > exact[1] + _LUMP)[None], *ends[:, None]),
    }


def _moderate_grid(axis: Axis, count: int) -> tuple[Coordinate, np.ndarray]:
    scan, grid = scanning_grid(axis, count)
    return scan, grid[np.abs(grid) < _LOG_REACH * (1 + axis.is_whole_line)]


def points_throughout(dist: Any, is_composite: bool) -> tuple[Array, np.ndarray]:
    """Two increasing runs of values: over all sizes, and closely where the cdf rises.

    The mask says which values follow another of their run.
    """
    axis, count = Axis(*dist.support), 128 if is_composite else 16
    scan, grid = _moderate_grid(axis, 6 * count)
    t = bisect(
        lambda t: _cdf(dist._tails(scan.point(t))) > _LEVELS, grid[0] + 0 * _LEVELS, grid[-1], 32
    )
    close = scan
    if axis.is_whole_line:
        quantiles = scan.point(t)
        close = Coordinate(axis, quantiles[2], jnp.abs(quantiles[3] - quantiles[1]) / 4)
        t = close.of(quantiles)
    t = t[:-1, None] + jnp.abs(jnp.diff(t))[:, None] * (np.arange(count) / count)[None]
    x = jnp.concatenate([scan.point(grid), close.point(t.ravel())])
    return x, np.arange(1, len(x)) != len(grid)


def of_cdf(dist: Any, x: Array, is_next: np.ndarray) -> Findings:
    """Whether it leaves the range from 0 to 1, or falls from one value to the next."""
    is_inside = (x > dist.support[0]) & (x < dist.support[1])
    tails = dist._tails(x)
    cdf = jnp.where(is_inside, _cdf(tails), jnp.nan)
    error = 10 * jnp.exp(jnp.nan_to_num(dist._tail_error(x), nan=-jnp.inf, posinf=jnp.inf))
    noise = error[1:] + error[:-1]
    small = jnp.exp(jnp.minimum(*tails))
    allowed = noise + jnp.fmin(_SLIGHT, _AGREEMENT * jnp.maximum(small[1:], small[:-1]))
    # In the upper tail the cdf rounds to 1, and only the sf can show a fall.
    fall = jnp.where(cdf[1:] > 0.5, jnp.diff(jnp.exp(tails.above)), jnp.nan)
    fall = jnp.where(jnp.isnan(fall + cdf[:-1]), -jnp.diff(cdf), fall)
    return {
        "falls": _first(is_next & (x[1:] > x[:-1]) & (fall > allowed), x[:-1], x[1:]),
        "range": _first(jnp.abs(cdf - 0.5) > 0.5 + _SLIGHT + error, x, cdf),
    }


def at_breaks(dist: Any, breaks: Array) -> Findings:
    """Whether the cdf jumps, up or down, at a break point.

    A jump keeps its size as the interval around it shrinks, unlike a rise at an infinite density.
    """
    scan = scanning_grid(Axis(*dist.support), 0)[0]
    size = jnp.abs(breaks) + jnp.exp(scan.log_jacobian(scan.of(breaks)))
    x = breaks[None] + size[None] * _AROUND_A_BREAK[:, None]
    cdf = jnp.where((x > dist.support[0]) & (x < dist.support[1]), _cdf(dist._tails(x)), jnp.nan)
    narrow, wide = cdf[2] - cdf[1], cdf[3] - cdf[0]
    least = _TOTAL + 10 * jnp.exp(dist._tail_error(x[1:3])).sum(0)
    is_jump = (jnp.abs(narrow) > least) & (jnp.abs(wide - narrow) < _SAME_JUMP * jnp.abs(narrow))
    return {"jumps": _first(is_jump, breaks, narrow)}


def _is_central(dist: Any, x: Array) -> Array:
    """Where two formulas can be compared, since neither is near the limits of its digits."""
    tails, (lower, upper) = dist._tails(x), dist.support
    is_clear = jnp.minimum(x - lower, upper - x) > 1e-9 * jnp.abs(x)
    is_exact = dist._tail_error(x) < np.log(_SLIGHT / 10)
    return (jnp.abs(tails.logit()) < 6) & is_clear & is_exact & (jnp.abs(x) > 1e-30)


def of_stated_density(dist: Any, x: Array, implied: Array) -> Findings:
    stated = dist._logpdf(x)
    differs = _is_central(dist, x) & (jnp.abs(stated - implied) > _AGREEMENT)
    return {"density differs": _first(differs, x, jnp.exp(stated), jnp.exp(implied))}


def of_stated_quantile(dist: Any, x: Array) -> Findings:
    tails = dist._tails(x)
    miss = dist._tails(dist.inverse(*tails)).logit() - tails.logit()
    return {"quantile differs": _first(_is_central(dist, x) & (jnp.abs(miss) > _AGREEMENT), x)}


def _most_negative(
    dist: Any, table: PanelTable, plain: Formula | None
) -> tuple[Array, Array, Array]:
    """Where a density or a hazard first is clearly negative, if it is; and its value there."""
    axis = Axis(*dist.support)
    if plain is None:
        return jnp.array(False), jnp.nan, jnp.nan
    scan, grid = _moderate_grid(axis, 257)
    coordinate = table.coordinate(dist)
    undefined = jnp.where(table.first_undefined < jnp.inf, table.first_undefined, table.bulk)
    x = jnp.append(scan.point(grid), coordinate.point(undefined))
    log_jacobians = jnp.append(scan.log_jacobian(grid), coordinate.log_jacobian(undefined))
    values = plain(dist, x)
    weights = jnp.nan_to_num(values * jnp.exp(log_jacobians))
    is_negative = (weights < -_SLIGHT).at[-1].set(values[-1] < 0)
    index = jnp.argmin(jnp.where(is_negative, x, jnp.inf))
    return is_negative.any(), x[index], values[index]


def of_density(
    dist: Any, table: PanelTable, log_density: Formula, plain: Formula | None
) -> Findings:
    """Its positive part must integrate to 1. If it does not, a negative part may be the cause."""
    total = table.total
    # Terms that cancel, as near a limit of the family, put the whole density out by their rounding.
    rounding = log_density.error(dist, table.coordinate(dist).point(table.bulk))
    rounding = jnp.where(jnp.isfinite(rounding), rounding, 0.0)
    is_off = jnp.abs(total - 1) > _TOTAL + 10 * (table.total_error + rounding)
    is_negative, *where = _most_negative(dist, table, plain)
    return {
        "negative density": Finding(is_off & is_negative, jnp.array(where)),
        "total": Finding(is_off, total[None]),
    }


def of_hazard(dist: Any, table: PanelTable, plain: Formula | None) -> Findings:
    """It must not be negative or NaN while there are survivors."""
    is_negative, x, value = _most_negative(dist, table, plain)
    undefined = table.coordinate(dist).point(table.first_undefined)
    x, value = jnp.where(is_negative, x, undefined), jnp.where(is_negative, value, jnp.nan)
    is_found = is_negative | (table.first_undefined < jnp.inf)
    matters = dist._tails(x).above > np.log(_SLIGHT)
    return {"negative hazard": Finding(is_found & matters, jnp.stack([x, value]))}


def of_quantile(
    dist: Any, quantile: Formula, log_derivative: Formula, is_monotone: bool
) -> Findings:
    """It must rise, and stay inside the support."""
    logits = np.array([-30.0, 30.0]) if is_monotone else 2 * np.sinh(np.linspace(-3.4, 3.4, 129))
    p, x = 1 / (1 + np.exp(-logits)), quantile(dist, logits)
    error = 10 * quantile.error(dist, logits) + 1e-14 * jnp.abs(x)
    lower, upper = dist.support
    is_outside = jnp.zeros(len(p), bool)
    for end, sign in ((lower, 1), (upper, -1)):
        if not is_infinite(end):
            is_outside |= sign * (end - x) > error
    is_central = np.abs(logits) < -np.log(_SLIGHT) + 10 * is_monotone
    findings = {
        "quantile falls": _first(x[:-1] - x[1:] > error[1:] + error[:-1], p[:-1], p[1:]),
        "quantile outside": _first(is_outside & is_central, p, x),
    }
    if not is_monotone:
        is_flat = (log_derivative(dist, logits) == -jnp.inf) & (x > lower) & (x < upper)
        findings["quantile flat"] = _first(
            is_flat[1:] & is_flat[:-1] & is_central[1:], p[1:], x[1:]
        )
    return findings
