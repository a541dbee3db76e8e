"""One side's data as padded NumPy rows, the form in which every kernel takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jssr._families.derived import TINY
from jssr._numerics.arrays import Array, rows_repeat, take
from jssr._numerics.batching import padded_width
from jssr._samples.observed import Complete, Sample
from jssr._samples.terms import Terms


@dataclass(frozen=True, eq=False)
class Rows:
    """A batch of samples of one kind. Each row's padding repeats its first value."""

    terms: Terms
    kind: type[Sample]
    design: Any = None

    @property
    def width(self) -> int:
        return int(self.terms.x.shape[1])

    @property
    def sizes(self) -> np.ndarray:
        weights = jax.tree.leaves(self.terms[1:5])
        if all(map(rows_repeat, weights)):
            return np.repeat(self[:1].sizes, len(self.terms.x))
        return np.count_nonzero(self.terms.present, axis=1)

    def __getitem__(self, index: Any) -> "Rows":
        return self.holding(take(self.terms, index))

    def holding(self, terms: Terms) -> "Rows":
        """Other samples of the same kind."""
        return replace(self, terms=terms)


def padded(terms: Terms, width: int) -> Terms:
    """Batched terms at a greater width."""
    count, size = terms.x.shape
    if size == width:
        return terms

    def pad(array: Array, fill: Array = 0.0) -> Array:
        if array is None:
            return None
        if np.ndim(fill) == 0 and rows_repeat(array):
            return np.broadcast_to(np.append(array[0], np.full(width - size, fill)), (count, width))
        wide = np.empty((count, width))
        wide[:, :size], wide[:, size:] = array, fill
        return wide

    first = terms.x[:, :1] if size else np.nan
    return Terms._make([pad(terms.x, first), *map(pad, terms[1:5]), pad(terms.upper, first)])


def stacked(rows: Sequence[Terms]) -> Terms:
    """Single samples of any sizes as one padded batch."""
    sizes = np.array([len(row.x) for row in rows])
    filled = np.arange(padded_width(int(sizes.max())))[None] < sizes[:, None]
    first = np.array([row.x[0] if len(row.x) else np.nan for row in rows])[:, None]

    def stack(field: str) -> Array:
        columns = [getattr(row, field) for row in rows]
        if all(column is None for column in columns):
            return None
        wide = np.zeros(filled.shape) + (first if field in ("x", "upper") else 0.0)
        wide[filled] = np.concatenate(
            [np.zeros(n) if c is None else c for c, n in zip(columns, sizes, strict=True)]
        )
        return wide

    return Terms(*map(stack, Terms._fields))


def rows_of(sample: Sample) -> Rows:
    """A sample, or a batch held in one sample object, as rows."""
    terms = jax.tree.map(lambda leaf: np.atleast_2d(np.asarray(leaf)), sample._terms())
    return Rows(
        padded(terms, padded_width(terms.x.shape[1])), type(sample), getattr(sample, "design", None)
    )


def no_values(count: int) -> Rows:
    """Empty samples, for a side that has no data."""
    return Rows(
        Terms(*(np.broadcast_to(fill, (count, padded_width(0))) for fill in (np.nan, 0.0))),
        Complete,
    )


def within_support(terms: Terms, lower: float, upper: float) -> Terms:
    """The same likelihood, with no value exactly on an end of the support.

    An interval that reaches an end becomes one-sided censoring, and a value on an end moves inward
    by the last bit, so that formulas which are 0/0 there can be used.
    """
    if terms.between is not None:
        spans = terms.between != 0
        left = spans & (terms.x <= lower) & (terms.upper >= terms.x)
        right = spans & ~left & (terms.upper >= upper)
        x: Array = np.where(left, np.minimum(terms.upper, upper), terms.x)
        x = np.where(terms.present, x, x[:, :1])
        spans &= ~(left | right)
        terms = Terms(
            x,
            terms.density,
            terms.below + left,
            terms.above + right,
            spans * 1.0,
            np.where(spans, terms.upper, x),
        )
    for end, inward in (
        (lower, np.nextafter(lower, np.inf) + TINY),
        (upper, np.nextafter(upper, -np.inf) - TINY),
    ):
        if np.isfinite(end) and np.any(terms.x == end):
            terms = terms._replace(x=np.where(terms.x == end, inward, terms.x))
    return terms
