"""Systems: how components and their stresses combine into one that holds or fails."""

import hashlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import jax
import numpy as np

from jssr._errors import InputError, whole_number
from jssr._families.copulas.base import require_copula
from jssr._families.fixed import as_side, is_fixed
from jssr._model.evaluate import traced_value
from jssr._model.functional import Functional, ReliabilityIntegral, Sides, Signed
from jssr._model.integration.structures import (
    BlockDiagram,
    LikeComponents,
    Structure,
    UnlikeComponents,
    UnlikeVote,
    all_states,
)
from jssr._model.links import LOGIT
from jssr._model.targets import Target, check_no_copula_is_ignored
from jssr._runtime.arrays import Array
from jssr._runtime.user_code.authorship import is_users

#: The limit for ``SOutOfK``, whose cost at each node of the integral grows with ``k``.
MOST_COMPONENTS = 10_000
#: The most components, like and unlike, whose ``2**k`` states are enumerated. Like ones are
#: enumerated once in Python, but unlike ones at every node of the integral.
_MOST_TRIED, _MOST_UNLIKE = 18, 10
INACCURATE = (
    "The integral for R could not be computed to a relative accuracy of 1e-6. Either R rests on a "
    "far tail where a formula such as a cdf loses precision (state logcdf and logsf instead), or "
    "a density or a hazard has too many cycles to integrate (state its cdf or cumulative_hazard), "
    "or both distributions put weight beyond the range of a double, or a family's formulas are no "
    "distribution on all of its `support` or at some of the parameters; "
    "jssr.testing.check_distribution finds the last."
)


def _listed(side: Any) -> list[Any]:
    return list(side) if isinstance(side, list | tuple) else [side]


def _as_sides(strength: Any, stress: Any, copula: Any = None) -> Sides:
    margins = (
        [as_side("strength", dist) for dist in _listed(strength)],
        [as_side("stress", dist) for dist in _listed(stress)],
    )
    if copula is None:
        check_no_copula_is_ignored()
        return margins
    for number in filter(is_fixed, (*margins[0], *margins[1])):
        raise InputError(f"A copula cannot apply to the fixed number {number!r}. Leave it out.")
    return *margins, [require_copula("copula", copula)]


class Reliability(Target):
    """The chance that something holds, as the integral for a block diagram."""

    link = "logit"

    @abstractmethod
    def _diagram(self, strengths: int, stresses: int) -> BlockDiagram:
        """The block diagram for so many strengths and stresses. Raise if they do not suit it."""

    def value(self, strength: Any, stress: Any, copula: Any = None) -> Array:
        """The reliability, by a rule that JAX can differentiate.

        Args:
            strength: A distribution with every parameter known, a number, or a list of them.
            stress: Likewise.
            copula: Their dependence, if they have any.

        Returns:
            R, or NaN if the integral cannot be trusted.

        Raises:
            InputError: The lists do not fit it.
        """
        functional, sides = self._functional(strength, stress, copula), (strength, stress, copula)
        return traced_value(functional.link, functional.kernel, _as_sides(*sides))

    def _functional(self, *sides: Any) -> Functional:
        if len(sides) < 2:
            raise InputError(
                f"{self!r} needs a strength and a stress. For one sample, give a target such as "
                "jssr.Quantile(0.1)."
            )
        diagram = self._diagram(*(len(_listed(side)) for side in sides[:2]))
        leaves, structure = jax.tree.flatten(diagram)
        content = b"".join(np.asarray(leaf).tobytes() for leaf in leaves)
        digests = (hashlib.sha256(content).hexdigest(),) if is_users(self) else ()
        kernel = Signed(ReliabilityIntegral.of(diagram, _as_sides(*sides)))
        return Functional((structure, content), LOGIT, kernel, self, "R", INACCURATE, digests)


