"""The true support and density of a NumPyro distribution of one number.

What NumPyro declares is right for its named distributions, but a transformed one declares the
codomain of its last transform, and a mixture the support of its first component. So the support and
the density of such a prior are worked out from its parts, by the change of variables

    log p(y) = log p_base(x) - log |dy / dx|,

and by summing over the components. What the structure cannot tell, as for a user's class, is found
by evaluating the density on a grid.

This module imports NumPyro: import it only when such a prior is given.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions
from numpyro.distributions import transforms

from jssr._families.base import Distribution
from jssr._families.numpyro_adapter import Family
from jssr._numerics.interval import Axis
from jssr._runtime.arrays import Array, DeviceArray, differentiate_only
from jssr._runtime.user_code.authorship import is_from

#: An interval of a support, by its two ends.
Piece = tuple[float, float]
#: A prior whose class is from any other package is the user's code.
_LIBRARIES = "numpyro", "jssr"
_WRAPPERS = (distributions.ExpandedDistribution, distributions.Independent)
_MIXTURES = (distributions.MixtureGeneral, distributions.MixtureSameFamily)
#: The points of the grid on which a density is examined.
_GRID_SIZE = 4096
#: The grid's coordinate is the sinh of evenly spaced values up to this. That is about 41, so a
#: positive parameter is covered from 1e-18 to 1e18, most finely near 1.
_GRID_END = 4.4
#: Each peak of a prior costs a search of the posterior, so only the highest are reported.
_MOST_PEAKS = 8
#: The bulk of a density is where its log is within the first of these of its maximum. An end of the
#: support further from it than the second times its width is taken for an overflow.
_BULK_LOG_RANGE, _OVERFLOW_WIDTHS = 100, 10
#: Each pass over a bracket narrows it by the grid's size, so that this many reach rounding error.
_EDGE_PASSES = 6
#: A second piece of a support already gets the prior refused, so few are located.
_MOST_PIECES = 3
#: A smaller fall in the log of a decade's mass may be rounding error, and counts as none.
_LEAST_FALL = 1e-3


def _is_transformed(prior: Any) -> bool:
    """Whether it is no more than a base and transforms, unlike ``LogNormal`` for instance."""
    kinds = distributions.TransformedDistribution, distributions.FoldedDistribution
    if is_from(prior, *_LIBRARIES):
        return type(prior) in kinds
    return any(type(prior).log_prob is kind.log_prob for kind in kinds)


def _flattened(chain: Sequence[Any]) -> list[Any]:
    """The transforms in order, with those that are composed of others spelt out."""
    steps = []
    for step in chain:
        if isinstance(step, transforms.ComposeTransform):
            steps += _flattened(step.parts)
        elif isinstance(whole := vars(step).get("_inv"), transforms.ComposeTransform):
            steps += [part.inv for part in reversed(_flattened(whole.parts))]
        else:
            steps.append(step)
    return steps


def parts(prior: Any) -> Iterator[Any]:
    """The prior, and every distribution, transform and jssr family that it is built from."""
    yield prior
    if isinstance(prior, Family):
        yield from parts(prior.dist)
    elif isinstance(prior, Distribution):
        inner = (value for value in vars(prior).values() if isinstance(value, Distribution))
        yield from (part for value in inner for part in parts(value))
    elif isinstance(prior, distributions.MixtureGeneral):
        yield from (part for value in prior.component_distributions for part in parts(value))
    elif isinstance(prior, distributions.MixtureSameFamily):
        yield from parts(prior.component_distribution)
    elif hasattr(prior, "base_dist"):
        yield from parts(prior.base_dist)
        yield from _flattened(getattr(prior, "transforms", ()))


def has_user_code(prior: Any) -> bool:
    """Whether a class of the user's is part of it."""
    return not all(is_from(part, *_LIBRARIES) for part in parts(prior))


def may_be_improper(prior: Any) -> bool:
    """Whether any part of it is not known to integrate to 1."""
    kinds = distributions.ImproperUniform, distributions.MaskedDistribution
    return has_user_code(prior) or any(isinstance(part, kinds) for part in parts(prior))


