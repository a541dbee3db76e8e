"""Samples: what was seen. A leading axis on the values makes one a batch, one data set a row."""

import dataclasses
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jssr._errors import InputError
from jssr._numerics.arrays import Array, is_traced, namespace
from jssr._samples.terms import Terms


def as_numbers(what: str, values: Any) -> Array:
    """``values`` as an array of floats. Text is refused, and a missing entry becomes NaN."""
    if is_traced(values):
        return jax.numpy.asarray(values, float)
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked entries. Remove them, as with .compressed().")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths.") from None
    if array.dtype.kind in "iuf":
        return array.astype(float)
    flat = np.full(array.size, np.nan)
    for position, item in enumerate(array.ravel().tolist()):
        is_number = isinstance(item, numbers.Number) and not isinstance(item, bool | complex)
        if is_number and array.dtype.kind == "O":
            flat[position] = item
        elif item is not None and type(item).__name__ != "NAType":
            raise InputError(f"{what} holds {item!r}, which is not a number. Give numbers only.")
    return flat.reshape(array.shape)


def as_counts(what: str, values: Any, least: int) -> Array:
    """``values`` as floats, provided that each is a whole number and at least ``least``."""
    array = as_numbers(what, values)
    if not is_traced(array):
        for bad in array[~((array >= least) & (array == np.round(array)) & np.isfinite(array))]:
            raise InputError(
                f"{what} holds {bad:g}. Each must be a whole number of at least {least}."
            )
    return array


def _fitted_to(what: str, array: Array, values: Array) -> Array:
    """``array`` in the shape of ``values``; one row of it may serve a whole batch."""
    if array.shape not in (values.shape, values.shape[-1:]):
        raise InputError(
            f"{what} has {_size(array)}, but there are {_size(values)} in values. Give one for "
            "each."
        )
    return namespace(array).broadcast_to(array, values.shape)


def _size(array: Array) -> str:
    return f"{' x '.join(map(str, array.shape)) or 1} entries"


