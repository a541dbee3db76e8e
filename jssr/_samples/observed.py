"""The built-in samples. A leading axis on the values makes one a batch, one data set a row."""

import dataclasses
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._numerics.arrays import Array, is_traced, namespace
from jssr._samples.numbers import as_counts, as_numbers, as_values
from jssr._samples.patterns import RESAMPLE_INSTEAD, censored_only_at_failures, inferred_censoring
from jssr._samples.sample import NO_OBJECTION, Objection, Sample, uncensored
from jssr._samples.schemes import Independent, Scheme, successive
from jssr._samples.strata import balanced
from jssr._samples.terms import Terms, interval_terms

_NOT_RIGHT_CENSORED = "left- or interval-censored data"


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


def _values(sample: Sample, name: str = "values") -> Array:
    what = f"{type(sample).__name__}: {name}"
    values = as_values(what, getattr(sample, name))
    if values.ndim == 0:
        raise InputError(f"{what} is a single number. Give a list or an array.")
    return values


def _rises(terms: Terms) -> Array:
    """From each value to the next; NaN for the first, and for padding."""
    xp = namespace(terms)
    with np.errstate(invalid="ignore"):
        return xp.where(terms.present, xp.diff(terms.x, axis=1, prepend=np.nan), np.nan)


@dataclass(frozen=True, eq=False)
class Complete(Sample):
    """Independent, fully observed values: what a plain array means. The likelihood is ``prod f``.

    It is needed only to give such values a design.

    Args:
        values: One data set, or a batch of them with one a row.
        design: The design that gave it, if that was not simple random sampling.

    Raises:
        InputError: If a value is not a number.
    """

    values: Array
    independent = continuous = True

    def __post_init__(self) -> None:
        self._store(values=_values(self))

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each value has the weight 1 on ``log f``.
        """
        return Terms(self.values, namespace(self.values).broadcast_to(1.0, self.values.shape))

    @classmethod
    def _time_on_test(cls, terms: Terms, design: Any) -> bool:
        return True

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return NO_OBJECTION

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        return iter(())

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return Independent(terms.density)


class _CensoredUnits(Sample):
    """Units that are independent unless the test was stopped by what happened to them."""

    independent = True

    @classmethod
    def _independent(cls, terms: Terms, design: Any) -> bool:
        if design is not None:
            return bool(design.independent)
        return not np.any(censored_only_at_failures(terms) & terms.weight("above").any(1))

    @classmethod
    def _continuous(cls, terms: Terms, design: Any) -> bool:
        return design is None and bool(censored_only_at_failures(terms).all())

    @classmethod
    def _time_on_test(cls, terms: Terms, design: Any) -> bool:
        return cls._continuous(terms, design)

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        yield Objection(terms.density < 0, "is censored both on the right and on the left.")


@dataclass(frozen=True, eq=False)
class Censored(_CensoredUnits):
    """Independent units, some known only to lie beyond their value.

    A unit's likelihood is ``f`` at its value, ``S`` if it is marked ``right``, and ``F`` if it is
    marked ``left``.

    Args:
        values: One data set, or a batch of them with one a row.
        right: A mask of the units that exceed their value.
        left: A mask of the units that fall short of their value.
        counts: How often each entry is repeated; for one data set only.
        design: How the test was stopped, for the parametric bootstrap and the expected
            information. Without it, that is read from the pattern of censoring.

    Raises:
        InputError: If a mask or the counts do not match the values, or a unit has both marks.

    Examples:
        >>> jssr.Censored([54, 187, 500], right=[False, False, True], counts=[1, 1, 4]).units
        6
    """

    values: Array
    _: KW_ONLY
    right: Array = None
    left: Array = None
    counts: dataclasses.InitVar[Array] = None

    def __post_init__(self, counts: Array) -> None:
        values = _values(self)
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
            for name in self._array_names():
                vars(self)[name] = np.repeat(vars(self)[name], counts.astype(int))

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

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each unit has the weight 1, on ``log f``, ``log F`` or ``log S``.
        """
        left, right = (None if mask is None else mask * 1.0 for mask in (self.left, self.right))
        censored = sum(mask for mask in (left, right) if mask is not None)
        return Terms(self.values, namespace(self).ones_like(self.values) - censored, left, right)

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return Objection(terms.below is not None and terms.below.any(1), _NOT_RIGHT_CENSORED)

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return inferred_censoring(label, terms)


_FLAGS = {"0", "1", "0.0", "1.0", "True", "False"}