class System(Reliability):
    """Components with independent strengths under one common stress. Its value as a target is R.

    A subclass sets ``components`` and defines ``holds``. A model with one strength distribution
    makes the components alike; a list of them, of up to 10, gives each its own.

    Attributes:
        components: How many there are.
        stages: How many such systems take over in turn, each under a fresh stress, until one holds.
            With several, a list of distributions gives each stage its own.
    """

    components: int
    stages: int = 1

    @abstractmethod
    def holds(self, working: Sequence[bool]) -> bool:
        """The structure function, in plain Python.

        Args:
            working: For each component, whether its strength exceeds the stress.

        Returns:
            Whether the system then holds.
        """

    def survival_signature(self) -> Sequence[float]:
        """The chance that it holds, given that so many like components do.

        This tries every state of ``holds``. Override it for more than 18 components.

        Returns:
            A number for each count from 0 to ``components``.
        """
        states, holds = self._truth_table(_MOST_TRIED, "Override survival_signature.")
        return list(np.bincount(states.sum(1), holds) / np.bincount(states.sum(1)))

    def _count(self) -> int:
        if not hasattr(self, "components"):
            raise InputError(f"{type(self).__name__} must set `components`, how many it has.")
        return whole_number(f"{type(self).__name__}: components", self.components)

    def _truth_table(self, limit: int, remedy: str) -> tuple[np.ndarray, np.ndarray]:
        """Every state of the components, and whether the system holds in it."""
        if self._count() > limit:
            raise InputError(
                f"{self!r} has {self.components} components, more than the limit of {limit} whose "
                f"states can be tried in turn. {remedy}"
            )
        states = all_states(self._count())
        answers = [self.holds(working) for working in states.tolist()]
        for answer in answers:
            if not isinstance(answer, bool | np.bool | int | np.integer) or answer not in (0, 1):
                raise InputError(f"{self!r}: holds must return True or False, not {answer!r}.")
        return states, np.array(answers, bool)

    def _signature(self) -> np.ndarray:
        """The survival signature, checked."""
        signature = np.asarray(self.survival_signature(), float)
        if signature.shape != (self._count() + 1,) or not np.all(np.abs(signature - 0.5) <= 0.5):
            raise InputError(
                f"{self!r}: survival_signature must give {self.components + 1} probabilities."
            )
        if signature[0] != 0 or signature[-1] != 1:
            raise InputError(
                f"{self!r} must hold when all its components do, and fail when none does."
            )
        return signature

    def _structure(self, strengths: int) -> Structure:
        """The structure of one stage, for a list of so many strength distributions."""
        if strengths == 1:
            signature = self._signature()
            return Structure() if len(signature) == 2 else LikeComponents.of(signature)
        if strengths != self._count():
            raise _wrong_count(self, sorted({1, self.components}), strengths)
        self._signature()
        return UnlikeComponents(self._truth_table(_MOST_UNLIKE, "Give them one distribution.")[1])

    def _diagram(self, strengths: int, stresses: int) -> BlockDiagram:
        stages = whole_number(f"{type(self).__name__}: stages", self.stages)
        if stages == 1:
            if stresses != 1:
                raise InputError(
                    f"{self!r} is under one stress, but {stresses} stress distributions were "
                    f"given. For a stress at each stage, pass the system ColdStandby({stresses}); "
                    "for one strength against them all, RepeatedLoad(count=1); for one between "
                    "two, Between()."
                )
            return BlockDiagram(((tuple(range(strengths)), 0),), self._structure(strengths))
        for side, count in (("strength", strengths), ("stress", stresses)):
            if count not in (1, stages):
                raise InputError(
                    f"{self!r} needs one {side} distribution, or one for each of its {stages} "
                    f"stages, but {count} were given."
                )
        distinct = max(strengths, stresses)
        members = tuple(((n % strengths,), n % stresses) for n in range(distinct))
        return BlockDiagram(members, self._structure(1), np.log(stages / distinct))


def _wrong_count(system: System, allowed: Sequence[int], count: int) -> InputError:
    return InputError(
        f"{system!r} needs {' or '.join(map(str, allowed))} strength distribution(s), but "
        f"{count} were given. Pass a system that fits, such as Series({count})."
    )