def may_be_irregular(prior: Any) -> bool:
    """Whether its density may have a corner, a jump or several peaks."""
    kinds = (*_MIXTURES, distributions.FoldedDistribution, transforms.AbsTransform)
    return has_user_code(prior) or any(
        isinstance(part, kinds) or "Laplace" in type(part).__name__ for part in parts(prior)
    )


def is_continuous(prior: Any, lower: float) -> bool:
    """Whether it has a density of one number, on a parameter's range that starts at ``lower``."""
    if not isinstance(prior, distributions.Distribution) or prior.shape() != ():
        return False
    for part in parts(prior):
        if not isinstance(part, distributions.Distribution):
            continue
        name = type(part).__name__ if is_from(part, *_LIBRARIES) else ""
        # A hurdle's mass at zero does no harm where zero is out of range.
        atom = name.startswith(("Hurdle", "ZeroInflated")) and (lower < 0 or part is not prior)
        if atom or name == "Delta" or "Censored" in name:
            return False
        if not _is_transformed(part) and getattr(part.support, "is_discrete", False):
            return False
    return True


def _bounds(constraint: Any) -> tuple[Array, Array]:
    """The lower and upper bounds of a NumPyro constraint, which may be infinite."""
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return (
        getattr(constraint, "lower_bound", -math.inf),
        getattr(constraint, "upper_bound", math.inf),
    )


# The density


def _masked(
    valid: DeviceArray, density: Callable[[DeviceArray], DeviceArray], x: DeviceArray
) -> DeviceArray:
    """``density(x)`` where ``valid`` and finite, else -inf, with no NaN in the derivative."""
    valid &= jnp.isfinite(density(jax.lax.stop_gradient(x)))
    return jnp.where(valid, density(differentiate_only(valid, x)), -jnp.inf)


def _inside(constraint: Any, x: DeviceArray) -> DeviceArray:
    lower, upper = _bounds(constraint)
    return (x >= lower) & (x <= upper)


def _extended_log_density(prior: Any, x: DeviceArray) -> DeviceArray:
    """The log density at a point that may lie outside the support."""
    composite = type(prior) in (*_MIXTURES, *_WRAPPERS, distributions.MaskedDistribution)
    # The support that such a prior declares may be wrong, so its parts check their own.
    valid = jnp.isfinite(x) if composite or _is_transformed(prior) else _inside(prior.support, x)
    return _masked(valid, partial(log_density, prior), x)


def _transformed_log_density(base: Any, steps: Sequence[Any], y: DeviceArray) -> DeviceArray:
    """The log density at ``y`` of the variable that the transforms make of ``base``."""
    if not steps:
        return _extended_log_density(base, y)
    *earlier, step = steps
    if isinstance(step, transforms.AbsTransform):
        halves = [
            _masked(y >= 0, partial(_transformed_log_density, base, earlier), x) for x in (y, -y)
        ]
        return _log_sum_exp(jnp.stack(halves, -1))
    x = step.inv(y)
    log_p = _transformed_log_density(base, earlier, x) - step.log_abs_det_jacobian(x, y)
    # The inverse of a square root also takes negative numbers, which are not in its range.
    in_range = (y >= 0) if isinstance(step, transforms.PowerTransform) else True
    return jnp.where(in_range & _inside(step.domain, x), log_p, -jnp.inf)


def _log_sum_exp(logs: DeviceArray) -> DeviceArray:
    """``logsumexp`` over the last axis, whose derivative stays finite if every term is -inf."""
    finite = jnp.isfinite(logs)
    total = jax.nn.logsumexp(jnp.where(finite, logs, -1e300), -1)
    return jnp.where(finite.any(-1), total, -jnp.inf)


