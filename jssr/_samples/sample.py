"""The base class of every sample, and the traits that say which methods apply to one."""

import abc
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced, namespace
from jssr._runtime.user_code.authorship import is_users
from jssr._runtime.user_code.errors import explained
from jssr._samples.numbers import as_numbers
from jssr._samples.schemes.base import Scheme
from jssr._samples.terms import UNSEEN, Terms, Weights, normalised_terms


class Objection(NamedTuple):
    """A broken rule: where it ``applies`` (a mask, or one ``bool`` for all), and the message."""

    applies: Array
    complaint: str


class Empirical(NamedTuple):
    """A nonparametric estimate of ``F`` at increasing values."""

    x: np.ndarray
    cdf: np.ndarray
    #: The estimate is conditional on exceeding this value, the earliest delayed entry.
    given: float = -np.inf


def uncensored(terms: Terms) -> bool:
    """Whether every value of a batch has the weight 1 on ``log f``, and no other weight."""
    tails = jax.tree.leaves(terms._replace(x=None, density=None, upper=None))
    return not any(map(np.any, tails)) and bool(np.all(terms.density == terms.present))


def always(*_: Any) -> bool:
    return True


def never(*_: Any) -> bool:
    return False


def _no_estimate(terms: Terms) -> None:
    return None


def _non_finite_weights(terms: Terms) -> Iterator[Objection]:
    for name in (*Weights._fields, *UNSEEN):
        if (weight := getattr(terms, name)) is not None:
            non_finite = ~namespace(weight).isfinite(weight)
            yield Objection(non_finite, f"has a weight {name} that is not finite.")


@dataclass(frozen=True)
class Traits:
    """A kind of sample: all that is known of it besides its likelihood.

    The defaults claim nothing, so that a method which needs more than the likelihood is refused.
    Each function takes the terms of a batch unless its comment says otherwise; one of two arguments
    also takes the design. They must be named, module-level functions, because a record is pickled
    with a fit and is part of the key under which compiled code is cached.
    """

    #: Shown in messages, and part of the digest of a user's design in a study's folder.
    name: str = ""
    #: ``None`` for a kind that an option such as ``entry=`` gives, so that no design or method
    #: takes it for the plain class.
    sample_class: type["Sample"] | None = None
    #: Whether the weights of the tails count the rest of each value's set, not censored units.
    ranked: bool = False
    #: Whether each unit failed or was censored, so that blocks pool into one Kaplan-Meier estimate.
    life_test: bool = False
    #: How many successive terms belong to each value that the user gave.
    terms_per_unit: int = 1
    #: The name of the one family for which the terms are the likelihood, if there is only one.
    only_family: str | None = None
    #: Whether the values can be resampled, within any ranks. By default, ``independent``.
    independent_if: Callable[[Terms, Any], bool] | None = None
    #: Whether there is a fixed number of continuous values. By default, ``continuous``.
    continuous_if: Callable[[Terms, Any], bool] | None = None
    #: Whether exponential data would have a total time on test that is gamma distributed.
    gamma_time_on_test_if: Callable[[Terms, Any], bool] = never
    #: Whether the equally weighted values estimate ``F`` without bias. By default, if they are
    #: ``independent`` and uncensored.
    representative_if: Callable[[Terms], bool] | None = None
    #: The rows whose ordered values do not estimate ``F``, and what a message calls such data.
    unordered_if: Callable[[Terms], Array] = always
    unordered_name: str | None = None
    #: A nonparametric estimate of ``F`` from one data set, if the general one does not apply.
    empirical: Callable[[Terms], Empirical | None] = _no_estimate
    #: The values that break the rules of the kind.
    objections: Callable[[Terms], Iterator[Objection]] = _non_finite_weights
    #: The scheme of samples that name no design, from a label for errors and the terms.
    infer_scheme: Callable[[str, Terms], Scheme] | None = None

    @property
    def independent(self) -> bool:
        """What the class declares as ``Sample.independent``."""
        return self.sample_class is not None and self.sample_class.independent

    @property
    def continuous(self) -> bool:
        """What the class declares as ``Sample.continuous``."""
        return self.sample_class is not None and self.sample_class.continuous

    def is_a(self, other: "Traits") -> bool:
        """Whether this is the other kind, or that of a subclass of its class."""
        if self.sample_class is None or other.sample_class is None:
            return self == other
        return issubclass(self.sample_class, other.sample_class)

    def unordered(self, terms: Terms) -> Objection:
        """The rows whose ordered values do not estimate ``F``, and what to call them."""
        name = self.unordered_name or f"a sample of the kind {self.name}"
        return Objection(self.unordered_if(terms), name)

    def count_units(self, terms: Terms) -> Array:
        """How many units each data set measured or put on test."""
        if self.ranked and terms.unplaced is not None:  # a censored unit has no density
            return terms.present.sum(-1)
        xp = namespace(terms)
        weights = [terms.density] if self.ranked else jax.tree.leaves(terms.weights)
        return xp.round(sum(xp.maximum(weight, 0).sum(-1) for weight in weights)).astype(int)

    def count_observations(self, terms: Terms) -> Array:
        """How many values each row recorded. Units withdrawn at a failure do not count."""
        if self.ranked:
            return self.count_units(terms)
        density, below, above, between = (
            0.0 if weight is None else np.maximum(weight, 0.0) for weight in terms.weights
        )
        located = density + between
        return np.where(located > 0, located, below + above).sum(1).round().astype(int)


