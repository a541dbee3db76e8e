"""A system as the kernels see it. Small systems differ only in data, and so share compiled code.

Given the stress ``y``, the components fail independently. For ``k`` like ones, with the survival
signature ``phi`` of Coolen and Coolen-Maturi (2012)::

    P(the stage holds | y) = sum over j of phi[j] C(k, j) S(y)**j F(y)**(k - j)

Unlike components are summed over their states, or counted by recursion. The chances of failing and
of holding are computed separately, so that neither is found by subtraction.
"""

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
#: Added to a probability before its log is taken, so that a zero has a finite log and derivative.
_LOG_GUARD = 1e-30


def certainly(holds: Array) -> Tails:
    """The log chances of failing and of holding, where the outcome is known."""
    where = namespace(holds).where
    return Tails(where(holds, LOG_ZERO, 0.0), where(holds, 0.0, LOG_ZERO))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Structure:
    """How the states of a stage's components decide the stage's. This class is one component."""

    @property
    def breadth(self) -> int:
        """Roughly how many numbers each node of the integral works on."""
        return 1

    @property
    def leverage(self) -> Array:
        """The factor by which the structure may magnify an error in a tail, where that is large."""
        return 1.0

    def state(self, tails: Tails) -> Tails:
        """Log chances that the stage fails and holds, from each type's tails, one a row."""
        return Tails(tails.below[0], tails.above[0])

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        """The probabilities that the stage fails and holds, from those of each type, one a row."""
        return fails[0], holds[0]

    def extremes(self, types: int) -> Tails:
        """The state if every component holds, and if none does."""
        return certainly(np.array([True, False]))


class _Several(Structure):
    """A structure of several components, whose ``chances`` come from its ``state`` in logs."""

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        state = self.state(Tails(*(jnp.log(jnp.abs(p) + _LOG_GUARD) for p in (fails, holds))))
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
    """Components with one distribution, for which each chance is a polynomial in F and S."""

    #: Logs of the numbers of ways to fail (first row) and to hold, by how many components hold.
    log_ways: Array

    @classmethod
    def of(cls, signature: np.ndarray) -> "LikeComponents":
        """Build it from a survival signature, padding a small one with irrelevant components."""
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
        holding_count = np.arange(self.log_ways.shape[1])[:, None]
        terms = holding_count * tails.above + holding_count[::-1] * tails.below
        return Tails(*logsumexp(self.log_ways[:, :, None] + terms[None], 1))

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        if self.log_ways.shape[1] > _COMMON_DEGREE + 1:
            return super().chances(fails, holds)
        terms = [
            holds[0] ** n * fails[0] ** (_COMMON_DEGREE - n) for n in range(_COMMON_DEGREE + 1)
        ]
        stage_fails, stage_holds = (
            sum(ways[n] * term for n, term in enumerate(terms)) for ways in jnp.exp(self.log_ways)
        )
        return stage_fails, stage_holds


def all_states(components: int) -> np.ndarray:
    """Every state of so many components, as ``[state, component]``: true where it holds."""
    return (np.arange(2**components)[:, None] >> np.arange(components)) % 2 == 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class UnlikeComponents(_Several):
    """Components with a distribution each, summed over all their states."""

    #: Whether the stage holds in each of ``all_states``.
    holds: Array

    @property
    def breadth(self) -> int:
        return len(self.holds)

    def state(self, tails: Tails) -> Tails:
        working = all_states(len(tails.below))[:, :, None]
        terms = jnp.where(working, tails.above[None], tails.below[None]).sum(1)
        outcomes = (~self.holds[:, None], self.holds[:, None])
        return Tails(*(logsumexp(jnp.where(outcome, terms, LOG_ZERO)) for outcome in outcomes))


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
    """``Between``, in a swapped diagram: the strength lies above one stress and below the other."""

    def state(self, tails: Tails) -> Tails:
        fails = logaddexp(tails.above[0], tails.below[0] + tails.below[1])
        return Tails(fails, tails.below[0] + tails.above[1])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Outlasting(_Incoherent):
    """``RepeatedLoad``, in a swapped diagram: every load is below the strength."""

    #: For each stress, the log of the number of its loads, or of their Poisson mean.
    log_loads: Array
    poisson: bool = field(metadata={"static": True})

    @property
    def leverage(self) -> Array:
        return 1 + jnp.exp(self.log_loads).sum()

    def state(self, tails: Tails) -> Tails:
        log_rates = (
            tails.above if self.poisson else log_cumulative_hazard_of(tails.refined().swapped())
        )
        return tails_of_log_cumulative_hazard(logsumexp(log_rates + self.log_loads[:, None]))


@dataclass(frozen=True, eq=False)
class PartlyDecided(_Incoherent):
    """A structure in which some types of component are known to hold, or to fail."""

    whole: Structure
    holding: Array
    #: For each type in ``whole``, whether its state is known; ``holding`` has those states.
    decided: tuple[bool, ...]

    @property
    def leverage(self) -> Array:
        return self.whole.leverage

    def state(self, tails: Tails) -> Tails:
        known = certainly(jnp.repeat(self.holding[:, None], tails.below.shape[1], 1))
        order = np.argsort(np.argsort(self.decided, kind="stable"))
        return self.whole.state(
            jax.tree.map(lambda *logs: jnp.concatenate(logs)[order], tails, known)
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BlockDiagram:
    """A system: its stages, the distributions in each, and the structure that they share."""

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
        return [
            ([strengths[n] for n in positions], stresses[stress])
            for positions, stress in self.stages
        ]

    def state(self, tails: Tails) -> Tails:
        return self.structure.state(tails)

    def chances(self, fails: DeviceArray, holds: DeviceArray) -> tuple[Array, Array]:
        return self.structure.chances(fails, holds)

    def combine(self, logits: Sequence[Array]) -> Array:
        """The logit of the system's reliability from those of its stages."""
        if self.log_repeats is None:
            return logits[0]
        # The stages' values of -log(1 - R) add up.
        log_terms = log_cumulative_hazard_of(tails_of_logit(jnp.stack(logits)))
        return tails_of_log_cumulative_hazard(logsumexp(log_terms) + self.log_repeats).logit()


def _unlike_vote(s: int, tails: Tails) -> Tails:
    """The log chances that fewer than ``s`` components hold, and that at least ``s`` do.

    This is the recursion for the Poisson binomial distribution, adding one component at a time.
    """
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