def log_density(prior: Any, x: DeviceArray) -> DeviceArray:
    """The log density inside the support."""
    if _is_transformed(prior):
        return _transformed_log_density(prior.base_dist, _flattened(prior.transforms), x)
    if type(prior) in _WRAPPERS:
        return _extended_log_density(prior.base_dist, x)
    if type(prior) is distributions.MaskedDistribution:
        base = _extended_log_density(prior.base_dist, x)
        inside = jnp.isfinite(base) | _inside(prior.support, x)
        return jnp.where(prior._mask, base, jnp.where(inside, 0.0, -jnp.inf))
    with jax.numpy_rank_promotion("allow"):
        if type(prior) is distributions.MixtureGeneral:
            logs = jnp.stack(
                [_extended_log_density(part, x) for part in prior.component_distributions], -1
            )
        elif type(prior) is distributions.MixtureSameFamily:
            repeated = jnp.broadcast_to(x[..., None], (*x.shape, prior.mixture_size))
            logs = _extended_log_density(prior.component_distribution, repeated)
        else:
            return prior.log_prob(x)
        return _log_sum_exp(jnp.log(prior.mixing_distribution.probs) + logs)


def _compiled(prior: Any) -> Callable[[np.ndarray], np.ndarray]:
    """The log density as a NumPy function, compiled anew in case the user's code was edited."""
    function = jax.jit(lambda prior, x: _extended_log_density(prior, x))
    return lambda x: np.asarray(function(prior, x))


def values_at(prior: Any, x: np.ndarray) -> np.ndarray:
    """The log density at any points; -inf outside the support."""
    return _compiled(prior)(x)


# The support


def clipped(pieces: Sequence[Piece], lower: float, upper: float) -> list[Piece]:
    """The union of the pieces between two limits, as disjoint intervals in increasing order."""
    merged: list[Piece] = []
    for a, b in sorted((max(a, lower), min(b, upper)) for a, b in pieces):
        if a < b and merged and a <= merged[-1][1] + 1e-12 * abs(a):
            merged[-1] = merged[-1][0], max(merged[-1][1], b)
        elif a < b:
            merged.append((a, b))
    return merged


def _declared_range(constraint: Any) -> Piece:
    lower, upper = _bounds(constraint)
    return float(np.min(lower)), float(np.max(upper))


def _image(step: Any, piece: Piece) -> Piece:
    """The image of an interval under a transform that is monotone, or is the absolute value."""
    a, b = piece
    if isinstance(step, transforms.AbsTransform):
        return max(a, -b, 0.0), max(-a, b)
    # Two interior points tell a decreasing transform even if it has no value at an end.
    inner = Axis(a, b).point(np.array([-0.5, 0.5]), np)
    first, left, right, last = (np.min(step(jnp.asarray(x))).item() for x in (a, *inner, b))
    ends = [(a, first), (b, last)][:: -1 if left > right or first > last else 1]
    # At infinity a formula may give NaN, or stop a rounding error short of its limit.
    lower, upper = (
        limit if math.isnan(y) or (math.isinf(x) and abs(y - limit) < 1e-15) else y
        for (x, y), limit in zip(ends, _declared_range(step.codomain), strict=True)
    )
    return lower, upper


def support(prior: Any) -> list[Piece]:
    """The intervals that have weight, as far as the structure of the prior tells."""
    if _is_transformed(prior):
        pieces = support(prior.base_dist)
        for step in _flattened(prior.transforms):
            pieces = [
                _image(step, piece) for piece in clipped(pieces, *_declared_range(step.domain))
            ]
        return clipped(pieces, *_declared_range(prior.support))
    if type(prior) in (*_WRAPPERS, distributions.MaskedDistribution):
        return support(prior.base_dist)
    if type(prior) is distributions.MixtureGeneral:
        weighted = zip(
            np.asarray(prior.mixing_distribution.probs), prior.component_distributions, strict=True
        )
        pieces = [piece for weight, part in weighted if weight > 0 for piece in support(part)]
        return clipped(pieces, *_declared_range(prior._support))
    if type(prior) is distributions.MixtureSameFamily:
        weights = np.asarray(prior.mixing_distribution.probs)
        pieces = [
            piece
            for n in np.flatnonzero(weights).tolist()
            for piece in support(_component(prior.component_distribution, n, len(weights)))
        ]
        return clipped(pieces, -math.inf, math.inf)
    return [_declared_range(prior.support)]


