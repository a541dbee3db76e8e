"""A system as the kernels see it. Small systems differ only in data, and so share compiled code."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.special.elementary import (
    LOG_ZERO,
    Tails,
    log_cumulative_hazard_of,
    logaddexp,
    logsumexp,
    tails_of_log_cumulative_hazard,
    tails_of_logit,
)
from jssr._runtime.arrays import Array, DeviceArray, namespace

#: Systems of up to this many like components are all written as polynomials of this degree.
_COMMON_DEGREE = 5
T = TypeVar("T")


def certainly(holds: Array) -> Tails:
    """The log chances of failing and of holding, where the outcome is known."""
    where = namespace(holds).where
    return Tails(where(holds, LOG_ZERO, 0.0), where(holds, 0.0, LOG_ZERO))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Structure:
    """How the states of one stage's components decide its own. This one is a single component."""

    @property
    def breadth(self) -> int:
        """Roughly how many numbers each node of the integral works on."""
        return 1

    @property
    def leverage(self) -> Array:
        """How many times over one type's chance of failing may count, if that is many."""
        return 1.0

    def state(self, tails: Tails) -> Tails:
        """Log chances that the stage fails and holds, from each type's tails, one a row."""
        return Tails(tails.below[0], tails.above[0])

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        """The same as ``state``, in probabilities rather than their logs."""
        return fails[0], holds[0]

    def extremes(self, types: int) -> Tails:
        """The state if every component holds, and if none does."""
        return certainly(np.array([True, False]))


class _Several(Structure):
    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        state = self.state(Tails(*(jnp.log(jnp.abs(p) + 1e-30) for p in (fails, holds))))
        return jnp.exp(state.below), jnp.exp(state.above)


