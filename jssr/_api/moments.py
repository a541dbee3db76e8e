"""The member of a family that has a given mean and standard deviation.

Newton's method with backtracking (Nocedal and Wright, 2006, chapter 11) solves for the parameters,
in unconstrained coordinates, from a grid of starts. With ``g`` the map from the support to the real
line, and ``m`` and ``s`` the wanted moments, the equations are::

    g(mean) = g(m)
    log(sd g'(mean)) = log(s g'(m))

They are more nearly linear than the moments themselves. For a positive variable they match the logs
of the mean and of the coefficient of variation.
"""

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

#: Each parameter's starts, on its unconstrained scale. All their combinations are tried, so that a
#: second solution can show itself; more of them would cost more time.
_STARTS = (0.5, -1.5, 2.0, 5.0)
#: The limit on trial steps, rejected ones included. It ends a search that has no solution.
_MOST_STEPS = 300
#: Errors in the moments, in standard deviations. A search stops at the first, which is near
#: rounding error. It counts as a solution below the second, since the moments are integrated
#: numerically.
_STOP_ERROR, _ACCEPTED_ERROR = 1e-14, 1e-7
#: The logits of the probabilities of five quantiles. The quartiles and the median centre and scale
#: the integrals, and the 0.1% and 99.9% points help to tell two solutions apart.
_LOGITS = np.array([-1.1, 0.0, 1.1, -7.0, 7.0])
#: A search has stalled once backtracking has cut its step to this fraction of Newton's.
_SMALLEST_STEP_SIZE = 1e-9
#: Two solutions are different distributions if a quantile differs by this many standard deviations.
_DISTINCT = 1e-3
#: The nominal number of values in one row's work, by which ``map_rows`` sizes its launches.
_INTEGRAL_WIDTH = 256
#: The significant digits kept in a parameter, so that 30 does not print as 29.999999999999996. More
#: are kept when the mean is many standard deviations from zero.
_DIGITS = 12


class _MomentEquations(NamedTuple):
    """The moment equations evaluated at a point, with the quantiles of its distribution."""

    residuals: Array  # the left sides minus the right sides
    jacobian: Array
    error: Array  # of the moments, relative to the wanted spread
    quantiles: Array


def _parameters(dist: Distribution, u: Array, xp: Any = jnp) -> dict[str, Array]:
    """The free parameters by name, from their unconstrained coordinates."""
    ranges = dist._ranges()
    return {
        name: Axis(ranges[name].lower, ranges[name].upper).point(u[n], xp)
        for n, name in enumerate(dist._free())
    }


def _moments_kernel(ends: tuple[float, float], shared: Any, u: DeviceArray) -> _MomentEquations:
    """The equations at ``u``. ``ends`` is the support; ``unit`` is the wanted sd, if any."""
    (dist, mean, unit), axis = shared, Axis(*ends)

    def residuals(u: DeviceArray) -> tuple[DeviceArray, Any]:
        member = dist._with(_parameters(dist, u))
        x = member.inverse(*tails_of_logit(jnp.asarray(_LOGITS)))
        centre, scale = jax.lax.stop_gradient((x[1], x[2] - x[0]))
        moments = moments_of(member, len(u), centre, scale)
        member_mean = centre + scale * moments[0]
        shift = axis.coordinate(member_mean) - axis.coordinate(mean)
        equations = [shift / unit if axis.is_whole_line else shift]
        error = jnp.abs(member_mean - mean) / unit
        if len(u) == 2:
            log_sd_ratio = jnp.log(scale / unit) + jnp.log(moments[1] - moments[0] ** 2) / 2
            log_derivatives = [
                axis.log_jacobian(axis.coordinate(point)) for point in (member_mean, mean)
            ]
            equations.append(log_sd_ratio - log_derivatives[0] + log_derivatives[1])
            error += jnp.abs(log_sd_ratio)
        return jnp.stack(equations), (jnp.stack(equations), error, x)

    jacobian, (values, error, x) = jax.jacfwd(residuals, has_aux=True)(u)
    return _MomentEquations(values, jacobian, error, x)


@np.errstate(all="ignore")
def _search(
    dist: Distribution, ends: Any, mean: float, unit: float
) -> tuple[np.ndarray, _MomentEquations]:
    """Newton's method with backtracking, from every start at once."""

    def evaluate(u: np.ndarray) -> Any:
        return map_rows(_moments_kernel, (ends,), (dist, mean, unit), u, width=_INTEGRAL_WIDTH)

    def residual_norm(equations: _MomentEquations) -> np.ndarray:
        usable = np.isfinite(equations.jacobian).all((1, 2))
        return np.nan_to_num(
            np.where(usable, np.abs(equations.residuals).sum(1), np.nan), nan=np.inf
        )

    u = np.array(list(itertools.product(_STARTS, repeat=len(dist._free()))))
    best, step_size = jax.tree.map(np.array, evaluate(u)), np.ones(len(u))
    for _ in range(_MOST_STEPS):
        active = (
            (step_size > _SMALLEST_STEP_SIZE)
            & ~(best.error < _STOP_ERROR)
            & (np.abs(np.linalg.det(best.jacobian)) > 0)
        )
        if not active.any():
            break
        step = np.zeros_like(u)
        jacobians, residuals = best.jacobian[active], best.residuals[active, :, None]
        step[active] = np.linalg.solve(jacobians, residuals)[..., 0]
        equations = evaluate(trial := u - step_size[:, None] * step)
        better = active & (residual_norm(equations) < residual_norm(best))
        for old, new in zip((u, *best), (trial, *equations), strict=True):
            old[better] = new[better]
        step_size = np.where(better, np.minimum(2 * step_size, 1.0), step_size / 4)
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
    u, equations = _search(pinned, (lower, upper), mean, unit)
    solved = [n for n in np.argsort(equations.error) if equations.error[n] < _ACCEPTED_ERROR]
    if not solved:
        raise InputError(
            f"No {dist!r} was found with {wanted}. The family may not allow so much spread, or so "
            "little. Check the numbers, or use another, such as Gamma or LogNormal."
        )

    def member(n: int) -> Distribution:
        digits = _DIGITS + max(0, round(math.log10(1 + abs(mean) / unit)) - 2)
        values = _parameters(dist, u[n], np).items()
        return dist.replace(**{name: float(f"{value:.{digits}g}") for name, value in values})

    for n in solved[1:]:
        if np.abs(equations.quantiles[n] - equations.quantiles[solved[0]]).max() > _DISTINCT * unit:
            raise InputError(
                f"Both {member(solved[0])!r} and {member(n)!r} have {wanted}. Write the one that "
                "you mean."
            )
    return member(solved[0])
