"""The true support and density of a NumPyro distribution of one number.

What NumPyro declares is right for its named distributions, but a transformed one declares the
codomain of its last transform, and a mixture the support of its first component. So these are taken
apart. This module imports NumPyro: import it only when such a prior is given.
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

Interval = tuple[float, float]
_WRAPPERS = (distributions.ExpandedDistribution, distributions.Independent)
_MIXTURES = (distributions.MixtureGeneral, distributions.MixtureSameFamily)
_POINTS, _MOST_PEAKS = 4096, 8


def _is_library(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("numpyro", "jssr")


def _is_transformed(prior: Any) -> bool:
    """Whether it is no more than a base and transforms, unlike ``LogNormal`` for instance."""
    kinds = distributions.TransformedDistribution, distributions.FoldedDistribution
    if _is_library(prior):
        return type(prior) in kinds
    return any(type(prior).log_prob is kind.log_prob for kind in kinds)


def _steps(chain: Sequence[Any]) -> list[Any]:
    """The transforms in order, with those that are composed of others spelt out."""
    steps = []
    for step in chain:
        if isinstance(step, transforms.ComposeTransform):
            steps += _steps(step.parts)
        elif isinstance(whole := vars(step).get("_inv"), transforms.ComposeTransform):
            steps += [part.inv for part in reversed(_steps(whole.parts))]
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
        yield from _steps(getattr(prior, "transforms", ()))


def has_own_code(prior: Any) -> bool:
    """Whether a class of the user's is part of it."""
    return not all(map(_is_library, parts(prior)))


def may_be_improper(prior: Any) -> bool:
    kinds = distributions.ImproperUniform, distributions.MaskedDistribution
    return has_own_code(prior) or any(isinstance(part, kinds) for part in parts(prior))


def is_rough(prior: Any) -> bool:
    """Whether its density may have a corner, a jump or several peaks."""
    kinds = (*_MIXTURES, distributions.FoldedDistribution, transforms.AbsTransform)
    return has_own_code(prior) or any(
        isinstance(part, kinds) or "Laplace" in type(part).__name__ for part in parts(prior)
    )


def is_continuous(prior: Any, lower: float) -> bool:
    """Whether it has a density of one number, on a parameter's range that starts at ``lower``."""
    if not isinstance(prior, distributions.Distribution) or prior.shape() != ():
        return False
    for part in parts(prior):
        if not isinstance(part, distributions.Distribution):
            continue
        name = type(part).__name__ if _is_library(part) else ""
        # A hurdle's mass at zero does no harm where zero is out of range.
        atom = name.startswith(("Hurdle", "ZeroInflated")) and (lower < 0 or part is not prior)
        if atom or name == "Delta" or "Censored" in name:
            return False
        if not _is_transformed(part) and getattr(part.support, "is_discrete", False):
            return False
    return True


def _bounds(constraint: Any) -> tuple[Array, Array]:
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return (
        getattr(constraint, "lower_bound", -math.inf),
        getattr(constraint, "upper_bound", math.inf),
    )


# The density


def _within(
    live: DeviceArray, density: Callable[[DeviceArray], DeviceArray], x: DeviceArray
) -> DeviceArray:
    """The log density where ``live`` and it is a number, else -inf; no derivative is spoilt."""
    live &= jnp.isfinite(density(jax.lax.stop_gradient(x)))
    return jnp.where(live, density(differentiate_only(live, x)), -jnp.inf)


def _inside(constraint: Any, x: DeviceArray) -> DeviceArray:
    lower, upper = _bounds(constraint)
    return (x >= lower) & (x <= upper)


def _anywhere(prior: Any, x: DeviceArray) -> DeviceArray:
    """The log density at a point that may lie outside the support."""
    built = type(prior) in (*_MIXTURES, *_WRAPPERS, distributions.MaskedDistribution)
    live = jnp.isfinite(x) if built or _is_transformed(prior) else _inside(prior.support, x)
    return _within(live, partial(log_density, prior), x)


