"""One side's data as padded NumPy rows, the form in which every kernel takes it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jssr._families.derived import TINY
from jssr._numerics.interval import is_infinite
from jssr._runtime.arrays import Array, namespace, rows_repeat, take
from jssr._runtime.batching import padded_width
from jssr._runtime.control import maybe
from jssr._runtime.resident import DeviceRows
from jssr._samples.numbers import stays_on_device
from jssr._samples.observed import Complete
from jssr._samples.pooling import BlockLayout
from jssr._samples.sample import Objection, Sample, Traits, kind_of, uncensored
from jssr._samples.terms import Terms

#: The fields of ``Terms`` that are not weights.
_VALUES = ("x", "upper")


@dataclass(frozen=True, eq=False)
class Rows:
    """A batch of samples of one kind. Each row's padding repeats its first value, with no weight.

    Other code asks these properties which methods apply, and never tests a sample's class.
    """

    stored: Terms  # may be on the devices; ``terms`` is the copy on the host
    kind: Traits
    #: The design that the samples name, or the ``BlockLayout`` of pooled samples.
    design: Any = None
    #: The number of terms before padding, including any of no weight; ``None`` if rows differ.
    length: int | None = None
    #: Each row's units, if its kind does not count them from the weights.
    stated_units: np.ndarray | None = None

    @cached_property
    def terms(self) -> Terms:
        return Terms._make(np.asarray(a) if isinstance(a, DeviceRows) else a for a in self.stored)

    def __len__(self) -> int:
        return len(self.stored.x)

    @property
    def width(self) -> int:
        return int(self.stored.x.shape[1])

    @property
    def sizes(self) -> Array:
        """How many terms each row's likelihood has, not counting delayed entries."""
        weights = jax.tree.leaves(self.terms.weights)
        if all(map(rows_repeat, weights)):
            return np.repeat(self[:1].sizes, len(self))
        return namespace(self.terms).count_nonzero(self.terms.seen, axis=1)

    def __getitem__(self, index: Any) -> "Rows":
        terms, units = take((self.stored, self.stated_units), index)
        return Rows(terms, self.kind, self.design, self.length, units)

    def with_terms(self, terms: Terms) -> "Rows":
        """Rows of the same kind, design and length, with other terms."""
        return Rows(terms, self.kind, self.design, self.length)

    @cached_property
    def blocks(self) -> list["Rows"]:
        """The blocks of pooled samples, each a batch that is not pooled; none for other samples."""
        if not isinstance(self.design, BlockLayout):
            return []
        parts = [
            Rows(padded(terms, padded_width(block.length)), block.kind, block.design, block.length)
            for block, terms in self.design.split(self.terms)
        ]
        return [inner for part in parts for inner in part.blocks or [part]]

    @property
    def units(self) -> np.ndarray:
        """How many units each row measured or put on test."""
        if self.stated_units is not None:
            return self.stated_units
        if self.blocks:
            return np.sum([block.units for block in self.blocks], 0)
        return self.kind.count_units(self.terms)

    @property
    def observations(self) -> np.ndarray:
        """How many values each row recorded: ``sizes``, unless a user's weights are counts."""
        if self.blocks:
            return np.sum([block.observations for block in self.blocks], 0)
        return self.kind.count_observations(self.terms)

    @property
    def title(self) -> str:
        """The name of the kind; empty for plain values."""
        return "" if self.kind.sample_class is Complete else self.kind.name

    @property
    def ranked(self) -> bool:
        """Whether the weights of the tails count the rest of each value's set, in any block."""
        return self.kind.ranked or any(block.ranked for block in self.blocks)

    @property
    def right_censored(self) -> Array:
        """How many units are known only to exceed each value."""
        xp = namespace(self.terms)
        if self.ranked or self.terms.above is None:
            return xp.zeros_like(self.terms.x)
        return xp.maximum(self.terms.above, 0.0)

    @property
    def independent(self) -> bool:
        """Whether the values can be resampled; within ranks and blocks, if they have any."""
        if self.blocks:
            return all(block.independent for block in self.blocks)
        if self.kind.independent_if is None:
            return self.kind.independent
        return self.kind.independent_if(self.terms, self.design)

    @property
    def continuous(self) -> bool:
        """Whether every row is a fixed number of continuous values."""
        if self.blocks:
            return all(block.continuous for block in self.blocks)
        if self.kind.continuous_if is None:
            return self.kind.continuous
        return self.kind.continuous_if(self.terms, self.design)

    @property
    def has_gamma_time_on_test(self) -> bool:
        """Whether exponential data would have a total time on test that is gamma distributed."""
        if self.blocks:
            return all(block.has_gamma_time_on_test for block in self.blocks)
        return self.kind.gamma_time_on_test_if(self.terms, self.design)

    @property
    def unordered(self) -> str | None:
        """What to call these data if their ordered values do not estimate ``F``, else ``None``."""
        rows, complaint = self.kind.unordered(self.terms)
        return complaint if np.any(rows) else None

    @property
    def representative(self) -> bool:
        """Whether the equally weighted values estimate ``F`` without bias."""
        if self.kind.representative_if is None:
            return self.kind.independent and uncensored(self.terms)
        return self.kind.representative_if(self.terms)

    def objections(self) -> Iterator[Objection]:
        """The values that samples of this kind cannot have."""
        return self.kind.objections(self.terms)


