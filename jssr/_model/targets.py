"""Targets: what is to be estimated, as a function of the fitted distributions."""

import contextlib
import inspect
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, one_of
from jssr._model.functional import Functional, Signed, TracedValue
from jssr._model.links import LINKS
from jssr._naming import Named
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.authorship import is_users
from jssr._runtime.user_code.programs import SCALAR, Program


class _CopulaGuard(threading.local):
    """Records, in each thread, a target that is being traced without its model's copula."""

    #: The target whose value is being traced, if its model has a copula that it does not take.
    ignoring_target: "Target | None" = None


_copula_guard = _CopulaGuard()


@contextlib.contextmanager
def _ignoring_copula(target: "Target | None") -> Iterator[None]:
    before = _copula_guard.ignoring_target
    _copula_guard.ignoring_target = target or before
    try:
        yield
    finally:
        _copula_guard.ignoring_target = before


def check_no_copula_is_ignored() -> None:
    """Raise if the target being traced integrates for R without its model's copula."""
    if (target := _copula_guard.ignoring_target) is not None:
        raise InputError(
            f"{target!r} integrates as if strength and stress were independent, but the "
            "model has a copula. Give its function a third argument named copula, and pass that "
            "on, as in jssr.reliability(strength, stress, copula=copula)."
        )


class Target(Named, ABC):
    """A differentiable function of a model's distributions, to be estimated.

    A subclass defines ``value``, and sets ``link`` to ``"log"`` if that is positive or to
    ``"logit"`` if it is a probability. Intervals are worked out on the link's scale. Whatever takes
    a system takes any target. If ``value`` has a further argument named ``copula``, it is given the
    model's, or ``None``.
    """

    link: str = "identity"

    @abstractmethod
    def value(self, strength: Any, stress: Any) -> Array:
        """The target's value, in ``jax.numpy``.

        Args:
            strength: A distribution with every parameter known, or a list if the model has one. In
                a fit of one sample it is the only argument.
            stress: Likewise.

        Returns:
            One number, on the target's own scale and not the link's.
        """

    def _functional(self, *sides: Any) -> Functional:
        """The target as kernels compute it, for sides with this structure. A copula comes third."""
        one_of("link", self.link, LINKS)
        link = LINKS[self.link]
        self._check_takes(self.value, len(sides[:2]))

        def linked(*sides: Any) -> DeviceArray:
            copula = sides[2] if len(sides) > 2 else None
            with _ignoring_copula(None if self._takes_copula or copula is None else self):
                value = self.value(*sides[:2], **{"copula": copula} if self._takes_copula else {})
            if not isinstance(value, jax.Array | np.ndarray | float | int) or np.size(value) != 1:
                raise InputError(f"{self!r} must give one number, not {value!r}.")
            return link(jnp.asarray(value, float).reshape(()))

        program = Program(linked, *jax.tree.map(lambda _: SCALAR, sides))
        trouble = (
            f"{self!r} or its derivative is not a finite number between {link.lower:g} and "
            f"{link.upper:g} there. Check its link, and that any mean or integral in it exists."
        )
        kernel = Signed(TracedValue(program))
        return Functional(program, link, kernel, self, repr(self), trouble, (program.digest,))

    @property
    def _is_users_formula(self) -> bool:
        return isinstance(self, Estimand) or is_users(self.value)

    @property
    def _takes_copula(self) -> bool:
        return "copula" in inspect.signature(self.value).parameters

    def _check_takes(self, function: Callable[..., Any], count: int) -> None:
        try:
            extra = {"copula": None} if self._takes_copula else {}
            inspect.signature(function).bind(*[None] * count, **extra)
        except TypeError:
            expected = "(strength, stress)" if count == 2 else "the one distribution alone"
            raise InputError(f"{self!r} does not suit this fit: it must take {expected}.") from None