def _through(base: Any, steps: Sequence[Any], y: DeviceArray) -> DeviceArray:
    if not steps:
        return _anywhere(base, y)
    *earlier, step = steps
    if isinstance(step, transforms.AbsTransform):
        halves = [_within(y >= 0, partial(_through, base, earlier), x) for x in (y, -y)]
        return _log_sum(jnp.stack(halves, -1))
    x = step.inv(y)
    found = _through(base, earlier, x) - step.log_abs_det_jacobian(x, y)
    # The inverse of a square root also takes negative numbers, which are not in its range.
    reached = (y >= 0) if isinstance(step, transforms.PowerTransform) else True
    return jnp.where(reached & _inside(step.domain, x), found, -jnp.inf)


def _log_sum(logs: DeviceArray) -> DeviceArray:
    live = jnp.isfinite(logs)
    total = jax.nn.logsumexp(jnp.where(live, logs, -1e300), -1)
    return jnp.where(live.any(-1), total, -jnp.inf)


def log_density(prior: Any, x: DeviceArray) -> DeviceArray:
    """The log density inside the support."""
    if _is_transformed(prior):
        return _through(prior.base_dist, _steps(prior.transforms), x)
    if type(prior) in _WRAPPERS:
        return _anywhere(prior.base_dist, x)
    if type(prior) is distributions.MaskedDistribution:
        base = _anywhere(prior.base_dist, x)
        inside = jnp.isfinite(base) | _inside(prior.support, x)
        return jnp.where(prior._mask, base, jnp.where(inside, 0.0, -jnp.inf))
    with jax.numpy_rank_promotion("allow"):
        if type(prior) is distributions.MixtureGeneral:
            logs = jnp.stack([_anywhere(part, x) for part in prior.component_distributions], -1)
        elif type(prior) is distributions.MixtureSameFamily:
            each = jnp.broadcast_to(x[..., None], (*x.shape, prior.mixture_size))
            logs = _anywhere(prior.component_distribution, each)
        else:
            return prior.log_prob(x)
        return _log_sum(jnp.log(prior.mixing_distribution.probs) + logs)


def values_at(prior: Any, x: np.ndarray) -> np.ndarray:
    """The log density at any points; -inf where there is none."""
    # A new function each time, since the user's code may have been edited.
    return np.asarray(jax.jit(lambda prior, x: _anywhere(prior, x))(prior, x))


# The support


def clipped(pieces: Sequence[Interval], lower: float, upper: float) -> list[Interval]:
    """What lies between two limits, as intervals in order that do not touch."""
    merged: list[Interval] = []
    for a, b in sorted((max(a, lower), min(b, upper)) for a, b in pieces):
        if a < b and merged and a <= merged[-1][1] + 1e-12 * abs(a):
            merged[-1] = merged[-1][0], max(merged[-1][1], b)
        elif a < b:
            merged.append((a, b))
    return merged


def _declared(constraint: Any) -> Interval:
    lower, upper = _bounds(constraint)
    return float(np.min(lower)), float(np.max(upper))


def _image(step: Any, piece: Interval) -> Interval:
    """Where a transform, which is monotone unless it folds, takes an interval."""
    a, b = piece
    if isinstance(step, transforms.AbsTransform):
        return max(a, -b, 0.0), max(-a, b)
    inner = Axis(a, b).point(np.array([-0.5, 0.5]), np)
    first, left, right, last = (np.min(step(jnp.asarray(x))).item() for x in (a, *inner, b))
    ends = [(a, first), (b, last)][:: -1 if left > right or first > last else 1]
    # At infinity a formula may give NaN, or stop a rounding error short of its limit.
    lower, upper = (
        limit if math.isnan(y) or (math.isinf(x) and abs(y - limit) < 1e-15) else y
        for (x, y), limit in zip(ends, _declared(step.codomain), strict=True)
    )
    return lower, upper


