"""Systems: how components and their stresses combine into one that holds or fails."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, whole_number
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


class Stage(NamedTuple):
    """Components under one stress, given by their positions in the lists of distributions."""

    vote: "SOutOfK"
    strengths: tuple[int, ...]
    stress: int


class System:
    """Base class of the systems."""

    def _stages(self, strengths: int, stresses: int) -> list[Stage]:
        """The stages, for lists of distributions of these lengths."""
        raise NotImplementedError

    def _combine(self, logits: Sequence[Array]) -> Array:
        """The logit of the system's reliability from those of its stages."""
        return logits[0]


@dataclass(frozen=True, repr=False)
class SOutOfK(System):
    """Holds if at least ``s`` of ``k`` independent strengths exceed one common stress.

    A list of ``k`` strength distributions gives unlike components. With ``counts``, the list has
    one distribution for each type of component, and ``counts`` says how many there are of each.
    """

    s: int
    k: int
    _: KW_ONLY
    counts: Sequence[int] | None = None

    def __post_init__(self) -> None:
        name = type(self).__name__
        k = whole_number(f"{name}: k", self.k)
        s = whole_number(f"{name}: s", self.s)
        if s > k:
            raise InputError(
                f"SOutOfK: s = {s} exceeds k = {k}. At least s of the k components must hold, "
                f"so s runs from 1 to k; did you mean SOutOfK({k}, {s})?"
            )
        vars(self).update(s=s, k=k)
        if self.counts is not None:
            counts = tuple(whole_number(f"{name}: each of counts", n) for n in self.counts)
            if sum(counts) != k:
                raise InputError(f"{name}: counts add up to {sum(counts)}, but k = {k}.")
            vars(self).update(counts=counts)

    def __repr__(self) -> str:
        sizes = f"{self.s}, {self.k}" if type(self) is SOutOfK else str(self.k)
        return f"{type(self).__name__}({sizes}{f', counts={self.counts}' if self.counts else ''})"

    def _stages(self, strengths: int, stresses: int) -> list[Stage]:
        if stresses != 1:
            raise InputError(
                f"{self!r} is under one stress, but {stresses} stress distributions were given. "
                f"For a stress at each stage, pass the system ColdStandby({stresses})."
            )
        allowed = [len(self.counts)] if self.counts else sorted({1, self.k})
        if strengths not in allowed:
            raise InputError(
                f"{self!r} needs {' or '.join(map(str, allowed))} strength distribution(s), but "
                f"{strengths} were given. Pass a system that fits, such as Series({strengths})."
            )
        return [Stage(self, tuple(range(strengths)), 0)]

    def _state(self, tails: Tails) -> Tails:
        """Log probabilities of failing and of holding, from the tails of each type, one a row."""
        types = tails.below.shape[0]
        if types > 1:
            kinds = np.repeat(np.arange(types), self.counts or 1)
            return _unlike_vote(self.s, Tails(tails.below[kinds], tails.above[kinds]))
        if self.k == 1:
            return Tails(tails.below[0], tails.above[0])
        held = np.arange(self.k + 1)[:, None]
        log_choose = np.array([[math.log(math.comb(self.k, n))] for n in range(self.k + 1)])
        terms = log_choose + held * tails.above + (self.k - held) * tails.below
        return Tails(logsumexp(terms[: self.s]), logsumexp(terms[self.s :]))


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


class Series(SOutOfK):
    """Holds if all ``k`` components do."""

    def __init__(self, k: int, *, counts: Sequence[int] | None = None) -> None:
        super().__init__(k, k, counts=counts)


class Parallel(SOutOfK):
    """Holds if any of ``k`` components does."""

    def __init__(self, k: int, *, counts: Sequence[int] | None = None) -> None:
        super().__init__(1, k, counts=counts)


@dataclass(frozen=True)
class ColdStandby(System):
    """Holds unless every one of ``stages`` subsystems fails in turn, each under a fresh stress.

    A stage is a series of ``components`` like components. A list of ``stages`` distributions, on
    either side, gives each stage its own.
    """

    stages: int
    components: int = 1

    def __post_init__(self) -> None:
        for name in ("stages", "components"):
            vars(self)[name] = whole_number(f"ColdStandby: {name}", getattr(self, name))

    def _stages(self, strengths: int, stresses: int) -> list[Stage]:
        for side, count in (("strength", strengths), ("stress", stresses)):
            if count not in (1, self.stages):
                raise InputError(
                    f"{self!r} needs one {side} distribution, or one for each of its {self.stages} "
                    f"stages, but {count} were given."
                )
        vote = Series(self.components)
        return [
            Stage(vote, (n % strengths,), n % stresses) for n in range(max(strengths, stresses))
        ]

    def _combine(self, logits: Sequence[Array]) -> Array:
        # The stages' values of -log(1 - R) add up.
        each = log_hazard_of(tails_of_logit(jnp.stack(logits)))
        total = logsumexp(each) + math.log(self.stages / len(logits))
        return tails_of_log_hazard(total).logit()


SINGLE = SOutOfK(1, 1)


def as_system(system: object, strengths: int, stresses: int) -> System:
    """The system that an argument names, checked against the numbers of distributions."""
    system = SINGLE if system is None else system
    if not isinstance(system, System):
        raise InputError(f"The system must be one such as jssr.SOutOfK(1, 3), not {system!r}.")
    system._stages(strengths, stresses)
    return system