@dataclass(frozen=True, repr=False)
class SOutOfK(System):
    """Holds if at least ``s`` of ``k`` independent strengths exceed one common stress.

    For like components, ``R = sum(C(k, j) * E[S(Y)**j * F(Y)**(k - j)] for j in s..k)``, where
    ``F`` and ``S`` are the strength's and ``Y`` is the stress. A list of ``k`` strength
    distributions gives unlike components.

    Args:
        s: How many must hold.
        k: How many there are, up to 10,000.
        counts: How many there are of each type, if the list has one distribution for each type.

    Raises:
        InputError: The numbers are not whole, or do not agree.

    Examples:
        >>> alike = jssr.Exponential(1.0)
        >>> print(round(jssr.reliability(alike, alike, jssr.SOutOfK(2, 3)), 6))
        0.5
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

    @property
    def components(self) -> int:  # type: ignore[override]
        """``k``."""
        return self.k

    def holds(self, working: Sequence[bool]) -> bool:
        """The structure function.

        Args:
            working: For each component, whether its strength exceeds the stress.

        Returns:
            Whether at least ``s`` of them are true.
        """
        return sum(working) >= self.s

    def survival_signature(self) -> Sequence[float]:
        """The chance that it holds, given that so many like components do.

        Returns:
            For each count from 0 to ``k``: 0 below ``s``, and 1 from there on.
        """
        if type(self).holds is not SOutOfK.holds:
            return super().survival_signature()
        return [0.0] * self.s + [1.0] * (self.k + 1 - self.s)

    def _structure(self, strengths: int) -> Structure:
        allowed = [len(self.counts)] if self.counts else sorted({1, self.k})
        if strengths not in allowed:
            raise _wrong_count(self, allowed, strengths)
        if strengths == 1 or type(self).holds is not SOutOfK.holds:
            return super()._structure(strengths)
        return UnlikeVote(self.s, tuple(np.repeat(np.arange(strengths), self.counts or 1).tolist()))


class Series(SOutOfK):
    """Holds if all ``k`` components do: ``SOutOfK(k, k)``. For like ones, ``R = E[S(Y)**k]``.

    Args:
        k: How many there are, up to 10,000.
        counts: How many there are of each type, if the list has one distribution for each type.

    Raises:
        InputError: The numbers are not whole, or do not agree.
    """

    def __init__(self, k: int, *, counts: Sequence[int] | None = None) -> None:
        super().__init__(k, k, counts=counts)


class Parallel(SOutOfK):
    """Holds if any component does: ``SOutOfK(1, k)``. For like ones, ``R = 1 - E[F(Y)**k]``.

    Args:
        k: How many there are, up to 10,000.
        counts: How many there are of each type, if the list has one distribution for each type.

    Raises:
        InputError: The numbers are not whole, or do not agree.
    """

    def __init__(self, k: int, *, counts: Sequence[int] | None = None) -> None:
        super().__init__(1, k, counts=counts)


@dataclass(frozen=True)
class ColdStandby(System):
    """Holds unless every one of ``stages`` subsystems fails in turn, each under a fresh stress.

    So ``1 - R`` is the product of the stages' failure probabilities. A list of ``stages``
    distributions, on either side, gives each stage its own.

    Args:
        stages: How many subsystems there are.
        components: How many like components each has, in series.

    Raises:
        InputError: Either is not a whole number of at least 1, or there are over 10,000 components.
    """

    stages: int = field()
    components: int = 1

    def __post_init__(self) -> None:
        for name in ("stages", "components"):
            vars(self)[name] = whole_number(f"ColdStandby: {name}", getattr(self, name))
        Series(self.components)

    def holds(self, working: Sequence[bool]) -> bool:
        """The structure function of one stage.

        Args:
            working: For each of its components, whether its strength exceeds the stress.

        Returns:
            Whether all of them are true.
        """
        return all(working)

    def survival_signature(self) -> Sequence[float]:
        """The chance that one stage holds, given that so many of its components do.

        Returns:
            For each count from 0 to ``components``: 1 for the last, and 0 for the others.
        """
        return Series(self.components).survival_signature()


SINGLE = SOutOfK(1, 1)


def as_target(target: object) -> Target:
    """The target that an argument names: R for one component if it is ``None``."""
    target = SINGLE if target is None else target
    if not isinstance(target, Target):
        raise InputError(
            f"The system must be one such as jssr.SOutOfK(1, 3), or another target, not "
            f"{target!r}. To estimate a function of the distributions, wrap it in jssr.Estimand."
        )
    return target


def as_system(system: object) -> System:
    """The system that an argument names: one component if it is ``None``. Other targets raise."""
    target = as_target(system)
    if not isinstance(target, System):
        raise InputError(f"This is for a system's R, and {target!r} is another kind of target.")
    return target


def label_of(target: Target | None) -> str:
    """A target's row or column label in a table of one fit."""
    return "reliability" if target is None or isinstance(target, System) else repr(target)
