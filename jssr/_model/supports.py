"""How a distribution's support depends on its free parameters, found by trying some values."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jssr._families.base import Distribution, per_version
from jssr._families.constraints import Constraint
from jssr._families.parametric import P
from jssr._numerics.algebra.rounding import UNIT
from jssr._numerics.interval import Axis
from jssr._runtime.arrays import Array, is_traced

T = TypeVar("T")
#: Coordinates at which the other free parameters are tried: small, ordinary and large. None is 0,
#: where a formula may be a special case.
_PROBES = (-7.0, 0.3, 7.0)
#: An end such as ``max(threshold, 5e8)`` moves only where the parameter is as large as the data, so
#: the parameter in question is taken from 1e-40 to 1e40, past any unit.
_SWEEP = (-92.0, -7.0, 0.3, 7.0, 14.0, 92.0)
#: The coordinate of an arbitrary legal value. It must be the middle one of ``_PROBES``.
_ORDINARY_PROBE = 0.3
#: An end follows a parameter one for one if it does so to within this many rounding errors.
_ROUNDING_UNITS = 1000


def _probe(constraint: Constraint, t: float) -> float:
    return float(Axis(constraint.lower, constraint.upper).point(t, np))


def with_probes(dist: P, t: float = _ORDINARY_PROBE) -> P:
    """``dist`` with an arbitrary legal value for each free parameter."""
    ranges = dist._ranges()
    return dist._with({name: _probe(ranges[name], t) for name in dist._free()})


def by_probing(function: Callable[..., T]) -> Callable[..., T]:
    """Remember ``function(dist, free, ...)``, called without ``free``, and keep it out of traces.

    A known parameter that is traced could have any value, so it is left blank like the free ones.
    """
    cached = per_version(function)

    @wraps(function)
    def call(dist: Distribution, *others: Any) -> T:
        params = dist.params
        traced = {n: None for n, value in params.items() if isinstance(value, jax.core.Tracer)}
        free = tuple(name for name, value in params.items() if value is None)
        with jax.core.eval_context():
            return cached(dist._with(traced) if traced else dist, free, *others)

    return call


class _Dependence(NamedTuple):
    """Whether each end of the support depends on one parameter, and follows it one for one."""

    depends: np.ndarray
    one_for_one: np.ndarray


@np.errstate(all="ignore")
def _dependence(dist: Distribution, name: str) -> _Dependence:
    legal = dist._ranges()[name]
    on_line = math.isinf(legal.lower) and math.isinf(legal.upper)
    sweep = np.unique([math.sinh(t) if on_line else _probe(legal, t) for t in _SWEEP])
    values = sweep[(sweep > legal.lower) & (sweep < legal.upper)]
    ends = np.array(  # [probe of the others, value, end]
        [
            [
                list(map(float, with_probes(dist, t)._with({name: value}).support))
                for value in values
            ]
            for t in _PROBES
        ]
    )
    before, after, steps = ends[:, :-1], ends[:, 1:], np.diff(values)[:, None]
    depends = np.any(before != after, (0, 1))
    # An end such as exp(log(threshold)) has rounding error.
    allowance = _ROUNDING_UNITS * UNIT * (steps + np.abs(before))
    return _Dependence(
        depends, depends & np.all(np.abs(after - before - steps) < allowance, (0, 1))
    )


@by_probing
def moving_ends(dist: Distribution, free: tuple[str, ...]) -> np.ndarray:
    """For the lower and the upper end of the support, how many free parameters it depends on."""
    return sum((_dependence(dist, name).depends for name in free), np.zeros(2, int))


@by_probing
def edge_of(dist: Distribution, free: tuple[str, ...], name: str) -> int:
    """1 if the parameter alone sets the support's lower end one for one, -1 the upper, else 0."""
    follows = _dependence(dist, name).one_for_one
    if not follows.any():
        return 0
    alone = follows & (sum(_dependence(dist, other).depends for other in free) == 1)
    return 1 if alone[0] else -1 if alone[1] else 0


@by_probing
def _probed_supports(dist: Distribution, free: tuple[str, ...]) -> list[tuple[float, ...]]:
    return [tuple(map(float, with_probes(dist, t).support)) for t in _PROBES]


def _probed_support(dist: Distribution) -> tuple[Array, ...]:
    """The support of ``with_probes(dist)``. A traced end that may be infinite is taken to be so."""
    supports = _probed_supports(dist)
    if not is_traced(dist):
        return supports[1]
    ends, finite = with_probes(dist).support, np.isfinite(np.array(supports))
    return tuple(ends[n] if finite[:, n].all() else (-math.inf, math.inf)[n] for n in (0, 1))


def offset_of(dist: Distribution, name: str) -> Array:
    """How far the end of the support that follows a parameter lies above it."""
    end = _probed_support(dist)[edge_of(dist, name) < 0]
    return end - _probe(dist._ranges()[name], _ORDINARY_PROBE)


def fixed_support(dist: Distribution) -> tuple[Array, Array]:
    """The widest support that any values of the free parameters give."""
    is_moving, (lower, upper) = moving_ends(dist), _probed_support(dist)
    if not is_moving.any():
        return lower, upper
    ends = [-math.inf if is_moving[0] else lower, math.inf if is_moving[1] else upper]
    for name in dist._free():
        if edge := edge_of(dist, name):
            legal = dist._ranges()[name]
            far = float(legal.upper if edge < 0 else legal.lower)
            ends[edge < 0] = far if math.isinf(far) else far + offset_of(dist, name)
    return ends[0], ends[1]