@dataclass(frozen=True, repr=False)
class Estimand(Target):
    """Any function of the distributions that is differentiable, at least piecewise, as a target.

    Args:
        function: Takes ``(strength, stress)``, or the one distribution of a fit of one sample, and
            returns one number. It is written in ``jax.numpy``, and may use the distributions'
            parameters and methods, ``jssr.reliability`` and ``jssr.expectation``. A further
            argument named ``copula`` is given the model's, or ``None``.
        link: ``"identity"``, ``"log"`` for a positive quantity or ``"logit"`` for a probability.
        name: Its label in tables; by default, the function's name.

    Raises:
        InputError: ``function`` cannot be called, or the link is unknown.

    Examples:
        >>> factor = jssr.Estimand(lambda x, y: x.mean() / y.mean(), link="log")
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        >>> round(jssr.fit(model, strength=[4, 8], stress=[1, 3]).estimate(factor), 6)
        3.0
    """

    function: Callable[..., Array]
    _: KW_ONLY
    link: str = "identity"
    name: str | None = None

    def __post_init__(self) -> None:
        one_of("link", self.link, LINKS)
        if not callable(self.function):
            raise InputError(
                f"Estimand takes a function of the distributions, not {self.function!r}."
            )

    def __repr__(self) -> str:
        function_name = getattr(self.function, "__name__", type(self.function).__name__)
        return self.name or f"Estimand({function_name})"

    @property
    def _takes_copula(self) -> bool:
        return "copula" in inspect.signature(self.function).parameters

    def value(self, *sides: Any, copula: Any = None) -> Array:
        """The target's value.

        Args:
            *sides: The strength and the stress, or one distribution alone.
            copula: Passed on if ``function`` has an argument of this name.

        Returns:
            ``function(*sides)``.

        Raises:
            InputError: ``function`` does not take so many arguments.
        """
        self._check_takes(self.function, len(sides))
        return self.function(*sides, **{"copula": copula} if self._takes_copula else {})


@dataclass(frozen=True, repr=False)
class Quantile(Target):
    """The value below which the share ``p`` of a distribution lies: B10 is ``Quantile(0.1)``.

    Its link is the log for a distribution of positive values, and otherwise the identity.

    Args:
        p: Between 0 and 1.
        side: ``"strength"``, which is also the one sample of ``fit_distribution``, or ``"stress"``.

    Raises:
        InputError: ``p`` or ``side`` is not allowed.

    Examples:
        >>> fit = jssr.fit_distribution(jssr.Exponential(), [1, 3])
        >>> round(fit.estimate(jssr.Quantile(0.5)), 6)
        1.386294
    """

    p: float
    _: KW_ONLY
    side: str = "strength"

    def __post_init__(self) -> None:
        one_of("side", self.side, ("strength", "stress"))
        if not isinstance(self.p, float | np.floating) or not 0 < self.p < 1:
            raise InputError(
                f"Quantile: p = {self.p!r} is not allowed. It must be between 0 and 1."
            )
        vars(self)["p"] = float(self.p)

    def __repr__(self) -> str:
        return f"Quantile({self.p!r}{', side=' + repr(self.side) if self.side == 'stress' else ''})"

    def _distribution(self, strength: Any, stress: Any = None) -> Any:
        dist = strength if self.side == "strength" else stress
        if dist is None or isinstance(dist, list):
            raise InputError(
                f"{self!r} needs one {self.side} distribution. For one of a list, use "
                f"jssr.Estimand(lambda strength, stress: {self.side}[0].ppf({self.p}))."
            )
        return dist

    def value(self, strength: Any, stress: Any = None) -> Array:
        """The target's value.

        Args:
            strength: A distribution with every parameter known.
            stress: Likewise; needed only if it is the ``side``.

        Returns:
            ``ppf(p)`` of the distribution on that side.

        Raises:
            InputError: That side is missing, or is a list.
        """
        return self._distribution(strength, stress).ppf(self.p)

    def _functional(self, *sides: Any) -> Functional:
        ends = []
        jax.eval_shape(lambda dist: ends.append(dist.support[0]), self._distribution(*sides[:2]))
        positive = isinstance(ends[0], float | int) and ends[0] >= 0
        target = Estimand(self.value, link="log" if positive else "identity", name=repr(self))
        return replace(target._functional(*sides), target=self, digests=())