@dataclass(frozen=True, eq=False)
class IntervalCensored(_CensoredUnits):
    """Independent units, each known to lie in ``(lower, upper]``.

    A unit's likelihood is ``F(upper) - F(lower)``. Equal ends are an exact value, and an infinite
    end is one-sided censoring.

    Args:
        lower: The lower ends of one data set, or of a batch with one a row.
        upper: The upper ends.
        design: The inspection times, which the parametric bootstrap and the expected information
            need, as a ``jssr.Inspection``.

    Raises:
        InputError: If the ends differ in shape or are not numbers.

    Examples:
        >>> jssr.IntervalCensored([0, 1, 1, 2], [1, 2, 2, float("inf")]).units
        4
    """

    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        lower, upper = _values(self, "lower"), _values(self, "upper")
        if lower.shape != upper.shape:
            raise InputError(
                f"IntervalCensored: lower has {_size(lower)} and upper {_size(upper)}."
            )
        self._store(lower=lower, upper=upper)

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each unit has the weight 1, on its interval, a tail or the density.
        """
        return interval_terms(self.lower, self.upper)

    @classmethod
    def _independent(cls, terms: Terms, design: Any) -> bool:
        return design is None or bool(design.independent)

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return Objection(True, _NOT_RIGHT_CENSORED)

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        raise InputError(
            f"{label}: the inspection times behind an IntervalCensored sample are not known. Give "
            f"them with design=jssr.Inspection(n, times). {RESAMPLE_INSTEAD}"
        )


@dataclass(frozen=True, eq=False)
class Progressive(Sample):
    """Failures in increasing order, with survivors withdrawn at each: ``prod f S**removed``.

    Args:
        values: The failures of one test, or of a batch with one a row.
        removed: How many survivors were withdrawn at each. One row may serve a whole batch.
        design: The design that gave it, if the removals were not fixed in advance.

    Raises:
        InputError: If ``removed`` does not match the values, or is not whole and non-negative.

    Examples:
        >>> sample = jssr.Progressive([19, 78, 96], removed=[2, 0, 5])
        >>> len(sample), sample.units
        (3, 10)
    """

    values: Array
    removed: Array
    continuous = True

    def __post_init__(self) -> None:
        values, what = _values(self), "Progressive: removed"
        self._store(
            values=values, removed=_fitted_to(what, as_counts(what, self.removed, 0), values)
        )

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            Terms in which each failure has the weight 1 on ``log f``, and ``removed`` on ``log S``.
        """
        return Terms(self.values, namespace(self).ones_like(self.values), above=self.removed)

    @classmethod
    def _time_on_test(cls, terms: Terms, design: Any) -> bool:
        return True

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return NO_OBJECTION

    @classmethod
    def _representative(cls, terms: Terms) -> bool:
        return uncensored(terms)

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        rule = "Progressive values must be in increasing order, with removed to match."
        yield Objection(_rises(terms) < 0, f"is out of order. {rule}")
        yield Objection(terms.above < 0, "has a negative number of units removed.")

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return successive(terms.density, None, terms.above)


@dataclass(frozen=True, eq=False)
class Ranked(Sample):
    """Independent order statistics, each from its own set.

    The likelihood of rank ``r`` in a set of ``k`` is ``f F**(r - 1) S**(k - r)``.

    Args:
        values: One data set, or a batch of them with one a row.
        ranks: Each value's rank in its set; 1 is the least. One row may serve a whole batch.
        set_size: The size of every set, or of each.
        design: The design that gave it, if ranking was imperfect or the ranks not fixed.

    Raises:
        InputError: If the ranks do not match the values, or one is outside its set.

    Examples:
        >>> jssr.Ranked([0.4, 1.1, 1.9], ranks=[1, 2, 3], set_size=3).units
        3
    """

    values: Array
    ranks: Array
    set_size: Array
    continuous = _ranked = True

    def __post_init__(self) -> None:
        values = _values(self)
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

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            Terms whose weights of ``log F`` and ``log S`` count the rest of each value's set.
        """
        ones = namespace(self).ones_like(self.values)
        return Terms(self.values, ones, self.ranks - 1, self.set_size - self.ranks)

    @classmethod
    def _independent(cls, terms: Terms, design: Any) -> bool:
        return True

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return Objection(~balanced(terms), "an unbalanced ranked set sample")

    @classmethod
    def _representative(cls, terms: Terms) -> bool:
        return uncensored(terms) or bool(balanced(terms).all())

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        yield Objection(
            (terms.below < 0) | (terms.above < 0),
            "has a rank outside its set. A rank runs from 1 to the size of its set.",
        )

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return Independent(terms.density, terms.below, terms.above)


@dataclass(frozen=True, eq=False)
class Records(Sample):
    """The successive records of an independent sequence.

    The likelihood of upper records is ``prod f`` divided by ``S`` at each but the last; for lower
    ones, by ``F``.

    Args:
        values: The records of one sequence, or of a batch with one a row.
        lower: Whether they are lower records.
        design: The design that gave it.

    Raises:
        InputError: If a value is not a number.

    Examples:
        >>> jssr.Records([0.7, 1.3, 2.9]).terms().above
        array([-1., -1.,  0.])
    """

    values: Array
    _: KW_ONLY
    lower: bool = False
    continuous = True

    def __post_init__(self) -> None:
        self._store(values=_values(self), lower=bool(self.lower))

    @property
    def _variant(self) -> object:
        return self.lower

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which a record that was broken has the weight -1 on the tail beyond it.
        """
        ones = namespace(self).ones_like(self.values)
        size = self.values.shape[-1]
        broken = ones * np.where(np.arange(size) < size - 1, -1.0, 0.0).reshape(
            (1,) * (ones.ndim - 1) + (-1,)
        )
        return Terms(self.values, ones, *((broken, None) if self.lower else (None, broken)))

    @classmethod
    def _time_on_test(cls, terms: Terms, design: Any) -> bool:
        return terms.below is None

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return Objection(True, "records")

    @classmethod
    def _representative(cls, terms: Terms) -> bool:
        return uncensored(terms)

    @classmethod
    def _positions(cls, terms: Terms) -> np.ndarray | None:
        beyond = np.exp(-np.arange(1.0, terms.present.sum() + 1))
        return 1 - beyond if terms.below is None else beyond[::-1]

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        if terms.below is None:
            rule = "Upper records must increase; for lower ones use Records(values, lower=True)."
            yield Objection(_rises(terms) <= 0, f"is out of order. {rule}")
        else:
            yield Objection(_rises(terms) >= 0, "is out of order. Lower records must decrease.")

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return successive(terms.density, terms.below, terms.above)
