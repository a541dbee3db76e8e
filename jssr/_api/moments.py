"""The member of a family that has a given mean and standard deviation."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.moments import moments as moments_of
from jssr._families.wrappers import require_distribution
from jssr._model.engineering import number_between
from jssr._model.supports import fixed_support
from jssr._numerics.interval import Axis
from jssr._numerics.special.elementary import tails_of_logit
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.batching import map_rows

#: Each parameter's starts, on the scale on which it is unconstrained.
_STARTS = (0.5, -1.5, 2.0, 5.0)
_STEPS = 300
#: Errors in the moments, in standard deviations, at which a search stops and has succeeded.
_DONE, _SOLVED = 1e-14, 1e-7
#: Of the quartiles and the median; then of the quantiles by which two solutions are told apart.
_LOGITS = np.array([-1.1, 0.0, 1.1, -7.0, 7.0])


class _Found(NamedTuple):
    misses: Array  # in coordinates in which they are nearly straight
    slopes: Array
    error: Array
    quantiles: Array


def _parameters(dist: Distribution, u: Array, xp: Any = jnp) -> dict[str, Array]:
    ranges = dist._ranges()
    return {
        name: Axis(ranges[name].lower, ranges[name].upper).point(u[n], xp)
        for n, name in enumerate(dist._free())
    }


def _moments_kernel(ends: tuple[float, float], shared: Any, u: DeviceArray) -> _Found:
    (dist, mean, unit), axis = shared, Axis(*ends)

    def misses(u: DeviceArray) -> tuple[DeviceArray, Any]:
        own = dist._with(_parameters(dist, u))
        x = own.inverse(*tails_of_logit(jnp.asarray(_LOGITS)))
        centre, scale = jax.lax.stop_gradient((x[1], x[2] - x[0]))
        moments = moments_of(own, len(u), centre, scale)
        found = centre + scale * moments[0]
        shift = axis.coordinate(found) - axis.coordinate(mean)
        each, error = [shift / unit if axis.is_whole_line else shift], jnp.abs(found - mean) / unit
        if len(u) == 2:
            spread = jnp.log(scale / unit) + jnp.log(moments[1] - moments[0] ** 2) / 2
            slopes = [axis.log_slope(axis.coordinate(own)) for own in (found, mean)]
            each.append(spread - slopes[0] + slopes[1])
            error += jnp.abs(spread)
        return jnp.stack(each), (jnp.stack(each), error, x)

    slopes, (values, error, x) = jax.jacfwd(misses, has_aux=True)(u)
    return _Found(values, slopes, error, x)


@np.errstate(all="ignore")
def _search(dist: Distribution, ends: Any, mean: float, unit: float) -> tuple[np.ndarray, _Found]:
    """Newton's method with backtracking, from every start at once."""

    def at(u: np.ndarray) -> Any:
        return map_rows(_moments_kernel, (ends,), (dist, mean, unit), u, width=256)

    def size(found: _Found) -> np.ndarray:
        usable = np.isfinite(found.slopes).all((1, 2))
        return np.nan_to_num(np.where(usable, np.abs(found.misses).sum(1), np.nan), nan=np.inf)

    u = np.array(list(itertools.product(_STARTS, repeat=len(dist._free()))))
    best, share = jax.tree.map(np.array, at(u)), np.ones(len(u))
    for _ in range(_STEPS):
        going = (share > 1e-9) & ~(best.error < _DONE) & (np.abs(np.linalg.det(best.slopes)) > 0)
        if not going.any():
            break
        step = np.zeros_like(u)
        step[going] = np.linalg.solve(best.slopes[going], best.misses[going, :, None])[..., 0]
        found = at(trial := u - share[:, None] * step)
        better = going & (size(found) < size(best))
        for old, new in zip((u, *best), (trial, *found), strict=True):
            old[better] = new[better]
        share = np.where(better, np.minimum(2 * share, 1.0), share / 4)
    return u, best


def from_moments(
    dist: Distribution, *, mean: float, sd: float | None = None, cv: float | None = None
) -> Distribution:
    """The member of a family that has a given mean and standard deviation.

    They are solved for, so any family will do. In text, as on the command line, write
    ``Weibull(mean=600, sd=50)``. The result is taken as known: for the statistics of a normal
    sample, with their uncertainty, use ``NormalSummary``.

    Args:
        dist: A family with two parameters left out; or with one, if only the mean is given.
        mean: The mean of the values themselves, and not of their logs.
        sd: Their standard deviation.
        cv: Instead of ``sd``, its ratio to the mean.

    Returns:
        The distribution, with every parameter known.

    Raises:
        InputError: The numbers of moments and of free parameters differ, or no member has those
            moments, or more than one has.

    Examples:
        >>> jssr.from_moments(jssr.Normal(), mean=600, cv=0.05)
        Normal(loc=600, scale=30)
    """
    dist = require_distribution("The first argument", dist)
    mean = number_between("mean", mean, -math.inf, math.inf)
    if sd is not None and cv is not None:
        raise InputError("Give sd or cv, but not both.")
    if cv is not None:
        sd = number_between("cv", cv, 0.0, math.inf) * abs(mean)
    wanted = f"the mean {mean:g}"
    if sd is not None:
        wanted += f" and the standard deviation {number_between('sd', sd, 0.0, math.inf):g}"
    if len(free := dist._free()) != 1 + (sd is not None):
        raise InputError(
            f"{dist!r} has {len(free)} free parameter(s), which {wanted} cannot settle. A mean "
            "alone settles one, and with sd it settles two. Give any others their values."
        )
    if any(map(np.ndim, jax.tree.leaves(dist))):
        raise InputError(f"{dist!r} has an array for a parameter. Give single numbers.")
    pinned, unit = dist._pinned(), float(sd or abs(mean) or 1.0)
    lower, upper = map(float, fixed_support(pinned))
    if not lower < mean < upper or (sd or 0.0) ** 2 >= (mean - lower) * (upper - mean):
        raise InputError(f"No {dist!r} has {wanted}: its values lie from {lower:g} to {upper:g}.")
    u, found = _search(pinned, (lower, upper), mean, unit)
    solved = [n for n in np.argsort(found.error) if found.error[n] < _SOLVED]
    if not solved:
        raise InputError(
            f"No {dist!r} was found with {wanted}. The family may not allow so much spread, or so "
            "little. Check the numbers, or use another, such as Gamma or LogNormal."
        )

    def member(n: int) -> Distribution:
        digits = 12 + max(0, round(math.log10(1 + abs(mean) / unit)) - 2)
        values = _parameters(dist, u[n], np).items()
        return dist.replace(**{name: float(f"{value:.{digits}g}") for name, value in values})

    for n in solved[1:]:
        if np.abs(found.quantiles[n] - found.quantiles[solved[0]]).max() > 1e-3 * unit:
            raise InputError(
                f"Both {member(solved[0])!r} and {member(n)!r} have {wanted}. Write the one that "
                "you mean."
            )
    return member(solved[0])