def padded(terms: Terms, width: int) -> Terms:
    """Batched terms padded to ``width``, with each row's first value and weights of zero."""
    count, size = terms.x.shape
    if size == width:
        return terms
    xp = namespace(terms)

    def pad(array: Array, fill: Array = 0.0) -> Array:
        if array is None:
            return None
        if xp is not np:
            return xp.hstack([array, xp.broadcast_to(fill, (count, width - size))])
        if np.ndim(fill) == 0 and rows_repeat(array):
            return np.broadcast_to(np.append(array[0], np.full(width - size, fill)), (count, width))
        wide = np.empty((count, width))
        wide[:, :size], wide[:, size:] = array, fill
        return wide

    first = terms.x[:, :1] if size else np.nan
    return Terms._make(pad(a, first if n in _VALUES else 0.0) for n, a in terms._asdict().items())


def _stacked(rows: Sequence[Terms]) -> Terms:
    """Single samples of any sizes as one padded batch."""
    sizes = np.array([len(row.x) for row in rows])
    filled = np.arange(padded_width(int(sizes.max())))[None] < sizes[:, None]
    first = np.array([row.x[0] if len(row.x) else np.nan for row in rows])[:, None]

    def stack(field: str) -> Array:
        columns = [getattr(row, field) for row in rows]
        if all(column is None for column in columns):
            return None
        wide = np.zeros(filled.shape) + (first if field in _VALUES else 0.0)
        wide[filled] = np.concatenate(
            [np.zeros(n) if c is None else c for c, n in zip(columns, sizes, strict=True)]
        )
        return wide

    terms = Terms(*map(stack, Terms._fields))
    if terms.upper is None:
        return terms
    return terms._replace(upper=np.where(terms.between != 0, terms.upper, terms.x))


def rows_of(sample: Sample) -> Rows:
    """A sample, or a batch held in one sample object, as rows."""
    units = sample._stated_units()
    units = None if units is None else namespace(units).ravel(units)
    if any(map(stays_on_device, jax.tree.leaves(sample))):
        # ``partial`` makes a new function, so JAX traces a user's ``terms`` again after an edit.
        program = _built_in_terms if sample._is_built_in else jax.jit(partial(_padded_terms))
        terms, empty = program(sample)
        terms = jax.tree.map(DeviceRows.of, terms)
    else:
        terms, empty = _padded_terms(sample)
    return Rows(terms, sample._kind, sample._design, empty.shape[1], units)


def _padded_terms(sample: Sample) -> tuple[Terms, Array]:
    """The padded terms, and an empty array whose shape carries the unpadded length out of jit."""
    terms = Terms._make(None if a is None else _as_matrix(a) for a in sample._terms())
    return padded(terms, padded_width(terms.x.shape[1])), terms.x[:0]


_built_in_terms = jax.jit(_padded_terms)


def _as_matrix(array: Array) -> Array:
    array = namespace(array).asarray(array)
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def rows_of_each(samples: Sequence[Sample]) -> Rows:
    """Single samples of one kind and design, and of any sizes, as rows."""
    first, terms = samples[0], [sample._terms() for sample in samples]
    length, *others = {len(row.x) for row in terms}
    units = None if first._stated_units() is None else np.array([s.units for s in samples])
    return Rows(_stacked(terms), first._kind, first._design, None if others else length, units)


def no_values(count: int) -> Rows:
    """Empty samples, for a side that has no data."""
    return Rows(
        Terms(*(np.broadcast_to(fill, (count, padded_width(0))) for fill in (np.nan, 0.0))),
        kind_of(Complete),
        length=0,
    )


def within_support(terms: Terms, lower: Array, upper: Array) -> Terms:
    """The same likelihood, with no value exactly on an end of the support.

    An interval that reaches an end becomes one-sided censoring, and a value on an end is replaced
    by the next float inside, so that formulas which are 0/0 there can be used. A delayed entry at
    or below the lower end has ``S = 1``, and is left out.
    """
    xp = namespace(terms)
    if terms.above is not None and not is_infinite(lower) and maybe((terms.x <= lower).any()):
        no_truncation = terms.entries & (terms.x <= lower)
        terms = terms._replace(above=xp.where(no_truncation, 0.0, terms.above))
        first = xp.take_along_axis(terms.x, xp.argmax(terms.present, 1)[:, None], 1)
        terms = terms._replace(x=xp.where(no_truncation, first, terms.x))
        if terms.upper is not None:
            terms = terms._replace(upper=xp.where(no_truncation, first, terms.upper))
    if terms.between is not None:
        is_interval = terms.between != 0
        left = is_interval & (terms.x <= lower) & (terms.upper >= terms.x)
        right = is_interval & ~left & (terms.upper >= upper)
        x = xp.where(left, xp.minimum(terms.upper, upper), terms.x)
        x = xp.where(terms.present, x, x[:, :1])
        is_interval &= ~(left | right)
        terms = terms._replace(
            x=x,
            below=terms.below + left,
            above=terms.above + right,
            between=is_interval * 1.0,
            upper=xp.where(is_interval, terms.upper, x),
        )
    for end, direction in ((lower, 1.0), (upper, -1.0)):
        if not is_infinite(end) and maybe((terms.x == end).any()):
            edge = jax.lax.stop_gradient(end) if namespace(end) is not np else end
            inside = namespace(end).nextafter(edge, direction * np.inf) + direction * TINY
            terms = terms._replace(x=xp.where(terms.x == end, inside, terms.x))
    return terms