def support(prior: Any) -> list[Interval]:
    """The intervals that have weight, as far as the structure of the prior tells."""
    if _is_transformed(prior):
        pieces = support(prior.base_dist)
        for step in _steps(prior.transforms):
            pieces = [_image(step, piece) for piece in clipped(pieces, *_declared(step.domain))]
        return clipped(pieces, *_declared(prior.support))
    if type(prior) in (*_WRAPPERS, distributions.MaskedDistribution):
        return support(prior.base_dist)
    if type(prior) is distributions.MixtureGeneral:
        weighted = zip(
            np.asarray(prior.mixing_distribution.probs), prior.component_distributions, strict=True
        )
        pieces = [piece for weight, part in weighted if weight > 0 for piece in support(part)]
        return clipped(pieces, *_declared(prior._support))
    if type(prior) is distributions.MixtureSameFamily:
        weights = np.asarray(prior.mixing_distribution.probs)
        pieces = [
            piece
            for n in np.flatnonzero(weights).tolist()
            for piece in support(_component(prior.component_distribution, n, len(weights)))
        ]
        return clipped(pieces, -math.inf, math.inf)
    return [_declared(prior.support)]


def _component(batch: Any, index: int, size: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[index] if np.shape(leaf) == (size,) else leaf, batch)


def probes(lower: float, upper: float) -> np.ndarray:
    """Points in order, over every magnitude between two limits."""
    t = np.sinh(np.linspace(-4.4, 4.4, _POINTS))
    axis = Axis(lower, upper)
    x = np.sinh(t) if axis.is_whole_line else axis.point(t, np)
    return np.clip(x, np.nextafter(lower, upper) + 1e-300, np.nextafter(upper, lower) - 1e-300)


def peaks(prior: Any, lower: float, upper: float) -> np.ndarray:
    """The highest local maxima of the density between two limits, either of which may be one."""
    x = probes(lower, upper)
    logs = np.pad(values_at(prior, x).round(6), 1, constant_values=-np.inf)
    changed = np.append(True, logs[1:] != logs[:-1])
    x, logs = np.pad(x, 1)[changed], logs[changed]
    tops = 1 + np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] > logs[2:]))
    return x[tops[np.argsort(-logs[tops])[:_MOST_PEAKS]]]


def observed_support(prior: Any, lower: float, upper: float) -> list[Interval]:
    """The intervals between two limits on which the density is found to be positive.

    A class of the user's may declare more than its formula covers. An end far beyond all the mass
    is only where the formula overflows, and is not kept.
    """
    density = partial(jax.jit(lambda prior, x: _anywhere(prior, x)), prior)
    x = probes(lower, upper)
    logs = np.asarray(density(x))
    live = np.isfinite(logs)
    if not live.any():
        return []
    bulk = x[logs >= logs.max() - 100]
    reach = 10 * (bulk[-1] - bulk[0])

    def edge(inside: float, outside: float) -> float:
        for _ in range(6):
            between = np.linspace(inside, outside, _POINTS)
            first_out = max(1, int(np.argmin(np.isfinite(np.asarray(density(between))))))
            inside, outside = between[first_out - 1 : first_out + 1]
        return float(f"{outside:.15g}") if abs(outside) > 1e-20 else 0.0

    changes = np.diff(np.concatenate([[0], live, [0]]))
    runs = zip(np.flatnonzero(changes > 0), np.flatnonzero(changes < 0) - 1, strict=True)
    near = [(i, j) for i, j in runs if x[j] >= bulk[0] - reach and x[i] <= bulk[-1] + reach]
    return [
        (
            lower if i == 0 or x[i] < bulk[0] - reach else edge(x[i], x[i - 1]),
            upper if j == _POINTS - 1 or x[j] > bulk[-1] + reach else edge(x[j], x[j + 1]),
        )
        for i, j in near[:3]
    ]


def infinite_ends(prior: Any, lower: float, upper: float) -> list[int]:
    """The ends, -1 and 1, toward which the mass of each decade does not fall."""
    points, log_widths = [], []
    for direction, end in ((-1, lower), (1, upper)):
        if math.isinf(end):
            widths = np.array([1e50, 1e100])
            points.append(direction * widths)
        else:
            scale = min(abs(end) or 1.0, upper - lower)
            widths = scale * np.array([1e-6, 1e-9] if end else [1e-50, 1e-100])
            points.append(end - direction * widths)
        log_widths.append(np.log(widths))
    near, far = (values_at(prior, np.array(points)) + log_widths).T
    return [d for d, a, b in zip((-1, 1), near, far, strict=True) if b > a - 1e-3]
