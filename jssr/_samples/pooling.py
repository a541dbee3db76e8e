"""The blocks of a pooled sample: their terms side by side, and what it takes to part them."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import numpy as np

from jssr._runtime.arrays import Array, namespace
from jssr._samples.sample import Traits
from jssr._samples.terms import Terms


class Member(NamedTuple):
    """All that a block is, besides its numbers."""

    kind: Traits
    design: Any
    length: int
    used: tuple[str, ...]


class Members(NamedTuple):
    """What the rows of pooled samples hold as their design."""

    each: tuple[Member, ...]

    def parted(self, terms: Terms) -> Iterator[tuple[Member, Terms]]:
        for member, end in zip(self.each, accumulate(m.length for m in self.each), strict=True):
            own = {name: getattr(terms, name) for name in member.used}
            yield member, cut(Terms(**own), end - member.length, end)


def cut(terms: Terms, start: int, end: int) -> Terms:
    """Some of the terms of a data set, or of each in a batch."""
    return Terms._make(
        None if a is None else namespace(a).asarray(a)[..., start:end] for a in terms
    )


def joined(blocks: Sequence[Terms]) -> Terms:
    """The terms of independent samples as those of one."""
    xp = namespace(blocks)

    def field(name: str) -> Array:
        if all(getattr(block, name) is None for block in blocks):
            return None
        own = (b.x if name == "upper" and b.upper is None else b.weight(name) for b in blocks)
        return xp.concatenate(list(own), -1)

    return Terms._make(map(field, Terms._fields))


def voided(kind: Traits, terms: Terms) -> Terms:
    """NaN for each value that breaks its kind's rules, which nothing can check after pooling."""
    x, rows = terms.x, jax.tree.map(lambda leaf: leaf.reshape(-1, leaf.shape[-1]), terms)
    for values, _ in kind.objections(rows):
        x = namespace((values, x)).where(values.reshape(x.shape), np.nan, x)
    return terms._replace(x=x)
