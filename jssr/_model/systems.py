"""Systems: how components and their stresses combine into one that holds or fails."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from jssr._errors import InputError, whole_number
from jssr._model.wiring import Wiring, vote_table

MOST_COMPONENTS = 10_000


class System:
    """Base class of the systems."""

    def _wiring(self, strengths: int, stresses: int) -> Wiring:
        """The system for lists of distributions of these lengths, if they fit it."""
        raise NotImplementedError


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
        if k > MOST_COMPONENTS:
            raise InputError(
                f"{name}: k = {k} is more than the limit of {MOST_COMPONENTS:,} components."
            )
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

    def _wiring(self, strengths: int, stresses: int) -> Wiring:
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
        stages = ((tuple(range(strengths)), 0),)
        if strengths == 1:
            return Wiring(stages, table=None if self.k == 1 else vote_table(self.s, self.k))
        kinds = np.repeat(np.arange(strengths), self.counts or 1)
        return Wiring(stages, unlike=(self.s, tuple(kinds.tolist())))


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

    def _wiring(self, strengths: int, stresses: int) -> Wiring:
        for side, count in (("strength", strengths), ("stress", stresses)):
            if count not in (1, self.stages):
                raise InputError(
                    f"{self!r} needs one {side} distribution, or one for each of its {self.stages} "
                    f"stages, but {count} were given."
                )
        distinct = max(strengths, stresses)
        return replace(
            Series(self.components)._wiring(1, 1),
            stages=tuple(((n % strengths,), n % stresses) for n in range(distinct)),
            log_repeats=np.log(self.stages / distinct),
        )


SINGLE = SOutOfK(1, 1)


def as_system(system: object) -> System:
    """The system that an argument names: one component if it is ``None``."""
    system = SINGLE if system is None else system
    if not isinstance(system, System):
        raise InputError(f"The system must be one such as jssr.SOutOfK(1, 3), not {system!r}.")
    return system