def _component(batch: Any, index: int, size: int) -> Any:
    """One distribution out of a batch of ``size``."""
    return jax.tree.map(lambda leaf: leaf[index] if np.shape(leaf) == (size,) else leaf, batch)


def probes(lower: float, upper: float) -> np.ndarray:
    """The grid: increasing points over many orders of magnitude, strictly between two limits."""
    t = np.sinh(np.linspace(-_GRID_END, _GRID_END, _GRID_SIZE))
    axis = Axis(lower, upper)
    x = np.sinh(t) if axis.is_whole_line else axis.point(t, np)
    return np.clip(x, np.nextafter(lower, upper) + 1e-300, np.nextafter(upper, lower) - 1e-300)


def peaks(prior: Any, lower: float, upper: float) -> np.ndarray:
    """The highest local maxima of the density between two limits. One may be at a limit."""
    x = probes(lower, upper)
    # Rounding, and dropping repeated values, makes a plateau count as one point.
    logs = np.pad(values_at(prior, x).round(6), 1, constant_values=-np.inf)
    changed = np.append(True, logs[1:] != logs[:-1])
    x, logs = np.pad(x, 1)[changed], logs[changed]
    maxima = 1 + np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] > logs[2:]))
    return x[maxima[np.argsort(-logs[maxima])[:_MOST_PEAKS]]]


def observed_support(prior: Any, lower: float, upper: float) -> list[Piece]:
    """The intervals between two limits on which the density is found to be positive.

    A class of the user's may declare more than its formula covers. An end far beyond all the mass
    is only where the formula overflows, and is ignored.
    """
    density, x = _compiled(prior), probes(lower, upper)
    logs = density(x)
    positive = np.isfinite(logs)
    if not positive.any():
        return []
    bulk = x[logs >= logs.max() - _BULK_LOG_RANGE]
    margin = _OVERFLOW_WIDTHS * (bulk[-1] - bulk[0])
    least, most = bulk[0] - margin, bulk[-1] + margin

    def edge(inside: float, outside: float) -> float:
        """Where the density first vanishes. Passes over a whole grid reuse its compiled code."""
        for _ in range(_EDGE_PASSES):
            between = np.linspace(inside, outside, _GRID_SIZE)
            first_outside = max(1, int(np.argmin(np.isfinite(density(between)))))
            inside, outside = between[first_outside - 1 : first_outside + 1]
        # Rounding recovers a bound such as 2.5, or 0, as the user wrote it.
        return float(f"{outside:.15g}") if abs(outside) > 1e-20 else 0.0

    changes = np.diff(np.concatenate([[0], positive, [0]]))
    runs = zip(np.flatnonzero(changes > 0), np.flatnonzero(changes < 0) - 1, strict=True)
    near_bulk = [(first, last) for first, last in runs if x[last] >= least and x[first] <= most]
    return [
        (
            lower if first == 0 or x[first] < least else edge(x[first], x[first - 1]),
            upper if last == _GRID_SIZE - 1 or x[last] > most else edge(x[last], x[last + 1]),
        )
        for first, last in near_bulk[:_MOST_PIECES]
    ]


def infinite_ends(prior: Any, lower: float, upper: float) -> list[int]:
    """The ends, -1 and 1, at which the prior has infinite mass.

    The mass in a decade of distance is proportional to the density times the distance. It is
    compared at two points far toward each end, and must fall. Next to a finite end other than 0,
    the points stay far enough away for a double to tell them from it.
    """
    points, log_distances = [], []
    for direction, end in ((-1, lower), (1, upper)):
        if math.isinf(end):
            distances = np.array([1e50, 1e100])
            points.append(direction * distances)
        else:
            scale = min(abs(end) or 1.0, upper - lower)
            distances = scale * np.array([1e-6, 1e-9] if end else [1e-50, 1e-100])
            points.append(end - direction * distances)
        log_distances.append(np.log(distances))
    log_masses = values_at(prior, np.array(points)) + log_distances
    ends = zip((-1, 1), log_masses, strict=True)
    return [direction for direction, (inner, outer) in ends if outer > inner - _LEAST_FALL]