class Sample:
    """Base class of the samples. Each is an immutable pytree."""

    #: The fields that are not arrays.
    _static: ClassVar[tuple[str, ...]] = ()
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        def flatten(sample: Any) -> tuple[list[Any], tuple[Any, ...]]:
            return [vars(sample)[n] for n in cls._arrays()], tuple(
                vars(sample)[n] for n in cls._static
            )

        def unflatten(static: tuple[Any, ...], arrays: Any) -> Any:
            sample = object.__new__(cls)
            vars(sample).update(
                zip((*cls._arrays(), *cls._static), (*arrays, *static), strict=True)
            )
            return sample

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def _arrays(cls) -> list[str]:
        fields = dataclasses.fields(cls)
        return [field.name for field in fields if field.name not in cls._static]

    def _store(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _values(self, name: str = "values") -> Array:
        what = f"{type(self).__name__}: {name}"
        values = as_numbers(what, getattr(self, name))
        if values.ndim == 0:
            raise InputError(f"{what} is a single number. Give a list or an array.")
        return values

    def __len__(self) -> int:
        return len(jax.tree.leaves(self)[0])

    def __getitem__(self, row: Any) -> Self:
        """One data set, or several, of a batch."""
        if jax.tree.leaves(self)[0].ndim < 2:
            raise TypeError(f"This {type(self).__name__} is one sample; index its arrays instead.")
        return jax.tree.map(lambda leaf: leaf[row], self)

    def _terms(self) -> Terms:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Complete(Sample):
    """Independent, fully observed values: what a plain array means."""

    values: Array

    def _terms(self) -> Terms:
        return Terms(self.values, namespace(self).broadcast_to(1.0, self.values.shape))


@dataclass(frozen=True, eq=False)
class Censored(Sample):
    """Independent units, some known only to lie beyond their value.

    ``right`` marks the units that exceed their value and ``left`` those that fall short of it.
    ``counts`` repeats each entry. ``design`` says how the test was stopped, for the bootstrap and
    the expected information; without it, that is read from the pattern of censoring.
    """

    values: Array
    _: KW_ONLY
    right: Array = None
    left: Array = None
    counts: dataclasses.InitVar[Array] = None
    design: Any = None
    _static = ("design",)

    def __post_init__(self, counts: Array) -> None:
        values = self._values()
        self._store(
            values=values, right=self._flags("right", values), left=self._flags("left", values)
        )
        if self.right is not None and self.left is not None and not is_traced(self):
            for bad in values[self.right & self.left]:
                raise InputError(f"Censored: the value {bad:g} is marked both right and left.")
        if counts is not None:
            counts = _fitted_to(
                "Censored: counts", as_counts("Censored: counts", counts, 0), values
            )
            if values.ndim > 1:
                raise InputError(
                    "Censored: counts= is for one sample. Give a batch as a list of them."
                )
            self._store(**vars(jax.tree.map(lambda a: np.repeat(a, counts.astype(int)), self)))

    def _flags(self, name: str, values: Array) -> Array:
        given = getattr(self, name)
        if given is None:
            return None
        mask = namespace(given).asarray(given)
        if mask.dtype != bool and not is_traced(mask):
            for bad in (item for item in mask.ravel().tolist() if str(item) not in _FLAGS):
                raise InputError(
                    f"Censored: {name} holds {bad!r}. It must be a mask of True and False."
                )
            mask = as_numbers(f"Censored: {name}", mask * 1)
        return _fitted_to(f"Censored: {name}", mask.astype(bool), values)

    def _terms(self) -> Terms:
        left, right = (None if mask is None else mask * 1.0 for mask in (self.left, self.right))
        censored = sum(mask for mask in (left, right) if mask is not None)
        return Terms(self.values, namespace(self).ones_like(self.values) - censored, left, right)


_FLAGS = {"0", "1", "0.0", "1.0", "True", "False"}


@dataclass(frozen=True, eq=False)
class IntervalCensored(Sample):
    """Independent units, each known to lie in ``(lower, upper]``.

    Equal ends are an exact value; an infinite end is one-sided censoring. ``design`` gives the
    inspection times, which the parametric bootstrap and the expected information need.
    """

    lower: Array
    upper: Array
    _: KW_ONLY
    design: Any = None
    _static = ("design",)

    def __post_init__(self) -> None:
        lower, upper = self._values("lower"), self._values("upper")
        if lower.shape != upper.shape:
            raise InputError(
                f"IntervalCensored: lower has {_size(lower)} and upper {_size(upper)}."
            )
        self._store(lower=lower, upper=upper)

    def _terms(self) -> Terms:
        where = namespace(self).where
        left, right = self.lower == -np.inf, self.upper == np.inf
        exact = self.lower == self.upper
        between = ~(left | right | exact)
        x = where(left, self.upper, self.lower)
        return Terms(
            x, exact * 1.0, left * 1.0, right * 1.0, between * 1.0, where(between, self.upper, x)
        )


@dataclass(frozen=True, eq=False)
class Progressive(Sample):
    """Failures in increasing order, with the number of survivors ``removed`` at each."""

    values: Array
    removed: Array

    def __post_init__(self) -> None:
        values, what = self._values(), "Progressive: removed"
        self._store(
            values=values, removed=_fitted_to(what, as_counts(what, self.removed, 0), values)
        )

    def _terms(self) -> Terms:
        return Terms(self.values, namespace(self).ones_like(self.values), above=self.removed)


@dataclass(frozen=True, eq=False)
class Ranked(Sample):
    """Independent order statistics: each value had rank ``ranks`` (1 is least) in its own set."""

    values: Array
    ranks: Array
    set_size: Array

    def __post_init__(self) -> None:
        values = self._values()
        ranks = _fitted_to("Ranked: ranks", as_counts("Ranked: ranks", self.ranks, 1), values)
        size = as_counts("Ranked: set_size", self.set_size, 1)
        size = _fitted_to("Ranked: set_size", size if size.ndim else size + 0 * ranks, values)
        if not is_traced((ranks, size)):
            for rank, limit in zip(ranks[ranks > size], size[ranks > size], strict=True):
                raise InputError(
                    f"Ranked: ranks holds {rank:g}, but set_size is {limit:g}. "
                    "A rank runs from 1 to the size of its set."
                )
        self._store(values=values, ranks=ranks, set_size=size)

    def _terms(self) -> Terms:
        ones = namespace(self).ones_like(self.values)
        return Terms(self.values, ones, self.ranks - 1, self.set_size - self.ranks)


@dataclass(frozen=True, eq=False)
class Records(Sample):
    """The successive upper records of an independent sequence, or with ``lower`` the lower ones."""

    values: Array
    _: KW_ONLY
    lower: bool = False
    _static = ("lower",)

    def __post_init__(self) -> None:
        self._store(values=self._values(), lower=bool(self.lower))

    def _terms(self) -> Terms:
        ones = namespace(self).ones_like(self.values)
        size = self.values.shape[-1]
        broken = ones * np.where(np.arange(size) < size - 1, -1.0, 0.0).reshape(
            (1,) * (ones.ndim - 1) + (-1,)
        )
        return Terms(self.values, ones, *((broken, None) if self.lower else (None, broken)))
