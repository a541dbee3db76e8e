"""One version of a family: the programs that its code traces to at one moment."""

import contextlib
import math
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.derived import Hooks
from jssr._families.formulas.examination import examine_family, examine_known
from jssr._families.formulas.expressions import LOG_FORMS, Formulas, elementwise
from jssr._families.formulas.forms import Form, form_of
from jssr._families.summary import Summary
from jssr._runtime.arrays import Array, DeviceArray, is_traced
from jssr._runtime.user_code.programs import SCALAR, Program, TracedCode

V = TypeVar("V")
_VALUES = jax.ShapeDtypeStruct((16,), np.float64)


class _Tracing(threading.local):
    """The family and the method of each trace that this thread has begun and not finished."""

    stack: tuple[tuple[type, str], ...] = ()


_tracing = _Tracing()


@contextlib.contextmanager
def _under_way(family: type, name: str) -> Iterator[None]:
    before, _tracing.stack = _tracing.stack, (*_tracing.stack, (family, name))
    try:
        yield
    finally:
        _tracing.stack = before


def inside_a_formula() -> bool:
    return any(name != "guess" for _, name in _tracing.stack)


def being_traced(family: type) -> set[str]:
    """The family's methods that have called the code which is running."""
    return {name for owner, name in _tracing.stack if owner is family}


def one_number(family: type, name: str, value: Any) -> DeviceArray:
    if (
        not isinstance(value, jax.Array | np.ndarray | np.number | float | int)
        or np.size(value) != 1
    ):
        raise InputError(
            f"{family.__name__}.{name} must return one number for each value, not {value!r}."
        )
    return jnp.asarray(value, float).reshape(())


class Version(TracedCode):
    """A family's formulas, support and guess as they are now. Kernels are filed under it."""

    def __init__(self, dist: Any, methods: Mapping[str, Any], shared: Collection[str] = ()) -> None:
        """``methods`` are what the class states. ``shared`` parameters are guessed elsewhere."""
        self.family = type(dist).__name__
        self.ranges = tuple(dist._ranges().items())
        self.methods: set[str] = set()
        self.programs: dict[str, Program] = {}
        self._ends: tuple[float | None, ...] = (0.0, math.inf)
        self._is_examined = False
        self._guesses: list[Program] = []
        waiting = being_traced(type(dist))
        for name, method in methods.items():
            if name not in waiting and not (name == "guess" and waiting):
                with _under_way(type(dist), name):
                    self._trace(dist, name, method, shared)
                self.methods.add(name)
        super().__init__(
            repr((self.ranges, self._ends, list(self.programs))),
            *self.programs.values(),
            *self._guesses,
            settings=(self.ranges, frozenset(self.methods)),
        )

    def _trace(self, dist: Any, name: str, method: Any, shared: Collection[str]) -> None:
        def bound(names: Collection[str], values: Any) -> Any:
            filled = dist._with(dict(zip(names, values, strict=True)))
            return method.__get__(filled, type(dist)) if hasattr(method, "__get__") else method

        def traced(names: Collection[str], call: Callable[..., Any], *like: Any) -> Program:
            return Program(lambda v, *a: call(bound(names, v), *a), [SCALAR] * len(names), *like)

        def moving_ends(support: Any) -> list[DeviceArray]:
            self._ends = tuple(
                None if isinstance(e, jax.core.Tracer) else float(e) for e in support
            )
            return [end for end in support if isinstance(end, jax.core.Tracer)]

        if name == "guess":
            free = frozenset(dist._free())
            for unknown in dict.fromkeys([free, free.difference(shared)]):
                known = [n for n in dist.params if n not in unknown]
                if unknown:
                    data = Summary(_VALUES, _VALUES)
                    self._guesses.append(traced(known, lambda guess, data: guess(data), data))
        elif name == "support" and not hasattr(method, "__get__"):
            moving_ends(method)
        elif name == "support":
            self.programs[name] = traced(dist.params, moving_ends)
        else:
            self.programs[name] = traced(
                dist.params,
                lambda formula, *a: one_number(type(dist), name, formula(*a)),
                *[SCALAR] * (2 if name == "inverse" else 1),
            )

    @property
    def description(self) -> str | None:
        """The digest, if it fixes every kernel: a guess is traced again for each sample's width."""
        return None if "guess" in self.methods else self.digest

    @cached_property
    def form(self) -> Form:
        if not self._has_formulas:
            raise InputError(
                f"The formula of {self.family} calls a method that is derived from that formula."
            )
        ranges = [legal for _, legal in self.ranges]
        formulas = Formulas(self.programs, ranges, self._ends)
        if formulas.is_discrete():
            raise InputError(
                f"{self.family} is discrete: its distribution function rises only in steps. jssr "
                "takes continuous distributions. For rounded or counted data, fit a continuous "
                "family to jssr.IntervalCensored(values, values + 1)."
            )
        return form_of(formulas)

    def examined(self, dist: Any) -> None:
        """Raise if it is no continuous distribution at its known parameters, or at any at all.

        ``dist`` is pinned to it. A fit is examined where it ends.
        """
        if _tracing.stack or not self._has_formulas:
            return
        self.form  # noqa: B018 (working it out may refuse it)
        if not dist._users_parts():
            return
        if not dist._free() and not is_traced(dist):
            examine_known(dist)
        if not self._is_examined:
            self._is_examined = examine_family(dist, in_logs=bool(self.methods & {*LOG_FORMS}))

    @property
    def _has_formulas(self) -> bool:
        return bool(self.methods - {"support", "inverse", "guess"})

    def support(self, dist: Hooks) -> tuple[Array, Array]:
        moving = iter(self.programs["support"](*dist.params.values()) if None in self._ends else ())
        lower, upper = (next(moving) if end is None else end for end in self._ends)
        return lower, upper

    def inverse(self, dist: Hooks, logcdf: Array, logsf: Array) -> DeviceArray:
        return elementwise(self.programs["inverse"].__call__)(dist, logcdf, logsf)


@lru_cache(maxsize=256)
def interned(version: V, name: str) -> V:
    """The first equal version of a class of this name, whose formulas are worked out already."""
    return version
