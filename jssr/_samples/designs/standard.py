"""The base class of the built-in designs, each of which draws by way of a scheme."""

import abc
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, whole_number
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.authorship import is_users
from jssr._samples.designs.base import Design, Pinned, Simulated, each_replicate
from jssr._samples.drawing import draw_rows
from jssr._samples.rows import Rows
from jssr._samples.sample import Traits
from jssr._samples.schemes.base import Scheme
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms


def zero_padded(values: Array, width: int) -> np.ndarray:
    return np.concatenate([values, np.zeros(width - len(values))])


@dataclass(frozen=True, repr=False)
class StandardDesign(Design):
    """A design that maps to a scheme, so that all its sizes share one compiled sampler.

    A subclass that overrides ``draw`` is traced instead, like any other design of a user's.
    """

    #: The kind of sample that it gives.
    _kind: ClassVar[Traits]
    #: The fields that are whole numbers of at least 1.
    _count_fields: ClassVar[tuple[str, ...]] = ("n", "set_size", "cycles", "failures")
    #: Whether its samples' own arrays determine the design, so that they need not carry it.
    _implied_by_sample: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in (name for name in self._count_fields if name in vars(self)):
            vars(self)[name] = whole_number(f"{type(self).__name__}: {name}", getattr(self, name))

    def __repr__(self) -> str:
        parts = [
            f"{field.name}={value!r}"
            if field.kw_only
            else repr(list(value) if isinstance(value, tuple) else value)
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(parts)})"

    @property
    def size(self) -> int:
        """The number of values in a sample."""
        return int(vars(self)["n"])

    @property
    def units(self) -> int:
        """The number of units that are measured or put on test."""
        return self.size

    def draw(self, key: Array, dist: Any) -> Any:
        """One exact draw. ``sample`` checks its input, and compiles this.

        Args:
            key: A JAX key.
            dist: A distribution with every parameter known.

        Returns:
            A ``Sample``, or an array of independent values.
        """
        return self._sample_from(jax.tree.map(jnp.asarray, self._scheme(self.size)).draw(key, dist))

    @abc.abstractmethod
    def _scheme(self, width: int) -> Scheme:
        """The scheme, padded to ``width`` values."""

    @abc.abstractmethod
    def _sample_from(self, terms: Terms) -> Any:
        """The public sample that has the terms of one draw of the scheme."""

    def _present(self, width: int) -> np.ndarray:
        """1 for each value, and 0 for the padding."""
        return zero_padded(np.ones(self.size), width)

    @property
    def _uses_built_in_draw(self) -> bool:
        return type(self).draw is StandardDesign.draw

    def _sample(self, count: int | None, key: DeviceArray, source: Source) -> Any:
        if not self._has_user_code:
            return _sample(self, count, key, source)
        return super()._sample(count, key, source)

    def _draw_with_design(self, key: DeviceArray, source: Source) -> Any:
        return (
            self.draw(key, source)
            if self._uses_built_in_draw
            else super()._draw_with_design(key, source)
        )

    def _pinned(self, sources: Iterable[Source] = (), others: Iterable[Source] = ()) -> Pinned:
        return self if self._uses_built_in_draw else super()._pinned(sources, others)

    def __init_subclass__(cls) -> None:
        if "draw" in vars(cls) and "independent" not in vars(cls):
            cls.independent = False

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _has_user_code(self) -> bool:
        return is_users(self)

    @property
    def _digest(self) -> str | None:
        if not self._has_user_code:
            return ""
        arrays = jax.tree.leaves(self._scheme(self.size))
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()

    def _check_samples(self, label: str, rows: Rows) -> None:
        if not self._uses_built_in_draw:
            return
        impossible = f"{label}: a {rows.kind.name} sample cannot come from the design {self!r}"
        if not rows.kind.is_a(self._kind):
            raise InputError(f"{impossible}.")
        for size in rows.sizes[rows.sizes != self._value_count]:
            noun = "units" if self._value_count == self.units else "failures"
            raise InputError(
                f"{label}: the sample has {size} {noun}, but its design {self!r} has "
                f"{self._value_count}."
            )
        if what := self._mismatch(rows):
            raise InputError(f"{impossible}, whose {what} differ.")

    @property
    def _value_count(self) -> int:
        """``size``, not counting delayed entries."""
        return self.size

    def _mismatch(self, rows: Rows) -> str | None:
        """What differs from the design in samples of the right kind and size, if anything."""
        if not self._implied_by_sample:
            return None
        scheme: Any = self._scheme(rows.width)
        planned = Terms(scheme.present, scheme.present, scheme.below, scheme.above)
        differ = _tail_weights(planned, rows.ranked) != _tail_weights(rows.terms, rows.ranked)
        return "ranks, removals or direction" if np.any(differ) else None

    def _scheme_for(self, label: str, rows: Rows) -> Scheme:
        return self._scheme(rows.width)

    def _simulate(
        self, source: Source, width: int, words: np.ndarray, paths: np.ndarray
    ) -> Simulated:
        unbatched = self._scheme(width), source
        scheme, sources = jax.tree.map(lambda leaf: np.asarray(leaf)[None], unbatched)
        terms = draw_rows(scheme, sources, np.zeros(len(paths), int), words, paths)
        return Simulated(
            Rows(terms, self._kind, None if self._implied_by_sample else self, self.size), terms
        )

    def _sample_of(self, arrays: Terms) -> Any:
        return self._sample_from(jax.tree.map(lambda leaf: leaf[: self.size], arrays))


def _tail_weights(terms: Terms, in_any_order: bool) -> np.ndarray:
    """Each value's two tail weights as one complex number, so that they sort as a pair."""
    pairs = terms.weight("below") + 1j * terms.weight("above")
    return np.sort(pairs) if in_any_order else pairs


@partial(jax.jit, static_argnums=(0, 1))
def _sample(design: Design, count: int | None, key: DeviceArray, source: Source) -> Any:
    return each_replicate(design.draw, count, key, source)
