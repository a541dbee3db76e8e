"""A system as the kernels see it. Small systems differ only in data, and so share compiled code."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array
from jssr._numerics.special import (
    LOG_ZERO,
    Tails,
    log_hazard_of,
    logaddexp,
    logsumexp,
    tails_of_log_hazard,
    tails_of_logit,
)

#: Systems of up to this many like components are all written as polynomials of this degree.
_COMMON_DEGREE = 5


def vote_table(s: int, k: int) -> Array:
    """Logs of the numbers of ways to fail (first row) and to hold, by how many components hold.

    A small system is padded with components that have no say.
    """
    spare = max(_COMMON_DEGREE - k, 0)
    ways = [[0] * (k + spare + 1) for _ in range(2)]
    for held in range(k + 1):
        for idle in range(spare + 1):
            ways[held >= s][held + idle] += math.comb(k, held) * math.comb(spare, idle)
    return np.array([[math.log(n) if n else LOG_ZERO for n in row] for row in ways])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Wiring:
    #: For each stage, the positions of its strengths and of its stress in their lists.
    stages: tuple[tuple[tuple[int, ...], int], ...] = field(metadata={"static": True})
    #: For unlike components: how many must hold, and the type of each.
    unlike: tuple[int, tuple[int, ...]] | None = field(default=None, metadata={"static": True})
    #: For several like components, their ``vote_table``.
    table: Array = None
    #: For a standby system, the log of how many times each stage occurs.
    log_repeats: Array = None

    @property
    def breadth(self) -> int:
        """Roughly how many numbers each node of the integral works on."""
        if self.unlike is not None:
            return len(self.unlike[1])
        return 1 if self.table is None else self.table.shape[1] // 3

    def state(self, tails: Tails) -> Tails:
        """Log chances that a stage fails and holds, from each type's tails, one a row."""
        if self.unlike is not None:
            kinds = np.array(self.unlike[1])
            return _unlike_vote(self.unlike[0], Tails(tails.below[kinds], tails.above[kinds]))
        if self.table is None:
            return Tails(tails.below[0], tails.above[0])
        held = np.arange(self.table.shape[1])[:, None]
        terms = held * tails.above + held[::-1] * tails.below
        return Tails(*logsumexp(self.table[:, :, None] + terms[None], 1))

    def chances(self, fails: Array, holds: Array) -> tuple[Array, Array]:
        """The same as ``state``, in probabilities rather than their logs."""
        if self.unlike is None and self.table is None:
            return fails[0], holds[0]
        if self.unlike is None and self.table.shape[1] == _COMMON_DEGREE + 1:
            terms = [
                holds[0] ** n * fails[0] ** (_COMMON_DEGREE - n) for n in range(_COMMON_DEGREE + 1)
            ]
            first, second = (
                sum(ways[n] * term for n, term in enumerate(terms)) for ways in jnp.exp(self.table)
            )
            return first, second
        state = self.state(Tails(*(jnp.log(jnp.abs(p) + 1e-30) for p in (fails, holds))))
        return jnp.exp(state.below), jnp.exp(state.above)

    def combine(self, logits: Sequence[Array]) -> Array:
        """The logit of the system's reliability from those of its stages."""
        if self.log_repeats is None:
            return logits[0]
        each = log_hazard_of(tails_of_logit(jnp.stack(logits)))  # the values of -log(1 - R) add up
        return tails_of_log_hazard(logsumexp(each) + self.log_repeats).logit()


def _unlike_vote(s: int, tails: Tails) -> Tails:
    """Count the components that hold, one at a time, stopping at ``s``."""
    k, nodes = tails.below.shape
    if s > k - s + 1:  # counting failures takes fewer states
        return _unlike_vote(k - s + 1, tails.swapped()).swapped()
    never = jnp.full((1, nodes), LOG_ZERO)

    def add(state: tuple[Array, Array], component: Tails) -> tuple[tuple[Array, Array], None]:
        short, enough = state
        advanced = short + component.above[None]
        short = logaddexp(short + component.below[None], jnp.concatenate([never, advanced[:-1]]))
        return (short, logaddexp(enough, advanced[-1])), None

    start = jnp.full((s, nodes), LOG_ZERO).at[0].set(0.0)
    (short, enough), _ = jax.lax.scan(add, (start, never[0]), tails)
    return Tails(logsumexp(short), enough)
