"""Designs: how a sample is drawn."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, one_of, whole_number
from jssr._families.base import Distribution
from jssr._families.foreign import native
from jssr._families.wrappers import require_distribution
from jssr._numerics.arrays import Array, is_traced
from jssr._numerics.precision import require_x64
from jssr._numerics.random import as_key
from jssr._samples.observed import (
    Censored,
    Complete,
    IntervalCensored,
    Progressive,
    Ranked,
    Records,
    Sample,
    as_counts,
    as_numbers,
)
from jssr._samples.schemes import (
    Independent,
    Inspected,
    Population,
    Scheme,
    Source,
    Successive,
    Timed,
)
from jssr._samples.terms import Terms

_COUNTS = ("n", "set_size", "cycles", "failures")


def _widened(values: Array, width: int, fill: float = 0.0) -> np.ndarray:
    return np.concatenate([values, np.full(width - len(values), fill)])


def as_source(dist: Any) -> Source:
    """A fully known distribution, or the population that an array of values makes."""
    dist = native("The source of a sample", dist)
    if isinstance(dist, Distribution | type):
        dist = require_distribution("The source of a sample", dist)
        dist._require_known()
        if any(np.ndim(leaf) for leaf in jax.tree.leaves(dist)):
            raise InputError(
                f"{dist!r} has an array for a parameter. Use jax.vmap to sample from each."
            )
        return dist
    values = as_numbers("The population", dist)
    if is_traced(values):
        return Population(jnp.sort(values))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError("A population must be a flat, non-empty list of finite numbers.")
    return Population(np.sort(values))


def pinned_source(source: Source) -> Source:
    return source._pinned() if isinstance(source, Distribution) else source


@dataclass(frozen=True, repr=False)
class Design:
    """Base class of the designs."""

    _kind: ClassVar[type[Sample]]

    def __post_init__(self) -> None:
        for name in (name for name in _COUNTS if name in vars(self)):
            vars(self)[name] = whole_number(f"{type(self).__name__}: {name}", getattr(self, name))

    def __repr__(self) -> str:
        parts = [
            f"{field.name}={value!r}"
            if field.kw_only
            else repr(list(value) if isinstance(value, tuple) else value)
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(parts)})"

    @property
    def size(self) -> int:
        """The number of values in a sample."""
        return int(vars(self)["n"])

    def _present(self, width: int) -> np.ndarray:
        return _widened(np.ones(self.size), width)

    def _scheme(self, width: int) -> Scheme:
        """The experiment, padded to ``width`` values."""
        raise NotImplementedError

    def _sample_of(self, terms: Terms) -> Any:
        """The sample that one draw of the scheme stands for."""
        return self._observed(jax.tree.map(lambda leaf: leaf[: self.size], terms))

    def _observed(self, terms: Terms) -> Any:
        raise NotImplementedError

    def _draw(self, key: Array, source: Source) -> Any:
        return self._observed(jax.tree.map(jnp.asarray, self._scheme(self.size)).draw(key, source))

    def sample(self, key: Array | int, dist: Any, *, replicates: int | None = None) -> Any:
        """Draw one sample, or a batch of ``replicates``, from a JAX key or an integer seed.

        ``dist`` is a fully known distribution, or an array of values to sample with replacement.
        Works under ``jit`` and ``vmap``.
        """
        require_x64()
        count = None if replicates is None else whole_number("replicates", replicates)
        return _sample(self, count, as_key(key), pinned_source(as_source(dist)))


@partial(jax.jit, static_argnums=(0, 1))
def _sample(design: Design, count: int | None, key: Array, source: Source) -> Any:
    if count is None:
        return design._draw(key, source)
    return jax.vmap(lambda n: design._draw(jax.random.fold_in(key, n), source))(jnp.arange(count))


@dataclass(frozen=True, repr=False)
class SRS(Design):
    """Simple random sampling of ``n`` units. A sample is a plain array."""

    n: int
    _kind = Complete

    def _scheme(self, width: int) -> Scheme:
        return Independent(self._present(width))

    def _observed(self, terms: Terms) -> Any:
        return terms.x


@dataclass(frozen=True, repr=False)
class _RankedDesign(Design):
    set_size: int
    cycles: int
    _: KW_ONLY
    correlation: float = 1.0
    _kind = Ranked

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.correlation <= 1:
            raise InputError(
                f"{type(self).__name__}: correlation = {self.correlation!r} is not allowed. It "
                "runs "
                "from 0 (ranking at random) to 1 (perfect ranking)."
            )

    @property
    def size(self) -> int:
        return self.set_size * self.cycles

    @property
    def ranks(self) -> np.ndarray:
        """The rank that is measured in each set, cycle after cycle."""
        return np.tile(self._cycle(), self.cycles)

    def _cycle(self) -> Sequence[int]:
        raise NotImplementedError

    def _mirrored(self, rank: int) -> Sequence[int]:
        """``rank`` in half the sets, its mirror image in half, and any odd set's median."""
        half, odd = divmod(self.set_size, 2)
        return [rank] * half + [half + 1] * odd + [self.set_size + 1 - rank] * half

    def _scheme(self, width: int) -> Scheme:
        below, above = (_widened(w, width) for w in (self.ranks - 1, self.set_size - self.ranks))
        correlation = None if self.correlation == 1 else np.float64(self.correlation)
        return Independent(self._present(width), below, above, correlation)

    def _observed(self, terms: Terms) -> Any:
        return Ranked(terms.x, self.ranks, self.set_size)