def settings_equal(first: Any, second: Any) -> bool:
    """Equality for settings and designs, which may hold lists and arrays."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(
            settings_equal(first[n], second[n]) for n in first
        )
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(settings_equal, first, second))
    if isinstance(first, np.ndarray | jax.Array):
        return not is_traced((first, second)) and np.array_equal(first, second)
    if hasattr(first, "draw"):
        return settings_equal(vars(first), vars(second))
    return bool(first == second)


class _Settings(dict[str, Any]):
    """A sample's fields that are not arrays, as part of its pytree's structure."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __eq__(self, other: object) -> bool:
        return settings_equal(self, other)

    def __ne__(self, other: object) -> bool:
        return not settings_equal(self, other)


class _WithArrays(abc.ABCMeta):
    """Makes arrays of the lists in a user's sample, however its ``__init__`` is written."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        sample = super().__call__(*args, **kwargs)
        if is_users(cls):
            sample._make_arrays()
        return sample

    @property
    def __signature__(cls) -> inspect.Signature:
        """The signature of ``__init__``, so that ``help`` does not show that of ``__call__``."""
        signature = inspect.signature(cls.__init__)  # type: ignore[misc]
        return signature.replace(parameters=list(signature.parameters.values())[1:])


@dataclass(frozen=True, eq=False)
class Sample(metaclass=_WithArrays):
    """The data observed from one distribution: the base class of the samples.

    A subclass is a frozen dataclass that defines ``terms`` for one data set, in ``jax.numpy``. Its
    lists become arrays, and it is a pytree of those. A leading axis on the first array makes it a
    batch, one data set a row; ``len`` and indexing then count and pick data sets.

    A subclass gets maximum likelihood, its intervals and Bayes. Whatever needs more than the
    likelihood is refused by name, unless one of the attributes below allows it.

    Args:
        design: The design that gave it, which the parametric bootstrap repeats.

    Attributes:
        independent: Set it to True if the values, with their weights, are independent and
            identically distributed. That allows the nonparametric bootstrap.
        continuous: Set it to True if the weights are fixed in advance and every value is
            continuous, as censoring at a set time is not. That allows r*.

    Raises:
        TypeError: If a subclass without ``terms`` is instantiated.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Minima(jssr.Sample):  # each value is the least of k units
        ...     values: list
        ...     k: int
        ...     def terms(self):
        ...         return jssr.Terms(self.values, density=1, above=self.k - 1)
        >>> Minima([0.3, 0.1, 0.7], k=4).units
        12
    """

    design: Any = field(default=None, kw_only=True, repr=False)

    independent: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    #: What a built-in class claims of its samples. Read it through ``_kind``.
    _traits: ClassVar[Traits] = Traits()

    @abc.abstractmethod
    def terms(self) -> Terms:
        """The log-likelihood of one data set, up to a constant.

        Returns:
            A ``jssr.Terms``: the values, and the weight of each logarithm at them.
        """

    @property
    def units(self) -> Any:
        """How many units were measured or put on test: an int, or an array of them for a batch.

        It is the sum of the positive weights of ``terms``, unless a subclass says otherwise. The
        units of a ranked set that were only ranked do not count, nor those between records.
        """
        units = self._kind.count_units(self._terms())
        return units if np.ndim(units) or is_traced(units) else int(units)

    def __init_subclass__(cls) -> None:
        # What a class declares holds for its own likelihood, and not for a subclass's.
        owner = _class_defining_terms(cls)
        if owner is cls or not issubclass(owner, Sample):
            classes = cls.__mro__[: cls.__mro__.index(owner) + 1]
            for name in ("independent", "continuous"):
                setattr(cls, name, next((vars(c)[name] for c in classes if name in vars(c)), False))

        # Every subclass is a pytree: its arrays are the leaves, and its other fields are static.
        def flatten(sample: Sample) -> tuple[list[Any], Any]:
            names = sample._array_names()
            return [vars(sample)[name] for name in names], (names, sample._settings())

        def unflatten(structure: Any, arrays: Any) -> Sample:
            names, settings = structure
            return cls._unchecked(**dict(zip(names, arrays, strict=True)), **settings, _names=names)

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        """A sample with these fields, made without running the checks of ``__init__``."""
        sample = object.__new__(cls)
        vars(sample).update({"design": None, **fields})
        return sample

    def _store(self, **fields: Any) -> None:
        """Set fields of the frozen dataclass, while it is being made."""
        vars(self).update(fields)

    def _array_names(self) -> tuple[str, ...]:
        """The fields that are leaves of the pytree.

        A copy made by JAX stores the names, because its leaves need not be arrays.
        """
        return vars(self).get("_names") or tuple(
            name for name, value in vars(self).items() if isinstance(value, np.ndarray | jax.Array)
        )

    def _settings(self) -> _Settings:
        arrays = {"_names", *self._array_names()}
        return _Settings({name: v for name, v in vars(self).items() if name not in arrays})

    def _make_arrays(self) -> None:
        """Convert the lists of a user's sample to arrays, and its NumPy scalars to numbers."""
        owner = type(self).__name__
        for name, value in vars(self).items():
            if is_traced(value):
                vars(self)[name] = jax.numpy.asarray(value)
            elif isinstance(value, list | tuple | range) or np.ndim(value):
                vars(self)[name] = _as_array(f"{owner}: {name}", value)
            elif isinstance(value, np.generic | np.ndarray | jax.Array):
                vars(self)[name] = value.item()
        if not self._array_names():
            raise InputError(f"{owner} holds no list or array of values.")
        rows = self._shape[:-1]
        for name in self._array_names():  # one row of an array may serve a whole batch
            if rows and (array := vars(self)[name]).ndim < len(self._shape):
                vars(self)[name] = namespace(array).broadcast_to(array, (*rows, *array.shape))

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of the values, which are the first array that is not a scalar."""
        shapes = [np.shape(vars(self)[name]) for name in self._array_names()]
        return max(shapes, key=len) if "_names" in vars(self) else next(filter(None, shapes), ())

    @property
    def _is_built_in(self) -> bool:
        return not is_users(type(self))

    @property
    def _kind(self) -> Traits:
        """The traits of this sample."""
        cls = type(self)
        if is_users(_class_defining_terms(cls)):
            return kind_of(cls)
        return self._special_kind() or kind_of(cls)

    def _special_kind(self) -> Traits | None:
        """The traits that replace the class's because of an option, such as delayed entry."""
        return None

    @property
    def _design(self) -> Any:
        """The value of ``Rows.design``, which differs from ``design`` only for pooled samples."""
        return self.design

    @property
    def _batch_key(self) -> object:
        """What must be equal in the samples of one batch, besides their class and design."""
        return None

    def __len__(self) -> int:
        return self._shape[0]

    def __getitem__(self, row: Any) -> Self:
        """One data set, or several, of a batch."""
        if len(self._shape) < 2:
            raise TypeError(f"This {type(self).__name__} is one sample; index its arrays instead.")
        return jax.tree.map(lambda leaf: leaf[row], self)

    def _terms(self) -> Terms:
        """The terms of a data set or a batch. A user's are written for one, and are checked."""
        if not is_users(type(self).terms):
            return self.terms()
        if len(self._shape) > 1:
            return jax.vmap(Sample._terms)(self)
        with explained():
            return normalised_terms(type(self).__name__, self.terms())

    def _stated_units(self) -> Array:
        """``units`` if a subclass overrides it, mapped over any batch; otherwise ``None``."""
        if type(self).units is Sample.units:
            return None
        if len(self._shape) > 1:
            return jax.vmap(Sample._stated_units)(self)
        with explained():
            return self.units


@cache
def _class_defining_terms(cls: type[Sample]) -> type:
    return next(base for base in cls.__mro__ if "terms" in vars(base))


@cache
def kind_of(cls: type[Sample]) -> Traits:
    """The traits of a class's samples, where no option changes them.

    Traits are claims about a likelihood, so a subclass that defines its own ``terms`` inherits
    none of them. It does inherit a restriction to one family.
    """
    traits = cls._traits
    if is_users(_class_defining_terms(cls)):
        traits = Traits(only_family=traits.only_family)
    return replace(traits, name=cls.__name__, sample_class=cls)


def _as_array(what: str, values: Any) -> np.ndarray:
    """A field of a user's sample as an array. Masks and whole numbers keep their types."""
    try:
        array = np.array(values)
    except ValueError:
        return as_numbers(what, values)
    return (
        array
        if array.dtype.kind in "bi" and not np.ma.is_masked(values)
        else as_numbers(what, values)
    )
