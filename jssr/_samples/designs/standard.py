"""What the built-in designs share: each is a scheme, in which sizes are data."""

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
from jssr._naming import is_users
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.designs.base import Design, Pinned, Simulated, each_replicate
from jssr._samples.rows import Rows
from jssr._samples.sample import Traits
from jssr._samples.schemes.base import Scheme
from jssr._samples.schemes.experiments import draw_rows
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms


def widened(values: Array, width: int) -> np.ndarray:
    return np.concatenate([values, np.zeros(width - len(values))])


@dataclass(frozen=True, repr=False)
class StandardDesign(Design):
    """A subclass that draws in its own way is traced like any other of a user's designs."""

    _kind: ClassVar[Traits]
    #: The fields that are whole numbers of at least 1.
    _counts: ClassVar[tuple[str, ...]] = ("n", "set_size", "cycles", "failures")
    #: Whether its samples' own arrays state the experiment, so that they need not carry it.
    _evident: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in (name for name in self._counts if name in vars(self)):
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
        return self._observed(jax.tree.map(jnp.asarray, self._scheme(self.size)).draw(key, dist))

    @abc.abstractmethod
    def _scheme(self, width: int) -> Scheme:
        """The experiment, padded to ``width`` values."""

    @abc.abstractmethod
    def _observed(self, terms: Terms) -> Any:
        """The sample that one draw of the scheme stands for."""

    def _present(self, width: int) -> np.ndarray:
        return widened(np.ones(self.size), width)

    @property
    def _draws_its_scheme(self) -> bool:
        return type(self).draw is StandardDesign.draw

    def _sample(self, count: int | None, key: DeviceArray, source: Source) -> Any:
        if not self._has_user_code:
            return _sample(self, count, key, source)
        return super()._sample(count, key, source)

    def _drawn(self, key: DeviceArray, source: Source) -> Any:
        return self.draw(key, source) if self._draws_its_scheme else super()._drawn(key, source)

    def _pinned(self, sources: Iterable[Source] = (), others: Iterable[Source] = ()) -> Pinned:
        return self if self._draws_its_scheme else super()._pinned(sources, others)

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

    def _check_gave(self, label: str, rows: Rows) -> None:
        if not self._draws_its_scheme:
            return
        impossible = f"{label}: a {rows.kind.name} sample cannot come from the design {self!r}"
        if not rows.kind.is_a(self._kind):
            raise InputError(f"{impossible}.")
        for size in rows.sizes[rows.sizes != self._values]:
            noun = "units" if self._values == self.units else "failures"
            raise InputError(
                f"{label}: the sample has {size} {noun}, but its design {self!r} has "
                f"{self._values}."
            )
        if what := self._disagreement(rows):
            raise InputError(f"{impossible}, whose {what} differ.")

    @property
    def _values(self) -> int:
        """``size``, without any entries."""
        return self.size

    def _disagreement(self, rows: Rows) -> str | None:
        """What differs from the design in samples of the right kind and size, if anything."""
        if not self._evident:
            return None
        scheme: Any = self._scheme(rows.width)
        ours = Terms(scheme.present, scheme.present, scheme.below, scheme.above)
        differ = _tail_weights(ours, rows.ranked) != _tail_weights(rows.terms, rows.ranked)
        return "ranks, removals or direction" if np.any(differ) else None

    def _scheme_behind(self, label: str, rows: Rows) -> Scheme:
        return self._scheme(rows.width)

    def _simulate(
        self, source: Source, width: int, words: np.ndarray, paths: np.ndarray
    ) -> Simulated:
        one = self._scheme(width), source
        scheme, sources = jax.tree.map(lambda leaf: np.asarray(leaf)[None], one)
        terms = draw_rows(scheme, sources, np.zeros(len(paths), int), words, paths)
        return Simulated(Rows(terms, self._kind, None if self._evident else self, self.size), terms)

    def _sample_of(self, arrays: Terms) -> Any:
        return self._observed(jax.tree.map(lambda leaf: leaf[: self.size], arrays))


def _tail_weights(terms: Terms, in_any_order: bool) -> np.ndarray:
    """Both of each value's, as one complex number."""
    pairs = terms.weight("below") + 1j * terms.weight("above")
    return np.sort(pairs) if in_any_order else pairs


@partial(jax.jit, static_argnums=(0, 1))
def _sample(design: Design, count: int | None, key: DeviceArray, source: Source) -> Any:
    return each_replicate(design.draw, count, key, source)