class RSS(_RankedDesign):
    """Ranked set sampling: in each cycle, rank ``r`` is measured in the ``r``-th set.

    A ``correlation`` below 1 makes the ranking imperfect: sets are ranked by a variable whose
    normal score has that correlation with the value's own (the model of Dell and Clutter).
    """

    def _cycle(self) -> Sequence[int]:
        return range(1, self.set_size + 1)


@dataclass(frozen=True, repr=False)
class PRSS(_RankedDesign):
    """Percentile ranked set sampling.

    Half the sets give the rank nearest ``p (set_size + 1)`` and half its mirror image; with an odd
    set size the remaining set gives its median.
    """

    p: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.p < 1:
            raise InputError(f"PRSS: p = {self.p!r} is not allowed. It must be between 0 and 1.")

    def _cycle(self) -> Sequence[int]:
        nearest = math.floor(min(self.p, 1 - self.p) * (self.set_size + 1) + 0.5 + 1e-9)
        return self._mirrored(max(nearest, 1))


class MedianRSS(_RankedDesign):
    """Median ranked set sampling: the middle rank, or the two middle ranks in equal shares."""

    def _cycle(self) -> Sequence[int]:
        return self._mirrored((self.set_size + 1) // 2)


class ExtremeRSS(_RankedDesign):
    """Extreme ranked set sampling: least and greatest in equal shares, and any odd set's median."""

    def _cycle(self) -> Sequence[int]:
        return self._mirrored(1)


def successive(present: Array, below: Array, above: Array) -> Successive:
    """The scheme in which the units that leave at each failure are itself and its weight."""
    leaving = present + (above if below is None else below)
    return Successive(
        present, np.maximum(np.cumsum(leaving[..., ::-1], -1)[..., ::-1], 1.0), below, above
    )


@dataclass(frozen=True, repr=False)
class ProgressiveTypeII(Design):
    """Progressive type II censoring: ``removed[i]`` survivors are withdrawn at failure ``i``."""

    removed: Sequence[int]
    _kind = Progressive

    def __post_init__(self) -> None:
        removed = as_counts("ProgressiveTypeII: removed", self.removed, 0)
        if removed.ndim != 1 or not len(removed):
            raise InputError(
                "ProgressiveTypeII: removed must be a list with one count for each failure."
            )
        vars(self)["removed"] = tuple(int(count) for count in removed)

    @property
    def size(self) -> int:
        return len(self.removed)

    def _scheme(self, width: int) -> Scheme:
        return successive(self._present(width), None, _widened(self.removed, width))

    def _observed(self, terms: Terms) -> Any:
        return Progressive(terms.x, self.removed)


def _check_failures(design: Any) -> None:
    if design.failures > design.n:
        raise InputError(
            f"{type(design).__name__}: failures = {design.failures} exceeds the n = {design.n} "
            "units."
        )


@dataclass(frozen=True, repr=False)
class TypeII(Design):
    """Type II censoring: ``n`` units are tested until ``failures`` of them have failed."""

    n: int
    failures: int
    _kind = Progressive

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_failures(self)

    @property
    def size(self) -> int:
        return self.failures

    def _progressive(self) -> ProgressiveTypeII:
        return ProgressiveTypeII([0] * (self.failures - 1) + [self.n - self.failures])

    def _scheme(self, width: int) -> Scheme:
        return self._progressive()._scheme(width)

    def _observed(self, terms: Terms) -> Any:
        return self._progressive()._observed(terms)


class _TimedDesign(Design):
    time: float
    _kind = Censored

    def __post_init__(self) -> None:
        super().__post_init__()
        time = as_numbers(f"{type(self).__name__}: time", self.time)
        if time.ndim or not np.isfinite(time):
            raise InputError(
                f"{type(self).__name__}: time must be one finite number, not {self.time!r}."
            )
        vars(self)["time"] = float(time)

    def _timed(self, width: int, failures: float, wait: bool) -> Scheme:
        return Timed(
            self._present(width),
            np.array([self.time]),
            np.ones(1),
            np.float64(failures),
            np.bool(wait),
        )

    def _observed(self, terms: Terms) -> Any:
        return Censored(terms.x, right=terms.density == 0, design=self)


@dataclass(frozen=True, repr=False)
class TypeI(_TimedDesign):
    """Type I censoring: ``n`` units are tested until ``time``."""

    n: int
    time: float

    def _scheme(self, width: int) -> Scheme:
        return self._timed(width, math.inf, False)


@dataclass(frozen=True, repr=False)
class Hybrid(_TimedDesign):
    """Hybrid censoring: ``n`` units are tested until ``failures`` have failed or until ``time``.

    The test stops at whichever comes ``"first"`` (type I hybrid) or ``"last"`` (type II hybrid).
    """

    n: int
    failures: int
    time: float
    _: KW_ONLY
    stop: str = "first"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_failures(self)
        one_of("stopping rule", self.stop, ("first", "last"))

    def _scheme(self, width: int) -> Scheme:
        return self._timed(width, self.failures, self.stop == "last")


@dataclass(frozen=True, repr=False)
class UpperRecords(Design):
    """The first ``n`` upper records of an independent sequence."""

    n: int
    _kind = Records

    def _broken(self, width: int) -> np.ndarray:
        return _widened(-np.ones(self.n - 1), width)

    def _scheme(self, width: int) -> Scheme:
        return successive(self._present(width), None, self._broken(width))

    def _observed(self, terms: Terms) -> Any:
        return Records(terms.x)


class LowerRecords(UpperRecords):
    """The first ``n`` lower records of an independent sequence."""

    def _scheme(self, width: int) -> Scheme:
        return successive(self._present(width), self._broken(width), None)

    def _observed(self, terms: Terms) -> Any:
        return Records(terms.x, lower=True)


@dataclass(frozen=True, repr=False)
class Inspection(Design):
    """Interval censoring: ``n`` units are looked at only at the increasing ``times``."""

    n: int
    times: Sequence[float]
    _kind = IntervalCensored

    def __post_init__(self) -> None:
        super().__post_init__()
        times = as_numbers("Inspection: times", self.times)
        if (
            times.ndim != 1
            or not len(times)
            or not (np.isfinite(times).all() and np.all(np.diff(times) > 0))
        ):
            raise InputError(
                f"Inspection: times must be a list of increasing numbers, not {self.times!r}."
            )
        vars(self)["times"] = tuple(times.tolist())

    def _scheme(self, width: int) -> Inspected:
        return Inspected(self._present(width), np.array([-np.inf, *self.times, np.inf]))

    def _observed(self, terms: Terms) -> Any:
        lower = jnp.where(terms.below > 0, -jnp.inf, terms.x)
        return IntervalCensored(
            lower, jnp.where(terms.above > 0, jnp.inf, terms.upper), design=self
        )