@lru_cache(maxsize=16)
def _log_binomials(n: int) -> np.ndarray:
    ways = [1]
    for k in range(n):
        ways.append(ways[-1] * (n - k) // (k + 1))
    return np.array(list(map(math.log, ways)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LikeComponents(_Several):
    #: Logs of the numbers of ways to fail (first row) and to hold, by how many components hold.
    log_ways: Array

    @classmethod
    def of(cls, signature: np.ndarray) -> "LikeComponents":
        """From a survival signature. A small system is padded with components that have no say."""
        with np.errstate(divide="ignore"):
            logs = np.log([1 - signature, signature]) + _log_binomials(len(signature) - 1)
        never = np.full((2, 1), -np.inf)
        while logs.shape[1] <= _COMMON_DEGREE:
            logs = np.logaddexp(np.hstack([logs, never]), np.hstack([never, logs]))
        return cls(np.maximum(logs, LOG_ZERO))

    @property
    def breadth(self) -> int:
        return int(self.log_ways.shape[1] // 3)

    def state(self, tails: Tails) -> Tails:
        held = np.arange(self.log_ways.shape[1])[:, None]
        terms = held * tails.above + held[::-1] * tails.below
        return Tails(*logsumexp(self.log_ways[:, :, None] + terms[None], 1))

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        if self.log_ways.shape[1] > _COMMON_DEGREE + 1:
            return super().chances(fails, holds)
        terms = [
            holds[0] ** n * fails[0] ** (_COMMON_DEGREE - n) for n in range(_COMMON_DEGREE + 1)
        ]
        first, second = (
            sum(ways[n] * term for n, term in enumerate(terms)) for ways in jnp.exp(self.log_ways)
        )
        return first, second


def all_states(components: int) -> np.ndarray:
    """``[state, component]``: whether it holds."""
    return (np.arange(2**components)[:, None] >> np.arange(components)) % 2 == 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class UnlikeComponents(_Several):
    #: Whether the stage holds in each of ``all_states``.
    holds: Array

    @property
    def breadth(self) -> int:
        return len(self.holds)

    def state(self, tails: Tails) -> Tails:
        working = all_states(len(tails.below))[:, :, None]
        terms = jnp.where(working, tails.above[None], tails.below[None]).sum(1)
        outcomes = (~self.holds[:, None], self.holds[:, None])
        return Tails(*(logsumexp(jnp.where(own, terms, LOG_ZERO)) for own in outcomes))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class UnlikeVote(_Several):
    """At least ``s`` of many unlike components must hold; ``kinds`` has the type of each."""

    s: int = field(metadata={"static": True})
    kinds: tuple[int, ...] = field(metadata={"static": True})

    @property
    def breadth(self) -> int:
        return len(self.kinds)

    def state(self, tails: Tails) -> Tails:
        kinds = np.array(self.kinds)
        return _unlike_vote(self.s, Tails(tails.below[kinds], tails.above[kinds]))


class _Incoherent(_Several):
    """A stage that need not hold when all its components do, nor fail when none does."""

    def extremes(self, types: int) -> Tails:
        return self.state(certainly(jnp.array([[True, False]] * types)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Window(_Incoherent):
    """In a swapped diagram: the first stress is below the strength, and the second above it."""

    def state(self, tails: Tails) -> Tails:
        fails = logaddexp(tails.above[0], tails.below[0] + tails.below[1])
        return Tails(fails, tails.below[0] + tails.above[1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Outlasting(_Incoherent):
    """In a swapped diagram: every load is below the strength."""

    #: For each stress, the log of the number of its loads, or of their Poisson mean.
    log_loads: Array
    poisson: bool = field(metadata={"static": True})

    @property
    def leverage(self) -> Array:
        return 1 + jnp.exp(self.log_loads).sum()

    def state(self, tails: Tails) -> Tails:
        each = tails.above if self.poisson else log_cumulative_hazard_of(tails.refined().swapped())
        return tails_of_log_cumulative_hazard(logsumexp(each + self.log_loads[:, None]))


@dataclass(frozen=True, eq=False)
class PartlyDecided(_Incoherent):
    """A structure in which some types of component are known to hold, or to fail."""

    whole: Structure
    holding: Array
    #: For each type in ``whole``, whether it is one of those.
    decided: tuple[bool, ...]

    @property
    def leverage(self) -> Array:
        return self.whole.leverage

    def state(self, tails: Tails) -> Tails:
        known = certainly(jnp.repeat(self.holding[:, None], tails.below.shape[1], 1))
        order = np.argsort(np.argsort(self.decided, kind="stable"))
        return self.whole.state(jax.tree.map(lambda *a: jnp.concatenate(a)[order], tails, known))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BlockDiagram:
    #: For each stage, the positions of its strengths and of its stress in their lists.
    stages: tuple[tuple[tuple[int, ...], int], ...] = field(metadata={"static": True})
    structure: Structure
    #: For a standby system, the log of how many times each stage occurs.
    log_repeats: Array = None
    #: Whether the sides change places, so that the stresses are components under one strength.
    swapped: bool = field(default=False, metadata={"static": True})

    def members(self, strengths: Sequence[T], stresses: Sequence[T]) -> list[tuple[list[T], T]]:
        """Each stage's strengths, and its stress."""
        if self.swapped:
            strengths, stresses = stresses, strengths
        return [([strengths[n] for n in own], stresses[stress]) for own, stress in self.stages]

    def state(self, tails: Tails) -> Tails:
        return self.structure.state(tails)

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        return self.structure.chances(fails, holds)

    def combine(self, logits: Sequence[Array]) -> Array:
        """The logit of the system's reliability from those of its stages."""
        if self.log_repeats is None:
            return logits[0]
        each = log_cumulative_hazard_of(
            tails_of_logit(jnp.stack(logits))
        )  # the values of -log(1 - R) add up
        return tails_of_log_cumulative_hazard(logsumexp(each) + self.log_repeats).logit()


def _unlike_vote(s: int, tails: Tails) -> Tails:
    """Count the components that hold, one at a time, stopping at ``s``."""
    k, nodes = tails.below.shape
    if s > k - s + 1:  # counting failures takes fewer states
        return _unlike_vote(k - s + 1, tails.swapped()).swapped()
    never = jnp.full((1, nodes), LOG_ZERO)

    def add(
        state: tuple[DeviceArray, DeviceArray], component: Tails
    ) -> tuple[tuple[DeviceArray, DeviceArray], None]:
        short, enough = state
        advanced = short + component.above[None]
        short = logaddexp(short + component.below[None], jnp.concatenate([never, advanced[:-1]]))
        return (short, logaddexp(enough, advanced[-1])), None

    start = jnp.full((s, nodes), LOG_ZERO).at[0].set(0.0)
    (short, enough), _ = jax.lax.scan(add, (start, never[0]), tails)
    return Tails(logsumexp(short), enough)
