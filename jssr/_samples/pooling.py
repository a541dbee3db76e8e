"""The terms of a pooled sample: those of its blocks side by side, and how to split them."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import numpy as np

from jssr._runtime.arrays import Array, namespace
from jssr._samples.sample import Traits
from jssr._samples.terms import Terms


class Block(NamedTuple):
    """What the ``Rows`` of one block need besides their terms."""

    kind: Traits
    design: Any
    length: int
    #: The fields of its terms that are not ``None``.
    used: tuple[str, ...]


class BlockLayout(NamedTuple):
    """The blocks of a pooled sample, in order. Its ``Rows`` hold this in place of a design."""

    blocks: tuple[Block, ...]

    def split(self, terms: Terms) -> Iterator[tuple[Block, Terms]]:
        """Each block, with its part of the pooled terms."""
        for block, end in zip(self.blocks, accumulate(b.length for b in self.blocks), strict=True):
            used = {name: getattr(terms, name) for name in block.used}
            yield block, slice_terms(Terms(**used), end - block.length, end)


def slice_terms(terms: Terms, start: int, end: int) -> Terms:
    """The terms from ``start`` to ``end``, of one data set or of each in a batch."""
    return Terms._make(
        None if a is None else namespace(a).asarray(a)[..., start:end] for a in terms
    )


def concatenated(blocks: Sequence[Terms]) -> Terms:
    """The terms of independent samples as those of one."""
    xp = namespace(blocks)

    def field(name: str) -> Array:
        if all(getattr(block, name) is None for block in blocks):
            return None
        parts = (b.x if name == "upper" and b.upper is None else b.weight(name) for b in blocks)
        return xp.concatenate(list(parts), -1)

    return Terms._make(map(field, Terms._fields))


def invalid_as_nan(kind: Traits, terms: Terms) -> Terms:
    """Put NaN for each value that breaks its kind's rules, which are not checked after pooling."""
    x, rows = terms.x, jax.tree.map(lambda leaf: leaf.reshape(-1, leaf.shape[-1]), terms)
    for values, _ in kind.objections(rows):
        x = namespace((values, x)).where(values.reshape(x.shape), np.nan, x)
    return terms._replace(x=x)
